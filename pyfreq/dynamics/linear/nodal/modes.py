"""The eigendecomposition of an assembly, and the responses that follow from it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from pyfreq.arrays import Complexes, Floats
from pyfreq.dynamics.linear.nodal.assembly import Assembly
from pyfreq.dynamics.linear.nodal.curves import Curves

GROWTH_PER_S = 1e-6
"""A pole further right than this is unstable, not rounding."""
_SLOWEST_PER_S = 1e-8
_WORST_CONDITION = 1e9


@cache
def blas() -> ThreadpoolController:
    """The BLAS libraries, found once. Use `with blas().limit(limits=1)`: threads slow small matrices."""
    return ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True, eq=False)
class Modes:
    """The state x = shapes z, where z' = poles z + drive (MW into each rotor).

    Attributes:
        shapes: State by mode; the rotors' frequencies come first.
        drive: Mode by rotor.
    """

    poles: Complexes
    shapes: Complexes
    drive: Complexes

    @staticmethod
    def of(assembly: Assembly) -> "Modes":
        """Decomposes the assembly's state matrix."""
        matrix, rotors = assembly.state_matrix(), assembly.rotors
        inputs = np.eye(len(matrix), rotors) / assembly.inertia_mw_s_hz
        # A defective matrix lacks eigenvectors. A random perturbation the size of rounding restores them.
        for nudge in (0, 1e-12, 1e-10, 1e-8):
            noise = np.random.default_rng(0).uniform(-nudge, nudge, matrix.shape) if nudge else 0
            poles, shapes = (part.astype(complex) for part in np.linalg.eig(matrix * (1 + noise)))
            try:
                drive = np.asarray(np.linalg.solve(shapes, inputs), dtype=complex)
            except np.linalg.LinAlgError:
                continue
            cancelling = np.einsum("ik,ki->i", np.abs(shapes[:rotors]), np.abs(drive))
            if (cancelling * assembly.inertia_mw_s_hz).max() < _WORST_CONDITION:
                break
        # With no damping and no governor, frequency ramps: the limit of a very slow exponential.
        poles[np.abs(poles) < _SLOWEST_PER_S] = -_SLOWEST_PER_S
        return Modes(poles, shapes, drive)

    @property
    def stable(self) -> bool:
        """Whether no mode grows. A negative reactance or a badly tuned governor can make one."""
        return bool(self.poles.real.max() < GROWTH_PER_S)

    def drop_hz(self, shares: Floats) -> Curves:
        """The rotors' drop in frequency after they take on these MW of load."""
        return self.states(-shares, -self.shapes[: len(shares)])

    def states(self, injected_mw: Floats, shapes: Complexes) -> Curves:
        """Signals with these shapes (signal by mode) after a step of power into each rotor."""
        kept = self.poles.imag >= 0
        poles = np.minimum(self.poles.real[kept], 0) + 1j * self.poles.imag[kept]
        weight = np.where(poles.imag > 0, 2, 1) * (self.drive[kept] @ injected_mw) / poles
        amplitudes = np.ascontiguousarray(shapes[:, kept] * weight)
        return Curves.from_rest(poles[None], amplitudes[None])

    def impedance_hz_mw(self, shares: Floats, s: Complexes) -> Complexes:
        """The rotors' frequency per MW injected in these shares, in the Laplace domain; rotor by `s`."""
        return np.asarray(
            (self.shapes[: len(shares)] * (self.drive @ shares)) @ (1 / (s - self.poles[:, None]))
        )
