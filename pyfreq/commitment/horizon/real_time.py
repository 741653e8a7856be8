"""Dispatch in real time: one step at a time, following a day-ahead plan.

A step sees its own actual values. All that it knows of the future is in the plan.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.status import able_to_run, status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw, stop_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.system import Schedule, State, System
from pyfreq.system.timeline import ROUNDING_H, Timeline

QUICK_H = 3.0
"""A unit whose minimum up and down times are both at most this may start in real time."""
# Where prices are as planned, storage would be indifferent. This much, in $/MWh, keeps it on its path.
_TIE_PER_MWH = 0.01
_UNPRICED_PER_MWH = 1e4
_ANY_MW_H = 1e9


@dataclass(frozen=True, eq=False)
class Plan:
    """The kept steps of a day-ahead window.

    Attributes:
        timeline: Its steps.
        energy_before_mwh: By unit, the state of charge from which it starts.
        prices: Its LMPs, bus by step, if it has any.
    """

    schedule: Schedule
    timeline: Timeline
    energy_before_mwh: Floats
    prices: Floats | None


def quick_units(system: System) -> Bools:
    """By unit, whether it may start in real time."""
    longest_h = np.maximum(system.unit_values("min_up_h"), system.unit_values("min_down_h"))
    return system.unit_flags("committed") & (longest_h <= QUICK_H)


def step_window(actual: System, step: int, state: State) -> Window:
    """The window of one step. An outage or a derating comes unannounced, so it overrides ramps and times.

    Without one, the window has the very state that was given.
    """
    steps = range(step, step + 1)
    running = actual.unit_flags("committed") & (state.on == 1)
    forced_off = running & ~able_to_run(actual, steps)[:, 0]
    forced_down = forced_off | (running & (state.power_mw > actual.max_output_mw(steps)[:, 0]))
    if forced_down.any():
        state = replace(
            state,
            hours_in_state=np.where(forced_off, np.inf, state.hours_in_state),
            power_mw=np.where(forced_down, np.nan, state.power_mw),
        )
    return Window(actual, steps, 1, state, foresees_outages=False)


class FollowsPlan(Constraint):
    """Holds the window of one step to `plan`, which is set anew for each day-ahead window."""

    plan: Plan

    def add_rows(self, model: LabelledModel) -> None:
        end = model.system.timeline.edges[model.window.steps.stop]
        column = int(self.plan.timeline.containing(model.system.times[model.window.steps[:1]])[0])
        # The plan's edges, in hours from the end of this step.
        edges_h = self.plan.timeline.edges_h + (self.plan.timeline.starts[0] - end).total_seconds() / 3600
        self._keep_commitment(model, column, edges_h)
        self._value_storage(model, edges_h)
        awards = self.plan.schedule.award_mw[:, [column]]
        short = model.shortfall("planned award", (len(awards),))
        model.problem.add_rows("planned awards", model.award + short - awards, lower=0, where=awards > 0)

    def _keep_commitment(self, model: LabelledModel, column: int, edges_h: Floats) -> None:
        system, window, value = model.system, model.window, model.system.unit_values
        on, committed = self.plan.schedule.on[:, column:], system.unit_flags("committed")
        changes = on != on[:, :1]
        change_h = np.where(changes.any(axis=1), edges_h[column + changes.argmax(axis=1)], np.inf)
        least, most = (bound[:, 0] for bound in status_bounds(window))
        # A unit that stopped now would miss its planned start.
        due = (window.state.on == 1) & (change_h + window.lengths_h < value("min_down_h") - ROUNDING_H)
        wanted, last_mw = on[:, 0] | due, stop_output_mw(window)[:, 0]
        lower = np.minimum(wanted, most)
        too_high = window.state.power_mw > last_mw + 1e-5
        upper = np.maximum(np.maximum(lower, least), quick_units(system) | too_high)
        model.problem.add_rows("planned status", model.on[:, 0], lower=lower, upper=upper, where=committed)
        # A slow unit that is too high to stop on time stays on, so its descent can give way to security.
        to_stop_h = np.where(on[:, 0], change_h, np.where(due, np.inf, 0))
        ceiling_mw = last_mw + (value("ramp_down_mw_h", _ANY_MW_H).clip(1e-9) * to_stop_h)
        descends = committed & ~quick_units(system) & (ceiling_mw < value("max_mw"))
        ceiling_mw = np.maximum(ceiling_mw[:, None], least_output_mw(window))[descends]
        late = model.shortfall("late descent", (len(ceiling_mw),))
        model.problem.add_rows("descent to a planned stop", model.power[descends] - late, upper=ceiling_mw)

    def _value_storage(self, model: LabelledModel, edges_h: Floats) -> None:
        """Energy under the planned path costs its best use in the plan, and over it saves its cheapest."""
        system, plan = model.system, self.plan
        stores = system.unit_flags("stores_energy")
        if not stores.any():
            return
        path_mwh = np.column_stack([plan.energy_before_mwh, plan.schedule.energy_mwh])[stores]
        ends_h = [-model.window.lengths_h[0], 0]
        start_mwh, target_mwh = np.array([np.interp(ends_h, edges_h, own) for own in path_mwh]).T[:, :, None]
        prices = (
            np.tile([0, _UNPRICED_PER_MWH], (len(system.buses), 1)) if plan.prices is None else plan.prices
        )
        prices = prices[system.unit_bus[stores]].clip(-_UNPRICED_PER_MWH, _UNPRICED_PER_MWH)
        best = prices.max(axis=1) * system.unit_values("discharge_efficiency")[stores]
        # A plan whose every price is a penalty says nothing of what more energy is worth.
        cheapest = np.where(prices.min(axis=1) < _UNPRICED_PER_MWH, prices.min(axis=1), 0)
        cheapest = cheapest / system.unit_values("charge_efficiency")[stores]
        costs = [
            cost[:, None] + _TIE_PER_MWH for cost in (np.maximum(best, cheapest), -np.minimum(best, cheapest))
        ]
        under, over = (
            model.problem.add_variables(
                "stored energy off its path",
                target_mwh.shape,
                upper=system.unit_values("energy_mwh")[stores, None],
                cost=cost,
            )
            for cost in costs
        )
        # What earlier steps left off the path is no cost of this one, and would distort its relative gap.
        ahead_mwh = model.window.state.energy_mwh[stores, None] - start_mwh
        model.problem.fixed_cost -= float(np.sum(np.where(ahead_mwh < 0, *costs) * abs(ahead_mwh)))
        off_path = model.energy[stores] + under - over - target_mwh
        model.problem.add_rows("planned state of charge", off_path, lower=0, upper=0)
        self._keep_midnight_in_reach(model, edges_h, target_mwh)

    def _keep_midnight_in_reach(self, model: LabelledModel, edges_h: Floats, path_mwh: Floats) -> None:
        """Storage leaves its path only as far as it can still return to its midnight target."""
        system, stores = model.system, model.system.unit_flags("stores_energy")

        def value(name: str) -> Floats:
            return system.unit_values(name)[stores, None]

        if not (targeted := ~np.isnan(value("midnight_energy_mwh"))).any():
            return
        end = system.timeline.edges[model.window.steps.stop]
        left_h = (end.ceil("D") - end).total_seconds() / 3600
        # A battery that charges from its own plant can count only on what the plan expects of that plant.
        planned_mwh = (-self.plan.schedule.power_mw[stores]).clip(0) @ np.diff(edges_h.clip(0, left_h))
        from_plant = system.unit_flags("charges_from")[stores]
        charged_mwh = np.where(from_plant[:, None], planned_mwh[:, None], value("charge_mw") * left_h)
        midnight_mwh = np.nan_to_num(value("midnight_energy_mwh"))
        lowest_mwh = np.minimum(midnight_mwh - charged_mwh * value("charge_efficiency"), path_mwh)
        highest_mwh = np.maximum(
            midnight_mwh + value("max_mw") * left_h / value("discharge_efficiency"), path_mwh
        )
        under, over = (model.shortfall("midnight out of reach", (len(path_mwh),)) for _ in range(2))
        energy = model.energy[stores] + under - over
        model.problem.add_rows(
            "midnight in reach", energy, lower=lowest_mwh, upper=highest_mwh, where=targeted
        )
