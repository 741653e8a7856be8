"""The day-ahead series that a folder's pointers name.

RTS-GMLC and Prescient point to series in MW. Sienna's pointers give a divisor, after which a series is a
share of its owner's size.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.rts_gmlc.source import Source
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table
from pyfreq.io.tabular.text_files import listed, read_json
from pyfreq.io.tabular.times import (
    DEFAULT_START,
    TIME_COLUMNS,
    Clock,
    calendar_days,
    check_consecutive,
)

LOAD_CATEGORIES = ("Area", "LoadZone", "ElectricLoad")

_STEM = "timeseries_pointers"
_SIENNA_CATEGORIES = {"Component": "Generator", "PowerLoad": "ElectricLoad", "Zone": "LoadZone"}
_SIENNA_PARAMETERS = {"max_active_power": "PMax MW", "requirement": "Requirement"}


@dataclass(frozen=True)
class Pointer:
    """Where one series is. `divisor` is None for MW, else a number, or `max` for the series' own peak."""

    path: Path
    divisor: float | str | None


class Series:
    """Reads series on demand. All share the hours of the first that is read.

    Attributes:
        unread: The pointers that nothing has asked for, by category, object and parameter.
    """

    def __init__(self, source: Source, pointers: Path | None) -> None:
        self._source, self.clock = source, Clock()
        self.times = pd.DatetimeIndex([DEFAULT_START])
        self.unread: dict[tuple[str, str, str], Pointer] = {}
        self._tables: dict[Path, Table] = {}
        self._other_simulations: dict[str, None] = {}
        for path in [pointers] if pointers else _pointer_files(source.folder):
            if not self.unread:
                self._read_pointers(path)
        if not self.unread:
            source.notes.append("There are no day-ahead series, so the case is one hour at each MW Load.")

    def _read_pointers(self, path: Path) -> None:
        self._source.account_for(path)
        for place, entry in _entries(path):
            try:
                name = entry["object"] if "object" in entry else entry["component_name"]
                key, divisor = (entry["category"], name, entry.get("parameter", "")), None
                if "parameter" not in entry:
                    key, divisor = _sienna_pointer(entry)
                pointer = Pointer(self._locate(path.parent, entry["data_file"]), divisor)
            except KeyError as error:
                raise InputError(f"{place}: it has no {error}") from None
            except ValueError:
                raise InputError(f"{place}: its normalization_factor must be above 0, or `max`") from None
            if fold(simulation := entry.get("simulation", "DAY_AHEAD")) != "day_ahead":
                self._other_simulations[simulation] = None
                self._source.account_for(pointer.path)
            elif self.unread.setdefault(key, pointer) != pointer:
                raise InputError(f"{place}: {' '.join(key)} already has another series")

    def objects(self, category: str) -> list[str]:
        """The objects of a category that have an unread series."""
        return list(dict.fromkeys(name for kind, name, _ in self.unread if kind == category))

    def is_share(self, category: str, name: str, parameter: str) -> bool:
        """Whether that series is there, and is a share of its owner's size."""
        pointer = self.unread.get((category, name, parameter))
        return pointer is not None and pointer.divisor is not None

    def take(
        self, category: str, name: str, parameter: str, size_mw: float, column: str = ""
    ) -> Floats | None:
        """A series in MW, if the pointers name it. `size_mw` is what a share is a share of."""
        pointer = self.unread.pop((category, name, parameter), None)
        if pointer is None:
            return None
        if pointer.path not in self._tables:
            self._tables[pointer.path] = self._read_file(pointer.path)
        table = self._tables[pointer.path]
        if len(table) < len(self.times):
            values = table.numbers([table.column(str(hour)) for hour in range(1, 25)]).T.ravel()
        else:
            values = np.asarray(table.numbers([table.column(column or name)])[0])
        if pointer.divisor is None:
            return values
        divisor = abs(values).max() or 1.0 if isinstance(pointer.divisor, str) else pointer.divisor
        return values * (size_mw / divisor)

    def ignored(self) -> list[str]:
        """A line for each kind of series that was not used."""
        names = defaultdict(list)
        for category, name, parameter in self.unread:
            names[f"The {parameter} series of {category}"].append(name)
        lines = [f"{what}: {listed(objects)}" for what, objects in names.items()]
        return [
            *(f"{other} series: only day-ahead ones are used" for other in self._other_simulations),
            *lines,
        ]

    def _locate(self, folder: Path, relative: str) -> Path:
        """The file, allowing for another letter case, and for a `..` too many, as public folders have."""
        parts = relative.replace("\\", "/").replace("\0", "").split("/")
        for attempt in (parts, [part for part in parts if part != ".."]):
            path = folder
            with suppress(OSError):  # Reading the file reports it, if it is ever needed.
                for part in attempt:
                    entries = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
                    path = next((e for e in entries if e.name.lower() == part.lower()), path / part)
                if path.exists():
                    return path
        return folder.joinpath(*parts)

    def _read_file(self, path: Path) -> Table:
        self._source.account_for(path)
        table = read_table(path, TIME_COLUMNS)
        if table.find("24") is not None and table.find("Day") is not None and table.find("Period") is None:
            if table.find("25") is not None:
                raise table.error("it has more than 24 periods a day; only hourly tables can be read")
            days = calendar_days(table, [table.column(name) for name in ("Year", "Month", "Day")])
            times = days.repeat(24) + np.tile(np.arange(24), len(days)).astype("timedelta64[h]")
            check_consecutive(table, times, np.arange(len(days)).repeat(24))
        elif table.find(*TIME_COLUMNS, "") is None and len(table) and ":" not in table.text(0, 0):
            times = pd.date_range(self.times[0], periods=len(table), freq="h")
            self._source.notes.append(f"{path.name} has no times; its hours count from {times[0]:%Y-%m-%d}.")
        else:
            table, timeline = self.clock.steps(table)
            times = timeline.starts
        if not self._tables:
            self.times = times
        if times.empty or len(times) != len(self.times) or times[0] != self.times[0]:
            raise table.error(f"its {len(times)} hours are not those of {next(iter(self._tables), 'a case')}")
        return table


