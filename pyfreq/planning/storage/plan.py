"""A whole plan from a commitment: its audits, its storage, its feasibility check and comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.parallel import Executor
from pyfreq.planning.storage.comparisons import coi_alone, even_spread_mw
from pyfreq.planning.storage.droop_planes import DroopPlanes
from pyfreq.planning.storage.nodal_cuts import Cutter, tangent_cutter
from pyfreq.planning.storage.operating_modes import Mode, group_hours
from pyfreq.planning.storage.options import Brief
from pyfreq.planning.storage.paper_loop import PaperCutter
from pyfreq.planning.storage.securing import Outcome, audit_hours, secure
from pyfreq.planning.storage.sites import Sites, pool_of_buses
from pyfreq.planning.storage.siting import Cutting
from pyfreq.planning.storage.stages import Stages
from pyfreq.security.feasibility.check import Feasibility, check_feasibility
from pyfreq.system import Schedule, System


@dataclass(frozen=True, eq=False)
class Checked:
    """An outcome as a case with batteries, what the feasibility check finds in it, and what it costs."""

    cuts: str
    outcome: Outcome
    system: System
    schedule: Schedule
    operation: Feasibility
    investment_cost: float
    reserve_costs: Floats

    @property
    def hourly_costs(self) -> Floats:
        """$ by hour for operation, reserve and an even share of the investment."""
        operating_costs = np.sum([cost.sum(axis=0) for cost in self.operation.costs.values()], axis=0)
        return np.asarray(operating_costs + self.reserve_costs + self.investment_cost / len(operating_costs))

    @property
    def reserve_cost(self) -> float:
        return float(self.reserve_costs.sum())

    @property
    def insecure_hours(self) -> int:
        return int((~self.outcome.audit["frequency"]["secure"]).sum())


@dataclass(frozen=True, eq=False)
class Plan:
    """The plans that were tried, the best first.

    Attributes:
        before: The audit of the commitment, with no storage.
    """

    brief: Brief
    planes: Sequence[DroopPlanes]
    committed: Schedule
    before: pd.DataFrame
    modes: Sequence[Mode]
    tried: Sequence[Checked]
    comparisons: dict[str, Any]


def make_plan(
    brief: Brief, planes: Sequence[DroopPlanes], committed: Schedule, executor: Executor, stages: Stages
) -> Plan:
    """Site, size, audit and check the storage for a commitment."""
    system, options, hours = brief.system, brief.options, np.array(brief.hours)
    with stages.timed("audit_before", f"Simulating all {len(hours)} hours without storage"):
        before = audit_hours(system, committed, brief.limits, hours, executor)["frequency"]
    with stages.timed("modes"):
        modes = group_hours(brief, planes, committed)
        sites = Sites.at(brief, pool_of_buses(brief, before, committed))
    cutters: dict[str, type[Cutter]] = {"sensitivity": tangent_cutter(brief), "paper": PaperCutter}
    tried = [
        _checked(name, secure(Cutting(kind, sites, planes, executor), modes, committed, stages), brief)
        for name, kind in cutters.items()
        if options.cuts in (name, "both")
    ]
    tried.sort(
        key=lambda plan: (
            plan.insecure_hours,
            plan.investment_cost + plan.reserve_cost + options.fuel * plan.operation.cost,
        )
    )
    comparisons = {}
    if options.compare:
        with stages.timed("comparisons", "Testing an even spread, and a plan for the centre of inertia"):
            pool = Cutting(tangent_cutter(brief), sites, planes, executor)
            # It gets whichever dispatch suits it better.
            even_mw = [even_spread_mw(pool, schedule) for schedule in (committed, tried[0].schedule)]
            comparisons = {
                "spread_over_buses": len(sites.buses),
                "even_spread_mw": min((mw for mw in even_mw if mw is not None), default=None),
                "coi_alone": coi_alone(pool, committed, hours[~before["secure"]]),
            }
    return Plan(brief, planes, committed, before, modes, tried, comparisons)


def _checked(cuts: str, outcome: Outcome, brief: Brief) -> Checked:
    peak_mw_hz = outcome.droop_mw_hz.max(axis=1)
    system, schedule = outcome.sites.installed(outcome.rating_mw, peak_mw_hz, outcome.schedule)
    return Checked(
        cuts=cuts,
        outcome=outcome,
        system=system,
        schedule=schedule,
        operation=check_feasibility(system, schedule),
        investment_cost=float(outcome.rating_mw.sum() * brief.cost_per_mw),
        reserve_costs=outcome.droop_mw_hz.sum(axis=0) * brief.droop_cost,
    )
