"""A plan's `summary.json` in words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyfreq.runs.security_cost import dollars


class Finding(NamedTuple):
    """How a plan compares with scheduling alone."""

    title: str
    sentences: list[str]
    plan_is_dearer: bool = False


def against_scheduling_alone(summary: Mapping[str, Any]) -> Finding:
    """Whether the system could have been secured more cheaply with no new storage."""
    if (alone := summary.get("scheduling_alone")) is None:
        advice = "`pyfreq run` with the same limits shows what security costs with no new storage."
        return Finding("Not compared with scheduling alone", [advice])
    if not alone["secure"]:
        return Finding(
            "Scheduling alone did not secure the system",
            [f"With no new storage, the method cap found no secure schedule for {alone['fails_at']}."],
        )
    extra = alone["plan_cost"] - alone["cost"]
    span = "these" if alone["hours"] == summary["hours"] else "the first"
    sentences = [
        f"With no new storage, the method cap secures {span} {alone['hours']:,} hours for "
        f"{dollars(alone['cost'])}. The plan costs {dollars(alone['plan_cost'])}, with their share of the "
        "investment."
    ]
    if span == "the first":
        sentences.append("The comparison stopped there to save time; `pyfreq run` covers all the hours.")
    if abs(extra) <= max(summary["settings"]["gap"], alone["max_gap"]) * abs(alone["cost"]):
        sentences.append("The difference is within the optimality gap.")
    if round(extra) == 0:
        return Finding("This plan costs the same as scheduling alone", sentences)
    if extra < 0:
        return Finding(f"This plan costs {dollars(-extra)} less than scheduling alone", sentences)
    if summary["settings"]["secondary"]:
        sentences.append("Unlike the plan, that schedule holds no secondary reserve for wind and solar.")
    return Finding(f"This plan costs {dollars(extra)} more than scheduling alone", sentences, True)


def alternatives(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The other plans that were tried, as labels and values."""
    rows = [
        (
            f"With {other['cuts']} cuts",
            f"{other['storage_mw']:,.1f} MW, ${other['cost'] - summary['cost']:+,.0f}, "
            f"{other['insecure_hours']} insecure hours",
        )
        for other in summary["also_tried"]
    ]
    if coi := summary.get("coi_alone"):
        even_mw = summary["even_spread_mw"]
        rows += [
            ("Primary reserve", f"{summary['primary_mw']:,.1f} MW at its peak"),
            ("Spread evenly", "never secure" if even_mw is None else f"{even_mw:,.1f} MW of primary reserve"),
            (
                "Centre of inertia alone",
                f"{coi['primary_mw']:,.1f} MW of primary reserve, {coi['insecure_hours']} insecure hours",
            ),
        ]
    return rows
