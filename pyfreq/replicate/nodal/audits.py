"""A schedule audited again: with other dynamic parameters, and with other RoCoF windows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.io.transform import set_unit_fields
from pyfreq.parallel import Executor
from pyfreq.runs.results import Run
from pyfreq.security import audit
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

WINDOWS_S = (0.05, 0.1, 0.5, 1.0)
MACHINE_PU, INVERTER_PU = 0.3, 0.2

# The fields that each variant sets, for machines and for inverters.
_Changes = tuple[dict[str, float], dict[str, float]]
_VARIANTS: dict[str, _Changes] = {
    "defaults": ({}, {}),
    **{f"H = {seconds} s": ({"inertia_s": seconds}, {}) for seconds in (2, 6)},
    **{f"Tc = {seconds} s": ({}, {"filter_s": seconds}) for seconds in (0.0159, 0.0637, 0.2)},
    "behind reactances": ({"reactance_pu": MACHINE_PU}, {"reactance_pu": INVERTER_PU}),
}


def stratified_hours(frequency: pd.DataFrame, count: int) -> tuple[Ints, Floats]:
    """About `count` hours, and how many hours of the run each stands for.

    Insecure hours can be rare, so those with the lowest nadirs are all taken. The rest are spread evenly
    over the remaining nadirs.
    """
    lowest = [frequency[name].to_numpy().argsort()[: count // 5] for name in ("nadir_hz", "largest_nadir_hz")]
    certain, by_nadir = np.union1d(*lowest), frequency["nadir_hz"].to_numpy().argsort()
    rest = by_nadir[~np.isin(by_nadir, certain)]
    groups = np.array_split(rest, min(count - len(certain), len(rest))) if len(rest) else []
    hours = np.array([*certain, *(group[len(group) // 2] for group in groups)])
    return hours, np.array([*np.ones(len(certain)), *map(len, groups)])


def parameter_table(run: Run, count: int, executor: Executor) -> pd.DataFrame:
    """A run's insecure hours under each set of dynamic parameters, estimated from a sample of its hours."""
    hours, weights = stratified_hours(run.frequency, count)
    work = partial(_audit_hours, run.system, run.schedule, run.limits, hours)
    rows = [
        {
            "largest_trip_hours": round(weights @ ~found["largest_secure"]),
            "any_trip_hours": round(weights @ ~found["secure"]),
            "lowest_nadir_hz": round(found["nadir_hz"].min(), 2),
            "hours_audited": len(hours),
        }
        for found in executor.map(work, list(_VARIANTS.values()))
    ]
    return pd.DataFrame(rows, pd.Index(list(_VARIANTS), name="parameters"))


def rocof_by_window(run: Run) -> pd.DataFrame:
    """Hour by window: the highest RoCoF at any bus when the largest unit trips."""
    columns = {}
    for window_s in WINDOWS_S:
        limits = run.limits.replace(rocof_window_s=window_s, trips="largest")
        found = audit(run.system, 0, run.schedule.on, run.schedule.power_mw, limits)
        columns[window_s] = found.hours["rocof_hz_s"]
    return pd.DataFrame(columns)


def cached_table(path: Path, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """The table saved at `path`. If there is none, it is made and saved first."""
    if not path.is_file():
        draft = path.with_suffix(".draft")
        make().to_csv(draft)
        draft.replace(path)
    return pd.read_csv(path, index_col=0)


def _audit_hours(
    system: System, schedule: Schedule, limits: Limits, hours: Ints, changes: _Changes
) -> pd.DataFrame:
    """The audit of some hours, with other parameters for the machines and the inverters."""
    for response, fields in zip(("synchronous", "grid_forming"), changes):
        names = [unit.name for unit in system.modelled_units if unit.response == response]
        system = set_unit_fields(system, names, **fields)
    return pd.concat(
        audit(system, int(hour), schedule.on[:, [hour]], schedule.power_mw[:, [hour]], limits).hours
        for hour in hours
    )
