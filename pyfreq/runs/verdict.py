"""The frequency audit's part of a run: its tables, its keys in the summary and its lines for the user."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.runs.figures import finite_or_none, hour_count
from pyfreq.runs.optimality import insecure_reasons
from pyfreq.security.cuts import Incumbent
from pyfreq.security.frequency_audit import CONTINGENCY_COLUMNS, STEP_COLUMNS, audit_incumbent
from pyfreq.settings import Limits, implausible
from pyfreq.system import Schedule, System

TABLES = ("frequency", "bus_nadir", "contingencies")
_MOST_NAMED = 5
_AUDITED_KEYS = (
    "insecure_hours",
    "insecure_steps",
    "insecure_hours_with_saturation",
    "worst_nadir_hz",
    "coi_nadir_hz",
    "worst_time",
    "worst_bus",
    "worst_trip",
    "worst_zenith_hz",
    "worst_settled_hz",
    "worst_rocof_hz_s",
    "headroom_short_hours",
)


def audit_tables(system: System, schedule: Schedule, limits: Limits) -> dict[str, pd.DataFrame]:
    """The audit of a schedule as the tables named in `TABLES`. A case with no dynamics gets no rows."""
    if not system.has_dynamics:
        return {
            "frequency": pd.DataFrame(index=system.times[:0], columns=list(STEP_COLUMNS)),
            "contingencies": pd.DataFrame(index=system.times[:0], columns=list(CONTINGENCY_COLUMNS)),
        }
    found = audit_incumbent(Incumbent.of(system, schedule), limits)
    return {
        "frequency": found.hours,
        "bus_nadir": found.bus_nadir_hz.round(5),
        "contingencies": found.contingencies.round(5),
    }


def verdict_summary(table: Callable[[str], pd.DataFrame], limits: Limits, system: System) -> dict[str, Any]:
    """The audit's keys in `summary.json`, with its share of `problems` and `warnings`.

    Args:
        table: Gives each table of the run by name.
        limits: What the schedule was held to.
        system: The case.
    """
    frequency = table("frequency")
    if frequency.empty:
        unaudited = "The case has no dynamic data, so frequency was not audited."
        return {"secure": None, **dict.fromkeys(_AUDITED_KEYS), "problems": [], "warnings": [unaudited]}
    insecure = frequency[~frequency["secure"].astype(bool)]
    lowest = frequency.iloc[int(frequency["nadir_hz"].argmin())].fillna("")
    saturated = ~frequency["secure_with_saturation"].astype(bool)
    settled_hz = frequency["settled_hz"]
    figures = {
        "secure": insecure.empty if limits.judges else None,
        "insecure_hours": hour_count(system, insecure.index),
        "insecure_steps": len(insecure),
        "insecure_hours_with_saturation": hour_count(system, frequency.index[saturated]),
        "worst_nadir_hz": float(lowest["nadir_hz"]),
        "coi_nadir_hz": float(lowest["coi_nadir_hz"]),
        "worst_time": lowest.name.isoformat(),
        "worst_bus": lowest["worst_bus"],
        "worst_trip": lowest["worst_trip"],
        "worst_zenith_hz": finite_or_none(frequency["zenith_hz"].max()),
        "worst_settled_hz": finite_or_none(settled_hz.min()),
        "worst_rocof_hz_s": finite_or_none(frequency["rocof_hz_s"].max()),
        "headroom_short_hours": hour_count(system, frequency.index[frequency["headroom_short_mw"] > 0]),
    }
    problems = _insecure_sentences(insecure, table, limits, system) if len(insecure) else []
    return figures | {"problems": problems, "warnings": _warnings(table, limits, system)}


def verdict_text(summary: Mapping[str, Any]) -> str:
    """The verdict in a few words, with the physics that it rests on."""
    verdict = {True: "secure", False: "INSECURE", None: "frequency not judged"}[summary["secure"]]
    if summary["unserved_mwh"] > 0:
        verdict = f"LOAD IS SHED; otherwise {verdict}"
    elif summary["operating_violations"]:
        verdict = f"OPERATING LIMITS BROKEN; otherwise {verdict}"
    limits = Limits(**summary["limits"])
    if limits.physics == "realistic":
        return f"{verdict} (realistic physics)"
    if limits.saturates:
        return f"{verdict} (paper physics, with saturation)"
    failing = summary.get("insecure_hours_with_saturation")
    if failing is None or summary["secure"] is None:
        return f"{verdict} (paper physics, linear model)"
    count = f"{failing} of {summary['hours']} hours fail"
    return f"{verdict} (paper physics, linear model; {count} once response saturates)"


def verdict_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The verdict and the worst values, as labels and text, from a summary of any release."""
    limits, lines = Limits(**summary["limits"]), [("Verdict", verdict_text(summary))]
    if summary["worst_nadir_hz"] is None:
        return lines
    insecure = str(summary["insecure_hours"])
    if summary.get("steps", summary["hours"]) != summary["hours"]:
        insecure += f" ({summary['insecure_steps']} of {summary['steps']} steps)"
    lines.append(("Insecure hours", insecure))
    if summary["worst_trip"]:
        lines += [
            ("Worst bus", f"{summary['worst_bus']}, at {summary['worst_time']}"),
            ("Worst contingency", summary["worst_trip"]),
        ]
    lines += [
        ("Nadir at that bus", _against(summary["worst_nadir_hz"], "Hz", limits.nadir_hz)),
        ("System-average nadir", f"{summary['coi_nadir_hz']:.3f} Hz"),
    ]
    if limits.physics == "realistic":
        settled_hz = summary["worst_settled_hz"]
        lines.append(
            ("Lowest settled", f"{settled_hz:.3f} Hz" if settled_hz else "frequency does not settle")
        )
    if limits.physics == "realistic" or limits.zenith_hz is not None:
        lines.append(("Zenith", _against(summary["worst_zenith_hz"], "Hz", limits.zenith_hz)))
    lines.append(("Worst RoCoF", _against(summary["worst_rocof_hz_s"], "Hz/s", limits.rocof_hz_s)))
    # A unit may well saturate in a secure hour. The shortage matters only if the verdict leans on it.
    failing = summary.get("insecure_hours_with_saturation", summary["headroom_short_hours"])
    if failing and summary["headroom_short_hours"] and not limits.saturates:
        lines.append(("Short of headroom", f"{summary['headroom_short_hours']} hours"))
    return lines


