"""The planning linear program over all days, solved by Benders' decomposition.

With commitments fixed and every store back at one level each midnight, only the ratings link the days.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.milp import Problem
from pyfreq.planning.batches import in_batches, worth_sending
from pyfreq.planning.day import Day, DayProgram, Operation
from pyfreq.planning.nodal_cuts import optimum
from pyfreq.planning.planes import Planes
from pyfreq.planning.sites import Sites
from pyfreq.planning.siting import Cutting

GAP = 0.005
"""Of the investment."""
_PASSES, _STEPS = 8, 60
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
    operations: list[Operation]
    cost: float
    bound: float


def size(cutting: Cutting, days: Sequence[Day], start_mw: Floats, least_mw: Floats) -> Sizing:
    """The cheapest ratings of at least `least_mw`.

    A pass over all days is costly. Between passes, only the days that press hardest are solved.
    """
    sites, planes, price = cutting.sites, cutting.planes, cutting.sites.brief.cost_per_mw
    master, work = _Master(sites, len(days), least_mw), partial(_operate, sites, planes)
    warm: dict[int, DayProgram] = {}
    rating_mw, best = start_mw, None
    for _ in range(_PASSES):
        operations = [warm[d].solve(rating_mw) if d in warm else None for d in range(len(days))]
        cold = [d for d in range(len(days)) if d not in warm]
        jobs = [(days[d], rating_mw) for d in cold]
        for d, found in zip(
            cold, in_batches(cutting.executor, work, jobs, worth_sending(len(sites.system.buses), 30))
        ):
            operations[d] = found
        solved = [operation for operation in operations if operation is not None]
        master.learn(range(len(days)), solved, rating_mw)
        needed_mw = np.max([least_mw, *(operation.needed_mw for operation in solved)], axis=0)
        cost = price * needed_mw.sum() + sum(operation.cost for operation in solved)
        if best is None or cost < best[2]:
            best = needed_mw, solved, cost
        tolerance = price * max(GAP * best[0].sum(), _SMALLEST_MW)
        rating_mw, bound = master.solve()
        if best[2] - bound <= tolerance:
            break
        for d in _critical(solved, cold):
            warm[d] = DayProgram(sites, planes, days[d])
        for _ in range(_STEPS):
            found_now = [program.solve(rating_mw) for program in warm.values()]
            master.learn(list(warm), found_now, rating_mw)
            actual = sum(operation.cost + operation.rent for operation in found_now)
            if actual - master.expected[list(warm)].sum() <= tolerance / 4:
                break
            rating_mw, bound = master.solve()
        if best[2] - bound <= tolerance:
            break
    assert best is not None
    # Up to the next 0.1 MW; what is only a solver's rounding builds nothing.
    return Sizing(np.ceil(best[0] / _SMALLEST_MW - 1e-5).clip(0) / (1 / _SMALLEST_MW), *best[1:], bound)


class _Master:
    """Ratings, and a lower estimate of each day's cost."""

    def __init__(self, sites: Sites, days: int, least_mw: Floats) -> None:
        self._problem, self._price = Problem(), sites.brief.cost_per_mw
        most_mw = np.maximum(sites.brief.max_bus_mw, least_mw)
        self._rating = self._problem.add_variables(
            "rating", least_mw.shape, lower=least_mw, upper=most_mw, cost=1
        )
        self._estimate = self._problem.add_variables("day", (days,), lower=-np.inf, cost=1)
        self._first = np.full(days, np.nan)
        self.expected = np.zeros(days)

    def learn(self, days: Sequence[int], operations: Sequence[Operation], rating_mw: Floats) -> None:
        rows, costs = np.array(days), np.array([operation.cost + operation.rent for operation in operations])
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


def _critical(operations: Sequence[Operation], among: Sequence[int]) -> set[int]:
    """The days that rent most, those that would gain most from more, and those that use most."""
    measures = (
        lambda day: operations[day].rent,
        lambda day: -operations[day].gradient.sum(),
        lambda day: operations[day].droop_mw_hz.sum(axis=0).max(),
    )
    return {day for measure in measures for day in sorted(among, key=measure)[-_CRITICAL_DAYS:]}


def _operate(sites: Sites, planes: Sequence[Planes], jobs: Sequence[tuple[Day, Floats]]) -> list[Operation]:
    return [DayProgram(sites, planes, day).solve(rating_mw) for day, rating_mw in jobs]
