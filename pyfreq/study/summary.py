"""A run in a few figures and sentences, taken from what the two checks found."""

import platform
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.settings import Limits
from pyfreq.version import __version__

_MOST_NAMED = 5
_LIBRARIES = ("numpy", "scipy", "pandas", "highspy", "pyscipopt", "gurobipy", "juliacall")
_COST_TOLERANCE = 1e-5


def summarise(table: Callable[[str], pd.DataFrame], limits: Limits) -> dict[str, Any]:
    """The findings of `summary.json`, given a way to get each table by name."""
    frequency, violations, windows = table("frequency"), table("violations"), table("windows")
    cost = float(table("costs")["total"].sum())
    judged = len(frequency) > 0 and (limits.nadir_hz is not None or limits.rocof_hz_s is not None)
    insecure = frequency[~frequency["secure"].astype(bool)]
    return {
        "hours": len(table("costs")),
        "cost": cost,
        "secure": insecure.empty if judged else None,
        "insecure_hours": len(insecure) if len(frequency) else None,
        **_worst(frequency),
        "unserved_mwh": float(table("shed")["unserved_mw"].sum()),
        "operating_violations": len(violations),
        **_search(windows),
        "problems": _insecure_sentences(insecure, limits) + _violation_sentences(violations),
        "warnings": _warnings(frequency, windows, cost - float(table("costs")["services"].sum())),
        "limits": limits.model_dump(),
    }


def versions() -> dict[str, str]:
    """Of pyfreq, Python and the installed libraries that can change a result."""
    found = {"pyfreq": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = version(library)
        except PackageNotFoundError:
            continue
    return found


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _worst(frequency: pd.DataFrame) -> dict[str, Any]:
    keys = ("worst_nadir_hz", "coi_nadir_hz", "worst_time", "worst_bus", "worst_trip", "worst_rocof_hz_s")
    if frequency.empty:
        return dict.fromkeys((*keys, "headroom_short_hours"))
    hour = frequency.iloc[int(frequency["nadir_hz"].argmin())].fillna("")
    values = (
        float(hour["nadir_hz"]),
        float(hour["coi_nadir_hz"]),
        hour.name.isoformat(),
        hour["worst_bus"],
        hour["worst_trip"],
        _number(frequency["rocof_hz_s"].max()),
    )
    return dict(zip(keys, values)) | {"headroom_short_hours": int((frequency["headroom_short_mw"] > 0).sum())}


def _search(windows: pd.DataFrame) -> dict[str, Any]:
    if windows.empty:
        return {"max_gap": None, "premium_over_bound": None, "solve_seconds": 0.0}
    bound = float(windows["unconstrained_bound"].sum(skipna=False))
    return {
        "max_gap": _number(windows["gap"].max(skipna=False)),
        "premium_over_bound": _number(windows["objective"].sum() / bound - 1) if bound > 0 else None,
        "solve_seconds": float(windows["seconds"].sum()),
    }


def _insecure_sentences(insecure: pd.DataFrame, limits: Limits) -> list[str]:
    sentences = []
    by_nadir = limits.nadir_hz is not None and bool((insecure["nadir_hz"] < limits.nadir_hz).any())
    worst = insecure.sort_values("nadir_hz" if by_nadir else "rocof_hz_s", ascending=by_nadir, kind="stable")
    for time, hour in worst.head(_MOST_NAMED).iterrows():
        parts = [f"if {hour['worst_trip']} trips, bus {hour['worst_bus']} falls to {hour['nadir_hz']:.3f} Hz"]
        if np.isinf(hour["rocof_hz_s"]):
            parts = [f"if {hour['worst_trip']} trips, the island of bus {hour['worst_bus']} collapses"]
        elif limits.rocof_hz_s is not None:
            parts.append(
                f"if {hour['rocof_trip']} trips, bus {hour['rocof_bus']} sees {hour['rocof_hz_s']:.3f} Hz/s"
            )
        sentences.append(f"Insecure at {time.isoformat()}: {'; '.join(parts)}.")
    if len(insecure) > _MOST_NAMED:
        sentences.append(f"{len(insecure) - _MOST_NAMED} more insecure hours are in frequency.csv.")
    return sentences


def _violation_sentences(violations: pd.DataFrame) -> list[str]:
    sentences = []
    for check, found in violations.groupby("check"):
        worst = found.iloc[int(found["amount"].argmax())]
        unit = {"minimum up time": " h", "minimum down time": " h", "must run": ""}.get(check, " MW")
        unit = " MWh" if check.startswith(("storage", "midnight", "energy")) else unit
        more = f" It is the worst of {len(found)} in violations.csv." if len(found) > 1 else ""
        sentences.append(
            f"{check[0].upper()}{check[1:]}: {worst['where']}, by {worst['amount']:.4g}{unit} at "
            f"{worst.name.isoformat()}.{more}"
        )
    return sentences


def _warnings(frequency: pd.DataFrame, windows: pd.DataFrame, checked_cost: float) -> list[str]:
    warnings = []
    if frequency.empty:
        warnings.append("The case has no dynamic data, so frequency was not audited.")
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
