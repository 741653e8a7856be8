"""RoCoF at each generator bus, in closed form, for a network whose inertia is spread evenly.

M. Tuo and X. Li, IEEE Trans. Power Systems, 2022, DOI 10.1109/TPWRS.2022.3215915. Every generator bus has
the same inertia and the same ratio of damping to inertia, and no governor acts. The modes of the swing
equations are then the eigenvectors of the Laplacian reduced to those buses, whatever is committed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.errors import InputError
from pyfreq.system import System

_SCAN_STEP_S = 0.01
_ZERO = 1e-9


def stored_energy_mw_s(system: System) -> Floats:
    """Each unit's H times its rating, in MW s. A grid-forming unit counts as it does in the audit."""
    return Devices.of(system).inertia_mw_s_hz * system.frequency_hz / 2


@dataclass(frozen=True, kw_only=True)
class Probe:
    """How RoCoF is measured.

    Attributes:
        window_s: RoCoF is the mean over this long.
        modes: How many modes count, the uniform one included. None: all.
        damping_per_s: Damping over inertia, the paper's gamma.
        local_s: When the window starts at the buses local to the loss.
        nonlocal_s: When it starts at the others.
    """

    window_s: float = 0.1
    modes: int | None = 2
    damping_per_s: float = 0.1
    local_s: Sequence[float] = (0.0,)
    nonlocal_s: Sequence[float] = (0.4,)


def scan_times_s(end_s: float) -> tuple[float, ...]:
    """Every hundredth of a second from 0 to `end_s`."""
    return tuple(np.arange(round(end_s / _SCAN_STEP_S) + 1) * _SCAN_STEP_S)


class LocationalModel:
    """The modes of one island. Buses are positions in `system.buses`.

    Attributes:
        generator_buses: Those with a synchronous unit; if there are none, those with a grid-forming one.
        eigenvalues_mw_rad: Of the reduced Laplacian, rising from 0.
        vectors: Generator bus by mode; orthonormal.
    """

    def __init__(self, system: System, island: int = 0) -> None:
        if system.modelled_values("reactance_pu").any():  # The paper puts each rotor on its bus.
            system = system.replace(units=[unit.replace(reactance_pu=0) for unit in system.units])
        assembler = Assembler(system)
        synchronous = np.array(
            [unit.response == "synchronous" for unit in system.modelled_units], dtype=float
        )
        assembly = assembler.assemble(synchronous, island) or assembler.assemble(
            np.ones(len(system.units)), island
        )
        if assembly is None:
            raise InputError(f"island {island} of {system.name!r} has no unit with inertia")
        self._frequency_hz = system.frequency_hz
        self.generator_buses: Ints = assembly.buses[assembly.rotor_bus]
        values, vectors = np.linalg.eigh(assembly.stiffness_mw_rad)
        if len(values) > 1 and (values[0] < -_ZERO * abs(values).max() or values[1] <= 0):
            raise InputError(f"the network of {system.name!r} is unstable: check its negative reactances")
        self.eigenvalues_mw_rad: Floats = np.append(0.0, values[1:])
        self.vectors: Floats = vectors * np.sign(vectors[abs(vectors).argmax(axis=0), range(len(values))])
        # A loss at any other bus reaches the generator buses in the shares that the reduction gives.
        self._drive = np.zeros((len(system.buses), len(values)))
        self._drive[assembly.buses] = assembly.divider @ self.vectors

    @property
    def fiedler(self) -> Floats:
        """The shape of the slowest oscillation, by generator bus; 0 if there is only one."""
        return self.vectors[:, 1] if len(self.vectors) > 1 else np.zeros(1)

    def is_local(self, loss_bus: ArrayLike) -> Bools:
        """By generator bus, for each loss: whether the two swing together in the Fiedler mode."""
        drive = self._drive[np.asarray(loss_bus)]
        if len(self.vectors) == 1:
            return np.ones(drive.shape, dtype=bool)
        # A bus on the mode's node belongs to neither side, and sees the highest RoCoF at once.
        return np.asarray(drive[..., 1:2] * self.fiedler > -_ZERO)

    def rocof_per_mw(self, loss_bus: ArrayLike, left_mw_s: float, times_s: ArrayLike, probe: Probe) -> Floats:
        """Hz/s for each MW lost, positive when frequency falls: time by loss by generator bus.

        Args:
            loss_bus: One bus, or several.
            left_mw_s: The island's stored energy after the loss.
            times_s: When the windows start; the probe's own times are not used.
            probe: The window, the modes and the damping.
        """
        slopes = self._mode_slopes(left_mw_s, np.atleast_1d(np.asarray(times_s, dtype=float)), probe)
        drive = self._drive[np.atleast_1d(loss_bus), : probe.modes]
        return np.asarray((slopes[:, None] * drive) @ self.vectors[:, : probe.modes].T)

    def worst_per_mw(self, loss_buses: Ints, left_mw_s: float, probe: Probe) -> Floats:
        """For each loss, the highest Hz/s per MW at any generator bus at its test times."""
        early = self.rocof_per_mw(loss_buses, left_mw_s, probe.local_s, probe)
        if probe.local_s == probe.nonlocal_s:
            return np.asarray(early.max(axis=(0, 2)))
        late = self.rocof_per_mw(loss_buses, left_mw_s, probe.nonlocal_s, probe)
        tested = np.where(self.is_local(loss_buses), early.max(axis=0), late.max(axis=0)).max(axis=1)
        # Some bus is always at or above the mean, even if the test times happen to miss it.
        return np.asarray(np.maximum(tested, early.mean(axis=2).max(axis=0)))

    def _mode_slopes(self, left_mw_s: float, times_s: Floats, probe: Probe) -> Floats:
        """Time by mode: the mean rate of each mode's step response over the window."""
        inertia = left_mw_s / (np.pi * self._frequency_hz * len(self.vectors))
        gamma, time = probe.damping_per_s, np.stack([times_s, times_s + probe.window_s])[..., None]
        # Complex for an overdamped mode, whose sine is then hyperbolic.
        swing_rad_s = np.emath.sqrt(self.eigenvalues_mw_rad[1 : probe.modes] / inertia - gamma**2 / 4)
        swings = np.exp(-gamma * time / 2) * np.sinc(swing_rad_s * time / np.pi).real
        speed = time * np.concatenate([exprel(-gamma * time), swings], axis=-1)
        return np.asarray((speed[1] - speed[0]) / (2 * np.pi * inertia * probe.window_s))


