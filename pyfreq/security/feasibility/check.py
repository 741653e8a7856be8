"""The feasibility check: can a schedule be run, and at what cost? It shares no code with the optimiser."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.security.feasibility.cost import operating_costs
from pyfreq.security.feasibility.rules import rule_excesses
from pyfreq.security.feasibility.units import Excess, reserve_excesses, storage_excesses, unit_excesses
from pyfreq.system import Schedule, State, System

TOLERANCE = 1e-3
"""By how many MW, MWh or hours a limit may be exceeded before that counts as a violation."""


@dataclass(frozen=True, eq=False)
class Feasibility:
    """What the feasibility check found.

    Attributes:
        violations: By `time`: the `check` that failed, `where`, and the `amount` in MW, MWh or hours.
        costs: By kind (`energy`, `start_stop`, `reserve`), $ for each unit and step. Where load or
            links make offers, `OTHER_OFFERS` holds the cost of each of those.
        flows_mw: Branch by step.
    """

    violations: pd.DataFrame
    costs: dict[str, Floats]
    flows_mw: Floats

    @property
    def cost(self) -> float:
        """The total, in $."""
        return float(sum(cost.sum() for cost in self.costs.values()))


def check_feasibility(system: System, schedule: Schedule, state: State | None = None) -> Feasibility:
    """Test a schedule against every operating limit of the case, and work out its cost and branch flows.

    Args:
        system: The case.
        schedule: What every unit and link does.
        state: Each unit just before the first step. Default: the case's own initial state.
    """
    state = state or State.initial(system)
    injection_mw = schedule.injection_mw(system)
    flows_mw = system.network.flows_mw(injection_mw)
    excesses = [
        *_network_excesses(system, schedule, injection_mw, flows_mw),
        *unit_excesses(system, schedule, state),
        *storage_excesses(system, schedule, state),
        *reserve_excesses(system, schedule),
        *rule_excesses(system, schedule, flows_mw),
        _link_ramp_excess(system, schedule, state),
    ]
    found = sorted(
        (schedule.first_hour + column, check, names[row], float(amounts[row, column]))
        for check, names, amounts in excesses
        for row, column in np.argwhere(amounts > TOLERANCE).tolist()
    )
    violations = pd.DataFrame(
        [row[1:] for row in found], system.times[[row[0] for row in found]], ["check", "where", "amount"]
    )
    return Feasibility(violations, operating_costs(system, schedule, state), flows_mw)


def _network_excesses(
    system: System, schedule: Schedule, injection_mw: Floats, flows_mw: Floats
) -> list[Excess]:
    """Each island balances with no load shed or surplus, and each branch and link is within its limits."""
    network, buses = system.network, [f"bus {bus.name}" for bus in system.buses]
    imbalance_mw = np.zeros((network.island_count, injection_mw.shape[1]))
    np.add.at(imbalance_mw, network.island_of_bus, injection_mw)
    islands = [f"the island of {buses[i]}" for i in np.unique(network.island_of_bus, return_index=True)[1]]
    link_range_mw = np.array([(link.min_mw, link.max_mw) for link in system.links]).reshape(-1, 2)
    overload_mw = (np.stack([flows_mw, -flows_mw]) - network.directed_limit_mw[:, :, None]).max(axis=0)
    return [
        ("balance", islands, np.abs(imbalance_mw)),
        ("load shed", buses, schedule.unserved_mw),
        ("surplus output", buses, schedule.surplus_mw),
        ("flow limit", [b.name for b in system.branches], overload_mw),
        (
            "flow limit",
            [link.name for link in system.links],
            np.maximum(link_range_mw[:, :1] - schedule.link_mw, schedule.link_mw - link_range_mw[:, 1:]),
        ),
    ]


def _link_ramp_excess(system: System, schedule: Schedule, state: State) -> Excess:
    before_mw = np.full(len(system.links), np.nan) if state.link_mw is None else state.link_mw
    change_mw = np.abs(np.diff(schedule.link_mw, prepend=before_mw[:, None]))
    ramp_mw_h = np.array([link.ramp_mw_h for link in system.links], dtype=float)
    beyond_mw = change_mw - np.outer(ramp_mw_h, system.timeline.ramping_h(schedule.steps))
    return "link ramp", [link.name for link in system.links], beyond_mw
