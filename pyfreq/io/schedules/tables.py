"""Wide and long tables of values by unit and hour, and the folders that hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.table import Names, Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.text_files import listed
from pyfreq.io.tabular.times import TIME_COLUMNS, check_consecutive, read_hours, read_times, time_columns

Source: TypeAlias = str | Path | pd.DataFrame
Quantity = Literal["output", "charging", "above_minimum", "fixed_output", "status"]

_NAME_COLUMNS = ("name", "unit", "unit_name", "generator", "gen", "gen_uid", "device", "object", "child_name")
_OUTPUT_COLUMNS = ("power_mw", "mw", "power", "output", "output_mw", "dispatch", "dispatch_mw", "generation")
_STATUS_COLUMNS = ("on", "status", "commitment", "committed", "online")
# PowerSimulations.jl names each result `<quantity>__<device type>`.
_SIENNA_QUANTITIES: dict[str, Quantity] = {
    "ActivePowerVariable": "output",
    "ActivePowerOutVariable": "output",
    "ActivePowerInVariable": "charging",
    "ActivePowerPumpVariable": "charging",
    "PowerAboveMinimumVariable": "above_minimum",
    "ActivePowerTimeSeriesParameter": "fixed_output",
    "OnVariable": "status",
}
_MOST_SUGGESTED = 5
_SIENNA_FIXED_TYPES = ("RenewableNonDispatch", "RenewableFix", "HydroDispatch")


@dataclass(frozen=True, eq=False)
class Series:
    """One unit's values over consecutive hours, and the cells that they came from."""

    unit: str
    quantity: Quantity
    times: pd.DatetimeIndex
    values: Floats
    table: Table
    rows: Ints
    column: int

    def error(self, cause: str, hour: int = 0) -> InputError:
        """An error that names the cell of one hour."""
        return self.table.error(cause, int(self.rows[hour]), self.column)


def read_series(
    sources: Source | Sequence[Source],
    quantity: Quantity,
    units: Names,
    notes: list[str],
    *,
    with_status: bool,
) -> list[Series]:
    """All series in files, folders or data frames. `with_status` also takes a status beside output."""
    label = "commitment" if quantity == "status" else "dispatch"
    wanted = {"status"} if quantity == "status" else {*_SIENNA_QUANTITIES.values()} - {"status"}
    wanted |= {"status"} if with_status else set()
    series = []
    for source in [sources] if isinstance(sources, Source) else sources:
        if isinstance(source, pd.DataFrame):
            series += _table_series(
                read_table(source, (), label=f"the {label} table"), quantity, units, notes
            )
            continue
        path = Path(source).expanduser()
        files = _folder_files(path, notes) if path.is_dir() else {path: _sienna_quantity(path) or quantity}
        for file, holds in files.items():
            if holds in wanted:
                series += _table_series(read_table(file, TIME_COLUMNS), holds, units, notes)
        if not wanted & set(files.values()):
            raise InputError(f"{path}: it holds no {label} table, going by the names of files")
    return [one for one in series if one.quantity in wanted]


def _sienna_quantity(path: Path) -> Quantity | None:
    key, separator, _ = path.name.partition("__")
    return next((held for name, held in _SIENNA_QUANTITIES.items() if separator and key.endswith(name)), None)


def _folder_files(folder: Path, notes: list[str]) -> dict[Path, Quantity]:
    tables = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in TABLE_SUFFIXES]
    tables = [path for path in tables if not path.name.startswith((".", "~$"))]
    own: dict[str, Quantity] = {"dispatch": "output", "commitment": "status"}
    files = {
        path: own[fold(path.stem)] for path in tables if path.parent == folder and fold(path.stem) in own
    }
    if files:
        return files
    for path in tables:
        holds, device = _sienna_quantity(path), path.stem.partition("__")[2]
        if (
            holds
            and "Load" not in device
            and (holds != "fixed_output" or device.startswith(_SIENNA_FIXED_TYPES))
        ):
            files[path] = holds
    if unread := [path.name for path in tables if path not in files]:
        notes.append(f"Not read in {folder}: {listed(unread)}.")
    return files


