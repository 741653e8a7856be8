"""The series that a folder's pointers name.

RTS-GMLC and Prescient point to series in MW. Sienna's pointers give a divisor, after which a series is a
share of its owner's size.
"""

import itertools
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.rts_gmlc.source import Source
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, is_by_day, read_days, read_table
from pyfreq.io.tabular.text_files import listed, located, read_json
from pyfreq.io.tabular.times import (
    DEFAULT_START,
    TIME_COLUMNS,
    Clock,
    calendar_days,
    check_consecutive,
)
from pyfreq.system.timeline import HOUR, Timeline, steps_text, usual_step

LOAD_CATEGORIES = ("Area", "LoadZone", "ElectricLoad")

_PERIODS_A_DAY = (24, 48, 72, 96, 120, 144, 240, 288)
_STEM = "timeseries_pointers"
_SIENNA_CATEGORIES = {"Component": "Generator", "PowerLoad": "ElectricLoad", "Zone": "LoadZone"}
_SIENNA_PARAMETERS = {"max_active_power": "PMax MW", "requirement": "Requirement"}


@dataclass(frozen=True)
class Pointer:
    """Where one series is. `divisor` is None for MW, else a number, or `max` for the series' own peak.

    `step` is the length of its periods, where that is stated.
    """

    path: Path
    divisor: float | str | None
    step: pd.Timedelta | None = None


class ShorterSteps(Exception):
    """Raised by a series with shorter steps than those read before it, which must then be read again."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline


class Series:
    """Reads series on demand. All span the same time, and a value is held over any shorter steps.

    Attributes:
        timeline: The steps that were given, or else those of the first series that is read.
        unread: The pointers that nothing has asked for, by category, object and parameter.
    """

    def __init__(
        self,
        source: Source,
        pointers: Path | None,
        timeline: Timeline | None = None,
        *,
        real_time: bool = False,
        during: Timeline | None = None,
    ) -> None:
        self._source, self.clock, self._given = source, Clock(), timeline is not None
        self.timeline = timeline or Timeline(pd.DatetimeIndex([DEFAULT_START]))
        self._step = _day_ahead_step(source)
        self.unread: dict[tuple[str, str, str], Pointer] = {}
        self._tables: dict[Path, tuple[Table, Timeline]] = {}
        self._other_simulations: dict[str, None] = {}
        self._real_time: dict[tuple[str, str, str], Pointer] = {}
        for path in [pointers] if pointers else _pointer_files(source.folder):
            if not self.unread:
                self._read_pointers(path)
        if real_time:
            # Sienna's folders keep the real-time pointers in a file of their own.
            for path in _pointer_files(source.folder) if pointers is None else _real_time_twin(pointers):
                if not self._real_time:
                    self._read_pointers(path, only_real_time=True)
            if not self._real_time:
                raise InputError(f"{source.folder}: its pointers name no REAL_TIME series")
            for pointer in self.unread.values():
                source.account_for(pointer.path)
            self.unread |= self._real_time
            self._other_simulations.clear()
        self._days: pd.DatetimeIndex | None = None
        # A series that is scaled by its own peak, or that has no dates, cannot be read in part.
        if during is not None and all(
            p.divisor != "max" and is_by_day(p.path) for p in set(self.unread.values())
        ):
            self._days = pd.date_range(during.starts[0].normalize(), during.end, inclusive="left")
        if not self.unread:
            source.notes.append("There are no day-ahead series, so the case is one hour at each MW Load.")

    @property
    def times(self) -> pd.DatetimeIndex:
        """When each step starts."""
        return self.timeline.starts

    def _read_pointers(self, path: Path, *, only_real_time: bool = False) -> None:
        self._source.account_for(path)
        for place, entry in _entries(path):
            try:
                name = entry["object"] if "object" in entry else entry["component_name"]
                key, divisor = (entry["category"], name, entry.get("parameter", "")), None
                if "parameter" not in entry:
                    key, divisor = _sienna_pointer(entry)
                step = _seconds(entry["resolution"], place) if entry.get("resolution") else self._step
                pointer = Pointer(self._locate(path.parent, entry["data_file"]), divisor, step)
            except KeyError as error:
                raise InputError(f"{place}: it has no {error}") from None
            except ValueError:
                raise InputError(f"{place}: its normalization_factor must be above 0, or `max`") from None
            if fold(simulation := entry.get("simulation", "DAY_AHEAD")) != "day_ahead":
                self._other_simulations[simulation] = None
                self._source.account_for(pointer.path)
                if fold(simulation) == "real_time":
                    self._real_time[key] = pointer if entry.get("resolution") else replace(pointer, step=None)
            elif not only_real_time and self.unread.setdefault(key, pointer) != pointer:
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
            self._tables[pointer.path] = self._read_file(pointer.path, pointer.step)
        table, timeline = self._tables[pointer.path]
        if (per_row := len(timeline.starts) // len(table)) > 1:
            values = table.numbers([table.column(str(period + 1)) for period in range(per_row)]).T.ravel()
        else:
            values = np.asarray(table.numbers([table.column(column or name)])[0])
        values = values if len(values) == len(self.times) else timeline.means(values, self.timeline)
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
            *(
                f"{other} series: only day-ahead ones are used, except by --real-time"
                for other in self._other_simulations
            ),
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

    def _read_file(self, path: Path, step: pd.Timedelta | None) -> tuple[Table, Timeline]:
        self._source.account_for(path)
        table = read_table(path, TIME_COLUMNS) if self._days is None else read_days(path, self._days)
        like_the_others = usual_step(self.times) if len(table) == len(self.times) else HOUR
        table, timeline = self._timed(table, step or like_the_others)
        if not (self._tables or self._given):
            self.timeline = timeline
        if (timeline.starts[0], timeline.end) != (self.times[0], self.timeline.end):
            other = next(iter(self._tables), "the other series")
            raise table.error(f"its {len(timeline.starts)} {timeline.describe()} are not those of {other}")
        if not timeline.starts.isin(self.times).all():
            raise ShorterSteps(self.timeline.split_at(timeline))
        if len(timeline.starts) < len(self.times):
            self._source.notes.append(
                f"The {timeline.describe()} of {path.name} are held over shorter steps."
            )
        return table, timeline

    def _timed(self, table: Table, step: pd.Timedelta) -> tuple[Table, Timeline]:
        """The table's steps. `step` is their length wherever the table itself cannot tell."""
        if not len(table):
            raise table.error("there are no rows under the header")
        if table.find("24") is not None and table.find("Day") is not None and table.find("Period") is None:
            count = next(n for n in itertools.count(24) if table.find(str(n + 1)) is None)
            if count not in _PERIODS_A_DAY:
                raise table.error(f"its {count} periods a day are not steps of 5 to 60 minutes of the clock")
            step, rows = 24 * HOUR / count, np.arange(len(table)).repeat(count)
            times = _days(table)[rows] + np.tile(np.arange(count), len(table)) * step
            check_consecutive(table, times, rows)
        elif table.find(*TIME_COLUMNS, "") is None and ":" not in table.text(0, 0):
            times = pd.date_range(self.times[0], periods=len(table), freq=step)
            steps = steps_text(step / HOUR)
            self._source.notes.append(
                f"{table.file_name} has no times; its {steps} count from {times[0]:%Y-%m-%d}."
            )
        elif step != HOUR and None not in map(table.find, ("Year", "Period")) and _days(table).nunique() == 1:
            # Part of one day does not show how many periods a day has.
            times = _days(table) + (table.numbers([table.column("Period")])[0] - 1) * step
            check_consecutive(table, times)
        else:
            return self.clock.steps(table)
        with located(table.file_name):
            return table, Timeline(times.as_unit("s"), times[-1] + step)


