"""A small branch and cut on the warm LP relaxation. It lifts the bound, and finds what rounding missed.

It plunges through the cheaper child to a schedule, then takes up the node with the lowest bound.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.search import heuristics, tuning
from pyfreq.commitment.search.branching import Branching
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.milp.highs import Basis
from pyfreq.milp.solver import Solution

# From this many fixings away, a node's own basis is nearer than the last one.
_FAR = 8

Fixings = dict[int, tuple[float, float]]


@dataclass(order=True)
class _Node:
    bound: float
    fixings: Fixings = field(compare=False)
    basis: Basis = field(compare=False)


class Tree:
    """Improves a search's schedule and bound, for as long as the search's objective stays the same."""

    def __init__(self, search: WindowSearch, branching: Branching) -> None:
        self._search, self._branching = search, branching
        self._solves, self._allowance, self._inherited = 0, 0.0, search.best
        self._root: _Node | None = None
        self._cuts_at_root = 0
        self._open: list[_Node] = []
        self._lowest_closed = np.inf
        self._last: Fixings = {}

    def explore(self) -> None:
        """Search until the gap is proven or the tree is too large."""
        search, solution = self._search, self._solve_root()
        self._allowance = search.gap * abs(search.bound)
        self._plunge({}, solution)
        while self._raise_bound() < search.cutoff and self._open and not self._stopped:
            if len(search.cuts) > 1.1 * self._cuts_at_root:
                # The bounds of the open nodes know nothing of the cuts found since.
                self._solve_root()
            else:
                node = heapq.heappop(self._open)
                self._plunge(node.fixings, self._return_to(node))

    def _solve_root(self) -> Solution:
        search = self._search
        solution = self._solve({}) if self._root is None else self._return_to(self._root)
        self._root, self._cuts_at_root = self._node(solution.bound, {}), len(search.cuts)
        search.bound = max(search.bound, solution.bound)
        return solution

    def _raise_bound(self, plunging: float = np.inf) -> float:
        """Pass the tree's bound to the search, and return the least that an open node can cost.

        `plunging` is the bound of the node in hand, which is neither open nor closed.
        """
        lowest_open = self._open[0].bound if self._open else np.inf
        self._search.bound = max(self._search.bound, min(lowest_open, self._lowest_closed, plunging))
        return max(lowest_open, self._search.bound)

    @property
    def _stopped(self) -> bool:
        return self._search.proven or self._solves >= tuning.MOST_TREE_SOLVES

    def _plunge(self, fixings: Fixings, node: Solution) -> None:
        search, rounds = self._search, 0
        dived = search.best is not self._inherited
        while (values := node.values) is not None and node.objective < search.cutoff and not self._stopped:
            self._raise_bound(node.bound)
            choice = self._branching.choose(values)
            if choice is None:
                rows = search.model.problem.row_count
                heuristics.finish(search, *self._bounds(fixings))
                if search.model.problem.row_count == rows:
                    break
                node = self._solve(fixings)
            elif rounds < tuning.NODE_ROUNDS and search.tighten(values):
                node, rounds = self._solve(fixings), rounds + 1
            elif not dived and self._time_to_round(values):
                heuristics.dive(search, *self._bounds(fixings))
                dived = True
            else:
                (fixings, node), rounds = self._cheaper_child(fixings, node, *choice), 0
        self._lowest_closed = min(self._lowest_closed, node.bound)

    def _time_to_round(self, values: Floats) -> bool:
        return self._branching.largest_stake(values) < tuning.ROUNDING_STAKE * self._allowance

    def _cheaper_child(
        self, fixings: Fixings, node: Solution, column: int, value: float
    ) -> tuple[Fixings, Solution]:
        """Branch, and return the cheaper child. The other joins the open nodes."""
        problem = self._search.model.problem
        lower, upper = fixings.get(column, (problem.lower[column], problem.upper[column]))
        down, up = fixings | {column: (lower, np.floor(value))}, fixings | {column: (np.ceil(value), upper)}
        taken, other_side = (up, down) if value % 1 > 0.5 else (down, up)
        left = self._node(node.bound, other_side)
        relaxation = self._search.relaxation
        pivots, child = relaxation.pivots, self._solve(taken)
        if child.objective - node.objective > tuning.SMALL_SAVING * self._allowance:
            first = self._node(max(node.bound, child.bound), taken)
            relaxation.restore_if_far(left.basis, since=pivots)
            other = self._solve(other_side, child.objective + self._allowance)
            if other.objective <= child.objective:
                taken, child, left = other_side, other, first
            else:
                left = self._node(max(node.bound, other.bound), other_side)
                relaxation.restore_if_far(first.basis, since=pivots)
        heapq.heappush(self._open, left)
        return taken, child

    def _node(self, bound: float, fixings: Fixings) -> _Node:
        return _Node(bound, fixings, self._search.relaxation.basis())

    def _return_to(self, node: _Node) -> Solution:
        if len(node.fixings.items() ^ self._last.items()) >= _FAR:
            self._search.relaxation.restore(node.basis)
        return self._solve(node.fixings)

    def _solve(self, fixings: Fixings, cutoff: float = np.inf) -> Solution:
        self._solves, self._last = self._solves + 1, fixings
        cutoff = min(cutoff, self._search.objective)
        return self._search.relax(*self._bounds(fixings), cutoff=cutoff)

    def _bounds(self, fixings: Fixings) -> tuple[Floats, Floats]:
        problem = self._search.model.problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for column, (low, high) in fixings.items():
            lower[column], upper[column] = low, high
        return lower, upper
