"""Emergency limits on the flows after an outage, which are added as they bind.

They give way to load and to frequency security, but not to cost, so no load is shed for an outage that
has not happened.
"""

from functools import lru_cache

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.flows import Transfers
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.milp import Linear
from pyfreq.security.cuts import Cut, Incumbent, Term
from pyfreq.security.outages.branches import BranchOutages
from pyfreq.security.outages.imbalances import ImbalanceOutages, Linearised
from pyfreq.security.outages.overloads import Overloads, emergency_limits_mw

_TOLERANCE_MW = 1e-4
_NEW_ROWS_PER_STEP = 12
_SLACKS_PER_STEP = 32
"""Each branch that is limited gets its own slack, so that one overload excuses no other. Later ones share."""
_PICKUP_MARGIN = 1e-3
"""Of the limit. A pickup's shares move with the dispatch, and would else be chased in ever smaller steps."""
_NO_CONTROL = 1e-7

# Every window of a run has the same network.
_branch_outages, _imbalance_outages = lru_cache(1)(BranchOutages), lru_cache(1)(ImbalanceOutages)


class _EmergencyLimits(Constraint):
    """What both kinds of outage share. It serves one model."""

    label: str

    def add_rows(self, model: LabelledModel) -> None:
        self._model, system = model, model.system
        if not (watched := np.isfinite(emergency_limits_mw(system)).any(axis=0).sum()):
            return
        self._slack = model.shortfall(self.label, (min(watched, _SLACKS_PER_STEP),))
        self._slack_of: Ints = np.full(len(system.branches), -1)
        self._settled: set[tuple[int, int, int]] = set()
        self._prepare_for(model)
        model.add_lazy(self._add_violated)

    def _add_violated(self, solution: Floats) -> bool:
        """Overloads that take no row may have crowded out others that do, so then it looks again."""
        while True:
            settled = len(self._settled)
            if (added := self._limit_overloaded(solution)) or len(self._settled) == settled:
                return added

    def _prepare_for(self, model: LabelledModel) -> None:
        raise NotImplementedError

    def _limit_overloaded(self, solution: Floats) -> bool:
        raise NotImplementedError

    def _unexcused(self, found: Overloads, solution: Floats) -> Overloads:
        """The worst few of each step, among those that are beyond their slack and may yet be helped."""
        slack_mw = np.vstack([self._slack.value(solution), np.zeros(self._slack.shape[1])])
        found = found.at(
            found.excess_mw > slack_mw[self._slack_of[found.branch], found.column] + _TOLERANCE_MW
        )
        found = found.at(np.array([key not in self._settled for key in _keys(found)], dtype=bool))
        return found.at(
            np.arange(len(found.column)) - np.searchsorted(found.column, found.column) < _NEW_ROWS_PER_STEP
        )

    def _limit(
        self, found: Overloads, flows: Transfers, beside: Linear, upper_mw: Floats, free: Bools
    ) -> bool:
        """Adds `flow + beside <= upper_mw` in the direction of each overload that the schedule can change.

        One that it cannot change, such as that of the only circuit left to a load, would just spoil the LMPs.
        Returns whether any row was added.
        """
        free = free | (self._model.flows.leverage(flows) > _NO_CONTROL)
        for branch in np.unique(found.branch[free & (self._slack_of[found.branch] < 0)]).tolist():
            self._slack_of[branch] = (self._slack_of >= 0).sum() % self._slack.shape[0]
        sign = np.sign(found.flow_mw)
        beside = beside * sign - self._slack[self._slack_of[found.branch], found.column]
        rows = self._model.flows.limit(
            self.label, flows.scaled(sign), np.where(free, upper_mw, np.inf), beside
        )
        self._settled.update(_keys(found.at(rows < 0)))
        return bool((rows >= 0).any())


