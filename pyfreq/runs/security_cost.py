"""What security costs: a schedule against the unconstrained one, split into fuel, starts and curtailment.

The unconstrained schedule is the one that the method `none` makes with the same settings. The feasibility
check prices both.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.horizon.segments import solve_in_segments
from pyfreq.errors import SolveError
from pyfreq.methods import Method
from pyfreq.methods.constrained import constrained
from pyfreq.parallel import Executor
from pyfreq.runs.figures import finite_or_none, hour_count
from pyfreq.runs.optimality import gap_cost
from pyfreq.runs.tables import cost_table
from pyfreq.security.contingencies import NEGLIGIBLE_MW
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.security.feasibility.cost import priced_output_per_h
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System

UNCONSTRAINED = "none"
PARTS = {
    "fuel": "Fuel",
    "starts": "Starts and stops",
    "curtailment": "Curtailment",
    "reserves": "Reserves and services",
}

_COSTS = ["energy", "start_stop", "reserve", "services", "total"]


def curtailed_mw(system: System, first_hour: int, power_mw: Floats) -> Floats:
    """By step, the wind, solar and run-of-river power that was available and not produced."""
    available_mw = system.max_output_mw(range(first_hour, first_hour + power_mw.shape[1]))
    return np.asarray((available_mw - power_mw)[_spills(system)].clip(0).sum(axis=0))


def _spills(system: System) -> Bools:
    """By unit, whether what it does not produce is lost."""
    weather = [
        unit.kind in ("wind", "solar", "rooftop_solar")
        or (unit.kind == "hydro" and unit.name in system.available_mw)
        for unit in system.units
    ]
    return np.array(weather, dtype=bool) & ~system.unit_flags("stores_energy")


def step_account(system: System, schedule: Schedule, costs: pd.DataFrame) -> pd.DataFrame:
    """A schedule's costs in $ by step, with its thermal output, curtailment and unserved load in MW.

    `supply_price` is the mean cost in $/MWh of what can replace curtailed energy: the output of every unit
    that neither spills nor stores, imports included and exports left out.
    """
    power_mw = schedule.power_mw
    supplies = ~(_spills(system) | system.unit_flags("stores_energy"))[:, None] & (power_mw > 0)
    priced = priced_output_per_h(system, schedule)
    supply_cost_h = costs["energy"].to_numpy() / schedule.lengths_h - (priced * ~supplies).sum(axis=0)
    supply_mw = (power_mw * supplies).sum(axis=0)
    return costs[_COSTS].assign(
        thermal_mw=power_mw[system.unit_flags("committed")].sum(axis=0).round(6),
        supply_price=(supply_cost_h / np.where(supply_mw > NEGLIGIBLE_MW, supply_mw, np.inf)).round(6),
        curtailed_mw=curtailed_mw(system, schedule.first_hour, power_mw).round(6),
        unserved_mw=schedule.unserved_mw.sum(axis=0),
    )


def unconstrained_account(
    system: System,
    steps: range,
    settings: Settings,
    constraints: Sequence[Constraint] = (),
    executor: Executor | None = None,
) -> pd.DataFrame | None:
    """The `step_account` of the unconstrained schedule; None if some window has no schedule.

    It also has each window's `gap` in $, at its first step. Both schedules keep the user's `constraints`.
    """
    settings = settings.replace(method=UNCONSTRAINED, method_options={}, prices="none")
    method, state, accounts = constrained(Method(), constraints), State.initial(system), []
    method.prepare(system, settings, None)
    try:
        for solved in solve_in_segments(system, steps, settings, method, executor or Executor(), state):
            kept, gap = solved.schedule, np.zeros(len(solved.schedule.steps))
            gap[0] = max(solved.objective - solved.bound, 0)
            costs = cost_table(
                system, kept, check_feasibility(system, kept, state).costs, solved.service_cost
            )
            accounts.append(step_account(system, kept, costs).assign(gap=gap))
            state = state.after(kept)
    except SolveError:
        return None
    return pd.concat(accounts)


def cost_range(total: float, windows: pd.DataFrame, unconstrained: pd.DataFrame) -> dict[str, float | None]:
    """`low` and `high`: how far better schedules could move the cost of security; None with no bound.

    The secure schedule could cost less by its gaps, and the unconstrained one by its own. A better schedule
    can also move cost between the kept steps and the look-ahead. That evens out between windows, but not
    after the last, so half of that window's gap counts the other way too.
    """
    own_gaps = unconstrained["gap"]
    last_gap = own_gaps.loc[windows.index[-1] :].sum(skipna=False)
    return {
        "low": finite_or_none(total - gap_cost(windows) - last_gap / 2),
        "high": finite_or_none(total + own_gaps.sum(skipna=False) + gap_cost(windows.tail(1)) / 2),
    }


def split_cost(system: System, secure: pd.DataFrame, unconstrained: pd.DataFrame) -> dict[str, Any]:
    """The cost in $ of one `step_account` over another, in the steps of the second, as a total and `PARTS`.

    Curtailed energy has no price of its own: it costs the fuel that replaces it. So each step's extra
    curtailment is valued at the secure schedule's `supply_price` in that step, and `fuel`
    is the rest of the change in energy cost, from dearer units and part loading.
    """
    secure = secure.loc[unconstrained.index]
    extra = secure - unconstrained
    lengths_h = system.timeline.lengths_h[system.times.get_indexer(extra.index)]
    curtailment = float((extra["curtailed_mw"] * secure["supply_price"]) @ lengths_h)
    return {
        "hours": hour_count(system, extra.index),
        "unconstrained_cost": float(unconstrained["total"].sum()),
        "total": float(extra["total"].sum()),
        "fuel": float(extra["energy"].sum()) - curtailment,
        "starts": float(extra["start_stop"].sum()),
        "curtailment": curtailment,
        "reserves": float(extra["reserve"].sum() + extra["services"].sum()),
        "extra_curtailed_mwh": float(extra["curtailed_mw"] @ lengths_h),
        "extra_unserved_mwh": float(extra["unserved_mw"] @ lengths_h),
    }


def security_cost_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The cost of security as a label and a value for the terminal, if the run measured it."""
    if not (cost := summary.get("security_cost")):
        return []
    span = "" if cost["hours"] == summary["hours"] else f" up to hour {cost['hours']:,}"
    parts = ", ".join(f"{name} {dollars(cost[name])}" for name in PARTS if round(cost[name]))
    value = f"{dollars(cost['total'])} over the unconstrained schedule{span}"
    lines = [("Cost of security", f"{value} ({parts})" if parts else value)]
    if cost.get("low") is not None and cost.get("high") is not None:
        lines.append(
            ("Its range", f"{dollars(cost['low'])} to {dollars(cost['high'])}, from both schedules' gaps")
        )
    return lines


def dollars(amount: float) -> str:
    """Whole dollars, with the sign before the symbol."""
    return f"{'-' if round(amount) < 0 else ''}${abs(amount):,.0f}"
