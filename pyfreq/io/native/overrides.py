"""Small side tables that change any case: its dynamic parameters, or its load profile."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.fields import DYNAMIC_FIELDS, may_be_empty, read_cell
from pyfreq.io.tabular.table import Names, Table
from pyfreq.io.tabular.table_files import read_table
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import DEFAULT_START, TIME_COLUMNS, read_hours, time_columns
from pyfreq.system import System, Unit
from pyfreq.system.system import PROFILE_FIELDS, check_size

# From the widest to the narrowest, which wins.
_SELECTORS = {"kind": "kind", "technology": "technology", "name": "name", "unit": "name"}
_KEEP = "keep"
_PROFILE_COLUMNS = ("factor", "load_mw")


def apply_dynamics(system: System, path: Path) -> System:
    """The system with the dynamic fields that a table sets by unit name, technology or kind."""
    table = read_table(path, [*_SELECTORS, *DYNAMIC_FIELDS])
    columns = table.named_columns([*_SELECTORS, *DYNAMIC_FIELDS], "column")
    if not len(table):
        raise table.error("there are no rows under the header")
    names = {field: Names(getattr(unit, field) for unit in system.units) for field in _SELECTORS.values()}
    rules = sorted((*_select(table, row, columns, system, names), row) for row in range(len(table)))
    changes: dict[int, dict[str, Any]] = {}
    set_by: dict[tuple[int, str], tuple[int, int]] = {}
    last_row, notes = {}, list(table.notes)
    for rank, positions, row in rules:
        units = [dict(system.units[position]) | changes.get(position, {}) for position in positions]
        values = _values(table, row, columns, units, notes)
        for position in positions:
            for field in values:
                earlier_rank, earlier_row = set_by.get((position, field), (-1, 0))
                if earlier_rank == rank:
                    name = system.units[position].name
                    cause = f"row {table.row_numbers[earlier_row]} sets it too, for {name!r}"
                    raise table.error(cause, row, columns[field])
                set_by[position, field] = rank, row
            changes[position], last_row[position] = changes.get(position, {}) | values, row
    changed = list(system.units)
    for position, values in changes.items():
        with located(table.place(last_row[position])):
            changed[position] = changed[position].replace(**values)
    if not system.has_dynamics:
        notes.append(f"With {path.name}, frequency is audited; what it does not set has pyfreq's default.")
    return system.replace(units=changed, has_dynamics=True, notes=[*system.notes, *notes])


def _select(
    table: Table, row: int, columns: dict[str, int], system: System, names: dict[str, Names]
) -> tuple[int, list[int]]:
    """How narrow a row's choice is, and the positions of the units that it chooses."""
    rank, chosen = 0, list(range(len(system.units)))
    for heading, field in _SELECTORS.items():
        if heading in columns and (text := table.text(row, columns[heading])):
            value = names[field].get(text)
            if value is None:
                cause = f"no unit has the {field} {text!r}.{did_you_mean(text, names[field].known)}"
                raise table.error(cause, row, columns[heading])
            rank |= 1 << list(names).index(field)
            chosen = [position for position in chosen if getattr(system.units[position], field) == value]
    if not rank or not chosen:
        raise table.error("it chooses no unit; give a name, a technology or a kind that fit together", row)
    return rank, chosen


def _values(
    table: Table, row: int, columns: dict[str, int], units: Sequence[dict[str, Any]], notes: list[str]
) -> dict[str, Any]:
    cells = {field: table.text(row, column) for field, column in columns.items() if field in DYNAMIC_FIELDS}
    values = {
        field: read_cell(table, row, columns[field], Unit, field)
        for field, text in cells.items()
        if text.casefold() not in ("", _KEEP)
    }
    for field, text in cells.items():
        matters = not all(may_be_empty(Unit, field, unit | values) for unit in units)
        if matters and not text:
            raise table.error(f"the cell is empty; give a value, or write `{_KEEP}`", row, columns[field])
        if field in values and not matters:
            notes.append(f"{table.place(row, columns[field])}: no effect, given how those units respond.")
    if not values:
        raise table.error(f"it sets nothing; the columns can be {', '.join(DYNAMIC_FIELDS)}", row)
    settings = ", ".join(f"{field} = {value}" for field, value in values.items())
    notes.append(f"{Path(table.source).name} sets {settings} for {listed([unit['name'] for unit in units])}.")
    return values


def apply_load_profile(system: System, path: Path) -> System:
    """A system of one hour, spread over the hours of a table of factors or of system MW."""
    if system.hours > 1:
        raise InputError(
            f"{path}: {system.name!r} has {system.hours} hours of load already; a load profile is for a "
            "MATPOWER file or a case of one hour"
        )
    table = read_table(path, [*TIME_COLUMNS, *_PROFILE_COLUMNS])
    with located(path):
        check_size("hours", len(table))
    if len(table.header) == 1 and len(table):
        _check_no_gaps(table)
        times, skip = pd.date_range(DEFAULT_START, periods=len(table), freq="h"), []
        notes = [
            *table.notes,
            f"{path.name} has no times; its hours are counted from {DEFAULT_START:%Y-%m-%d}.",
        ]
    else:
        skip = time_columns(table)
        table, times, notes = read_hours(table)
    columns = table.named_columns(_PROFILE_COLUMNS, "column (use 'factor' or 'load_mw')", skip)
    if len(columns) != 1:
        raise table.error("it needs one column besides the time: either 'factor' or 'load_mw'")
    [(heading, column)] = columns.items()
    factors, total_mw = table.numbers([column])[0], system.load_mw.sum()
    if heading == "load_mw":
        if total_mw <= 0:
            raise table.error("the case has no load in proportion to which it could be shared")
        factors = factors / total_mw
    if (odd := (factors < 0) | (factors > 10)).any():
        row = int(odd.argmax())
        raise table.error(f"that is {factors[row]:g} times the case's load of {total_mw:g} MW", row, column)
    notes.append(
        f"Bus loads follow {path.name}, from {factors.min():.3g} to {factors.max():.3g} times their own."
    )
    return spread_over(system, times, factors, notes)


def _check_no_gaps(table: Table) -> None:
    # With no times to check, an empty cell would shift all later hours.
    if (gaps := np.diff(table.row_numbers) > 1).any():
        raise table.error("the cell above is empty; fill it, or add a column 'time'", int(gaps.argmax()) + 1)


def spread_over(system: System, times: pd.DatetimeIndex, factors: Floats, notes: Sequence[str]) -> System:
    """A system of one hour over many, with its loads scaled and its other profiles held."""
    held = {
        field: {name: np.repeat(profile, len(times)) for name, profile in getattr(system, field).items()}
        for field in PROFILE_FIELDS
    }
    if any(held.values()):
        notes = [*notes, "Availability, inflow and reserve requirements keep the case's value in every hour."]
    load_mw = np.outer(system.load_mw[:, 0], factors)
    return system.replace(times=times, load_mw=load_mw, notes=[*system.notes, *notes], **held)
