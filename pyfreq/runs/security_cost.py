"""What security costs: a schedule against the unconstrained one, split into fuel, starts and curtailment.

The unconstrained schedule is the one that the method `none` makes with the same settings. The feasibility
check prices both.
"""

from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.horizon.lookahead import solve_looking_ahead
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.errors import SolveError
from pyfreq.methods import Method
from pyfreq.methods.constrained import constrained
from pyfreq.runs.figures import hour_count
from pyfreq.runs.tables import cost_table
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.settings import Settings
from pyfreq.system import Schedule, State, System

UNCONSTRAINED = "none"
PARTS = {
    "fuel": "Fuel",
    "starts": "Starts and stops",
    "curtailment": "Curtailment",
    "reserves": "Reserves and services",
}

_SHARE_OF_RUN_TIME, _LEAST_SECONDS = 0.3, 10.0
_COSTS = ["energy", "start_stop", "reserve", "services", "total"]


def curtailed_mw(system: System, first_hour: int, power_mw: Floats) -> Floats:
    """By step, the wind, solar and run-of-river power that was available and not produced."""
    spills = [
        not unit.stores_energy
        and (
            unit.kind in ("wind", "solar", "rooftop_solar")
            or (unit.kind == "hydro" and unit.name in system.available_mw)
        )
        for unit in system.units
    ]
    available_mw = system.max_output_mw(range(first_hour, first_hour + power_mw.shape[1]))
    return np.asarray((available_mw - power_mw)[spills].clip(0).sum(axis=0))


def step_account(system: System, schedule: Schedule, costs: pd.DataFrame) -> pd.DataFrame:
    """A schedule's costs in $ by step, with its thermal output, curtailment and unserved load in MW."""
    return costs[_COSTS].assign(
        thermal_mw=schedule.power_mw[system.unit_flags("committed")].sum(axis=0).round(6),
        curtailed_mw=curtailed_mw(system, schedule.first_hour, schedule.power_mw).round(6),
        unserved_mw=schedule.unserved_mw.sum(axis=0),
    )


def unconstrained_account(
    system: System,
    steps: range,
    settings: Settings,
    run_seconds: float,
    window_seconds: Sequence[float],
    constraints: Sequence[Constraint] = (),
) -> pd.DataFrame | None:
    """The `step_account` of the unconstrained schedule, for as many of the first steps as time allows.

    No window is begun once 30 % of the run's own time (or 10 s, if that is more) is spent, and none may take
    longer than its secure counterpart did. None is returned if the first window does not reach the gap.

    Args:
        run_seconds: How long the secure run took.
        window_seconds: How long each of its windows took.
        constraints: The user's own, which both schedules keep.
    """
    stop_at = perf_counter() + max(_SHARE_OF_RUN_TIME * run_seconds, _LEAST_SECONDS)
    settings = settings.replace(method=UNCONSTRAINED, method_options={})
    method, state, accounts = constrained(Method(), constraints), State.initial(system), []
    method.prepare(system, settings, None)
    for seconds in window_seconds:
        if not steps or perf_counter() > stop_at:
            break
        window = window_at(system, steps, settings, state)
        try:
            solved = solve_looking_ahead(
                window, method, settings.replace(time_limit=max(seconds, _LEAST_SECONDS))
            )
        except SolveError:
            break
        if solved.timed_out and not solved.gap <= settings.gap:
            break
        costs = cost_table(
            system,
            solved.schedule,
            check_feasibility(system, solved.schedule, state).costs,
            solved.service_cost,
        )
        accounts.append(step_account(system, solved.schedule, costs))
        steps, state = steps[window.kept_steps :], state.after(solved.schedule)
    return pd.concat(accounts) if accounts else None


def split_cost(system: System, secure: pd.DataFrame, unconstrained: pd.DataFrame) -> dict[str, Any]:
    """The cost in $ of one `step_account` over another, in the steps of the second, as a total and `PARTS`.

    Curtailed energy has no price of its own: it costs the fuel that replaces it. So each step's extra
    curtailment is valued at the secure schedule's mean energy cost per thermal MWh in that step, and `fuel`
    is the rest of the change in energy cost, from dearer units and part loading.
    """
    secure = secure.loc[unconstrained.index]
    extra = secure - unconstrained
    lengths_h = system.timeline.lengths_h[system.times.get_indexer(extra.index)]
    fuel_price = (secure["energy"] / secure["thermal_mw"]).where(secure["thermal_mw"] > 0, 0)
    curtailment = float((extra["curtailed_mw"] * fuel_price).sum())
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
    return [("Cost of security", f"{value} ({parts})" if parts else value)]


def dollars(amount: float) -> str:
    """Whole dollars, with the sign before the symbol."""
    return f"{'-' if round(amount) < 0 else ''}${abs(amount):,.0f}"
