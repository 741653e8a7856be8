"""The yardstick for a plan: what it costs to secure the same hours with no new storage."""

from time import perf_counter
from typing import Any

from pyfreq.arrays import Floats
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.errors import SolveError
from pyfreq.methods import named_method
from pyfreq.planning.storage.options import Brief
from pyfreq.runs.verdict import audit_tables
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import State

_LEAST_SECONDS = 30.0


def schedule_alone(brief: Brief, plan_costs: Floats, plan_seconds: float) -> dict[str, Any] | None:
    """Schedule the case with the method `cap`, and return the summary's `scheduling_alone`.

    It stops at the first window that fails a check. Its budget is half the plan's time, or 30 s if that is
    more: no window may take longer, and none is begun after that. If the first window is still insecure when
    its time runs out, nothing has been shown, and the result is None.

    Args:
        plan_costs: The plan's cost in $ by hour, with the investment spread evenly.
        plan_seconds: How long the plan took.
    """
    budget_s = max(plan_seconds / 2, _LEAST_SECONDS)
    system, stop_at = brief.system, perf_counter() + budget_s
    settings = brief.settings.replace(
        method="cap", prices="none", time_limit=min(brief.settings.time_limit, budget_s)
    )
    method, state, hours, cost, gap = named_method("cap"), State.initial(system), 0, 0.0, 0.0
    method.prepare(system, settings, None)
    try:
        for solved in solve_windows(system, brief.hours, settings, method):
            operation = check_feasibility(system, solved.schedule, state)
            audit = audit_tables(system, solved.schedule, brief.limits)["frequency"]
            if len(failed := audit.index[~audit["secure"]].union(operation.violations.index)):
                if solved.timed_out and all(found.reason == "time limit" for found in solved.insecure):
                    break
                return {"secure": False, "fails_at": failed.min().isoformat()}
            hours, cost, state = hours + len(audit), cost + operation.cost, state.after(solved.schedule)
            gap = max(gap, min(solved.gap, 1))
            if perf_counter() > stop_at:
                break
    except SolveError:
        if perf_counter() < stop_at:
            return {"secure": False, "fails_at": system.times[brief.hours[hours]].isoformat()}
    if not hours:
        return None
    plan_cost = float(plan_costs[:hours].sum())
    return {"secure": True, "hours": hours, "cost": cost, "plan_cost": plan_cost, "max_gap": gap}
