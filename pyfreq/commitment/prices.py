"""Prices from one LP's duals.

    a service's price at a place = sum over the binding constraints of |dual| * relief from one more there

The *places* are the buses, then the units, then the offers. A provider's price is under that of its bus where
a binding contingency takes it away.
"""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import (
    INERTIA,
    RESPONSE,
    ROUND_OFF,
    SMALLER_LOSS,
    Entry,
    service_name,
)

Commitments = Literal["fixed", "relaxed"]


class Price(NamedTuple):
    """What an array of prices is of. They are for an hour, and the array's last axis is the kept step.

    Attributes:
        kind: `energy`: LMPs, by bus. `service`: $ for a MW or MW s, by place, and NaN where a constraint of
            unknown relief binds. `contingency`: the saving if it lost 1 MW less. `system`: a single figure.
    """

    commitments: Commitments
    kind: Literal["energy", "service", "contingency", "system"]
    name: str = ""


def read_prices(
    model: LabelledModel, row_duals: Floats, commitments: Commitments, *, constrained: bool
) -> dict[Price, Floats]:
    """Every price that the duals give. `constrained` says whether the method added constraints or cuts."""
    system, lengths_h, kept = model.system, model.window.lengths_h, model.window.kept_steps
    places, steps = len(system.buses) + len(system.units) + len(system.offers), len(lengths_h)
    services = {name: np.zeros((places, steps)) for name in model.ledger.services}
    losses: dict[str, Floats] = defaultdict(lambda: np.zeros(steps))
    for dual, entry in _binding(model, row_duals):
        for name, relief in _relief(model, entry, places).items():
            services[name][:, entry.step] += dual * relief
        # A cut that holds awards down, against an overshoot or an oscillation, bounds no loss.
        caps_awards = any(term.quantity == "award" and term.coefficient > 0 for term in entry.terms)
        if entry.contingency is not None and not caps_awards:
            losses[entry.contingency][entry.step] += dual
    totals = {SMALLER_LOSS: sum(losses.values(), np.zeros(steps))} if constrained else {}
    totals |= {name: of_duals(row_duals) for name, of_duals in model.marginals.items()}
    prices = {Price(commitments, "system", name): values for name, values in totals.items()}
    prices |= {Price(commitments, "service", name): values for name, values in services.items()}
    prices |= {Price(commitments, "contingency", name): values for name, values in losses.items() if name}
    if (energy := model.prices(row_duals)) is not None:
        prices[Price(commitments, "energy")] = energy
    return {price: (values / lengths_h)[..., :kept] for price, values in prices.items()}


def _binding(model: LabelledModel, row_duals: Floats) -> list[tuple[float, Entry]]:
    """The size of the dual of each of the kept steps' binding constraints, and its entry."""
    found, unrecorded = [], row_duals.copy()
    for row, entry in model.ledger.binding(row_duals):
        found.append((abs(row_duals[row]), entry))
        unrecorded[row] = 0
    # A row that the security slack softens is a security constraint, whoever added it.
    by_step = model.security_duals(unrecorded)
    found += [(by_step[step], Entry(step, None, "")) for step in np.flatnonzero(by_step > ROUND_OFF).tolist()]
    return [(dual, entry) for dual, entry in found if entry.step < model.window.kept_steps]


def _relief(model: LabelledModel, entry: Entry, places: int) -> dict[str, Floats]:
    """By service and place, how far one more would ease a constraint."""
    system, table = model.system, model.system.offer_table
    if entry.relief is None:
        products = [service_name(reserve.name) for reserve in system.reserves if reserve.is_product]
        found = {name: np.full(places, np.nan) for name in (RESPONSE, INERTIA, *products)}
    else:
        share = np.broadcast_to(entry.relief.share, places)
        found = {name: slope * share for name, slope in entry.relief.per_service.items()}
    if entry.terms:
        by_offer = np.zeros(len(system.offers))
        for term in entry.terms:
            if term.quantity == "award":
                by_offer[table.index[term.unit]] -= term.coefficient
        for name in {service_name(reserve.name) for reserve in table.reserves}:
            found.setdefault(name, np.zeros(places))[-len(by_offer) :] = by_offer
    return {name: relief for name, relief in found.items() if name in model.ledger.services}
