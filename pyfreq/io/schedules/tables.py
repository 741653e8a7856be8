"""A schedule's table as one series for each unit, whether it is wide, long or has the units as rows."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.schedules.sources import (
    ENERGY_WORDS,
    LOOSE_ENERGY_WORDS,
    NAME_COLUMNS,
    OUTPUT_WORDS,
    STATUS_WORDS,
    Quantity,
    SourceTable,
)
from pyfreq.io.tabular.margins import total_column, without_margins
from pyfreq.io.tabular.table import Names, Table
from pyfreq.io.tabular.text_files import listed, located
from pyfreq.io.tabular.times import Clock, check_consecutive, time_columns
from pyfreq.system import System
from pyfreq.system.timeline import Timeline

_MOST_SUGGESTED = 5
_STATUS_TOLERANCE = 1e-3
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
# These only refine the audit, so a table of them may have gaps, and columns for other equipment.
_OPTIONAL = ("energy", "link_flow")


@dataclass(frozen=True, eq=False)
class Series:
    """One unit's or link's values in consecutive steps, and the cells that they came from."""

    name: str
    quantity: Quantity
    timeline: Timeline
    values: Floats
    table: Table
    rows: Ints
    column: int

    def error(self, cause: str, time: pd.Timestamp | None = None) -> InputError:
        """An error that names the cell of one time, by default the first."""
        position = 0 if time is None else self.timeline.containing(pd.DatetimeIndex([time]))[0]
        return self.table.error(cause, int(self.rows[position]), self.column)


class SeriesReader:
    """Reads tables against the names and the clock of one system.

    Attributes:
        clock: Reads times as the system's.
        notes: What was skipped, moved or taken as zero.
    """

    def __init__(self, system: System) -> None:
        self._case, self.clock = system.timeline, Clock(system.utc_offset_h)
        self.notes = self.clock.notes
        self._units, self._links = Names(system.unit_index), Names(link.name for link in system.links)
        self._branches = Names(branch.name for branch in system.branches)

    def read(self, source: SourceTable) -> list[Series]:
        """Every series in a table. Raises `InputError` for unknown names, bad cells and gaps in time."""
        table = source.table
        if len(table.header) > 1 and all(map(_DATE.match, table.header[1:3])):
            table = _transposed(table)
        source, skip = source._replace(table=table), time_columns(table)
        others = [
            c for c in range(len(table.header)) if c not in skip and not table.is_comment(c, self._units)
        ]
        if not others:
            if source.quantity in _OPTIONAL:
                return []
            raise table.error("there is no column besides the time")
        name_column = table.find(*NAME_COLUMNS)
        if name_column is not None and not all(self._units.get(table.header[column]) for column in others):
            return self._long(source, name_column, [column for column in others if column != name_column])
        return self._wide(source, others)

    def _wide(self, source: SourceTable, columns: list[int]) -> list[Series]:
        table, quantity = source.table, source.quantity
        if quantity not in _OPTIONAL:
            table = self._blanks_as_zero(table, columns)
        if (total := total_column(table, self._units, time_columns(table))) is not None:
            self.notes.append(f"{table.place(column=total)} is the sum of the others, and was left out.")
            columns = [column for column in columns if column != total]
        known = self._known(source, {table.header[column]: (None, column) for column in columns})
        times = self.clock.starts(table)
        rows = np.argsort(times.to_numpy(), kind="stable")
        timeline = _timeline(self._case, table, times[rows], rows)
        return [
            Series(*known[heading], timeline, _values(table, column, quantity)[rows], table, rows, column)
            for column in columns
            if (heading := table.header[column]) in known
        ]

    def _long(self, source: SourceTable, name_column: int, others: list[int]) -> list[Series]:
        table = source.table
        columns = self._value_columns(table, source.quantity, others)
        if source.quantity not in _OPTIONAL:
            table = self._blanks_as_zero(
                table, [at for held, at in columns.items() if held not in _OPTIONAL], whole_rows=True
            )
        times, spellings = self.clock.starts(table), pd.Series(table.texts(name_column), dtype=object)
        first_rows = spellings.drop_duplicates()
        known = self._known(source, {name: (int(row), name_column) for row, name in first_rows.items()})
        _, first_of_step, step_of_row = np.unique(times.to_numpy(), return_index=True, return_inverse=True)
        steps = times[first_of_step]
        timeline = _timeline(self._case, table, steps, first_of_step)
        values = {quantity: _values(table, column, quantity) for quantity, column in columns.items()}
        series, sparse = [], []
        for (name, own_quantity), rows in spellings.groupby(
            spellings.map(known.get), sort=False
        ).indices.items():
            repeated = pd.Series(step_of_row[rows]).duplicated().to_numpy()
            if repeated.any():
                row = int(rows[repeated][0])
                raise table.error(
                    f"{name!r} is given twice at {times[row]}; each unit needs each step once", row
                )
            if len(rows) < len(steps):
                sparse.append(name)
            row_of_step = first_of_step.copy()
            row_of_step[step_of_row[rows]] = rows
            for quantity, column in columns.items():
                by_step = np.full(len(steps), np.nan if quantity == "energy" else 0.0)
                by_step[step_of_row[rows]] = values[quantity][rows]
                if quantity == source.quantity or own_quantity == source.quantity:
                    held = own_quantity if quantity == source.quantity else quantity
                    series.append(Series(name, held, timeline, by_step, table, row_of_step, column))
        if sparse and source.quantity != "energy":
            self.notes.append(
                f"Taken as zero at the times that have no row in {table.source}: {listed(sparse, 20)}."
            )
        return series

    def _value_columns(self, table: Table, quantity: Quantity, others: list[int]) -> dict[Quantity, int]:
        """The column of a long table that holds its quantity, and any others that stand beside output."""
        beside: dict[Quantity, int | None] = {
            "status": table.find(*STATUS_WORDS),
            "energy": table.find(*ENERGY_WORDS, *LOOSE_ENERGY_WORDS * (quantity == "energy")),
        }
        column = beside[quantity] if quantity in beside else table.find(*OUTPUT_WORDS)
        column = table.find("value") if column is None else column
        if column is None and len(others) != 1:
            raise table.error("a long table needs its numbers in a column named 'value'")
        columns = {quantity: others[0] if column is None else column}
        if quantity == "output":
            columns |= {held: at for held, at in beside.items() if at is not None and at != columns[quantity]}
        if unread := [repr(table.header[other]) for other in others if other not in columns.values()]:
            self.notes.append(f"Not read in {table.source}: the columns {listed(unread)}.")
        return columns

    def _known(
        self, source: SourceTable, places: dict[str, tuple[int | None, int]]
    ) -> dict[str, tuple[str, Quantity]]:
        """The system's name and the quantity for each spelling in a table, given where each first stands."""
        known: dict[str, tuple[str, Quantity]] = {}
        for text in places:
            # Sienna's names are unique only within a type, so a case adds the type to those that clash.
            spellings = (f"{text} ({source.device_type})", text)
            unit, link = (
                next(filter(None, map(names.get, spellings)), None) for names in (self._units, self._links)
            )
            if unit and source.quantity != "link_flow":
                known[text] = unit, source.quantity
            elif link and source.quantity in ("output", "link_flow"):
                known[text] = link, "link_flow"
        unknown = [text for text in places if text not in known]
        if source.quantity in _OPTIONAL and not source.asked_for:
            if unread := [text for text in unknown if not self._branches.get(text)]:
                self.notes.append(
                    f"Not read in {source.table.source}, since the case lacks them: {listed(unread)}."
                )
        elif unknown:
            # A name that the table already uses rightly is not what another one means.
            unused = set(self._units.known) - {name for name, _ in known.values()}
            named = [f"{text!r}.{did_you_mean(text, unused)}" for text in unknown[:_MOST_SUGGESTED]]
            cause = "the case has no unit " + " Nor ".join(named)
            if rest := unknown[_MOST_SUGGESTED:]:
                cause += f" Also unknown: {listed(rest, 20)}."
            raise source.table.error(cause, *places[unknown[0]])
        return known

    def _blanks_as_zero(self, table: Table, columns: list[int], *, whole_rows: bool = False) -> Table:
        """Tools leave a cell empty while a unit is off. A wide table's row with no value at all is a gap."""
        blank = np.zeros(table.cells.shape, dtype=bool)
        blank[:, columns] = np.isin(np.char.strip(table.cells[:, columns].astype(str)), ("", "-"))
        if not blank.any():
            return table
        if not whole_rows and len(columns) > 1 and (empty := blank[:, columns].all(axis=1)).any():
            raise table.error("the row has a time but no values", int(empty.argmax()))
        self.notes.append(f"{blank.sum()} empty cells in {table.source} were taken as zero.")
        return replace(table, cells=np.where(blank, "0", table.cells))


