"""Responses in closed form, as sums of exponentials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints

HORIZON_S = 20.0


@dataclass(frozen=True, eq=False)
class Curves:
    """`level + Re sum(amplitudes * exp(poles * t))`, for several events and several signals of each.

    Of a conjugate pair of poles only one is kept, with twice the amplitude. No pole grows.

    Attributes:
        poles: Event by mode, in 1/s.
        amplitudes: Event by signal by mode.
        level: Event by signal.
    """

    poles: Complexes
    amplitudes: Complexes
    level: Floats

    @staticmethod
    def from_rest(poles: Complexes, amplitudes: Complexes) -> "Curves":
        """Curves that start at zero."""
        return Curves(poles, amplitudes, -amplitudes.real.sum(axis=2))

    @staticmethod
    def join(parts: Sequence["Curves"]) -> "Curves":
        """All the events of several sets of curves, which must have the same signals."""
        if len(parts) == 1:
            return parts[0]
        level = np.vstack([part.level for part in parts])
        modes = max(part.poles.shape[1] for part in parts)
        poles, amplitudes = np.full((len(level), modes), -1 + 0j), np.zeros((*level.shape, modes), complex)
        start = 0
        for part in parts:
            events, own_modes = part.poles.shape
            poles[start : start + events, :own_modes] = part.poles
            amplitudes[start : start + events, :, :own_modes] = part.amplitudes
            start += events
        return Curves(poles, amplitudes, level)

    def events(self, chosen: Ints) -> "Curves":
        """Some of the events."""
        return Curves(self.poles[chosen], self.amplitudes[chosen], self.level[chosen])

    def mixed(self, weights: Floats) -> "Curves":
        """New signals, each a weighted sum of the old ones; `weights` is new by old."""
        parts = np.ascontiguousarray(self.amplitudes).view(float)
        return Curves(self.poles, (weights @ parts).view(complex), self.level @ weights.T)

    def slope(self, window_s: float) -> "Curves":
        """The mean slope over the window that starts at t."""
        gain = np.expm1(self.poles * window_s) / window_s
        return Curves(self.poles, self.amplitudes * gain[:, None, :], np.zeros(self.level.shape))

    def at(self, times_s: Floats) -> Floats:
        """Values, event by signal by time."""
        return np.asarray(
            self.level[:, :, None] + (self.amplitudes @ np.exp(self.poles[:, :, None] * times_s)).real
        )
