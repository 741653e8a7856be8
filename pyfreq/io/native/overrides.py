"""Small side tables that change any case: its dynamic parameters, or its load profile."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.fields import dynamic_columns, field_columns, read_cell
from pyfreq.io.tabular.table import Names, Table
from pyfreq.io.tabular.table_files import read_table
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import DEFAULT_START, TIME_COLUMNS, Clock, time_columns
from pyfreq.memory import check_series_fit
from pyfreq.system import System, Unit
from pyfreq.system.system import SERIES_FIELDS, check_size

# From the widest to the narrowest, which wins.
_SELECTORS = {"kind": "kind", "technology": "technology", "name": "name", "unit": "name"}
_KEEP = "keep"
_PROFILE_COLUMNS = ("factor", "load_mw")


def apply_dynamics(system: System, path: Path) -> System:
    """The system with the dynamic fields that a table states by unit name, technology or kind.

    Raises:
        InputError: With every row that names no unit, holds a bad value or contradicts another.
    """
    table = read_table(path, [*_SELECTORS, *dynamic_columns()])
    columns, ignored = field_columns(table, [*_SELECTORS, *dynamic_columns()])
    if not len(table):
        raise table.error("there are no rows under the header")
    names = {field: Names(getattr(unit, field) for unit in system.units) for field in _SELECTORS.values()}
    rules, faults = [], Faults()
    for row in range(len(table)):
        with faults.caught():
            rules.append((*_select(table, row, columns, system, names), row, _values(table, row, columns)))
    changes: dict[int, dict[str, Any]] = {}
    set_by: dict[tuple[int, str], tuple[int, int]] = {}
    last_row, notes = {}, list(table.notes)
    for rank, positions, row, values in sorted(rules, key=lambda rule: rule[:3]):
        for position in positions:
            for field in values:
                earlier_rank, earlier_row = set_by.get((position, field), (-1, 0))
                if earlier_rank == rank:
                    name = system.units[position].name
                    cause = f"row {table.row_numbers[earlier_row]} sets it too, for {name!r}"
                    faults.add(table.error(cause, row, columns[field]))
                set_by[position, field] = rank, row
            changes[position], last_row[position] = changes.get(position, {}) | values, row
        settings = ", ".join(f"{field} = {value}" for field, value in values.items())
        notes.append(f"{path.name} sets {settings} for {listed([system.units[n].name for n in positions])}.")
    units = list(system.units)
    for position, values in changes.items():
        with faults.caught(), located(table.place(last_row[position])):
            units[position] = units[position].replace(**values)
    faults.raise_all()
    if not system.has_dynamics:
        notes.append(f"With {path.name}, frequency is audited; what it does not set is assumed.")
    return system.replace(
        units=units, has_dynamics=True, notes=[*system.notes, *notes], ignored=[*system.ignored, *ignored]
    )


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


def _values(table: Table, row: int, columns: dict[str, int]) -> dict[str, Any]:
    """The fields that a row sets. An empty cell, like `keep`, leaves its field as it is."""
    values, faults = {}, Faults()
    for field, column in columns.items():
        if field in dynamic_columns() and table.text(row, column).casefold() not in ("", _KEEP):
            with faults.caught():
                values[field] = read_cell(table, row, column, Unit, field)
    faults.raise_all()
    if not values:
        raise table.error(f"it sets nothing; the columns can be {', '.join(dynamic_columns())}", row)
    return values


def apply_load_profile(system: System, path: Path, fixed_mw: Floats | float = 0.0) -> System:
    """A system of one hour, spread over the steps of a table of factors or of system MW.

    `fixed_mw` is the part of each bus's load that does not follow the profile, and comes on top of it.
    """
    if system.step_count > 1:
        raise InputError(
            f"{path}: {system.name!r} has {system.step_count} {system.timeline.describe()} of load already; "
            "a load profile is for a MATPOWER file or a case of one hour"
        )
    table = read_table(path, [*TIME_COLUMNS, *_PROFILE_COLUMNS])
    with located(path):
        check_size("steps", len(table))
    if len(table.header) == 1 and len(table):
        _check_no_gaps(table)
        times, skip = pd.date_range(DEFAULT_START, periods=len(table), freq="h"), []
        notes = [
            *table.notes,
            f"{path.name} has no times; its hours are counted from {DEFAULT_START:%Y-%m-%d}.",
        ]
    else:
        skip = time_columns(table)
        clock = Clock()
        table, timeline = clock.steps(table)
        times = timeline.starts
        system, notes = system.replace(utc_offset_h=clock.utc_offset_h), clock.notes
    columns, ignored = field_columns(table, _PROFILE_COLUMNS, skip)
    if len(columns) != 1:
        raise table.error("it needs one column besides the time: either 'factor' or 'load_mw'")
    [(heading, column)] = columns.items()
    factors, total_mw = (
        table.numbers([column], share=heading == "factor")[0],
        (system.load_mw[:, 0] - fixed_mw).sum(),
    )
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
    system = system.replace(ignored=[*system.ignored, *ignored])
    return spread_over(system, times, factors, notes, fixed_mw)


def _check_no_gaps(table: Table) -> None:
    # With no times to check, an empty cell would shift all later hours.
    if (gaps := np.diff(table.row_numbers) > 1).any():
        raise table.error("the cell above is empty; fill it, or add a column 'time'", int(gaps.argmax()) + 1)


def spread_over(
    system: System,
    times: pd.DatetimeIndex,
    factors: Floats,
    notes: Sequence[str],
    fixed_mw: Floats | float = 0.0,
) -> System:
    """A system of one hour over many, with its loads but `fixed_mw` scaled, and its other profiles held."""
    held = {
        field: {name: np.repeat(profile, len(times)) for name, profile in getattr(system, field).items()}
        for field in SERIES_FIELDS
    }
    if any(held.values()):
        notes = [*notes, "Availability, inflow and reserve requirements keep the case's value in every hour."]
    check_series_fit(len(system.buses), "buses", len(factors))
    load_mw = np.outer(system.load_mw[:, 0] - fixed_mw, factors)
    if np.any(fixed_mw):
        load_mw += np.reshape(fixed_mw, (-1, 1))
    return system.replace(times=times, load_mw=load_mw, notes=[*system.notes, *notes], **held)
