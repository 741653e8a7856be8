"""What committed units produce: output limits, ramps and fuel cost.

Output is counted above the minimum, as in the tight formulation of Morales-España, Latorre and Ramos (2013).
In the inequalities, `p` is that output, `span` is the most it can be, and `r` the reserves within ramps.
"""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.status import Status, status_bounds
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system.costs import cost_slopes


def least_output_mw(window: Window) -> Floats:
    """The output that each unit cannot yet be below, given its starting state; unit by step.

    A unit is held on by must-run or its minimum up time, or until it has ramped down far enough to stop.
    """
    system, state = window.system, window.state
    min_mw = system.unit_values("min_mw")[:, None]
    ramp_mw, stop_mw = _descent_mw(window), stop_output_mw(window)
    before_mw = np.nan_to_num(state.power_mw)[:, None] - (ramp_mw.cumsum(axis=1) - ramp_mw)
    held = (status_bounds(window)[0] > 0) | (before_mw > stop_mw + 1e-5)
    return np.maximum(before_mw - ramp_mw, min_mw) * (held & system.unit_flags("committed")[:, None])


def stop_output_mw(window: Window) -> Floats:
    """The most that each unit can give just before it stops; unit by the step of the stop."""
    stated_mw, min_mw = (window.system.unit_values(name)[:, None] for name in ("stop_ramp_mw", "min_mw"))
    return np.where(np.isnan(stated_mw), min_mw + _descent_mw(window), stated_mw)


def _descent_mw(window: Window) -> Floats:
    system = window.system
    ramp_mw = system.unit_values("ramp_down_mw_h")[:, None] * system.timeline.ramping_h(window.steps)
    return np.asarray(np.fmin(ramp_mw, system.unit_values("max_mw")[:, None]))


