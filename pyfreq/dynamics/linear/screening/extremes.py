"""The extremes of many disturbances of one island in the linear model.

The loss of one unit is solved as an update of the island's modes. Any other disturbance gets the
eigendecomposition of the model that it leaves.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import Disturbance, Extremes, Floors, OperatingPoint
from pyfreq.dynamics.fleet import labels
from pyfreq.dynamics.linear.nodal.assembly import Assembler, Assembly
from pyfreq.dynamics.linear.nodal.curves import Curves
from pyfreq.dynamics.linear.nodal.modes import Modes
from pyfreq.dynamics.linear.nodal.peaks import Peaks, highest, steepest
from pyfreq.dynamics.linear.nodal.response import average_weights
from pyfreq.dynamics.linear.screening.island import IslandTrips

_LEAST_RISE_HZ = 1e-3  # Every trace starts at 0, so proving a rise of exactly 0 would be slow.


def response_after(
    assembler: Assembler, island: int, point: OperatingPoint, disturbances: Sequence[Disturbance]
) -> tuple[Assembly, Curves] | None:
    """The model that disturbances with the same lost units leave, and their drops; None on collapse."""
    online = point.online.copy()
    online[list(disturbances[0].units)] = 0
    after = assembler.assemble(online, island, load_mw=point.load_mw)
    if after is None or not (modes := Modes.of(after)).stable:
        return None
    deficits_mw = _deficits_mw(assembler, disturbances)[:, after.buses]
    return after, Curves.join([modes.drop_hz(shares) for shares in deficits_mw @ after.divider])


def _deficits_mw(assembler: Assembler, disturbances: Sequence[Disturbance]) -> Floats:
    deficits_mw = np.zeros((len(disturbances), len(assembler.system.buses)))
    for row, disturbance in zip(deficits_mw, disturbances):
        row[list(disturbance.deficit_mw)] = list(disturbance.deficit_mw.values())
    return deficits_mw


@dataclass(frozen=True, eq=False)
class _Event:
    """One curve, and the disturbances whose response is a positive multiple of it, at most 1.

    Attributes:
        inertia: Of each of the model's rotors after the event.
    """

    found: list[Extremes]
    scales: list[float]
    inertia: Floats
    settled_drop_hz: float


class LinearSearch:
    """Finds extremes in one island. The arguments are those of `Simulator.extremes`."""

    def __init__(
        self,
        assembler: Assembler,
        island: int,
        window_s: float,
        floors: Floors,
        worst: int | None,
        by_bus: bool,
    ) -> None:
        self._assembler, self._island, self._window_s = assembler, island, window_s
        self._buses = assembler.island(island)[0]
        self._floors = np.array([floors.drop_hz, max(floors.rise_hz, _LEAST_RISE_HZ), floors.rocof_hz_s])
        self._worst = worst
        self._leaders = np.zeros((3, worst or 0))
        self._deepest_hz: Floats | None = np.zeros(len(self._buses)) if by_bus else None

    def record(
        self, point: OperatingPoint, disturbances: Sequence[Disturbance], found: Sequence[Extremes]
    ) -> None:
        """Adds the island's extremes to `found`, which has one item for each disturbance."""
        assembler, unit_bus = self._assembler, self._assembler.system.unit_bus
        trips, others = [], defaultdict(list)
        for position, disturbance in enumerate(disturbances):
            if disturbance.is_trip(unit_bus, point.online):
                trips.append(position)
            else:
                others[frozenset(disturbance.units)].append(position)
        if trips:
            self._record_trips(point, [disturbances[at] for at in trips], [found[at] for at in trips])
        for positions in others.values():
            alike = [disturbances[at] for at in positions]
            if (response := response_after(assembler, self._island, point, alike)) is None:
                for at in positions:
                    found[at].note_collapse(self._buses)
                continue
            after, drops = response
            response_mw_hz = after.damping_mw_hz.sum() + after.lagged_mw_hz.sum()
            settled_hz = _settled_hz(
                _deficits_mw(assembler, alike)[:, self._buses].sum(axis=1), response_mw_hz
            )
            events = [
                _Event([found[at]], [1], after.inertia_mw_s_hz, hz) for at, hz in zip(positions, settled_hz)
            ]
            self._search(after, drops, events, worst=None)

    def _record_trips(
        self, point: OperatingPoint, disturbances: Sequence[Disturbance], found: Sequence[Extremes]
    ) -> None:
        devices = self._assembler.devices
        trips = IslandTrips(self._assembler, point.online, self._island, point.load_mw)
        units = np.array([disturbance.units[0] for disturbance in disturbances])
        lost_mw = np.array(
            [sum(disturbance.deficit_mw.values()) for disturbance in disturbances], dtype=float
        )
        # Of trips that are alike but for their size, only the largest is solved.
        label, members = labels(trips.alike(units), np.sign(lost_mw)), defaultdict(list)
        for position in np.argsort(-np.abs(lost_mw), kind="stable"):
            members[label[position]].append(position)
        solved = np.array([alike[0] for alike in members.values()])
        before = trips.before
        settled_hz: Floats = np.zeros(len(units))
        if before is not None:
            own_mw_hz = (point.online * (devices.damping_mw_hz + devices.gain_mw_hz))[units]
            settled_hz = _settled_hz(
                lost_mw, before.damping_mw_hz.sum() + before.lagged_mw_hz.sum() - own_mw_hz
            )
        for extremes, drop_hz in zip(found, settled_hz):
            extremes.settled_drop_hz[self._buses] = drop_hz
        waiting = solved[trips.likely_worst_first(units[solved], lost_mw[solved])]
        final_hz, reach_hz = trips.linear_bounds_hz(units)
        size_mw = np.maximum(np.abs(lost_mw), 1e-300)[:, None]
        final_hz, reach_hz = final_hz[:, None] * lost_mw[:, None], reach_hz * size_mw
        bounds = np.array([reach_hz + final_hz, reach_hz - final_hz, 2 * reach_hz / self._window_s])
        while len(waiting):
            floors = self._floors if self._worst is None else np.maximum(self._floors, self._leaders[:, 0])
            cleared = (bounds[:, waiting].max(axis=2) < floors[:, None]).all(axis=0)
            if self._deepest_hz is not None:
                cleared &= (bounds[0, waiting] < self._deepest_hz).all(axis=1)
            for at in (at for position in waiting[cleared] for at in members[label[position]]):
                found[at].exact &= bool((bounds[:, at].max(axis=1) < self._floors).all())
            batch, waiting = np.split(waiting[~cleared], [trips.batch_size])
            collapses = np.ones(len(batch), dtype=bool)
            for done, drops in trips.drops_hz(units[batch]):
                assert before is not None
                collapses[done], events = False, []
                drops.amplitudes[:] *= lost_mw[batch[done], None, None]
                drops.level[:] *= lost_mw[batch[done], None]
                for position in batch[done]:
                    alike = members[label[position]]
                    scales = (lost_mw[alike] / (lost_mw[position] or 1)).tolist()
                    inertia = self._inertia_without(before, units[position])
                    events.append(_Event([found[at] for at in alike], scales, inertia, settled_hz[position]))
                self._search(before, drops, events, self._worst)
            for at in (at for position in batch[collapses] for at in members[label[position]]):
                found[at].note_collapse(self._buses)

    def _inertia_without(self, before: Assembly, unit: int) -> Floats:
        spinning = (before.rotor_of_unit >= 0) & (np.arange(len(before.online)) != unit)
        inertia = (before.online * self._assembler.devices.inertia_mw_s_hz)[spinning]
        return np.bincount(before.rotor_of_unit[spinning], inertia, before.rotors) * 1.0

    def _search(self, model: Assembly, drops: Curves, events: list[_Event], worst: int | None) -> None:
        """Records the extremes of a batch of curves."""
        values = np.zeros((3, len(events)))
        signals, times_s = np.zeros(values.shape, np.intp), np.zeros(values.shape)

        def search(figure: int, chosen: Ints, floor: float, most: int | None) -> None:
            if len(chosen) and np.isfinite(floor):
                some = drops if len(chosen) == len(events) else drops.events(chosen)
                peaks = self._peaks(model, some, figure, floor, most)
                values[figure, chosen] = np.where(peaks.event >= 0, peaks.value, 0)
                signals[figure, chosen], times_s[figure, chosen] = peaks.signal, peaks.time_s

        everyone = np.arange(len(events))
        for figure, floor in enumerate(self._floors):
            search(figure, everyone, floor if worst is None else max(floor, self._leaders[figure, 0]), worst)
        exact = np.full(len(events), worst is None)
        if worst is not None:
            self._leaders = np.sort(np.hstack([self._leaders, values]), axis=1)[:, -worst:]
            exact[:] = ((values > 0) & (values >= self._leaders[:, :1])).any(axis=0)
            for figure, floor in enumerate(self._floors):
                search(figure, np.flatnonzero(exact & (values[figure] == 0)), floor, None)

        averages_hz = self._averages_hz(model, drops, events, np.flatnonzero(exact & (values[0] > 0)))
        buses = model.buses[model.watched][signals]
        for at, event in enumerate(events):
            for extremes, scale in zip(event.found, event.scales):
                drop_hz, rise_hz, rocof_hz_s = scale * values[:, at]
                coi_hz, mean_hz = scale * averages_hz[at]
                extremes.note_drops(buses[:1, at], np.array([drop_hz]), coi_hz, mean_hz, times_s[0, at])
                extremes.rise_hz[buses[1, at]], extremes.rocof_hz_s[buses[2, at]] = rise_hz, rocof_hz_s
                extremes.settled_drop_hz[self._buses] = scale * event.settled_drop_hz if scale else 0
                extremes.exact &= bool(exact[at])
        if self._deepest_hz is not None:
            peaks = highest(drops, np.arange(len(model.buses)), mix=model.divider, floor=self._deepest_hz)
            self._deepest_hz = peaks.value
            for at in np.unique(peaks.event[peaks.event >= 0]):
                # A bus that only follows a rotor ties with it, and must not be named in its place.
                rows, drop_hz = peaks.event == at, events[at].found[0].drop_hz
                ceiling_hz = np.nextafter(values[0, at], 0) if values[0, at] else np.inf
                own_hz = np.minimum(peaks.value[rows], ceiling_hz)
                drop_hz[model.buses[rows]] = np.maximum(drop_hz[model.buses[rows]], own_hz)

    def _peaks(self, model: Assembly, drops: Curves, figure: int, floor: float, most: int | None) -> Peaks:
        """Each curve's largest drop (figure 0), rise (1) or RoCoF (2) over the watched buses."""
        each, mix = np.arange(len(drops.poles))[:, None], model.divider[model.watched]
        floors = np.full(len(each), floor)
        if figure == 2:
            return steepest(drops, each, self._window_s, mix=mix, floor=floors, most=most)[0]
        return highest(drops, each, mix=-mix if figure else mix, floor=floors, most=most)

    @staticmethod
    def _averages_hz(model: Assembly, drops: Curves, events: list[_Event], chosen: Ints) -> Floats:
        """The deepest drop of each chosen event's centre of inertia and plain mean."""
        averages_hz = np.zeros((len(events), 2))
        if len(chosen):
            parts = [
                drops.events(chosen[[k]]).mixed(average_weights(model, events[at].inertia))
                for k, at in enumerate(chosen)
            ]
            groups = np.arange(2 * len(chosen)).reshape(-1, 2)
            averages_hz[chosen] = highest(Curves.join(parts), groups).value.clip(0).reshape(-1, 2)
        return averages_hz


def _settled_hz(deficit_mw: Floats, response_mw_hz: Floats | float) -> Floats:
    """The final drop; infinite, with its sign, where nothing damps or governs."""
    runaway_hz = np.where(np.abs(deficit_mw) > 1e-9, np.copysign(np.inf, deficit_mw), 0)
    return np.where(response_mw_hz > 1e-9, deficit_mw / np.maximum(response_mw_hz, 1e-9), runaway_hz)
