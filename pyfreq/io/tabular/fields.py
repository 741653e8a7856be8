"""Fields of components as table columns and cells."""

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from functools import cache
from typing import Any, Literal, get_args, get_origin

from pyfreq.errors import did_you_mean
from pyfreq.io.tabular.csv_files import text_cell
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.table import Names, Table, fold
from pyfreq.record import Record
from pyfreq.system import Rule, Unit
from pyfreq.system.components import family_choices, unknown_family

NONE, DEFAULT = "none", "default"

_SHARE_ENDINGS = ("_pu", "_efficiency", "_fraction", "_gain", "discharge_per_h", "share")
_UNIT_WORDS = {"mw", "mva", "mwh", "kw", "gw", "kwh", "pu", "s", "sec", "h", "hr", "hz", "deg", "per", "%"}
_UNIT_WORDS |= {"percent", "pct", "ohm", "ohms", "ms", "mws"}
_SIMILAR = 0.8
_OTHER_WORDS: dict[tuple[type[Record], str, str], str] = {
    (Unit, "kind", "import"): "infeed",
    (Unit, "kind", "interconnector"): "infeed",
}
# What other tools call a field.
_SYNONYMS = {
    "inertia_s": ("h", "inertia_constant"),
    "droop_pu": ("r",),
    "min_mw": ("pmin", "p_min", "minimum"),
    "max_mw": ("pmax", "p_max", "p_nom", "capacity", "maximum"),
    "cost_per_mwh": ("marginal_cost", "variable_cost", "price", "vom"),
    "start_costs": ("startup_cost", "start_up_cost"),
    "stop_cost": ("shutdown_cost", "shut_down_cost"),
    "min_up_h": ("min_up_time",),
    "min_down_h": ("min_down_time",),
    "limit_mw": ("rating", "rate_a", "s_nom", "capacity", "max"),
    "reactance_pu": ("x", "xd"),
}


def field_columns(
    table: Table, fields: Sequence[str], skip: Collection[int] = ()
) -> tuple[dict[str, int], list[str]]:
    """The column of each field that a table has, and a line that lists its other columns as ignored.

    Raises:
        InputError: If a heading is repeated, or looks like a misspelling of a field that the table lacks.
    """
    names, faults = Names(fields), Faults()
    columns: dict[str, int] = {}
    others = []
    for column, heading in enumerate(table.header):
        if column in skip or table.is_comment(column, names):
            continue
        if (name := names.get(heading)) is None:
            others.append(column)
        elif columns.setdefault(name, column) != column:
            faults.add(table.error(f"two columns are named {name!r}"))
    for column in others:
        if meant := [
            name for name in fields if name not in columns and _could_mean(table.header[column], name)
        ]:
            cause = f"there is no such column. Did you mean {' or '.join(map(repr, meant[:3]))}?"
            faults.add(table.error(cause, None, column))
    faults.raise_all()
    unused = ", ".join(repr(table.header[column]) for column in others)
    return columns, [f"Columns of {table.file_name} that pyfreq does not use: {unused}"] if others else []


def _could_mean(heading: str, field: str) -> bool:
    """Whether a heading is the field with another unit or none, misspelt, or by its name in other tools."""
    given, stem = (
        "_".join(word for n, word in enumerate(fold(name).split("_")) if not n or word not in _UNIT_WORDS)
        for name in (heading, field)
    )
    if given in _SYNONYMS.get(field, ()) or (len(given) > 3 and stem.startswith(f"{given}_")):
        return True
    return SequenceMatcher(None, given, stem).ratio() >= _SIMILAR


def dynamic_columns() -> list[str]:
    """`response` and all after it: what a physics may assume, with the rating and whether a unit can trip."""
    fields = list(Unit.known_fields())
    return fields[fields.index("response") :]


@cache
def cell_type(
    model: type[Record], field: str
) -> Literal["choice", "names", "points", "flag", "number", "bound", "text"]:
    """How a field is spelled in a cell."""
    annotation = model.known_fields()[field].annotation
    if get_origin(annotation) is Literal or (model is Unit and field in ("response", "governor")):
        return "choice"
    if get_origin(annotation) is tuple:
        return "names" if field == "elements" else "points"
    types = (annotation, *get_args(annotation))
    if model is Rule and float in types:
        return "bound"
    return "flag" if bool in types else "number" if float in types else "text"


def read_cell(table: Table, row: int, column: int, model: type[Record], field: str) -> Any:
    """The value of a cell that is not empty."""
    text, spelling, info = table.text(row, column), cell_type(model, field), model.known_fields()[field]
    if spelling == "text":
        return text
    if spelling == "choice":
        choices = get_args(info.annotation) or family_choices(field)
        text = _OTHER_WORDS.get((model, field, fold(text)), text)
        if (choice := Names(choices).get(text)) is None:
            cause = f"{text!r} is not one of {', '.join(choices)}.{did_you_mean(text, choices)}"
            raise table.error(
                cause if get_args(info.annotation) else unknown_family(field, text), row, column
            )
        return choice
    if fold(text) == NONE and info.default in (None, ()):
        return info.default
    if spelling == "names":
        return tuple(name.strip() for name in text.split("|") if name.strip())
    if spelling == "bound":
        # Anything that does not start like a number is the name of a series.
        bare = re.sub(r"(?i)(?<=\d) ?MW( ?s)?\Z", "", text)
        return (
            table.number(row, column, bare, share=True)
            if re.fullmatch(r"[-+\d.,\s%eE]*\d\s*%?", bare)
            else text
        )
    if spelling == "points":
        points = [point.split("@") for point in text.split("|")]
        if field == "start_costs" and "@" not in text and len(points) == 1:
            return (
                (1.0, table.number(row, column, _without_unit(text, field))),
            )  # One cost, however long the unit was off.
        if any(len(point) != 2 for point in points):
            raise table.error(f"{text[:60]!r} is not a list such as '10 @ 300 | 50 @ 1200'", row, column)
        return tuple(tuple(table.number(row, column, part) for part in point) for point in points)
    if spelling == "flag":
        return table.flag(row, column)
    if (bare := _without_unit(text, field)) != text:
        return table.number(row, column, bare)
    return table.number(row, column, share=field.endswith(_SHARE_ENDINGS))


def _without_unit(text: str, field: str) -> str:
    """A number without the field's own unit, as in `150 MW` or `$62.5`. Any other unit is left in."""
    if "cost" in field or "price" in field:
        return re.sub(r"\A[$€£] ?| ?[$€£](/MWh)?\Z", "", text)
    units = [
        word for word in field.split("_") if word in _UNIT_WORDS or (word, field) == ("min", "sustain_min")
    ]
    return re.sub(rf"(?<=\d) ?{'/'.join(units)}\Z", "", text, flags=re.IGNORECASE)


def write_cell(value: Any, spelling: str) -> str:
    """The cell that `read_cell` turns back into the value."""
    if spelling in ("text", "choice"):
        return text_cell(value) if value else ""
    if value is None or value == ():
        return NONE
    if spelling == "names" or isinstance(value, str):
        return text_cell(value if isinstance(value, str) else " | ".join(value))
    if spelling == "points":
        return " | ".join(" @ ".join(map(number_cell, point)) for point in value)
    return str(value).lower() if spelling == "flag" else number_cell(value)


def number_cell(value: float) -> str:
    """The shortest spelling that reads back exactly."""
    return repr(value).removesuffix(".0")
