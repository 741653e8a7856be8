"""The largest secure loss of each unit in the linear model, and how the other units' statuses change it.

A deviation is proportional to the MW lost, so a unit's *cap* is the limit divided by its deviation per MW.
"""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.linear.nodal.modes import blas
from pyfreq.dynamics.linear.nodal.peaks import Peaks, highest, steepest
from pyfreq.dynamics.linear.screening.island import IslandTrips
from pyfreq.security.contingencies import allowed, tested_trips
from pyfreq.settings import Limits
from pyfreq.system import System

_CACHED_SETS = 1024
_CACHED_MODELS = 2


@dataclass(frozen=True)
class ExceededCap:
    """A unit, by position, whose loss violates `limit` at `bus` unless its output falls to `cap_mw`."""

    unit: int
    cap_mw: float
    bus: int
    limit: Literal["nadir", "rocof"]


class _Known:
    """What has been worked out about the loss of each unit, for one online set.

    Attributes:
        cap_mw: The cap where `exact`, and otherwise an output that is proven secure.
        bus: Where the limit binds.
        time_s: When it binds.
        slope_sign: 0 where the nadir binds; where RoCoF does, 1 for a fall of frequency and -1 for a rise.
    """

    def __init__(self, unit_bus: Ints) -> None:
        self.cap_mw, self.time_s, self.slope_sign = np.zeros((3, len(unit_bus)))
        self.exact = np.zeros(len(unit_bus), dtype=bool)
        self.bus = unit_bus.copy()


