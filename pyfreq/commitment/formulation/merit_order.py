"""Dispatch by merit order, without commitment, storage or line limits: a quick estimate of prices."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.system import System

_PRICE_BANDS = 16


def merit_order_price(system: System, steps: range, buses: Bools) -> Floats:
    """By step, the full-load cost in $/MWh of the last plant that some buses need for their load."""
    plants = np.flatnonzero(buses[system.unit_bus] & ~system.unit_flags("stores_energy"))
    cost = _full_load_costs(system, steps)[plants]
    supply_mw = system.max_output_mw(steps)[plants[np.argsort(cost)]].cumsum(axis=0)
    needed = (supply_mw < system.load_mw[buses, steps.start : steps.stop].sum(axis=0)).sum(axis=0)
    return np.asarray(np.append(np.sort(cost), cost.max(initial=0))[needed])


def merit_order_bands(system: System, steps: range, buses: Bools) -> tuple[Floats, Floats, Floats]:
    """Without storage: each band's price in $/MWh, and by step the MW of it that are in use and to spare.

    The bands rise in price. The last is scarcity: load and upward reserve that generation cannot cover.
    """
    plants = np.flatnonzero(buses[system.unit_bus] & ~system.unit_flags("stores_energy"))
    cost = _full_load_costs(system, steps)[plants]
    distinct, rank = np.unique(cost, return_inverse=True)
    count = min(len(distinct), _PRICE_BANDS)
    in_band = rank * count // max(len(distinct), 1) == np.arange(count)[:, None]
    price = in_band @ cost / in_band.sum(axis=1)
    available_mw = in_band @ system.max_output_mw(steps)[plants]
    load_mw = system.load_mw[buses, steps.start : steps.stop].sum(axis=0)
    reserve_mw = sum(
        system.required_mw(reserve, steps)
        for reserve in system.reserves
        if reserve.direction == "up"
        and reserve.stacks
        and buses[system.unit_bus][[system.unit_index[name] for name in reserve.units]].any()
    )
    firm_mw = np.maximum(available_mw.sum(axis=0) - reserve_mw, 0)
    cheaper_mw = available_mw.cumsum(axis=0) - available_mw
    used_mw = np.clip(np.minimum(load_mw, firm_mw) - cheaper_mw, 0, available_mw)
    spare_mw = np.clip(firm_mw - cheaper_mw, 0, available_mw) - used_mw
    scarcity_price = penalties.FUTURE_ENERGY_SHORTFALL * penalties.penalty_scale(system)
    return (
        np.append(price, scarcity_price),
        np.vstack([used_mw, np.maximum(load_mw - firm_mw, 0)]),
        np.vstack([spare_mw, np.zeros(len(steps))]),
    )


def _full_load_costs(system: System, steps: range) -> Floats:
    """By unit, $/MWh at its highest output and its mean price."""
    fuel = [
        unit.cost_curve[-1][1] / unit.max_mw if unit.cost_curve and unit.max_mw else 0
        for unit in system.units
    ]
    price = system.unit_values("cost_per_mwh")
    for name, series in system.cost_per_mwh.items():
        price[system.unit_index[name]] = series[steps.start : steps.stop].mean()
    return np.asarray(price + fuel)
