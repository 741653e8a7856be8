"""Whether a contingency that fails with everything on is survived with some units off.

It can be, because a machine on a weak bus may swing much further than the rest. Taking it off seldom helps
the centre of inertia, so only a failure that is local to some bus is worth the search, which proves nothing.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search import tuning
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import LimitViolation, SecurityTest

Trial = tuple[SupposedStep, LimitViolation]
"""A commitment, and the limit that its contingencies use most."""


def neighbours(on: Floats, switchable: Ints, fewest: int = 1) -> Iterator[Floats]:
    """Every commitment that differs in at least `fewest` of these units, the nearest first."""
    for count in range(fewest, len(switchable) + 1):
        for units in map(list, combinations(switchable.tolist(), count)):
            switched = on.copy()
            switched[units] = 1 - on[units]
            yield switched


class FewerUnits:
    """Searches the commitments of one window's steps, which share a budget.

    Attributes:
        asked: How many searches were asked for.
    """

    def __init__(self, test: SecurityTest) -> None:
        self._test, self._states_left, self.asked = test, tuning.DESCENT_STATES, 0
        self._helped_off: Bools = np.zeros(len(test.system.units), dtype=bool)

    def is_local(self, state: SupposedStep, violation: LimitViolation) -> bool:
        """Whether the centre of inertia keeps to the nadir limit, or collapses."""
        (result,) = self._test.simulate(state, [violation.loss])
        return not self._test.allowed(violation.loss.contingency).drop_hz < result.coi_drop_hz < np.inf

    def mildest(
        self, state: SupposedStep, violation: LimitViolation, switchable: Ints, others: Sequence[Loss]
    ) -> Trial | None:
        """The commitment in which a loss does least harm, by descent to the best neighbour while one helps.

        It starts from the units that helped in the last step, so that neighbouring steps get like answers.
        None if the budget ran out in a state that already has units off, which shows nothing of the best one.

        Args:
            state: Has the units on from which to choose.
            violation: What the loss does in that state.
            switchable: The units that may be off.
            others: Losses that the commitment must survive too, while their units are on.
        """
        free = np.setdiff1d(switchable, self._lost_units(violation.loss))
        # A proof may rest on every commitment, and then reports the best of them all.
        whole = len(free) <= tuning.ENUMERATED_UNITS
        if not whole and (violation.usage > tuning.HOPELESS_USAGE or not self.is_local(state, violation)):
            return state, violation
        self.asked += 1
        losses, start = [violation.loss, *([] if whole else others)], state.on.copy()
        start[free] *= ~self._helped_off[free]
        tried = [trial for on in (state.on, start) for trial in self._tried(state, on, losses)]
        best = min(tried, key=_usage, default=(state, violation))
        while _usage(best) > tuning.ENOUGH_USAGE:
            nearby = islice(
                neighbours(best[0].on, free), None if whole else min(len(free), self._states_left)
            )
            tried = [trial for on in nearby for trial in self._tried(state, on, losses)]
            step = min(tried, key=_usage, default=best)
            if _usage(step) >= _usage(best) * (1 - tuning.LEAST_GAIN):
                break
            best = step
        self._helped_off = best[0].on < state.on
        all_on = (state.on == state.incumbent.on[:, state.column]).all()
        return None if best[1].insecure and not (whole or all_on or self._states_left) else best

    def _tried(self, state: SupposedStep, on: Floats, losses: Sequence[Loss]) -> list[Trial]:
        """The commitment with its worst contingency, in a list that is empty if none uses any limit."""
        raise_if_late()
        self._states_left = max(self._states_left - 1, 0)
        fewer, off = state.with_only(on), set(np.flatnonzero(on < state.on).tolist())
        possible = [loss for loss in losses if off.isdisjoint(self._lost_units(loss))]
        return [(fewer, worst) for worst in self._test.violations(fewer, possible, within=1)[:1]]

    def _lost_units(self, loss: Loss) -> list[int]:
        return [self._test.system.unit_index[name] for name in loss.contingency.units]


def _usage(trial: Trial) -> float:
    return trial[1].usage
