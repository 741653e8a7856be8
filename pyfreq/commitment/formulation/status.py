"""When committed units are on: starts, stops, minimum times and what they cost."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System
from pyfreq.system.timeline import ROUNDING_H

_INSTANT_H = 1e-6
"""The least minimum time. It covers the step of the start or stop itself, however short that is."""


@dataclass(frozen=True, eq=False)
class Status:
    """Commitment variables, committed unit by step.

    Attributes:
        units: Positions of the committed units in `system.units`.
        brief: Where the minimum up time lets a unit start, and stop again after that one step.
    """

    units: Ints
    on: Linear
    start: Linear
    stop: Linear
    brief: Bools


def add_status(problem: Problem, window: Window, binary: Bools) -> Status:
    """Add the three-binary logic (Garver, 1962) and the minimum times (Rajan and Takriti, 2005).

    on[t] - on[t-1] = start[t] - stop[t]
    sum of start over the last min_up_h hours <= on[t]
    sum of stop over the last min_down_h hours <= 1 - on[t]
    """
    system, state = window.system, window.state
    units = np.flatnonzero(system.unit_flags("committed"))
    shape = (len(units), len(window.steps))
    least, most = (bound[units] for bound in status_bounds(window))
    was_on = state.on[units]
    least_before = np.column_stack([np.nan_to_num(was_on, nan=1), least[:, :-1]])
    most_before = np.column_stack([np.nan_to_num(was_on, nan=0), most[:, :-1]])
    categories = [system.units[unit].start_costs for unit in units.tolist()]
    cold_start = np.array([max((cost for _, cost in costs), default=0.0) for costs in categories])

    on = problem.add_variables("on", shape, lower=least, upper=most, integer=binary)
    start = problem.add_variables(
        "start", shape, upper=most * (1 - least_before) * _outlasts_minimum_up(window)[units]
    )
    stop_cost = system.unit_values("stop_cost")[units, None]
    stop = problem.add_variables("stop", shape, upper=most_before * (1 - least))
    problem.add_cost(start * cold_start[:, None] + stop * stop_cost)
    linked = np.ones(shape, dtype=bool)
    linked[:, 0] = ~np.isnan(was_on)
    change = on - on.shifted(1, np.nan_to_num(was_on))
    problem.add_rows("starts and stops", change - start + stop, lower=0, upper=0, where=linked)

    min_up_h = _min_up_h(system)[units]
    min_down_h = system.unit_values("min_down_h")[units].clip(_INSTANT_H)
    problem.add_rows("minimum up time", trailing_sum(window, start, 0, min_up_h) - on, upper=0)
    problem.add_rows("minimum down time", trailing_sum(window, stop, 0, min_down_h) + on, upper=1)
    status = Status(units, on, start, stop, min_up_h[:, None] <= window.lengths_h + ROUNDING_H)
    add_warm_start_savings(problem, window, status, min_down_h)
    return status


def status_bounds(window: Window) -> tuple[Floats, Floats]:
    """The least and the most status, unit by step, from must-run, availability and the starting state.

    A must-run unit runs whenever it is available, once its minimum down time after an outage has passed.
    """
    system, state = window.system, window.state
    starts_h = window.starts_h
    min_down_h = system.unit_values("min_down_h")
    owed_h = np.where(state.on == 1, system.unit_values("min_up_h"), min_down_h)
    held = starts_h < (owed_h - state.hours_in_state)[:, None] - ROUNDING_H
    able = able_to_run(system, window.steps)
    least, most = held & (state.on == 1)[:, None], ~(held & (state.on == 0)[:, None]) & able
    for unit in np.flatnonzero(system.unit_flags("must_run")):
        was_on = state.on[unit] == 1
        for column, start_h in enumerate(starts_h):
            if was_on and not most[unit, column]:
                most[unit, column:] &= starts_h[column:] >= start_h + min_down_h[unit] - ROUNDING_H
            was_on = most[unit, column]
        least[unit] = most[unit]
    return least.astype(float), most.astype(float)


def able_to_run(system: System, steps: range) -> Bools:
    """Whether each unit has enough available to run, unit by step."""
    available_mw = system.max_output_mw(steps)
    some = (available_mw > 0) | (system.unit_values("max_mw") == 0)[:, None]
    return np.asarray(some & (available_mw >= system.unit_values("min_mw")[:, None]))


def _outlasts_minimum_up(window: Window) -> Bools:
    """Unit by step: false where a start's minimum up time would run into an outage after the window."""
    system, timeline, min_up_h = window.system, window.system.timeline, _min_up_h(window.system)
    later = timeline.within(window.steps.stop, min_up_h.max() * window.foresees_outages)
    able = able_to_run(system, later)
    outage_h = timeline.edges_h[later.start + able.cumprod(axis=1).sum(axis=1)]
    outage_h = np.where(able.all(axis=1), np.inf, outage_h - timeline.edges_h[window.steps.start])
    return np.asarray(window.starts_h + min_up_h[:, None] <= outage_h[:, None] + ROUNDING_H)


