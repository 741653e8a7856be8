"""The worst that a set of trips does: to any bus, to each bus, and to the units that respond."""

from dataclasses import dataclass, replace

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.nodal.assembly import Assembler, Assembly
from pyfreq.dynamics.nodal.curves import Curves
from pyfreq.dynamics.nodal.peaks import TOLERANCE, highest, steepest
from pyfreq.dynamics.nodal.response import average_weights
from pyfreq.dynamics.saturating.equations import demand_weights
from pyfreq.dynamics.screening.island import IslandTrips


@dataclass
class Worst:
    """The deepest drop and the highest RoCoF, infinite on collapse, with trips and buses; -1 if none."""

    drop_hz: float = 0.0
    unit: int = -1
    bus: int = -1
    rocof_hz_s: float = 0.0
    rocof_unit: int = -1
    rocof_bus: int = -1

    def note_drop(self, drop_hz: float, unit: int, bus: int) -> bool:
        """Keeps the drop if it is the deepest yet, and says whether it is."""
        if drop_hz <= self.drop_hz:
            return False
        self.drop_hz, self.unit, self.bus = float(drop_hz), int(unit), int(bus)
        return True

    def note_rocof(self, rocof_hz_s: float, unit: int, bus: int) -> None:
        """Keeps the RoCoF if it is the highest yet."""
        if rocof_hz_s > self.rocof_hz_s:
            self.rocof_hz_s, self.rocof_unit, self.rocof_bus = float(rocof_hz_s), int(unit), int(bus)


@dataclass
class Detail:
    """Each bus's deepest drop over all the trips; the rest is for the trip with the deepest of all.

    Attributes:
        short_mw: By unit, how far the most that its droop demands exceeds its headroom.
    """

    bus_drop_hz: Floats
    short_mw: Floats
    coi_drop_hz: float = 0.0
    mean_drop_hz: float = 0.0


def worst_of_trips(
    assembler: Assembler,
    online: Floats,
    load_mw: Floats,
    power_mw: Floats,
    *,
    units: Ints,
    apart: Ints,
    window_s: float,
    headroom_mw: Floats,
    shared: bool = True,
) -> tuple[Worst, Worst, Detail]:
    """The worst of the trips of `units`, the worst of those among them that are `apart`, and the detail."""
    system = assembler.system
    search = _Search(Detail(np.zeros(len(system.buses)), np.zeros(len(system.units))), window_s)
    is_apart = np.zeros(len(system.units), dtype=bool)
    is_apart[apart] = True
    units = units[np.argsort(-power_mw[units], kind="stable")]
    for island in np.unique(assembler.island_of_unit[units]):
        trips = IslandTrips(assembler, online, island, load_mw, shared=shared)
        inside = units[assembler.island_of_unit[units] == island]
        # Of units that are alike, the one that produces most is the worst.
        inside = inside[np.sort(np.unique(trips.alike(inside), return_index=True)[1])]
        inside = inside[trips.likely_worst_first(inside, power_mw[inside])]
        collapses = np.ones(len(inside), dtype=bool)
        for done, drops in trips.drops_hz(inside):
            assert trips.before is not None
            collapses[done], lost_mw = False, power_mw[inside[done], None]
            drops.amplitudes[:] *= lost_mw[:, :, None]
            drops.level[:] *= lost_mw
            search.add(trips.before, inside[done], drops, np.flatnonzero(is_apart[inside[done]]))
        for unit in inside[collapses]:
            search.detail.bus_drop_hz[system.network.island_of_bus == island] = np.inf
            for worst in (search.every, search.apart) if is_apart[unit] else (search.every,):
                worst.note_drop(np.inf, unit, system.unit_bus[unit])
                worst.note_rocof(np.inf, unit, system.unit_bus[unit])
    if np.isinf(search.every.drop_hz):
        search.detail.coi_drop_hz = search.detail.mean_drop_hz = np.inf
    elif search.deepest is not None:
        _describe(assembler, *search.deepest, search.every.unit, headroom_mw, search.detail)
    return search.every, search.apart, search.detail


class _Search:
    def __init__(self, detail: Detail, window_s: float) -> None:
        self.every, self.apart, self.detail, self._window_s = Worst(), Worst(), detail, window_s
        self.deepest: tuple[Assembly, Curves] | None = None

    def add(self, model: Assembly, units: Ints, drops: Curves, apart: Ints) -> None:
        watched = model.watched
        mix, buses = model.divider[watched], model.buses[watched]
        by_bus = self.detail.bus_drop_hz
        peaks = highest(drops, np.arange(len(model.buses)), mix=model.divider, floor=by_bus[model.buses])
        by_bus[model.buses] = peaks.value
        # A bus that only follows a rotor ties with it: name the rotor's own.
        row = int(np.argmax(peaks.value))
        ties = model.rotor_bus[peaks.value[model.rotor_bus] >= peaks.value[row] * (1 - 4 * TOLERANCE)]
        event, named = peaks.event[row], ties[0] if len(ties) else row
        if peaks.event[named] != event:
            named = row
        if event >= 0 and self.every.note_drop(peaks.value[row], units[event], model.buses[named]):
            self.deepest = model, drops.events(np.array([event]))

        is_apart = np.isin(np.arange(len(units)), apart)[:, None].astype(np.intp)
        floor = np.array([self.every.rocof_hz_s, self.apart.rocof_hz_s])
        peaks, _ = steepest(drops, is_apart, self._window_s, mix=mix, floor=floor)
        for group, worst in ((0, self.every), (1, self.every), (1, self.apart)):
            if peaks.event[group] >= 0:
                worst.note_rocof(peaks.value[group], units[peaks.event[group]], buses[peaks.signal[group]])
        if len(apart) == 1 and units[apart[0]] == self.every.unit:
            self.apart.note_drop(self.every.drop_hz, self.every.unit, self.every.bus)
        elif len(apart):
            peaks = highest(drops.events(apart), np.zeros(1, np.intp), mix=mix)
            self.apart.note_drop(peaks.value[0], units[apart[peaks.event[0]]], buses[peaks.signal[0]])


def _describe(
    assembler: Assembler, before: Assembly, drop: Curves, unit: int, headroom_mw: Floats, detail: Detail
) -> None:
    devices, online = assembler.devices, before.online.copy()
    online[unit] = 0
    spinning = before.rotor_of_unit >= 0
    left = (online * devices.inertia_mw_s_hz)[spinning]
    inertia = np.bincount(before.rotor_of_unit[spinning], left) * 1.0
    demand = demand_weights(assembler, replace(before, online=online))
    both = drop.mixed(np.vstack([average_weights(before, inertia), demand]))
    floor = np.append([0, 0], headroom_mw)
    peaks = highest(both, np.arange(len(floor)), floor=floor).value
    detail.coi_drop_hz, detail.mean_drop_hz = peaks[:2]
    detail.short_mw = peaks[2:] - headroom_mw
