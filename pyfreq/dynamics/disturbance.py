"""What a simulation is given, and what it finds. Units, buses and branches are positions in the system."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Disturbance:
    """A sudden change at time 0, and any that follow it.

    Attributes:
        deficit_mw: By bus, the power that goes missing there; a surplus is negative. It includes the output
            of the lost units, and at each end of an opened branch the flow that the branch carried. Only the
            islands of these buses are simulated, so give 0 MW to test one that loses no power.
        units: The units that leave the system, with their inertia and response.
        branches: The branches that open. They may split the grid.
        unit_shares: By unit, the part that leaves, of those that are not lost whole.
        load_shares: By bus, the part of its load that is lost. That bears on what relays and products can
            drop.
        offer_shares: By offer of a link, the part that can no longer be delivered.
        later: The time in s of each later change, and that change, in order.
    """

    deficit_mw: Mapping[int, float]
    units: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    unit_shares: Mapping[int, float] = field(default_factory=dict)
    load_shares: Mapping[int, float] = field(default_factory=dict)
    offer_shares: Mapping[int, float] = field(default_factory=dict)
    later: tuple[tuple[float, "Disturbance"], ...] = ()

    def is_trip(self, unit_bus: Ints, online: Floats) -> bool:
        """Whether, branches aside, it only loses one online unit and its power. That has shortcuts."""
        if len(self.units) != 1 or self.unit_shares or self.later:
            return False
        return list(self.deficit_mw) == [unit_bus[self.units[0]]] and online[self.units[0]] > 1e-9


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The system just before a disturbance. `load_mw` is by bus, and the rest by unit.

    Attributes:
        online: 1 or 0; a fraction scales the unit's rating.
        output_mw: Negative while charging.
        headroom_mw: How far the output can rise.
        footroom_mw: How far it can fall.
        eased_up_mw: How much further off its upper valve and current limits are taken to be than they are.
            A supposed state that gives a unit more headroom stands for a lower output.
        eased_down_mw: Likewise for its lower limits.
        award_mw: By offer, what a product can deliver. None: nothing is awarded.
    """

    online: Floats
    load_mw: Floats
    output_mw: Floats
    headroom_mw: Floats
    footroom_mw: Floats
    eased_up_mw: Floats | float = 0.0
    eased_down_mw: Floats | float = 0.0
    award_mw: Floats | None = None


@dataclass(frozen=True)
class Floors:
    """Figures under these are of no interest, which saves work. One may then be wrong, but stays under."""

    drop_hz: float = 0.0
    rise_hz: float = 0.0
    rocof_hz_s: float = 0.0


class RelayTrip(NamedTuple):
    """A relay, by position, that trips. `mw` is the output or the load that it takes away."""

    relay: int
    time_s: float
    mw: float


class History(NamedTuple):
    """All that one disturbance does, with time as the last axis. An island that collapses is at 0 Hz.

    Attributes:
        frequency_hz: By bus.
        centre_hz: The centre of inertia of the island that moves most.
        power_mw: By unit: its electrical output, with its inertial power and its products.
        delivered_mw: By offer; negative for a downward product.
    """

    times_s: Floats
    frequency_hz: Floats
    centre_hz: Floats
    power_mw: Floats
    delivered_mw: Floats
    trips: list[RelayTrip]


@dataclass(eq=False)
class Extremes:
    """The worst that one disturbance does. Arrays are by bus, and are infinite where an island collapses.

    The largest value of each array, and its bus, are exact. The other buses' may be understated.

    Attributes:
        drop_hz: Below nominal frequency.
        rise_hz: Above nominal frequency.
        rocof_hz_s: The largest change over the window, either way, divided by the window.
        settled_drop_hz: Where frequency comes to rest; negative above nominal, infinite if nothing holds it.
        coi_drop_hz: The deepest drop of the centre of inertia, in the island with the deepest drop.
        mean_drop_hz: Likewise for the plain mean of the buses with inertia.
        time_s: When the deepest drop of any bus occurs.
        still_moving: Whether frequency is still falling, or rising, to new extremes when a saturating
            simulation ends.
        oscillates: Whether an oscillation grows, or never dies away.
        later_hz: The deepest drop and the highest rise of a centre of inertia after the simulation ends,
            where it was followed on because it was not yet near rest.
        trips: The relays that trip, in order of time.
        exact: False if the figures were left understated because other disturbances are worse.
    """

    drop_hz: Floats
    rise_hz: Floats
    rocof_hz_s: Floats
    settled_drop_hz: Floats
    coi_drop_hz: float = 0.0
    mean_drop_hz: float = 0.0
    time_s: float = 0.0
    still_moving: bool = False
    oscillates: bool = False
    later_hz: tuple[float, float] = (0.0, 0.0)
    trips: list[RelayTrip] = field(default_factory=list)
    exact: bool = True

    @staticmethod
    def undisturbed(buses: int) -> "Extremes":
        """Every bus stays at nominal frequency."""
        return Extremes(np.zeros(buses), np.zeros(buses), np.zeros(buses), np.zeros(buses))

    @property
    def collapsed(self) -> bool:
        """Whether some island is left with no inertia, or is unstable."""
        return bool(np.isinf(self.drop_hz).any())

    def note_collapse(self, buses: Ints) -> None:
        """Records that the island with these buses collapses."""
        for by_bus in (self.drop_hz, self.rise_hz, self.rocof_hz_s, self.settled_drop_hz):
            by_bus[buses] = np.inf
        self.coi_drop_hz = self.mean_drop_hz = np.inf
        self.time_s = 0.0

    def note_trips(self, trips: list[RelayTrip]) -> None:
        """Records the trips in one island. Islands that split late share their earlier trips."""
        if trips:
            by_relay = {trip.relay: trip for trip in (*self.trips, *trips)}
            self.trips = sorted(by_relay.values(), key=lambda trip: trip.time_s)

    def note_drops(self, buses: Ints, drop_hz: Floats, coi_hz: float, mean_hz: float, time_s: float) -> None:
        """Records the drops at some buses of one island, with its averages and time if it is the deepest."""
        if drop_hz.max() > self.drop_hz.max():
            self.coi_drop_hz, self.mean_drop_hz, self.time_s = float(coi_hz), float(mean_hz), float(time_s)
        self.drop_hz[buses] = drop_hz
