"""The native engine's model of one window, assembled from its families of constraints."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation import future_energy, network
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.merit_order import merit_order_price
from pyfreq.commitment.formulation.penalties import Priority
from pyfreq.commitment.formulation.reserves import Reserves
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
        binary = (np.arange(len(window.hours)) < window.keep_hours) | window.binary_lookahead
        self.status = status = add_status(problem, window, binary)
        thermal = Thermal(problem, window, status)
        self.storage = storage = Storage(problem, window, binary)

        variable = np.flatnonzero(~system.unit_flags("committed") & ~system.unit_flags("stores_energy"))
        most_mw = system.max_output_mw(window.hours)
        least_mw = np.minimum(system.must_take_mw(window.hours), most_mw)
        output = problem.add_variables(
            "output", most_mw[variable].shape, lower=least_mw[variable], upper=most_mw[variable]
        )
        order = np.argsort(np.concatenate([status.units, storage.units, variable]))

        def by_unit(committed: Linear, stored: Linear, other: Linear) -> Linear:
            return Linear.concatenate([committed, stored, other])[order]

        on = status.on.placed(status.units, count) + system.online_by_rule(window.hours)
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
        cost_per_mwh = system.unit_values("cost_per_mwh")[:, None]
        problem.add_cost(by_unit(thermal.power, storage.discharge, output) * cost_per_mwh)
        storage.charge_from_plants(power)

        self.reserves = reserves = Reserves(problem, window, on, {"up": headroom, "down": footroom})
        above_floor = energy - system.unit_values("min_energy_mwh")[:, None]
        reserves.add_requirements(power, above_floor * system.unit_values("discharge_efficiency")[:, None])
        thermal.add_limits(
            reserves.within_ramp("up")[status.units],
            reserves.within_ramp("down")[status.units],
            reserves.held_under_maximum[status.units],
        )
        self.grid = grid = network.Grid(problem, window, power, shed_by_bus=shed_by_bus)
        self._operating_costs = list(problem.cost_terms)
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
            slacks={
                Priority.LOAD: problem.columns(*network.SLACK_LABELS),
                Priority.RESERVE: problem.columns("reserve shortfall", "midnight miss"),
                Priority.FUTURE_ENERGY: problem.columns(future_energy.SLACK_LABEL),
            },
        )
        self.add_lazy(grid.limit_overloaded_lines)
        if window.pinned is not None:
            self._pin(window.pinned)

    def operating_cost(self, values: Floats) -> Floats:
        return np.sum([term.value(values).sum(axis=0) for term in self._operating_costs], axis=0)

    def prices(self, row_duals: Floats) -> Floats:
        return self.grid.prices(row_duals)

    def guess_duals(self) -> Floats:
        duals = np.zeros(self.problem.row_count + 1)  # The last is for constraints that could never bind.
        for island, rows in enumerate(self.grid.balance_rows):
            buses = self.system.network.island_of_bus == island
            duals[rows] = merit_order_price(self.system, self.window.hours, buses)
        return duals[:-1]

    def refined(self, values: Floats) -> "WindowModel | None":
        return WindowModel(self.window, shed_by_bus=True) if self.grid.falls_short(values) else None

    def schedule(self, values: Floats) -> Schedule:
        kept = self.window.keep_hours

        def tidy(values: Floats) -> Floats:
            return np.round(values[:, :kept], 7) + 0.0

        on = self.on.value(values) > 0.5
        return Schedule(
            first_hour=self.window.hours.start,
            on=on[:, :kept],
            power_mw=tidy(self.power.value(values) * on),
            energy_mwh=tidy(self.energy.value(values)),
            reserve_mw={name: tidy(held * on) for name, held in self.reserves.held_mw(values).items()},
            link_mw=tidy(self.grid.link.value(values)),
            unserved_mw=tidy(self.grid.unserved.value(values)),
            surplus_mw=tidy(self.grid.surplus.value(values)),
        )

    def _pin(self, pinned: Schedule) -> None:
        """Fix statuses, outputs and states of charge to those of a schedule, over its hours."""
        columns = np.array(pinned.hours) - self.window.hours.start
        committed = self.system.unit_flags("committed")[:, None]
        stores = self.system.unit_flags("stores_energy")[:, None]
        for expression, values, tolerance, where in (
            (self.on, pinned.on, 0, committed),
            (self.power, pinned.power_mw, 1e-6, committed | stores),
            (self.energy, pinned.energy_mwh, 1e-6, stores),
        ):
            difference = expression[:, columns] - values
            self.problem.add_rows("pinned", difference, lower=-tolerance, upper=tolerance, where=where)
