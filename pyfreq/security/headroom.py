"""How far each unit's output can rise or fall in response to frequency, by power and by stored energy."""

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats
from pyfreq.system import System

SUSTAIN_H = 0.25
"""For how many hours storage must be able to keep up its response."""


def usable_headroom_mw(
    system: System,
    steps: range,
    on: Floats,
    power_mw: Floats,
    energy_mwh: ArrayLike | None = None,
    energy_before_mwh: Floats | None = None,
) -> Floats:
    """How far each unit's output can rise, unit by step.

        headroom <= on * available - power
        headroom <= charging + (lowest state of charge - min_energy) * discharge_efficiency / SUSTAIN_H

    The second limit is for storage, which can stop charging and add what it has the energy to sustain.
    `energy_mwh` is the state of charge at the end of each step. Where it is None or NaN it limits nothing.
    `energy_before_mwh` is that at the start of the first.
    """
    headroom_mw: Floats = on * system.max_output_mw(steps) - power_mw
    if energy_mwh is not None:
        charge_mw = (-power_mw).clip(0)
        lowest_mwh = _lowest_mwh(system, steps, power_mw, np.asarray(energy_mwh), energy_before_mwh)
        stored_mwh = (lowest_mwh - _column(system, "min_energy_mwh")).clip(0)
        sustained_mw = charge_mw + stored_mwh * _column(system, "discharge_efficiency") / SUSTAIN_H
        headroom_mw = _least_for_storage(system, headroom_mw, sustained_mw)
    return np.asarray(headroom_mw.clip(0))


def usable_footroom_mw(
    system: System, steps: range, on: Floats, power_mw: Floats, energy_mwh: ArrayLike | None = None
) -> Floats:
    """How far each unit's output can fall, unit by step.

        footroom <= power - on * (min_mw + must_take - charge_mw)
        footroom <= discharging + (energy_mwh - highest state of charge) / charge_efficiency / SUSTAIN_H

    The second limit is for storage, which can stop discharging and absorb what it has the space for.
    """
    lowest_mw = system.must_take_mw(steps) + _column(system, "min_mw") - _column(system, "charge_mw")
    footroom_mw: Floats = power_mw - on * lowest_mw
    if energy_mwh is not None:
        discharge_mw = power_mw.clip(0)
        drawn_mwh = discharge_mw / _column(system, "discharge_efficiency") * system.timeline.lengths_h[steps]
        space_mwh = (_column(system, "energy_mwh") - np.asarray(energy_mwh) - drawn_mwh).clip(0)
        sustained_mw = discharge_mw + space_mwh / _column(system, "charge_efficiency") / SUSTAIN_H
        footroom_mw = _least_for_storage(system, footroom_mw, sustained_mw)
    return np.asarray(footroom_mw.clip(0))


def _lowest_mwh(
    system: System, steps: range, power_mw: Floats, energy_mwh: Floats, before_mwh: Floats | None
) -> Floats:
    """The lowest state of charge within each step. Neither charging nor inflow counts before it arrives."""
    lengths_h = system.timeline.lengths_h[steps]
    lowest_mwh = energy_mwh - (-power_mw).clip(0) * _column(system, "charge_efficiency") * lengths_h
    for name, inflow_mw in system.inflow_mw.items():
        unit = system.unit_index[name]
        drawn_mw = power_mw[unit].clip(0) / system.units[unit].discharge_efficiency
        # A start that is not known is taken as the lowest possible: that with no inflow spilled.
        unspilled_mwh = lowest_mwh[unit] + (drawn_mw - inflow_mw[steps]) * lengths_h
        start_mwh = np.append(np.nan if before_mwh is None else before_mwh[unit], energy_mwh[unit, :-1])
        lowest_mwh[unit] = np.fmin(lowest_mwh[unit], np.where(np.isnan(start_mwh), unspilled_mwh, start_mwh))
    return np.asarray(lowest_mwh)


def _least_for_storage(system: System, by_power_mw: Floats, by_energy_mw: Floats) -> Floats:
    stores = system.unit_flags("stores_energy")[:, None]
    return np.where(stores, np.fmin(by_power_mw, by_energy_mw), by_power_mw)


def _column(system: System, field: str) -> Floats:
    return system.unit_values(field)[:, None]
