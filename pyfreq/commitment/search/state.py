"""The state of one window's search: its relaxation, its cuts, and the best schedule that has passed."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.milp.highs import Relaxation
from pyfreq.milp.solver import Deadline, Solution, relative_gap
from pyfreq.security.cuts import Checker, Cut

_BOTH_WAYS_MW = 1e-6


class Search:
    """Line limits and cuts join the model as solutions break them.

    Once the deadline has passed, checkers are no longer asked, but line limits still are: the best
    schedule found then overloads no line, and the audit says whether it is secure.

    Attributes:
        decisions: The integer columns, less the batteries' modes, which follow from the dispatch.
        best: The cheapest solution that the checker accepted, or else one that it had no time to.
        bound: The best bound on the model with its cuts.
    """

    def __init__(self, model: WindowModel, *, gap: float, deadline: Deadline) -> None:
        self.model, self.gap, self.deadline = model, gap, deadline
        self.relaxation = Relaxation(model.problem)
        self.checker: Checker | None = None
        self.relaxation_checker: Checker | None = None
        self.best, self.bound = Solution(), -np.inf
        self.prices: Floats | None = None
        self.cuts: list[Cut] = []
        self.rejected, self.update_seconds = 0, 0.0

    @property
    def decisions(self) -> Bools:
        integer = self.model.problem.integer.copy()
        integer[self.model.storage.charging.variables()] = False
        return integer

    @property
    def proven(self) -> bool:
        """Whether the best schedule is within the gap."""
        return relative_gap(self.best.objective, self.bound) <= self.gap + 1e-9

    @property
    def cutoff(self) -> float:
        """A bound at which the best schedule is within the gap."""
        best = self.best.objective
        return best - self.gap * max(abs(best), 1.0) if np.isfinite(best) else np.inf

    @property
    def finished(self) -> bool:
        return self.proven or (self.deadline.passed and self.best.values is not None)

    def relax(
        self,
        lower: Floats | None = None,
        upper: Floats | None = None,
        *,
        rounds: int = 0,
        cutoff: float = np.inf,
    ) -> Solution:
        """The LP within every line limit, after at most some rounds of the relaxation's checker."""
        while True:
            solution = self.relaxation.solve(lower, upper, cutoff)
            if solution.values is None:
                return solution
            if self._limits_lines(solution.values):
                continue
            rounds -= 1
            if rounds < 0 or not self.tighten(solution.values):
                if lower is None and upper is None:
                    self.bound = max(self.bound, solution.objective)
                return solution

    def reject(self, values: Floats) -> bool:
        """Add the rows that an integer solution breaks, and say whether there were any."""
        if self._limits_lines(values):
            return True
        refused = self._cuts_off(values, relaxed=False)
        self.rejected += refused
        return refused

    def repair(self, values: Floats) -> None:
        """Hold a solution's commitments, and redispatch until the checker accepts."""
        lower, upper = self.fixing(values, self.decisions)
        while True:
            solution = self.relax(lower, upper, cutoff=self.best.objective)
            if solution.values is None or self.offer(solution, lower, upper):
                return

    def offer(self, solution: Solution, lower: Floats, upper: Floats) -> bool:
        """Keep the last LP's solution, whose decisions are whole, if it is the best and passes.

        False if the LP must be solved again, for new rows or for the battery modes fixed in the bounds.
        The LP's duals are also optimal with the decisions fixed, so they give the prices.
        """
        assert solution.values is not None
        if solution.objective >= self.best.objective:
            return True
        if self._settle_battery_modes(solution.values, lower, upper):
            return False
        if self.deadline.passed and self.best.values is not None:
            return True
        if not self.deadline.passed and self.reject(solution.values):
            return False
        self._keep(solution)
        return True

    def tighten(self, values: Floats) -> bool:
        """Add the cuts that a relaxed solution breaks, and say whether there were any."""
        return not self.deadline.passed and self._cuts_off(values, relaxed=True)

    def adopt(self, solution: Solution) -> None:
        """Take a MILP's solution that the checker has accepted, unless redispatching it does as well."""
        assert solution.values is not None
        self.repair(solution.values)
        if relative_gap(self.best.objective, solution.objective) > 1e-7:
            priced = self.relaxation.solve(*self.fixing(solution.values, self.model.problem.integer))
            self._keep(solution, priced=priced.values is not None)

    def fixing(self, values: Floats, chosen: Bools) -> tuple[Floats, Floats]:
        """Bounds that hold the chosen columns at their rounded values."""
        problem, whole = self.model.problem, np.round(values)
        return np.where(chosen, whole, problem.lower), np.where(chosen, whole, problem.upper)

    @contextmanager
    def updating(self) -> Iterator[None]:
        """Counts the time spent on the model itself."""
        began = perf_counter()
        yield
        self.update_seconds += perf_counter() - began

    def _keep(self, solution: Solution, *, priced: bool = True) -> None:
        self.best, self.prices = solution, None
        if priced:
            self.prices = self.model.grid.prices(self.relaxation.row_duals())[
                :, : self.model.window.keep_hours
            ]

    def _limits_lines(self, values: Floats) -> bool:
        with self.updating():
            return self.model.grid.limit_overloaded_lines(values)

    def _cuts_off(self, values: Floats, *, relaxed: bool) -> bool:
        checker = self.relaxation_checker if relaxed else self.checker
        if checker is None:
            return False
        cuts = list(
            checker(self.model.incumbent(values, self.model.window.keep_hours, relaxed=relaxed)) or ()
        )
        with self.updating():
            broken = bool(cuts) and self.model.add_cuts(cuts, if_broken_by=values)
        self.cuts += cuts if broken else []
        return broken

    def _settle_battery_modes(self, values: Floats, lower: Floats, upper: Floats) -> bool:
        """Makes each mode whole, and fixes it wherever a battery charges and discharges at once."""
        storage = self.model.storage
        if not storage.charging.columns.size:
            return False
        column = storage.charging.columns[..., 0]
        binary = (storage.charging.coefficients[..., 0] != 0) & self.model.binary
        charge_mw, discharge_mw = storage.charge.value(values), storage.discharge.value(values)
        values[column[binary]] = (charge_mw > discharge_mw)[binary]
        both = (
            binary & (np.minimum(charge_mw, discharge_mw) > _BOTH_WAYS_MW) & (lower[column] < upper[column])
        )
        lower[column[both]] = upper[column[both]] = values[column[both]]
        return bool(both.any())
