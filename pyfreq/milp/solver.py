"""What all solver adapters share: solutions, deadlines and the thread limit."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Protocol

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.milp.problem import Problem

# Given an integer solution, adds the constraints that it violates, and says whether there were any.
Reject = Callable[[Floats], bool]

SOLVER_MODULES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. `values` is None if it has none; an infinite `bound` proves that there is none."""

    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    pivots: int = 0

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


class OutOfTime(Exception):
    """Raised inside a search whose deadline has passed. The search catches it and keeps its best schedule."""


class Deadline:
    """A time limit that several solves share."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._end = seconds, perf_counter() + seconds

    @property
    def remaining_s(self) -> float:
        return max(self._end - perf_counter(), 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_s == 0

    def spent(self, share: float) -> bool:
        """Whether more than this share of the time has gone."""
        return self.remaining_s < (1 - share) * self._seconds

    def share(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time that is left."""
        return Deadline(share * self.remaining_s)

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make this the deadline that `raise_if_late` looks at."""
        token = _ENFORCED.set(self)
        try:
            yield
        finally:
            _ENFORCED.reset(token)


_ENFORCED: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def raise_if_late() -> None:
    """Raise `OutOfTime` if the search that called this code has no time left. Otherwise do nothing.

    A slow checker calls it between hours, so that the window ends on time.
    """
    deadline = _ENFORCED.get()
    if deadline is not None and deadline.passed:
        raise OutOfTime


def thread_limit() -> int:
    """How many threads a solver may use: `OMP_NUM_THREADS`, which is 1 in a worker, or 0 for no limit."""
    stated = os.environ.get("OMP_NUM_THREADS", "")
    return int(stated) if stated.isdecimal() else 0


class LazySolve(Protocol):
    """Solves to a relative gap from an optional `start`, and returns only a solution that `reject` passed."""

    def __call__(
        self, problem: Problem, reject: Reject, *, gap: float, deadline: Deadline, start: Floats | None = None
    ) -> Solution: ...


def lazy_solver(name: str) -> LazySolve:
    """The adapter for `scip` or `gurobi`. HiGHS has no lazy constraints, so it has none."""
    try:
        import_module(SOLVER_MODULES[name])
    except ImportError:
        raise InputError(
            f"solver {name!r} needs the package {SOLVER_MODULES[name]}: pip install {SOLVER_MODULES[name]}"
        ) from None
    solve: LazySolve = import_module(f"pyfreq.milp.{name}").solve_lazily
    return solve


def relative_gap(objective: float, bound: float) -> float:
    """(objective - bound) / |objective|, with objectives under $1 counted as $1."""
    return max(objective - bound, 0.0) / max(abs(objective), 1.0) if np.isfinite(objective) else np.inf
