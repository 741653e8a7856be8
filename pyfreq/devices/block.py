"""A device's response as a linear state-space block with one limiter, and a way to draw one.

With u the drop in frequency beyond the dead band, x the states and v the limited signal (a valve or gate
position, or a power order), all as changes from the schedule:

    v = limit(demand . (x, u))        x' = rates . (x, u, v)        power = output . (x, u, v)

The limiter holds v within the unit's headroom and footroom, and within its rate limits. The states ahead of
the limiter must not depend on v. A steady v gives the same steady power.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats

STATES = 4
"""The most states that a block may have. The simulator compiles its loops for this number."""
DROP, LIMITED = STATES, STATES + 1
"""The positions of u and v in a signal."""

Signal = Floats
"""A linear combination of (x, u, v): one row of coefficients for each unit."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of several units. The first axis is the unit, and the last the coefficient on (x, u, v).

    Attributes:
        rates: Unit by state by coefficient, in 1/s. A state that a unit does not use has a row of zeros.
        demand: The limiter's input.
        output: The extra power.
        reset: Unit by state: how far each state is moved back per unit of demand that the limiter refuses,
            so that it does not wind up.
    """

    rates: Floats
    demand: Floats
    output: Floats
    reset: Floats

    def linear(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D of each block while its limiter is idle: x' = A x + B u and power = C x + D u.

        A state that then stays at rest, or that does not reach the output, has zeros in B and C and -1 on
        the diagonal of A.
        """
        rates = self.rates + self.rates[:, :, LIMITED, None] * self.demand[:, None, :]
        output = self.output + self.output[:, LIMITED, None] * self.demand
        a, b, c = rates[:, :, :STATES], rates[:, :, DROP], output[:, :STATES]
        # Demand less limited demand cancels only to rounding.
        b = np.where(np.abs(b) > 1e-12 * np.abs(self.rates[:, :, DROP]), b, 0.0)
        driven, seen = b != 0, c != 0
        for _ in range(STATES):
            driven = driven | ((a != 0) & driven[:, None, :]).any(axis=2)
            seen = seen | ((a != 0) & seen[:, :, None]).any(axis=1)
        used = driven & seen
        a = np.where(used[:, :, None] & used[:, None, :], a, -np.eye(STATES))
        return a, b * used, c * used, output[:, DROP]


class Diagram:
    """Draws the block diagram of all units of one family at once.

    Signals are added and scaled as arrays. Parameters are columns, with one row for each unit.

    Attributes:
        drop: The drop in frequency beyond the dead band, in per unit.
        loading: Each unit's output before the disturbance, in per unit.
    """

    def __init__(self, loading: Floats) -> None:
        self.loading = loading[:, None]
        self._basis = np.broadcast_to(np.eye(STATES + 2)[:, None], (STATES + 2, len(loading), STATES + 2))
        self.drop: Signal = self._basis[DROP]
        self._rates = np.zeros((len(loading), STATES, STATES + 2))
        self._demand, self._reset = 0 * self.drop, np.zeros((len(loading), STATES))
        self._states = 0

    def state(self) -> Signal:
        """A new state, whose derivative `integrate` must set."""
        if self._states == STATES:
            raise ValueError(f"the block needs more than {STATES} states: raise STATES")
        self._states += 1
        return np.asarray(self._basis[self._states - 1])

    def integrate(self, state: Signal, rate: Signal) -> None:
        """Sets the derivative of a state."""
        self._rates[:, np.argmax(state[0])] = rate

    def lag(self, signal: Signal, time_s: Floats, state: Signal | None = None) -> Signal:
        """The signal after 1 / (1 + T s), in a new state or the given one. A time of 0 bypasses the lag."""
        state = self.state() if state is None else state
        self.integrate(state, (signal - state) * reciprocal(time_s))
        return np.where(time_s > 0, state, signal)

    def limit(self, signal: Signal) -> Signal:
        """The signal within the unit's limits. The last state in it is held at a limit (non-windup)."""
        self._demand = signal
        weights = signal[:, :STATES]
        last = np.arange(STATES) == STATES - 1 - np.argmax(weights[:, ::-1] != 0, axis=1)[:, None]
        self._reset = last * reciprocal(weights)
        return np.asarray(self._basis[LIMITED])

    def blocks(self, power: Signal) -> Blocks:
        """The finished blocks, with this signal as their output."""
        return Blocks(self._rates, self._demand, power, self._reset)


def reciprocal(values: Floats) -> Floats:
    """1 / values, and 0 where a value is 0."""
    return np.asarray(np.divide(1, values, out=np.zeros(values.shape), where=values != 0))
