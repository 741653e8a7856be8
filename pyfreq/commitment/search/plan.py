"""The steps of one window's search, in order: first a secure schedule, and then a cheaper one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.outages import BranchOutageLimits, PickupLimits
from pyfreq.commitment.search import heuristics, reasons, tuning, whole
from pyfreq.commitment.search.branching import Branching
from pyfreq.commitment.search.decommitment import decommit
from pyfreq.commitment.search.priorities import Priorities
from pyfreq.commitment.search.solved import Insecurity, Securing, Unattainable
from pyfreq.commitment.search.state import NeedsDetail, WindowSearch
from pyfreq.commitment.search.tree import Tree
from pyfreq.milp.highs import Relaxation
from pyfreq.milp.sifting import Core, sift
from pyfreq.settings import Settings


class Steps:
    """The steps, and what they hand on to one another.

    Attributes:
        constrained: Whether the method added constraints or cuts.
        settled: Whether the soft constraints are settled, so that the search's bound is one on cost.
        proven: The steps that are proven to be insecure.
    """

    def __init__(self, search: WindowSearch, method: Securing, settings: Settings) -> None:
        self.search, self.method, self.settings = search, method, settings
        self.model, self.window = search.model, search.model.window
        self.proven: list[Insecurity] = []
        self.suspicions: Sequence[Unattainable] = ()
        self.unconstrained_bound, self.constrained, self.settled = np.nan, False, False
        self.pickup_limits = PickupLimits()
        self._finished = False
        self._core: Core | None = None
        self._root: Floats | None = None
        with search.updating():
            method.add_given_rows(self.model)
            self._secure_flows(BranchOutageLimits())
            search.take_stock()

    def follow(self, plan: "Sequence[Step]") -> None:
        """Take each step in turn, until the time is up or there can be no schedule."""
        search = self.search
        for step in plan:
            if self._finished or search.deadline.passed or (search.bound == np.inf and search.best is None):
                break
            with search.step(step.patience, step.time_share):
                step.take(self)
        search.timed_out |= search.deadline.passed

    def bound_without_security(self) -> None:
        """Solve the LP relaxation before the method adds to it. A very large one is sifted to its core."""
        search, model = self.search, self.model
        if model.problem.row_count > tuning.SIFTING_ROWS:
            with search.step(time_share=0.5):
                gap = max(search.gap / 10, 1e-6)
                self._core = sift(model.problem, model.guess_duals(), gap=gap, deadline=search.deadline)
        if self._core is not None:
            self.unconstrained_bound = self._core.bound
        elif (values := search.relax().values) is not None:
            if (refined := model.refined(values)) is not None:
                raise NeedsDetail(refined)
            self.unconstrained_bound = search.cost(values)

    def add_method(self) -> None:
        """Add the method's constraints and checkers, and the cuts of an earlier search."""
        search, model, method = self.search, self.model, self.method
        size = model.size
        with search.updating():
            method.add_rows(model)
            model.add_cuts(search.cuts)
            self.constrained = model.size != size
            # Its rows are not exact, so it comes after the bound that must hold whatever the cuts.
            self._secure_flows(self.pickup_limits)
            self._branching, self.priorities = Branching(model), Priorities(search)
        search.take_stock()
        search.gap, search.bound = max(search.gap, model.accepted_gap), -np.inf
        search.checker = method.checker(self.window)
        search.relaxation_checker = method.relaxation_checker(self.window)
        self.constrained |= search.checker is not None or search.relaxation_checker is not None

    def excuse_unattainable_steps(self) -> None:
        """Ask the method which steps cannot be secured, so that no work goes into them."""
        proofs, self.suspicions = self.method.unattainable(self.window), self.method.unpromising(self.window)
        self.proven = [reasons.proven(self.window, self.method, proof) for proof in proofs]
        self.search.excused = self.among_steps([*self.proven, *self.suspicions])

    def dive_in_core(self) -> None:
        """Without security, a schedule among a sifted problem's core columns usually meets the gap."""
        search, problem, core = self.search, self.model.problem, self._core
        if core is None or self.constrained:
            return
        search.relaxation, search.bound = Relaxation(problem, presolve=True), core.bound
        self.priorities.close_all()
        lower = np.append(core.lower, problem.lower[len(core.lower) :])
        upper = np.append(core.upper, problem.upper[len(core.upper) :])
        with search.step(time_share=0.7):
            heuristics.dive(search, lower, upper, coarse=True)
        if search.best is None:
            self.priorities.open_all()
        elif search.proven:
            # The core's duals say nothing of the columns outside it.
            search.best, self.settled, self._finished = replace(search.best, duals=None), True, True
            search.relaxation = Relaxation(problem, presolve=True)

    def solve_root(self) -> None:
        """Solve the LP relaxation with the method's constraints, and cut it for some rounds."""
        search = self.search
        self._root = search.relax().values
        with search.step(time_share=tuning.ROOT_TIME_SHARE):
            for _ in range(tuning.ROOT_ROUNDS):
                if self._root is None or not search.tighten(self._root):
                    break
                self._root = search.relax().values
        if self._root is not None:
            search.start_from(self._root)

    def construct(self) -> None:
        """Round statuses up, and add units until the checker accepts."""
        search = self.search
        if search.best is not None:
            return
        keep_off = self.method.keep_off(self.window)
        for attempt in range(tuning.CONSTRUCTIONS):
            # An attempt may have rounded up a unit that later cuts rule out. The next one knows them.
            rows = self.model.problem.row_count
            heuristics.construct(search, keep_off=None if attempt else keep_off)
            learnt = self.model.problem.row_count > rows or (keep_off is not None and not attempt)
            if not learnt or (search.best and not self.priorities.avoidably_violated(search.best.values)):
                break
            search.return_to_root()

    def put_everything_on(self) -> None:
        """Test the schedule with every unit on and the outputs level."""
        heuristics.everything_on(self.search)

    def find_any_schedule(self) -> None:
        """Where rounding found no schedule at all, ask the MILP solver for one."""
        if self.search.best is None:
            whole.solve_cut_resolve(self.search, until_first=True)

    def mend(self) -> None:
        """In a large window, solve a small MILP near a schedule that violates a soft constraint, or did.

        Settling the priorities ignores cost and voids the bound, and no whole MILP follows to win them back.
        So this comes before it, in the hope of sparing it, and again at the end.
        """
        search = self.search
        if search.best is None or search.thorough:
            return
        if search.bound == -np.inf or self.priorities.avoidably_violated(search.best.values):
            search.return_to_root()
            whole.search_near_best(search)

    def settle_priorities(self) -> None:
        """Bring each soft constraint's violation to its least, and hold it there."""
        if self.search.best is not None:
            self.priorities.settle(self._minimise_violation, self.among_steps(self.suspicions))
            self.settled = True

    def decommit(self) -> None:
        """Take units off a constructed schedule."""
        if self._root is not None:
            decommit(self.search, self._root)

    def branch(self) -> None:
        """Where the bound is far off, branch and cut. On a large window that would only lift the bound."""
        search = self.search
        if search.best is None or self.settings.solver != "highs":
            return
        if search.thorough and search.gaps_left >= tuning.WIDE_GAPS:
            search.return_to_root()
            Tree(search, self._branching).explore()

    def solve_whole(self) -> None:
        """Give the whole MILP to the solver."""
        if self.search.best is not None:
            whole.solve(self.search, self.settings)

    def among_steps(self, claims: Sequence[Unattainable | Insecurity]) -> Bools:
        """By step of the window, whether one of the claims is about it."""
        return np.isin(self.window.steps, [claim.step for claim in claims])

    def _minimise_violation(self, search: WindowSearch) -> None:
        Tree(search, self._branching).explore()
        whole.search_near_best(search)
        whole.solve_cut_resolve(search)

    def _secure_flows(self, limits: Constraint) -> None:
        """Every search passes through here, so no engine, look-ahead or fallback goes without."""
        if self.settings.secure_flows:
            limits.prepare(self.model.system, self.settings, None)
            limits.add_rows(self.model)


class Step(NamedTuple):
    """A step, and when it gives way to the next.

    Attributes:
        patience: The work that it may do without improving the schedule, as a multiple of the search's.
        time_share: The most that it may take of what is left of the time limit.
    """

    take: Callable[[Steps], None]
    patience: float = np.inf
    time_share: float = 1.0


PLAN = (
    Step(Steps.bound_without_security),
    Step(Steps.add_method),
    Step(Steps.excuse_unattainable_steps, time_share=tuning.ROOT_TIME_SHARE),
    Step(Steps.dive_in_core),
    Step(Steps.solve_root),
    Step(Steps.construct),
    Step(Steps.find_any_schedule),
    Step(Steps.mend, time_share=tuning.ROOT_TIME_SHARE),
    Step(Steps.settle_priorities),
    Step(Steps.decommit, patience=1),
    Step(Steps.branch, patience=tuning.TREE_PATIENCE),
    Step(Steps.solve_whole, patience=1),
    Step(Steps.mend),
)
STANDBY = (Step(Steps.add_method), Step(Steps.put_everything_on, time_share=tuning.STANDBY_TIME_SHARE))
"""For a schedule to fall back on. It has a model of its own, so it never changes what `PLAN` finds."""
