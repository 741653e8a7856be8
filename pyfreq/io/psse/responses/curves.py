"""A curve of power against gate or valve position, as the fields of a unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.devices import valve
from pyfreq.errors import InputError
from pyfreq.io.psse.responses.mapping import Fields


@dataclass(frozen=True)
class Curve:
    """Straight lines between points, in per unit of the turbine's rating. It is flat beyond its ends."""

    gates: Sequence[float]
    powers: Sequence[float]

    @staticmethod
    def through(gates: Sequence[float], powers: Sequence[float]) -> "Curve | None":
        """The curve, or None if power equals position. Points of (0, 0) after the first stand for none."""
        points = [point for n, point in enumerate(zip(gates, powers)) if n == 0 or any(point)]
        if all(gate == power for gate, power in points):
            return None
        own_gates, own_powers = zip(*dict.fromkeys(points))
        if min(np.diff(own_gates), default=0) <= 0 or min(np.diff(own_powers)) < 0 or np.ptp(own_powers) == 0:
            shown = ", ".join(f"({gate:g}, {power:g})" for gate, power in points)
            raise InputError(
                f"its curve of power against gate position must rise, but passes through {shown}"
            )
        return Curve(own_gates, own_powers)

    @property
    def steepest(self) -> float:
        """The most power that a move of the gate gives."""
        return float(np.max(np.diff(self.powers) / np.diff(self.gates)))

    def power_at(self, gate: float) -> float:
        """The steady power at this position."""
        return float(np.interp(gate, self.gates, self.powers))

    def fields(self, base: float) -> Fields:
        """The points on the machine's base. A position is in units of the power of the steepest part."""
        gates = {p.name: base * self.steepest * gate for p, gate in zip(valve.GATES, self.gates)}
        return gates | {p.name: base * power for p, power in zip(valve.POWERS, self.powers)}
