"""Security before cost: the soft constraints are settled in order of priority, and then held.

This is lexicographic optimisation. While a priority's violation is minimised, costs play no part, so no
saving however large can buy an insecure step or shed load.
"""

from collections.abc import Callable

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.heuristics import construct
from pyfreq.commitment.search.state import SLACK_TOLERANCE, WindowSearch

_SECURITY = (Priority.SECURITY, Priority.LOOKAHEAD_SECURITY)


class Priorities:
    """Opens and closes a model's slacks. Create it before the search's last `take_stock`.

    Attributes:
        shown_insecure: By step, whether it is among some that the search showed cannot all be secured.
    """

    def __init__(self, search: WindowSearch) -> None:
        self._search, problem = search, search.model.problem
        # Lifts the limits on total violation again, for the LP that gives the LMPs.
        self._release = problem.add_variables("release", ())
        self._slacks = np.concatenate([*search.model.slacks.values(), self._release.variables()])
        self._open_upper = problem.upper[self._slacks]
        problem.upper[self._release.variables()] = 0
        self.shown_insecure = np.zeros(len(search.excused), dtype=bool)

    def violated(self, values: Floats) -> bool:
        """Whether a solution uses any slack."""
        return bool(values[self._slacks].max() > SLACK_TOLERANCE)

    def avoidably_violated(self, values: Floats) -> bool:
        """Whether a solution uses any slack outside the steps that cannot be secured."""
        return any(values[self._counted(priority)].max(initial=0) > SLACK_TOLERANCE for priority in Priority)

    def close_all(self) -> None:
        """Make every soft constraint hard."""
        self._search.model.problem.upper[self._slacks] = 0

    def open_all(self, *, release: bool = False) -> None:
        """Make every soft constraint soft again, at its penalty."""
        search = self._search
        search.model.problem.upper[self._slacks] = self._open_upper
        search.model.problem.upper[self._release.variables()] = np.inf if release else 0
        search.set_objective(search.penalty, with_cost=True)

    def settle(self, minimise: Callable[[WindowSearch], None], deferred: Bools) -> None:
        """Bring each priority's violation to its least and hold it there. Then leave cost as the objective.

        Args:
            minimise: Improves the search's best schedule until it is within the gap, whatever the objective.
            deferred: The excused steps that are still to be secured, once the others are. Were they taken
                together, an excess that cannot be cured would hide a small one that can.
        """
        search = self._search
        assert search.best is not None
        if not self.violated(search.best.values):
            self.close_all()
            search.hard[:] = True
            return
        for priority in Priority:
            unavoidable = self._minimise(priority, self._counted(priority), minimise)
            if priority == Priority.SECURITY:
                self.shown_insecure = ~search.excused & unavoidable
                self._secure_deferred(deferred, minimise)
            self._hold(priority)
        search.set_objective(np.zeros(len(search.penalty)), with_cost=True)

    def _counted(self, priority: Priority) -> Ints:
        model = self._search.model
        return np.setdiff1d(model.slacks[priority], model.excess[:, self._search.excused].variables())

    def _secure_deferred(self, deferred: Bools, minimise: Callable[[WindowSearch], None]) -> None:
        search, settled = self._search, self._counted(Priority.SECURITY)
        search.model.problem.upper[settled] = self._used(settled)
        search.excused &= ~deferred
        counted = search.model.excess[:, deferred].variables()
        self.shown_insecure |= deferred & self._minimise(Priority.SECURITY, counted, minimise)

    def _minimise(self, priority: Priority, counted: Ints, minimise: Callable[[WindowSearch], None]) -> bool:
        """Minimise these slacks, and say whether they were shown to be needed."""
        search, problem = self._search, self._search.model.problem
        if self._used(counted).max(initial=0) <= SLACK_TOLERANCE:
            return False
        before, penalty = search.best, np.zeros(len(search.penalty))
        penalty[counted] = search.penalty[counted]
        search.set_objective(penalty, with_cost=False)
        gap = search.gap
        search.gap = max(gap, min(tuning.EXCESS_GAP_FACTOR * gap, 0.5)) if priority in _SECURITY else gap
        patience = (
            tuning.SECURITY_PATIENCE if priority <= Priority.SECURITY else tuning.OTHER_PRIORITY_PATIENCE
        )
        with search.step(patience, tuning.PRIORITY_TIME_SHARE):
            search.relax()
            if not search.proven:
                construct(search)
                minimise(search)
        search.gap = gap
        unavoidable = bool(search.bound > SLACK_TOLERANCE * penalty.max())
        search.set_objective(search.penalty, with_cost=True)
        if search.best is not None and search.best is not before:
            # That schedule heeded neither costs nor the other priorities, so dispatch it again with them.
            problem.upper[counted] = self._used(counted)
            with search.step(time_share=tuning.PRIORITY_TIME_SHARE):
                construct(search, np.where(search.statuses, np.round(search.best.values), problem.lower))
            problem.upper[self._slacks] = np.where(
                np.isin(self._slacks, counted), self._open_upper, problem.upper[self._slacks]
            )
        return unavoidable

    def _hold(self, priority: Priority) -> None:
        """Security is held step by step, so that no secure step is given up. The rest are held in total."""
        search, problem = self._search, self._search.model.problem
        assert search.best is not None
        columns = search.model.slacks[priority]
        used = self._used(columns)
        if priority in _SECURITY or not used.any():
            problem.upper[columns] = used
        else:
            total = problem.linear(columns).sum() - self._release
            problem.add_rows("least violation", total, upper=used.sum())
        if priority == Priority.SECURITY:
            search.hard[: len(search.best.failing)] = ~search.best.failing

    def _used(self, columns: Ints) -> Floats:
        assert self._search.best is not None
        used = self._search.best.values[columns]
        return np.where(used > SLACK_TOLERANCE / 100, used, 0)
