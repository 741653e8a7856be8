"""Units with a store: batteries, reservoirs and heat tanks."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem


class Storage:
    """Unit with a store by hour."""

    def __init__(self, problem: Problem, window: Window, binary: Bools) -> None:
        self._problem, self._window = problem, window
        system, hours = window.system, window.hours
        self.units = np.flatnonzero(system.unit_flags("stores_energy"))
        shape = (len(self.units), len(hours))
        discharge_mw = system.max_output_mw(hours)[self.units]
        self.charge_limit_mw = charge_mw = self._column("charge_mw") * system.in_service(hours)[self.units]
        self.discharge = problem.add_variables("discharge", shape, upper=discharge_mw)
        self.charge = problem.add_variables(
            "charge", shape, upper=charge_mw, cost=penalties.STORAGE_THROUGHPUT
        )
        self.power = self.discharge - self.charge
        self.energy = problem.add_variables(
            "stored energy", shape, lower=self._column("min_energy_mwh"), upper=self._column("energy_mwh")
        )
        self.charging = problem.add_variables("charging", shape, upper=charge_mw > 0, integer=binary)
        problem.add_rows("charge only when charging", self.charge - self.charging * charge_mw, upper=0)
        problem.add_rows(
            "no discharge when charging", self.discharge + self.charging * discharge_mw, upper=discharge_mw
        )

        inflow_mw = np.zeros(shape)
        for row, unit in enumerate(self.units.tolist()):
            if (profile := system.inflow_mw.get(system.units[unit].name)) is not None:
                inflow_mw[row] = profile[hours.start : hours.stop]
        gain = (
            self.energy
            - self.energy.shifted(1, window.state.energy_mwh[self.units])
            * (1 - self._column("self_discharge_per_h"))
            - self.charge * self._column("charge_efficiency")
            + self.discharge * (1 / self._column("discharge_efficiency"))
        )
        problem.add_rows("energy balance", gain, lower=0, upper=inflow_mw)
        self._add_midnight_target()

    def tie_to_plants(self, power: Linear) -> None:
        """A battery behind a plant charges only from that plant's output (`power` is unit by hour)."""
        system = self._window.system
        plants = [system.units[unit].charges_from for unit in self.units.tolist()]
        for plant in sorted({plant for plant in plants if plant is not None}):
            charge = self.charge[np.array([name == plant for name in plants])].sum()
            self._problem.add_rows("charge from its plant", charge - power[system.unit_index[plant]], upper=0)

    def _add_midnight_target(self) -> None:
        window = self._window
        target_mwh = self._column("midnight_energy_mwh")
        due = ~np.isnan(target_mwh) & (window.system.times[window.hours.start : window.hours.stop].hour == 23)
        # Soft, since a plant may not have shone enough; the operating check reports any miss.
        short, over = (
            self._problem.add_variables(
                "midnight miss", due.shape, upper=np.where(due, np.inf, 0), cost=penalties.RESERVE_SHORTFALL
            )
            for _ in range(2)
        )
        miss = self.energy + short - over - np.nan_to_num(target_mwh)
        self._problem.add_rows("midnight target", miss, lower=0, upper=0, where=due)

    def _column(self, field: str) -> Floats:
        return self._window.system.unit_values(field)[self.units, None]
