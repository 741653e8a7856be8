"""A storage plan as tables and a summary."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.planning.storage.plan import Checked, Plan
from pyfreq.runs.summary import summarise
from pyfreq.runs.tables import Tables, schedule_tables
from pyfreq.runs.traces import simulate_traces
from pyfreq.security.feasibility.check import TOLERANCE
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

# From the case, the tables and the summary to each figure's file name and content.
Draw = Callable[[System, Tables, dict[str, Any]], dict[str, bytes]]

# Realistic governors are slower, so frequency takes longer to turn.
_TRACE_S = {"paper": 15, "realistic": 30}


def plan_tables(plan: Plan) -> Tables:
    """Every table of the folder, for the best of the plans tried."""
    best, brief = plan.tried[0], plan.brief
    outcome, times = best.outcome, plan.before.index
    built = outcome.rating_mw > 0
    names = [unit.name for unit in best.system.units[len(brief.system.units) :]]
    mode_of_hour = np.zeros(len(times), dtype=int)
    for number, mode in enumerate(plan.modes, start=1):
        mode_of_hour[mode.hours - brief.hours.start] = number
    hours = {
        "mode": mode_of_hour,
        **hours_before_and_after(plan.before, outcome.audit["frequency"]),
        "primary_mw": outcome.droop_mw_hz.sum(axis=0) * brief.drop_hz,
        "secondary_mw": outcome.secondary_mw.sum(axis=0),
        "discharge_mw": best.schedule.power_mw[len(brief.system.units) :].sum(axis=0),
    }
    return schedule_tables(best.system, best.schedule) | {
        "sites": _sites(plan),
        "hours": pd.DataFrame(hours, times),
        "droop": pd.DataFrame(outcome.droop_mw_hz[built].T, times, names),
        "secondary": pd.DataFrame(outcome.secondary_mw[built].T, times, names),
        "modes": _modes(plan),
        "traces": _traces(plan),
        "frequency": outcome.audit["frequency"],
        "contingencies": outcome.audit["contingencies"],
        "violations": best.operation.violations,
    }


def plan_summary(plan: Plan, tables: Tables) -> dict[str, Any]:
    """The findings of `summary.json`: what the audit and the feasibility check say, not the optimiser."""
    best, brief = plan.tried[0], plan.brief
    by_hour = np.sum([cost.sum(axis=0) for cost in best.operation.costs.values()], axis=0)
    costs = pd.DataFrame({"total": by_hour, "services": 0.0}, tables["dispatch"].index)
    checks = summarise(
        (tables | {"costs": costs, "windows": pd.DataFrame()}).__getitem__, brief.limits, brief.system
    )
    worst_before = plan.before.iloc[_worst_before(plan)]
    errors = np.concatenate([np.zeros(0), *(island.errors for island in plan.planes)])
    kept = ("hours", "secure", "worst_nadir_hz", "worst_time", "worst_bus", "worst_trip", "unserved_mwh")
    return {
        **_figures(best),
        "storage_mwh": round(float(tables["sites"]["storage_mwh"].sum()), 6),
        "primary_mw": float(tables["hours"]["primary_mw"].max()),
        "insecure_hours_before": int((~plan.before["secure"]).sum()),
        "worst_nadir_hz_before": float(plan.before["nadir_hz"].min()),
        "traced": {"time": worst_before.name.isoformat(), "trip": worst_before["worst_trip"]},
        **{
            key: checks[key]
            for key in (*kept, "operating_violations", "limits", "warnings", "insecure_hours_with_saturation")
        },
        "problems": checks["problems"] + _secondary_shortfall(plan),
        "modes": len(plan.modes),
        "planes": sum(len(island.by_droop) for island in plan.planes),
        "plane_error_range": [float(errors.min(initial=0)), float(errors.max(initial=0))],
        "also_tried": [_figures(other) for other in plan.tried[1:]],
        **plan.comparisons,
    }


def _figures(checked: Checked) -> dict[str, Any]:
    return {
        "cuts": checked.cuts,
        "storage_mw": round(float(checked.outcome.rating_mw.sum()), 6),
        "insecure_hours": checked.insecure_hours,
        "cost": checked.investment_cost + checked.reserve_cost + checked.operation.cost,
        "investment_cost": checked.investment_cost,
        "reserve_cost": checked.reserve_cost,
        "operating_cost": checked.operation.cost,
        "sizing_gap_mw": checked.outcome.gap_mw,
        "repaired_hours": checked.outcome.repaired_hours,
    }


def _secondary_shortfall(plan: Plan) -> list[str]:
    best = plan.tried[0]
    varies = np.array([unit.kind in ("wind", "solar") for unit in best.system.units])
    required_mw = plan.brief.options.secondary * best.schedule.power_mw[varies].sum(axis=0)
    short_mw = required_mw - best.outcome.secondary_mw.sum(axis=0)
    if not (count := int((short_mw > TOLERANCE).sum())):
        return []
    return [f"Secondary reserve is short in {count} hours, by up to {short_mw.max():.4g} MW."]


def _sites(plan: Plan) -> pd.DataFrame:
    outcome, brief = plan.tried[0].outcome, plan.brief
    order = np.argsort(outcome.sites.buses)
    buses, rating_mw = outcome.sites.buses[order], outcome.rating_mw[order]
    columns = {
        "storage_mw": rating_mw,
        "storage_mwh": (rating_mw * brief.options.duration).round(6),
        "droop_mw_hz": outcome.droop_mw_hz.max(axis=1)[order],
        "investment_cost": (rating_mw * brief.cost_per_mw).round(2),
        "mean_mode_droop_mw_hz": outcome.mean_droop_mw_hz[buses].round(3),
    }
    return pd.DataFrame(columns, pd.Index([brief.system.buses[bus].name for bus in buses], name="bus"))


def _modes(plan: Plan) -> pd.DataFrame:
    system = plan.brief.system
    committed = system.unit_flags("committed")
    rows = [
        {
            "hours": len(mode.hours),
            "lowest_load_time": system.times[mode.hour].isoformat(),
            "lowest_load_mw": round(system.load_mw[:, mode.hour].sum(), 1),
            "committed_units": int(mode.on[committed].sum()),
            "coi_droop_mw_hz": round(mode.coi_droop_mw_hz.sum(), 3),
        }
        for mode in plan.modes
    ]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode"))


def _worst_before(plan: Plan) -> int:
    return int(plan.before["nadir_hz"].argmin())


def _traces(plan: Plan) -> pd.DataFrame:
    """The contingency that is worst without storage, before and after."""
    column, outcome, brief = _worst_before(plan), plan.tried[0].outcome, plan.brief
    stages = {
        "before": (brief.system, plan.committed),
        "after": outcome.sites.as_audited(outcome.droop_mw_hz, outcome.schedule),
    }
    name = plan.before["worst_trip"].iloc[column]
    return traces_before_and_after(stages, brief.limits, brief.hours[column], name)


def hours_before_and_after(before: pd.DataFrame, after: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of `hours` that come from the two audits."""
    names = ("nadir_hz", "coi_nadir_hz", "secure")
    return {f"{name}_before": before[name] for name in names} | {name: after[name] for name in names}


def traces_before_and_after(
    stages: Mapping[str, tuple[System, Schedule]], limits: Limits, step: int, name: str
) -> pd.DataFrame:
    """Frequency after the named contingency, in one step of each stage's schedule."""
    if not name:
        return pd.DataFrame(index=pd.Index([], name="time_s"))
    times_s = np.linspace(0, _TRACE_S[limits.physics], 751)
    columns: dict[str, Floats] = {}
    for stage, (system, schedule) in stages.items():
        traces = simulate_traces(system, schedule, limits, step, name)
        bus_hz = traces.bus_hz[traces.buses]
        curves = {
            "worst_bus": bus_hz[bus_hz.min(axis=1).argmin()],
            "coi": traces.coi_hz,
            "lowest": bus_hz.min(axis=0),
            "highest": bus_hz.max(axis=0),
        }
        columns |= {f"{key}_hz_{stage}": np.interp(times_s, traces.times_s, hz) for key, hz in curves.items()}
    return pd.DataFrame(columns, pd.Index(times_s.round(3), name="time_s")).round(5)
