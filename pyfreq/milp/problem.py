"""A minimisation problem that only ever grows, so that a solver can pick up where it left off."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints, dot
from pyfreq.milp.expression import Linear

FEASIBILITY_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= matrix @ x <= upper`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, chosen: Bools) -> "Rows":
        return Rows(self.matrix[np.flatnonzero(chosen)], self.lower[chosen], self.upper[chosen])

    def excess(self, solution: Floats) -> Floats:
        """By how much a solution violates each row."""
        activity = self.matrix @ solution[: self.matrix.shape[1]]
        return np.asarray(np.maximum(self.lower - activity, activity - self.upper))


class Problem:
    """Variables and rows, added in labelled blocks."""

    def __init__(self) -> None:
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.cost: Floats = np.zeros(0)
        self.integer: Bools = np.zeros(0, dtype=bool)
        self.fixed_cost = 0.0
        self.cost_terms: list[Linear] = []
        self.row_count = 0
        self.column_labels: list[tuple[str, range]] = []
        self.row_labels: list[tuple[str, range]] = []
        self._blocks: list[Rows] = []

    @staticmethod
    def of(rows: Rows, cost: Floats, lower: Floats, upper: Floats) -> "Problem":
        """An LP that is given as a matrix, with one column for each cost."""
        problem = Problem()
        problem.cost, problem.lower, problem.upper = cost.copy(), lower.copy(), upper.copy()
        problem.integer = np.zeros(len(cost), dtype=bool)
        problem._blocks, problem.row_labels, problem.row_count = (
            [rows],
            [("matrix", range(len(rows)))],
            len(rows),
        )
        return problem

    @property
    def column_count(self) -> int:
        return len(self.cost)

    def add_variables(
        self,
        label: str,
        shape: tuple[int, ...],
        *,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> Linear:
        """A block of variables. One whose bounds are equal becomes a constant and takes no column."""
        low, high, price = (np.broadcast_to(np.asarray(v, dtype=float), shape) for v in (lower, upper, cost))
        free = low != high
        first = self.column_count
        self.lower = np.append(self.lower, low[free])
        self.upper = np.append(self.upper, high[free])
        self.cost = np.append(self.cost, price[free])
        self.integer = np.append(self.integer, np.broadcast_to(np.asarray(integer, dtype=bool), shape)[free])
        self.fixed_cost += float(price[~free] @ low[~free])
        self.column_labels.append((label, range(first, self.column_count)))
        if not free.any():
            return Linear.of(low)
        columns = np.zeros(shape, dtype=np.intp)
        columns[free] = np.arange(first, self.column_count)
        return Linear(np.where(free, 0.0, low), free[..., None].astype(float), columns[..., None])

    def add_cost(self, expression: Linear) -> None:
        """Add the sum of all entries to the objective."""
        self.cost_terms.append(expression)
        self.fixed_cost += float(expression.constant.sum())
        present = expression.coefficients != 0
        np.add.at(self.cost, expression.columns[present], expression.coefficients[present])

    def add_rows(
        self,
        label: str,
        expression: Linear,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> Ints:
        """Bound each entry. Returns each entry's row, or -1 where it is left out or can never bind."""

        def flat(values: ArrayLike) -> Any:
            return np.broadcast_to(np.asarray(values), expression.shape).ravel()

        wanted = np.flatnonzero(flat(where))
        entries = expression.flattened()[wanted]
        low, high = flat(lower)[wanted] - entries.constant, flat(upper)[wanted] - entries.constant
        present = entries.coefficients != 0
        starts = np.append(0, np.cumsum(present.sum(axis=1)))
        matrix = sparse.csr_array(
            (entries.coefficients[present], entries.columns[present], starts),
            (len(wanted), self.column_count),
        )
        matrix.sum_duplicates()
        matrix.data[np.abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        least, most = self._activity_range(matrix)
        binds = np.flatnonzero((least < low - 1e-9) | (most > high + 1e-9))
        rows = np.full(expression.constant.size, -1, dtype=np.intp)
        rows[wanted[binds]] = self.row_count + np.arange(len(binds))
        if len(binds):
            self._blocks.append(Rows(matrix[binds], low[binds], high[binds]))
            self.row_labels.append((label, range(self.row_count, self.row_count + len(binds))))
            self.row_count += len(binds)
        return rows.reshape(expression.shape)

    @staticmethod
    def linear(columns: Ints) -> Linear:
        """A vector of expressions, each of which is one column."""
        return Linear(np.zeros(len(columns)), np.ones((len(columns), 1)), columns[:, None])

    def columns(self, *labels: str) -> Ints:
        """The columns of all blocks with these labels."""
        spans = [span for label, span in self.column_labels if label in labels]
        return np.array([column for span in spans for column in span], dtype=np.intp)

    def rows(self, first: int = 0) -> Rows:
        """The rows added since `row_count` was `first`."""
        blocks = [block for block, (_, span) in zip(self._blocks, self.row_labels) if span.start >= first]
        if not blocks:
            return Rows(sparse.csr_array((0, self.column_count)), np.zeros(0), np.zeros(0))
        for block in blocks:
            block.matrix.resize((len(block), self.column_count))
        return Rows(
            sparse.csr_array(sparse.vstack([block.matrix for block in blocks], format="csr")),
            np.concatenate([block.lower for block in blocks]),
            np.concatenate([block.upper for block in blocks]),
        )

    def objective(self, solution: Floats) -> float:
        """The cost of a solution, penalties included."""
        return dot(self.cost, solution) + float(self.fixed_cost)

    def _activity_range(self, matrix: sparse.csr_array) -> tuple[Floats, Floats]:
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        at_lower, at_upper = (
            matrix.data * self.lower[matrix.indices],
            matrix.data * self.upper[matrix.indices],
        )
        least, most = np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)
        return np.bincount(row, least, matrix.shape[0]) + 0.0, np.bincount(row, most, matrix.shape[0]) + 0.0
