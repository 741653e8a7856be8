"""Who pays and who earns when all energy is traded at LMPs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.ledger import INERTIA, service_name
from pyfreq.errors import InputError, did_you_mean
from pyfreq.security.feasibility.cost import OTHER_OFFERS
from pyfreq.system import Schedule, System
from pyfreq.system.rules import inertia_mw_s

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


def payments(
    system: System,
    schedule: Schedule,
    lmp: Floats,
    services: Mapping[str, Floats],
    costs: Mapping[str, Floats],
) -> pd.DataFrame:
    """$ over a schedule's steps for each unit, and each load or link that offers: revenue, cost and uplift.

    Args:
        lmp: $/MWh, bus by step.
        services: By name, prices by place and step. Where one is not known, nothing is paid.
        costs: As the feasibility check gives them.
    """
    table, units, lengths_h = system.offer_table, len(system.units), system.timeline.lengths_h[schedule.steps]
    others = table.unit < 0
    names, other = np.unique(
        [offer.provider for offer in system.offers if not offer.unit], return_inverse=True
    )
    provider = np.append(np.arange(units), table.unit)
    provider[units:][others] = units + other

    def total(per_h: Floats) -> Floats:
        """By provider, from $ an hour by unit, and then perhaps by offer."""
        amounts = np.nan_to_num(per_h) @ lengths_h
        return np.bincount(provider[: len(per_h)], amounts, units + len(names)).astype(float)

    price = {name: values[len(system.buses) :] for name, values in services.items()}
    revenue = {"energy": total(lmp[system.unit_bus] * schedule.power_mw)}
    if INERTIA in price:
        revenue[INERTIA] = total(price[INERTIA][:units] * inertia_mw_s(system)[:, None] * schedule.on)
    for reserve in system.reserves:
        if (name := service_name(reserve.name)) in price:
            own = table.of_reserve(reserve.name)
            unoffered_mw = schedule.reserve_mw[reserve.name] - table.by_unit(schedule.award_mw, own)
            held_mw = np.vstack([unoffered_mw, schedule.award_mw * own[:, None]])
            revenue[f"reserve {reserve.name}"] = total(price[name] * held_mw)
    cost = total(np.sum([spent for kind, spent in costs.items() if kind != OTHER_OFFERS], axis=0) / lengths_h)
    if OTHER_OFFERS in costs:
        cost[units:] = np.bincount(other, costs[OTHER_OFFERS].sum(axis=1))
    short = cost - np.sum(list(revenue.values()), axis=0)
    # What storage loses on energy in one window has bought energy for the next.
    lost_on_energy = (total(costs["energy"] / lengths_h) - revenue["energy"]).clip(0)
    short[:units] -= lost_on_energy[:units] * system.unit_flags("stores_energy")
    amounts = revenue | {"cost": cost, "uplift": short.clip(0)}
    paid = pd.DataFrame(amounts, system.times[[schedule.steps.start] * len(cost)]).round(_DECIMALS) + 0.0
    paid.insert(0, "provider", [*system.unit_index, *names.tolist()])
    return paid
