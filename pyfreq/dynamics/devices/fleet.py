"""What each unit adds to the frequency model, in MW, s and Hz."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Complexes, Floats
from pyfreq.system import System


@dataclass(frozen=True, eq=False)
class ExtraDroop:
    """Fast droop beyond that of the units: each bus injects `-mw_hz * w / (1 + lag_s * s)`."""

    mw_hz: Floats
    lag_s: float = 0.1


@dataclass(frozen=True, eq=False)
class Devices:
    """Each unit at its full rating. For a deviation of w Hz, its extra output in MW is

        -(inertia s + damping + prompt + lagged / (1 + lag_s s)) w

    The last two terms are its *primary response*, which needs headroom.

    Attributes:
        damping_mw_hz: A synchronous machine's own damping.
        prompt_mw_hz: Grid-forming droop, or the share of a governor that has no lag.
        lagged_mw_hz: The rest of a governor, or fast droop.
        tie_mw_rad: Susceptance between the unit and its bus; infinite if it sits on the bus, and for a unit
            with no inertia, whose output does not depend on an angle.
    """

    inertia_mw_s_hz: Floats
    damping_mw_hz: Floats
    prompt_mw_hz: Floats
    lagged_mw_hz: Floats
    lag_s: Floats
    tie_mw_rad: Floats

    @staticmethod
    def of(system: System) -> "Devices":
        """Converts the per-unit fields of the system's units."""
        value = system.unit_values
        response = np.array([unit.response for unit in system.units])
        synchronous, forming = response == "synchronous", response == "grid_forming"
        rating_mw_hz = value("rating_mva") / system.frequency_hz
        droop = rating_mw_hz / value("droop_pu")
        governor, reheat = synchronous * droop * value("governor_gain"), value("reheat_fraction")
        inertia = synchronous * 2 * value("inertia_s") * rating_mw_hz + forming * droop * value("filter_s")
        reactance_pu = value("reactance_pu")
        behind = (reactance_pu > 0) & (inertia > 0)
        return Devices(
            inertia_mw_s_hz=inertia,
            damping_mw_hz=synchronous * value("damping_pu") * rating_mw_hz,
            prompt_mw_hz=governor * reheat + forming * droop,
            lagged_mw_hz=governor * (1 - reheat) + (response == "fast_droop") * droop,
            lag_s=np.where(synchronous, value("governor_s"), value("filter_s")),
            tie_mw_rad=np.divide(
                value("rating_mva"), reactance_pu, out=np.full(len(droop), np.inf), where=behind
            ),
        )

    def admittance_mw_hz(self, s: Complexes) -> Complexes:
        """Output per Hz of drop at the unit's bus, in the Laplace domain; unit by `s`."""
        own = (
            self.inertia_mw_s_hz[:, None] * s
            + (self.damping_mw_hz + self.prompt_mw_hz)[:, None]
            + self.lagged_mw_hz[:, None] / (1 + self.lag_s[:, None] * s)
        )
        return np.asarray(own / (1 + own * s * (1 / (2 * np.pi * self.tie_mw_rad[:, None]))))
