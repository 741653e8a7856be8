"""When committed units are on: starts, stops, minimum times and what they cost."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System


@dataclass(frozen=True, eq=False)
class Status:
    """Commitment variables, committed unit by hour.

    Attributes:
        units: Positions of the committed units in `system.units`.
        min_up_h: Each one's minimum up time, in whole hours.
    """

    units: Ints
    on: Linear
    start: Linear
    stop: Linear
    min_up_h: Floats


def add_status(problem: Problem, window: Window, binary: Bools) -> Status:
    """Add the three-binary logic (Garver, 1962) and the minimum times (Rajan and Takriti, 2005).

    on[t] - on[t-1] = start[t] - stop[t]
    sum of start over the last min_up_h hours <= on[t]
    sum of stop over the last min_down_h hours <= 1 - on[t]
    """
    system, state = window.system, window.state
    units = np.flatnonzero(system.unit_flags("committed"))
    shape = (len(units), len(window.hours))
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

    min_up_h, min_down_h = (whole_hours(system.unit_values(f)[units]) for f in ("min_up_h", "min_down_h"))
    # Only an outage stops a must-run unit, and an outage does not wait for the minimum up time.
    min_up_h[system.unit_flags("must_run")[units]] = 1
    problem.add_rows("minimum up time", trailing_sum(start, 0, min_up_h) - on, upper=0)
    problem.add_rows("minimum down time", trailing_sum(stop, 0, min_down_h) + on, upper=1)
    status = Status(units, on, start, stop, min_up_h)
    add_warm_start_savings(problem, window, status, min_down_h)
    return status


def status_bounds(window: Window) -> tuple[Floats, Floats]:
    """The least and the most status, unit by hour, from must-run, availability and the starting state.

    A must-run unit runs whenever it is available, once its minimum down time after an outage has passed.
    """
    system, state = window.system, window.state
    hour = np.arange(len(window.hours))
    min_down_h = system.unit_values("min_down_h")
    owed_h = np.where(state.on == 1, system.unit_values("min_up_h"), min_down_h)
    held = hour < (owed_h - state.hours_in_state)[:, None] - 1e-9
    able = _able(system, window.hours)
    least, most = held & (state.on == 1)[:, None], ~(held & (state.on == 0)[:, None]) & able
    for unit in np.flatnonzero(system.unit_flags("must_run")):
        was_on = state.on[unit] == 1
        for column in hour:
            if was_on and not most[unit, column]:
                most[unit, column : column + int(whole_hours(min_down_h[unit]))] = False
            was_on = most[unit, column]
        least[unit] = most[unit]
    return least.astype(float), most.astype(float)


def _able(system: System, hours: range) -> Bools:
    """Whether each unit has enough available to run, unit by hour."""
    available_mw = system.max_output_mw(hours)
    some = (available_mw > 0) | (system.unit_values("max_mw") == 0)[:, None]
    return np.asarray(some & (available_mw >= system.unit_values("min_mw")[:, None]))


def _outlasts_minimum_up(window: Window) -> Bools:
    """Unit by hour: false where a start's minimum up time would run into an outage after the window."""
    system, count = window.system, len(window.hours)
    min_up_h = np.where(system.unit_flags("must_run"), 1, whole_hours(system.unit_values("min_up_h")))
    later = range(window.hours.stop, int(min(window.hours.stop + min_up_h.max(), system.hours)))
    able = _able(system, later)
    outage_at = np.where(able.all(axis=1), np.inf, count + able.cumprod(axis=1).sum(axis=1))
    return np.asarray(np.arange(count) + min_up_h[:, None] <= outage_at[:, None])


def whole_hours(hours: Floats) -> Floats:
    """Minimum times rounded up to whole hours, and to at least one."""
    return np.maximum(np.ceil(hours - 1e-9), 1)


def trailing_sum(events: Linear, first_h: Floats | int, end_h: Floats) -> Linear:
    """For each unit and hour, the events from `first_h` up to, but not including, `end_h` hours earlier."""
    hours = events.shape[1]
    ago = np.arange(int(min(end_h.max(initial=1), hours)))
    then = np.arange(hours)[:, None] - ago
    counted = (then >= 0) & (ago >= np.reshape(first_h, (-1, 1, 1))) & (ago < end_h[:, None, None])
    return (events[:, np.maximum(then, 0)] * counted).sum(axis=2)


def add_warm_start_savings(problem: Problem, window: Window, status: Status, min_down_h: Floats) -> None:
    """Every start pays the cold price, less the saving of a warmer category if the stop was recent enough.

        warm[category, t] <= sum of stop over that category's range of hours off
        sum of warm[category, t] <= start[t]

    These are the start-up categories of Morales-España, Latorre and Ramos (2013).
    """
    categories = [window.system.units[unit].start_costs for unit in status.units]
    state, hours = window.state, len(window.hours)
    off_h = np.where(state.on == 0, state.hours_in_state, np.inf)[status.units, None] + np.arange(hours)
    claimed = Linear.of(np.zeros(status.on.shape))
    has_categories = np.zeros(len(categories), dtype=bool)
    for rank in range(max(map(len, categories), default=1) - 1):
        rows = np.array(
            [
                row
                for row, costs in enumerate(categories)
                if len(costs) > rank + 1
                and costs[rank + 1][0] > min_down_h[row]
                and costs[rank][1] < costs[-1][1]
            ],
            dtype=np.intp,
        )
        from_h = np.array([categories[row][rank][0] if rank else 0 for row in rows])
        until_h = np.array([categories[row][rank + 1][0] for row in rows])
        saving = np.array([categories[row][-1][1] - categories[row][rank][1] for row in rows])
        warm = problem.add_variables("warm start", (len(rows), hours), upper=1)
        problem.add_cost(warm * -saving[:, None])
        stopped_before = (off_h[rows] >= from_h[:, None]) & (off_h[rows] < until_h[:, None])
        stops = trailing_sum(status.stop[rows], np.maximum(from_h, min_down_h[rows]), np.ceil(until_h))
        problem.add_rows("warm start follows a stop", warm - stops, upper=stopped_before)
        claimed += warm.placed(rows, len(categories))
        has_categories[rows] = True
    problem.add_rows("one start category", claimed - status.start, upper=0, where=has_categories[:, None])
