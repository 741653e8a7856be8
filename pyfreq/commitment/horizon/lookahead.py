"""Keeps a window from ending in a state from which the next steps cannot be secured.

Ramps and minimum times carry a window's decisions into the steps after it. If those steps can be secured
from a free state but not from the one that the window leaves, it is solved again with them secured too.
"""

from contextlib import suppress
from dataclasses import replace
from time import perf_counter

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.commitment.search.reasons import free_state
from pyfreq.commitment.search.solve import solve_window
from pyfreq.commitment.search.solved import Build, OnProgress, Securing, Solved
from pyfreq.milp.solver import Deadline, OutOfTime
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.settings import Settings
from pyfreq.system import State, System

# The share of the time limit for the window's own search, if the steps after it are to be tested.
_OWN_SHARE = 0.85
# Up to this many committed units, the steps after a window are also scheduled on trial. A larger fleet has
# substitutes for any one unit, so there the method's proofs suffice, and a trial would double the time.
_TRIAL_UNITS = 20
_ANY_GAP = 0.99
# A window that had to be extended further than this could not be solved in its time.
_LONGEST_REACH_H = 168


def solve_looking_ahead(
    window: Window,
    method: Securing,
    settings: Settings,
    build: Build = WindowModel,
    on_progress: OnProgress | None = None,
    *,
    extend: bool = True,
) -> Solved:
    """Like `solve_window`, but the schedule leaves the steps after it as secure as they can be.

    `build` may be called again with more kept steps, and if `extend` is true, with a longer window.
    """
    tester = method.lookahead_method() if window.following else None
    if tester is None:
        return solve_window(window, method, settings, build, on_progress)
    began, deadline = perf_counter(), Deadline(settings.time_limit)
    solved = solve_window(window, method, _limited(settings, deadline, _OWN_SHARE), build, on_progress)
    state = window.state.after(solved.schedule)
    reach_h = _reach_h(window, state)
    after = window.system.timeline.within(window.kept.stop, min(reach_h.max(), _LONGEST_REACH_H))
    after = after[: len(window.following)]
    after = after if extend else after[: len(window.steps) - window.kept_steps]
    # The time limit is part of the answer wherever it cut a test short.
    timed_out = True
    with deadline.enforced(), suppress(OutOfTime):
        trial = Window(window.system, after, len(after), state)
        try:
            failing, late = _failing_steps(trial, reach_h > 0, tester, settings, deadline)
            if failing:
                steps = range(window.steps.start, max(window.steps.stop, max(failing) + 1))
                longer = replace(window, steps=steps, kept_steps=max(failing) + 1 - steps.start)
                again = solve_window(longer, method, _limited(settings, deadline, 1), build, on_progress)
                kept, late = _first_steps(again, window), late or again.timed_out
                left = again.insecure_steps & {*window.kept, *failing}
                if kept.shed_mwh <= solved.shed_mwh and len(left) < len(solved.insecure_steps | failing):
                    solved = replace(kept, timed_out=solved.timed_out)
        except Unsolved as failure:
            late = failure.timed_out
        timed_out = late
    return replace(solved, seconds=perf_counter() - began, timed_out=solved.timed_out or timed_out)


def _limited(settings: Settings, deadline: Deadline, share: float) -> Settings:
    return settings.replace(time_limit=max(share * deadline.remaining_s, 1e-9))


def _reach_h(window: Window, state: State) -> Floats:
    """By unit, for how many more hours the window's decisions restrict it; `state` is the one that it leaves.

    A restriction that the window inherited and could not lift, such as a nuclear unit's, does not count.
    """
    before_h, after_h = (_restricted_h(window.system, each) for each in (window.state, state))
    kept_h = window.system.timeline.duration_h(window.kept)
    inherited_h = np.where(state.hours_in_state > kept_h + 1e-6, before_h - kept_h, 0)
    decided = (after_h > inherited_h.clip(0) + 1e-6).any(axis=0) & window.system.unit_flags("committed")
    return np.where(decided, after_h[0] + after_h[1:].max(axis=0), 0)


def _restricted_h(system: System, state: State) -> Floats:
    """By unit, in three rows: the hours left of its minimum time, and those to ramp fully down and up."""
    value, on = system.unit_values, state.on == 1
    owed_h = np.where(on, value("min_up_h"), value("min_down_h")) - state.hours_in_state
    with np.errstate(divide="ignore", invalid="ignore"):
        down_h = (state.power_mw - value("min_mw")) / value("ramp_down_mw_h") * on
        up_h = (value("max_mw") - state.power_mw) / value("ramp_up_mw_h")
    down_h = np.where(state.power_mw > value("stop_ramp_mw"), np.fmax(down_h, 0) + system.step_h, down_h)
    up_h = np.where(~on & (value("start_ramp_mw") < value("max_mw")), np.fmax(up_h, 0) + system.step_h, up_h)
    return np.asarray(np.fmax([owed_h, down_h, up_h], 0))


def _failing_steps(
    after: Window, restricted: Bools, tester: Securing, settings: Settings, deadline: Deadline
) -> tuple[set[int], bool]:
    """The steps that only the restricted units keep from being secured, and whether a trial timed out."""
    if not after.steps:
        return set(), False
    failing, timed_out = _out_of_reach(after, tester), False
    if after.system.unit_flags("committed").sum() <= _TRIAL_UNITS:
        trial = _limited(settings, deadline, 0.3).replace(gap=_ANY_GAP, solver="highs", prices="none")
        tried = solve_window(after, tester, trial)
        failing, timed_out = failing | tried.insecure_steps, tried.timed_out
    if failing:
        freed = replace(after, state=free_state(after.state, restricted))
        failing -= _out_of_reach(freed, tester)
    return failing, timed_out


def _out_of_reach(window: Window, tester: Securing) -> set[int]:
    return {claim.step for claim in (*tester.unattainable(window), *tester.unpromising(window))}


def _first_steps(solved: Solved, window: Window) -> Solved:
    """A longer solution, cut to the steps that the window keeps."""
    kept, schedule = window.kept_steps, solved.schedule.during(window.kept)
    return replace(
        solved,
        schedule=schedule,
        kept_cost=check_feasibility(window.system, schedule, window.state).cost,
        insecure=[found for found in solved.insecure if found.step in window.kept],
        prices=None if solved.prices is None else solved.prices[:, :kept],
        marginal_values={name: by_step[..., :kept] for name, by_step in solved.marginal_values.items()},
        services={name: by_step[:kept] for name, by_step in solved.services.items()},
        service_cost=None if solved.service_cost is None else solved.service_cost[:kept],
    )
