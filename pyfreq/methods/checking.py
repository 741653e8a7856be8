"""What the methods that test every contingency with the nodal model share."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.dynamics.disturbance import Extremes
from pyfreq.errors import InputError
from pyfreq.methods.attainable.best_states import BestStates
from pyfreq.methods.attainable.supposed import SupposedStep, scaled
from pyfreq.methods.base import Method
from pyfreq.methods.standby import Standby
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import NEGLIGIBLE_MW, Loss, ScheduledStep
from pyfreq.security.cuts import Checker, Cut, Incumbent, Term
from pyfreq.security.scope import judges
from pyfreq.security.step_test import LimitViolation, SecurityTest
from pyfreq.settings import Settings
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

FINE_TOLERANCE = 1e-4
"""The relative accuracy of a largest secure loss of which a finite difference is taken."""
DIFFERENCE_STEP = 0.02
"""The step of a finite difference, as a share of the loss."""
_MOST_PER_AWARD = 2.0
"""A steeper difference has crossed a jump, such as a relay's threshold."""


@dataclass(frozen=True, eq=False)
class Failure:
    """A contingency that is over a limit in one step, or near it, and the loss that would be secure.

    Attributes:
        secure_mw: Its largest secure loss, with everything else as scheduled.
        allowance: How many times that is tolerated: 1, unless the step is unattainable.
        limit: The limit that binds, as `LimitViolation` names it.
        bus: The position of the bus where it binds.
        rises: Whether frequency is too high there, not too low.
        oscillates: Whether the loss leaves an oscillation that never dies away.
    """

    step: ScheduledStep
    loss: Loss
    secure_mw: float
    allowance: float
    limit: str
    bus: int
    rises: bool
    oscillates: bool = False

    @property
    def reason(self) -> str:
        """Why a cut was made, for the run's table of cuts."""
        limit = "RoCoF" if self.limit == "rocof" else self.limit
        return f"{limit} at bus {self.step.incumbent.system.buses[self.bus].name}"

    @property
    def sign(self) -> int:
        """1 if frequency is too low, and -1 if it is too high."""
        return -1 if self.rises else 1

    def island(self, security: SecurityTest) -> Bools:
        """By bus, whether it is in the failing island after the contingency."""
        label = security.island_of_bus(self.loss.contingency)
        return np.asarray(label == label[self.bus])

    @property
    def others(self) -> Bools:
        """By unit, whether it stays connected after the contingency."""
        index = self.step.incumbent.system.unit_index
        return ~np.isin(np.arange(len(index)), [index[name] for name in self.loss.contingency.units])


class _OneWay(SecurityTest):
    """A test that heeds only the limits on one side of nominal. It shares the simulator of the whole test."""

    def __init__(self, whole: SecurityTest, rises: bool) -> None:
        vars(self).update(vars(whole))
        self._rises = rises

    def judge(self, loss: Loss, extremes: Extremes) -> LimitViolation:
        judged = self.judge_each(loss, extremes)
        own = [
            one
            for one in judged
            if one.rises == self._rises and not (one.oscillates and one.limit == "settling")
        ]
        return max(own or judged, key=lambda one: one.usage)


def has_triggers(system: System) -> bool:
    """Whether it has products or relays, with which a smaller loss is not always a safer one."""
    return bool(system.relays or system.offer_table.is_product.any())


def one_way(security: SecurityTest, rises: bool) -> SecurityTest:
    """The test by which to find a largest secure loss, without falling among smaller ones that overshoot."""
    return _OneWay(security, rises) if has_triggers(security.system) else security


def eased_mw(failure: Failure, level_mw: float) -> float:
    """A level for a cut that is a little nearer to the scheduled loss, if it is far under that.

    With products the secure loss is not quite concave, so a tangent that was taken far off can remove the
    optimum. One that asks for less only leads to another, nearer by.
    """
    lacking_mw = failure.loss.mw / failure.allowance - level_mw
    return level_mw + tuning.EASED_SHARE * lacking_mw * (lacking_mw > tuning.FAR_SHARE * failure.loss.mw)


