"""Checks a finished schedule against constraints, from its own numbers and not from the solver's.

Each constraint adds its rows to a model in which the kept steps are the schedule's numbers. The look-ahead
and the constraint's own variables are free, and take the values that break its rows least.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.checkers import OwnChecker, checked_cuts
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.milp import Linear, Problem
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Deadline
from pyfreq.security.cuts import Incumbent
from pyfreq.security.feasibility.check import TOLERANCE
from pyfreq.system import Schedule


class Violation(NamedTuple):
    """A row of violations.csv, in one of the system's steps."""

    step: int
    check: str
    where: str
    amount: float


def violations(constraints: Sequence[Constraint], window: Window, schedule: Schedule) -> list[Violation]:
    """What the window's kept steps break of each constraint's rows, checker and own test."""
    kept, found = Incumbent.of(window.system, schedule), []
    for constraint in constraints:
        check = "own checker" if isinstance(constraint, OwnChecker) else "own constraint"
        broken = [*_broken_rows(constraint, window, kept), *_broken_cuts(constraint, window, kept)]
        broken += _failed_test(constraint, kept)
        found += [
            Violation(kept.steps[column], check, where, float(amount))
            for column, where, amount in broken
            if amount > TOLERANCE
        ]
    return found


def _broken_cuts(constraint: Constraint, window: Window, kept: Incumbent) -> Iterator[tuple[int, str, float]]:
    checker = constraint.checker(window)
    for cut in checked_cuts(checker, kept) if checker else ():
        yield max(term.hour for term in cut.terms), cut.reason or cut.unit or "a cut", cut.excess(kept)


def _failed_test(constraint: Constraint, kept: Incumbent) -> list[tuple[int, str, float]]:
    if (answer := constraint.excess(kept)) is None:
        return []
    name, amounts = type(constraint).__name__, np.asarray(answer)
    if amounts.shape != (len(kept.steps),) or amounts.dtype.kind not in "iuf" or np.isnan(amounts).any():
        raise InputError(f"{name}.excess must give a number for each of {len(kept.steps)} steps: {answer!r}")
    return [(column, name, amount) for column, amount in enumerate(amounts.tolist())]


def _broken_rows(constraint: Constraint, window: Window, kept: Incumbent) -> Iterator[tuple[int, str, float]]:
    if type(constraint).add_rows is Constraint.add_rows:
        return
    problem = _ElasticProblem()
    model = _with_schedule(window, problem, kept)
    constraint.add_rows(model)
    problem.upper[np.concatenate(list(model.slacks.values()))] = 0
    values = problem.least_violation()
    while model.add_violated_constraints(values):
        values = problem.least_violation()
    for label, beyond in problem.violated:
        amounts = beyond.value(values)
        if amounts.shape[-1:] in ((len(window.steps),), (window.kept_steps,)):
            by_step = amounts.reshape(-1, amounts.shape[-1]).max(axis=0, initial=0)[: window.kept_steps]
            yield from ((column, label, amount) for column, amount in enumerate(by_step.tolist()))
        else:
            yield 0, label, float(amounts.max(initial=0))


def _with_schedule(window: Window, problem: Problem, kept: Incumbent) -> LabelledModel:
    """The model of a window whose kept steps are settled. A state of charge that is not known is free."""
    system, ahead = window.system, len(window.steps) - window.kept_steps
    by_power, stores = replace(kept, energy_mwh=None), system.unit_flags("stores_energy")[:, None]

    def settled(values: Any) -> Linear:
        known = np.pad(np.asarray(values, dtype=float), ((0, 0), (0, ahead)), constant_values=np.nan)
        lower, upper = np.nan_to_num(known, nan=-np.inf), np.nan_to_num(known, nan=np.inf)
        return problem.add_variables("schedule", known.shape, lower=lower, upper=upper)

    model = LabelledModel(
        window,
        problem,
        binary=np.arange(len(window.steps)) < window.kept_steps,
        on=settled(kept.on),
        power=settled(kept.power_mw),
        headroom=settled(by_power.headroom_mw),
        footroom=settled(by_power.footroom_mw),
        energy=settled(kept.energy_mwh),
        link=settled(kept.link_mw),
        charge=settled((-kept.power_mw).clip(0) * stores),
        discharge=settled(kept.power_mw.clip(0) * stores),
        charging=settled(kept.power_mw < 0),
        net_unserved=settled(kept.unserved_mw),
    )
    model.award = settled(kept.award_mw)
    return model


class _ElasticProblem(Problem):
    """A problem in which every row may be broken.

    Attributes:
        violated: For each block of rows, its label and how far each entry is beyond its bounds.
    """

    def __init__(self) -> None:
        super().__init__()
        self.violated: list[tuple[str, Linear]] = []

    def add_rows(
        self,
        label: str,
        expression: Linear,
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> Ints:
        beyond = self.add_variables("violation", expression.shape)
        self.violated.append((label, beyond))
        super().add_rows(label, expression + beyond, lower=lower, where=where)
        return super().add_rows(label, expression - beyond, upper=upper, where=where)

    def least_violation(self) -> Floats:
        """A solution that breaks the rows least, in total."""
        self.cost[:], self.fixed_cost = 0, 0.0
        self.cost[self.columns("violation")] = 1
        if not self.row_count:
            return np.clip(0.0, self.lower, self.upper)
        values = solve_milp(self, gap=0, deadline=Deadline(np.inf)).values
        assert values is not None
        return np.asarray(values)
