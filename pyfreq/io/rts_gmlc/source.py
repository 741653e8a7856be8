"""The tables of an RTS-GMLC folder, and the series that they point to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.times import TIME_COLUMNS, calendar_days, check_consecutive, read_hours

_KEY_COLUMNS = ("UID", "GEN UID", "Bus ID", "Simulation", "Reserve Product")


@dataclass(frozen=True)
class Row:
    """One row, by column name."""

    table: Table
    position: int

    @property
    def place(self) -> str:
        """The file and row, for a message."""
        return self.table.place(self.position)

    def has(self, name: str) -> bool:
        """Whether the column is there and its cell is not marked as missing."""
        return self.table.find(name) is not None and self.text(name) not in ("NA", "")

    def text(self, name: str) -> str:
        """A cell as text."""
        return self.table.text(self.position, self.table.column(name))

    def number(self, name: str) -> float:
        """A cell as a number."""
        return self.table.number(self.position, self.table.column(name))

    def items(self, name: str) -> list[str]:
        """A cell such as `(1, 2, 3)` as a list."""
        return [item.strip() for item in self.text(name).strip("()").split(",")]


class Source:
    """A SourceData folder. All series share the hours of the first that is read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[str] = []
        self.times = pd.DatetimeIndex([])
        self._files: dict[Path, Table] = {}
        self.unread = {
            (row.text("Category"), row.text("Object"), row.text("Parameter")): row
            for row in self.rows("timeseries_pointers")
            if fold(row.text("Simulation")) == "day_ahead"
        }

    def rows(self, name: str, *, required: bool = True) -> list[Row]:
        """The rows of one source table."""
        paths = [path for suffix in TABLE_SUFFIXES if (path := self.folder / f"{name}{suffix}").exists()]
        if not paths:
            if required:
                raise InputError(f"{self.folder}: {name}.csv is missing")
            return []
        table = read_table(paths[0], _KEY_COLUMNS)
        self.notes += table.notes
        return [Row(table, position) for position in range(len(table))]

    def series(self, category: str, name: str, parameter: str, column: str = "") -> Floats | None:
        """A day-ahead series in MW, if the pointers name one."""
        pointer = self.unread.pop((category, name, parameter), None)
        if pointer is None:
            return None
        path = self._locate(pointer.text("Data File"))
        if path not in self._files:
            self._files[path] = self._read_series_file(path)
        table = self._files[path]
        if len(table) < len(self.times):
            return table.numbers([table.column(str(hour)) for hour in range(1, 25)]).T.ravel()
        return np.asarray(table.numbers([table.column(column or name)])[0])

    def _locate(self, relative: str) -> Path:
        # Upstream's pointers and folders differ in letter case.
        path = self.folder
        for part in relative.replace("\\", "/").split("/"):
            entries = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
            path = next((entry for entry in entries if entry.name.lower() == part.lower()), path / part)
        return path

    def _read_series_file(self, path: Path) -> Table:
        table = read_table(path, TIME_COLUMNS)
        if table.find("24") is not None and table.find("Day") is not None and table.find("Period") is None:
            days = calendar_days(table, [table.column(name) for name in ("Year", "Month", "Day")])
            times = days.repeat(24) + np.tile(np.arange(24), len(days)).astype("timedelta64[h]")
            check_consecutive(table, times, np.arange(len(days)).repeat(24))
        else:
            table, times, notes = read_hours(table)
            self.notes += notes
        if not self._files:
            self.times = times
        if times.empty or len(times) != len(self.times) or times[0] != self.times[0]:
            raise table.error(f"its {len(times)} hours are not those of {next(iter(self._files), 'a case')}")
        return table
