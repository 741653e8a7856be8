"""The part of one of pyfreq's cases that one Julia simulation is given."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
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
        units=[unit.replace(bus=bus.name) for unit in _starting_from(system, state)],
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


def starting_levels(system: System, state: State) -> tuple[Floats, Floats, Floats]:
    """By unit, the status, MW and MWh of a state, within the limits on which PSI insists.

    PSI has no free status, so such a unit is on. `restored.release` frees it again.
    """
    value, on = system.unit_values, np.nan_to_num(state.on, nan=1)
    power_mw = on * np.clip(np.nan_to_num(state.power_mw), value("min_mw"), value("max_mw"))
    return on, power_mw, np.clip(state.energy_mwh, value("min_energy_mwh"), value("energy_mwh"))


def _starting_from(system: System, state: State) -> Iterator[Unit]:
    hours = np.where(np.isnan(state.on), np.inf, state.hours_in_state)
    levels = np.column_stack([*starting_levels(system, state), hours]).tolist()
    for unit, (on, power_mw, energy_mwh, lasted_h) in zip(system.units, levels):
        if unit.stores_energy:
            yield unit.replace(initial_energy_mwh=energy_mwh)
        elif unit.committed:
            lasted_h = lasted_h if np.isfinite(lasted_h) else None
            yield unit.replace(initial_on=bool(on), initial_hours=lasted_h, initial_mw=power_mw)
        else:
            yield unit