@dataclass(frozen=True, eq=False)
class AwardedStep(SupposedStep):
    """A step with other awards. The units keep the room that they had for their own response."""

    other_award_mw: Floats

    @staticmethod
    def of(step: ScheduledStep, award_mw: Floats) -> "AwardedStep":
        return AwardedStep(step.incumbent, step.column, step.on, step.headroom_mw, step.footroom_mw, award_mw)

    @property
    def award_mw(self) -> Floats:
        return self.other_award_mw


class ContingencyChecking(Method):
    """Tests each kept step of an incumbent as the audit will. A subclass says what to cut when one fails."""

    def check(self, system: System, settings: Settings) -> None:
        super().check(system, settings)
        if not system.has_dynamics:
            raise InputError(
                f"case {system.name!r} has no network or dynamic data, so method {settings.method!r} has "
                "nothing to test. Use the method 'none'."
            )
        if not judges(system, settings.limits(system)):
            raise InputError(f"case {system.name!r} sets no limit: give a nadir limit, a RoCoF limit or both")

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        for name in ("security", "best_states"):
            vars(self).pop(name, None)
        if system.has_dynamics and self.security.simulator.saturating:
            self._compile_simulator()

    def _compile_simulator(self) -> None:
        """The first simulation after installing compiles the simulator, so run one outside any time limit."""
        on, link_mw = np.ones((len(self.system.units), 1)), np.zeros((len(self.system.links), 1))
        step = ScheduledStep(Incumbent(self.system, 0, on, 0 * on, link_mw), 0)
        self.security.simulate(step, [Loss(Contingency("", ()), {int(self.system.unit_bus[0]): 1.0})])

    @cached_property
    def security(self) -> SecurityTest:
        """The audit's own test of a step."""
        return SecurityTest(self.system, self.limits)

    @cached_property
    def best_states(self) -> BestStates:
        """What can be secured at best. It has its own test, so that its caches affect no cut."""
        return BestStates(SecurityTest(self.system, self.limits))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("security", "best_states")}

    def unattainable(self, window: Window) -> Sequence[Unattainable]:
        return [step.proofs[0] for step in self.best_states.of(window) if step.proofs]

    def unpromising(self, window: Window) -> Sequence[Unattainable]:
        return [
            step.suspected[0] for step in self.best_states.of(window) if step.suspected and not step.proofs
        ]

    def keep_off(self, window: Window) -> Bools:
        return np.column_stack([step.nearly_unable for step in self.best_states.of(window)])

    def lookahead_method(self) -> Method:
        return self

    def checker(self, window: Window) -> Checker:
        self.forget_caches()
        return self.step_checker(window, self.cuts)

    def cuts(self, failures: list[Failure]) -> Iterable[Cut]:
        """Returns the cuts for one step's failures, of which the first is the worst."""
        raise NotImplementedError

    def standby_method(self) -> Method | None:
        # A paper's method must show its own result, even an insecure one.
        return Standby(self.security) if self.holds_headroom else None

    def step_checker(
        self, window: Window, cuts: Callable[[list[Failure]], Iterable[Cut]], near: float = 0.0
    ) -> Checker:
        """A checker that gives `cuts` each insecure step's failures, and those within `near` of a limit."""
        allowances = [step.allowance for step in self.best_states.of(window)]
        return StepChecker(self.security, allowances, cuts, near)

    def forget_caches(self) -> None:
        """Starts a window without the linear model's caps.

        What it has cached affects their last digits. These decide ties, which a resumed run must break as
        an unbroken one does.
        """
        vars(self.security).pop("linear", None)


