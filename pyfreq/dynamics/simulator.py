"""Frequency after any disturbance, in the saturating or the linear model."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.dynamics.disturbance import Disturbance, Extremes, Floors, OperatingPoint
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S
from pyfreq.dynamics.linear.nodal.modes import blas
from pyfreq.dynamics.linear.nodal.peaks import highest
from pyfreq.dynamics.linear.screening.extremes import LinearSearch, response_after
from pyfreq.dynamics.linear.screening.island import IslandTrips
from pyfreq.dynamics.saturating.island import Grid, Island
from pyfreq.dynamics.saturating.simulation import Simulation
from pyfreq.system import System
from pyfreq.system.network import Network

REALISTIC_HORIZON_S = 60.0
"""Reheat and hydro governors can take more than the published model's 20 s to arrest a fall."""
_CACHED_NETWORKS = 256
_SCREENED_FROM = 20_000  # Trips times nodes. A smaller problem is simulated as fast as it is bounded.
_NO_FLOORS = Floors()

_Place = tuple[tuple[int, ...], int]
"""The branches that are open, and one of the islands that the network then has."""


class Simulator:
    """Simulates disturbances of one system, under its physics. Keep it, since it caches the networks.

    Attributes:
        saturating: Whether dead bands and the limits on power, rate and current apply. If not, the model is
            linear, with hydro turbines at full load.
        assembler: Of the intact network.
        devices: The units' dynamics.
        horizon_s: How long each disturbance is followed.
    """

    def __init__(self, system: System, *, saturating: bool = True) -> None:
        self.system, self.saturating = system, saturating
        self.assembler = Assembler(system)
        self.devices = self.assembler.devices
        self.horizon_s = REALISTIC_HORIZON_S if saturating and system.physics == "realistic" else HORIZON_S
        self._assembler_without = lru_cache(_CACHED_NETWORKS)(self._open)
        self._grids = lru_cache(_CACHED_NETWORKS)(self._analyse)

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
                    search = LinearSearch(
                        self._assembler_without(place[0]), place[1], window_s, floors, worst, by_bus
                    )
                    search.record(point, inside, results)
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
        """Times in s, frequencies in Hz (bus by time), and the centre of inertia of the worst island.

        An island that collapses is at 0 Hz after time 0.
        """
        islands = [
            (self._grids(place)[0].buses, self._drops_hz(place, point, disturbance))
            for place in self._places([disturbance])
        ]
        times_s = np.unique(np.concatenate([[0, self.horizon_s], *(part[0] for _, part in islands if part)]))
        drop_hz, centres_hz = np.zeros((len(self.system.buses), len(times_s))), [np.zeros(len(times_s))]
        for buses, part in islands:
            if part is None:
                drop_hz[buses] = self.system.frequency_hz * (times_s > 0)
                centres_hz.append(drop_hz[buses[0]])
            else:
                drop_hz[buses] = [np.interp(times_s, part[0], row) for row in part[1]]
                centres_hz.append(np.interp(times_s, part[0], part[2]))
        centre_hz = max(centres_hz, key=lambda trace: np.abs(trace).max())
        return times_s, self.system.frequency_hz - drop_hz, self.system.frequency_hz - centre_hz

    def peak_demand_mw(self, point: OperatingPoint, disturbance: Disturbance) -> Floats:
        """The most that each unit's droop demands in the linear model; 0 where the island collapses."""
        demand_mw = np.zeros(len(self.system.units))
        with blas().limit(limits=1):
            for branches, island in self._places([disturbance]):
                if response := response_after(
                    self._assembler_without(branches), island, point, [disturbance]
                ):
                    after, drops = response
                    gain_mw_hz = after.online * self.devices.gain_mw_hz
                    units = np.flatnonzero(gain_mw_hz)
                    if len(units):
                        mix = after.unit_ports(self.system.unit_bus)[units]
                        drop_hz = highest(drops, np.arange(len(units)), mix=mix).value.clip(0)
                        demand_mw[units] = gain_mw_hz[units] * drop_hz
        return demand_mw

    def _places(self, disturbances: Sequence[Disturbance]) -> dict[_Place, list[int]]:
        """The positions of the disturbances that touch each island."""
        places = defaultdict(list)
        for position, disturbance in enumerate(disturbances):
            branches = tuple(sorted(disturbance.branches))
            island_of_bus = self._assembler_without(branches).network.island_of_bus
            for island in sorted(set(island_of_bus[list(disturbance.deficit_mw)].tolist())):
                places[branches, island].append(position)
        return places

    def _simulation(
        self, place: _Place, point: OperatingPoint, disturbances: Sequence[Disturbance], window_s: float
    ) -> Simulation:
        grid, one_bus = self._grids(place)
        island = Island(self.assembler, grid.buses, point, disturbances)
        return Simulation(island, grid, one_bus, self.horizon_s, window_s)

    def _swing_bounds_hz(
        self, place: _Place, point: OperatingPoint, disturbances: Sequence[Disturbance]
    ) -> Floats:
        """How far each disturbance can take a bus from the centre of inertia, where a bound would pay."""
        bounds_hz, assembler = np.full(len(disturbances), np.inf), self._assembler_without(place[0])
        trips = [at for at, one in enumerate(disturbances) if one.is_trip(self.system.unit_bus, point.online)]
        if len(trips) * self._grids(place)[0].nodes >= _SCREENED_FROM:
            units = np.array([disturbances[at].units[0] for at in trips])
            lost_mw = np.abs([sum(disturbances[at].deficit_mw.values()) for at in trips]).clip(1e-300)
            island = IslandTrips(assembler, point.online, place[1], point.load_mw)
            bounds_hz[trips] = lost_mw * island.swing_bounds_hz(units).max(axis=1)
        return bounds_hz

    def _drops_hz(
        self, place: _Place, point: OperatingPoint, disturbance: Disturbance
    ) -> tuple[Floats, Floats, Floats] | None:
        """Times, and the drop at one island's buses and at its centre of inertia; None on collapse."""
        if self.saturating:
            return self._simulation(place, point, [disturbance], self.system.rocof_window_s).traces()
        with blas().limit(limits=1):
            response = response_after(self._assembler_without(place[0]), place[1], point, [disturbance])
        if response is None:
            return None
        (after, drops), times_s = response, self.horizon_s * np.linspace(0, 1, 2001) ** 2
        rotors_hz, inertia = drops.at(times_s)[0], after.inertia_mw_s_hz
        return times_s, after.divider @ rotors_hz, inertia @ rotors_hz / inertia.sum()

    def _open(self, branches: tuple[int, ...]) -> Assembler:
        if not branches:
            return self.assembler
        system = self.system
        closed = [branch for position, branch in enumerate(system.branches) if position not in branches]
        return Assembler(system, Network(system.bus_index, closed, system.base_mva), self.devices)

    def _analyse(self, place: _Place) -> tuple[Grid, Grid]:
        assembler = self._assembler_without(place[0])
        return Grid.of(assembler, place[1]), Grid.of(assembler, place[1], one_bus=True)


def _simulator(system: System, saturating: bool) -> Simulator:
    return Simulator(system, saturating=saturating)
