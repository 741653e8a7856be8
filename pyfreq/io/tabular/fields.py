"""Fields of components as table cells, and which of a unit's fields matter to it."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, get_args, get_origin

from pyfreq.errors import did_you_mean
from pyfreq.io.tabular.csv_files import text_cell
from pyfreq.io.tabular.table import Names, Table, fold
from pyfreq.record import Record
from pyfreq.system import Unit
from pyfreq.system.components import _COMMITMENT_FIELDS, _STORE_FIELDS, COMMITTED_KINDS, DEFAULT_RESPONSE

RESPONSE_FIELDS = {
    "synchronous": ("rating_mva", "inertia_s", "damping_pu", "droop_pu", "governor_gain", "governor_s"),
    "grid_forming": ("rating_mva", "droop_pu", "filter_s"),
    "fast_droop": ("rating_mva", "droop_pu", "filter_s"),
    "none": (),
}
DYNAMIC_FIELDS = tuple(Unit.model_fields)[list(Unit.model_fields).index("response") :]
NONE, DEFAULT = "none", "default"


@cache
def cell_type(model: type[Record], field: str) -> Literal["choice", "points", "flag", "number", "text"]:
    """How a field is spelled in a cell."""
    annotation = model.model_fields[field].annotation
    if get_origin(annotation) is Literal:
        return "choice"
    if get_origin(annotation) is tuple:
        return "points"
    types = (annotation, *get_args(annotation))
    return "flag" if bool in types else "number" if float in types else "text"


def may_be_empty(model: type[Record], field: str, fields: Mapping[str, Any]) -> bool:
    """Whether an empty cell cannot be a forgotten value, given the other fields of its row."""
    if model.model_fields[field].is_required():
        return False
    if cell_type(model, field) == "text" or field in ("longitude", "latitude"):
        return True
    if model is not Unit:
        return False
    kind = fields.get("kind", "")
    stores = kind == "storage" or bool(fields.get("energy_mwh"))
    if field in _COMMITMENT_FIELDS:
        return kind not in COMMITTED_KINDS
    if field in _STORE_FIELDS:
        return not stores
    if field == "curtailable":
        return kind in COMMITTED_KINDS or stores
    if field in DYNAMIC_FIELDS and field not in ("response", "can_trip"):
        response = fields.get("response") or DEFAULT_RESPONSE.get(kind, NONE)
        if field == "reheat_fraction":
            return response != "synchronous"
        return response == NONE if field == "reactance_pu" else field not in RESPONSE_FIELDS[response]
    return False


def read_cell(table: Table, row: int, column: int, model: type[Record], field: str) -> Any:
    """The value of a cell that is not empty."""
    text, spelling, info = table.text(row, column), cell_type(model, field), model.model_fields[field]
    if spelling == "text":
        return text
    if spelling == "choice":
        choices = get_args(info.annotation)
        if (choice := Names(choices).get(text)) is None:
            cause = f"{text!r} is not one of {', '.join(choices)}.{did_you_mean(text, choices)}"
            raise table.error(cause, row, column)
        return choice
    if fold(text) == NONE and info.default in (None, ()):
        return info.default
    if spelling == "points":
        points = [point.split("@") for point in text.split("|")]
        if any(len(point) != 2 for point in points):
            raise table.error(f"{text[:60]!r} is not a list such as '10 @ 300 | 50 @ 1200'", row, column)
        return tuple(tuple(table.number(row, column, part) for part in point) for point in points)
    return table.flag(row, column) if spelling == "flag" else table.number(row, column)


def write_cell(value: Any, spelling: str) -> str:
    """The cell that `read_cell` turns back into the value."""
    if spelling in ("text", "choice"):
        return text_cell(value) if value else ""
    if value is None or value == ():
        return NONE
    if spelling == "points":
        return " | ".join(" @ ".join(map(number_cell, point)) for point in value)
    return str(value).lower() if spelling == "flag" else number_cell(value)


def number_cell(value: float) -> str:
    """The shortest spelling that reads back exactly."""
    return repr(value).removesuffix(".0")
