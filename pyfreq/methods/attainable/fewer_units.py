"""Whether a contingency that fails with everything on is survived with some units off.

It can be, because a machine on a weak bus may swing much further than the rest. Taking it off seldom helps
the centre of inertia, so only a failure that is local to some bus is worth the search, which proves nothing.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.methods.attainable.serving_load import Shortfall, secure_output_mw
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.milp.solver import Deadline, raise_if_late
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import LimitViolation, SecurityTest

SMALL_FLEET = 10
"""With at most this many committed units, other commitments are few enough to be tested one by one."""
_MOST_COMMITMENTS = 63
_ENOUGH_USAGE = 0.97
"""The descent stops at this share of the limit, which leaves the dispatch a little freedom."""
_LEAST_GAIN = 0.003
_HOPELESS_USAGE = 2.0
"""No descent starts from further past the limit. On `rts-paper` one gains a factor of about 1.5 at most."""

Trial = tuple[SupposedStep, LimitViolation]
"""A commitment, and the limit that its contingencies use most."""


def neighbours(on: Floats, switchable: Ints) -> Iterator[Floats]:
    """Other commitments, by how many units they switch, for as long as all of that many are few enough."""
    room = _MOST_COMMITMENTS
    for count in range(1, len(switchable) + 1):
        chosen = list(combinations(switchable.tolist(), count))
        if (room := room - len(chosen)) < 0:
            return
        for units in map(list, chosen):
            switched = on.copy()
            switched[units] = 1 - on[units]
            yield switched


class FewerUnits:
    """Searches the commitments of one window's steps.

    Args:
        budget: When descents stop. Enumeration always runs to its end.
    """

    def __init__(self, test: SecurityTest, budget: Deadline) -> None:
        self._test, self._budget = test, budget
        self.small_fleet = test.system.unit_flags("committed").sum() <= SMALL_FLEET
        self._helped_off: Bools = np.zeros(len(test.system.units), dtype=bool)

    def are_local(self, state: SupposedStep, violations: Sequence[LimitViolation]) -> list[bool]:
        """For each violation, whether the centre of inertia keeps to the nadir limit, or collapses."""
        losses = [violation.loss for violation in violations]
        return [
            not self._test.allowed(loss.contingency).drop_hz < result.coi_drop_hz < np.inf
            for loss, result in zip(losses, self._test.simulate(state, losses))
        ]

    def mildest(
        self, state: SupposedStep, violation: LimitViolation, switchable: Ints, others: Sequence[Loss]
    ) -> Trial | None:
        """The commitment in which a loss does least harm, as far as it can be found.

        None if time ran out in a state that already has units off, which shows nothing about the best one.

        Args:
            state: Has the units on from which to choose.
            violation: What the loss does in that state.
            switchable: The units that may be off.
            others: Losses that a large fleet's commitment must survive too, while their units are on.
        """
        if self.small_fleet:
            return self.by_enumeration(state, violation, switchable)
        if violation.usage > _HOPELESS_USAGE or not self.are_local(state, [violation])[0]:
            return state, violation
        trial = self._by_descent(state, violation, switchable, others)
        all_on = (state.on == state.incumbent.on[:, state.column]).all()
        return None if trial[1].insecure and self._budget.passed and not all_on else trial

    def could_serve(self, state: SupposedStep, short: Shortfall, switchable: Ints) -> bool:
        """Whether an island's load can be served once the units that lower its secure output are off."""
        if short.stretch > _HOPELESS_USAGE or not self.are_local(state, [short.violation])[0]:
            return False
        secure_mw = short.secure_mw
        while secure_mw < short.load_mw:
            tried = []
            for unit in switchable[(state.on * short.inside)[switchable] > 0].tolist():
                if self.small_fleet or not self._budget.passed:
                    raise_if_late()
                    fewer = state.with_only(_switched(state.on, unit))
                    tried.append((secure_output_mw(self._test, fewer, short.inside), fewer))
            most_mw, state = max(tried, key=lambda each: each[0], default=(0, state))
            if most_mw <= secure_mw:
                return False
            secure_mw = most_mw
        return True

    def by_enumeration(self, state: SupposedStep, violation: LimitViolation, switchable: Ints) -> Trial:
        """The first nearby commitment that survives the loss, or else the one that comes nearest."""
        best, others = (state, violation), np.setdiff1d(switchable, self._lost_units(violation.loss))
        for on in neighbours(state.on, others) if len(others) <= SMALL_FLEET else ():
            if not best[1].insecure:
                break
            best = min([best, *self._tried(state, on, [violation.loss])], key=_usage)
        return best

    def _by_descent(
        self, state: SupposedStep, violation: LimitViolation, switchable: Ints, others: Sequence[Loss]
    ) -> Trial:
        """Switch the unit that helps most, until the loss and the `others` are survived or none helps.

        It starts from the units that helped in the last step, so that neighbouring steps get like answers.
        """
        losses = [violation.loss, *others]
        free = np.isin(np.arange(len(state.on)), switchable)
        free[self._lost_units(violation.loss)] = False
        starts = [state.on, state.on * ~(self._helped_off & free)]
        tried = [trial for on in starts for trial in self._tried(state, on, losses)]
        best = min(tried, key=_usage, default=(state, violation))
        while _usage(best) > _ENOUGH_USAGE:
            on, tried = best[0].on, []
            for unit in np.flatnonzero(free).tolist():
                if not self._budget.passed:
                    tried += self._tried(state, _switched(on, unit), losses)
            step = min(tried, key=_usage, default=best)
            if _usage(step) >= _usage(best) * (1 - _LEAST_GAIN):
                break
            best = step
        self._helped_off = best[0].on < state.on
        return best

    def _tried(self, state: SupposedStep, on: Floats, losses: Sequence[Loss]) -> list[Trial]:
        """The commitment with its worst contingency, in a list that is empty if none uses any limit."""
        raise_if_late()
        fewer, off = state.with_only(on), set(np.flatnonzero(on < state.on).tolist())
        possible = [loss for loss in losses if off.isdisjoint(self._lost_units(loss))]
        return [(fewer, worst) for worst in self._test.violations(fewer, possible, within=1)[:1]]

    def _lost_units(self, loss: Loss) -> list[int]:
        return [self._test.system.unit_index[name] for name in loss.contingency.units]


def _switched(on: Floats, unit: int) -> Floats:
    return np.where(np.arange(len(on)) == unit, 1 - on, on)


def _usage(trial: Trial) -> float:
    return trial[1].usage