@dataclass(frozen=True, eq=False)
class StepChecker:
    """The checker of one window. It does not test a step again that has already passed as it stands."""

    security: SecurityTest
    allowances: list[dict[str, float]]
    cuts: Callable[[list[Failure]], Iterable[Cut]]
    near: float

    @cached_property
    def _passed(self) -> set[tuple[int, bytes]]:
        return set()

    def __call__(self, incumbent: Incumbent) -> list[Cut]:
        cuts: list[Cut] = []
        for step in ScheduledStep.all_of(incumbent):
            state = [
                step.on,
                step.power_mw,
                step.headroom_mw,
                step.footroom_mw,
                step.award_mw,
                incumbent.flow_mw[:, step.column],
            ]
            if (key := (step.step, (np.concatenate(state).round(8) + 0.0).tobytes())) in self._passed:
                continue
            raise_if_late()
            if found := self._failures(step):
                cuts += self.cuts(found)
            else:
                self._passed.add(key)
        return cuts

    def _failures(self, step: ScheduledStep) -> list[Failure]:
        allowance, security = self.allowances[step.column], self.security
        scheduled = {
            scaled(loss, 1 / allowance[loss.name]) if loss.name in allowance else loss: loss
            for loss in security.losses(step)
            if allowance.get(loss.name, 1) < np.inf
        }
        violations = security.violations(step, list(scheduled), within=self.near)
        if not violations or not violations[0].insecure:
            return []
        failures = []
        if has_triggers(security.system):
            secure = [
                one_way(security, one.rises).largest_secure_loss_mw(step, [one.loss])[0] for one in violations
            ]
        else:
            secure = security.largest_secure_loss_mw(step, [one.loss for one in violations]).tolist()
        for violation, secure_mw in zip(violations, secure):
            loss = scheduled[violation.loss]
            if violation.insecure:
                secure_mw = min(secure_mw, violation.loss.mw)
            if secure_mw and min(loss.deficit_mw.values()) < 0 < max(loss.deficit_mw.values()):
                # The end of a link that fails worst need not be the end that fails first.
                just_over = scaled(loss, 1.01 * secure_mw / loss.mw)
                violation = next(
                    iter(one_way(security, violation.rises).violations(step, [just_over])), violation
                )
            where = violation.limit, violation.bus, violation.rises, violation.oscillates
            failures.append(Failure(step, loss, secure_mw, allowance.get(loss.name, 1.0), *where))
        return failures


def loss_terms(security: SecurityTest, failure: Failure) -> tuple[list[Term], float]:
    """The loss as a linear expression in the schedule, in MW: its terms, and a constant.

    Where several elements are lost together, a MW of one may do more harm than a MW of another. Each is then
    weighted by a finite difference, so that the expression is the tangent to the set of secure losses.
    """
    step, loss, security = failure.step, failure.loss, one_way(security, failure.rises)
    elements = list(
        dict.fromkeys((deficit.quantity, deficit.element) for deficit in loss.contingency.deficits)
    )
    if len(elements) == 1 or not failure.secure_mw:
        return step.size_terms(loss)
    step_mw, bus_index, moved = DIFFERENCE_STEP * loss.mw, security.system.bus_index, []
    scheduled = [element for element in elements if element[0] != "load"]
    for element in scheduled:
        for change_mw in (step_mw, -step_mw):
            deficit_mw = dict(loss.deficit_mw)
            for deficit in loss.contingency.deficits:
                if (deficit.quantity, deficit.element) == element:
                    deficit_mw[bus_index[deficit.bus]] += deficit.coefficient * change_mw
            moved.append(replace(loss, deficit_mw=deficit_mw))
    secure_mw = security.largest_secure_loss_mw(step, moved, tolerance=FINE_TOLERANCE).clip(NEGLIGIBLE_MW)
    harm_mw = np.array([each.mw for each in moved]) * failure.secure_mw / secure_mw
    weights = (harm_mw[::2] - harm_mw[1::2]) / (2 * step_mw)
    terms = [Term(*element, step.column, weight) for element, weight in zip(scheduled, weights.tolist())]  # type: ignore[arg-type]
    return terms, loss.mw - Cut(terms, 0).excess(step.incumbent)


