"""The response to each trip, from the one eigendecomposition of the model before any trip.

Removing a unit is the same as injecting what it would have absorbed: feedback through one port of the old
model. The new poles are the zeros of that loop's return difference a(s). If the unit was its rotor's last, a
second port holds the node at the angle that the network gives it, and the poles are the zeros of a d - b c.
"""

from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Complexes, Floats, Ints
from pyfreq.dynamics.compiled import compiled
from pyfreq.dynamics.linear.nodal.assembly import Assembly
from pyfreq.dynamics.linear.nodal.curves import Curves
from pyfreq.dynamics.linear.nodal.modes import GROWTH_PER_S, Modes
from pyfreq.dynamics.linear.screening.removal import Removal
from pyfreq.dynamics.linear.screening.secular import SecularSolver

_CHECK = 1e-7
_SAME_POLE = 1e-10
# Governors with one time constant, acting against one another, make a cluster of modes that barely reach any
# rotor. A large model lumps them into one, which halves the work and costs about 1 part in 10^6.
_LARGE_ROTORS, _SILENT_PARTICIPATION, _CLUSTER_WIDTH, _MOST_LUMPED, _LUMPED_CHECK = (
    150,
    1e-5,
    2e-3,
    0.02,
    1e-6,
)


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
        participation = np.abs(self._speeds * self._drive * before.inertia_mw_s_hz[:, None]).max(axis=0)
        silent = (self._by_pole(participation) < _SILENT_PARTICIPATION) & (count >= _LARGE_ROTORS)
        self._cluster = float(np.median(self._solver.poles[silent].real)) if silent.any() else np.nan
        self._lumped = silent & self._in_cluster(self._solver.poles)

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

            check = _CHECK
            if self._lumped.any():
                # The lump gets what the other modes lack of the final value.
                lump = drops.level - 1 / removal.response_left_mw_hz[:, None]
                converged &= (np.abs(lump) * removal.response_left_mw_hz[:, None] < _MOST_LUMPED).all(axis=1)
                drops.poles[:, -1], drops.amplitudes[:, :, -1] = self._cluster, lump
                drops.level[:] -= lump
                check = _LUMPED_CHECK

            # A missed or repeated root shows in the final value or the first slope, both known exactly.
            final = drops.level * removal.response_left_mw_hz[:, None]
            slope = (drops.amplitudes @ drops.poles[:, :, None])[:, :, 0].real
            misses = np.hstack([final - 1, slope * removal.inertia_left - (place - tie)])
            return drops, converged & stable & (np.abs(misses) < check).all(axis=1)

    def _in_cluster(self, poles: Complexes) -> Bools:
        return np.asarray(np.abs(poles - self._cluster) < _CLUSTER_WIDTH * abs(self._cluster))

    def _by_pole(self, by_mode: Complexes) -> Complexes:
        """Sums over the modes that share a pole."""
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
        counts[self._lumped & self._in_cluster(roots)] = 0
        most = max(int(np.count_nonzero(counts, axis=1).max()), 1) + int(
            self._lumped.any()
        )  # A spare for the lump.
        kept = np.argsort(counts == 0, axis=1, kind="stable")[:, :most]
        counts, offsets, roots = (a[np.arange(len(kept))[:, None], kept] for a in (counts, offsets, roots))
        offsets[counts == 0], roots[counts == 0] = 1, -1
        scale, last = -counts / roots, np.asarray(absent.any(axis=1))
        cleared = np.nonzero(absent)[1].reshape(-1, 1, 2)
        scale[last] *= (self._solver.gaps[kept[last, :, None], cleared] + offsets[last, :, None]).prod(axis=2)
        by_mode = np.zeros((len(kept), len(self._poles)), complex)
        by_mode[:, self._grouped[self._starts]] = residues
        amplitudes = np.empty((len(kept), len(self._speeds), most), complex)
        weights = np.empty((2 * most, len(self._poles)))
        for trip, port in enumerate(zip(by_mode, ports.driven, ports.holding, ports.strain)):
            anchors = self._solver.poles[kept[trip]]
            _mode_weights(
                self._poles, self._pairs, anchors, offsets[trip], scale[trip], port, last[trip], weights
            )
            np.matmul(self._real_speeds, weights.T, out=amplitudes[trip].view(float))
        stable = roots.real.max(axis=1) < GROWTH_PER_S
        return Curves.from_rest(np.minimum(roots.real, 0) + 1j * roots.imag, amplitudes), stable


@compiled("contract", "reassoc")
def _mode_weights(
    poles: Complexes,
    pairs: int,
    anchors: Complexes,
    offsets: Complexes,
    scale: Complexes,
    ports: tuple[Complexes, Complexes, Complexes, Complexes],
    two_ports: bool,
    weights: Floats,
) -> None:
    """For one trip, how much of each old mode is in the residue at each new root, `anchors + offsets`.

    Each root fills two rows of `weights`, its real and its imaginary part. The columns of a conjugate pair
    weigh the real and the imaginary part of the pair's shape, which makes the product with the shapes real.
    """
    residues, driven, holding, strain = ports
    near, strain_driven, strain_holding = (
        np.empty(len(poles), np.complex128),
        strain * driven,
        strain * holding,
    )
    for root in range(len(anchors)):
        slope, c, d = 0j, 0j, 0j
        for mode in range(len(poles)):
            near[mode] = anchors[root] - poles[mode]  # Exactly 0 at its own pole, whatever the offset.
        for mode in range(len(poles)):
            gap = near[mode] + offsets[root]
            inverse = gap.conjugate() * (1 / (gap.real**2 + gap.imag**2))
            near[mode] = inverse
            slope += residues[mode] * inverse * inverse
            c += strain_driven[mode] * inverse
            d += strain_holding[mode] * inverse
        weight = scale[root] * slope.conjugate() * (1 / (slope.real**2 + slope.imag**2))
        on_driven, on_holding = (weight * d, -weight * c) if two_ports else (weight, 0j)
        for mode in range(len(poles)):
            near[mode] *= on_driven * driven[mode] + on_holding * holding[mode]
        for mode in range(pairs):
            upper, lower = near[mode], near[mode + pairs]
            near[mode], near[mode + pairs] = upper + lower, 1j * (upper - lower)
        for mode in range(len(poles)):
            weights[2 * root, mode], weights[2 * root + 1, mode] = near[mode].real, near[mode].imag
