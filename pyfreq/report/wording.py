"""The report's verdict, headline figures and settings, from `summary.json` alone."""

import json
import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any, Literal, NamedTuple

from pyfreq.runs.assess import METHOD as ASSESSMENT
from pyfreq.settings import Settings

Summary = Mapping[str, Any]


class Verdict(NamedTuple):
    tone: Literal["good", "bad", "neutral"]
    title: str
    sentences: list[str]


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def with_plain_times(text: str) -> str:
    """2020-01-27T06:00:00 as 2020-01-27 06:00."""
    return re.sub(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d):00\b", r"\1 \2", text)


def verdict(summary: Summary) -> Verdict:
    """A schedule that sheds load or cannot be operated is never headed secure."""
    faults, sentences = [], [_frequency_sentence(summary)]
    if summary["secure"] is False:
        faults.append(f"insecure in {summary['insecure_hours']:,} of {counted(summary['hours'], 'hour')}")
    if summary["worst_nadir_hz"] == 0:
        faults.append("a trip collapses an island")
    if summary["unserved_mwh"] > 0:
        faults.append("load is shed")
        shed_mwh = format(summary["unserved_mwh"], ",.1f" if summary["unserved_mwh"] >= 1 else ".2g")
        sentences.append(f"{shed_mwh} MWh of load is not served; the cost leaves it out.")
    elif summary["operating_violations"]:
        faults.append("operating limits are broken")
    if summary["operating_violations"]:
        sentences.append(
            f"The operating check found {counted(summary['operating_violations'], 'violation')}."
        )
    if summary["headroom_short_hours"] and not summary["limits"]["headroom"]:
        sentences.append(
            "The audit assumes that every unit has the headroom to respond. That fails in "
            f"{counted(summary['headroom_short_hours'], 'hour')}, where frequency may fall further than "
            "shown; --headroom tests it."
        )
    if faults:
        title = "; ".join(faults)
        return Verdict("bad", title[0].upper() + title[1:], sentences)
    if summary["secure"]:
        largest = " against the largest trip" if summary["limits"]["trips"] == "largest" else ""
        return Verdict("good", f"Secure{largest} in every hour", sentences)
    return Verdict("neutral", "Frequency not judged", sentences)


def headlines(summary: Summary) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each."""
    limits, rows = summary["limits"], []
    if summary["worst_trip"]:
        rocof, collapse = summary["worst_rocof_hz_s"], summary["worst_nadir_hz"] == 0
        rows += [
            (
                "Lowest nadir",
                "collapse" if collapse else f"{summary['worst_nadir_hz']:.3f} Hz",
                f"at bus {summary['worst_bus']}; {_limit(limits['nadir_hz'], 'Hz')}",
            ),
            (
                "System average",
                f"{summary['coi_nadir_hz']:.3f} Hz" if summary["coi_nadir_hz"] else "collapse",
                "its nadir after the same trip",
            ),
            (
                "Highest RoCoF",
                "unbounded" if rocof is None else f"{rocof:.3f} Hz/s",
                f"over {limits['rocof_window_s']:g} s; {_limit(limits['rocof_hz_s'], 'Hz/s')}",
            ),
        ]
    gap = "" if summary["max_gap"] is None else f"; largest gap {summary['max_gap']:.2%}"
    rows.append(("Cost", f"${summary['cost']:,.0f}", f"for {counted(summary['hours'], 'hour')}{gap}"))
    return rows


def settings_rows(summary: Summary) -> list[tuple[str, str, str]]:
    """The name, value and meaning of each setting that had an effect, with the limits as applied."""
    limits = summary["limits"]
    applied = {
        "nadir": limits["nadir_hz"],
        "rocof": limits["rocof_hz_s"],
        "rocof_window": limits["rocof_window_s"],
        **{name: limits[name] for name in ("trips", "margin", "headroom")},
    }
    values = applied if is_assessment(summary) else summary["settings"] | applied
    return [
        (name, _value(value), (Settings.model_fields[name].description or "").partition(" Default:")[0])
        for name, value in values.items()
        if name in Settings.model_fields and (name in applied or value not in (None, {}))
    ]


def provenance_rows(summary: Summary) -> list[tuple[str, str]]:
    """What else is needed to repeat the run. Files go by name only, since a report is sent to others."""
    rows = [
        (f"Assessed {what}", ", ".join(PureWindowsPath(file).name for file in files))
        for what, files in summary.get("assessed", {}).items()
        if files
    ]
    if summary.get("checker"):
        rows.append(("Own checker", summary["checker"]))
    if summary["premium_over_bound"] is not None:
        rows.append(("Premium", f"{summary['premium_over_bound']:.2%} over the unconstrained bound"))
    if summary["solve_seconds"]:
        rows.append(("Solve time", f"{summary['solve_seconds']:,.1f} s"))
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())
    return [*rows, ("Versions", versions), ("Case checksum", summary["case_checksum"])]


def is_assessment(summary: Summary) -> bool:
    return bool(summary["settings"]["method"] == ASSESSMENT)


def _frequency_sentence(summary: Summary) -> str:
    limits = summary["limits"]
    if summary["worst_nadir_hz"] is None:
        return "The case has no dynamic data, so frequency was not audited."
    if summary["secure"] is None:
        return "No nadir or RoCoF limit was set, so the audit only measured frequency."
    bounds = [
        f"{words} {limits[name]:g} {unit}"
        for name, words, unit in (("nadir_hz", "at or above", "Hz"), ("rocof_hz_s", "within", "Hz/s"))
        if limits[name] is not None
    ]
    lost = "any one producing unit" if limits["trips"] == "all" else "the largest producing unit"
    margin = f", with deviations counted {100 * limits['margin']:g}% larger" if limits["margin"] else ""
    test = f"every bus stays {' and '.join(bounds)} after the loss of {lost}{margin}"
    if not summary["secure"]:
        return f"An hour is secure if {test}."
    nothing = (
        "" if summary["worst_trip"] else " No unit that can trip produces, so there was nothing to test."
    )
    return f"In the audit, {test}.{nothing}"


def _limit(limit: float | None, unit: str) -> str:
    return "no limit" if limit is None else f"limit {limit:g} {unit}"


def _value(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:g}" if isinstance(value, float) else str(value)