class LargestSecureLoss:
    """Caps on each unit's output under the nadir and RoCoF limits, with no saturation.

    In every method, `online` and `power_mw` have a value for each unit of the system, `online` may be
    fractional, and `hour` is an index into the system's times. Results are cached by online set.
    """

    def __init__(self, system: System, limits: Limits) -> None:
        system = system.under(limits.physics)
        self.system, self.limits = system, limits
        self._drop_hz, self._rocof_hz_s = allowed(system, limits)
        self._unlimited = limits.nadir_hz is None and limits.rocof_hz_s is None
        self._can_trip = system.unit_flags("can_trip")
        self._assembler = None if self._unlimited else Assembler(system)
        self._known: OrderedDict[bytes, _Known] = OrderedDict()
        self._models: OrderedDict[tuple[bytes, int], IslandTrips] = OrderedDict()

    def caps_mw(self, step: int, online: Floats, units: Sequence[int] | Ints) -> Floats:
        """The largest secure loss of each listed unit, whatever its own entry in `online`."""
        units = np.asarray(units, dtype=np.intp)
        if self._unlimited:
            return np.full(len(units), np.inf)
        return self._learn(step, online, units, np.full(len(units), np.inf)).cap_mw[units]

    def broken(
        self, step: int, online: Floats, power_mw: Floats, *, within: float = 0.0
    ) -> list[ExceededCap]:
        """The tested units whose output exceeds `cap * (1 - within)`, the furthest over its cap first."""
        power_mw = np.asarray(power_mw, dtype=float)
        units = tested_trips(self._can_trip, power_mw, self.limits.trips)
        over = self.exceeded(step, online, units, power_mw[units], within=within).values()
        return sorted(over, key=lambda one: one.cap_mw / power_mw[one.unit])

    def exceeded(
        self, step: int, online: Floats, units: Ints, lost_mw: Floats, *, within: float = 0.0
    ) -> dict[int, ExceededCap]:
        """By position in `units`, each listed loss that exceeds `cap * (1 - within)`."""
        if self._unlimited:
            return {}
        needed_mw = lost_mw / (1 - within) if within < 1 else np.full(len(units), np.inf)
        known = self._learn(step, online, units, needed_mw)
        return {
            index: ExceededCap(
                u, float(known.cap_mw[u]), int(known.bus[u]), "rocof" if known.slope_sign[u] else "nadir"
            )
            for index, u in enumerate(units.tolist())
            if known.cap_mw[u] < needed_mw[index]
        }

    def sensitivities(self, step: int, online: Floats, units: Sequence[int] | Ints) -> Floats:
        """The derivative of each listed unit's cap by every unit's `online`, in MW, for the binding limit.

        With cap = limit / deviation, it is -cap^2 / limit times the derivative of the deviation per MW.
        A cap of 0, where the island collapses, has no derivative: its row is 0.
        """
        units = np.asarray(units, dtype=np.intp)
        rows = np.zeros((len(units), len(self.system.units)))
        if self._assembler is None:
            return rows
        known = self._learn(step, online, units, np.full(len(units), np.inf))
        window_s = self.limits.rocof_window_s
        with blas().limit(limits=1):
            for row, unit in zip(rows, units):
                cap_mw, time_s, sign = known.cap_mw[unit], known.time_s[unit], known.slope_sign[unit]
                if not 0 < cap_mw < np.inf:
                    continue
                trips = self._trips(self._assembler, step, online, self._assembler.island_of_unit[unit])
                times_s = [time_s, time_s + window_s] if sign else [time_s]
                change = trips.drop_per_online(unit, known.bus[unit], times_s)
                if sign:
                    row[:] = -(cap_mw**2) * sign * (change[1] - change[0]) / (window_s * self._rocof_hz_s)
                else:
                    row[:] = -(cap_mw**2) * change[0] / self._drop_hz
        return rows

    def _key(self, step: int, online: Floats) -> bytes:
        key = (np.asarray(online, dtype=float) + 0.0).tobytes()
        return key + str(step).encode() if self.system.load_damping_pu else key

    def _trips(self, assembler: Assembler, step: int, online: Floats, island: int) -> IslandTrips:
        key = self._key(step, online), island
        if key not in self._models:
            online = np.asarray(online, dtype=float)
            self._models[key] = IslandTrips(assembler, online, island, self.system.load_mw[:, step])
            if len(self._models) > _CACHED_MODELS:
                self._models.popitem(last=False)
        return self._models[key]

    def _learn(self, step: int, online: Floats, units: Ints, needed_mw: Floats) -> _Known:
        """Finds each unit's cap, or proves that it is at least `needed_mw`."""
        key = self._key(step, online)
        known = self._known[key] = self._known.get(key) or _Known(self.system.unit_bus)
        self._known.move_to_end(key)
        if len(self._known) > _CACHED_SETS:
            self._known.popitem(last=False)
        unsure = ~known.exact[units] & (known.cap_mw[units] < needed_mw)
        if self._assembler is not None and unsure.any():
            islands = self._assembler.island_of_unit[units]
            with blas().limit(limits=1):
                for island in np.unique(islands[unsure]):
                    chosen = unsure & (islands == island)
                    trips = self._trips(self._assembler, step, online, island)
                    self._search(trips, units[chosen], needed_mw[chosen], known)
        return known

    def _search(self, trips: IslandTrips, units: Ints, needed_mw: Floats, known: _Known) -> None:
        """Clears what the energy bound can, and finds the peaks of the rest, once for identical units."""
        if np.isfinite(needed_mw).any():
            drop_hz, rocof_hz_s = trips.bounds(units, self.limits.rocof_window_s)
            bounded = np.isfinite(drop_hz)
            known.cap_mw[units[bounded]] = np.minimum(
                self._drop_hz / drop_hz[bounded], self._rocof_hz_s / rocof_hz_s[bounded]
            )
            unsure = known.cap_mw[units] < needed_mw
            units, needed_mw = units[unsure], needed_mw[unsure]
        _, first, label = np.unique(trips.alike(units), return_index=True, return_inverse=True)
        most_mw = np.zeros(len(first))
        np.maximum.at(most_mw, label, needed_mw)
        # Looking a little further lets the cache answer when the next dispatch is only slightly higher.
        most_mw *= 1.15
        found = _Known(self.system.unit_bus[units[first]])
        found.exact[:] = True
        for done, drops in trips.drops_hz(units[first]):
            assert trips.before is not None
            watched, each = trips.before.watched, np.arange(len(done))[:, None]
            mix, buses = trips.before.divider[watched], trips.before.buses[watched]
            found.cap_mw[done], found.exact[done] = most_mw[done], False
            if self.limits.nadir_hz is not None:
                peaks = highest(drops, each, mix=mix, floor=self._drop_hz / found.cap_mw[done])
                _tighten(found, done, peaks, buses, self._drop_hz, np.zeros(len(done)))
            if self.limits.rocof_hz_s is not None:
                floor = self._rocof_hz_s / found.cap_mw[done]
                peaks, signs = steepest(drops, each, self.limits.rocof_window_s, mix=mix, floor=floor)
                _tighten(found, done, peaks, buses, self._rocof_hz_s, signs)
        for name, values in vars(found).items():
            getattr(known, name)[units] = values[label]


def _tighten(known: _Known, units: Ints, peaks: Peaks, buses: Ints, limit: float, signs: Floats) -> None:
    """Lowers the cap of each unit whose peak per MW shows that this limit binds first."""
    binds = peaks.event >= 0
    units = units[binds]
    known.cap_mw[units], known.exact[units] = limit / peaks.value[binds], True
    known.bus[units], known.time_s[units] = buses[peaks.signal[binds]], peaks.time_s[binds]
    known.slope_sign[units] = signs[binds]
