"""The MW of each reserve that each provider holds, from long or wide tables.

Unlike output, these are sparse: a provider or a step that has no row holds nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.schedules.holders import Holder, Holders, Label
from pyfreq.io.schedules.sources import NAME_COLUMNS, Source, Sources, as_list
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import read_table, read_tables_in
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import TIME_COLUMNS, Clock, time_columns
from pyfreq.system import System
from pyfreq.system.timeline import Timeline

RUN_TABLE = "reserves.csv"

_RESERVE_COLUMNS = ("reserve", "product", "service")
_PROVIDER_COLUMNS = ("provider", "link", *NAME_COLUMNS)
_MW_COLUMNS = ("mw", "award_mw", "awarded_mw", "reserve_mw", "award", "volume_mw", "volume", "value")
_SHEET_WORDS = {"reserve", "reserves", "award", "awards", "products", "services", "response"}
_HEADER_WORDS = (*TIME_COLUMNS, *_RESERVE_COLUMNS, *_PROVIDER_COLUMNS, "bus")
_NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Awards:
    """What the tables hold.

    Attributes:
        held: For each holder, its steps and its MW in each.
        reserves: The reserves that the tables speak of, even if only to give them 0 MW.
    """

    held: dict[Holder, tuple[Timeline, Floats]]
    reserves: set[str]

    def arrays(self, system: System, times: pd.DatetimeIndex) -> tuple[dict[str, Floats], Floats]:
        """`Schedule.reserve_mw` for `reserves`, and `Schedule.award_mw`, in steps with these starts."""
        reserve_mw: dict[str, Floats] = {
            r.name: np.zeros((len(system.units), len(times)))
            for r in system.reserves
            if r.name in self.reserves
        }
        award_mw = np.zeros((len(system.offers), len(times)))
        for holder, (timeline, values_mw) in self.held.items():
            held_mw = values_mw[timeline.containing(times)]
            if holder.offer >= 0:
                award_mw[holder.offer] = held_mw
            if holder.unit:
                reserve_mw[holder.reserve][system.unit_index[holder.unit]] = held_mw
        return reserve_mw, award_mw


class _Sheet(NamedTuple):
    """A table, the name of its file or sheet, and whether a run wrote it, and so listed all holdings."""

    table: Table
    title: str = ""
    of_run: bool = False


def read_awards(system: System, sources: Sources, steps: Timeline, clock: Clock) -> Awards:
    """Read tables of reserves for a schedule that has these steps. Notes go to those of the clock.

    Raises:
        InputError: If a table cannot be read, or does not fit the case or the schedule.
    """
    holders, awards, first_in = Holders(system), Awards({}, set()), dict[Holder, str]()
    for sheet in (sheet for source in as_list(sources) for sheet in _sheets(source, holders, clock.notes)):
        table = sheet.table
        if sheet.of_run:
            awards.reserves.update(holders.reserves.known)
        if not len(table):
            continue
        timeless = table.find(*TIME_COLUMNS) is None and fold(table.header[0]) in _HEADER_WORDS
        if timeless:
            clock.notes.append(f"{table.file_name} has no times, so its reserves are held in every step.")
            timeline, step_of_row = steps, np.zeros(len(table), dtype=np.intp)
        else:
            timeline, step_of_row = _steps_of_rows(sheet, system, steps, clock)
        given: dict[Holder, Floats] = {}
        for holder, rows, column, values_mw in _cells(
            sheet, holders, [] if timeless else time_columns(table), clock
        ):
            if holder in first_in:
                raise table.error(
                    f"{_named(holder)} is also given in {first_in[holder]}", int(rows[0]), column
                )
            by_step, at = given.setdefault(holder, np.full(len(timeline.starts), np.nan)), step_of_row[rows]
            if (twice := pd.Series(at).duplicated().to_numpy() | ~np.isnan(by_step[at])).any():
                raise table.error(
                    f"{_named(holder)} is given twice for one step", int(rows[twice][0]), column
                )
            by_step[at] = values_mw
        for holder, by_step in given.items():
            awards.held[holder] = (
                timeline,
                np.full(len(by_step), by_step[0]) if timeless else np.nan_to_num(by_step),
            )
            awards.reserves.add(holder.reserve)
            first_in[holder] = table.source
    return awards


def _sheets(source: Source, holders: Holders, notes: list[str]) -> list[_Sheet]:
    if isinstance(source, pd.DataFrame):
        if isinstance(source.columns, pd.MultiIndex):
            source = source.set_axis([" / ".join(map(str, levels)) for levels in source.columns], axis=1)
        return [_Sheet(read_table(source, (), label="the reserves table"))]
    if not isinstance(source, str | Path):
        raise InputError(f"the reserves are a {type(source).__name__}: give a path or a data frame")
    if (path := Path(source).expanduser()).is_dir():
        if not (path / RUN_TABLE).is_file():
            raise InputError(f"{path}: it holds no {RUN_TABLE}")
        path /= RUN_TABLE
    if path.name == RUN_TABLE and path.with_name("case.toml").is_file():
        raise InputError(f"{path} defines a case's reserves; give the MW that each provider holds")
    of_run = path.name == RUN_TABLE and path.with_name("summary.json").is_file()
    tables = read_tables_in(path, _HEADER_WORDS)
    titles = [t for t in tables if holders.reserves.get(t) or _SHEET_WORDS & set(fold(t).split("_"))]
    if len(tables) < 2 or not titles:
        table = next(iter(tables.values())) if len(tables) == 1 else read_table(path, _HEADER_WORDS)
        return [_Sheet(table, path.stem, of_run)]
    if unread := [repr(title) for title in tables if title not in titles]:
        notes.append(f"Not read as reserves in {path.name}: the sheets {listed(unread)}.")
    return [_Sheet(tables[title], title) for title in titles]


def _steps_of_rows(sheet: _Sheet, system: System, steps: Timeline, clock: Clock) -> tuple[Timeline, Ints]:
    """The table's steps, and that of each row.

    Times that divide the schedule's period evenly are steps of their own, as blocks of four hours are.
    Otherwise a row stands for one step of the schedule.
    """
    table = sheet.table
    times = clock.starts(table)
    if (outside := steps.containing(times) < 0).any():
        row, span = int(outside.argmax()), f"{steps.starts[0]} to {steps.end}"
        raise table.error(f"{times[row]} is outside the dispatch, which runs from {span}", row)
    starts = times.unique().sort_values()
    gaps = np.diff(starts.append(steps.edges[-1:]).to_numpy())
    if len(starts) > 1 and starts[0] == steps.starts[0] and (gaps == gaps[0]).all() and not sheet.of_run:
        with located(table.source):
            own = Timeline(starts)
        if len(starts) < len(steps.starts):
            clock.notes.append(
                f"The reserves in {table.file_name} are taken to be held for whole {own.describe()}."
            )
        return own, own.containing(times)
    if not starts.isin(steps.starts).all():
        steps = steps.split_at(system.timeline)
    if (odd := ~times.isin(steps.starts)).any():
        row = int(odd.argmax())
        raise table.error(f"{times[row]} is not the start of one of the dispatch's {steps.describe()}", row)
    if (empty := len(steps.starts) - len(starts)) and not sheet.of_run:
        clock.notes.append(f"No reserve is held in the {empty} steps that have no row in {table.file_name}.")
    return steps, steps.containing(times)


def _cells(
    sheet: _Sheet, holders: Holders, skip: list[int], clock: Clock
) -> Iterator[tuple[Holder, Ints, int, Floats]]:
    """Each holder in each column of MW: the holder, its rows, the column, and its MW in those rows."""
    table = sheet.table
    keys = {
        part: [
            column for column, name in enumerate(table.folded_header) if name in names and column not in skip
        ]
        for part, names in zip(Label._fields, (_RESERVE_COLUMNS, _PROVIDER_COLUMNS, ("bus",)))
    }
    taken = {*skip, *(column for columns in keys.values() for column in columns)}
    others = [
        c for c in range(len(table.header)) if c not in taken and not table.is_comment(c, holders.reserves)
    ]
    mw_column = table.find(*_MW_COLUMNS)
    if mw_column is not None and (unread := [repr(table.header[c]) for c in others if c != mw_column]):
        clock.notes.append(f"Not read in {table.source}: the columns {listed(unread)}.")
    if not (columns := others if mw_column is None else [mw_column]):
        raise table.error("there is no column of MW")
    blank = np.isin(np.char.strip(table.cells.astype(str)), ("", "-"))
    values_mw = replace(table, cells=np.where(blank, "0", table.cells)).numbers(columns)
    if (negative := np.argwhere(values_mw < -_NEGLIGIBLE_MW)).size:
        position, row = negative[0].tolist()
        raise table.error("a reserve is 0 MW or more, whichever its direction", row, columns[position])
    rows_of: dict[Label, list[int]] = {}
    for row in range(len(table)):
        texts = (next(filter(None, (table.text(row, column) for column in at)), "") for at in keys.values())
        rows_of.setdefault(Label(*texts), []).append(row)
    for label, rows in rows_of.items():
        for column, held_mw in zip(columns, values_mw[:, rows].clip(0)):
            with located(
                table.place(rows[0] if any(label) else None, None if column == mw_column else column)
            ):
                whole = label if column == mw_column else holders.with_heading(label, table.header[column])
                holder = holders.find(whole, sheet.title, holds_any=bool(held_mw.any()))
            if holder is not None:
                yield holder, np.array(rows), column, held_mw


def _named(holder: Holder) -> str:
    return f"{holder.reserve!r} from {holder.provider}"
