"""Load PSI's arrays into a `Problem`, less what needs no solver, and map the solution back."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError
from pyfreq.milp import Linear, Problem
from pyfreq.sienna.arrays import StepArrays

# The tangents understate a quadratic cost by at most 1 / (2 (n - 1))^2 of its range: 0.1 %.
_TANGENTS = 17
_EQUAL, _ROUND_OFF = 1e-9, 1e-12
_LEAST_PIVOT = 1e-3


class _Substitution(NamedTuple):
    """Equations `matrix @ x = side`, in each of which the coefficient of its removed column is 1."""

    rows: Ints
    columns: Ints
    matrix: sparse.csr_array
    side: Floats


class Matrix:
    """A step's columns and rows. Change the attributes as needed, and then call `load`.

    PSI states each time series and initial condition as a fixed variable, and many bounds as rows. The
    search solves without presolve so as to keep its basis, so `load` removes both.

    Attributes:
        lower: Each column's bound; `upper`, `cost` and `integer` likewise.
        kept: Which rows to load.
        priced: The rows whose duals are needed, and which therefore stay rows.
        free: Once loaded, the columns that are not fixed. They are the first of `problem`, in this order.
    """

    def __init__(self, arrays: StepArrays) -> None:
        self.arrays, self.problem = arrays, Problem()
        self.lower, self.upper = arrays.lower.copy(), arrays.upper.copy()
        self.cost, self.integer = arrays.cost.copy(), arrays.integer.copy()
        self.kept = np.ones(len(arrays.row_lower), dtype=bool)
        self.priced = np.zeros(len(arrays.row_lower), dtype=bool)
        self._rows = np.full(len(arrays.row_lower), -1)
        self._row_lower, self._row_upper = arrays.row_lower.copy(), arrays.row_upper.copy()
        self._matrix, self._fixed_cost = arrays.matrix.copy(), arrays.fixed_cost
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()
        self._substitutions: list[_Substitution] = []

    def substitute(self, rows: Bools, candidates: Bools) -> None:
        """Before `load`: solve each of these equations for its first candidate column, and remove that.

        The equation becomes an inequality, which holds the removed column within its bounds. The simplex
        method starts with that satisfied, where an equation costs it a pivot. `columns` gives 0 for a
        removed column, so the candidates must be ones that nothing else is built on.
        """
        chosen, columns, pivots = self._pivots(rows, candidates)
        if not len(chosen):
            return
        side = self._row_upper[chosen]
        found = _Substitution(
            chosen, columns, sparse.diags_array(1 / pivots) @ self._matrix[chosen], side / pivots
        )
        others = np.ones(len(self._row_lower))
        others[chosen] = 0
        multiples = sparse.diags_array(others) @ self._matrix[:, columns]
        remains = np.ones(len(self.cost))
        remains[columns] = 0
        self._matrix = sparse.csr_array(
            (self._matrix - multiples @ found.matrix) @ sparse.diags_array(remains)
        )
        self._matrix.data[np.abs(self._matrix.data) < _ROUND_OFF] = 0
        self._matrix.eliminate_zeros()
        self._row_lower -= multiples @ found.side
        self._row_upper -= multiples @ found.side
        bounds = np.stack([self.lower[columns], self.upper[columns]])
        self._row_lower[chosen], self._row_upper[chosen] = np.sort(side - pivots * bounds, axis=0)
        self._fixed_cost += float(self.cost[columns] @ found.side)
        self.cost -= self.cost[columns] @ found.matrix
        self.lower[columns] = self.upper[columns] = 0
        self._substitutions.append(found)

    def load(self, *, presolve: bool) -> None:
        """Fill `problem` with the columns that are not fixed, and with the kept rows."""
        matrix = self._matrix
        if presolve:
            self._make_bounds_of_singletons(matrix)
        order, row_order = self.arrays.columns.sorted_order(), self.arrays.rows.sorted_order()
        lower, upper = self.lower[order], self.upper[order]
        columns = self.problem.add_variables(
            "PSI", order.shape, lower=lower, upper=upper, cost=self.cost[order], integer=self.integer[order]
        )[np.argsort(order)]
        self.free = order[lower != upper]
        self.problem.fixed_cost += self._fixed_cost
        self._columns = Linear.concatenate([columns, Linear.of(np.zeros(1))])
        # A `Linear` pads its entries to one width, so rows go in by width.
        counts = np.diff(matrix.indptr)
        widths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)
        for width in np.unique(widths[self.kept]):
            rows = row_order[(self.kept & (widths == width))[row_order]]
            present = np.arange(width) < counts[rows, None]
            entries = np.where(present, matrix.indptr[rows, None] + np.arange(width), 0)
            left = (columns[matrix.indices[entries]] * (matrix.data[entries] * present)).sum(axis=1)
            lower, upper = self._row_lower[rows], self._row_upper[rows]
            self._rows[rows] = self.problem.add_rows("PSI", left, lower=lower, upper=upper)

    def linearise(self, binary: Bools) -> None:
        """State quadratic costs and SOS2 sets in linear terms. `binary` marks the steps with integers."""
        if self.arrays.unsupported:
            raise InputError(
                f"the Julia model has {' and '.join(self.arrays.unsupported)}, but pyfreq's search solves "
                "only linear models. Choose linear formulations, such as DCPPowerModel for the network."
            )
        self._add_tangents()
        self._add_segment_choices(binary)

    def columns(self, positions: Ints) -> Linear:
        """PSI's columns at these positions, as expressions in `problem`; 0 where a position is -1."""
        found = self._columns[positions]
        return found if found.coefficients.any() else Linear.of(found.constant)

    def rows(self, positions: Ints) -> Ints:
        """Where PSI's rows at these positions are in `problem`; -1 for one that is not there."""
        return self._rows[positions]

    def values(self, solution: Floats) -> Floats:
        """The value of each of PSI's columns."""
        values = self._columns[:-1].value(solution)
        for found in reversed(self._substitutions):
            values[found.columns] = found.side - found.matrix @ values
        return values

    def adopted(self, solution: Floats, values: Floats) -> Floats:
        """A solution of `problem`, with these values of PSI's columns in place of its own."""
        adopted = solution.copy()
        adopted[: len(self.free)] = values[self.free]
        return adopted

    def duals(self, row_duals: Floats) -> Floats:
        """The dual of each of PSI's rows: 0 if it can never bind, and NaN if it was not loaded as it is."""
        duals = np.where(self.kept, np.append(row_duals, 0.0)[self._rows], np.nan)
        for found in self._substitutions:
            duals[found.rows] = np.nan
        return duals

    def _pivots(self, rows: Bools, candidates: Bools) -> tuple[Ints, Ints, Floats]:
        """The equations that have a candidate to themselves, the first such column, and its coefficient."""
        equations = np.flatnonzero(rows & self.kept & ~self.priced & (self._row_lower == self._row_upper))
        part = self._matrix[equations]
        usable = candidates & ~self.integer & (self.lower < self.upper) & (self.arrays.squared_cost == 0)
        usable &= np.bincount(part.indices, minlength=len(usable)) == 1
        usable[np.concatenate([np.zeros(0, dtype=int), *self.arrays.sos2])] = False
        part.data[~usable[part.indices] | (np.abs(part.data) < _LEAST_PIVOT)] = 0
        part.eliminate_zeros()
        part.sort_indices()
        solvable = np.diff(part.indptr) > 0
        first = part.indptr[:-1][solvable]
        return equations[solvable], part.indices[first], part.data[first]

    def _make_bounds_of_singletons(self, matrix: sparse.csr_array) -> None:
        """Each row with one free column becomes a bound on it. That can fix columns, and so it repeats."""
        while True:
            fixed = self.lower == self.upper
            free = matrix @ sparse.diags_array(1.0 * ~fixed)
            free.eliminate_zeros()
            rows = np.flatnonzero((np.diff(free.indptr) == 1) & self.kept & ~self.priced)
            if not len(rows):
                return
            columns, coefficients = free.indices[free.indptr[rows]], free.data[free.indptr[rows]]
            constant = (matrix @ np.where(fixed, self.lower, 0))[rows]
            sides = np.stack([self._row_lower[rows], self._row_upper[rows]])
            low, high = np.sort((sides - constant) / coefficients, axis=0)
            np.maximum.at(self.lower, columns, low)
            np.minimum.at(self.upper, columns, high)
            whole = self.arrays.integer
            self.lower[whole] = np.ceil(self.lower[whole] - 1e-6)
            self.upper[whole] = np.floor(self.upper[whole] + 1e-6)
            # Round-off in the last step's solution can make the bounds cross by a hair.
            touching = (self.upper - self.lower < _EQUAL) & (self.lower - self.upper < 1e-6)
            self.lower[touching] = self.upper[touching]
            self.kept[rows] = False

    def _add_tangents(self) -> None:
        """`square >= q (2 x0 x - x0^2)` at evenly spaced x0: the outer linearisation of `q x^2`."""
        chosen = np.flatnonzero(self.arrays.squared_cost)
        if not len(chosen):
            return
        q, low, high = self.arrays.squared_cost[chosen], self.lower[chosen], self.upper[chosen]
        if (q < 0).any() or not np.isfinite(high - low).all():
            raise InputError(
                "the Julia model has a quadratic cost that is concave, or on an unbounded variable"
            )
        square = self.problem.add_variables("quadratic cost", chosen.shape, cost=1)
        at = np.linspace(low, high, _TANGENTS)
        self.problem.add_rows("tangent", self.columns(chosen) * (2 * q * at) - square, upper=q * at**2)

    def _add_segment_choices(self, binary: Bools) -> None:
        """PSI states a non-convex cost curve as an SOS2 set: only one segment's two ends may be nonzero."""
        for size in {len(members) for members in self.arrays.sos2}:
            sets = np.array([members for members in self.arrays.sos2 if len(members) == size])
            if not np.isfinite(self.upper[sets]).all() or (self.lower[sets] < 0).any():
                raise InputError("the Julia model has an SOS2 set whose variables are negative or unbounded")
            whole = binary[self.arrays.columns.period[sets[:, :1]].clip(min=0)]
            chosen = self.problem.add_variables("segment", (len(sets), size - 1), upper=1, integer=whole)
            self.problem.add_rows("one segment", chosen.sum(axis=1), upper=1)
            starting = Linear.concatenate([chosen, Linear.of(np.zeros((len(sets), 1)))], axis=1)
            allowed = (starting + starting.shifted(1)) * self.upper[sets]
            self.problem.add_rows("ends of the segment", self.columns(sets) - allowed, upper=0)
