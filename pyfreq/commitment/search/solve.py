"""Solves one window: it follows the plan, falls back where steps stay insecure, and gathers the answer."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from time import perf_counter

import numpy as np

from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search import plan, reasons, tuning
from pyfreq.commitment.search.diagnosis import Unsolved, likely_cause
from pyfreq.commitment.search.plan import Step, Steps
from pyfreq.commitment.search.pricing import priced
from pyfreq.commitment.search.solved import Build, Insecurity, OnProgress, SearchProgress, Securing, Solved
from pyfreq.commitment.search.state import Candidate, NeedsDetail, WindowSearch
from pyfreq.milp.solver import Deadline, relative_gap
from pyfreq.security.cuts import Cut
from pyfreq.settings import Settings

_PROGRESS_INTERVAL_S = 0.25


def solve_window(
    window: Window,
    method: Securing,
    settings: Settings,
    build: Build = WindowModel,
    on_progress: OnProgress | None = None,
) -> Solved:
    """The most secure schedule that was found, and of those the cheapest.

    Args:
        method: A prepared method.
        settings: Gives the solver, the gap and the time limit.
        build: Makes a fresh model of the window.
        on_progress: Called a few times a second while the search runs.

    Raises:
        Unsolved: The window has no schedule at all, or none was found in time.
    """
    began, deadline = perf_counter(), Deadline(settings.time_limit)
    if settings.lookahead_minutes is not None:
        window = window.with_coarse_lookahead(settings.lookahead_minutes)
    elif build is WindowModel and method.takes_graded_lookahead and _has_large_lookahead(window):
        window = window.with_graded_lookahead(tuning.GRADING_SHARE)
    search = partial(_searched, window, settings, build, deadline, on_progress)

    @cache
    def everything_on() -> Solved | None:
        with suppress(Unsolved):
            if (tester := method.standby_method()) and not (found := search(tester, plan.STANDBY)).insecure:
                return found
        return None

    if settings.time_limit <= tuning.SHORT_LIMIT_S_PER_STEP * window.kept_steps:
        everything_on()
    try:
        solved = search(method, plan.PLAN)
    except Unsolved as failure:
        if not failure.timed_out or (standby := everything_on()) is None:
            raise
        solved = replace(standby, timed_out=True)
    with suppress(Unsolved):
        if (
            any(found.by_cuts for found in solved.insecure)
            and (other := method.fallback_method()) is not None
        ):
            solved = _safer(solved, search(other, plan.PLAN))
    if any(found.reason in ("not found", "time limit") for found in solved.insecure):
        solved = _safer(solved, everything_on() or solved)
    return replace(solved, seconds=perf_counter() - began, timed_out=solved.timed_out or deadline.passed)


def _has_large_lookahead(window: Window) -> bool:
    statuses = window.system.unit_flags("committed").sum() * (len(window.steps) - window.kept_steps)
    return not window.binary_lookahead and bool(statuses > tuning.GRADED_STATUSES)


def _safer(first: Solved, second: Solved) -> Solved:
    """The second answer if it is more secure. Otherwise the first, with whatever the second proved."""
    if second is first:
        return first
    timed_out, pivots = first.timed_out or second.timed_out, first.pivots + second.pivots
    if (second.shed_mwh, len(second.insecure_steps)) < (first.shed_mwh, len(first.insecure_steps)):
        bound = first.unconstrained_bound
        second = replace(second, bound=float(np.fmax(second.bound, bound)), unconstrained_bound=bound)
        return replace(second, timed_out=timed_out, pivots=pivots)
    proves = second.bound_is_valid and second.insecure_steps == first.insecure_steps
    shown = {found.step: found for found in second.insecure if proves and found.reason == "infeasible"}
    insecure = [shown.get(found.step, found) for found in first.insecure]
    return replace(first, insecure=insecure, timed_out=timed_out, pivots=pivots)


def _searched(
    window: Window,
    settings: Settings,
    build: Build,
    deadline: Deadline,
    on_progress: OnProgress | None,
    method: Securing,
    order: Sequence[Step],
) -> Solved:
    """One search. It starts again, with its cuts, if the model proves to need more detail."""
    began, model, cuts = perf_counter(), build(window), list[Cut]()
    while True:
        search = WindowSearch(model, gap=settings.gap, deadline=deadline)
        search.update_seconds, search.cuts = perf_counter() - began, cuts
        steps = Steps(search, method, settings)
        if on_progress is not None:
            search.on_step = _Progress(steps, on_progress, began)
        try:
            steps.follow(order)
        except NeedsDetail as needed:
            model = needed.model
        else:
            return _answer(steps)


def _answer(steps: Steps) -> Solved:
    """The schedule that the search keeps, with its figures. Raises `Unsolved` if there is none."""
    search, model, window = steps.search, steps.model, steps.window
    if (candidate := search.kept) is None:
        raise Unsolved(window, likely_cause(window, infeasible=search.bound == np.inf))
    values, kept, cost = candidate.values, window.kept_steps, search.cost(candidate.values)
    solved = Solved(
        schedule=model.schedule(values),
        objective=cost,
        bound=float(np.minimum(_cost_bound(steps), cost)),
        bound_is_valid=(steps.method.exact_cuts or not steps.constrained) and steps.pickup_limits.is_exact,
        unconstrained_bound=steps.unconstrained_bound,
        target_gap=model.accepted_gap if model.accepted_gap > steps.settings.gap else np.nan,
        seconds=0.0,
        build_seconds=search.update_seconds,
        pivots=search.pivots,
        rejected=search.rejected,
        timed_out=search.timed_out,
        met_gap=steps.settled and search.proven,
        kept_cost=float(model.operating_cost(values)[:kept].sum()),
        cuts=[*search.cuts, *model.binding_cuts(values)],
        insecure=_reasons(steps, candidate),
        excess_mw=float(values[model.slacks[Priority.SECURITY]].sum()),
        services={name: by_step.value(values)[:kept] for name, by_step in model.published.items()},
        service_cost=model.service_cost.value(values)[:kept],
        column_values=values,
    )
    return priced(solved, search, steps.priorities, steps.settings, constrained=steps.constrained)


def _cost_bound(steps: Steps) -> float:
    """The search's own bound is one on cost only once the priorities are settled."""
    return float(np.fmax(steps.search.bound if steps.settled else -np.inf, steps.unconstrained_bound))


