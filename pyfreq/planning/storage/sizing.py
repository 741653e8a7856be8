"""The planning linear program over all days, solved by Benders' decomposition.

With commitments fixed and all storage back at one state of charge each midnight, only the ratings link
the days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.milp import Problem
from pyfreq.planning.storage.batches import in_batches, worth_sending
from pyfreq.planning.storage.day import Day, DayOperation, DayProgram
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import optimum
from pyfreq.planning.storage.operating_modes import mode_of
from pyfreq.planning.storage.sites import Sites
from pyfreq.planning.storage.siting import Cutting

GAP = 0.002
"""Of the investment."""
_PASSES, _STEPS, _REFINEMENTS = 8, 200, 16
_NEARLY_FULL = 0.95
_CRITICAL_DAYS = 5
_SMALLEST_MW = 0.1


@dataclass(frozen=True, eq=False)
class Sizing:
    """Ratings by site, and each day's operation within them.

    Attributes:
        cost: Investment and operation, as the program counts them.
        bound: No ratings cost less under the same cuts.
    """

    rating_mw: Floats
    operations: list[DayOperation]
    cost: float
    bound: float


def size(
    cutting: Cutting, days: Sequence[Day], start_mw: Floats, least_mw: Floats, *, refine: bool
) -> Sizing:
    """The cheapest ratings of at least `least_mw`.

    A pass over all days is costly. Between passes, only the critical days are solved. With
    `refine`, the hours that set the ratings are simulated on the way, so that none rests on a loose cut.
    """
    price = cutting.sites.brief.cost_per_mw
    subproblems = _Subproblems(
        cutting, days, _Master(cutting.sites, len(days), least_mw), _REFINEMENTS * refine
    )
    rating_mw = start_mw
    found: list[tuple[float, Floats, list[DayOperation]]] = []
    for _ in range(_PASSES):
        operations = subproblems.all_days(rating_mw)
        needed_mw = np.max([least_mw, *(operation.needed_mw for operation in operations)], axis=0)
        if subproblems.refined(dict(enumerate(operations)), needed_mw):
            cost = np.inf
        else:
            cost = price * needed_mw.sum() + sum(operation.cost for operation in operations)
        found = [min([(cost, needed_mw, operations), *found], key=lambda candidate: candidate[0])]
        cost, best_mw, best = found[0]
        tolerance = price * max(GAP * best_mw.sum(), _SMALLEST_MW)
        rating_mw, bound = subproblems.master.solve()
        if cost - bound > tolerance:
            rating_mw, bound = subproblems.critical_days(operations, tolerance / 4)
        if cost - bound <= tolerance:
            break
    # Up to the next 0.1 MW; what is only a solver's rounding builds nothing.
    built_mw = np.ceil(best_mw / _SMALLEST_MW - 1e-5).clip(0) / (1 / _SMALLEST_MW)
    return Sizing(built_mw, best, price * best_mw.sum() + sum(operation.cost for operation in best), bound)


class _Subproblems:
    """Generates Benders cuts. The critical days' programs stay in this process, to be warm-started."""

    def __init__(self, cutting: Cutting, days: Sequence[Day], master: "_Master", refinements: int) -> None:
        self._cutting, self._days, self.master, self._refinements = cutting, days, master, refinements
        self._warm: dict[int, DayProgram] = {}

    def all_days(self, rating_mw: Floats) -> list[DayOperation]:
        cutting, days = self._cutting, range(len(self._days))
        cold = [day for day in days if day not in self._warm]
        found = in_batches(
            cutting.executor,
            partial(_operate, cutting.sites, cutting.planes, rating_mw),
            [self._days[day] for day in cold],
            worth_sending(len(cutting.sites.system.buses), 30),
        )
        by_day = dict(zip(cold, found)) | {day: warm.solve(rating_mw) for day, warm in self._warm.items()}
        self.master.add_cuts(by_day, rating_mw)
        return [by_day[day] for day in days]

    def critical_days(self, last_pass: Sequence[DayOperation], tolerance: float) -> tuple[Floats, float]:
        """The ratings at which the master is right about the critical days, and its bound."""
        for day in _critical(last_pass, [day for day in range(len(last_pass)) if day not in self._warm]):
            self._warm[day] = DayProgram(self._cutting.sites, self._cutting.planes, self._days[day])
        for _ in range(_STEPS):
            rating_mw, bound = self.master.solve()
            by_day = {day: warm.solve(rating_mw) for day, warm in self._warm.items()}
            self.master.add_cuts(by_day, rating_mw)
            actual = sum(operation.cost + operation.rent for operation in by_day.values())
            settled = actual - self.master.expected[list(by_day)].sum() <= tolerance
            if settled and not self.refined(by_day, rating_mw):
                break
        return rating_mw, bound

    def refined(self, by_day: Mapping[int, DayOperation], rating_mw: Floats) -> bool:
        """Simulate each day's peak droop if it nearly fills the ratings. Return whether that added cuts."""
        if not self._refinements:
            return False
        cutting, brief, jobs, lists = self._cutting, self._cutting.sites.brief, {}, {}
        for position, operation in by_day.items():
            day, held_mw = self._days[position], operation.droop_mw_hz.sum(axis=0) * brief.drop_hz
            column, schedule = int(held_mw.argmax()), operation.schedule
            if held_mw[column] > _NEARLY_FULL * rating_mw.sum():
                hour = schedule.steps[column]
                load_hour = int(day.cut_hours[column])
                mode = mode_of(brief, cutting.planes, schedule, hour, load_hour if brief.linear else None)
                jobs[load_hour], lists[load_hour] = (mode, operation.droop_mw_hz[:, column]), day.cuts[column]
        more = cutting.sharpen(list(jobs.values()), 0)
        for own, new in zip(lists.values(), more):
            own += new
        self._refinements -= any(more)
        return any(more)


