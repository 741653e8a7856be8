"""A window's prices as tables, and what each provider is paid at them."""

from collections.abc import Iterator, Mapping
from typing import get_args

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.ledger import INERTIA, RESPONSE, SMALLER_LOSS, service_name
from pyfreq.commitment.prices import Commitments, Price
from pyfreq.runs.settlement import payments
from pyfreq.system import Schedule, System
from pyfreq.system.rules import inertia_mw_s

TABLES = (
    "prices",
    "prices_relaxed",
    "marginal_values",
    "marginal_values_relaxed",
    "local_values",
    "payments",
)
COMMITMENTS: tuple[Commitments, ...] = get_args(Commitments)
_DECIMALS = 6


def table_name(name: str, commitments: str) -> str:
    """Which table holds `prices` or `marginal_values` with commitments fixed or relaxed."""
    return name if commitments == "fixed" else f"{name}_{commitments}"


def price_tables(
    system: System, schedule: Schedule, prices: Mapping[Price, Floats], costs: Mapping[str, Floats]
) -> dict[str, pd.DataFrame]:
    """`prices` and `marginal_values` under each pricing that there is, `local_values` and `payments`.

    Args:
        costs: As the feasibility check gives them.
    """
    times, tables = system.times[schedule.steps.start : schedule.steps.stop], {}
    prices = {price: values.round(_DECIMALS) + 0.0 for price, values in prices.items()}
    local, paid = [], []
    for commitments in COMMITMENTS:
        own = {price: values for price, values in prices.items() if price.commitments == commitments}
        services = {price.name: values for price, values in own.items() if price.kind == "service"}
        columns = {price.name: values for price, values in own.items() if price.kind == "system"}
        for name in sorted(services, key=lambda name: (name != RESPONSE, name != INERTIA)):
            columns.setdefault(name, services[name][_places(system, name)].max(axis=0))
        if columns:
            tables[table_name("marginal_values", commitments)] = pd.DataFrame(columns, times)
            local += [(commitments, *row) for row in _local_rows(system, own, columns)]
        if (energy := own.get(Price(commitments, "energy"))) is not None:
            tables[table_name("prices", commitments)] = pd.DataFrame(energy.T, times, list(system.bus_index))
            paid.append(payments(system, schedule, energy, services, costs))
            paid[-1].insert(0, "commitments", commitments)
    if paid:
        tables["payments"] = pd.concat(paid)
    if any(price.kind != "energy" for price in prices):
        rows = pd.DataFrame(local, columns=["commitments", "service", "kind", "location", "value", "step"])
        tables["local_values"] = rows.set_axis(times[rows.pop("step").astype(int)]).sort_index(kind="stable")
    return tables


def _places(system: System, service: str) -> Ints:
    """Where a service has a price: at its offers if it has any, or else at every bus.

    Inertia has one at each unit that gives any too, and a reserve at the units that provide it with no offer.
    """
    buses, units = len(system.buses), len(system.units)
    if service == INERTIA:
        return np.append(np.arange(buses), buses + np.flatnonzero(inertia_mw_s(system)))
    for reserve in system.reserves:
        if service_name(reserve.name) == service:
            listed = [buses + system.unit_index[name] for name in reserve.units]
            offers = buses + units + np.flatnonzero(system.offer_table.of_reserve(reserve.name))
            if listed or len(offers):
                return np.array([*listed, *offers], dtype=np.intp)
    return np.arange(buses)


def _local_rows(
    system: System, prices: Mapping[Price, Floats], highest: Mapping[str, Floats]
) -> Iterator[tuple[str, str, str, float, int]]:
    """The service, kind of place, location, value and step of each price that the columns do not give."""
    buses, providers = len(system.buses), [offer.provider for offer in system.offers]
    places = [
        (kind, name)
        for kind, names in (("bus", system.bus_index), ("unit", system.unit_index), ("offer", providers))
        for name in names
    ]
    for price, values in prices.items():
        if price.kind == "contingency":
            for step in np.flatnonzero(values > 0).tolist():
                yield SMALLER_LOSS, "contingency", price.name, values[step], step
        elif price.kind == "service":
            usual, shown = np.tile(highest[price.name], (len(values), 1)), _places(system, price.name)
            if price.name == INERTIA:
                usual[buses : buses + len(system.units)] = values[system.unit_bus]
            for row, step in np.argwhere(np.abs(values - usual)[shown] > 2 * 10.0**-_DECIMALS).tolist():
                kind, location = places[int(shown[row])]
                yield price.name, kind, location, values[shown[row], step], step