def _reasons(steps: Steps, candidate: Candidate) -> list[Insecurity]:
    found, by_cuts, late = list(steps.proven), not steps.method.exact_cuts, steps.search.timed_out
    failing = candidate.failing & ~steps.among_steps(found)[: len(candidate.failing)]
    for column in np.flatnonzero(failing).tolist():
        step, shown = steps.window.steps[column], bool(steps.priorities.shown_insecure[column])
        found.append(reasons.unproven(step, steps.suspicions, shown=shown, by_cuts=by_cuts, timed_out=late))
    return sorted(found, key=lambda each: each.step)


class _Progress:
    """Reports a search a few times a second."""

    def __init__(self, steps: Steps, on_progress: OnProgress, began: float) -> None:
        self._steps, self._on_progress, self._began, self._reported = steps, on_progress, began, began

    def __call__(self) -> None:
        if perf_counter() < self._reported + _PROGRESS_INTERVAL_S:
            return
        self._reported, steps = perf_counter(), self._steps
        cost = gap = insecure = None
        if (candidate := steps.search.kept) is not None:
            cost = steps.search.cost(candidate.values)
            gap = relative_gap(cost, _cost_bound(steps))
            insecure = int(
                (candidate.failing | steps.among_steps(steps.proven)[: len(candidate.failing)]).sum()
            )
        first, seconds = steps.window.steps.start, self._reported - self._began
        self._on_progress(SearchProgress(first, seconds, cost, gap, insecure))
