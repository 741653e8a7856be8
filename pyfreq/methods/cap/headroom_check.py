"""Scheduling with headroom: the test of each candidate by simulation."""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.window import Window
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.methods.cap.cuts import cap_cuts
from pyfreq.methods.cap.headroom import Headroom
from pyfreq.methods.cap.headroom_planes import Planes
from pyfreq.security import LargestSecureLoss, Violation
from pyfreq.security.contingencies import tested_trips
from pyfreq.security.cuts import Cut, Incumbent, Term
from pyfreq.security.headroom import HourTrips, usable_headroom_mw

# A trip's drop is at most about its saturating drop at the centre plus its linear drop at the bus.
_WORTH_SIMULATING = 0.5
_CUT_DEEPER = 0.01


class SaturationChecker:
    """Simulates one window's candidates, to catch what the planes cannot see: swings within an island."""

    def __init__(self, headroom: Headroom, window: Window, safe: LargestSecureLoss) -> None:
        self._headroom, self._window, self._safe = headroom, window, safe
        self._system, self._assembler = window.system, Assembler(window.system)
        self._can_trip = window.system.unit_flags("can_trip")
        self._passed: set[tuple[int, bytes]] = set()

    def __call__(self, incumbent: Incumbent) -> list[Cut]:
        system, hours, window_s = self._system, incumbent.hours, self._headroom.limits.rocof_window_s
        on, power_mw = incumbent.on, incumbent.power_mw
        headroom_mw = usable_headroom_mw(system, hours, on, power_mw, self._energy_mwh(incumbent))
        cuts: list[Cut] = []
        for column, hour in enumerate(hours):
            state = np.array([on[:, column], power_mw[:, column], headroom_mw[:, column]])
            if (key := (hour, (state.round(6) + 0.0).tobytes())) not in self._passed:
                load_mw = system.load_mw[:, hour]
                trips = HourTrips(self._assembler, state[0], load_mw, state[1], state[2], window_s)
                if found := list(self._cuts(column, hour, trips)):
                    cuts += found
                else:
                    self._passed.add(key)
        return cuts

    def _cuts(self, column: int, hour: int, trips: HourTrips) -> Iterator[Cut]:
        headroom, power_mw = self._headroom, trips.power_mw
        units = tested_trips(self._can_trip, power_mw, headroom.limits.trips)
        by_plane_mw = {
            name: self._by_plane_mw(planes, hour, trips) for name, planes in headroom.planes.items()
        }
        covered_mw = np.vstack(list(by_plane_mw.values())).min(axis=0)
        near = self._safe.broken(hour, trips.on, power_mw, within=1 - _WORTH_SIMULATING)
        linear_mw = {breach.unit: breach.cap_mw for breach in near}
        units = units[(power_mw > _WORTH_SIMULATING * covered_mw)[units] | np.isin(units, list(linear_mw))]
        floors = {"floor_hz": headroom.drop_hz, "floor_hz_s": headroom.rocof_hz_s}
        for unit, found in zip(units.tolist(), trips.simulate(units, **floors)):
            if np.isinf(found.drop_hz.max()):
                continue  # The linear model has already cut off a collapse.
            used = np.array([found.drop_hz / headroom.drop_hz, found.rocof_hz_s / headroom.rocof_hz_s])
            if used.max() <= 1:
                continue
            is_rocof, bus = np.unravel_index(used.argmax(), used.shape)
            cap_mw = power_mw[unit] / used.max() * (1 - _CUT_DEEPER)
            breach = Violation(unit, float(cap_mw), int(bus), "rocof" if is_rocof else "nadir")
            if linear_mw.get(unit, np.inf) < covered_mw[unit]:
                # The trouble is local, so headroom elsewhere would not help.
                yield from cap_cuts(self._safe, column, hour, trips.on, [breach])
            else:
                yield self._more_support(column, hour, trips, breach, by_plane_mw[breach.limit][:, unit])

    def _by_plane_mw(self, planes: Planes, hour: int, trips: HourTrips) -> Floats:
        """The loss of each unit that each plane allows; plane by unit."""
        support_mw, island = planes.support_mw(trips.on, trips.headroom_mw), self._headroom.island
        allowed_mw = -support_mw
        for each in np.unique(island):
            total_mw = support_mw[:, island == each].sum(axis=1)
            total_mw += planes.per_damping_hz * self._headroom.load_damping_mw_hz(each, range(hour, hour + 1))
            allowed_mw[:, island == each] += total_mw[:, None]
        return allowed_mw

    def _more_support(
        self, column: int, hour: int, trips: HourTrips, breach: Violation, allowed_mw: Floats
    ) -> Cut:
        """The tightest plane, moved to pass through the output that the simulation allows."""
        system, island, planes = self._system, self._headroom.island, self._headroom.planes[breach.limit]
        plane, most_mw = allowed_mw.argmin(), system.max_output_mw(range(hour, hour + 1))[:, 0]
        others = (island == island[breach.unit]) & (np.arange(len(island)) != breach.unit)
        # Where a unit already has all that it needs, or its store is the limit, less output adds nothing.
        ample = trips.headroom_mw >= planes.need_mw
        drained = trips.headroom_mw < trips.on * most_mw - trips.power_mw - 1e-6
        weight = planes.per_headroom[plane] * (others & ~drained)
        per_status_mw = planes.per_status_mw[plane] * others + weight * np.where(
            ample, planes.need_mw, most_mw
        )
        per_status_mw *= system.unit_flags("committed")
        per_mw, names = weight * ~ample, list(system.unit_index)
        upper = breach.cap_mw + per_mw @ trips.power_mw - per_status_mw @ trips.on
        terms = [Term("power", names[breach.unit], column)]
        terms += [Term("power", names[u], column, per_mw[u]) for u in np.flatnonzero(per_mw)]
        terms += [Term("on", names[u], column, -per_status_mw[u]) for u in np.flatnonzero(per_status_mw)]
        reason = f"headroom for bus {system.buses[breach.bus].name}"
        return Cut(terms, float(upper), reason, names[breach.unit])

    def _energy_mwh(self, incumbent: Incumbent) -> Floats:
        """The levels that follow from the outputs, if no inflow is spilled needlessly."""
        value, power_mw = self._system.unit_values, incumbent.power_mw
        gain_mwh = -np.where(
            power_mw > 0,
            power_mw / value("discharge_efficiency")[:, None],
            power_mw * value("charge_efficiency")[:, None],
        )
        for name, inflow_mw in self._system.inflow_mw.items():
            gain_mwh[self._system.unit_index[name]] += inflow_mw[incumbent.hours.start : incumbent.hours.stop]
        kept, full_mwh = 1 - value("self_discharge_per_h"), value("energy_mwh")
        levels_mwh = [self._window.state.energy_mwh]
        for hourly_mwh in gain_mwh.T:
            levels_mwh.append(np.minimum(levels_mwh[-1] * kept + hourly_mwh, full_mwh))
        return np.column_stack(levels_mwh[1:])
