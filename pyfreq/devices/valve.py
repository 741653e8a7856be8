"""A valve or gate: its servo, its limits, and the curve of steady power against its position."""

from math import inf

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.devices.block import Diagram, Signal, interpolate
from pyfreq.devices.family import Parameter, Values
from pyfreq.devices.machine import CLOSING, OPENING, VALVE_MAX, VALVE_MIN
from pyfreq.errors import InputError

_POINTS = range(1, 6)
GATES = tuple(
    Parameter(
        f"gate_{n}_pu",
        f"Steam and PID: valve position at point {n} of its curve.",
        None,
        (-inf, inf),
        signed=True,
    )
    for n in _POINTS
)
POWERS = tuple(
    Parameter(
        f"gate_power_{n}_pu",
        f"Steady power at `gate_{n}_pu`. None: no such point.",
        None,
        (-1, 3),
        signed=True,
    )
    for n in _POINTS
)
CURVE: dict[Parameter, float | None] = dict.fromkeys((*GATES, *POWERS))
"""Without points, the position is the steady power."""


class Valve:
    """The valves of all units of one family."""

    def __init__(self, diagram: Diagram, values: Values) -> None:
        self._diagram, self._values = diagram, values
        self._gates, self._powers = _points(values)
        self._curved = ~np.isnan(self._gates[0])

    def travel(self) -> tuple[Floats, Floats]:
        """The changes of position that take it to its own lower and upper limits; NaN where it has none."""
        start = self._position(self._diagram.loading)
        lowest, highest = (self._values[p] / self._diagram.rating_mva for p in (VALVE_MIN, VALVE_MAX))
        # fmax and fmin pass over a NaN.
        return (
            np.fmax(self._position(lowest), self._gates[0]) - start,
            np.fmin(self._position(highest), self._gates[-1]) - start,
        )

    def move(self, order: Signal, time_s: Floats) -> tuple[Signal, Signal]:
        """The position that follows an order, and its steady power within the unit's headroom."""
        diagram, servo = self._diagram, self._diagram.lag(order, time_s)
        if not self._curved.any():
            position = diagram.limit(servo)
            return position, position
        opening, closing = self._values[OPENING], self._values[CLOSING]
        limits = (*self.travel(), np.where(np.isnan(closing), opening, closing), opening)
        lower, upper, falling, rising = (np.where(self._curved, limit, np.nan) for limit in limits)
        position = diagram.clip(servo, lower=lower, upper=upper, falling=falling, rising=rising, hold=True)
        power = diagram.limit(
            diagram.curve(position, self._gates, self._powers, self._position(diagram.loading))
        )
        return np.where(self._curved, position, power), power

    def _position(self, power: Floats) -> Floats:
        return np.where(self._curved, interpolate(power, self._powers, self._gates), power)


def _points(values: Values) -> tuple[list[Floats], list[Floats]]:
    """The curves' positions and powers. A curve with fewer points repeats its last."""
    gates, powers = (np.hstack([values[p] for p in axis]) for axis in (GATES, POWERS))
    given = ~np.isnan(gates)
    broken = (given != ~np.isnan(powers)).any(axis=1) | (given[:, 1:] & ~given[:, :-1]).any(axis=1)
    broken |= (given.sum(axis=1) == 1) | (np.diff(gates) <= 0).any(axis=1) | (np.diff(powers) < 0).any(axis=1)
    if broken.any():
        unit = np.argmax(broken)
        raise InputError(
            f"a unit's gate_1_pu to gate_5_pu are {gates[unit].tolist()}, with powers of "
            f"{powers[unit].tolist()}: give two or more whole points, from the first on, in rising order"
        )
    return [*np.fmax.accumulate(gates, axis=1).T[:, :, None]], [
        *np.fmax.accumulate(powers, axis=1).T[:, :, None]
    ]
