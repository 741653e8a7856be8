"""The response to each trip, from the one eigendecomposition of the model before any trip.

Removing a unit is the same as injecting what it would have absorbed: feedback through one port of the old
model. The new poles are the zeros of that loop's return difference a(s). If the unit was its rotor's last, a
second port holds the node at the angle that the network gives it, and the poles are the zeros of a d - b c.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Complexes, Floats, Ints
from pyfreq.dynamics.nodal.assembly import Assembly
from pyfreq.dynamics.nodal.curves import Curves
from pyfreq.dynamics.nodal.modes import GROWTH_PER_S, Modes
from pyfreq.dynamics.screening.removal import Removal
from pyfreq.dynamics.screening.secular import SecularSolver

_CHECK = 1e-7
_SAME_POLE = 1e-10
_BATCH_SIZE = 30_000


class _Ports(NamedTuple):
    """How each trip couples to each old mode. The last two are 0 where one port is enough.

    Attributes:
        driven: By power at the unit's place.
        absorbed: The power that the unit took from the mode.
        holding: By the forces that hold the emptied node.
        strain: The power that the mode would draw from that node, which must end up as 0.
    """

    driven: Complexes
    absorbed: Complexes
    holding: Complexes
    strain: Complexes


class TripUpdates:
    """Solves trips as low-rank changes of one decomposed model, which must have two rotors or more."""

    def __init__(self, before: Assembly) -> None:
        self._before, modes, count = before, Modes.of(before), before.rotors
        self.modes = modes
        # Identical units give repeated poles, which a secular equation must see as one.
        near = _SAME_POLE * np.abs(modes.poles)
        poles = np.where(np.abs(modes.poles.imag) < near, modes.poles.real, modes.poles)
        first = np.argmax(np.abs(poles[:, None] - poles) <= near, axis=1)
        upper = np.flatnonzero(modes.poles.imag > 0)
        order = np.concatenate([upper, upper + 1, np.flatnonzero(modes.poles.imag == 0)])
        self._grouped = np.argsort(first[order], kind="stable")
        distinct, self._starts = np.unique(first[order][self._grouped], return_index=True)
        self._poles, self._solver = poles[first[order]], SecularSolver(poles[distinct])
        shapes, self._drive, self._pairs = modes.shapes[:, order], modes.drive[order].T, len(upper)
        self._speeds, self._angles, lag_states = np.split(shapes, [count, 2 * count - 1])
        self._lags = before.lag_output @ lag_states
        self._real_speeds = self._speeds.real.copy()
        self._real_speeds[:, len(upper) : 2 * len(upper)] = self._speeds[:, : len(upper)].imag

    def drops_hz(self, removal: Removal) -> tuple[Curves, Bools]:
        """The rotors' drops per MW lost in each trip, and which of them can be trusted."""
        before, place, tie, last = self._before, removal.place, removal.tie, removal.last
        absorbed = removal.inertia_mw_s_hz[:, None] * self._poles + removal.prompt_mw_hz[:, None]
        absorbed = absorbed * (place @ self._speeds)
        lags = removal.lag >= 0
        share = removal.lagged_mw_hz[lags] / before.lagged_mw_hz[removal.lag[lags]]
        absorbed[lags] -= share[:, None] * self._lags[removal.lag[lags]]
        ports = _Ports(place @ self._drive, absorbed, tie @ self._drive, tie[:, 1:] @ self._angles)

        constant = 1 - removal.inertia_mw_s_hz / before.inertia_mw_s_hz[removal.rotor]
        residues = self._by_pole(-absorbed * ports.driven)
        absent = np.zeros(residues.shape, dtype=bool)
        with np.errstate(all="ignore"):  # A solution that overflows fails the check below.
            if last.any():
                constant[last], residues[last], absent[last] = self._two_ports(
                    removal.rotor[last], _Ports(*(port[last] for port in ports))
                )
            # A mode that the trip leaves alone is the limit of one that it barely moves.
            residues[(np.abs(residues) < 1e-60) & ~absent] = 1e-60
            offsets, converged = self._solver.offsets(constant, residues, absent)
            drops, stable = self._curves(offsets, residues, absent, ports)

            # A missed or repeated root shows in the final value or the first slope, both known exactly.
            final = drops.level * removal.response_left_mw_hz[:, None]
            slope = (drops.amplitudes @ drops.poles[:, :, None])[:, :, 0].real
            misses = np.hstack([final - 1, slope * removal.inertia_left - (place - tie)])
            return drops, converged & stable & (np.abs(misses) < _CHECK).all(axis=1)

    def _by_pole(self, by_mode: Complexes) -> Complexes:
        return np.add.reduceat(by_mode[..., self._grouped], self._starts, axis=-1)

    def _two_ports(self, rotor: Ints, ports: _Ports) -> tuple[Floats, Complexes, Bools]:
        """a d - b c as a secular equation. It has two roots fewer than poles, so two poles are cleared."""
        poles, (driven, absorbed, holding, strain) = self._solver.poles, ports
        loops = np.array([-absorbed * driven, -absorbed * holding, strain * driven, strain * holding])
        loops = self._by_pole(loops)
        (a, b, c, d), (far_a, far_b, far_c, far_d) = loops, loops @ self._solver.closeness.T
        residues = a * far_d + d * far_a - b * far_c - c * (far_b - 1)
        part = np.abs(self._by_pole(self._speeds[rotor] * driven))
        if (poles.imag > 0).any():
            cleared = np.argmax(np.where(poles.imag > 0, part, -1), axis=1)[:, None] + [0, 1]
        else:
            cleared = np.argsort(part, axis=1)[:, -2:]
        absent = np.zeros(residues.shape, dtype=bool)
        absent[np.arange(len(rotor))[:, None], cleared] = True
        return (residues @ poles).real, residues * self._solver.gaps[cleared].prod(axis=1), absent

    def _curves(
        self, offsets: Complexes, residues: Complexes, absent: Bools, ports: _Ports
    ) -> tuple[Curves, Bools]:
        """The residue of the response at each root in the upper half plane, and which trips are stable."""
        roots = self._solver.poles + offsets
        tilt = roots.imag / np.abs(roots)
        counts = np.where(absent | ~(tilt > -1e-6), 0, np.where(tilt > 1e-6, 2, 1))
        most = max(int(np.count_nonzero(counts, axis=1).max()), 1)
        kept = np.argsort(counts == 0, axis=1, kind="stable")[:, :most]
        counts, offsets, roots = (a[np.arange(len(kept))[:, None], kept] for a in (counts, offsets, roots))
        offsets[counts == 0], roots[counts == 0] = 1, -1
        scale, last = -counts / roots, np.asarray(absent.any(axis=1))
        cleared = np.nonzero(absent)[1].reshape(-1, 1, 2)
        scale[last] *= (self._solver.gaps[kept[last, :, None], cleared] + offsets[last, :, None]).prod(axis=2)
        by_mode = np.zeros((len(kept), 1, len(self._poles)), complex)
        by_mode[:, 0, self._grouped[self._starts]] = residues
        amplitudes = np.empty((len(kept), len(self._speeds), most), complex)
        size, width = (
            max(_BATCH_SIZE // (most * len(self._poles)), 1),
            _BATCH_SIZE * 3 // len(self._poles) + 1,
        )
        for chosen in (np.flatnonzero(~last), np.flatnonzero(last)):
            for start, first in product(range(0, len(chosen), size), range(0, most, width)):
                now, some = chosen[start : start + size], slice(first, first + width)
                near = self._solver.poles[kept[now, None, some]] - self._poles[:, None]
                near += offsets[now, None, some]
                np.reciprocal(near, out=near)
                weight = scale[now, None, some] / (by_mode[now] @ np.square(near))
                if last[now[0]]:
                    inputs = np.stack([ports.driven[now], ports.holding[now]], axis=1)
                    c_and_d = (ports.strain[now, None] * inputs) @ near
                    near *= inputs.transpose(0, 2, 1) @ (c_and_d[:, ::-1] * [[1], [-1]])
                else:
                    near *= ports.driven[now, :, None]
                amplitudes[now, :, some] = self._at_rotors(near) * weight
        stable = roots.real.max(axis=1) < GROWTH_PER_S
        return Curves.from_rest(np.minimum(roots.real, 0) + 1j * roots.imag, amplitudes), stable

    def _at_rotors(self, by_mode: Complexes) -> Complexes:
        """`speeds @ by_mode`, which it overwrites. Conjugate shapes make it a cheaper, real product."""
        upper, lower = by_mode[:, : self._pairs], by_mode[:, self._pairs : 2 * self._pairs]
        difference = upper - lower
        upper += lower
        np.multiply(difference, 1j, out=lower)
        return np.asarray((self._real_speeds @ by_mode.view(float)).view(complex))
