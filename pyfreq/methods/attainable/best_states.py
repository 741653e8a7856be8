"""The best state of each step, and the contingencies that come near a limit even there.

A contingency is tested in the step's *best state*: every unit that can be on is on, each has all the headroom
and footroom that it could ever have, every offer is awarded in full, and the loss is the least that the
schedule can make it. What fails there is only suspect, until `certainty.py` shows that nothing does better.
"""

import numpy as np

from pyfreq.arrays import Ints
from pyfreq.commitment.formulation.status import status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.methods.attainable.assumptions import Assumptions
from pyfreq.methods.attainable.certainty import Certainty
from pyfreq.methods.attainable.fewer_units import FewerUnits
from pyfreq.methods.attainable.hopeful import HopefulTest
from pyfreq.methods.attainable.proofs import Attainable, StepProofs
from pyfreq.methods.attainable.serving_load import Doubtful
from pyfreq.methods.attainable.supposed import FullyAwarded, SupposedStep, scaled
from pyfreq.milp.solver import raise_if_late, share_of_time_left
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.step_test import SecurityTest
from pyfreq.system.contingencies import Contingency

_CLEARED_USAGE = 0.7
"""In a large fleet, a loss that uses under this share of its limits is not tested in stronger steps."""
_REMEMBERED_H = 48
_DESCENT_SHARE = 0.3
"""Of the window's time that is left: what the search for a commitment with fewer units may take."""


class BestStates:
    """Tests the best state of each step, and remembers the answers."""

    def __init__(self, test: SecurityTest, doubtful: Doubtful) -> None:
        self._system, self._doubtful = test.system, doubtful
        self._test = (
            HopefulTest(test.system, test.limits) if test.system.offer_table.is_product.any() else test
        )
        self.assumptions = Assumptions(test)
        self._certainty = Certainty(test, self.assumptions)
        self._known: dict[tuple[float, float, bytes], Attainable] = {}
        self._committed = self._system.unit_flags("committed")
        responds = [unit.response != "none" for unit in self._system.modelled_units]
        self._rating_mva = self._system.modelled_values("rating_mva") * responds

    def of(self, window: Window) -> list[Attainable]:
        """For each kept step, given the statuses and outputs that the window's starting state forces."""
        system, steps, kept = window.system, window.kept, slice(window.kept_steps)
        must_run, can_run = (bound[:, kept] * self._committed[:, None] for bound in status_bounds(window))
        on = can_run + system.online_by_rule(steps)
        min_mw = system.unit_values("min_mw")[:, None]
        least_mw = on * np.maximum(system.must_take_mw(steps), min_mw)
        least_mw = np.where(must_run > 0, np.maximum(least_mw, least_output_mw(window)[:, kept]), least_mw)
        span_mw = on * (system.max_output_mw(steps) - system.lowest_output_mw(steps)).clip(0)
        link_mw = np.array([[np.clip(0, link.min_mw, link.max_mw)] * len(steps) for link in system.links])
        optional = (can_run > must_run) * 1.0
        running, forced = (
            FullyAwarded(system, steps.start, on, power_mw, link_mw.reshape(-1, len(steps)))
            for power_mw in (least_mw, least_mw * (1 - optional))
        )
        edges_h = system.timeline.edges_h
        earliest_h = edges_h[steps.start] - _REMEMBERED_H
        self._known = {key: found for key, found in self._known.items() if key[0] >= earliest_h}
        states = np.array([on, least_mw, optional])
        keys = [
            (edges_h[step], edges_h[step + 1], states[:, :, column].tobytes())
            for column, step in enumerate(steps)
        ]
        cleared_mw: dict[str, float] = {}
        fewer = FewerUnits(self._test, share_of_time_left(_DESCENT_SHARE))
        for column in np.argsort(self._rating_mva @ on, kind="stable").tolist():
            if keys[column] not in self._known:
                raise_if_late()
                best = SupposedStep(running, column, on[:, column], span_mw[:, column], span_mw[:, column])
                switchable = np.flatnonzero(optional[:, column])
                self._known[keys[column]] = self._judged(
                    best, ScheduledStep(forced, column), switchable, cleared_mw, fewer
                )
        return [self._known[key] for key in keys]

    def _judged(
        self,
        best: SupposedStep,
        forced: ScheduledStep,
        switchable: Ints,
        cleared_mw: dict[str, float],
        fewer: FewerUnits,
    ) -> Attainable:
        """Tests one step. Steps come weakest first, and `cleared_mw` gathers the losses that pass easily."""
        index, optional = self._system.unit_index, set(switchable.tolist())
        unavoidable = [
            loss if self._grows_with_each_element(loss.contingency) else scaled(loss, 0)
            for loss in self._test.losses(forced)
        ]
        # With only the largest loss tested, a unit could still run so long as another produces more.
        avoidable = {
            loss: index[loss.contingency.units[0]]
            for loss in self._test.losses(best)
            if loss.contingency.is_one_unit and index[loss.contingency.units[0]] in optional
        }
        losses = [loss for loss in (*unavoidable, *avoidable) if loss.mw > cleared_mw.get(loss.name, -1)]
        losses = self._doubtful(best, losses)
        near = self._test.violations(best, losses, within=1 - _CLEARED_USAGE)
        if not fewer.small_fleet:
            suspect = {violation.loss.name for violation in near}
            cleared_mw |= {
                loss.name: loss.mw
                for loss in losses
                if loss.name not in suspect and not loss.contingency.stated
            }
        at_minimum = {avoidable[each.loss]: each for each in near if each.loss in avoidable}
        failing = [each for each in near if each.insecure and each.loss not in avoidable]
        return StepProofs(self._test, self._doubtful, fewer, self._certainty, best, switchable).find(
            at_minimum, unavoidable, failing
        )

    def _grows_with_each_element(self, contingency: Contingency) -> bool:
        """Whether the loss is least when each element is nearest to 0, as it is unless two can cancel."""
        if contingency.branches:
            return False
        elements = {(deficit.quantity, deficit.element) for deficit in contingency.deficits}
        quantities, system = {quantity for quantity, _ in elements}, self._system
        units = [system.units[system.unit_index[name]] for quantity, name in elements if quantity == "power"]
        draws = any(unit.charge_mw or unit.min_mw < 0 for unit in units)
        return len(elements) == 1 or (quantities in ({"power"}, {"load"}) and not draws)
