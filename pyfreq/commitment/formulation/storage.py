"""Storage: batteries, reservoirs and heat tanks. Expressions are storage unit by step."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.system import System


class Storage:
    """The variables and constraints of every unit that stores energy.

    charge <= charge_mw * charging          discharge <= available * (1 - charging)
    """

    def __init__(self, problem: Problem, window: Window, binary: Bools) -> None:
        self._problem, self._window = problem, window
        system, steps = window.system, window.steps
        self.units = np.flatnonzero(system.unit_flags("stores_energy"))
        shape = (len(self.units), len(steps))
        discharge_mw = system.max_output_mw(steps)[self.units]
        self.charge_limit_mw = charge_mw = _column(system, "charge_mw") * system.in_service(steps)[self.units]
        self.discharge = problem.add_variables("discharge", shape, upper=discharge_mw)
        self.charge = problem.add_variables(
            "charge", shape, upper=charge_mw, cost=penalties.STORAGE_THROUGHPUT * window.lengths_h
        )
        self.power = self.discharge - self.charge
        self.energy = problem.add_variables(
            "stored energy",
            shape,
            lower=_column(system, "min_energy_mwh"),
            upper=_column(system, "energy_mwh"),
        )
        self.charging = problem.add_variables("charging", shape, upper=charge_mw > 0, integer=binary)
        problem.add_rows("charge only when charging", self.charge - self.charging * charge_mw, upper=0)
        problem.add_rows(
            "no discharge when charging", self.discharge + self.charging * discharge_mw, upper=discharge_mw
        )
        add_energy_balance(problem, window, self.energy, self.charge, self.discharge)
        add_midnight_target(problem, window, self.energy)

    def charge_from_plants(self, power: Linear) -> None:
        """The batteries behind a plant charge at most that plant's output (`power` is unit by step)."""
        system = self._window.system
        plants = [system.units[unit].charges_from for unit in self.units.tolist()]
        for plant in sorted({plant for plant in plants if plant is not None}):
            charge = self.charge[np.array([name == plant for name in plants])].sum()
            self._problem.add_rows("charge from its plant", charge - power[system.unit_index[plant]], upper=0)


def add_energy_balance(
    problem: Problem, window: Window, energy: Linear, charge: Linear, discharge: Linear
) -> None:
    """Carry the state of charge from step to step. Inflow may be spilled.

    0 <= energy[t] - energy[t-1] * (1 - self_discharge) ^ length
         - (charge * charge_efficiency - discharge / discharge_efficiency) * length <= inflow * length
    """
    system, lengths_h = window.system, window.lengths_h
    before = energy.shifted(1, window.state.energy_mwh[system.unit_flags("stores_energy")])
    gain = (
        energy
        - before * (1 - _column(system, "self_discharge_per_h")) ** lengths_h
        - charge * (lengths_h * _column(system, "charge_efficiency"))
        + discharge * (lengths_h / _column(system, "discharge_efficiency"))
    )
    problem.add_rows("energy balance", gain, lower=0, upper=inflow_mw(system, window.steps) * lengths_h)


def add_midnight_target(problem: Problem, window: Window, energy: Linear) -> None:
    """At the end of each day, `energy = midnight_energy_mwh` for the units that state one.

    It is soft, since a plant may not have shone enough. The feasibility check reports any miss.
    """
    target_mwh = _column(window.system, "midnight_energy_mwh")
    due = ~np.isnan(target_mwh) & window.system.timeline.ends_day(window.steps)
    short, over = (
        problem.add_variables(
            "midnight miss", due.shape, upper=np.where(due, np.inf, 0), cost=penalties.RESERVE_SHORTFALL
        )
        for _ in range(2)
    )
    miss = energy + short - over - np.nan_to_num(target_mwh)
    problem.add_rows("midnight target", miss, lower=0, upper=0, where=due)


def inflow_mw(system: System, steps: range) -> Floats:
    """Natural inflow, storage unit by step."""
    names = [unit.name for unit in system.units if unit.stores_energy]
    inflow = np.zeros((len(names), len(steps)))
    for row, name in enumerate(names):
        if name in system.inflow_mw:
            inflow[row] = system.inflow_mw[name][steps.start : steps.stop]
    return inflow


def _column(system: System, field: str) -> Floats:
    return system.unit_values(field)[system.unit_flags("stores_energy"), None]