def _table_series(table: Table, quantity: Quantity, units: Names, notes: list[str]) -> list[Series]:
    skip = time_columns(table)
    others = [c for c in range(len(table.header)) if c not in skip and not table.is_comment(c, units)]
    if not others:
        raise table.error("there is no column besides the time")
    name_column = table.find(*_NAME_COLUMNS)
    if name_column is not None and not all(units.get(table.header[column]) for column in others):
        return _long_series(
            table, name_column, [c for c in others if c != name_column], quantity, units, notes
        )
    _refuse_unknown(table, {table.header[column]: (None, column) for column in others}, units)
    table, times, time_notes = read_hours(table)
    notes += time_notes
    columns = table.named_columns(units.known, "unit", skip)
    values, rows = _values(table, list(columns.values()), quantity), np.arange(len(table))
    return [
        Series(name, quantity, times, values[n], table, rows, columns[name]) for n, name in enumerate(columns)
    ]


def _long_series(
    table: Table, name_column: int, others: list[int], quantity: Quantity, units: Names, notes: list[str]
) -> list[Series]:
    status_column = table.find(*_STATUS_COLUMNS)
    column = status_column if quantity == "status" else table.find(*_OUTPUT_COLUMNS)
    column = table.find("value") if column is None else column
    if column is None and len(others) != 1:
        raise table.error("a long table needs its numbers in a column named 'value'")
    columns = {quantity: others[0] if column is None else column}
    if quantity == "output" and status_column not in (None, columns[quantity]):
        columns["status"] = table.column(table.header[status_column or 0])
    if unread := [repr(table.header[other]) for other in others if other not in columns.values()]:
        notes.append(f"Not read in {table.source}: the columns {listed(unread)}.")
    times, time_notes = read_times(table)
    notes += [*table.notes, *time_notes]
    codes, spellings = pd.factorize(np.array(table.texts(name_column), dtype=object))
    first_rows = np.unique(codes, return_index=True)[1]
    _refuse_unknown(table, {name: (int(row), name_column) for name, row in zip(spellings, first_rows)}, units)
    merged, names = pd.factorize(np.array([units.get(name) for name in spellings], dtype=object))
    codes = merged[codes]
    order = np.lexsort((times.to_numpy(), codes))
    values = {held: _values(table, [column], held)[0] for held, column in columns.items()}
    series = []
    for name, rows in zip(names, np.split(order, np.cumsum(np.bincount(codes))[:-1])):
        try:
            check_consecutive(table, times[rows], rows)
        except InputError as error:
            raise InputError(f"{error} (unit {name!r}; each unit needs each hour once)") from None
        series += [
            Series(name, held, times[rows], values[held][rows], table, rows, columns[held]) for held in values
        ]
    return series


def _refuse_unknown(table: Table, places: dict[str, tuple[int | None, int]], units: Names) -> None:
    if unknown := [name for name in places if units.get(name) is None]:
        # A name that the table already uses rightly is not what another one means.
        unused = set(units.known) - set(map(units.get, places))
        named = [f"{name!r}.{did_you_mean(name, unused)}" for name in unknown[:_MOST_SUGGESTED]]
        cause = "the case has no unit " + " Nor ".join(named)
        if rest := unknown[_MOST_SUGGESTED:]:
            cause += f" Also unknown: {listed(rest, 20)}."
        raise table.error(cause, *places[unknown[0]])


def _values(table: Table, columns: list[int], quantity: Quantity) -> Floats:
    if quantity != "status":
        return table.numbers(columns)
    status = np.empty((len(columns), len(table)))
    for position, column in enumerate(columns):
        if table.text(0, column)[:1].isalpha():
            status[position] = [table.flag(row, column) for row in range(len(table))]
        else:
            status[position] = table.numbers([column])[0]
        # Solvers return binaries to within a tolerance.
        odd = np.minimum(abs(status[position]), abs(status[position] - 1)) > 1e-3
        if odd.any():
            row = int(odd.argmax())
            raise table.error(f"a status must be 0 or 1, not {status[position, row]:g}", row, column)
    return status.round()
