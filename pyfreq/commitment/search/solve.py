"""How one window is solved: first a secure schedule, then a cheaper one, for as long as there is time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.outages import BranchOutageLimits, PickupLimits
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search import heuristics, reasons
from pyfreq.commitment.search.branching import Branching
from pyfreq.commitment.search.decommitment import decommit
from pyfreq.commitment.search.diagnosis import Unsolved, likely_cause
from pyfreq.commitment.search.pricing import priced
from pyfreq.commitment.search.priorities import Priorities
from pyfreq.commitment.search.solved import (
    Build,
    Insecurity,
    OnProgress,
    SearchProgress,
    Securing,
    Solved,
    Unattainable,
)
from pyfreq.commitment.search.state import Candidate, NeedsDetail, WindowSearch
from pyfreq.commitment.search.tree import Tree
from pyfreq.milp.highs import Relaxation, solve_milp
from pyfreq.milp.sifting import Core, sift
from pyfreq.milp.solver import Deadline, lazy_solver, raise_if_late, relative_gap
from pyfreq.security.cuts import Cut
from pyfreq.settings import Settings

# Above this many constraints, the simplex method takes minutes for the whole LP relaxation.
_SIFTING_ROWS = 120_000
_ROOT_ROUNDS = 12
_CONSTRUCTIONS = 3
# Shares of the time that is left: for cuts on the root LP, for the tree to find a first schedule, and for
# taking units off a constructed one.
_ROOT_SHARE, _FIRST_SCHEDULE_SHARE, _DECOMMITMENT_SHARE = 0.2, 0.25, 0.6
# Where the relaxation itself takes cuts, they guide the tree well until security adds this share to the cost.
_GUIDED_PREMIUM = 0.05
_PROGRESS_INTERVAL_S = 0.25


def solve_window(
    window: Window,
    method: Securing,
    settings: Settings,
    build: Build = WindowModel,
    on_progress: OnProgress | None = None,
) -> Solved:
    """The most secure schedule found within the time limit, and of those the cheapest.

    Args:
        method: A prepared method.
        settings: Gives the solver, the gap and the time limit.
        build: Makes a fresh model of the window.
        on_progress: Called a few times a second while the search runs.

    Raises:
        Unsolved: The window has no schedule at all, or none was found in time.
    """
    deadline, window = Deadline(settings.time_limit), window.with_coarse_lookahead(settings.lookahead_minutes)
    solved = _solve_with(method, window, settings, build, deadline, on_progress)
    if any(found.by_cuts for found in solved.insecure) and (fallback := method.fallback_method()) is not None:
        began, first = perf_counter(), solved
        with suppress(Unsolved):
            second = _solve_with(fallback, window, settings, build, deadline, on_progress)
            if (second.shed_mwh, len(second.insecure_steps)) < (first.shed_mwh, len(first.insecure_steps)):
                solved = second
            elif second.bound_is_valid and second.insecure_steps == first.insecure_steps:
                shown = {found.step: found for found in second.insecure if found.reason == "infeasible"}
                solved = replace(first, insecure=[shown.get(found.step, found) for found in first.insecure])
        solved = replace(solved, seconds=first.seconds + perf_counter() - began)
    return solved


def _solve_with(
    method: Securing,
    window: Window,
    settings: Settings,
    build: Build,
    deadline: Deadline,
    on_progress: OnProgress | None,
) -> Solved:
    began = perf_counter()
    stages = _Stages(build(window), method, settings, deadline, began, on_progress)
    try:
        stages.run([])
    except NeedsDetail as needed:
        cuts = stages.search.cuts
        stages = _Stages(needed.model, method, settings, deadline, began, on_progress)
        stages.run(cuts)
    return stages.result()


class _Stages:
    """One search of one model, stage by stage."""

    def __init__(
        self,
        model: LabelledModel,
        method: Securing,
        settings: Settings,
        deadline: Deadline,
        began: float,
        on_progress: OnProgress | None,
    ) -> None:
        self._model, self._method, self._settings = model, method, settings
        self._began = self._reported = began
        self._on_progress = on_progress
        method.add_given_rows(model)
        self._pickup_limits = PickupLimits()
        self._secure_flows(BranchOutageLimits())
        self.search = WindowSearch(model, gap=settings.gap, deadline=deadline)
        self.search.update_seconds, self.search.on_step = perf_counter() - began, self._report
        self._proven: list[Insecurity] = []
        self._suspicions: Sequence[Unattainable] = ()
        self._tree: Tree | None = None
        self._unconstrained_bound = np.nan
        self._constrained = self._settled = False

    def run(self, cuts: list[Cut]) -> None:
        """Search until the gap or the deadline, starting with the cuts of an earlier search."""
        search = self.search
        with search.for_share(1):
            core = self._bound_without_security()
            if search.bound == np.inf:
                return
            self._add_method(cuts)
            if core is not None and not self._constrained and self._solves_within(core):
                self._settled = True
                return
            if (root := self._solve_root()) is None:
                return
            self._find_first_schedule(root)
            if search.best is not None:
                self._priorities.settle(self._minimise_with_highs, self._among_steps(self._suspicions))
                self._settled = True
                self._minimise_cost(root)

    def result(self) -> Solved:
        """The schedule that the search keeps, with its figures. Raises `Unsolved` if there is none."""
        search, model, window = self.search, self._model, self._model.window
        if (candidate := search.kept) is None:
            raise Unsolved(window, likely_cause(window, infeasible=search.bound == np.inf))
        values, kept, cost = candidate.values, window.kept_steps, search.cost(candidate.values)
        unproven = not (self._settled and search.proven) and search.deadline.spent(0.85)
        solved = Solved(
            schedule=model.schedule(values),
            objective=cost,
            bound=min(self._cost_bound(), cost),
            bound_is_valid=self._bound_is_valid,
            unconstrained_bound=self._unconstrained_bound,
            target_gap=search.gap if search.gap > self._settings.gap else np.nan,
            seconds=perf_counter() - self._began,
            build_seconds=search.update_seconds,
            rejected=search.rejected,
            timed_out=unproven or self._priorities.timed_out,
            kept_cost=float(model.operating_cost(values)[:kept].sum()),
            cuts=[*search.cuts, *model.binding_cuts(values)],
            insecure=self._reasons(candidate),
            excess_mw=float(values[model.slacks[Priority.SECURITY]].sum()),
            services={name: by_step.value(values)[:kept] for name, by_step in model.published.items()},
            service_cost=model.service_cost.value(values)[:kept],
            column_values=values,
        )
        return priced(solved, search, self._priorities, self._settings, constrained=self._constrained)

    def _secure_flows(self, limits: Constraint) -> None:
        """Every search passes through here, so no engine, look-ahead or fallback goes without."""
        if self._settings.secure_flows:
            limits.prepare(self._model.system, self._settings, None)
            limits.add_rows(self._model)

    def _bound_without_security(self) -> Core | None:
        """Solve the LP relaxation before the method adds to it. A very large one is sifted to its core."""
        search, model = self.search, self._model
        if model.problem.row_count > _SIFTING_ROWS:
            with search.for_share(0.5):
                gap = max(search.gap / 10, 1e-6)
                if core := sift(model.problem, model.guess_duals(), gap=gap, deadline=search.deadline):
                    self._unconstrained_bound = core.bound
                    return core
        if (values := search.relax().values) is not None:
            if (refined := model.refined(values)) is not None:
                raise NeedsDetail(refined)
            self._unconstrained_bound = search.cost(values)
        return None

    def _add_method(self, cuts: list[Cut]) -> None:
        search, model, method, window = self.search, self._model, self._method, self._model.window
        size = model.size
        with search.updating():
            method.add_rows(model)
            search.cuts += cuts if model.add_cuts(cuts) else []
            self._constrained = model.size != size
            # Its rows are not exact, so it comes after the bound that must hold whatever the cuts.
            self._secure_flows(self._pickup_limits)
            self._branching, self._priorities = Branching(model), Priorities(search)
        search.take_stock()
        search.gap, search.bound = max(search.gap, model.accepted_gap), -np.inf
        search.checker, search.relaxation_checker = method.checker(window), method.relaxation_checker(window)
        self._constrained |= search.checker is not None or search.relaxation_checker is not None
        with search.for_share(_ROOT_SHARE):
            proofs, self._suspicions = method.unattainable(window), method.unpromising(window)
            self._proven = [reasons.proven(window, method, proof) for proof in proofs]
        search.excused = self._among_steps([*self._proven, *self._suspicions])

    def _among_steps(self, claims: Sequence[Unattainable | Insecurity]) -> Bools:
        return np.isin(self._model.window.steps, [claim.step for claim in claims])

    def _solves_within(self, core: Core) -> bool:
        """Dive among the core's columns alone, and say whether that meets the gap."""
        search, problem, count = self.search, self._model.problem, len(core.lower)
        search.relaxation, search.bound = Relaxation(problem, presolve=True), core.bound
        self._priorities.close_all()
        lower, upper = (
            np.append(core.lower, problem.lower[count:]),
            np.append(core.upper, problem.upper[count:]),
        )
        with search.for_share(0.7):
            heuristics.dive(search, lower, upper, coarse=True)
        if search.best is None:
            self._priorities.open_all()
        elif search.proven:
            # The core's duals say nothing of the columns outside it.
            search.best, search.relaxation = (
                replace(search.best, duals=None),
                Relaxation(problem, presolve=True),
            )
        return search.proven

    def _solve_root(self) -> Floats | None:
        """Solve the LP relaxation with the method's constraints, and cut it for some rounds."""
        search = self.search
        values = search.relax().values
        with search.for_share(_ROOT_SHARE):
            for _ in range(_ROOT_ROUNDS):
                if values is None or not search.tighten(values):
                    break
                values = search.relax().values
        return values

    def _find_first_schedule(self, root: Floats) -> None:
        """Where security binds, construct a schedule. Otherwise try the tree, whose first is cheaper."""
        search, priorities = self.search, self._priorities
        if search.best is not None:
            return
        premium = max(search.gap, _GUIDED_PREMIUM) if search.cuts else search.gap
        binds = search.cost(root) > self._unconstrained_bound + premium * abs(self._unconstrained_bound)
        if self._settings.solver == "highs" and not binds and not priorities.violated(root):
            basis = search.relaxation.basis()
            priorities.close_all()
            with search.for_share(_FIRST_SCHEDULE_SHARE):
                tree = Tree(search, self._branching)
                tree.explore(until_first=True)
                self._tree = tree if search.best else None
            if search.best is not None:
                return
            priorities.open_all()
            search.relaxation.restore(basis)
            search.relax()
        basis, keep_off = search.relaxation.basis(), self._method.keep_off(self._model.window)
        for attempt in range(_CONSTRUCTIONS):
            # An attempt may have rounded up a unit that later cuts rule out. The next one knows them.
            rows = self._model.problem.row_count
            heuristics.construct(search, keep_off=None if attempt else keep_off)
            search.relaxation.restore(basis)
            learnt = self._model.problem.row_count > rows or (keep_off is not None and not attempt)
            if not learnt or (search.best and not priorities.avoidably_violated(search.best.values)):
                break
        if search.best is None:
            _solve_cut_resolve(search, until_first=True)

    def _minimise_cost(self, root: Floats) -> None:
        search, problem = self.search, self._model.problem
        if self._tree is None and not search.proven:
            basis = search.relaxation.basis()
            with search.for_share(_DECOMMITMENT_SHARE):
                decommit(search, self._branching, root)
            search.relaxation.restore(basis)
        if self._settings.solver == "highs":
            self._minimise_with_highs(search)
            return
        search.relax()
        heuristics.dive(search, problem.lower, problem.upper)
        assert search.best is not None
        solve = lazy_solver(self._settings.solver)
        with search.for_share(0.95):
            start, deadline = search.best.values, search.deadline
            found = solve(problem, search.reject, gap=search.gap, deadline=deadline, start=start)
            search.bound = max(search.bound, found.bound)
        search.redispatch(search.best.values)

    def _minimise_with_highs(self, search: WindowSearch) -> None:
        if not search.proven:
            (self._tree or Tree(search, self._branching)).explore()
        heuristics.search_near_best(search)
        _solve_cut_resolve(search)

    @property
    def _bound_is_valid(self) -> bool:
        return (self._method.exact_cuts or not self._constrained) and self._pickup_limits.is_exact

    def _cost_bound(self) -> float:
        """The search's own bound is one on cost only once the priorities are settled."""
        return (
            max(self.search.bound, self._unconstrained_bound) if self._settled else self._unconstrained_bound
        )

    def _reasons(self, candidate: Candidate) -> list[Insecurity]:
        steps, by_cuts, found = self._model.window.steps, not self._method.exact_cuts, list(self._proven)
        failing = candidate.failing & ~self._among_steps(found)[: len(candidate.failing)]
        for column in np.flatnonzero(failing).tolist():
            shown = bool(self._priorities.shown_insecure[column])
            found.append(reasons.unproven(steps[column], self._suspicions, shown=shown, by_cuts=by_cuts))
        return sorted(found, key=lambda each: each.step)

    def _report(self) -> None:
        if self._on_progress is None or perf_counter() < self._reported + _PROGRESS_INTERVAL_S:
            return
        self._reported, search = perf_counter(), self.search
        cost = gap = insecure_hours = None
        if (candidate := search.kept) is not None:
            cost = search.cost(candidate.values)
            gap = relative_gap(cost, self._cost_bound())
            insecure_hours = int(
                (candidate.failing | self._among_steps(self._proven)[: len(candidate.failing)]).sum()
            )
        first_hour, seconds = self._model.window.steps.start, self._reported - self._began
        self._on_progress(SearchProgress(first_hour, seconds, cost, gap, insecure_hours))


def _solve_cut_resolve(search: WindowSearch, *, until_first: bool = False) -> None:
    """Give HiGHS the whole MILP, and solve it again for as long as its solution is rejected."""
    while not search.proven and not (until_first and search.best):
        raise_if_late()
        start = None if search.best is None else search.best.values
        # Some time is held back, to test what it finds.
        deadline, gap = search.deadline.share(0.9), 1.0 if until_first else search.gap
        found = solve_milp(search.model.problem, gap=gap, deadline=deadline, start=start)
        search.bound = max(search.bound, found.bound)
        if found.values is None or search.proven:
            return
        rejected = search.reject(found.values)
        search.redispatch(found.values)
        if not rejected or deadline.passed:
            return
