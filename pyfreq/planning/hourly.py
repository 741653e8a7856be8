"""The audit of chosen hours, through the executor."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.parallel import Executor
from pyfreq.planning.batches import in_batches, worth_sending
from pyfreq.security import audit
from pyfreq.settings import Limits
from pyfreq.system import System

_STRETCH_H = 24


def audit_hours(
    system: System, limits: Limits, hours: Ints, on: Floats, power_mw: Floats, executor: Executor
) -> pd.DataFrame:
    """The audit's table for rising hours, which need not be consecutive; arrays have a column for each."""
    longest = worth_sending(len(system.buses), _STRETCH_H)
    starts = np.flatnonzero((np.diff(hours) != 1) | (hours[1:] % longest == 0)) + 1
    stretches = [
        (int(hours[part[0]]), on[:, part], power_mw[:, part])
        for part in np.split(np.arange(len(hours)), starts)
    ]
    fewest = worth_sending(len(system.buses), 8)
    return pd.concat(in_batches(executor, partial(_audit, system, limits), stretches, fewest))


def _audit(
    system: System, limits: Limits, stretches: Sequence[tuple[int, Floats, Floats]]
) -> list[pd.DataFrame]:
    return [audit(system, first, on, power_mw, limits).hours for first, on, power_mw in stretches]
