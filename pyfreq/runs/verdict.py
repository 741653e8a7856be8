"""The frequency audit's part of a run: its tables, its keys in the summary and its lines for the user."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.runs.figures import finite_or_none
from pyfreq.security import audit
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

TABLES = ("frequency", "bus_nadir")
_FREQUENCY_COLUMNS = ["worst_trip", "worst_bus", "nadir_hz", "coi_nadir_hz", "rocof_hz_s", "secure"]
_MOST_NAMED = 5


def audit_tables(system: System, schedule: Schedule, limits: Limits) -> dict[str, pd.DataFrame]:
    """`frequency` and `bus_nadir`. A case with no dynamics cannot be audited, and gets no rows."""
    if not system.has_dynamics:
        return {"frequency": pd.DataFrame(index=system.times[:0], columns=_FREQUENCY_COLUMNS)}
    found = audit(
        system, schedule.first_hour, schedule.on, schedule.power_mw, limits, energy_mwh=schedule.energy_mwh
    )
    return {"frequency": found.hours, "bus_nadir": found.bus_nadir_hz.round(5)}


def verdict_summary(table: Callable[[str], pd.DataFrame], limits: Limits) -> dict[str, Any]:
    """The audit's keys in `summary.json`, with its share of `problems` and `warnings`."""
    frequency = table("frequency")
    judged = len(frequency) > 0 and (limits.nadir_hz is not None or limits.rocof_hz_s is not None)
    insecure = frequency[~frequency["secure"].astype(bool)]
    return {
        "secure": insecure.empty if judged else None,
        "insecure_hours": len(insecure) if len(frequency) else None,
        **_worst(frequency),
        "problems": _insecure_sentences(insecure, limits),
        "warnings": [] if len(frequency) else ["The case has no dynamic data, so frequency was not audited."],
    }


def verdict_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The verdict and the worst hour, as labels and values."""
    limits, rows = summary["limits"], [("Verdict", _verdict(summary))]
    if summary["worst_nadir_hz"] is not None:
        nadir_limit, rocof_limit = (
            "no limit" if limits[name] is None else f"limit {limits[name]:g}"
            for name in ("nadir_hz", "rocof_hz_s")
        )
        rocof = summary["worst_rocof_hz_s"]
        rows += [
            ("Insecure hours", str(summary["insecure_hours"])),
            ("Worst bus", f"{summary['worst_bus']}, at {summary['worst_time']}"),
            ("Worst trip", summary["worst_trip"]),
            ("Nadir at that bus", f"{summary['worst_nadir_hz']:.3f} Hz ({nadir_limit})"),
            ("System-average nadir", f"{summary['coi_nadir_hz']:.3f} Hz"),
            ("Worst RoCoF", f"{'unbounded' if rocof is None else f'{rocof:.3f} Hz/s'} ({rocof_limit})"),
            ("Short of headroom", f"{summary['headroom_short_hours']} hours"),
        ]
    return rows


def _verdict(summary: Mapping[str, Any]) -> str:
    verdict = {True: "secure", False: "INSECURE", None: "frequency not judged"}[summary["secure"]]
    if summary["unserved_mwh"] > 0:
        return f"LOAD IS SHED; otherwise {verdict}"
    return f"OPERATING LIMITS BROKEN; otherwise {verdict}" if summary["operating_violations"] else verdict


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
        finite_or_none(frequency["rocof_hz_s"].max()),
    )
    return dict(zip(keys, values)) | {"headroom_short_hours": int((frequency["headroom_short_mw"] > 0).sum())}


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
