"""The yardstick for a plan: what it costs to secure the same hours with no new storage."""

from time import perf_counter
from typing import Any

from pyfreq.arrays import Floats
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.errors import SolveError
from pyfreq.methods import named_method
from pyfreq.planning.options import Brief
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import State

_LEAST_SECONDS = 60.0


def schedule_alone(brief: Brief, plan_costs: Floats, plan_seconds: float) -> dict[str, Any]:
    """Schedule the case with the method `cap`, and return the summary's `scheduling_alone`.

    It stops at the first window that fails a check. No window is begun once it has taken half as long as the
    plan did, or a minute if that is more.

    Args:
        plan_costs: The plan's cost in $ by hour, with the investment spread evenly.
        plan_seconds: How long the plan took.
    """
    system, settings = brief.system, brief.settings.replace(method="cap")
    method, state, hours, cost = named_method("cap"), State.initial(system), 0, 0.0
    stop_at = perf_counter() + max(plan_seconds / 2, _LEAST_SECONDS)
    method.prepare(system, settings, None)
    try:
        for solved in solve_windows(system, brief.hours, settings, method):
            operation = check_feasibility(system, solved.schedule, state)
            audit = audit_tables(system, solved.schedule, brief.limits)["frequency"]
            if len(failed := audit.index[~audit["secure"]].union(operation.violations.index)):
                return {"secure": False, "fails_at": failed.min().isoformat()}
            hours, cost, state = hours + len(audit), cost + operation.cost, state.after(solved.schedule)
            if perf_counter() > stop_at:
                break
    except SolveError:
        return {"secure": False, "fails_at": system.times[brief.hours[hours]].isoformat()}
    return {"secure": True, "hours": hours, "cost": cost, "plan_cost": float(plan_costs[:hours].sum())}
