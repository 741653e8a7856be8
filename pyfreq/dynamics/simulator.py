"""Frequency after any disturbance, in the saturating or the linear model."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import Disturbance, Extremes, Floors, History, OperatingPoint, RelayTrip
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S
from pyfreq.dynamics.linear.nodal.modes import blas
from pyfreq.dynamics.linear.nodal.peaks import highest
from pyfreq.dynamics.linear.screening.bounds import step_bound_hz
from pyfreq.dynamics.linear.screening.extremes import LinearSearch, response_after
from pyfreq.dynamics.linear.screening.island import IslandTrips
from pyfreq.dynamics.saturating.island import Grid, Island
from pyfreq.dynamics.saturating.simulation import Layout, Simulation
from pyfreq.dynamics.schemes import Schemes
from pyfreq.system import System
from pyfreq.system.network import Network
from pyfreq.system.swings import swings_of

REALISTIC_HORIZON_S = 60.0
"""Reheat and hydro governors can take more than the published model's 20 s to arrest a fall."""
_CACHED_NETWORKS = 256
_SCREENED_FROM = 20_000  # Trips times nodes. A smaller problem is simulated as fast as it is bounded.
_NO_FLOORS = Floors()

_AMPLE_MW = 1e9


class _Place(NamedTuple):
    """One island that some disturbances leave, and all else that they must share to be simulated together.

    Attributes:
        openings: From time 0, each time at which branches open, and all that are then open.
        island: In the network that is left in the end.
        last_second: The whole second by which every part of a timed sequence has come.
    """

    openings: tuple[tuple[float, tuple[int, ...]], ...]
    island: int
    last_second: int

    @property
    def branches(self) -> tuple[int, ...]:
        """All that open."""
        return self.openings[-1][1]


def beyond_linear(system: System) -> str:
    """What the system has that only the saturating model can simulate, in a few words; or an empty string."""
    parts = {
        "response products": system.offer_table.is_product.any(),
        "relays": system.relays,
        "load inertia": system.load_inertia_s,
        "external buses": any(bus.external for bus in system.buses),
        "contingencies with rules of their own": any(outage.has_rules for outage in system.contingencies),
        "delays, latches, curves or further limiters in its devices": system.has_dynamics
        and Devices.of(system).beyond_linear.any(),
    }
    return ", ".join(name for name, present in parts.items() if present)


