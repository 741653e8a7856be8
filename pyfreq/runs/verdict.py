"""The frequency audit's part of a run: its tables, its keys in the summary and its lines for the user."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.runs.figures import finite_or_none, hour_count
from pyfreq.runs.optimality import insecure_reasons
from pyfreq.security.contingencies import unformed_neighbours
from pyfreq.security.cuts import Incumbent
from pyfreq.security.frequency_audit import CONTINGENCY_COLUMNS, STEP_COLUMNS, audit_incumbent
from pyfreq.security.scope import Allowed, Scope, judges, why_not_linear
from pyfreq.settings import Limits, implausible
from pyfreq.system import Schedule, System
from pyfreq.system.contingencies import OwnLimits, listed_contingencies
from pyfreq.system.swings import swings_of

TABLES = ("frequency", "bus_nadir", "contingencies", "relay_trips")
_MOST_NAMED, _SAME_HZ = 5, 0.01
_RELAY_ACTS = (("trip", "tripped_mw", "output"), ("shed", "shed_mw", "load"))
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
    """The audit of a schedule as the tables named in `TABLES`.

    A case with no dynamics gets no rows, and one with no relays no `relay_trips`.
    """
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
    } | ({"relay_trips": found.relay_trips.round(3)} if system.relays else {})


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
        "secure": insecure.empty if judges(system, limits) else None,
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
    if why_not_linear(system, limits):
        figures["saturates"] = True
    if own_limits := _own_limits_of_the_worst(table, system):
        figures["own_limits"] = own_limits
    if system.relays:
        figures |= {
            f"worst_{name}": float(max([0, *table("contingencies")[name]])) for _, name, _ in _RELAY_ACTS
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
    limits = _as_tested(summary)
    if limits.physics != "paper":
        return f"{verdict} ({limits.physics} physics)"
    if limits.saturates:
        return f"{verdict} (paper physics, with saturation)"
    failing = summary.get("insecure_hours_with_saturation")
    if failing is None or summary["secure"] is None:
        return f"{verdict} (paper physics, linear model)"
    count = f"{failing} of {summary['hours']} hours fail"
    return f"{verdict} (paper physics, linear model; {count} once response saturates)"


def verdict_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The verdict and the worst values, as labels and text, from a summary of any release."""
    limits, lines = _as_tested(summary), [("Verdict", verdict_text(summary))]
    if summary["worst_nadir_hz"] is None:
        return lines
    own = summary.get("own_limits", {})

    def against(key: str, field: str, unit: str = "Hz") -> str:
        limit, figure = own.get(field, getattr(limits, field)), summary[key]
        stated = "no limit" if limit is None else f"{'its own ' * (field in own)}limit {limit:g}"
        return f"{'unbounded' if figure is None else f'{figure:.3f} {unit}'} ({stated})"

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
        ("Nadir at that bus", against("worst_nadir_hz", "nadir_hz")),
        ("System-average nadir", f"{summary['coi_nadir_hz']:.3f} Hz"),
    ]
    if (has_limit := own.get("settled_hz", limits.settled_hz) is not None) or Scope.of(limits).settling:
        settled_hz = summary["worst_settled_hz"]
        text = against("worst_settled_hz", "settled_hz") if has_limit else f"{settled_hz or 0:.3f} Hz"
        lines.append(("Lowest settled", text if settled_hz else "frequency does not settle"))
    if Scope.of(limits).surpluses or limits.zenith_hz is not None:
        lines.append(("Zenith", against("worst_zenith_hz", "zenith_hz")))
    lines.append(("Worst RoCoF", against("worst_rocof_hz_s", "rocof_hz_s", "Hz/s")))
    if "worst_shed_mw" in summary:
        tripped_mw, shed_mw = summary["worst_tripped_mw"], summary["worst_shed_mw"]
        acts = f"trip up to {tripped_mw:,.0f} MW of output, and shed up to {shed_mw:,.0f} MW of load"
        lines.append(("Relays", acts if tripped_mw or shed_mw else "none trips"))
    # A unit may well saturate in a secure hour. The shortage matters only if the verdict leans on it.
    failing = summary.get("insecure_hours_with_saturation", summary["headroom_short_hours"])
    if failing and summary["headroom_short_hours"] and not limits.saturates:
        lines.append(("Short of headroom", f"{summary['headroom_short_hours']} hours"))
    return lines


def _own_limits_of_the_worst(table: Callable[[str], pd.DataFrame], system: System) -> dict[str, float]:
    """By field of `Limits`, any limit of its own that the contingency with the worst such figure has."""
    own = {name: one.limits for name, one in listed_contingencies(system.contingencies, system).items()}
    if not set(own.values()) - {OwnLimits()}:
        return {}
    steps, listed = table("frequency"), table("contingencies")

    def of_worst(rows: pd.DataFrame, name: str, badness: pd.Series) -> OwnLimits:
        return own.get(rows[name].iloc[int(badness.argmax())], OwnLimits()) if len(rows) else OwnLimits()

    lowest = of_worst(listed, "contingency", -listed["settled_hz"])
    found = {
        "nadir_hz": of_worst(steps, "worst_trip", -steps["nadir_hz"]).nadir_limit_hz,
        "zenith_hz": of_worst(steps, "zenith_trip", steps["zenith_hz"]).zenith_limit_hz,
        "rocof_hz_s": of_worst(steps, "rocof_trip", steps["rocof_hz_s"]).rocof_limit_hz_s,
        "settled_hz": lowest.settled_limit_hz,
    }
    return {field: value for field, value in found.items() if value is not None}


