"""The base of every validated, immutable set of named fields."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from pyfreq.errors import InputError, did_you_mean


class Record(BaseModel):
    """Frozen fields, checked on construction. A bad one raises `InputError` with its name."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            causes = "; ".join(self._explain(detail) for detail in error.errors())
            subject = type(self).__name__.lower()
            if "name" in fields:
                subject += f" {fields['name']!r}"
            raise InputError(f"{subject}: {causes}") from None

    @classmethod
    def known_fields(cls) -> Mapping[str, FieldInfo]:
        """Every field that it takes, by name."""
        return cls.model_fields

    @classmethod
    def _explain(cls, detail: Mapping[str, Any]) -> str:
        cause = detail["msg"].removeprefix("Value error, ")
        if not detail["loc"]:
            return str(cause)
        field = str(detail["loc"][0])
        if detail["type"] == "extra_forbidden":
            return f"{field!r} is not known.{did_you_mean(field, cls.model_fields)}"
        if detail["type"] == "missing":
            return f"{field} is missing"
        return f"{field} is {detail['input']!r}: {cause[0].lower()}{cause[1:]}"

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})
