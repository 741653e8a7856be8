"""First-order change of a bus's frequency, at one time, when response is added somewhere.

By reciprocity, an admittance y at bus j changes the drop at bus i, per MW lost at bus b, by
`-Z_ij y Z_jb / s`. One numerical Laplace inversion gives that for every j at once (the Euler method of Abate
and Whitt, ORSA Journal on Computing 7, 1995).
"""

from collections.abc import Callable
from math import comb
from typing import Protocol

import numpy as np

from pyfreq.arrays import Complexes, Floats, Ints
from pyfreq.dynamics.linear.nodal.assembly import Assembly

_SHIFT = 16.0  # Aliasing is exp(-_SHIFT), and rounding grows by exp(_SHIFT / 2).
_TAPER = np.cumsum([comb(20, k) for k in range(20)])[::-1] / 2**20
_SWING_RAD_S = 150.0  # Above the swing of a unit against its own reactance, which is no pole of the model.
_MOST_TERMS = 4000


class Impedance(Protocol):
    """What is needed of a model's `Modes`. The screening has a cheaper way to the same quantities."""

    @property
    def poles(self) -> Complexes: ...

    def impedance_hz_mw(self, shares: Floats, s: Complexes) -> Complexes: ...


def drop_change_hz(
    assembly: Assembly,
    modes: Impedance,
    *,
    lost_row: int,
    seen_row: int,
    time_s: float,
    rows: Ints,
    admittance: Callable[[Complexes], Complexes],
    senses_angle: Floats,
) -> Floats:
    """The change of the drop per MW lost, for each admittance added at its row of the divider.

    `senses_angle` is 1 for a device with inertia, which feels the jump of its bus's angle, and 0 for one that
    only measures frequency through the divider.
    """
    if time_s < 1e-9:
        return np.zeros(len(rows))
    alive = modes.poles.real * time_s > -12
    fastest_rad_s = np.abs(modes.poles.imag[alive]).max(initial=_SWING_RAD_S)
    terms = min(int(1.2 * fastest_rad_s * time_s / np.pi) + 20, _MOST_TERMS)
    weights = np.concatenate([[0.5], np.ones(terms), _TAPER])
    order = np.arange(len(weights))
    s = np.asarray((_SHIFT / 2 + 1j * np.pi * order) / time_s, dtype=complex)
    ends = np.array([lost_row, seen_row])
    jumps = assembly.angle_step(ends)[rows] * senses_angle[:, None] / (2 * np.pi)
    change = -admittance(s) / s
    for end, jump in zip(ends, jumps.T):
        by_rotor = modes.impedance_hz_mw(assembly.divider[end], s)
        change *= (assembly.divider[rows] @ by_rotor.view(float)).view(complex) + jump[:, None] * s
    return np.asarray(np.exp(_SHIFT / 2) / time_s * (change.real @ (weights * (-1.0) ** order)))