class BranchOutageLimits(_EmergencyLimits):
    """|flow + LODF * flow of the lost branch| <= emergency limit, in every step. These rows are exact."""

    label = "overload after a branch outage"

    def _prepare_for(self, model: LabelledModel) -> None:
        self._outages = _branch_outages(model.system)

    def _limit_overloaded(self, solution: Floats) -> bool:
        flows = self._model.flows
        found = self._unexcused(self._outages.overloads(flows.at(solution), _TOLERANCE_MW), solution)
        if not (count := len(found.branch)):
            return False
        own = flows.on_branches(found.branch, found.column)
        moved = flows.on_branches(found.outage, found.column).scaled(
            self._outages.factors(found.outage, found.branch)
        )
        after = Transfers(own.factors + moved.factors, own.fixed_mw + moved.fixed_mw, found.column)
        self._settled.update(_keys(found))
        return self._limit(found, after, Linear.of(np.zeros(count)), found.limit_mw, np.zeros(count, bool))


class PickupLimits(_EmergencyLimits):
    """The emergency limits after an outage that response must make up, in the kept steps.

    Each row holds the shares of the pickup at those of the schedule that broke it. A schedule with other
    shares is checked again, but a row can also remove one that is secure.

    Attributes:
        is_exact: Whether no such row has been added.
    """

    label = "overload after a pickup"
    is_exact = True

    def _prepare_for(self, model: LabelledModel) -> None:
        self._outages = _imbalance_outages(model.system, self.limits)
        self._passed: set[bytes] = set()
        self._watched: set[int] = set()
        self._relaxation_passed = False

    def _limit_overloaded(self, solution: Floats) -> bool:
        """Checks the first relaxation until it passes, and after that only whole commitments."""
        model = self._model
        kept = model.incumbent(solution, model.window.kept_steps, relaxed=True)
        if self._relaxation_passed and abs(kept.on - kept.on.round()).max() > 1e-5:
            return False
        slack_mw = self._slack.value(solution)[:, : len(kept.steps)]
        states = np.vstack(
            [
                kept.steps,
                kept.on,
                kept.power_mw,
                kept.headroom_mw,
                kept.footroom_mw,
                kept.flow_mw,
                kept.backed_award_mw,
                slack_mw,
            ]
        )
        keys = [(state.round(6) + 0.0).tobytes() for state in states.T]
        columns = [column for column, key in enumerate(keys) if key not in self._passed]
        # The outages that overloaded a branch before are few, and the likeliest to do so again.
        found = self._unexcused(
            self._outages.overloads(kept, columns, _TOLERANCE_MW, self._watched), solution
        )
        if not len(found.branch):
            overloads = self._outages.overloads(kept, columns, _TOLERANCE_MW)
            self._watched.update(overloads.outage.tolist())
            found = self._unexcused(overloads, solution)
            self._passed.update(keys[column] for column in columns if column not in found.column)
        if not len(found.branch):
            self._relaxation_passed = True
            return False
        flows = self._outages.linearised(kept, found)
        cuts = [_lost(kept, flow, column) for flow, column in zip(flows, found.column.tolist())]
        transfers = Transfers(
            np.array([flow.factors for flow in flows]),
            np.array([flow.fixed_mw - cut.upper for flow, cut in zip(flows, cuts)]),
            found.column,
        )
        free = np.array([max(abs(term.coefficient) for term in cut.terms) > _NO_CONTROL for cut in cuts])
        added = self._limit(
            found, transfers, model.cut_sides(cuts)[0], found.limit_mw * (1 - _PICKUP_MARGIN), free
        )
        self.is_exact &= not added
        return added


def _lost(kept: Incumbent, flow: Linearised, column: int) -> Cut:
    """What the lost injections add to a flow: the cut's terms, less its upper bound."""
    system, load_mw = kept.system, 0.0
    terms = [Term("on", system.units[0].name, column, 0.0)]
    for deficit in flow.deficits:
        per_mw = float(flow.factors[system.bus_index[deficit.bus]]) * deficit.coefficient
        if deficit.quantity == "load":
            load_mw += per_mw * system.load_mw[system.bus_index[deficit.element], kept.steps[column]]
        else:
            terms.append(Term(deficit.quantity, deficit.element, column, -per_mw))
    return Cut(terms, load_mw)


def _keys(found: Overloads) -> list[tuple[int, int, int]]:
    return list(zip(found.outage.tolist(), found.branch.tolist(), found.column.tolist()))