class Simulator:
    """Simulates disturbances of one system, under its physics. Keep it, since it caches the networks.

    Attributes:
        saturating: Whether dead bands and the limits on power, rate and current apply. If not, the model is
            linear, with hydro turbines at full load, and lacks all that `beyond_linear` names.
        assembler: Of the intact network.
        devices: The units' dynamics.
        horizon_s: How long each disturbance is followed after its last part.
    """

    def __init__(self, system: System, *, saturating: bool = True) -> None:
        self.system, self.saturating = system, saturating
        self.assembler = Assembler(system)
        self.devices = self.assembler.devices
        self.horizon_s = REALISTIC_HORIZON_S if saturating and system.physics == "realistic" else HORIZON_S
        self.schemes = Schemes(system)
        self._assembler_without = lru_cache(_CACHED_NETWORKS)(self._open)
        self._last: tuple[Layout, Island] | None = None
        self._layouts = lru_cache(_CACHED_NETWORKS)(self._analyse)

    def __reduce__(self) -> tuple[object, ...]:
        # The caches cannot cross to another process.
        return _simulator, (self.system, self.saturating)

    def extremes(
        self,
        point: OperatingPoint,
        disturbances: Sequence[Disturbance],
        window_s: float,
        *,
        floors: Floors = _NO_FLOORS,
        worst: int | None = None,
        by_bus: bool = False,
    ) -> list[Extremes]:
        """The extremes of each disturbance. One call for many is far cheaper than one call for each.

        Args:
            point: The system before any of them.
            disturbances: Each is simulated on its own.
            window_s: The window over which RoCoF is measured.
            floors: Figures under these are of no interest.
            worst: If given, only this many of the worst by drop, by rise and by RoCoF need be exact.
            by_bus: Whether each bus's deepest drop over all the disturbances must be exact.
        """
        found = [Extremes.undisturbed(len(self.system.buses)) for _ in disturbances]
        with blas().limit(limits=1):
            for place, positions in self._places(disturbances).items():
                inside, results = [disturbances[at] for at in positions], [found[at] for at in positions]
                if self.saturating:
                    swing_hz = self._swing_bounds_hz(place, point, inside)
                    simulation = self._simulation(place, point, inside, window_s)
                    simulation.record(results, floors, worst, by_bus, swing_hz)
                else:
                    assembler = self._linear_assembler(place, inside)
                    LinearSearch(assembler, place.island, window_s, floors, worst, by_bus).record(
                        point, inside, results
                    )
        return found

    def centre_of_inertia(
        self, point: OperatingPoint, disturbances: Sequence[Disturbance], window_s: float
    ) -> list[Extremes]:
        """As `extremes`, for a saturating model with each island as one bus. It leaves out the swings."""
        found = [Extremes.undisturbed(len(self.system.buses)) for _ in disturbances]
        for place, positions in self._places(disturbances).items():
            simulation = self._simulation(place, point, [disturbances[at] for at in positions], window_s)
            simulation.record_centre([found[at] for at in positions])
        return found

    def traces(self, point: OperatingPoint, disturbance: Disturbance) -> tuple[Floats, Floats, Floats]:
        """The times and frequencies of `history`."""
        return self.history(point, disturbance, powers=False)[:3]

    def history(
        self,
        point: OperatingPoint,
        disturbance: Disturbance,
        horizon_s: float | None = None,
        *,
        powers: bool = True,
    ) -> History:
        """All that one disturbance does, until `horizon_s`; by default for as long as it is judged.

        Without `powers`, the linear model leaves every unit at its scheduled output, which is quicker.
        """
        nominal_hz, places = self.system.frequency_hz, list(self._places([disturbance]))
        end_s = self.horizon_s + _last_second(disturbance) if horizon_s is None else horizon_s
        with blas().limit(limits=1):
            islands = [self._island_history(place, point, disturbance, end_s, powers) for place in places]
        times_s = np.unique(
            np.concatenate([[0, end_s], *(own.times_s.clip(max=end_s) for _, own in islands)])
        )
        flat = np.ones(len(times_s))
        whole = History(
            times_s,
            np.outer(np.full(len(self.system.buses), nominal_hz), flat),
            nominal_hz * flat,
            np.outer(point.output_mw, flat),
            np.zeros((len(self.system.offers), len(times_s))),
            [],
        )
        # A unit that is lost in an island which is not followed still stops.
        for time_s, part in ((0.0, disturbance), *disturbance.later):
            for unit, share in {**part.unit_shares, **dict.fromkeys(part.units, 1.0)}.items():
                whole.power_mw[unit, times_s > time_s] -= share * point.output_mw[unit]
        trips: dict[int, RelayTrip] = {}
        for buses, own in islands:
            units, offers = (
                np.flatnonzero(np.isin(at, buses)) for at in (self.system.unit_bus, self.schemes.offer_bus)
            )
            whole.frequency_hz[buses] = _resampled(own.frequency_hz, own.times_s, times_s)
            whole.power_mw[units] = _resampled(own.power_mw[units], own.times_s, times_s)
            whole.delivered_mw[offers] = _resampled(own.delivered_mw[offers], own.times_s, times_s)
            centres_hz = whole.centre_hz, np.interp(times_s, own.times_s, own.centre_hz)
            whole.centre_hz[:] = max(centres_hz, key=lambda trace: np.abs(trace - nominal_hz).max())
            trips |= {trip.relay: trip for trip in own.trips if trip.time_s <= end_s}
        return whole._replace(trips=sorted(trips.values(), key=lambda trip: trip.time_s))

    def peak_demand_mw(self, point: OperatingPoint, disturbance: Disturbance) -> Floats:
        """The most that each unit's droop demands in the linear model; 0 where the island collapses."""
        demand_mw = np.zeros(len(self.system.units))
        with blas().limit(limits=1):
            for place in self._places([disturbance]):
                assembler = self._linear_assembler(place, [disturbance])
                if response := response_after(assembler, place.island, point, [disturbance]):
                    after, drops = response
                    gain_mw_hz = after.online * self.devices.gain_mw_hz
                    units = np.flatnonzero(gain_mw_hz)
                    if len(units):
                        mix = after.unit_ports(self.system.unit_bus)[units]
                        drop_hz = highest(drops, np.arange(len(units)), mix=mix).value.clip(0)
                        demand_mw[units] = gain_mw_hz[units] * drop_hz
        return demand_mw

    def network_without(self, branches: Sequence[int]) -> Network:
        """The network once these branches are open. Its own branches are the others, in order."""
        return self._assembler_without(tuple(sorted(branches))).network

    def _places(self, disturbances: Sequence[Disturbance]) -> dict[_Place, list[int]]:
        """The positions of the disturbances that touch each island, unless all its buses are external."""
        places, judged, all_judged = defaultdict(list), self.schemes.judged, self.schemes.judged.all()
        for position, disturbance in enumerate(disturbances):
            openings, buses = [(0.0, tuple(sorted(disturbance.branches)))], list(disturbance.deficit_mw)
            for time_s, part in disturbance.later:
                buses += part.deficit_mw
                if part.branches:
                    openings.append((time_s, tuple(sorted({*openings[-1][1], *part.branches}))))
            island_of_bus = self._assembler_without(openings[-1][1]).network.island_of_bus
            for island in np.flatnonzero(np.bincount(island_of_bus[buses])).tolist():
                if all_judged or judged[island_of_bus == island].any():
                    places[_Place(tuple(openings), island, _last_second(disturbance))].append(position)
        return places

    def _simulation(
        self,
        place: _Place,
        point: OperatingPoint,
        disturbances: Sequence[Disturbance],
        window_s: float,
        end_s: float | None = None,
    ) -> Simulation:
        network, one_bus = self._layouts(place)
        # A search for the largest secure loss comes back to the same point many times.
        if self._last is None or self._last[0] is not network or self._last[1].point is not point:
            devices = self.devices if self.saturating else self.devices.unlimited()
            self._last = network, Island(self.system, devices, self.schemes, network.grid.buses, point)
        island = self._last[1].after(disturbances)
        return Simulation(
            island, network, one_bus, ceil(end_s or self.horizon_s + place.last_second), window_s
        )

    def _linear_assembler(self, place: _Place, disturbances: Sequence[Disturbance]) -> Assembler:
        if any(one.later or one.unit_shares for one in disturbances):
            raise ValueError("the linear model cannot lose part of a unit, or follow a timed sequence")
        return self._assembler_without(place.branches)

    def _swing_bounds_hz(
        self, place: _Place, point: OperatingPoint, disturbances: Sequence[Disturbance]
    ) -> Floats:
        """How far each disturbance can take a bus from the centre of inertia, where a bound would pay."""
        bounds_hz, assembler = np.full(len(disturbances), np.inf), self._assembler_without(place.branches)
        trips = [at for at, one in enumerate(disturbances) if one.is_trip(self.system.unit_bus, point.online)]
        if len(trips) * self._layouts(place)[0].grid.nodes >= _SCREENED_FROM:
            units = np.array([disturbances[at].units[0] for at in trips], np.intp)
            lost_mw = np.abs([sum(disturbances[at].deficit_mw.values()) for at in trips]).clip(1e-300)
            island = IslandTrips(assembler, point.online, place.island, point.load_mw)
            bounds_hz[trips] = lost_mw * island.swing_bounds_hz(units).max(axis=1)
            spinning = point.online * self.devices.inertia_mw_s_hz > 0
            steps = {
                at: next(iter(one.deficit_mw.items()))
                for at, one in enumerate(disturbances)
                if len(one.deficit_mw) == 1
                and not (one.later or one.unit_shares or spinning[list(one.units)].any())
            }
            if steps and island.before is not None and island.before.rotors > 1:
                buses, step_mw = map(np.array, zip(*steps.values()))
                bounds_hz[list(steps)] = abs(step_mw).clip(1e-300) * step_bound_hz(island.before, buses)
        return bounds_hz * (1 + swings_of(self.system).allowance)

    def _island_history(
        self, place: _Place, point: OperatingPoint, disturbance: Disturbance, end_s: float, powers: bool
    ) -> tuple[Ints, History]:
        """One island's buses, and its history. Only the frequencies are cut down to the island."""
        nominal_hz, buses, offers = (
            self.system.frequency_hz,
            self._layouts(place)[0].buses,
            len(self.system.offers),
        )
        if self.saturating:
            return buses, self._stepped_history(place, point, disturbance, end_s)
        response = response_after(
            self._linear_assembler(place, [disturbance]), place.island, point, [disturbance]
        )
        if response is None:
            return buses, self._collapse(buses, point)
        (after, drops), times_s = response, end_s * np.linspace(0, 1, 2001) ** 2
        rotors_hz, inertia = nominal_hz - drops.at(times_s)[0], after.inertia_mw_s_hz
        power_mw = np.outer(point.output_mw, np.ones(len(times_s)))
        if powers:
            # The closed form gives no powers. With nothing to limit them, time steps solve the same
            # equations.
            ample_mw, full_mw = np.full(len(point.online), _AMPLE_MW), point.online * self.devices.rating_mva
            free = replace(
                point, output_mw=full_mw, headroom_mw=ample_mw, footroom_mw=ample_mw, award_mw=None
            )
            stepped = self._stepped_history(place, free, disturbance, end_s, point.output_mw)
            power_mw = _resampled(stepped.power_mw, stepped.times_s, times_s)
        centre_hz, none_mw = inertia @ rotors_hz / inertia.sum(), np.zeros((offers, len(times_s)))
        return buses, History(times_s, after.divider @ rotors_hz, centre_hz, power_mw, none_mw, [])

    def _stepped_history(
        self,
        place: _Place,
        point: OperatingPoint,
        disturbance: Disturbance,
        end_s: float,
        output_mw: Floats | None = None,
    ) -> History:
        layout, nominal_hz, table = self._layouts(place)[0], self.system.frequency_hz, self.system.offer_table
        batch = self._simulation(place, point, [disturbance], self.system.rocof_window_s, end_s).logged()
        if batch is None or batch.collapse_s[0] == 0:
            return self._collapse(layout.buses, point)
        drop_hz, left, extra_mw, delivered_mw = batch.history()
        times_s, centre_hz = batch.times_s[: drop_hz.shape[1]], nominal_hz - batch.averages_hz()[:, 0, 0]
        power_mw = left * ((point.output_mw if output_mw is None else output_mw)[:, None] + extra_mw)
        power_mw += table.by_unit(delivered_mw, table.is_product)
        alive = (times_s <= batch.collapse_s[0]) & np.logical_and.accumulate(np.isfinite(drop_hz).all(axis=0))
        traces = (
            nominal_hz - drop_hz[layout.grid.node_of_bus[layout.buses]],
            centre_hz,
            power_mw,
            delivered_mw,
        )
        frequency_hz, centre_hz, power_mw, delivered_mw = (np.where(alive, trace, 0) for trace in traces)
        return History(times_s, frequency_hz, centre_hz, power_mw, delivered_mw, batch.trips[0])

    def _collapse(self, buses: Ints, point: OperatingPoint) -> History:
        """The history of an island that collapses at once."""
        frequency_hz = np.outer(np.full(len(buses), self.system.frequency_hz), [1, 0])
        none_mw = np.zeros((len(self.system.offers), 2))
        return History(
            np.array([0, 1e-6]), frequency_hz, frequency_hz[0], np.outer(point.output_mw, [1, 0]), none_mw, []
        )

    def _open(self, branches: tuple[int, ...]) -> Assembler:
        if not branches:
            return self.assembler
        system = self.system
        closed = [branch for position, branch in enumerate(system.branches) if position not in branches]
        return Assembler(system, Network(system.bus_index, closed, system.base_mva), self.devices)

    def _analyse(self, place: _Place) -> tuple[Layout, Layout]:
        """The island on its network, and on one bus."""
        bus = np.argmax(self._assembler_without(place.branches).network.island_of_bus == place.island)
        (_, first), *later = [(time_s, self._assembler_without(open_)) for time_s, open_ in place.openings]
        network, one_bus = (
            Layout(grid, [(at, grid.opened(after, after.network.island_of_bus[bus])) for at, after in later])
            for grid in (
                Grid.of(first, first.network.island_of_bus[bus], one_bus=merged) for merged in (False, True)
            )
        )
        return network, one_bus


def _last_second(disturbance: Disturbance) -> int:
    return ceil(disturbance.later[-1][0]) if disturbance.later else 0


def _resampled(rows: Floats, from_s: Floats, to_s: Floats) -> Floats:
    return np.array([np.interp(to_s, from_s, row) for row in rows]).reshape(len(rows), len(to_s))


def _simulator(system: System, saturating: bool) -> Simulator:
    return Simulator(system, saturating=saturating)