def _transposed(table: Table) -> Table:
    """A table with a row for each unit and a column for each time, turned so that each time is a row."""
    cells = np.column_stack([np.array(table.header[1:], dtype=object), table.cells[:, 1:].T])
    source = f"{table.source} (with rows and columns swapped)"
    turned = Table(
        source, ("time", *table.texts(0)), cells, range(2, len(cells) + 2), table.usual_mark, table.notes
    )
    # A row of units, such as kW over each time, applies to every unit alike.
    scales = (1.0, *table.scales[1:2] * len(table)) if table.scales else ()
    return without_margins(replace(turned, scales=scales))


def _timeline(case: Timeline, table: Table, times: pd.DatetimeIndex, rows: Ints) -> Timeline:
    """The steps of times in order: the case's own if they start at those, and otherwise equal ones."""
    first = int(case.containing(times[:1])[0])
    if case.starts[max(first, 0) : first + len(times)].equals(times):
        return case.during(range(first, first + len(times)))
    check_consecutive(table, times, rows)
    with located(table.source):
        return Timeline(times)


def _values(table: Table, column: int, quantity: Quantity) -> Floats:
    """One column as numbers. An empty cell of an optional quantity is NaN."""
    values = np.full(len(table), np.nan)
    if quantity in _OPTIONAL:
        filled = [row for row in range(len(table)) if table.text(row, column)]
        values[filled] = table.select(filled).numbers([column])[0]
        return values
    if quantity != "status":
        return table.numbers([column])[0]
    if any(cell.strip()[:1].isalpha() for cell in table.cells[:, column]):
        return np.array([table.flag(row, column) for row in range(len(table))], dtype=float)
    values = table.numbers([column])[0]
    # Solvers return binaries to within a tolerance.
    if (odd := np.minimum(abs(values), abs(values - 1)) > _STATUS_TOLERANCE).any():
        row = int(odd.argmax())
        raise table.error(f"a status must be 0 or 1, not {values[row]:g}", row, column)
    return values.round()