def _days(table: Table) -> pd.DatetimeIndex:
    return calendar_days(table, [table.column(name) for name in ("Year", "Month", "Day")])


def _day_ahead_step(source: Source) -> pd.Timedelta | None:
    """The day-ahead `Period_Resolution` in the folder's simulation_objects.csv, if it has one."""
    path = source.folder / "simulation_objects.csv"
    table = read_table(path, ("Simulation_Parameters",)) if path.exists() else None
    if table is None or (column := table.find("DAY_AHEAD")) is None:
        return None
    rows = [row for row in range(len(table)) if fold(table.text(row, 0)) == fold("Period_Resolution")]
    return _seconds(table.text(rows[0], column), table.place(rows[0])) if rows else None


def _seconds(text: str, place: str) -> pd.Timedelta:
    with suppress(ValueError, OverflowError):
        step = pd.Timedelta(text if text.startswith("P") else f"{float(text)}s")
        if 1 <= step.total_seconds() <= 86_400:
            return step
    raise InputError(f"{place}: the resolution {text[:40]!r} must be a number of seconds, up to a day")


def _pointer_files(folder: Path) -> list[Path]:
    """The folder's files of pointers, the plainly named first. The first with day-ahead series is used."""
    suffixes = (*TABLE_SUFFIXES, ".json")
    files = [path for path in folder.glob(f"{_STEM}*") if path.suffix.lower() in suffixes]
    return sorted(files, key=lambda path: (path.stem, suffixes.index(path.suffix.lower())))


def _real_time_twin(pointers: Path) -> list[Path]:
    """The file beside it that has `rt` in its name in place of `da`, if there is one."""
    twin = pointers.with_name(re.sub(r"_da(?=[_.])", "_rt", pointers.name))
    return [twin] if twin.is_file() else []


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