def _min_up_h(system: System) -> Floats:
    """Only an outage stops a must-run unit, and an outage does not wait for the minimum up time."""
    return np.where(system.unit_flags("must_run"), 0, system.unit_values("min_up_h")).clip(_INSTANT_H)


def trailing_sum(window: Window, events: Linear, first_h: Floats | int, end_h: Floats) -> Linear:
    """For each unit and step, the events from `first_h` up to, but not including, `end_h` hours earlier."""
    starts_h, columns = window.starts_h, np.arange(len(window.steps))
    earliest = np.searchsorted(starts_h, starts_h - end_h.max(initial=_INSTANT_H) + ROUNDING_H)
    then = columns[:, None] - np.arange((columns - earliest).max() + 1)
    ago_h = starts_h[:, None] - starts_h[then.clip(0)] + ROUNDING_H
    counted = (then >= 0) & (ago_h >= np.reshape(first_h, (-1, 1, 1))) & (ago_h < end_h[:, None, None])
    return (events[:, then.clip(0)] * counted).sum(axis=2)


def add_warm_start_savings(problem: Problem, window: Window, status: Status, min_down_h: Floats) -> None:
    """Every start pays the cold price, less the saving of a warmer category if the stop was recent enough.

        warm[category, t] <= sum of stop over that category's range of hours off
        sum of warm[category, t] <= start[t]

    These are the start-up categories of Morales-España, Latorre and Ramos (2013).
    """
    categories = [window.system.units[unit].start_costs for unit in status.units]
    state, steps = window.state, len(window.steps)
    off_h = np.where(state.on == 0, state.hours_in_state, np.inf)[status.units, None] + window.starts_h
    off_h += ROUNDING_H
    claimed = Linear.of(np.zeros(status.on.shape))
    has_categories = np.zeros(len(categories), dtype=bool)
    for rank in range(max(map(len, categories), default=1) - 1):
        rows = np.array(
            [
                row
                for row, costs in enumerate(categories)
                if len(costs) > rank + 1
                and costs[rank + 1][0] > max(min_down_h[row], window.system.step_h)
                and costs[rank][1] < costs[-1][1]
            ],
            dtype=np.intp,
        )
        from_h = np.array([categories[row][rank][0] if rank else 0 for row in rows])
        until_h = np.array([categories[row][rank + 1][0] for row in rows])
        saving = np.array([categories[row][-1][1] - categories[row][rank][1] for row in rows])
        warm = problem.add_variables("warm start", (len(rows), steps), upper=1)
        problem.add_cost(warm * -saving[:, None])
        stopped_before = (off_h[rows] >= from_h[:, None]) & (off_h[rows] < until_h[:, None])
        stops = trailing_sum(window, status.stop[rows], np.maximum(from_h, min_down_h[rows]), until_h)
        problem.add_rows("warm start follows a stop", warm - stops, upper=stopped_before)
        claimed += warm.placed(rows, len(categories))
        has_categories[rows] = True
    problem.add_rows("one start category", claimed - status.start, upper=0, where=has_categories[:, None])
