"""The impedance after a trip, from the modes before it. In a large model that saves an eigendecomposition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints
from pyfreq.dynamics.linear.nodal.modes import Modes
from pyfreq.dynamics.linear.screening.removal import Removal


@dataclass(frozen=True, eq=False)
class ModesAfter:
    """Stands in for the `Modes` of the model after one trip, where only its impedance is needed.

    Attributes:
        poles: After the trip.
        kept: For each rotor after the trip, its position before.
        removal: Of this trip alone.
        admittance: Of the tripped unit, in MW/Hz, as a function of s.
    """

    before: Modes
    poles: Complexes
    kept: Ints
    removal: Removal
    admittance: Callable[[Complexes], Complexes]

    def impedance_hz_mw(self, shares: Floats, s: Complexes) -> Complexes:
        """As that of `Modes`.

        Two more injections turn the old model into the new: one gives back what the unit would have
        absorbed, and one holds an emptied node at the angle that the network gives it.
        """
        modes, unit = self.before, self.removal
        ports = np.vstack([unit.place, unit.tie])
        speeds, resolvent = modes.shapes[: ports.shape[1]], 1 / (s - modes.poles[:, None])
        driven = np.vstack([modes.drive[:, self.kept] @ shares, ports @ modes.drive.T])
        at_place, at_tie = ((ports @ speeds)[:, None] * driven) @ resolvent
        absorbed, given_back, holding = self.admittance(s) * at_place
        # With no emptied node the second equation is 0 = 0, and any diagonal gives no holding force.
        stiff = at_tie[2] if unit.last[0] else 1
        determinant = (1 - given_back) * stiff + holding * at_tie[1]
        returned = (absorbed * stiff - holding * at_tie[0]) / determinant
        held = -(at_tie[0] + at_tie[1] * returned) / stiff
        resolvent *= driven.T @ np.array([np.ones(len(s)), returned, held])
        return np.asarray(speeds[self.kept] @ resolvent)