def award_slopes(security: SecurityTest, failure: Failure) -> Floats:
    """By offer, the largest secure loss's central difference by its award. It is never under 0."""
    table, step, slopes = security.system.offer_table, failure.step, np.zeros(len(security.system.offers))
    near = failure.loss.scaled_to(failure.secure_mw) if failure.secure_mw else failure.loss
    security = one_way(security, failure.rises)
    step_mw, known = DIFFERENCE_STEP * (near.mw or 1.0), dict[tuple[str, int], float]()
    lost = np.append(~failure.others, False)[table.unit]
    lost[[offer.link in failure.loss.contingency.links for offer in security.system.offers]] = True
    for offer in np.flatnonzero(table.is_product & ~lost).tolist():
        # Offers of one product at one bus are worth the same.
        if (key := (table.reserves[offer].name, table.bus[offer])) not in known:
            awards_mw = np.array([step.award_mw, step.award_mw])
            awards_mw[:, offer] = ends_mw = (awards_mw[:, offer] + [-step_mw, step_mw]).clip(0)
            less_mw, more_mw = (
                security.largest_secure_loss_mw(AwardedStep.of(step, each), [near], FINE_TOLERANCE)[0]
                for each in awards_mw
            )
            known[key] = float(np.clip((more_mw - less_mw) / (ends_mw[1] - ends_mw[0]), 0, _MOST_PER_AWARD))
        slopes[offer] = known[key]
    return slopes


def largest_possible_mw(system: System, terms: Iterable[Term]) -> float:
    """A bound on the sum of a loss's terms in any schedule, to lift a cut where it does not apply."""
    everything_mw = float(system.unit_values("max_mw").sum() + np.abs(system.load_mw).sum(axis=0).max())
    most_mw = {("power", unit.name): max(unit.max_mw, unit.charge_mw, -unit.min_mw) for unit in system.units}
    most_mw |= {("flow", link.name): max(link.max_mw, -link.min_mw) for link in system.links}
    most_mw |= {("award", offer.name): offer.max_mw for offer in system.offers if offer.max_mw is not None}
    most_mw |= {("on", unit.name): 1.0 for unit in system.units}
    return sum(abs(term.coefficient) * most_mw.get(term[:2], everything_mw) for term in terms)


def tangent_cut(
    failure: Failure, size: tuple[list[Term], float], level_mw: float, slopes: dict[str, Any]
) -> Cut:
    """The cut  loss <= allowance * (level + sum of slope * (quantity - its scheduled value)).

    Args:
        failure: The contingency and the step.
        size: The loss, from `loss_terms`.
        level_mw: What the loss may be if nothing else changes.
        slopes: For `"on"`, `"headroom"` or `"footroom"`, an array by unit. For `"award"`, one by offer.
    """
    step, (terms, constant_mw) = failure.step, size
    system = step.incumbent.system
    names, terms = list(system.unit_index), list(terms)
    upper_mw = failure.allowance * level_mw - constant_mw
    if failure.loss.mw <= NEGLIGIBLE_MW:
        # It fails with nothing lost, as an island with load and no source does. Only a change can cure it.
        terms, upper_mw = [], -1.0
    for quantity, slope in slopes.items():
        scheduled = step.on if quantity == "on" else getattr(step, f"{quantity}_mw")
        named = list(system.offer_table.index) if quantity == "award" else names
        upper_mw -= failure.allowance * float(slope @ scheduled)
        terms += [
            Term(quantity, named[one], step.column, -failure.allowance * float(slope[one]))  # type: ignore[arg-type]
            for one in np.flatnonzero(slope).tolist()
        ]
    # If nothing in the schedule can help, the cut is one that no schedule meets.
    return Cut(terms or [Term("on", names[0], step.column, 0.0)], upper_mw, failure.reason, failure.loss.name)
