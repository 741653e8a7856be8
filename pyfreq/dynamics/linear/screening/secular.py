"""The roots of many secular equations with the same poles: `constant + sum(residues / (s - poles)) = 0`."""

import numpy as np

from pyfreq.arrays import Bools, Complexes, Floats, Ints

_TERMS = 5
_ACCURACY = 1e-10
_MOST_ROUNDS = 60
_MIRRORED_ROUNDS = 12
_BATCH_SIZE = 30_000


class SecularSolver:
    """Roots are found as offsets from the poles, which keeps those that barely move accurate.

    Attributes:
        poles: All different; each conjugate pair is adjacent, with the upper first.
        gaps: Pole less pole.
        closeness: The reciprocal of `gaps`, with a zero diagonal.
    """

    def __init__(self, poles: Complexes) -> None:
        self.poles = poles
        self.gaps = self.poles[:, None] - self.poles
        self.closeness = np.divide(1, self.gaps, out=np.zeros_like(self.gaps), where=self.gaps != 0)
        self._powers = [self.closeness.T]
        for _ in range(_TERMS):
            self._powers.append(self._powers[-1] * self.closeness)
        self._first_omitted = np.abs(self._powers.pop())
        self._upper = np.flatnonzero(poles.imag > 0)

    def offsets(self, constant: Floats, residues: Complexes, absent: Bools) -> tuple[Complexes, Bools]:
        """Root less pole, equation by pole, and whether each equation converged.

        Each equation is real for real s. `absent` marks poles that it lacks; their offset is 0.
        """
        offsets, moving = self._by_series(constant, residues)
        offsets[absent], moving[absent] = 0, False
        # Iterates that start on the real axis could never leave it.
        offsets[moving & (self.poles.imag == 0)] *= 1 + 0.02j
        upper, lower = self._upper, self._upper + 1
        mirrored = np.ones((len(constant), len(upper)), dtype=bool)
        moving[:, lower] = False
        for round_ in range(_MOST_ROUNDS):
            # A lower root mirrors its upper one, unless the pair may be turning into two real roots.
            suspect = (offsets[:, upper].imag < -0.7 * self.poles.imag[upper]) | (round_ >= _MIRRORED_ROUNDS)
            freed = mirrored & suspect & moving[:, upper]
            offsets[:, lower] = np.where(
                mirrored, offsets[:, upper].conj() * (1 + 0.05j * freed), offsets[:, lower]
            )
            moving[:, lower] |= freed
            mirrored &= ~freed
            equation, pole = np.nonzero(moving)
            if not len(pole):
                break
            size = max(_BATCH_SIZE // len(self.poles), 1)
            for start in range(0, len(pole), size):
                at = equation[start : start + size], pole[start : start + size]
                moving[at] = self._improve(constant, residues, offsets, *at)
        return offsets, np.asarray(~moving.any(axis=1) & np.isfinite(offsets).all(axis=1))

    def _by_series(self, constant: Floats, residues: Complexes) -> tuple[Complexes, Bools]:
        """First offsets, with the other poles' terms as a short Taylor series, and which need iterating."""
        series = [residues @ power for power in self._powers]
        series[0] += constant[:, None]
        ratio = residues / series[0]
        guess = -2 * ratio / (1 + np.sqrt(1 - 4 * ratio * series[1] / series[0]))
        offsets = guess
        for _ in range(2):
            value, slope = series[-1], _TERMS * series[-1]
            for order in range(_TERMS - 2, -1, -1):
                value, slope = value * offsets + series[order], slope * offsets + (order + 1) * series[order]
            step = (residues + value * offsets) / slope
            offsets = offsets - step
        distance = np.abs(offsets)
        error = distance**_TERMS * (np.abs(residues) @ self._first_omitted) / np.abs(slope)
        error += np.square(np.abs(step) / distance)
        return np.where(error < 0.1, offsets, guess), ~(error < _ACCURACY)

    def _improve(
        self, constant: Floats, residues: Complexes, offsets: Complexes, equation: Ints, pole: Ints
    ) -> Bools:
        """One Aberth step for each given root, in place. Returns which are still moving."""
        offset, own = offsets[equation, pole], (np.arange(len(pole)), pole)
        from_poles = self.gaps[pole]
        from_poles += offset[:, None]
        from_roots = from_poles - offsets[equation]
        from_poles[own] = from_roots[own] = 1
        near, repel = np.reciprocal(from_poles, out=from_poles), np.reciprocal(from_roots, out=from_roots)
        near[own] = repel[own] = 0
        terms = residues[equation] * near
        others = constant[equation] + terms.sum(axis=1)
        value = residues[equation, pole] + offset * others
        slope = others - offset * (terms[:, None] @ near[:, :, None])[:, 0, 0]
        step = value / (slope + value * (near.sum(axis=1) - repel.sum(axis=1)))
        offsets[equation, pole] = offset - step
        crowding = np.sqrt(np.vecdot(near, near).real + np.vecdot(repel, repel).real)
        return np.asarray(np.abs(step) ** 2 * crowding > _ACCURACY * np.abs(offset))
