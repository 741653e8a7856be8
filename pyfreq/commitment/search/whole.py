"""The steps that hand the window's MILP, or a part of it, to a MILP solver."""

import numpy as np

from pyfreq.commitment.search import heuristics, tuning
from pyfreq.commitment.search.stakes import WHOLE
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.milp.solver import lazy_solver
from pyfreq.settings import Settings


def search_near_best(search: WindowSearch) -> None:
    """Solve a small MILP over the decisions on which the best schedule and the relaxation disagree.

    This is the relaxation-induced neighbourhood search (RINS) of Danna, Rothberg and Le Pape (2005).
    """
    if search.best is None or search.proven or (relaxed := search.relax().values) is None:
        return
    agreed = search.decisions & (np.abs(search.best.values - relaxed) <= WHOLE)
    lower, upper = search.fixing(search.best.values, agreed)
    found = search.solve_milp(
        search.gap / 4,
        lower=lower,
        upper=upper,
        integer=search.decisions,
        target=search.bound / (1 - search.gap) if search.bound > 0 else -np.inf,
        options=tuning.SMALL_MILP_OPTIONS,
    )
    if found.values is not None:
        with search.step():
            search.redispatch(found.values)


def solve(search: WindowSearch, settings: Settings) -> None:
    """HiGHS takes no lazy constraints, so it solves again after each cut. The others branch and cut."""
    if settings.solver == "highs":
        solve_cut_resolve(search)
        return
    problem = search.model.problem
    heuristics.dive(search, problem.lower, problem.upper)
    assert search.best is not None
    with search.step(time_share=tuning.MILP_TIME_SHARE):
        start, deadline = search.best.values, search.deadline
        # These solvers do not stall, so a large window's gap stays that of its whole objective.
        gap = search.gap if search.thorough else max(search.gap, settings.gap)
        found = lazy_solver(settings.solver)(problem, search.reject, gap=gap, deadline=deadline, start=start)
        search.bound, search.timed_out = max(search.bound, found.bound), search.timed_out or deadline.passed
    with search.step():
        search.redispatch(search.best.values)


def solve_cut_resolve(search: WindowSearch, *, until_first: bool = False) -> None:
    """Give HiGHS the whole MILP, and solve it again for as long as its solution is rejected."""
    while search.best is None if until_first else search.thorough and not search.stalled:
        found = search.solve_milp(1.0 if until_first else search.gap)
        search.bound = max(search.bound, found.bound)
        if found.values is None or search.proven:
            return
        # What the solver found is worth its test, even if finding it used up the step's work.
        with search.step():
            rejected = search.reject(found.values)
            search.redispatch(found.values)
        if search.timed_out or not rejected:
            return