class Thermal:
    """The committed units' output. Expressions are committed unit by step."""

    def __init__(self, problem: Problem, window: Window, status: Status) -> None:
        self._problem, self._window, self._status = problem, window, status
        self._min_mw = self._column("min_mw")
        self._span_mw = self._column("max_mw") - self._min_mw
        ramping_h = window.system.timeline.ramping_h(window.steps)
        self._ramp_up_mw = np.fmin(self._column("ramp_up_mw_h") * ramping_h, self._span_mw)
        self._ramp_down_mw = np.fmin(self._column("ramp_down_mw_h") * ramping_h, self._span_mw)
        self._start_mw = self._above_min("start_ramp_mw", self._ramp_up_mw)
        # The most output in the step before a stop: by the step of the stop, and by that step before it.
        self._stop_mw = self._above_min("stop_ramp_mw", self._ramp_down_mw)
        self._last_mw = np.column_stack([self._stop_mw[:, 1:], self._stop_mw[:, -1]])
        self._ramps_in = ~np.isnan(window.state.power_mw[status.units])
        self._start_mw[~self._ramps_in, 0] = self._span_mw[~self._ramps_in, 0]

        available_mw = window.system.max_output_mw(window.steps)[status.units]
        self.available_span_mw = np.maximum(available_mw - self._min_mw, 0)
        self.above_min = problem.add_variables(
            "output above minimum", status.on.shape, upper=self.available_span_mw
        )
        self.power = self.above_min + status.on * self._min_mw
        self._add_fuel_cost()

    def add_limits(self, up_reserve: Linear, down_reserve: Linear, bounded: Bools) -> None:
        """Add the output limits and the ramps, given the reserves that count against ramps.

            p + r_up <= span * on - (span - start_ramp) * start - (span - stop_ramp) * stop[t+1]

        A unit that may run for a single step gets two such limits, each with one of the two terms in full.
        `bounded` marks the units that a reserve constraint already holds under their maximum.
        """
        status, problem = self._status, self._problem
        reach = self.above_min + up_reserve
        transitions = (self._start_mw < self._span_mw) | (self._last_mw < self._span_mw)
        problem.add_rows(
            "maximum output",
            reach
            - status.on * self.available_span_mw
            + self._unreachable(self.available_span_mw, starts_first=True),
            upper=0,
            where=transitions | ~bounded[:, None],
        )
        problem.add_rows(
            "maximum output before a stop",
            reach
            - status.on * self.available_span_mw
            + self._unreachable(self.available_span_mw, starts_first=False),
            upper=0,
            where=status.brief & (self._last_mw < self._span_mw),
        )
        self._add_ramps(reach, down_reserve)

    def _add_ramps(self, reach: Linear, down_reserve: Linear) -> None:
        """Limit the change from step to step, starting from the window's state.

        p[t] + r_up - p[t-1] <= ramp_up * on[t] + (start_ramp - ramp_up) * start[t]
        p[t-1] - p[t] + r_down <= ramp_down * on[t-1] + (stop_ramp - ramp_down) * stop[t]
        """
        status, problem, state = self._status, self._problem, self._window.state
        was_on = np.nan_to_num(state.on[status.units])
        before_mw = np.nan_to_num(state.power_mw[status.units] - self._min_mw[:, 0] * was_on)
        before = self.above_min.shifted(1, before_mw)
        limited = np.ones(status.on.shape, dtype=bool)
        limited[:, 0] = self._ramps_in
        problem.add_rows(
            "ramp up",
            reach
            - before
            - status.on * self._ramp_up_mw
            - status.start * (self._start_mw - self._ramp_up_mw),
            upper=0,
            where=limited & (self._ramp_up_mw < self._span_mw),
        )
        problem.add_rows(
            "ramp down",
            before
            - (self.above_min - down_reserve)
            - status.on.shifted(1, was_on) * self._ramp_down_mw
            - status.stop * (self._stop_mw - self._ramp_down_mw),
            upper=0,
            where=limited & (self._ramp_down_mw < self._span_mw),
        )
        reached_mw = before_mw + sum(
            state.reserve_mw[reserve.name][status.units]
            for reserve in self._window.system.reserves
            if reserve.within_ramp and reserve.direction == "up" and reserve.name in state.reserve_mw
        )
        too_high = self._ramps_in & (reached_mw > self._stop_mw[:, 0] + 1e-5)
        problem.add_rows("too high to stop", status.stop[:, 0], upper=0, where=too_high)

    def _unreachable(self, output_mw: Floats, *, starts_first: bool, stops: Bools | bool = True) -> Linear:
        """The part of an output that a unit cannot reach in its first step online, or in its last.

        A unit that may run for a single step must not lose both parts at once, so one of them gives way.
        """
        status = self._status
        at_start, at_stop = (
            np.maximum(output_mw - self._start_mw, 0),
            np.maximum(output_mw - self._last_mw, 0),
        )
        if starts_first:
            at_stop = np.where(status.brief, np.maximum(at_stop - at_start, 0), at_stop)
        else:
            at_start = np.where(status.brief, np.maximum(at_start - at_stop, 0), at_start)
        return status.start * at_start + status.stop.shifted(-1) * (at_stop * stops)

    def _add_fuel_cost(self) -> None:
        """Price a convex curve: the first slope on all output, and each rise in slope beyond its breakpoint.

        beyond >= p - breakpoint * on, tightened by the start and stop ramps as the output limit is
        """
        status, problem = self._status, self._problem
        curves = [self._window.system.units[unit].cost_curve for unit in status.units]
        slopes = [cost_slopes(curve) for curve in curves]
        window, lengths_h = self._window, self._window.lengths_h
        problem.add_cost(status.on * np.outer([curve[0][1] if curve else 0 for curve in curves], lengths_h))
        problem.add_cost(self.above_min * np.outer([slope[0] if slope else 0 for slope in slopes], lengths_h))
        # A fractional stop in a relaxed look-ahead must not raise the cost of the last kept step.
        stops = (np.arange(len(window.steps)) != window.kept_steps - 1) | window.binary_lookahead
        for rank in range(1, max(map(len, slopes), default=0)):
            rise = np.array([s[rank] - s[rank - 1] if rank < len(s) else 0 for s in slopes])[:, None]
            breakpoint_mw = np.array([c[rank][0] - c[0][0] if rank < len(c) else 0 for c in curves])[:, None]
            beyond = problem.add_variables(
                "output beyond a breakpoint",
                status.on.shape,
                upper=(self._span_mw - breakpoint_mw) * (rise > 0),
            )
            problem.add_cost(beyond * (rise * lengths_h))
            within = status.on * breakpoint_mw - self._unreachable(
                breakpoint_mw, starts_first=True, stops=stops
            )
            problem.add_rows("cost curve", self.above_min - within - beyond, upper=0, where=rise > 0)

    def _column(self, field: str) -> Floats:
        return self._window.system.unit_values(field)[self._status.units, None]

    def _above_min(self, field: str, default_mw: Floats) -> Floats:
        given_mw = self._column(field) - self._min_mw
        return np.where(np.isnan(given_mw), default_mw, np.minimum(given_mw, self._span_mw))
