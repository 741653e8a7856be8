"""The best state of each step, and the contingencies that come near a limit even there.

A contingency is tested in the step's *best state*: every unit that can be on is on, each has all the headroom
and footroom that it could ever have, every offer is awarded in full, and the loss is the least that the
schedule can make it. What fails there is only suspect, until `certainty.py` shows that nothing does better.

Most losses are never in doubt. They are cleared by one test of a *reference*: the best state of the case's
lightest step. It depends on the case alone, so a resumed run clears the same ones. A loss that is wrongly
cleared only goes without a proof.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.status import status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search import tuning
from pyfreq.methods.attainable.assumptions import Assumptions
from pyfreq.methods.attainable.certainty import Certainty
from pyfreq.methods.attainable.fewer_units import FewerUnits
from pyfreq.methods.attainable.hopeful import HopefulTest
from pyfreq.methods.attainable.proofs import Attainable, StepProofs
from pyfreq.methods.attainable.supposed import FullyAwarded, SupposedStep, scaled
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import NEGLIGIBLE_MW, Loss, ScheduledStep
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

_REMEMBERED_H = 48


class BestStates:
    """Tests the best state of each step, and remembers the answers."""

    def __init__(self, test: SecurityTest) -> None:
        system = self._system = test.system
        self._test = HopefulTest(system, test.limits) if system.offer_table.is_product.any() else test
        self.assumptions = Assumptions(test)
        self._certainty = Certainty(test, self.assumptions)
        self._known: dict[tuple[float, float, bytes], tuple[Attainable, range | None]] = {}
        self._committed = system.unit_flags("committed")
        responds = [unit.response != "none" for unit in system.modelled_units]
        self._island = system.network.island_of_bus[system.unit_bus]
        self._responsive_mva = system.modelled_values("rating_mva") * responds

    def of(self, window: Window) -> list[Attainable]:
        """For each kept step, given the statuses and outputs that the window's starting state forces."""
        system, steps, kept = window.system, window.kept, slice(window.kept_steps)
        must_run, can_run = (bound[:, kept] * self._committed[:, None] for bound in status_bounds(window))
        on, optional = can_run + system.online_by_rule(steps), can_run > must_run
        least_mw = on * np.maximum(system.must_take_mw(steps), system.unit_values("min_mw")[:, None])
        least_mw = np.where(must_run > 0, np.maximum(least_mw, least_output_mw(window)[:, kept]), least_mw)
        edges_h, states = system.timeline.edges_h, np.array([on, least_mw, optional])
        earliest_h = edges_h[steps.start] - _REMEMBERED_H
        self._known = {key: found for key, found in self._known.items() if key[0] >= earliest_h}
        fewer, found = FewerUnits(self._test), []
        for best in _best_states(system, steps, on, least_mw):
            key = edges_h[best.step], edges_h[best.step + 1], states[:, :, best.column].tobytes()
            if key not in self._known or self._known[key][1] not in (None, window.steps):
                raise_if_late()
                forced = ScheduledStep(replace(best.incumbent, power_mw=least_mw * ~optional), best.column)
                asked, judged = (
                    fewer.asked,
                    self._judged(best, forced, optional[:, best.column].nonzero()[0], fewer),
                )
                # A descent depends on the steps before it, so only its own window may use it again.
                self._known[key] = judged, window.steps if fewer.asked > asked else None
            found.append(self._known[key][0])
        return found

    def _judged(
        self, best: SupposedStep, forced: ScheduledStep, switchable: Ints, fewer: FewerUnits
    ) -> Attainable:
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
        losses = self._doubtful(best, [*unavoidable, *avoidable])
        near = self._test.violations(best, losses, within=1 - tuning.NEARLY_UNABLE_USAGE)
        at_minimum = {avoidable[each.loss]: each for each in near if each.loss in avoidable}
        failing = [each for each in near if each.insecure and each.loss not in avoidable]
        proofs = StepProofs(self._test, self._doubtful, fewer, self._certainty, best, switchable)
        return proofs.find(at_minimum, unavoidable, failing)

    def _doubtful(self, state: SupposedStep, losses: list[Loss]) -> list[Loss]:
        """Those that the reference does not clear. In a weaker island it clears much less."""
        cleared_mw, reference = self._reference
        share = ((self._strength(state) + 1e-9) / (reference + 1e-9)).min(axis=0).clip(max=1) ** 2
        island = self._system.network.island_of_bus
        return [
            loss
            for loss in losses
            if loss.mw + NEGLIGIBLE_MW
            >= cleared_mw.get((loss.name, loss.sign), 0) * share[island[list(loss.deficit_mw)]].min(initial=1)
        ]

    @cached_property
    def _reference(self) -> tuple[dict[tuple[str, int], float], Floats]:
        """By name and sign, the size under which each loss is cleared; and the reference's strength."""
        system, test = self._system, self._test
        lightest = int(system.load_mw.sum(axis=0).argmin())
        steps = range(lightest, lightest + 1)
        on = self._committed[:, None] * system.in_service(steps) + 1.0 * system.online_by_rule(steps)
        (state,) = _best_states(system, steps, on, on * system.unit_values("min_mw").clip(0)[:, None])
        full = replace(state.incumbent, on=np.ones(on.shape), power_mw=system.unit_values("max_mw")[:, None])
        # A loss of load grows with the load, so it is tested at its size in the heaviest step.
        growth = max(system.load_mw.sum(axis=0).max() / max(state.load_mw.sum(), 1), 1)
        losses = [
            loss if loss.sign > 0 else scaled(loss, growth)
            for loss in test.losses(ScheduledStep(full, 0))
            if not (loss.contingency.branches or loss.contingency.stages)
        ]
        cleared_mw = {loss: loss.mw + 2 * NEGLIGIBLE_MW for loss in losses}
        if near := [each.loss for each in test.violations(state, losses, within=1 - tuning.CLEARED_USAGE)]:
            secure_mw = np.minimum(test.largest_secure_loss_mw(state, near, 0.1), [loss.mw for loss in near])
            cleared_mw |= dict(zip(near, (tuning.CLEARED_USAGE * secure_mw).tolist()))
        return {(loss.name, loss.sign): mw for loss, mw in cleared_mw.items()}, self._strength(state)

    def _strength(self, state: SupposedStep) -> Floats:
        """By island, in two rows: the responsive units' rating and headroom, less the largest one's."""
        given = np.array([self._responsive_mva * state.on, (self._responsive_mva > 0) * state.headroom_mw])
        by_island = given[:, None] * (self._island == np.arange(self._system.network.island_count)[:, None])
        return np.asarray(by_island.sum(axis=2) - by_island.max(axis=2))

    def _grows_with_each_element(self, contingency: Contingency) -> bool:
        """Whether the loss is least when each element is nearest to 0, as it is unless two can cancel."""
        if contingency.branches:
            return False
        elements = {(deficit.quantity, deficit.element) for deficit in contingency.deficits}
        quantities, system = {quantity for quantity, _ in elements}, self._system
        units = [system.units[system.unit_index[name]] for quantity, name in elements if quantity == "power"]
        draws = any(unit.charge_mw or unit.min_mw < 0 for unit in units)
        return len(elements) == 1 or (quantities in ({"power"}, {"load"}) and not draws)


def _best_states(system: System, steps: range, on: Floats, power_mw: Floats) -> list[SupposedStep]:
    """Each step with these statuses and outputs, idle links, and all the room and awards that it can have."""
    span_mw = on * (system.max_output_mw(steps) - system.lowest_output_mw(steps)).clip(0)
    link_mw = np.array([[np.clip(0, link.min_mw, link.max_mw)] * len(steps) for link in system.links])
    running = FullyAwarded(system, steps.start, on, power_mw, link_mw.reshape(-1, len(steps)))
    return [SupposedStep(running, n, on[:, n], span_mw[:, n], span_mw[:, n]) for n in range(len(steps))]
