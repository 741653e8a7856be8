"""A finished block diagram, and its view as a linear block with one limiter.

Every signal is a change from the schedule. A *state* has a derivative, and an *element* (a limiter, curve,
delay, latch or product) has an input. Each of those is a linear combination of the other signals.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyfreq.arrays import Bools, Complexes, Floats, Ints

STATES = 4
"""The most states of a *plain* block, for which the simulator has a faster path."""
DROP, LIMITED = STATES, STATES + 1
"""The positions of u and v in a plain block's coefficients."""

UNUSED, INPUT, STATE, LIMIT, CLIP, CURVE, DELAY, LATCH, PRODUCT = range(9)
"""The kinds of signal. The two inputs come first: the drop beyond the dead band, and the whole drop."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Linear blocks with one limiter. The first axis is the unit, and the last the coefficient on (x, u, v).

    With u the drop in frequency beyond the dead band, x the states and v the limited signal:

        v = limit(demand . (x, u))        x' = rates . (x, u, v)        power = output . (x, u, v)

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

    @property
    def states(self) -> int:
        """How many states each block has room for."""
        return self.rates.shape[1]

    def linear(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D of each block while its limiter is idle: x' = A x + B u and power = C x + D u.

        A state that then stays at rest, or that does not reach the output, has zeros in B and C and -1 on
        the diagonal of A.
        """
        rates = self.rates + self.rates[:, :, -1, None] * self.demand[:, None, :]
        output = self.output + self.output[:, -1, None] * self.demand
        a, b, c = rates[:, :, :-2], rates[:, :, -2], output[:, :-2]
        # Demand less limited demand cancels only to rounding.
        b = np.where(np.abs(b) > 1e-12 * np.abs(self.rates[:, :, -2]), b, 0.0)
        used = _spread(b != 0, (a != 0).mT) & _spread(c != 0, a != 0)
        a = np.where(used[:, :, None] & used[:, None, :], a, -np.eye(self.states))
        return a, b * used, c * used, output[:, -2]

    def unlooped(self) -> "Blocks":
        """The blocks with demands that do not depend on v. They differ only once a limiter acts.

        Where v feeds back, a copy of the states forms the demand as if the limiter were idle.
        """
        count, reads = self.states, self.rates[:, :, :-2] != 0
        ahead, behind = (_spread(row[:, :-2] != 0, reads) for row in (self.demand, self.output))
        if not (ahead & (self.rates[:, :, -1] != 0)).any():
            return self
        both = self.with_states(2 * count)
        idle = (self.rates + self.rates[:, :, -1, None] * self.demand[:, None, :]) * ahead[:, :, None]
        both.rates[:, :count] *= behind[:, :, None]
        both.rates[:, count:, count:-1] = idle[:, :, :-1]
        both.demand[:, :count], both.demand[:, count:] = 0, self.demand
        return Blocks(both.rates, both.demand, both.output, 0 * both.reset)

    def with_states(self, count: int) -> "Blocks":
        """A copy with this many states: unused ones are added, or the last are dropped."""
        units, kept = len(self.rates), min(count, self.states)
        rows, reset = np.zeros((units, count + 2, count + 2)), np.zeros((units, count))
        own = np.concatenate([self.rates[:, :kept], self.demand[:, None], self.output[:, None]], axis=1)
        at = np.r_[:kept, -2, -1]
        rows[:, at[:, None], at], reset[:, :kept] = own[:, :, at], self.reset[:, :kept]
        return Blocks(rows[:, :-2], rows[:, -2], rows[:, -1], reset)


