"""Figures as `summary.json` holds them."""

from math import isfinite

import pandas as pd

from pyfreq.system import System


def finite_or_none(value: float) -> float | None:
    """The value, or None if it is infinite or NaN, which JSON cannot hold."""
    return float(value) if isfinite(value) else None


def hour_count(system: System, times: pd.Index) -> int:
    """How many hours of the clock the steps with these starts touch."""
    return system.timeline.clock_hours(system.times.get_indexer(times))


def whole_if_possible(value: float) -> float:
    """A duration as an integer, if it is one."""
    return round(value) if abs(value - round(value)) < 1e-9 else float(value)
