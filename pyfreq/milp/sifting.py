"""The LP relaxation of a very large problem whose blocks are tied by only a few long rows.

The simplex method is slow on the whole of it. But with the long rows priced instead of enforced (*Lagrangian
relaxation*), the blocks separate and solve in a moment, and most columns take the same value at any plausible
prices. So only the others, the *core*, are optimised together, and the core's duals are the next prices
(*sifting*). Each step may move the prices only within a box, which grows while it binds (*boxstep*).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats
from pyfreq.milp.highs import Relaxation
from pyfreq.milp.problem import FEASIBILITY_TOLERANCE, Problem, Rows
from pyfreq.milp.solver import Deadline, relative_gap

LONG_ROW = 200
_MOST_ROUNDS = 20
_FIRST_BOX, _BOX_GROWTH = 0.1, 3
# The first core holds the columns that move when the prices change by this share.
_PRICE_SPREAD = 0.05


@dataclass(frozen=True, eq=False)
class Core:
    """Column bounds that fix all but the core, and a lower bound that holds for the whole problem."""

    lower: Floats
    upper: Floats
    bound: float


def sift(problem: Problem, duals: Floats, *, gap: float, deadline: Deadline) -> Core | None:
    """A core whose LP optimum is within `gap` of the whole LP's, or None if none is found.

    Args:
        duals: A guess of each row's dual. Only those of the long rows are used.

    Raises:
        OutOfTime: The deadline passed.
    """
    rows = problem.rows()
    long = np.diff(rows.matrix.indptr) > LONG_ROW
    if not (prices := duals[long]).any():
        return None
    lagrangian = _Lagrangian(problem, rows, long, deadline)
    box = np.full(len(prices), _FIRST_BOX * np.abs(prices).mean())
    # An inequality with no price yet gets a small one, to show which columns could serve it.
    nudge = box / 100 * (np.isinf(rows.upper[long]) * 1.0 - np.isinf(rows.lower[long]))
    for tried in (prices, prices * (1 - _PRICE_SPREAD), prices * (1 + _PRICE_SPREAD) + nudge):
        if not lagrangian.solve(tried):
            return None
    for _ in range(_MOST_ROUNDS):
        fixed = np.where(lagrangian.moved, 0, lagrangian.first)
        if (
            found := _solve_core(problem, rows, long, lagrangian.moved, fixed, prices, box, deadline)
        ) is None:
            return None
        values, prices = found
        unmet = rows.excess(values)[long] > FEASIBILITY_TOLERANCE
        box[unmet] *= _BOX_GROWTH
        if not lagrangian.solve(prices):
            return None
        if not unmet.any() and relative_gap(problem.objective(values), lagrangian.bound) <= gap:
            lower, upper = (
                np.where(lagrangian.moved, side, fixed) for side in (problem.lower, problem.upper)
            )
            return Core(lower, upper, lagrangian.bound)
    return None


class _Lagrangian:
    """The problem with its long rows priced.

    Attributes:
        first: The first solution.
        moved: The columns in which any later solution differed from it, or that are fractional integers.
        bound: The best lower bound so far.
    """

    def __init__(self, problem: Problem, rows: Rows, long: Bools, deadline: Deadline) -> None:
        self._problem, self._long, self._deadline = problem, rows[long], deadline
        self._blocks = Problem.of(rows[~long], problem.cost, problem.lower, problem.upper)
        self._relaxation = Relaxation(self._blocks)
        self.first: Floats = np.zeros(0)
        self.moved = np.zeros(problem.column_count, dtype=bool)
        self.bound = -np.inf

    def solve(self, prices: Floats) -> bool:
        """Solve at these prices. False if that is infeasible or unbounded."""
        side = np.where(prices > 0, self._long.lower, self._long.upper)
        prices, side = np.where(np.isfinite(side), (prices, side), 0)
        self._blocks.cost = self._problem.cost - prices @ self._long.matrix
        found = self._relaxation.solve(deadline=self._deadline)
        if found.values is None:
            return False
        self.first = self.first if len(self.first) else found.values
        self.moved |= np.abs(found.values - self.first) > FEASIBILITY_TOLERANCE / 10
        self.moved |= self._problem.integer & (
            np.abs(self.first - self.first.round()) > FEASIBILITY_TOLERANCE
        )
        self.bound = max(self.bound, found.objective + self._problem.fixed_cost + float(prices @ side))
        return True


def _solve_core(
    problem: Problem,
    rows: Rows,
    long: Bools,
    core: Bools,
    fixed: Floats,
    prices: Floats,
    box: Floats,
    deadline: Deadline,
) -> tuple[Floats, Floats] | None:
    """The core's optimum and the new prices. A long row can be bought or sold at the edges of the box."""
    count, taken = len(prices), rows.matrix @ fixed
    matrix = rows.matrix[:, np.flatnonzero(core)]
    trade = sparse.csr_array((np.ones(count), (np.flatnonzero(long), np.arange(count))), (len(rows), count))
    kept = long | (np.diff(matrix.indptr) > 0)
    traded = sparse.csr_array(sparse.hstack([matrix, trade, -trade], format="csr"))
    smaller = Problem.of(
        Rows(traded, rows.lower - taken, rows.upper - taken)[kept],
        np.concatenate([problem.cost[core], prices + box, box - prices]),
        np.append(problem.lower[core], np.zeros(2 * count)),
        np.append(problem.upper[core], np.full(2 * count, np.inf)),
    )
    relaxation = Relaxation(smaller, presolve=True)
    if (found := relaxation.solve(deadline=deadline).values) is None:
        return None
    values = fixed.copy()
    values[core] = found[: -2 * count]
    return values, relaxation.row_duals()[long[kept]]