@dataclass(frozen=True, eq=False)
class Drawing:
    """The block diagrams of several units, which are the first axis, in per unit.

    Attributes:
        kinds: By signal.
        inputs: Unit by signal by coefficient: a state's derivative, or an element's input. A product
            multiplies its input by the signal just before it.
        output: The extra power.
        settings: Unit by signal by setting. A limiter has its lower and upper limits, and its fastest fall
            and rise; a delay its time; a latch its threshold, delay and ramp; and a curve the inputs of its
            points in the first half, and their outputs in the second.
        held: Unit by signal: the state that a limiter moves back so that it does not wind up, or -1.
    """

    kinds: Ints
    inputs: Floats
    output: Floats
    settings: Floats
    held: Ints
    _responses: dict[tuple[complex, ...], Complexes] = field(default_factory=dict, repr=False)

    @cached_property
    def used(self) -> Bools:
        """Unit by signal: whether it affects the power."""
        holds = self.held[:, None, :] == np.arange(len(self.kinds))[:, None]
        return _spread(self.output != 0, self._reads | holds)

    @cached_property
    def responds(self) -> Bools:
        """By unit, whether frequency affects the power."""
        return np.asarray(self.used[:, :2].any(axis=1))

    def has(self, *kinds: int) -> Bools:
        """By unit, whether it uses a signal of any of these kinds."""
        return np.asarray((self.used & np.equal.outer(self.kinds, kinds).any(axis=1)).any(axis=1))

    @cached_property
    def settles(self) -> Bools:
        """By unit, whether `steady` holds: its states are stable, and no element feeds back to itself."""
        elements = self.used & (self.kinds >= LIMIT)
        reach = self._reads
        for _ in range(len(self.kinds).bit_length()):
            reach = reach | reach @ reach
        # An element is evaluated before those that were drawn after it, so it must not depend on them either.
        loops = (np.triu(reach) & elements[:, :, None] & elements[:, None, :]).any(axis=(1, 2))
        return np.asarray(~loops & (np.linalg.eigvals(self._among_states).real.max(axis=1) < -1e-9))

    @cached_property
    def steady(self) -> Floats:
        """As `inputs`, with `output` as a last row, once the states are at rest and so eliminated."""
        states = self.used & (self.kinds == STATE) & self.settles[:, None]
        others = self.kinds != STATE
        matrix = np.where(self.settles[:, None, None], self._among_states, -np.eye(len(others)))
        at_rest = np.diag(others) - np.linalg.solve(matrix, self.inputs * states[:, :, None] * others)
        return np.asarray(np.concatenate([self.inputs, self.output[:, None]], axis=1) @ at_rest)

    @cached_property
    def plain(self) -> Bools:
        """By unit, whether `linearised` is exact and small, and a steady v gives the same steady power."""
        limiter, steady = self.kinds == LIMIT, self.steady[:, -1]
        plain = self.settles & ~self.has(CLIP, CURVE, DELAY, LATCH, PRODUCT) & ~self.used[:, 1]
        plain &= (self.used & (self.kinds == STATE)).sum(axis=1) <= STATES
        plain &= (limiter.sum() == 1) & (np.abs(steady - limiter).max(axis=1) < 1e-9)
        return np.asarray(plain | ~self.responds)

    @cached_property
    def limiter(self) -> int:
        """The signal that is limited to the unit's headroom; the last, if there are several."""
        return int(np.flatnonzero(self.kinds == LIMIT)[-1])

    def linearised(self) -> Blocks:
        """The blocks with the limiter at the unit's headroom as their only element.

        Other limiters are idle, and a delay becomes its Pade approximant of order (1, 2). So as not to
        overstate the response, a curve becomes its least chord upwards, and a latch or product gives nothing.
        """
        units, states = len(self.output), np.flatnonzero(self.kinds == STATE)
        count = len(states) + 2 * self.kinds.tolist().count(DELAY)
        basis, spare = np.eye(count + 2), len(states)
        signals, rates = np.zeros((units, len(self.kinds), count + 2)), np.zeros((units, count, count + 2))
        signals[:, :2], signals[:, states], demand = basis[-2], basis[: len(states)], 0 * signals[:, 0]
        for at in np.flatnonzero(self.kinds >= LIMIT):
            given = (self.inputs[:, at, None] @ signals)[:, 0]
            if at == self.limiter:
                signals[:, at], demand = basis[-1], given
            elif self.kinds[at] == DELAY:
                per_s, value, slope = reciprocal(self.settings[:, at, :1]), basis[spare], basis[spare + 1]
                rates[:, spare], rates[:, spare + 1] = (
                    per_s * slope,
                    per_s * (6 * (given - value) - 4 * slope),
                )
                signals[:, at], spare = value - slope / 3, spare + 2
            elif self.kinds[at] == CURVE:
                inputs, outputs = np.split(self.settings[:, at], 2, axis=1)
                chord = np.where(inputs > 1e-9, outputs * reciprocal(inputs), np.inf).min(axis=1)
                signals[:, at] = np.nan_to_num(chord, posinf=0)[:, None] * given
            elif self.kinds[at] in (LIMIT, CLIP):
                signals[:, at] = given
        rates[:, : len(states)] = self.inputs[:, states] @ signals
        reset = np.zeros((units, count))
        reset[:, : len(states)] = self.held[:, self.limiter, None] == states
        rows = np.concatenate([rates, demand[:, None], self.output[:, None] @ signals], axis=1)
        reset, most = reset * reciprocal(demand[:, :-2]), STATES
        if count > STATES:
            used = _spread((rows[:, -2:, :-2] != 0).any(axis=1), rates[:, :, :-2] != 0)
            rows[:, :-2] *= used[:, :, None]
            order = np.argsort(np.pad(~used * 1, ((0, 0), (0, 2)), constant_values=2), axis=1, kind="stable")
            rows = np.take_along_axis(np.take_along_axis(rows, order[:, :, None], 1), order[:, None], 2)
            reset, most = np.take_along_axis(reset, order[:, :-2], 1), max(used.sum(axis=1).max(), STATES)
        return Blocks(rows[:, :-2], rows[:, -2], rows[:, -1], reset).with_states(most)

    def response(self, s: tuple[complex, ...]) -> Complexes:
        """The transfer function for small signals, with each curve at its steepest; unit by `s`."""
        if s not in self._responses:
            self._responses[s] = self._respond(np.array(s))
        return self._responses[s]

    def _respond(self, s: Complexes) -> Complexes:
        passes = (np.isin(self.kinds, (STATE, LIMIT, CLIP, DELAY)) & self.used) * 1.0
        for at in np.flatnonzero(self.kinds == CURVE):
            inputs, outputs = np.diff(np.split(self.settings[:, at], 2, axis=1))
            slopes = outputs * reciprocal(inputs)
            passes[:, at] = slopes[np.arange(len(slopes)), np.abs(slopes).argmax(axis=1)]
        delay_s = np.where(self.kinds == DELAY, self.settings[:, :, 0], 0)
        gain = passes[:, None] * np.exp(-s[:, None] * delay_s[:, None])
        gain /= np.where(self.kinds == STATE, s[:, None], 1)
        given = gain[..., 2:, None] * self.inputs[:, None, 2:]
        matrix = np.eye(len(self.kinds) - 2) - given[..., 2:]
        signals = np.linalg.solve(matrix, given[..., :2].sum(axis=-1, keepdims=True))[..., 0]
        return np.asarray(
            (signals @ self.output[:, 2:, None])[..., 0] + self.output[:, :2].sum(axis=1)[:, None]
        )

    @cached_property
    def _reads(self) -> Bools:
        """Unit by signal by signal: whether the first depends directly on the second."""
        before = np.eye(len(self.kinds), k=-1, dtype=bool) & (self.kinds == PRODUCT)[:, None]
        return np.asarray((self.inputs != 0) | before)

    @cached_property
    def _among_states(self) -> Floats:
        """The used states' matrix, with -1 on the diagonal for every other signal."""
        states = self.used & (self.kinds == STATE)
        return np.where(states[:, :, None] & states[:, None, :], self.inputs, -np.eye(len(self.kinds)))


def _spread(start: Bools, leads_to: Bools) -> Bools:
    """By unit, all that can be reached from `start`; `leads_to` is unit by origin by destination."""
    while ((wider := start | (leads_to & start[:, :, None]).any(axis=1)) != start).any():
        start = wider
    return start


def reciprocal(values: Floats) -> Floats:
    """1 / values, and 0 where a value is 0."""
    return np.asarray(np.divide(1, values, out=np.zeros(values.shape), where=values != 0))
