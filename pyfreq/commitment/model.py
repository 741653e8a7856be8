"""The native engine's model of one window, assembled from the formulation and the case's constraints."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.constraints.lines import LineLimits
from pyfreq.commitment.constraints.reserves import Reserves
from pyfreq.commitment.constraints.rules import StatedRules
from pyfreq.commitment.formulation import balance, future_energy
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.merit_order import merit_order_price
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.status import add_status
from pyfreq.commitment.formulation.storage import Storage
from pyfreq.commitment.formulation.thermal import Thermal
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import Schedule


class WindowModel(LabelledModel):
    """Unit commitment with reserves, storage and a DC power flow, at least cost."""

    def __init__(self, window: Window, *, shed_by_bus: bool = False) -> None:
        system, problem, count = window.system, Problem(), len(window.system.units)
        binary = (np.arange(len(window.steps)) < window.kept_steps) | window.binary_lookahead
        self.status = status = add_status(problem, window, binary)
        thermal = Thermal(problem, window, status)
        self.storage = storage = Storage(problem, window, binary)

        variable = np.flatnonzero(~system.unit_flags("committed") & ~system.unit_flags("stores_energy"))
        most_mw = system.max_output_mw(window.steps)
        least_mw = np.minimum(system.lowest_output_mw(window.steps), most_mw) * system.in_service(
            window.steps
        )
        output = problem.add_variables(
            "output", most_mw[variable].shape, lower=least_mw[variable], upper=most_mw[variable]
        )
        order = np.argsort(np.concatenate([status.units, storage.units, variable]))

        def by_unit(committed: Linear, stored: Linear, other: Linear) -> Linear:
            return Linear.concatenate([committed, stored, other])[order]

        on = status.on.placed(status.units, count) + system.online_by_rule(window.steps)
        power = by_unit(thermal.power, storage.power, output)
        energy = storage.energy.placed(storage.units, count)
        headroom = by_unit(
            status.on * thermal.available_span_mw - thermal.above_min,
            most_mw[storage.units] - storage.power,
            most_mw[variable] - output,
        )
        footroom = by_unit(
            thermal.above_min,
            storage.power + storage.charge_limit_mw,
            output - least_mw[variable],
        )
        cost_per_mwh = system.energy_price(window.steps) * window.lengths_h
        problem.add_cost(by_unit(thermal.power, storage.discharge, output) * cost_per_mwh)
        storage.charge_from_plants(power)

        self.balance = grid = balance.Balance(problem, window, power, shed_by_bus=shed_by_bus)
        if window.values_future_energy:
            future_energy.add_future_energy(problem, window, energy)
        super().__init__(
            window,
            problem,
            binary=binary,
            on=on,
            power=power,
            headroom=headroom,
            footroom=footroom,
            energy=energy,
            link=grid.link,
            charge=storage.charge.placed(storage.units, count),
            discharge=storage.discharge.placed(storage.units, count),
            charging=storage.charging.placed(storage.units, count),
            net_unserved=grid.unserved - grid.surplus,
            links=grid.links,
            overload=grid.overload,
            slacks={
                Priority.LOAD: problem.columns(*balance.SLACK_LABELS),
                Priority.RESERVE: problem.columns("midnight miss"),
                Priority.FUTURE_ENERGY: problem.columns(future_energy.SLACK_LABEL),
            },
        )
        self.reserves, self.line_limits = Reserves(), LineLimits()
        for constraint in (self.reserves, self.line_limits, StatedRules()):
            constraint.add_rows(self)
        # Reserves may count against the ramps, so these come last.
        thermal.add_limits(
            self.reserves.within_ramp("up")[status.units],
            self.reserves.within_ramp("down")[status.units],
            self.reserves.held_under_maximum[status.units],
        )
        self._operating_costs = list(problem.cost_terms)
        if window.pinned is not None:
            self._pin(window.pinned)

    def operating_cost(self, values: Floats) -> Floats:
        return np.sum([term.value(values).sum(axis=0) for term in self._operating_costs], axis=0)

    def prices(self, row_duals: Floats) -> Floats:
        return self.balance.duals(row_duals) + self.flows.congestion(row_duals)

    def guess_duals(self) -> Floats:
        duals = np.zeros(self.problem.row_count + 1)  # The last is for constraints that could never bind.
        for island, rows in enumerate(self.balance.rows):
            buses = self.system.network.island_of_bus == island
            duals[rows] = merit_order_price(self.system, self.window.steps, buses) * self.window.lengths_h
        return duals[:-1]

    def refined(self, values: Floats) -> "WindowModel | None":
        return WindowModel(self.window, shed_by_bus=True) if self.balance.falls_short(values) else None

    def schedule(self, values: Floats) -> Schedule:
        kept = self.window.kept_steps

        def tidy(values: Floats) -> Floats:
            return np.round(values[:, :kept], 7) + 0.0

        on = self.on.value(values) > 0.5
        return Schedule(
            first_hour=self.window.steps.start,
            on=on[:, :kept],
            power_mw=tidy(self.power.value(values) * on),
            energy_mwh=tidy(self.energy.value(values)),
            reserve_mw={name: tidy(held * on) for name, held in self.reserves.held_mw(values).items()},
            link_mw=tidy(self.balance.link.value(values)),
            unserved_mw=tidy(self.balance.unserved.value(values)),
            surplus_mw=tidy(self.balance.surplus.value(values)),
            award_mw=tidy(self.award.value(values)),
            step_h=self.window.lengths_h[:kept],
            energy_before_mwh=self.window.state.energy_mwh,
        )

    def _pin(self, pinned: Schedule) -> None:
        """Fix statuses, outputs and states of charge to those of a schedule, over its steps."""
        columns = np.array(pinned.steps) - self.window.steps.start
        committed = self.system.unit_flags("committed")[:, None]
        stores = self.system.unit_flags("stores_energy")[:, None]
        ramps = np.array([link.ramp_mw_h is not None for link in self.system.links], dtype=bool)[:, None]
        for expression, values, tolerance, where in (
            (self.on, pinned.on, 0, committed),
            (self.power, pinned.power_mw, 1e-6, committed | stores),
            (self.energy, pinned.energy_mwh, 1e-6, stores),
            (self.link_flow, pinned.link_mw, 1e-6, ramps),
        ):
            difference = expression[:, columns] - values
            self.problem.add_rows("pinned", difference, lower=-tolerance, upper=tolerance, where=where)
