"""The state of one window's search: its LP relaxation, its cuts, and the best schedules so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from pyfreq.arrays import Bools, Floats, dot
from pyfreq.commitment.formulation.labelled import CUT_TOLERANCE, LabelledModel
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.stakes import Stakes
from pyfreq.milp.highs import Basis, Relaxation, solve_milp
from pyfreq.milp.solver import Deadline, OutOfTime, Solution, raise_if_late, relative_gap
from pyfreq.security.cuts import Checker, Cut

SLACK_TOLERANCE = 1e-6
_BOTH_WAYS_MW = 1e-6


class NeedsDetail(Exception):
    """Raised when the search must start again on a more detailed model."""

    def __init__(self, model: LabelledModel) -> None:
        self.model = model


class _Stalled(Exception):
    """Raised inside a step that has used up its patience."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """An integer solution that meets every constraint but, perhaps, the checker's.

    Attributes:
        failing: By kept step, whether it failed the checker or was not tested.
        duals: The row duals of the LP that gave it, if one did.
    """

    values: Floats
    failing: Bools
    duals: Floats | None = None


class WindowSearch:
    """Lazy constraints and cuts join the model as solutions violate them.

    Any call that solves an LP or asks a checker can end the present `step`.

    Attributes:
        decisions: The integer columns, less the modes of storage and links, which follow from the dispatch.
        penalty: By column, its penalty; zero for all but the slacks.
        best: The solution with the lowest objective that meets the checker's cuts, if need be with slack.
        safest: Of all candidates, rejected ones too, the one that sheds least and then fails fewest steps.
        bound: The best bound on the present objective, for the model with its cuts.
        excused: By step of the window, whether it cannot be secured, or for now is not to be.
        hard: By step of the window, whether new cuts get no slack.
        timed_out: Whether the time limit has changed what the search did.
    """

    def __init__(self, model: LabelledModel, *, gap: float, deadline: Deadline) -> None:
        self.model, self.gap, self.deadline = model, gap, deadline
        self.relaxation = Relaxation(model.problem)
        self.checker: Checker | None = None
        self.relaxation_checker: Checker | None = None
        self.on_step: Callable[[], None] = lambda: None
        self.best: Candidate | None = None
        self.safest: Candidate | None = None
        self.objective, self.bound = np.inf, -np.inf
        self.cuts: list[Cut] = []
        self.excused, self.hard = np.zeros((2, len(model.window.steps)), dtype=bool)
        self.rejected, self.update_seconds = 0, 0.0
        self.timed_out, self._minimises_cost = False, True
        self.root_basis: Basis | None = None
        self._milp_pivots = self._other_work = self._root_work = self._improved_at = 0
        self._patience, self._tightness = np.inf, max(tuning.PATIENT_GAP / gap, 1) if gap else np.inf
        self.take_stock()

    def take_stock(self) -> None:
        """Note the model's columns and costs. No column may be added after the last call."""
        model, problem = self.model, self.model.problem
        self.decisions = problem.integer.copy()
        self.decisions[model.modes[0].variables()] = False
        self.statuses = self.decisions & np.isin(np.arange(problem.column_count), model.on.variables())
        self.stakes = Stakes(model)
        slacks = np.concatenate(list(model.slacks.values()))
        self.penalty = np.zeros(problem.column_count)
        self.penalty[slacks] = problem.cost[slacks]
        self._cost, self._fixed_cost = problem.cost - self.penalty, problem.fixed_cost

    @property
    def proven(self) -> bool:
        """Whether the best schedule is within the gap."""
        return relative_gap(self.objective, self.bound) <= self.gap + 1e-9

    @property
    def cutoff(self) -> float:
        """A bound at which the best schedule is within the gap."""
        best = self.objective
        return best - self.gap * max(abs(best), 1.0) if np.isfinite(best) else np.inf

    @property
    def worthwhile(self) -> float:
        """The objective under which a schedule is worth looking for."""
        return self.objective - self.gap * tuning.WORTHWHILE_SAVING * min(abs(self.objective), 1e300)

    @property
    def kept(self) -> Candidate | None:
        """The schedule to return if the search stops now: the best, unless another is more secure."""
        found = [candidate for candidate in (self.best, self.safest) if candidate is not None]
        return min(found, key=self._risk, default=None)

    def cost(self, values: Floats) -> float:
        """A solution's cost in $, without penalties."""
        return dot(self._cost, values) + float(self._fixed_cost)

    def set_objective(self, penalty: Floats, *, with_cost: bool) -> None:
        """From now on minimise these penalties, with or without the cost."""
        problem = self.model.problem
        problem.cost, problem.fixed_cost = penalty + self._cost * with_cost, self._fixed_cost * with_cost
        self.objective = np.inf if self.best is None else problem.objective(self.best.values)
        self.bound, self._minimises_cost = -np.inf if with_cost else 0.0, with_cost

    @property
    def pivots(self) -> int:
        return self.relaxation.pivots + self._milp_pivots

    @property
    def work(self) -> int:
        """The pivots so far, with all else that takes time counted as pivots too."""
        return self.pivots + self._other_work

    def start_from(self, root: Floats) -> None:
        """Note the solved root's basis and work, and from now on take the gap of the kept steps' cost."""
        self.root_basis, self._root_work = self.relaxation.basis(), self.work
        kept_cost = self.model.operating_cost(root)[: self.model.window.kept_steps].sum()
        if np.isfinite(kept_cost) and self.gap > self.model.accepted_gap:
            self.gap *= float(
                np.clip(abs(kept_cost) / max(abs(self.cost(root)), 1), tuning.LEAST_KEPT_SHARE, 1)
            )

    def return_to_root(self) -> None:
        """Start the next LP from the root's basis."""
        if self.root_basis is not None:
            self.relaxation.restore(self.root_basis)

    @contextmanager
    def step(self, patience: float = np.inf, time_share: float = 1.0) -> Iterator[None]:
        """Run a step until it ends, stops improving the schedule, or has had its share of the time left.

        Args:
            patience: The work that it may do without an improvement, as a multiple of the search's patience.
        """
        outer = self.deadline, self._patience
        self.deadline, self._patience, self._improved_at = (
            self.deadline.share(time_share),
            patience,
            self.work,
        )
        try:
            with self.deadline.enforced():
                yield
        except OutOfTime:
            self.timed_out = True
        except _Stalled:
            pass
        finally:
            self.deadline, self._patience = outer

    @property
    def thorough(self) -> bool:
        """Whether the gap is not met, and a MILP is worth its work."""
        small = self.model.problem.row_count <= tuning.THOROUGH_ROWS * self._tightness
        return not self.proven and (small or not self._minimises_cost)

    @property
    def gaps_left(self) -> float:
        """How many times the gap the best schedule is from the bound."""
        return relative_gap(self.objective, self.bound) / max(self.gap, 1e-12)

    @property
    def stalled(self) -> bool:
        """Whether the present step has gone too long without improving the schedule."""
        return self._spare_work < 0

    @property
    def _spare_work(self) -> float:
        if self._patience * self._tightness == np.inf or self.proven:
            return np.inf
        work = max(
            self._root_work * min(self.gaps_left - 1, tuning.MOST_ROOTS),
            tuning.THOROUGH_WORK * self.thorough,
        )
        return self._patience * self._tightness**2 * work - (self.work - self._improved_at)

    def solve_milp(self, gap: float, **given: Any) -> Solution:
        """HiGHS's solution from the best schedule, within the nodes that the step has the work for."""
        raise_if_late()
        nodes = {"mip_max_nodes": int(np.clip(self._spare_work / tuning.NODE_WORK, 1, 1e9))}
        given["options"] = nodes | given.get("options", {})
        start, deadline = self.best.values if self.best else None, self.deadline.share(tuning.MILP_TIME_SHARE)
        found = solve_milp(self.model.problem, gap=gap, deadline=deadline, start=start, **given)
        self._milp_pivots += found.pivots
        self._other_work += self._root_work
        self.timed_out |= deadline.passed
        return found

    @contextmanager
    def updating(self) -> Iterator[None]:
        """Count the time spent on the model itself."""
        began = perf_counter()
        yield
        self.update_seconds += perf_counter() - began

    def relax(
        self,
        lower: Floats | None = None,
        upper: Floats | None = None,
        *,
        cutoff: float = np.inf,
    ) -> Solution:
        """The LP's optimum within the given column bounds and all lazy constraints."""
        while True:
            raise_if_late()
            if self.stalled:
                raise _Stalled
            self._other_work += tuning.LP_WORK
            solution = self.relaxation.solve(lower, upper, cutoff, self.deadline)
            self.on_step()
            if lower is None and upper is None:
                self.bound = max(self.bound, solution.bound)
            if solution.values is None or not self._adds_lazy(solution.values):
                return solution

    def tighten(self, values: Floats) -> bool:
        """Add the cuts and lazy constraints that a relaxed solution violates; say whether there were any."""
        if self.relaxation_checker is None:
            return False
        raise_if_late()
        incumbent = self.model.incumbent(values, self.model.window.kept_steps, relaxed=True)
        cut = self._adds_cuts(list(self.relaxation_checker(incumbent) or ()), values)
        return self._adds_lazy(values) or cut

    def reject(self, values: Floats, duals: Floats | None = None) -> bool:
        """Add the constraints that an integer solution violates, and say whether there were any.

        A solution that violates none becomes the best, if it is.
        """
        model, kept = self.model, self.model.window.kept_steps
        if self._adds_lazy(values):
            return True
        if (refined := model.refined(values)) is not None:
            raise NeedsDetail(refined)
        failing, cuts = model.excess[:, :kept].sum().value(values) > CUT_TOLERANCE, []
        if self.checker is not None:
            self.safest = self.safest or Candidate(values, np.ones(kept, dtype=bool), duals)
            raise_if_late()
            self._other_work += tuning.CHECKED_STEP_WORK * kept
            cuts = list(self.checker(model.incumbent(values, kept)) or ())
            left, upper, step = model.cut_sides(cuts, values)
            failing = np.isin(np.arange(kept), step[left.value(values) > upper + CUT_TOLERANCE])
        # A checker may have tightened its lazy constraints instead of returning a cut.
        refused = self._adds_cuts(cuts, values) | (self.checker is not None and self._adds_lazy(values))
        self.rejected += refused
        candidate = Candidate(values, failing, duals if self._minimises_cost else None)
        if self.safest is None or self._rank(candidate) <= self._rank(self.safest):
            self.safest = candidate
        if not refused and (objective := model.problem.objective(values)) <= self.objective:
            self._improved_at = self.work if objective < self.worthwhile else self._improved_at
            self.best, self.objective = candidate, objective
        self.on_step()
        return refused

    def offer(self, solution: Solution, lower: Floats, upper: Floats) -> bool:
        """Test the last LP's solution, whose decisions are whole, unless the best is as good.

        False if the LP must be solved again, for new cuts or for modes that are now fixed in the
        bounds. The LP's duals are also optimal with the decisions fixed, so they give the LMPs.
        """
        assert solution.values is not None
        if solution.objective >= self.objective:
            return True
        if self._settle_modes(solution.values, lower, upper):
            return False
        return not self.reject(solution.values, self.relaxation.row_duals())

    def redispatch(self, values: Floats) -> None:
        """Hold a solution's commitments, and solve the dispatch again until the checker accepts it."""
        lower, upper = self.fixing(values, self.decisions)
        while True:
            solution = self.relax(lower, upper, cutoff=self.objective)
            if solution.values is None or self.offer(solution, lower, upper):
                return

    def fixing(self, values: Floats, chosen: Bools) -> tuple[Floats, Floats]:
        """Column bounds that hold the chosen columns at their rounded values."""
        problem, whole = self.model.problem, np.round(values)
        return np.where(chosen, whole, problem.lower), np.where(chosen, whole, problem.upper)

    def _risk(self, candidate: Candidate) -> tuple[float, int]:
        shed = candidate.values[self.model.slacks[Priority.LOAD]].sum()
        return round(float(shed), 3), int(candidate.failing.sum())

    def _rank(self, candidate: Candidate) -> tuple[float, int, float]:
        """Among insecure candidates the later wins, since it meets more cuts. Among secure, the cheaper."""
        weighted = self.cost(candidate.values) + dot(self.penalty, candidate.values)
        return *self._risk(candidate), 0.0 if candidate.failing.any() else weighted

    def _adds_lazy(self, values: Floats) -> bool:
        with self.updating():
            return self.model.add_violated_constraints(values)

    def _adds_cuts(self, cuts: list[Cut], values: Floats) -> bool:
        with self.updating():
            added = self.model.add_cuts(cuts, if_broken_by=values, hard=self.hard)
        self.cuts += cuts if added else []
        return added

    def _settle_modes(self, values: Floats, lower: Floats, upper: Floats) -> bool:
        """Make each mode whole, and fix it wherever storage or a lossy link runs both ways at once."""
        mode, allowed, forbidden = self.model.modes
        if not mode.columns.size:
            return False
        column = mode.columns[..., 0]
        binary = (mode.coefficients[..., 0] != 0) & self.model.binary
        one_way_mw, other_way_mw = allowed.value(values), forbidden.value(values)
        values[column[binary]] = (one_way_mw > other_way_mw)[binary]
        both = (
            binary & (np.minimum(one_way_mw, other_way_mw) > _BOTH_WAYS_MW) & (lower[column] < upper[column])
        )
        lower[column[both]] = upper[column[both]] = values[column[both]]
        return bool(both.any())