def _against(value: float | None, unit: str, limit: float | None) -> str:
    figure = "unbounded" if value is None else f"{value:.3f} {unit}"
    return f"{figure} ({'no limit' if limit is None else f'limit {limit:g}'})"


def _warnings(table: Callable[[str], pd.DataFrame], limits: Limits, system: System) -> list[str]:
    warnings = []
    if doubt := implausible(system, limits):
        warnings.append(f"Check the limit: {doubt}.")
    if limits.saturates and table("storage").isna().any(axis=None):
        warnings.append(
            "The state of charge is not known, so the response of storage is limited by its power alone."
        )
    return warnings


def _insecure_sentences(
    insecure: pd.DataFrame, table: Callable[[str], pd.DataFrame], limits: Limits, system: System
) -> list[str]:
    """A sentence for each of the worst few hours: the worst contingency for each violated limit, and why."""
    contingencies, reasons, sentences = table("contingencies"), insecure_reasons(table), []
    worst_first = insecure.sort_values(["limit_used", "nadir_hz"], ascending=[False, True], kind="stable")
    for time in worst_first.index[:_MOST_NAMED]:
        failed = contingencies[(contingencies.index == time) & ~contingencies["secure"].astype(bool)]
        clauses = [_violation(row, limits) for _, row in failed.drop_duplicates("violation").iterrows()]
        sentence = f"Insecure at {time.isoformat()}: {'; '.join(clauses)}."
        sentences.append(f"{sentence} {reasons[time]}" if time in reasons else sentence)
    if (more := len(insecure) - _MOST_NAMED) > 0:
        steps = "hours" if system.timeline.describe() == "hours" else "steps"
        sentences.append(f"{more} more insecure {steps} are in frequency.csv.")
    return sentences


def _violation(row: pd.Series, limits: Limits) -> str:
    """What goes wrong, from a row of contingencies.csv."""
    bus, settled_hz = f"bus {row['bus']}", row["settled_hz"]
    if row["violation"] == "settling":
        rises = settled_hz > row["zenith_hz"]
        heading = f", towards {settled_hz:.3f} Hz" if 0 < settled_hz < np.inf else " and does not settle"
        effect = f"frequency is still {'rising' if rises else 'falling'} when the simulation ends{heading}"
    else:
        effect = {
            "collapse": f"the island of {bus} collapses",
            "nadir": f"{bus} falls to {row['nadir_hz']:.3f} Hz",
            "zenith": f"{bus} rises to {row['zenith_hz']:.3f} Hz",
            "rocof": f"{bus} sees a RoCoF of {row['rocof_hz_s']:.3f} Hz/s",
        }[row["violation"]]
        limit = {"nadir": limits.nadir_hz, "zenith": limits.zenith_hz, "rocof": limits.rocof_hz_s}
        if (value := limit.get(row["violation"])) is not None:
            margin = f", with a margin of {100 * limits.margin:g} %" if limits.margin else ""
            effect += f" (limit {value:g}{margin})"
    return f"if {row['contingency']} trips, {effect}"
