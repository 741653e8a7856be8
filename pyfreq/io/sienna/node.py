"""Checked access to the objects of a JSON file, so that every fault names its place."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyfreq.errors import InputError

# Far above any real value, and low enough that products of fields stay finite.
_LARGEST = 1e50


@dataclass(frozen=True, eq=False)
class Node:
    """A JSON object. `owner` names its component, and `path` leads from there to it."""

    raw: Mapping[str, Any]
    owner: str = ""
    path: str = ""

    @property
    def type(self) -> str:
        """Its Julia type, or an empty string."""
        return self.child("__metadata__").text("type") if self.has("__metadata__") else ""

    @property
    def parameters(self) -> list[Any]:
        """The parameters of its Julia type."""
        return self.child("__metadata__").items("parameters")

    @property
    def name(self) -> str:
        """A component's name, unique only within its type."""
        return self.text("name")

    @property
    def uuid(self) -> str:
        """A component's identity."""
        return self.child("internal").child("uuid").text("value")

    def error(self, key: str, cause: str) -> InputError:
        """The error for one of its fields."""
        return InputError(f"{self.owner}{': ' if self.owner else ''}{self.path}{key} {cause}")

    def has(self, key: str) -> bool:
        """Whether the field is there and not null."""
        return self.raw.get(key) is not None

    def holds_object(self, key: str) -> bool:
        """Whether the field is an object, for fields that take several shapes."""
        return isinstance(self.raw.get(key), dict)

    def first_of(self, *keys: str) -> str:
        """The name that this file uses for a field that was renamed."""
        return next((key for key in keys if key in self.raw), keys[0])

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number."""
        return self.as_number(key, self._value(key, default, object, "a number"))

    def as_number(self, key: str, value: Any) -> float:
        """A value from inside the field, which must be a finite number."""
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (is_number and abs(value) <= _LARGEST):
            raise self.error(key, f"holds {reprlib.repr(value)}: it must be a number within ±{_LARGEST:g}")
        return float(value)

    def positive(self, key: str, default: float | None = None) -> float:
        """A number above zero."""
        value = self.number(key, default)
        if value <= 0:
            raise self.error(key, f"is {value:g}: it must be above 0")
        return value

    def numbers(self, key: str) -> list[float]:
        """A list of finite numbers."""
        return [self.as_number(key, value) for value in self.items(key)]

    def text(self, key: str, default: str | None = None) -> str:
        """A string."""
        return str(self._value(key, default, str, "text"))

    def flag(self, key: str, default: bool) -> bool:
        """True or false."""
        return bool(self._value(key, default, int, "true or false"))

    def items(self, key: str) -> list[Any]:
        """A list, which is empty if the field is absent."""
        return list(self._value(key, [], list, "a list"))

    def child(self, key: str, *, optional: bool = False) -> "Node":
        """An object. An optional one is empty if it is absent."""
        raw = self._value(key, {} if optional else None, dict, "an object")
        return Node(raw, self.owner, f"{self.path}{key}.")

    def children(self, key: str) -> list["Node"]:
        """A list of objects."""
        listed = Node(
            {f"{key}[{index}]": raw for index, raw in enumerate(self.items(key))}, self.owner, self.path
        )
        return [listed.child(place) for place in listed.raw]

    def _value(self, key: str, default: Any, expected: Any, wanted: str) -> Any:
        value = self.raw.get(key)
        if value is None:
            if default is None:
                raise self.error(key, "is missing")
            return default
        if not isinstance(value, expected):
            raise self.error(key, f"is {reprlib.repr(value)}: it must be {wanted}")
        return value
