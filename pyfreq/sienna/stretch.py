"""The part of a system that one Julia simulation is given."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.io.sienna import write_sienna
from pyfreq.io.sienna.structs import TIE_REACTANCE_PU
from pyfreq.system import Branch, State, System, Unit
from pyfreq.system.system import PROFILE_FIELDS


def stretch(system: System, hours: range, spare_hours: int, state: State) -> System:
    """Some hours of a system, with `state` as its initial one.

    The last hour is repeated `spare_hours` times, and never solved: PowerSystems.jl gives a series that is
    a single forecast long an interval of zero, which a simulation refuses.
    """
    chosen = np.minimum(np.arange(hours.start, hours.stop + spare_hours), hours.stop - 1)
    return system.replace(
        times=pd.date_range(system.times[hours.start], periods=len(chosen), freq="h"),
        load_mw=system.load_mw[:, chosen],
        branches=merge_parallel(system.branches),
        units=[_starting_from(unit, state, position) for position, unit in enumerate(system.units)],
        **{
            field: {name: mw[chosen] for name, mw in getattr(system, field).items()}
            for field in PROFILE_FIELDS
        },
    )


def merge_parallel(branches: Sequence[Branch]) -> list[Branch]:
    """One branch for each pair of buses, which is full when the first of its circuits is.

    PSI merges them too, but limits their total flow to the rating of the weakest circuit.
    """
    corridors = defaultdict(list)
    for branch in branches:
        corridors[frozenset((branch.from_bus, branch.to_bus))].append(branch)
    merged = []
    for circuits in corridors.values():
        susceptances_pu = [1 / (circuit.reactance_pu or TIE_REACTANCE_PU) for circuit in circuits]
        total_pu = sum(susceptances_pu)
        if len(circuits) == 1 or total_pu == 0:
            merged += circuits
            continue
        limits_mw = [
            c.limit_mw * abs(total_pu / pu) for c, pu in zip(circuits, susceptances_pu) if c.limit_mw
        ]
        merged.append(circuits[0].replace(reactance_pu=1 / total_pu, limit_mw=min(limits_mw, default=None)))
    return merged


def write_quietly(system: System, folder: str) -> Path:
    """Without the writer's warning of what Julia will not see: some is put back, and the rest noted."""

    def keep(record: logging.LogRecord) -> bool:
        return record.funcName != write_sienna.__name__

    logger = logging.getLogger("pyfreq")
    logger.addFilter(keep)
    try:
        return write_sienna(system, folder)
    finally:
        logger.removeFilter(keep)


def _starting_from(unit: Unit, state: State, position: int) -> Unit:
    if unit.stores_energy:
        level_mwh = np.clip(state.energy_mwh[position], unit.min_energy_mwh, unit.energy_mwh)
        return unit.replace(initial_energy_mwh=float(level_mwh))
    if not unit.committed:
        return unit
    on, lasted_h, power_mw = state.on[position], state.hours_in_state[position], state.power_mw[position]
    # PSI has no free status, and a minimum down time must not hold a must-run unit off.
    if np.isnan(on) or (unit.must_run and not on):
        on, lasted_h = 1, np.inf
    return unit.replace(
        initial_on=bool(on),
        initial_hours=float(lasted_h) if np.isfinite(lasted_h) else None,
        initial_mw=float(on * np.clip(np.nan_to_num(power_mw), unit.min_mw, unit.max_mw)),
    )
