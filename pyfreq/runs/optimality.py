"""The search's part of a run: bounds, cuts, and the reason for each insecure step."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.commitment.search.solved import Insecurity, Solved, Unattainable
from pyfreq.errors import InputError
from pyfreq.runs.figures import finite_or_none, hour_count, whole_if_possible
from pyfreq.security.cuts import Incumbent
from pyfreq.system import System

TABLES = ("cuts", "windows")
# Released runs lack it.
OPTIONAL_TABLES = ("insecure_hours",)
_COST_TOLERANCE = 1e-5
_STOPS = {"gap": "at the gap", "no improvement": "for lack of improvement", "time limit": "at the time limit"}
_REASON_COLUMNS = ["reason", "contingency", "limit", "best_value", "detail"]

Table = Callable[[str], pd.DataFrame]


def search_tables(system: System, solved: Solved) -> dict[str, pd.DataFrame]:
    """`cuts`, `windows` and `insecure_hours`, for one solved window."""
    rows = [_reason_row(found) for found in solved.insecure]
    return {
        "cuts": _cuts(system, solved),
        "windows": _window_row(system, solved),
        "insecure_hours": pd.DataFrame(
            rows, system.times[[f.step for f in solved.insecure]], _REASON_COLUMNS
        ),
    }


def insecure_reasons(table: Table) -> dict[pd.Timestamp, str]:
    """One sentence for each step that the search left insecure. Empty for a run that gives no reasons."""
    found = _reasons(table)
    first = found[~found.index.duplicated()]
    return dict(zip(pd.DatetimeIndex(first.index), first["detail"]))


def search_summary(table: Table, system: System) -> dict[str, Any]:
    """The search's keys in `summary.json`, with its share of `warnings`. No figure includes a penalty."""
    windows, costs, reasons = table("windows"), table("costs"), _reasons(table)
    if windows.empty:
        windows = pd.DataFrame(columns=["objective", "gap", "unconstrained_bound", "seconds"], dtype=float)
    checked_cost = float(costs["total"].sum() - costs["services"].sum())
    bound = float(windows["unconstrained_bound"].sum(skipna=False))
    premium = windows["objective"].sum() / bound - 1 if bound > 0 else np.nan
    valid, stopped_by = windows.get("bound_is_valid"), windows.get("stopped_by", pd.Series(dtype=str))
    gaps = gap_cost(windows) if len(windows) else np.nan
    return {
        "max_gap": finite_or_none(windows["gap"].max(skipna=False)) if len(windows) else None,
        "gap_cost": finite_or_none(gaps),
        "gap_of_cost": finite_or_none(gaps / abs(checked_cost) if checked_cost else np.nan),
        "stopped_by": {str(why): int(count) for why, count in stopped_by.value_counts().items()},
        "gap_depends_on_cuts": valid is None or not valid.eq(True).all(),
        "premium_over_bound": finite_or_none(premium),
        "solve_seconds": float(windows["seconds"].sum()),
        "insecure_hours_by_reason": {
            str(reason): hour_count(system, rows.index) for reason, rows in reasons.groupby("reason")
        },
        "warnings": _warnings(windows, checked_cost),
    }


def gap_cost(windows: pd.DataFrame) -> float:
    """The windows' gaps in $, added up. It is not finite if one of them has no bound."""
    return float((windows["objective"] - windows["bound"]).astype(float).clip(lower=0).sum(skipna=False))


