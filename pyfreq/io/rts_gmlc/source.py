"""The tables of a folder in the RTS-GMLC layout, with a record of the files and columns that were read."""

import os
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.text_files import listed

_KEY_COLUMNS = ("UID", "GEN UID", "Bus ID", "Simulation", "Reserve Product", "Simulation_Parameters")
_MISSING = ("", "na", "n/a", "nan")
_DATA_SUFFIXES = (*TABLE_SUFFIXES, ".json", ".yaml")


@dataclass(frozen=True)
class Row:
    """One row, by column name. `asked` gathers the folded names of the columns that were looked at."""

    table: Table
    position: int
    asked: set[str] = field(default_factory=set)

    @property
    def place(self) -> str:
        """The file and row, for a message."""
        return self.table.place(self.position)

    def has(self, name: str) -> bool:
        """Whether the column is there and its cell is not marked as missing."""
        return self.table.find(name) is not None and self.text(name).casefold() not in _MISSING

    def text(self, name: str) -> str:
        """A cell as text."""
        self.asked.add(fold(name))
        return self.table.text(self.position, self.table.column(name))

    def number(self, name: str, default: float | None = None) -> float:
        """A cell as a number. With a default, the cell or its column may be missing."""
        if not self.has(name) and default is not None:
            return default
        return self.table.number(self.position, self.table.column(name))

    def items(self, name: str) -> list[str]:
        """A cell such as `(1, 2, 3)` as a list; empty if it is missing."""
        return [item.strip() for item in self.text(name).strip("()").split(",")] if self.has(name) else []


class Source:
    """A folder with gen.csv.

    Attributes:
        notes: What was assumed while reading.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes: list[str] = []
        self._accounted: set[str] = set()
        self._asked: list[tuple[Table, set[str]]] = []

    def account_for(self, path: Path) -> None:
        """Record that a file was read, or is reported in another way, so that `unread` leaves it out."""
        self._accounted.add(os.path.realpath(path))

    def table(self, name: str, expected: Collection[str] = _KEY_COLUMNS) -> Table | None:
        """One of the folder's tables, if it is there."""
        paths = [path for suffix in TABLE_SUFFIXES if (path := self.folder / f"{name}{suffix}").exists()]
        if not paths:
            return None
        self.account_for(paths[0])
        table = read_table(paths[0], expected)
        self.notes += table.notes
        return table

    def rows(self, name: str, *, required: bool = True) -> list[Row]:
        """The rows of one table."""
        table = self.table(name)
        if table is None:
            if required:
                raise InputError(f"{self.folder}: {name}.csv is missing")
            return []
        asked: set[str] = set()
        self._asked.append((table, asked))
        return [Row(table, position, asked) for position in range(len(table))]

    def unread(self) -> list[str]:
        """A line for each table with columns that nothing asked for, and one for the files left unread."""
        lines = []
        for table, asked in self._asked:
            filled = [
                name
                for name, cells in zip(table.header, table.cells.T)
                if any(cell.strip().casefold() not in _MISSING for cell in cells)
            ]
            if names := [name for name in filled if fold(name) not in asked]:
                lines.append(f"Columns of {table.file_name}: {listed(names, 40)}")
        files = [path for path in sorted(self.folder.iterdir()) if path.suffix.lower() in _DATA_SUFFIXES]
        if names := [path.name for path in files if os.path.realpath(path) not in self._accounted]:
            lines.append(f"The files {listed(names, 20)}")
        return lines
