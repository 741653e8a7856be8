"""Time stepping of several trips at once.

The linear part is exact at any step. The excess is held over each step at the value that the step's mean drop
gives, which is accurate to second order and cannot feed an oscillation. Steps start short enough to resolve
the fastest swing, and double as it dies away.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.dynamics.nodal.curves import HORIZON_S
from pyfreq.dynamics.saturating.equations import Equations, Step

_LONGEST_STEP_S = 1 / 64
_FIRST_TURN_RAD = 0.5
_STEPS_PER_BLOCK = 32


def first_and_longest_step_s(equations: Equations) -> tuple[float, float]:
    """Both are powers of two, so that blocks end on whole seconds. A batch must share them."""
    longest = min(_LONGEST_STEP_S, equations.shortest_filter_s / 2)
    first = min(longest, _FIRST_TURN_RAD / max(equations.fastest_per_s, 1))
    return float(2 ** np.floor(np.log2(first))), float(2 ** np.floor(np.log2(longest)))


class Stepper:
    """Integrates trips from rest.

    Attributes:
        running: The positions of the trips that have not been retired.
    """

    def __init__(self, trips: Sequence[Equations]) -> None:
        first_s, self._longest_s = first_and_longest_step_s(trips[0])
        size = max(len(trip.rates) for trip in trips)
        channels = max(1, *(len(trip.measured) for trip in trips))
        rates = np.zeros((len(trips), size, size + channels))
        self._state = np.zeros((len(trips), size + channels, 1))
        for padded, state, trip in zip(rates, self._state, trips):
            own = len(trip.rates)
            padded[:own, :own] = trip.rates[:, :own]
            padded[:own, size : size + len(trip.measured)] = trip.rates[:, own:]
            state[own - 1] = 1
        measured = _stacked([trip.measured for trip in trips], least_rows=channels)
        self._step = Step.short(rates, measured, first_s)
        self._observed, self._channel, self._gain_mw_hz, self._headroom_mw = (
            _stacked([getattr(trip, name) for trip in trips])
            for name in ("observed", "channel", "gain_mw_hz", "headroom_mw")
        )
        self.running = np.arange(len(trips))

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Evenly spaced times, and the drops then in Hz: running trip by observed signal by time."""
        now_s = 0.0
        while now_s < HORIZON_S and len(self.running):
            if self._step.seconds < self._longest_s and now_s >= 2 * _STEPS_PER_BLOCK * self._step.seconds:
                self._step = self._step.doubled()
            times_s = now_s + self._step.seconds * np.arange(1, _STEPS_PER_BLOCK + 1)
            now_s = times_s[-1]
            yield times_s, self._observed @ self._block()

    def retire(self, done: Bools) -> None:
        """Stops some of the running trips."""
        if done.any():
            for name in ("running", "_state", "_observed", "_channel", "_gain_mw_hz", "_headroom_mw"):
                setattr(self, name, getattr(self, name)[~done])
            self._step = Step(self._step.seconds, self._step.advance[~done], self._step.mean_drop[~done])

    def _block(self) -> Floats:
        state, advance, mean_drop = self._state, self._step.advance, self._step.mean_drop
        (count, channels, _), rotors = mean_drop.shape, self._observed.shape[2]
        channel = (self._channel + channels * np.arange(count)[:, None]).ravel()
        gain_mw_hz, headroom_mw = self._gain_mw_hz.ravel(), self._headroom_mw.ravel()
        x, excess, speed = state[:, :-channels], state[:, -channels:], state[:, :rotors, 0]
        speeds = np.empty((count, rotors, _STEPS_PER_BLOCK))
        for column in range(_STEPS_PER_BLOCK):
            over_mw = np.maximum((mean_drop @ state).take(channel) * gain_mw_hz - headroom_mw, 0)
            excess[:] = np.bincount(channel, over_mw, count * channels).reshape(excess.shape)
            x[:] = advance @ state
            speeds[:, :, column] = speed
        return speeds


def _stacked(arrays: Sequence[Any], least_rows: int = 0) -> Any:
    """Arrays of different sizes, padded with zeros."""
    rows, *rest = np.max([array.shape for array in arrays], axis=0)
    stack = np.zeros((len(arrays), max(rows, least_rows), *rest), dtype=arrays[0].dtype)
    for padded, array in zip(stack, arrays):
        padded[tuple(map(slice, array.shape))] = array
    return stack
