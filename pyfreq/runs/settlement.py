"""Who pays and who earns when all energy is traded at LMPs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system import Schedule, System

_DECIMALS = 6


class PriceParts(NamedTuple):
    """$/MWh, time by bus. The two add up to the LMP."""

    energy: pd.DataFrame
    congestion: pd.DataFrame


def price_parts(system: System, prices: pd.DataFrame, reference_bus: str | None = None) -> PriceParts:
    """Split LMPs. The energy part is the LMP at the island's first bus, or at the reference bus named."""
    islands = system.network.island_of_bus
    references = np.unique(islands, return_index=True)[1]
    if reference_bus is not None:
        name = str(reference_bus)
        if name not in system.bus_index:
            raise InputError(f"{system.name!r} has no bus {name!r}.{did_you_mean(name, system.bus_index)}")
        references[islands[system.bus_index[name]]] = system.bus_index[name]
    energy = prices.iloc[:, references[islands]].set_axis(prices.columns, axis=1)
    return PriceParts(energy, (prices - energy).round(_DECIMALS) + 0.0)


def settlement_tables(
    system: System, schedule: Schedule, prices: pd.DataFrame, costs: Mapping[str, Floats]
) -> dict[str, pd.DataFrame]:
    """`settlement`, `congestion_prices` and `unit_settlement` for the steps of one schedule.

    Args:
        prices: $/MWh, time by bus.
        costs: By kind, $ for each unit and step.
    """
    price, parts = prices.to_numpy().T, price_parts(system, prices)
    lengths_h = system.timeline.lengths_h[schedule.steps]
    load_mw = system.load_mw[:, schedule.steps.start : schedule.steps.stop]
    # Surplus output is taken off the network as load is, so it settles as load does.
    payment = (price * (load_mw - schedule.unserved_mw + schedule.surplus_mw)).sum(axis=0) * lengths_h
    energy_mwh = schedule.power_mw * lengths_h
    revenue, cost = price[system.unit_bus] * energy_mwh, np.sum(list(costs.values()), axis=0)
    by_step = {
        "mean_price": price.mean(axis=0),
        "energy_price": parts.energy.to_numpy().mean(axis=1),
        "congestion_price": parts.congestion.to_numpy().mean(axis=1),
        "load_payment": payment,
        "generator_revenue": revenue.sum(axis=0),
        "generator_cost": cost.sum(axis=0),
        "generator_rent": (revenue - cost).sum(axis=0),
        "congestion_revenue": payment - revenue.sum(axis=0),
    }
    by_unit = {"energy_mwh": energy_mwh, "revenue": revenue, "cost": cost, "rent": revenue - cost}
    units = pd.DataFrame(
        {name: values.sum(axis=1).round(_DECIMALS) + 0.0 for name, values in by_unit.items()},
        prices.index[:1].repeat(len(system.units)),
    )
    units.insert(0, "unit", list(system.unit_index))
    return {
        "settlement": pd.DataFrame(by_step, prices.index).round(_DECIMALS) + 0.0,
        "congestion_prices": parts.congestion,
        "unit_settlement": units,
    }