def worst_rocof_hz_s(
    system: System, on: ArrayLike, power_mw: ArrayLike, probe: Probe, *, virtual_mw_s: ArrayLike = 0.0
) -> Floats:
    """The highest RoCoF at any generator bus after the loss of each unit.

    Args:
        system: The case.
        on: Status, unit by hour.
        power_mw: Output, unit by hour.
        probe: How RoCoF is measured.
        virtual_mw_s: Extra stored energy, by hour or island by hour.

    Returns:
        Hz/s, unit by hour; infinite where a loss leaves no inertia.

    Raises:
        InputError: Negative reactances make the network unstable.
    """
    lost_mw = np.asarray(power_mw, dtype=float).clip(0) * system.unit_flags("can_trip")[:, None]
    own_mw_s = stored_energy_mw_s(system)[:, None] * np.asarray(on, dtype=float)
    islands = system.network.island_of_bus[system.unit_bus]
    total_mw_s = np.zeros((system.network.island_count, lost_mw.shape[1])) + virtual_mw_s
    np.add.at(total_mw_s, islands, own_mw_s)
    left_mw_s = total_mw_s[islands] - own_mw_s
    worst = np.where(lost_mw > 0, np.inf, 0.0)
    cases = np.argwhere((lost_mw > 0) & (left_mw_s > _ZERO))
    models = {island: LocationalModel(system, island) for island in np.unique(islands[cases[:, 0]])}
    for unit, hour in cases:
        per_mw = models[islands[unit]].worst_per_mw(system.unit_bus[[unit]], left_mw_s[unit, hour], probe)
        worst[unit, hour] = lost_mw[unit, hour] * per_mw[0]
    return worst
