"""Arrays of linear expressions that index and broadcast as numpy arrays do."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Linear:
    """Each entry is `constant + sum(coefficients * x[columns])`, summed over the last axis.

    Entries with fewer terms than others are padded with zero coefficients.
    """

    constant: Floats
    coefficients: Floats
    columns: Ints

    # Makes `array * expression` defer to this class.
    __array_ufunc__ = None

    @staticmethod
    def of(values: "ArrayLike | Linear") -> "Linear":
        """Numbers as expressions with no terms."""
        if isinstance(values, Linear):
            return values
        constant = np.asarray(values, dtype=float)
        return Linear(constant, np.zeros((*constant.shape, 0)), np.zeros((*constant.shape, 0), dtype=np.intp))

    @staticmethod
    def concatenate(parts: Sequence["Linear"], axis: int = 0) -> "Linear":
        """Join along an existing axis."""
        width = max(part.columns.shape[-1] for part in parts)
        axis %= len(parts[0].shape)

        def padded(terms: Any) -> Any:
            filler = np.zeros((*terms.shape[:-1], width - terms.shape[-1]), dtype=terms.dtype)
            return np.concatenate([terms, filler], axis=-1)

        return Linear(
            np.concatenate([part.constant for part in parts], axis),
            np.concatenate([padded(part.coefficients) for part in parts], axis),
            np.concatenate([padded(part.columns) for part in parts], axis),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __getitem__(self, index: Any) -> "Linear":
        with_terms = (*(index if isinstance(index, tuple) else (index,)), slice(None))
        return Linear(
            np.asarray(self.constant[index]), self.coefficients[with_terms], self.columns[with_terms]
        )

    def __add__(self, other: "ArrayLike | Linear") -> "Linear":
        other = Linear.of(other)
        constant = np.asarray(self.constant + other.constant)
        left, right = self._broadcast(constant.shape), other._broadcast(constant.shape)
        return Linear(
            constant,
            np.concatenate([left.coefficients, right.coefficients], axis=-1),
            np.concatenate([left.columns, right.columns], axis=-1),
        )

    def __mul__(self, factor: ArrayLike) -> "Linear":
        factors = np.asarray(factor, dtype=float)
        coefficients = self.coefficients * factors[..., None]
        columns = np.broadcast_to(self.columns, coefficients.shape)
        return Linear(np.asarray(self.constant * factors), coefficients, columns)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "ArrayLike | Linear") -> "Linear":
        return self + -Linear.of(other)

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return -self + other

    def sum(self, axis: int = 0) -> "Linear":
        """Add up the entries along one axis."""
        axis %= len(self.shape)
        constant = np.asarray(self.constant.sum(axis))
        shape = (*constant.shape, self.shape[axis] * self.columns.shape[-1])
        return Linear(
            constant,
            np.moveaxis(self.coefficients, axis, -2).reshape(shape),
            np.moveaxis(self.columns, axis, -2).reshape(shape),
        )

    def placed(self, rows: Ints, count: int) -> "Linear":
        """These entries as the given rows of `count`; the other rows are zero."""
        position = np.full(count, len(rows))
        position[rows] = np.arange(len(rows))
        return Linear.concatenate([self, Linear.of(np.zeros((1, *self.shape[1:])))])[position]

    def grouped(self, groups: Ints, count: int) -> "Linear":
        """The sums along the first axis by group. `groups` is sorted, and numbers them from 0 to `count`."""
        rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
        members = np.full((count, rank.max(initial=0) + 1), len(groups))
        members[groups, rank] = np.arange(len(groups))
        return Linear.concatenate([self, Linear.of(np.zeros((1, *self.shape[1:])))])[members].sum(axis=1)

    def shifted(self, steps: int, fill: ArrayLike = 0.0) -> "Linear":
        """The entry `steps` earlier along the last axis (later if negative); `fill` beyond the ends."""
        length = self.shape[-1]
        gap = min(abs(steps), length)
        filler = Linear.of(np.broadcast_to(np.asarray(fill, dtype=float)[..., None], (*self.shape[:-1], gap)))
        parts = [filler, self[..., : length - gap]] if steps > 0 else [self[..., gap:], filler]
        return Linear.concatenate(parts, axis=-1)

    def value(self, solution: Floats) -> Floats:
        """Each entry's value at a solution."""
        return np.asarray(self.constant + (self.coefficients * solution[self.columns]).sum(axis=-1))

    def variables(self) -> Ints:
        """The columns that appear in any entry."""
        return np.unique(self.columns[self.coefficients != 0])

    def flattened(self) -> "Linear":
        """The same entries along one axis."""
        shape = (prod(self.shape), self.columns.shape[-1])
        return Linear(
            self.constant.reshape(-1), self.coefficients.reshape(shape), self.columns.reshape(shape)
        )

    def _broadcast(self, shape: tuple[int, ...]) -> "Linear":
        with_terms = (*shape, self.columns.shape[-1])
        return Linear(
            np.broadcast_to(self.constant, shape),
            np.broadcast_to(self.coefficients, with_terms),
            np.broadcast_to(self.columns, with_terms),
        )