def _pointer_files(folder: Path) -> list[Path]:
    """The folder's files of pointers, the plainly named first. The first with day-ahead series is used."""
    suffixes = (*TABLE_SUFFIXES, ".json")
    files = [path for path in folder.glob(f"{_STEM}*") if path.suffix.lower() in suffixes]
    return sorted(files, key=lambda path: (path.stem, suffixes.index(path.suffix.lower())))


def _entries(path: Path) -> list[tuple[str, dict[str, str]]]:
    """Each pointer's place, and its fields as text by folded name."""
    if path.suffix.lower() != ".json":
        table = read_table(path, ("Simulation", "Category"))
        rows = range(len(table))
        return [
            (table.place(r), {n: table.text(r, c) for c, n in enumerate(table.folded_header)}) for r in rows
        ]
    entries: Any = read_json(path)
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path}: it must be a list of pointers to series")
    return [
        (f"{path}, pointer {n}", {fold(key): str(value) for key, value in entry.items() if value is not None})
        for n, entry in enumerate(entries, start=1)
    ]


def _sienna_pointer(entry: dict[str, str]) -> tuple[tuple[str, str, str], float | str | None]:
    """The key in RTS-GMLC's words, and the divisor."""
    category = _SIENNA_CATEGORIES.get(entry["category"], entry["category"])
    label = (entry["name"] if "name" in entry else entry["label"]).removeprefix("get_")
    parameter = _SIENNA_PARAMETERS.get(label, label)
    if category in LOAD_CATEGORIES and parameter == "PMax MW":
        parameter = "MW Load"
    text = entry.get("normalization_factor") or entry.get("scaling_factor") or "1"
    if text.lower() != "max" and not 0 < float(text) < np.inf:
        raise ValueError(text)
    return (category, entry["component_name"], parameter), "max" if text.lower() == "max" else float(text)
