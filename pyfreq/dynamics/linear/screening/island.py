"""The linear responses to the trip of each unit (N-1), from one set of online units."""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints
from pyfreq.dynamics.fleet import labels
from pyfreq.dynamics.linear.nodal.assembly import Assembler, Assembly
from pyfreq.dynamics.linear.nodal.curves import Curves
from pyfreq.dynamics.linear.nodal.modes import Modes
from pyfreq.dynamics.linear.nodal.sensitivity import drop_change_hz
from pyfreq.dynamics.linear.screening.bounds import linear_bound_hz, swing_bound_hz
from pyfreq.dynamics.linear.screening.modes_after import ModesAfter
from pyfreq.dynamics.linear.screening.removal import Removal
from pyfreq.dynamics.linear.screening.updates import TripUpdates

_BATCH_AMPLITUDES = 6_000_000
# With fewer, an hour's trips usually make one batch, whose order does not matter, and decomposing is cheap.
_MANY_ROTORS = 80


class IslandTrips:
    """The trips of one island. Responses are per MW lost, at the rotors of the model before the trip.

    Attributes:
        before: That model, or None if nothing in the island has inertia.
    """

    def __init__(
        self, assembler: Assembler, online: Floats, island: int, load_mw: Floats, *, shared: bool = True
    ) -> None:
        """With `shared` false, each trip gets an eigendecomposition of its own: the slow reference."""
        self._assembler, self._island, self._load_mw, self._shared = assembler, island, load_mw, shared
        self.before = assembler.assemble(online, island, load_mw=load_mw)
        self._updates: TripUpdates | None = None
        # Swing damping ties each machine to all the others, so its loss is not a change at one place.
        self._updatable = self.before is not None and self.before.rotors > 1 and not self.before.swing_damped

    def alike(self, units: Ints) -> Ints:
        """A label for each unit, equal where the same MW lost gives the same response."""
        online = np.zeros(len(units)) if self.before is None else self.before.online[units]
        return labels(self._assembler.twin_of_unit[units], online)

    def bounds(self, units: Ints, window_s: float) -> tuple[Floats, Floats]:
        """Proven upper bounds on each trip's drop and RoCoF per MW, at any bus; infinite if there is none."""
        final_hz, swing_hz = self.linear_bounds_hz(units)
        return final_hz + swing_hz.max(axis=1), 2 * swing_hz.max(axis=1) / window_s

    def linear_bounds_hz(self, units: Ints) -> tuple[Floats, Floats]:
        """Per MW, each trip's final drop, and how far each of the island's buses can ever be from it."""
        if self.before is None or not self._updatable:
            return np.zeros(len(units)), np.full((len(units), 1), np.inf)
        return linear_bound_hz(self.before, self._removal(self.before, units))

    def swing_bounds_hz(self, units: Ints) -> Floats:
        """Per MW, how far each of the island's buses can swing from the centre of inertia; trip by bus."""
        if self.before is None or self.before.rotors < 2:
            return np.full((len(units), 1), np.inf)
        return swing_bound_hz(self.before, self._removal(self.before, units))

    @property
    def batch_size(self) -> int:
        """How many trips' curves fit in memory together."""
        return max(_BATCH_AMPLITUDES // (3 * (1 if self.before is None else self.before.rotors) ** 2), 1)

    def likely_worst_first(self, units: Ints, lost_mw: Floats) -> Ints:
        """Positions in `units`, in an order that lets a search skip more: the jolts to light rotors first."""
        if self.before is None or self.before.rotors < _MANY_ROTORS:
            return np.arange(len(units))
        removal = self._removal(self.before, units)
        shares, left = removal.place - removal.tie, removal.inertia_left
        jolt = np.divide(shares**2, left, out=np.zeros(left.shape), where=left > 0).sum(axis=1)
        return np.argsort(-jolt * lost_mw**2, kind="stable")

    def drops_hz(self, units: Ints) -> Iterator[tuple[Ints, Curves]]:
        """Batches of (positions in `units`, their curves). A trip that collapses the island is in none."""
        if self.before is None:
            return
        size = self.batch_size
        for start in range(0, len(units), size):
            waiting = np.arange(start, min(start + size, len(units)))
            done, parts = [], []
            if self._shared and self._updatable and (len(units) > 1 or self._updates):
                self._updates = self._updates or TripUpdates(self.before)
                drops, trusted = self._updates.drops_hz(self._removal(self.before, units[waiting]))
                if trusted.any():
                    done.append(waiting[trusted])
                    parts.append(drops if trusted.all() else drops.events(np.flatnonzero(trusted)))
                waiting = waiting[~trusted]
            for position in waiting:
                if (curves := self._alone(self.before, units[position])) is not None:
                    done.append(np.array([position]))
                    parts.append(curves)
            if parts:
                yield np.concatenate(done), Curves.join(parts)

    def drop_per_online(self, unit: int, bus: int, times_s: list[float]) -> Floats:
        """The derivative of a bus's drop, in Hz per MW lost, by each unit's status; time by unit."""
        system, devices = self._assembler.system, self._assembler.devices
        change = np.zeros((len(times_s), len(system.units)))
        after = self._after(unit)
        if after is None:
            return change
        modes, inside = self._modes_after(unit, after), self._assembler.island_of_unit == self._island
        inside[unit] = False
        for row, time_s in zip(change, times_s):
            row[inside] = drop_change_hz(
                after,
                modes,
                lost_row=int(after.rows(system.unit_bus[unit])),
                seen_row=int(after.rows(bus)),
                time_s=time_s,
                rows=after.rows(system.unit_bus[inside]),
                admittance=lambda s: devices.admittance_mw_hz(s)[inside],
                senses_angle=(devices.inertia_mw_s_hz[inside] > 0) * 1.0,
            )
        return change

    def _modes_after(self, unit: int, after: Assembly) -> Modes | ModesAfter:
        before = self.before
        if before is None or self._updates is None or before.rotors < _MANY_ROTORS:
            return Modes.of(after)
        removal = self._removal(before, np.array([unit]))
        drops, trusted = self._updates.drops_hz(removal)
        if not trusted[0]:
            return Modes.of(after)
        kept, spinning = np.zeros(after.rotors, dtype=np.intp), after.rotor_of_unit >= 0
        kept[after.rotor_of_unit[spinning]] = before.rotor_of_unit[spinning]
        devices = self._assembler.devices

        def admittance(s: Complexes) -> Complexes:
            own = (
                devices.inertia_mw_s_hz[unit] * s
                + devices.damping_mw_hz[unit]
                + devices.response_mw_hz(s)[unit]
            )
            return np.asarray(before.online[unit] * own)

        return ModesAfter(self._updates.modes, drops.poles[0], kept, removal, admittance)

    def _removal(self, before: Assembly, units: Ints) -> Removal:
        return Removal.of(self._assembler.devices, before, units, self._assembler.system.unit_bus[units])

    def _after(self, unit: int) -> Assembly | None:
        """The model without the unit, or None if no inertia is left."""
        if self.before is None:
            return None
        online = self.before.online.copy()
        online[unit] = 0
        return self._assembler.assemble(online, self._island, load_mw=self._load_mw)

    def _alone(self, before: Assembly, unit: int) -> Curves | None:
        """One trip's curves from an eigendecomposition of its own; None on collapse."""
        after = self._after(unit)
        if after is None or not (modes := Modes.of(after)).stable:
            return None
        # A rotor that the trip removed follows its bus.
        to_before = after.divider[before.rotor_bus]
        kept = after.rotor_of_unit >= 0
        to_before[before.rotor_of_unit[kept]] = np.eye(after.rotors)[after.rotor_of_unit[kept]]
        shares = after.divider[after.rows(self._assembler.system.unit_bus[unit])]
        return modes.drop_hz(shares).mixed(to_before)
