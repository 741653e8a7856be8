"""How one window is solved: cuts on the relaxation, then a small tree, then the MILP only if need be."""

from time import perf_counter

import numpy as np

from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search import heuristics
from pyfreq.commitment.search.diagnosis import Unsolved, likely_cause
from pyfreq.commitment.search.solved import Securing, Solved
from pyfreq.commitment.search.state import Search
from pyfreq.commitment.search.tree import search_tree
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Deadline, lazy_solver
from pyfreq.security.cuts import Cut
from pyfreq.settings import Settings

_RELAXATION_ROUNDS = 12


def solve_window(window: Window, method: Securing, settings: Settings) -> Solved:
    """The best schedule found within the time limit. Raises `Unsolved` if there is none at all."""
    began, deadline = perf_counter(), Deadline(settings.time_limit)
    cuts: list[Cut] = []
    for shed_by_bus in (False, True):
        search, unconstrained_bound = _searched(window, method, settings, deadline, cuts, shed_by_bus)
        model, values, cuts = search.model, search.best.values, search.cuts
        if values is not None and not model.grid.falls_short(values):
            break
    if values is None:
        raise Unsolved(window, likely_cause(window, infeasible=search.bound == np.inf))
    kept = window.keep_hours
    return Solved(
        schedule=model.schedule(values),
        objective=search.best.objective,
        bound=min(search.bound, search.best.objective),
        unconstrained_bound=unconstrained_bound,
        seconds=perf_counter() - began,
        build_seconds=search.update_seconds,
        rejected=search.rejected,
        timed_out=deadline.passed,
        kept_cost=float(model.operating_cost(values)[:kept].sum()),
        cuts=search.cuts,
        prices=search.prices,
        services={name: by_hour.value(values)[:kept] for name, by_hour in model.published.items()},
        service_cost=model.service_cost.value(values)[:kept],
    )


def _searched(
    window: Window,
    method: Securing,
    settings: Settings,
    deadline: Deadline,
    cuts: list[Cut],
    shed_by_bus: bool,
) -> tuple[Search, float]:
    """A finished search, and the bound of the model without security.

    It starts with the `cuts` of an earlier search, which may have left no time to find them again.
    """
    began = perf_counter()
    model = WindowModel(window, shed_by_bus=shed_by_bus)
    search = Search(model, gap=settings.gap, deadline=deadline)
    search.update_seconds = perf_counter() - began
    unconstrained = search.relax()
    if unconstrained.values is None or model.grid.falls_short(unconstrained.values):
        search.bound = unconstrained.bound
        return search, unconstrained.bound
    with search.updating():
        method.add_rows(model)
        if cuts:
            model.add_cuts(cuts)
            search.cuts += cuts
    search.gap = max(search.gap, model.accepted_gap)
    search.checker, search.relaxation_checker = method.checker(window), method.relaxation_checker(window)
    relaxed = search.relax(rounds=_RELAXATION_ROUNDS)
    if relaxed.values is None:
        search.bound = relaxed.bound
    elif settings.solver == "highs":
        search_tree(search)
        heuristics.search_near_best(search)
        _solve_cut_resolve(search)
    else:
        _solve_with_callback(search, settings.solver)
        if search.best.values is None and search.bound < np.inf:
            heuristics.dive(search, model.problem.lower, model.problem.upper)
    return search, unconstrained.bound


def _solve_cut_resolve(search: Search) -> None:
    while not search.proven and not search.deadline.passed:
        found = solve_milp(
            search.model.problem, gap=search.gap, deadline=search.deadline, start=search.best.values
        )
        search.bound = max(search.bound, found.bound)
        if found.values is None or search.proven:
            return
        if not search.reject(found.values):
            search.adopt(found)
            return
        search.repair(found.values)


def _solve_with_callback(search: Search, solver: str) -> None:
    found = lazy_solver(solver)(search.model.problem, search.reject, gap=search.gap, deadline=search.deadline)
    search.bound = max(search.bound, found.bound)
    if found.values is not None:
        search.adopt(found)
