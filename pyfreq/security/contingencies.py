"""Which trips are tested, and how much each may move the frequency."""

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError
from pyfreq.settings import Limits, Trips
from pyfreq.system import System

_PRODUCING_MW = 1e-3
_TIE_MW = 1e-4


def tested_trips(can_trip: Bools, power_mw: Floats, trips: Trips) -> Ints:
    """The units that can trip and produce, or the largest of them with its ties."""
    units = np.flatnonzero(can_trip & (power_mw > _PRODUCING_MW))
    if trips == "largest" and len(units):
        return units[power_mw[units] >= power_mw[units].max() - _TIE_MW]
    return units


def allowed(system: System, limits: Limits) -> tuple[float, float]:
    """The largest drop in Hz and RoCoF in Hz/s that are secure after the margin; infinite with no limit."""
    if limits.nadir_hz is not None and limits.nadir_hz >= system.frequency_hz:
        raise InputError(
            f"the nadir limit, {limits.nadir_hz:g} Hz, is not under the nominal {system.frequency_hz:g} Hz"
        )
    drop_hz = np.inf if limits.nadir_hz is None else system.frequency_hz - limits.nadir_hz
    return drop_hz / (1 + limits.margin), (limits.rocof_hz_s or np.inf) / (1 + limits.margin)
