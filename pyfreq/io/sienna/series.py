"""The values of a system's time series, on one timeline."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import gcd
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.sienna.catalog import HOUR_MS, Entry, entries_in_database, entries_in_json
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.extension import exact_series_name
from pyfreq.io.sienna.node import Node
from pyfreq.io.tabular.text_files import located
from pyfreq.system.system import SIZE_LIMITS, check_size
from pyfreq.system.timeline import LONGEST_STEP_MINUTES, SHORTEST_STEP_MINUTES, Timeline, steps_text

UNDATED_HOUR = datetime(2020, 1, 1)
GETTERS = {"max_active_power": "get_max_active_power", "requirement": "get_requirement"}
_READABLE_TYPES = ("SingleTimeSeries", "DeterministicSingleTimeSeries", "Deterministic")
_MOST_VALUES = SIZE_LIMITS["steps"] * 600
_MILLISECOND = timedelta(milliseconds=1)
_MINUTE_MS = 60_000


@dataclass(frozen=True, eq=False)
class _Steps:
    start: datetime
    step_ms: int
    values: Floats

    def offset_ms(self, time: datetime) -> int:
        return (time - self.start) // _MILLISECOND

    def left_ms(self, start: datetime) -> int:
        return len(self.values) * self.step_ms - self.offset_ms(start)

    def means(self, start: datetime, step_ms: int, count: int) -> Floats:
        offset_ms = self.offset_ms(start)
        grain_ms = gcd(self.step_ms, step_ms, offset_ms)
        if count * step_ms // grain_ms > _MOST_VALUES:
            raise InputError(f"a series from {self.start} does not line up with the steps from {start}")
        instants_ms = np.arange(offset_ms, offset_ms + count * step_ms, grain_ms)
        values = self.values[instants_ms // self.step_ms]
        return values if grain_ms == step_ms else values.reshape(count, -1).mean(axis=1)


class Series:
    """The wanted series of each owner, over the steps that all of them cover."""

    def __init__(self, document: Document, path: Path | None, wanted: Mapping[Node, Iterable[str]]) -> None:
        self._findings, self._simulated = document.findings, document.simulated
        self._real_time, self._has_shorter = document.real_time, False
        self._steps: dict[tuple[Node, str], _Steps] = {}
        if path is not None:
            listed = entries_in_json([*document.components, *document.masked])
            with located(f"time series file {path}"), _opened(path) as file:
                if "time_series_metadata" in file:
                    listed = entries_in_database(file["time_series_metadata"][()].tobytes())
                if file.get("time_series") and document.owner_uuids().isdisjoint(
                    e.owner_uuid for e in listed
                ):
                    raise InputError(
                        "none of its series has an owner here; does it belong to another system?"
                    )
                self._load(file, listed, document, wanted)
        if self._real_time and not self._has_shorter:
            raise InputError(
                "no series has a second, shorter resolution that could be what really happened. Give the "
                "real-time system with --actual."
            )
        self.timeline = self._common_steps()
        self.times = self.timeline.starts

    def __bool__(self) -> bool:
        return bool(self._steps)

    def values(self, owner: Node, name: str, scale: float = 1.0) -> Floats | None:
        """The stored values times `scale`, or None if the owner has no such series."""
        steps = self._steps.get((owner, name))
        if steps is None:
            return None
        return steps.means(self._start, self._step_ms, len(self.times)) * scale

    def exact_mw(self, owner: Node, profile: str) -> Floats | None:
        """A profile that `write_sienna` kept in MW."""
        return self.values(owner, exact_series_name(profile))

    def _load(
        self, file: Any, listed: list[Entry], document: Document, wanted: Mapping[Node, Iterable[str]]
    ) -> None:
        by_owner: dict[str, dict[str, list[Entry]]] = defaultdict(lambda: defaultdict(list))
        for entry in listed:
            by_owner[entry.owner_uuid][entry.name].append(entry)
        arrays: dict[str, Floats] = {}
        for owner in document.components:
            for name, entries in sorted(by_owner[owner.uuid].items()):
                if name not in wanted.get(owner, ()):
                    self._findings.ignore(owner, f"series {name!r}")
                    continue
                with located(f"series {name!r} of {owner.owner}"):
                    entry = self._choose(owner, entries)
                    if entry.uuid not in arrays:
                        arrays[entry.uuid] = _array(file, entry.uuid)
                    self._steps[owner, name] = self._join(owner, entry, arrays[entry.uuid])

    def _choose(self, owner: Node, entries: list[Entry]) -> Entry:
        readable = [entry for entry in entries if entry.type in _READABLE_TYPES]
        if not readable:
            raise InputError(f"it is of type {entries[0].type}; only single and deterministic ones are read")
        chosen = min(readable, key=self._rank)
        if self._real_time:
            forecast, chosen = chosen, min(readable, key=lambda one: (one.step_ms or np.inf, self._rank(one)))
            self._has_shorter |= chosen is not forecast
        for entry in entries:
            if entry.uuid != chosen.uuid:
                what = f"a further {entry.type} named {entry.name!r} {entry.features}"
                self._findings.ignore(owner, what.rstrip())
        if chosen.multiplier != GETTERS.get(chosen.name, chosen.multiplier):
            self._findings.note(
                f"Series {chosen.name!r} has {chosen.multiplier or 'no multiplier'} in place of "
                f"{GETTERS[chosen.name]}, but is scaled by the latter, as PowerSimulations.jl does",
                owner,
            )
        return chosen

    def _rank(self, entry: Entry) -> tuple[Any, ...]:
        """A single, hourly series comes first; for a simulation, a forecast at its step does."""
        kind, step_ms = _READABLE_TYPES.index(entry.type), entry.step_ms or 0
        if self._simulated is None:
            return kind, step_ms != HOUR_MS, -step_ms, entry.features, entry.uuid
        return step_ms != self._simulated.step_minutes * _MINUTE_MS, -kind, entry.features, entry.uuid

    def _join(self, owner: Node, entry: Entry, values: Floats) -> _Steps:
        if entry.step_ms is None or entry.step_ms <= 0:
            raise InputError("its resolution must be a fixed time above 0, such as an hour")
        if values.ndim != (2 if entry.type == "Deterministic" else 1) or not values.size:
            raise InputError(f"its values have shape {values.shape}: it must hold one number for each step")
        if values.ndim == 2:
            kept, uneven = divmod(entry.interval_ms or 0, entry.step_ms)
            if len(values) > 1:
                if uneven or not 0 < kept <= values.shape[1]:
                    raise InputError("its forecast windows leave gaps, or do not start on its steps")
                self._findings.note("Forecast windows are joined, each used until the next starts", owner)
            values = np.concatenate([values[:-1, :kept].ravel(), values[-1]])
        return _Steps(entry.start, entry.step_ms, values)

    def _common_steps(self) -> Timeline:
        """The longest steps within which no series changes, if they are of a length that can be scheduled."""
        self._start, self._step_ms, count = UNDATED_HOUR, HOUR_MS, 1
        if every := self._steps.values():
            self._start = max(steps.start for steps in every)
            self._step_ms = gcd(*(gcd(steps.step_ms, steps.offset_ms(self._start)) for steps in every))
            if self._step_ms > LONGEST_STEP_MINUTES * _MINUTE_MS:
                self._step_ms = gcd(self._step_ms, LONGEST_STEP_MINUTES * _MINUTE_MS)
            if self._step_ms < SHORTEST_STEP_MINUTES * _MINUTE_MS or self._step_ms % 1000:
                self._step_ms = SHORTEST_STEP_MINUTES * _MINUTE_MS
                self._start += (UNDATED_HOUR - self._start) % (self._step_ms * _MILLISECOND)
            (owner, name), shortest = min(self._steps.items(), key=lambda item: item[1].left_ms(self._start))
            count = shortest.left_ms(self._start) // self._step_ms
            if count < 1:
                raise InputError(
                    f"the series share no whole step: {name!r} of {owner.owner} "
                    f"does not cover the step from {self._start}"
                )
            check_size("steps", count)
        common = steps_text(self._step_ms / HOUR_MS)
        for (owner, _), steps in self._steps.items():
            if steps.step_ms != self._step_ms:
                how = "averaged to" if steps.step_ms < self._step_ms else "held over"
                self._findings.note(
                    f"Series in {steps_text(steps.step_ms / HOUR_MS)} are {how} {common}", owner
                )
            if len(steps.values) * steps.step_ms > count * self._step_ms:
                self._findings.note(
                    f"Series are cut to the {count} {common} from {self._start} that all of them cover", owner
                )
        edges = pd.date_range(self._start, periods=count + 1, freq=self._step_ms * _MILLISECOND, unit="s")
        return Timeline(edges[:-1], edges[-1])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        # No lock: the file may be in a read-only folder, or open in Julia.
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"it is cut short, damaged or not an HDF5 file of series ({error})") from None


def _array(file: Any, uuid: str) -> Floats:
    dataset = file.get(f"time_series/{uuid}/data")
    if dataset is None:
        raise InputError(f"its values ({uuid}) are not in the file; does it belong to another system?")
    if dataset.size > _MOST_VALUES:
        raise InputError(f"it has {dataset.size:,} values; the limit is {_MOST_VALUES:,}")
    try:
        return np.asarray(dataset[()], dtype=float)
    except OSError:
        if dataset.compression != "unknown":
            raise
        raise InputError(
            "it is compressed with a filter that h5py lacks, such as Blosc. "
            "Save the system with DEFLATE or no compression, or set HDF5_PLUGIN_PATH"
        ) from None
