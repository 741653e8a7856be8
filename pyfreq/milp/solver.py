"""What every solver adapter takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from time import perf_counter
from typing import Protocol

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.milp.problem import Problem

# Given an integer solution, adds to the problem any rows that it breaks, and says whether there were any.
Reject = Callable[[Floats], bool]

SOLVER_MODULES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. `values` is None if it has none; an infinite `bound` proves that there is none."""

    values: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf

    @property
    def infeasible(self) -> bool:
        return self.bound == np.inf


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
        """Whether over this share of the time has gone."""
        return self.remaining_s < (1 - share) * self._seconds


class LazySolve(Protocol):
    """Solves to a relative gap, and returns only a solution that `reject` has let pass."""

    def __call__(
        self, problem: Problem, reject: Reject, *, gap: float, deadline: Deadline, start: Floats | None = None
    ) -> Solution: ...


def lazy_solver(name: str) -> LazySolve:
    """The adapter for `scip` or `gurobi`. HiGHS takes no rows during a solve, so it has none."""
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