def search_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The gap, the premium and the solve time, as labels and values."""
    rows = []
    if summary["max_gap"] is not None:
        relative = summary.get("gap_depends_on_cuts", True)
        basis = (
            "relative to the method's cuts only" if relative else "from a bound that holds for any schedule"
        )
        rows.append(("Largest gap", f"{summary['max_gap']:.2%} of a window with its look-ahead, {basis}"))
    if summary.get("gap_of_cost") is not None:
        rows.append(("All gaps", f"${summary['gap_cost']:,.0f}, or {summary['gap_of_cost']:.2%} of the cost"))
    if stopped_by := summary.get("stopped_by"):
        why = (f"{_STOPS[why]} in {count} window{'s' * (count > 1)}" for why, count in stopped_by.items())
        rows.append(("Search ended", "; ".join(why)))
    if summary["premium_over_bound"] is not None:
        premium = summary["premium_over_bound"]
        rows.append(("Premium", f"{premium:.2%} over the unconstrained bound, which holds whatever the cuts"))
    if summary["solve_seconds"]:
        rows.append(("Solve time", f"{summary['solve_seconds']:,.1f} s"))
    return rows


def _reasons(table: Table) -> pd.DataFrame:
    try:
        return table("insecure_hours")
    except (InputError, KeyError, FileNotFoundError):
        return pd.DataFrame(columns=_REASON_COLUMNS)


def _reason_row(found: Insecurity) -> tuple[str, str, str, float, str]:
    claim = found.proof or found.suspicion
    if found.proof is not None:
        start = "" if found.reason == "unattainable" else " from the state that the window before it left"
        sentence = f"No schedule can secure it{start}: {_outcome(found.proof)}. {found.proof.detail}"
    elif found.reason == "time limit":
        sentence = "Time ran out before the search secured it or showed that it cannot be secured."
    elif found.reason == "infeasible":
        sentence = (
            "No schedule secures every step of its window, from its starting state and within any "
            "constraints that were given, without shedding load."
        )
    elif claim is not None:
        sentence = (
            f"No secure schedule was found. Of the states that were tried, {_outcome(claim)}. That is no "
            f"proof, since {claim.doubt}. {claim.detail}"
        )
    elif not found.by_cuts:
        sentence = (
            "No secure schedule was found before the search stopped improving. A smaller --gap makes it try "
            "for longer."
        )
    else:
        sentence = (
            "No secure schedule was found: none meets all of the method's constraints and cuts without "
            "shedding load. These can be too cautious, so another method may do better."
        )
    if claim is None:
        return found.reason, "", "", np.nan, sentence
    return found.reason, claim.contingency, claim.limit, claim.best_value, sentence.strip()


def _outcome(claim: Unattainable) -> str:
    name, unit = ("RoCoF", "Hz/s") if claim.limit == "rocof" else (claim.limit, "Hz")
    best = f"the best {name} is {claim.best_value:.3f} {unit}"
    outcome = best if np.isfinite(claim.best_value) and claim.best_value > 0 else "frequency collapses"
    if claim.limit == "shedding":
        outcome = f"relays shed {claim.best_value:.4g} MW of load"
    return f"after the loss of {claim.contingency}, {outcome}"


def _warnings(windows: pd.DataFrame, checked_cost: float) -> list[str]:
    warnings: list[str] = []
    if windows.empty:
        return warnings
    if late := int(windows["timed_out"].sum()):
        warnings.append(
            f"{late} of {len(windows)} windows reached the time limit, so another run may differ."
        )
    if (widened := windows.get("target_gap")) is not None and widened.notna().any():
        warnings.append(f"The method let windows stop at a gap of {widened.max():.2%}, wider than the run's.")
    model_cost = windows["model_cost"].sum(skipna=False)
    if abs(model_cost - checked_cost) > _COST_TOLERANCE * max(abs(checked_cost), 1):
        warnings.append(
            f"The model priced the schedule at {model_cost:,.2f}, the check at {checked_cost:,.2f}."
        )
    return warnings


def _cuts(system: System, solved: Solved) -> pd.DataFrame:
    """The cuts of each step, unit and reason: how many, and the least slack that the schedule leaves them."""
    schedule = solved.schedule
    kept = Incumbent.of(system, schedule)
    found: dict[tuple[int, str, str], list[float]] = {}
    for cut in solved.cuts:
        column = max(term.hour for term in cut.terms)
        # A schedule does not keep a method's own choices, so a cut that one of them lifts seems broken.
        lifted = any(term.quantity == "own" and not term.unit.startswith("extra ") for term in cut.terms)
        if column < len(schedule.steps) and not (lifted and cut.excess(kept) > 0):
            found.setdefault((column, cut.unit, cut.reason), []).append(-cut.excess(kept))
    keys = sorted(found)
    rows = [(*key[1:], len(found[key]), round(min(found[key]), 4) + 0.0) for key in keys]
    return pd.DataFrame(
        rows,
        system.times[[schedule.first_hour + key[0] for key in keys]],
        ["unit", "reason", "cuts", "slack"],
    )


def _window_row(system: System, solved: Solved) -> pd.DataFrame:
    row = {
        "hours": whole_if_possible(solved.schedule.lengths_h.sum()),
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
        "bound_is_valid": solved.bound_is_valid,
        "target_gap": solved.target_gap,
        "stopped_by": solved.stopped_by,
        "pivots": solved.pivots,
    }
    return pd.DataFrame([row], system.times[[solved.schedule.first_hour]])
