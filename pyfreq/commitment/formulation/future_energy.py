"""What stored energy is worth after a window ends, so that a reservoir is not spent on the first days.

A coarse LP plans the rest of the case: a merit order with no commitment or line limits, in periods of a day
or more. It gives each long-duration storage unit three figures for the window's end: a planned state of
charge, the marginal value of energy kept (the *water value*), and the least that avoids later scarcity.
"""

from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.links import linked_groups
from pyfreq.commitment.formulation.merit_order import merit_order_bands
from pyfreq.commitment.formulation.storage import inflow_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp import Linear, Problem
from pyfreq.milp.highs import Relaxation
from pyfreq.system import System

SLACK_LABEL = "energy needed later"
_DAY_H = 24
_DAILY_PERIODS, _LONGER_PERIODS = 14, 26
# Breaks the tie between using energy now and later at the same price, in favour of the plan.
_PREFER_PLAN = 1.001


class Plan(NamedTuple):
    """For each planned storage unit, at the end of the window."""

    target_mwh: Floats
    value_per_mwh: Floats
    floor_mwh: Floats


def add_future_energy(problem: Problem, window: Window, energy: Linear) -> None:
    """Charge for ending the window under the plan. `energy` is the state of charge, unit by step.

        energy[last] + used >= target       cost = water value * used
        energy[last] + short >= floor       where `short` is a slack of the lowest priority

    The charge steers the schedule and counts in the window's objective, but is no part of the run's cost.
    """
    system = window.system
    if window.steps.stop >= system.step_count:
        return
    lasting = _outlasts(system, window.lengths_h[window.kept_steps :].sum())
    group = linked_groups(system)[system.network.island_of_bus]
    for members in (group == each for each in np.unique(group[system.unit_bus[lasting]])):
        units = np.flatnonzero(lasting & members[system.unit_bus])
        if (plan := plan_storage_use(window, units, members)) is None:
            continue
        used = problem.add_variables("energy under plan", units.shape, cost=plan.value_per_mwh * _PREFER_PLAN)
        short = problem.add_variables(SLACK_LABEL, units.shape, cost=penalties.FUTURE_ENERGY_SHORTFALL)
        problem.add_rows("planned energy", energy[units, -1] + used, lower=plan.target_mwh)
        problem.add_rows(SLACK_LABEL, energy[units, -1] + short, lower=plan.floor_mwh)


def plan_storage_use(window: Window, units: Ints, buses: Bools) -> Plan | None:
    """Plan some storage units from the window's start to the case's end. None if no plan is feasible.

    Args:
        units: Positions in `system.units`.
        buses: The buses whose load and generation the units can reach.
    """
    system = window.system
    steps = range(window.steps.start, system.step_count)
    lengths_h = system.timeline.lengths_h[steps.start :]
    starts, boundary = _periods(lengths_h, len(window.steps))
    length_h = np.add.reduceat(lengths_h, starts)
    price, displaceable_mw, spare_mw = merit_order_bands(system, steps, buses)
    scarce = np.arange(len(price)) == len(price) - 1

    def column(field: str) -> Floats:
        return system.unit_values(field)[units, None]

    def by_period(power_mw: Floats) -> Floats:
        return np.add.reduceat(power_mw * lengths_h, starts, axis=-1)

    problem = Problem()

    def traded(label: str, offered_mw: Floats, limit_mw: Floats) -> Linear:
        """MWh by price band, unit and period. Each step's power goes to the bands in their given order."""
        before_mw = offered_mw.cumsum(axis=0) - offered_mw
        together_mw = np.clip(limit_mw.sum(axis=0) - before_mw, 0, offered_mw)
        upper = np.stack([by_period(np.minimum(together_mw, each_mw)) for each_mw in limit_mw], axis=1)
        mwh = problem.add_variables(label, upper.shape, upper=upper)
        problem.add_rows(label, mwh.sum(axis=1), upper=by_period(together_mw))
        problem.add_rows(label, mwh.sum(axis=0), upper=by_period(limit_mw))
        return mwh

    discharge = traded("discharge", displaceable_mw[::-1], system.max_output_mw(steps)[units])[::-1]
    charge = traded("charge", spare_mw, column("charge_mw") * system.in_service(steps)[units])
    shape = (len(units), len(starts))
    energy = problem.add_variables(
        "energy", shape, lower=column("min_energy_mwh"), upper=column("energy_mwh")
    )
    retained = (1 - column("self_discharge_per_h")) ** length_h
    gain = (
        energy
        - energy.shifted(1, window.state.energy_mwh[units]) * retained
        - charge.sum() * column("charge_efficiency")
        + discharge.sum() * (1 / column("discharge_efficiency"))
    )
    stores = np.searchsorted(np.flatnonzero(system.unit_flags("stores_energy")), units)
    balance = problem.add_rows("energy balance", gain, upper=by_period(inflow_mw(system, steps)[stores]))
    problem.add_cost(
        (charge - discharge) * price[:, None, None]
        + discharge * system.energy_price(steps)[units].mean(axis=1)[:, None]
    )

    relaxation = Relaxation(problem)
    if (values := relaxation.solve().values) is None:
        return None
    # Row -1 stands for a balance that could never bind.
    value_per_mwh = (
        -np.append(relaxation.row_duals(), 0)[balance[:, boundary + 1]] * retained[:, boundary + 1]
    )
    target_mwh = energy[:, boundary].value(values)

    relief = discharge[scarce].flattened().sum()
    problem.add_rows("scarcity relieved", relief, lower=relief.value(values) * (1 - 1e-9))
    problem.cost[:] = 0
    problem.add_cost(energy[:, boundary])
    least = relaxation.solve().values
    floor_mwh = target_mwh if least is None else energy[:, boundary].value(least)
    # Scarcity is the floor's concern, so it must not swamp the window's objective and with it the gap.
    return Plan(target_mwh, np.clip(value_per_mwh, 0, max(price[:-1].max(initial=0), 0)), floor_mwh)


def _outlasts(system: System, lookahead_h: float) -> Bools:
    """The storage units that cannot fill within the look-ahead, so that it cannot show what they need."""
    value, stores = system.unit_values, system.unit_flags("stores_energy")
    refill_mw = value("charge_mw") * value("charge_efficiency")
    refill_mw[stores] += np.average(inflow_mw(system, range(system.step_count)), 1, system.timeline.lengths_h)
    slow = value("energy_mwh") - value("min_energy_mwh") > refill_mw * lookahead_h
    return np.asarray(stores & slow & np.isnan(value("midnight_energy_mwh")))


def _periods(lengths_h: Floats, window_steps: int) -> tuple[Ints, int]:
    """The first step of each period, and which period ends with the window. They grow with distance."""
    edges_h = np.append(0, lengths_h.cumsum()).round(9)
    window_h, total_h = edges_h[window_steps], edges_h[-1]
    far_h = min(window_h + _DAILY_PERIODS * _DAY_H, total_h)
    longer_h = _DAY_H * max(int(np.ceil((total_h - far_h) / _LONGER_PERIODS / _DAY_H)), 1)
    starts_h = np.r_[0:window_h:_DAY_H, window_h:far_h:_DAY_H, far_h:total_h:longer_h]
    starts = np.unique(np.searchsorted(edges_h, starts_h + 1e-9, side="right") - 1)
    return starts, int(np.searchsorted(starts, window_steps)) - 1