class _Master:
    """The master problem: the ratings, and a lower estimate of each day's cost."""

    def __init__(self, sites: Sites, days: int, least_mw: Floats) -> None:
        self._problem, self._price = Problem(), sites.brief.cost_per_mw
        most_mw = np.maximum(sites.brief.max_bus_mw, least_mw)
        self._rating = self._problem.add_variables(
            "rating", least_mw.shape, lower=least_mw, upper=most_mw, cost=1
        )
        self._estimate = self._problem.add_variables("day", (days,), lower=-np.inf, cost=1)
        self._first = np.full(days, np.nan)
        self.expected = np.zeros(days)

    def add_cuts(self, by_day: Mapping[int, DayOperation], rating_mw: Floats) -> None:
        """estimate[day] >= cost[day] + gradient[day] @ (rating - rating_mw)."""
        operations = by_day.values()
        rows, costs = (
            np.array(list(by_day)),
            np.array([operation.cost + operation.rent for operation in operations]),
        )
        # Costs count from each day's first, in MW built, to keep the numbers small.
        self._first[rows] = np.where(np.isnan(self._first[rows]), costs, self._first[rows])
        slopes = np.array([operation.gradient for operation in operations]) / self._price
        above = self._estimate[rows] - ((self._rating - rating_mw)[None] * slopes).sum(axis=1)
        self._problem.add_rows("tangent", above, lower=(costs - self._first[rows]) / self._price)

    def solve(self) -> tuple[Floats, float]:
        """The best ratings so far, and a bound on the total cost. Sets each day's `expected` cost."""
        values = optimum(self._problem)
        rating_mw = self._rating.value(values).clip(0)
        self.expected = self._first + self._price * self._estimate.value(values)
        return rating_mw, float(self._price * rating_mw.sum() + self.expected.sum())


def _critical(operations: Sequence[DayOperation], among: Sequence[int]) -> set[int]:
    """The days that rent most, those that would gain most from more, and those that use most."""
    measures = (
        lambda day: operations[day].rent,
        lambda day: -operations[day].gradient.sum(),
        lambda day: operations[day].droop_mw_hz.sum(axis=0).max(),
    )
    return {day for measure in measures for day in sorted(among, key=measure)[-_CRITICAL_DAYS:]}


def _operate(
    sites: Sites, planes: Sequence[DroopPlanes], rating_mw: Floats, days: Sequence[Day]
) -> list[DayOperation]:
    return [DayProgram(sites, planes, day).solve(rating_mw) for day in days]
