"""The search's part of a run: each window's bounds and cuts, and the gap and premium that follow."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from pyfreq.commitment.search.solved import Solved
from pyfreq.runs.figures import finite_or_none
from pyfreq.system import System

TABLES = ("cuts", "windows")
_COST_TOLERANCE = 1e-5


def search_tables(system: System, solved: Solved) -> dict[str, pd.DataFrame]:
    """`cuts` and `windows`, for one solved window."""
    return {"cuts": _cuts(system, solved), "windows": _window_row(system, solved)}


def search_summary(table: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    """The search's keys in `summary.json`, with its share of `warnings`."""
    windows, costs = table("windows"), table("costs")
    checked_cost = float(costs["total"].sum() - costs["services"].sum())
    return _search(windows) | {"warnings": _warnings(windows, checked_cost)}


def search_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The gap, the premium and the solve time, as labels and values."""
    rows = []
    if summary["max_gap"] is not None:
        rows.append(("Largest gap", f"{summary['max_gap']:.2%}, on the model with its cuts"))
    if summary["premium_over_bound"] is not None:
        rows.append(("Premium", f"{summary['premium_over_bound']:.2%} over the unconstrained bound"))
    if summary["solve_seconds"]:
        rows.append(("Solve time", f"{summary['solve_seconds']:,.1f} s"))
    return rows


def _search(windows: pd.DataFrame) -> dict[str, Any]:
    if windows.empty:
        return {"max_gap": None, "premium_over_bound": None, "solve_seconds": 0.0}
    bound = float(windows["unconstrained_bound"].sum(skipna=False))
    return {
        "max_gap": finite_or_none(windows["gap"].max(skipna=False)),
        "premium_over_bound": finite_or_none(windows["objective"].sum() / bound - 1) if bound > 0 else None,
        "solve_seconds": float(windows["seconds"].sum()),
    }


def _warnings(windows: pd.DataFrame, checked_cost: float) -> list[str]:
    warnings: list[str] = []
    if windows.empty:
        return warnings
    if late := int(windows["timed_out"].sum()):
        warnings.append(f"{late} of {len(windows)} windows reached the time limit before the gap.")
    model_cost = windows["model_cost"].sum(skipna=False)
    if abs(model_cost - checked_cost) > _COST_TOLERANCE * max(abs(checked_cost), 1):
        warnings.append(
            f"The model priced the schedule at {model_cost:,.2f}, the check at {checked_cost:,.2f}."
        )
    return warnings


def _cuts(system: System, solved: Solved) -> pd.DataFrame:
    """The cuts of each hour, unit and reason: how many, and the least slack that the schedule leaves them."""
    schedule, index = solved.schedule, system.unit_index
    values = {"on": schedule.on, "power": schedule.power_mw}
    found: dict[tuple[int, str, str], list[float]] = {}
    for cut in solved.cuts:
        column = max(term.hour for term in cut.terms)
        if column < len(schedule.hours):
            left = sum(t.coefficient * values[t.quantity][index[t.unit], t.hour] for t in cut.terms)
            found.setdefault((column, cut.unit, cut.reason), []).append(float(cut.upper - left))
    keys = sorted(found)
    rows = [(*key[1:], len(found[key]), round(min(found[key]), 4) + 0.0) for key in keys]
    return pd.DataFrame(
        rows,
        system.times[[schedule.first_hour + key[0] for key in keys]],
        ["unit", "reason", "cuts", "slack"],
    )


def _window_row(system: System, solved: Solved) -> pd.DataFrame:
    row = {
        "hours": len(solved.schedule.hours),
        "objective": solved.objective,
        "bound": solved.bound,
        "gap": solved.gap,
        "unconstrained_bound": solved.unconstrained_bound,
        "model_cost": solved.kept_cost,
        "cuts": len(solved.cuts),
        "rejected": solved.rejected,
        "timed_out": solved.timed_out,
        "seconds": solved.seconds,
        "build_seconds": solved.build_seconds,
    }
    return pd.DataFrame([row], system.times[[solved.schedule.first_hour]])
