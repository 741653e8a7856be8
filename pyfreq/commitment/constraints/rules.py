"""The case's stated rules. Each is soft: it gives way to load and to security, and is then reported.

lower <= weighted sum of statuses, outputs or flows <= upper
lower * all positive output <= non-synchronous positive output <= upper * all positive output
"""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.flows import Transfers
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import INERTIA
from pyfreq.milp import Linear
from pyfreq.security.cuts import Relief
from pyfreq.system.rules import SHARE, Measure

# How much of each quantity a typical MW gives, so that the slacks of all rules are alike in size.
_PER_MW = {"inertia_mw_s": 4.0, "units_online": 0.01}


class StatedRules(Constraint):
    """The rows of constraints.csv."""

    def add_rows(self, model: LabelledModel) -> None:
        steps = model.window.steps
        for measure in model.system.measures:
            for sign, bounds in ((1, measure.upper[steps]), (-1, measure.lower[steps])):
                if np.isfinite(bounds).all():
                    _add_bound(model, measure, sign, bounds)


def _add_bound(model: LabelledModel, measure: Measure, sign: int, bounds: Floats) -> None:
    """sign * (quantity - bound) <= slack"""
    quantity, label = measure.rule.quantity, f"rule {measure.rule.name}"
    slack, branches = model.shortfall(label) * _PER_MW.get(quantity, 1), len(model.system.branches)
    on_branches, on_links = measure.flow_weight[:branches], measure.flow_weight[branches:, None]
    if quantity == SHARE:
        per_output = sign * (measure.unit_weight[:, None] - measure.among[:, None] * bounds)
        exports = (model.system.unit_values("min_mw") < 0)[:, None]
        output = _positive_part(model, model.power + model.charge, exports & (per_output > 0))
        imports = _positive_part(model, model.link_flow * on_links, (on_links != 0) & (sign > 0))
        beyond = (output * per_output).sum() + imports.sum() * (sign * (1 - bounds))
        model.problem.add_rows(label, beyond - slack, upper=0)
    elif quantity == "flow_mw":
        network, used, steps = model.system.network, np.flatnonzero(on_branches), np.arange(len(bounds))
        factors = np.tile(on_branches[used] @ network.shift_factors(used), (len(steps), 1))
        flow = Transfers(
            sign * factors, np.full(len(steps), sign * on_branches @ network.circulating_mw), steps
        )
        model.flows.limit(label, flow, sign * bounds, (model.link_flow * on_links).sum() * sign - slack)
    else:
        counted = model.power if quantity == "output_mw" else model.on
        total = (counted * measure.unit_weight[:, None]).sum()
        rows = model.problem.add_rows(label, total * sign - slack, upper=sign * bounds)
        if quantity == "inertia_mw_s":
            share = np.concatenate(
                [measure.buses, measure.among, np.zeros(len(model.system.offers))], dtype=float
            )
            model.ledger.add_by_step(rows, Relief({INERTIA: -sign}, share))


def _positive_part(model: LabelledModel, power: Linear, needed: Bools) -> Linear:
    """At least max(power, 0) where `needed`. Elsewhere the power itself, which errs on the safe side."""
    needed = np.broadcast_to(needed, power.shape)
    positive = model.problem.add_variables("positive part", power.shape, upper=np.where(needed, np.inf, 0))
    model.problem.add_rows("positive part", power - positive, upper=0, where=needed)
    return positive + power * ~needed
