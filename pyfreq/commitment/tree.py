"""A small branch and cut on the warm relaxation. At a gap near 1 % it usually ends the search.

It plunges through the cheaper child to a schedule, then takes up the node with the lowest bound.
"""

import heapq
from itertools import count

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment import heuristics
from pyfreq.commitment.branching import Branching
from pyfreq.commitment.search import Search
from pyfreq.milp.solver import Solution, relative_gap

MOST_SOLVES = 400
# Shares of the money that the gap allows: a child this little dearer is taken without a look at the other,
_SMALL_RISE = 0.1
# and decisions this small are rounded in batches.
_SMALL_STAKE = 0.5
# A schedule further than this from the bound is probably paying a penalty.
_FAIR_GAP = 0.1

Fixings = dict[int, tuple[float, float]]


def search_tree(search: Search) -> None:
    """Improves the search's schedule and bound, and leaves it with a schedule if rounding can find one."""
    with search.updating():
        tree = _Tree(search)
    tree.explore()
    if search.best.values is None and (relaxed := search.relax().values) is not None:
        heuristics.dive(search, relaxed, search.model.problem.lower, search.model.problem.upper)


class _Tree:
    def __init__(self, search: Search) -> None:
        self._search, self._branching = search, Branching(search.model)
        self._order, self._solves = count(), 0
        self._open: list[tuple[float, int, Fixings]] = [(search.bound, next(self._order), {})]
        self._lowest_closed = np.inf
        self._allowance = search.gap * abs(search.bound)

    def explore(self) -> None:
        search = self._search
        while self._open and self._open[0][0] < search.cutoff and not self._stopped:
            fixings = heapq.heappop(self._open)[2]
            self._plunge(fixings, self._solve(fixings))
            lowest_open = self._open[0][0] if self._open else np.inf
            search.bound = max(search.bound, min(lowest_open, self._lowest_closed))

    @property
    def _stopped(self) -> bool:
        return self._search.proven or self._search.deadline.passed or self._solves >= MOST_SOLVES

    @property
    def _has_fair_schedule(self) -> bool:
        return relative_gap(self._search.best.objective, self._search.bound) < _FAIR_GAP

    def _plunge(self, fixings: Fixings, node: Solution) -> None:
        search, dived = self._search, self._has_fair_schedule
        while node.values is not None and node.objective < search.cutoff and not self._stopped:
            choice = self._branching.choose(node.values)
            if choice is None and search.reject(node.values):
                node = self._solve(fixings)
            elif choice is None:
                # What is left are a method's own integers and the batteries' modes.
                heuristics.dive(search, node.values, *self._bounds(fixings))
                break
            elif not dived and self._branching.largest_stake(node.values) < _SMALL_STAKE * self._allowance:
                cuts = len(search.cuts)
                heuristics.dive(search, node.values, *self._bounds(fixings))
                # Cuts found at the end of a dive can ruin its commitment. The next dive knows them.
                dived = self._has_fair_schedule or len(search.cuts) == cuts
                if not dived:
                    node = self._solve(fixings)
            else:
                fixings, node = self._cheaper_child(fixings, node, *choice)
        self._lowest_closed = min(self._lowest_closed, node.bound)

    def _cheaper_child(
        self, fixings: Fixings, node: Solution, column: int, value: float
    ) -> tuple[Fixings, Solution]:
        """The other child joins the open nodes."""
        problem = self._search.model.problem
        lower, upper = fixings.get(column, (problem.lower[column], problem.upper[column]))
        down, up = fixings | {column: (lower, np.floor(value))}, fixings | {column: (np.ceil(value), upper)}
        taken, left = (up, down) if value % 1 > 0.5 else (down, up)
        child, left_bound = self._solve(taken), node.bound
        if child.objective - node.objective > _SMALL_RISE * self._allowance:
            other = self._solve(left, child.objective + self._allowance)
            if other.objective <= child.objective:
                taken, left, child, other = left, taken, other, child
            left_bound = max(left_bound, other.bound)
        heapq.heappush(self._open, (left_bound, next(self._order), left))
        return taken, child

    def _solve(self, fixings: Fixings, cutoff: float = np.inf) -> Solution:
        self._solves += 1
        cutoff = min(cutoff, self._search.best.objective)
        return self._search.relax(*self._bounds(fixings), cutoff=cutoff)

    def _bounds(self, fixings: Fixings) -> tuple[Floats, Floats]:
        problem = self._search.model.problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for column, (low, high) in fixings.items():
            lower[column], upper[column] = low, high
        return lower, upper
