"""What people add around a table's data: a row of units under the header, and totals below or beside it."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.tabular.table import Names, Table, fold

_TOTALS = (
    "total",
    "totals",
    "sum",
    "grand_total",
    "system_total",
    "total_mw",
    "total_mwh",
    "summe",
    "gesamt",
)
_STATISTICS = ("average", "avg", "mean", "max", "maximum", "min", "minimum", "peak")
# Totals are often added up before the cells are rounded.
_TOTAL_TOLERANCE = 0.005
_MOST_SUMMARY_ROWS = 6

_PLAIN_UNITS = re.compile(
    r"mw|mwh|mva|mvar|kv|pu|s|sec|h|hr|hours|hz|hz/s|deg|°|mw/h|1/h|([$€£]|usd|eur|gbp)(/(mwh|mw|h|start))*"
)
# The factor to the unit in which pyfreq reads that quantity.
_SCALED_UNITS = {"kw": 1e-3, "gw": 1e3, "kwh": 1e-3, "gwh": 1e3, "kva": 1e-3, "ms": 1e-3, "%": 0.01}
_OTHER_UNITS = re.compile(r"w|ohms?|ω|min|mw/min|mws|mj|a|ka|rad|days?|k[$€£]|([$€£]|usd|eur|gbp)/kwh")
_NO_UNIT = re.compile(
    r"|-|–|units?|text|name|local|date|time|(utc|gmt)[\d:+-]*|[ymdhs]{2,4}([-/.:t]?[ymdhs]{2,4})+"
)


def without_margins(table: Table) -> Table:
    """The table without its row of units and its rows of totals. Its notes say what was taken out."""
    return _without_summary_rows(_without_unit_row(table)) if table.header else table


def _without_unit_row(table: Table) -> Table:
    if len(table) < 2:
        return table
    units = [re.sub(r"[\s()\[\].]", "", cell).casefold() for cell in table.cells[0]]
    named = [unit for unit in units if unit and not _NO_UNIT.fullmatch(unit)]
    known = (_PLAIN_UNITS.fullmatch(u) or u in _SCALED_UNITS or _OTHER_UNITS.fullmatch(u) for u in named)
    # A unit stands over numbers. In a table of names alone, `A` and `S` are names.
    over_numbers = any(unit and _is_number(table, 1, column) for column, unit in enumerate(units))
    is_name = units[0] in named and not _is_number(table, 1, 0)
    if not all(known) or not over_numbers or is_name:
        return table
    scales, converted = [], set()
    for column, unit in enumerate(units):
        in_heading = f"_{fold(unit)}_" in f"_{table.folded_header[column]}_"
        if _OTHER_UNITS.fullmatch(unit) and not in_heading:
            cause = f"values in {table.text(0, column)} cannot be read; use MW, MWh, per unit, s, h and $"
            raise table.error(cause, 0, column)
        scales.append(1.0 if in_heading else _SCALED_UNITS.get(unit, 1.0))
        if scales[-1] != 1:
            converted.add(table.text(0, column))
    notes = [f"Values in {unit} in {table.file_name} were converted." for unit in sorted(converted)]
    data = table.select(range(1, len(table)))
    return replace(data, units=tuple(units), scales=tuple(scales), notes=(*table.notes, *notes))


def _without_summary_rows(table: Table) -> Table:
    edges = {0, *range(max(len(table) - _MOST_SUMMARY_ROWS, 0), len(table))} if len(table) > 1 else set()
    labels = {row: fold(table.text(row, 0)).rstrip(":") for row in edges}
    candidates = [row for row, label in labels.items() if label in (*_TOTALS, *_STATISTICS, "")]
    if not candidates or len(candidates) == len(table):
        return table
    data = table.select([row for row in range(len(table)) if row not in candidates])
    # Among times, a word cannot be data. Among names it can, so there the sums must bear it out.
    among_times = bool(re.match(r"\d+[-/.]\d+[-/.]\d", data.text(0, 0))) or table.folded_header[0] == "year"
    summaries = sorted(
        row
        for row in candidates
        if (among_times and labels[row]) or (labels[row] not in _STATISTICS and _adds_up(table, row, data))
    )
    notes = [
        f"Row {table.row_numbers[row]} of {table.file_name} holds totals or the like, and was left out."
        for row in summaries
    ]
    kept = table.select([row for row in range(len(table)) if row not in summaries])
    return replace(kept, notes=(*table.notes, *notes))


def _adds_up(table: Table, row: int, data: Table) -> bool:
    """Whether a row holds only numbers, and they are the sums of the columns of `data`."""
    filled = [column for column in range(1, len(table.header)) if table.text(row, column)]
    matches = []
    for column in filled:
        if not _is_number(table, row, column):
            return False
        total = sum(data.number(n, column) for n in range(len(data)) if _is_number(data, n, column))
        if value := table.number(row, column):
            matches.append(abs(value - total) <= _TOTAL_TOLERANCE * abs(value))
    # A labelled row with gaps may mix sums with averages.
    partial = table.text(row, 0) and len(filled) < len(table.header) - 1
    return any(matches) and (all(matches) or bool(partial))


def _is_number(table: Table, row: int, column: int) -> bool:
    try:
        table.number(row, column)
    except InputError:
        return False
    return True


def total_column(table: Table, known: Names, skip: Collection[int]) -> int | None:
    """The column headed `Total` or the like, unless that is one of the `known` names.

    Args:
        table: A table with a column of numbers for each bus or unit.
        known: The names that a column of data can have.
        skip: The columns that hold no data, such as the time.

    Raises:
        InputError: If it is not the sum of the other columns, since one of them is then missing or wrong.
    """
    columns = [n for n in range(len(table.header)) if n not in skip and not table.is_comment(n, known)]
    totals = [n for n in columns if table.folded_header[n] in _TOTALS and not known.get(table.header[n])]
    if not totals or len(columns) < 2:
        return None
    parts = table.numbers([column for column in columns if column != totals[0]])
    total = table.numbers(totals[:1])[0]
    differs = abs(total - parts.sum(axis=0)) > _TOTAL_TOLERANCE * abs(parts).sum(axis=0) + 0.05 * len(parts)
    if differs.any():
        row = int(np.argmax(differs))
        cause = f"it is {total[row]:g}, but the other columns add up to {parts[:, row].sum():g}"
        raise table.error(cause, row, totals[0])
    return totals[0]
