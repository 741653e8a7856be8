"""The part of one of pyfreq's cases that one Julia simulation is given."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.io.sienna import write_sienna
from pyfreq.io.sienna.assembly import is_offered
from pyfreq.system import State, System, Unit
from pyfreq.system.system import PROFILE_FIELDS


def stretch(system: System, steps: range, spare_steps: int, state: State) -> System:
    """Some steps of a system, on one bus, with `state` as its initial state.

    The model adds the network, the rules and what is offered, as the native engine does. The last step is
    repeated `spare_steps` times, and never solved: a series that is one forecast long gets an interval of
    zero, which a simulation refuses.
    """
    chosen = np.minimum(np.arange(steps.start, steps.stop + spare_steps), steps.stop - 1)
    bus, (start, second) = system.buses[0], system.timeline.edges[steps.start : steps.start + 2]
    profiles: dict[str, Any] = {
        field: {name: mw[chosen] for name, mw in getattr(system, field).items()} for field in PROFILE_FIELDS
    }
    reserves = [reserve for reserve in system.reserves if not is_offered(system, reserve)]
    profiles["requirement_mw"] = {r.name: profiles["requirement_mw"][r.name] for r in reserves}
    return System(
        name=system.name,
        frequency_hz=system.frequency_hz,
        base_mva=system.base_mva,
        buses=[bus],
        units=[_starting_from(unit.replace(bus=bus.name), state, i) for i, unit in enumerate(system.units)],
        reserves=reserves,
        times=pd.date_range(start, periods=len(chosen), freq=second - start),
        load_mw=system.load_mw[:, chosen].sum(axis=0, keepdims=True),
        has_dynamics=False,
        **profiles,
    )


def write_quietly(system: System, folder: Path) -> Path:
    """Write it without the warning of what Julia will not see, since the engine puts that back."""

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
    if np.isnan(on):  # PSI has no free status. `restored.release` frees it again.
        on, lasted_h = 1, np.inf
    return unit.replace(
        initial_on=bool(on),
        initial_hours=float(lasted_h) if np.isfinite(lasted_h) else None,
        initial_mw=float(on * np.clip(np.nan_to_num(power_mw), unit.min_mw, unit.max_mw)),
    )