def _as_tested(summary: Mapping[str, Any]) -> Limits:
    limits = Limits(**summary["limits"])
    return limits.replace(headroom=True) if summary.get("saturates") else limits


def _warnings(table: Callable[[str], pd.DataFrame], limits: Limits, system: System) -> list[str]:
    warnings = []
    if doubt := implausible(system, limits):
        warnings.append(f"Check the limit: {doubt}.")
    if (swings := swings_of(system.under(limits.physics))).allowance:
        warnings.append(swings.sentence())
    if lacking := why_not_linear(system, limits):
        warnings.append(f"The linear model cannot hold {lacking}, so response saturates, as with --headroom.")
    if (limits.saturates or lacking) and table("storage").isna().any(axis=None):
        warnings.append(
            "The state of charge is not known, so the response of storage is limited by its power alone. The "
            "verdict may be too hopeful: give it with --storage."
        )
    if Scope.of(limits).link_formed_islands and judges(system, limits):
        warnings += [
            f"Link {link} is secure only at 0 MW: bus {bus} has load, but nothing in its island forms a "
            "grid, so the link's loss collapses it. If that is a neighbouring system, set external to true "
            "for its buses in buses.csv."
            for link, bus in unformed_neighbours(system.under(limits.physics))
        ]
    return warnings


def _insecure_sentences(
    insecure: pd.DataFrame, table: Callable[[str], pd.DataFrame], limits: Limits, system: System
) -> list[str]:
    """A sentence for each of the worst few hours: the worst contingency for each violated limit, and why."""
    contingencies, reasons, sentences = table("contingencies"), insecure_reasons(table), []
    own = {name: one.limits for name, one in listed_contingencies(system.contingencies, system).items()}
    worst_first = insecure.sort_values(["limit_used", "nadir_hz"], ascending=[False, True], kind="stable")
    for time in worst_first.index[:_MOST_NAMED]:
        failed = contingencies[(contingencies.index == time) & ~contingencies["secure"].astype(bool)]
        clauses = [
            _violation(row, system, limits, own.get(row["contingency"], OwnLimits()))
            for _, row in failed.drop_duplicates("violation").iterrows()
        ]
        sentence = f"Insecure at {time.isoformat()}: {'; '.join(clauses)}."
        sentences.append(f"{sentence} {reasons[time]}" if time in reasons else sentence)
    if (more := len(insecure) - _MOST_NAMED) > 0:
        steps = "hours" if system.timeline.describe() == "hours" else "steps"
        sentences.append(f"{more} more insecure {steps} are in frequency.csv.")
    return sentences


def _violation(row: pd.Series, system: System, limits: Limits, own: OwnLimits) -> str:
    """What goes wrong, from a row of contingencies.csv. An earlier release's lacks some columns."""
    row = pd.Series({"oscillates": False, "tripped_mw": 0, "shed_mw": 0} | row.dropna().to_dict())
    bus, violation, settled_hz = f"bus {row['bus']}", row["violation"], row["settled_hz"]
    allowed = Allowed.of(system, limits, own)
    limit = {
        "nadir": own.nadir_limit_hz or limits.nadir_hz,
        "zenith": own.zenith_limit_hz or limits.zenith_hz,
        "rocof": own.rocof_limit_hz_s or limits.rocof_hz_s,
        "settling": own.settled_limit_hz or limits.settled_hz,
    }.get(violation)
    if violation != "settling":
        effect = {
            "collapse": f"the island of {bus} collapses",
            "nadir": f"{bus} falls to {row['nadir_hz']:.3f} Hz",
            "zenith": f"{bus} rises to {row['zenith_hz']:.3f} Hz",
            "rocof": f"{bus} sees a RoCoF of {row['rocof_hz_s']:.3f} Hz/s",
            "shedding": f"more load is shed than the {own.may_shed_mw or 0:g} MW allowed, starting at {bus}",
        }[violation]
    elif row["oscillates"]:
        effect, limit = "frequency is unstable: an oscillation grows, or never dies away", None
    elif limit and row["nadir_hz"] - _SAME_HZ <= settled_hz < system.frequency_hz - allowed.settled_drop_hz:
        effect = f"frequency settles at {settled_hz:.3f} Hz"
    else:
        rises, limit = settled_hz > row["zenith_hz"], None
        heading = f", towards {settled_hz:.3f} Hz" if 0 < settled_hz < np.inf else " and does not settle"
        moving = (
            "moving" if row["nadir_hz"] < settled_hz <= row["zenith_hz"] else "rising" if rises else "falling"
        )
        effect = f"frequency is still {moving} when the simulation ends{heading}"
    if limit is not None:
        margin = f", with a margin of {100 * limits.margin:g} %" if limits.margin else ""
        effect += f" (limit {limit:g}{margin})"
    acts = [f"{verb} {row[name]:,.0f} MW of {what}" for verb, name, what in _RELAY_ACTS if row[name]]
    return f"if {row['contingency']} trips, {effect}" + (f", as relays {' and '.join(acts)}" if acts else "")
