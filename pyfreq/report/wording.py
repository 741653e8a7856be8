"""The report's verdict, headline figures and settings, from `summary.json` and the case's own limits."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import PureWindowsPath
from typing import Any, Literal, NamedTuple

from pyfreq.record import Record
from pyfreq.runs.assess import METHOD as ASSESSMENT
from pyfreq.runs.security_cost import dollars
from pyfreq.settings import AUDIT_SETTINGS, Limits, Settings
from pyfreq.system import System
from pyfreq.system.contingencies import OwnLimits, listed_contingencies

Summary = Mapping[str, Any]


class Verdict(NamedTuple):
    """A finding as a page shows it. The tone sets its colour."""

    tone: Literal["good", "bad", "neutral"]
    title: str
    sentences: list[str]


def counted(count: int, thing: str, things: str = "") -> str:
    """A number with its noun, in the singular or the plural."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def step_word(summary: Summary) -> str:
    """What to call a step: an `hour` if all are, and in a summary that does not count its steps."""
    hourly = "insecure_steps" not in summary or (summary["steps"], summary["step_minutes"]) == (
        summary["hours"],
        60,
    )
    return "hour" if hourly else "step"


def secure_if(step: str, test: str) -> str:
    """The sentence that defines a secure step."""
    return f"{'An' if step == 'hour' else 'A'} {step} is secure if {test}."


def hertz(nadir_hz: float) -> str:
    """A nadir with its unit. The audit records a collapse as 0 Hz."""
    return f"{nadir_hz:.3f} Hz" if nadir_hz else "collapse"


def with_plain_times(text: str) -> str:
    """2020-01-27T06:00:00 as 2020-01-27 06:00."""
    return re.sub(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d):00\b", r"\1 \2", text)


def saturates(summary: Summary) -> bool:
    """Whether the audit limited response to headroom, as asked or because the case needs it."""
    return bool(Limits(**summary["limits"]).saturates or summary.get("saturates"))


def own_limits(system: System | None) -> dict[str, OwnLimits]:
    """By name, the contingencies that have limits of their own."""
    listed = {} if system is None else listed_contingencies(system.contingencies, system)
    return {name: one.limits for name, one in listed.items() if one.limits != OwnLimits()}


def verdict(summary: Summary, system: System | None = None) -> Verdict:
    """The heading of a page. A schedule that sheds load or cannot be operated is never headed secure."""
    faults, sentences = [], [_frequency_sentence(summary, system)]
    if summary["secure"] is False:
        hours = f" in {summary['insecure_hours']:,} of {counted(summary['hours'], 'hour')}"
        faults.append("insecure" if summary.get("power_flow") else f"insecure{hours}")
        if step_word(summary) == "step" and not summary.get("power_flow"):
            steps = f"{summary['insecure_steps']:,} of {counted(summary['steps'], 'step')}"
            sentences[0] += f" The audit fails {steps}, and an hour counts if any part of it fails."
    if summary["worst_nadir_hz"] == 0:
        faults.append("a contingency collapses an island")
    if summary["unserved_mwh"] > 0:
        faults.append("load is shed")
        shed_mwh = format(summary["unserved_mwh"], ",.1f" if summary["unserved_mwh"] >= 1 else ".2g")
        sentences.append(f"{shed_mwh} MWh of load is not served; the cost leaves it out.")
    elif summary["operating_violations"]:
        faults.append("operating limits are broken")
    if summary["operating_violations"]:
        sentences.append(
            f"The feasibility check found {counted(summary['operating_violations'], 'violation')}."
        )
    if summary["secure"] is not None and not saturates(summary):
        sentences.append(_linear_model_sentence(summary))
    if faults:
        title = "; ".join(faults)
        return Verdict("bad", title[0].upper() + title[1:], sentences)
    if summary["secure"]:
        largest = " against the largest loss" if summary["limits"]["trips"] == "largest" else ""
        title = f"Secure{largest}{'' if summary.get('power_flow') else ' in every hour'}"
        if summary.get("unknown_charge"):
            return Verdict("neutral", f"{title}, but only if storage has the energy to respond", sentences)
        return Verdict("good", title, sentences)
    return Verdict("neutral", "Frequency not judged", sentences)


def headlines(summary: Summary, system: System | None = None) -> list[tuple[str, str, str]]:
    """A label, a figure and a remark for each."""
    limits, rows = summary["limits"], []
    if summary["worst_trip"]:
        rocof = summary["worst_rocof_hz_s"]
        own_hz = own_limits(system).get(summary["worst_trip"], OwnLimits()).nadir_limit_hz
        rows += [
            (
                "Lowest nadir",
                hertz(summary["worst_nadir_hz"]),
                f"at bus {summary['worst_bus']}; {_limit(own_hz or limits['nadir_hz'], 'Hz')}",
            ),
            ("System average", hertz(summary["coi_nadir_hz"]), "after the same contingency"),
            (
                "Highest RoCoF",
                "unbounded" if rocof is None else f"{rocof:.3f} Hz/s",
                f"over {limits['rocof_window_s']:g} s; {_limit(limits['rocof_hz_s'], 'Hz/s')}",
            ),
        ]
        if (zenith_hz := summary.get("worst_zenith_hz")) and limits.get("zenith_hz"):
            rows.append(("Highest frequency", hertz(zenith_hz), _limit(limits["zenith_hz"], "Hz")))
    if not summary.get("power_flow"):
        gap = "" if summary["max_gap"] is None else f"; largest gap {summary['max_gap']:.2%}"
        if summary.get("gap_of_cost") is not None:
            gap = f"; gap {dollars(summary['gap_cost'])}, or {summary['gap_of_cost']:.2%}"
        if "time limit" in summary.get("stopped_by", ()):
            gap += "; the time limit was reached"
        rows.append(("Cost", dollars(summary["cost"]), f"for {counted(summary['hours'], 'hour')}{gap}"))
    return rows


def settings_rows(
    summary: Summary, only: Collection[str] = tuple(Settings.model_fields), own: type[Record] = Record
) -> list[tuple[str, str, str]]:
    """The name, value and meaning of each setting that had an effect, with the limits as applied.

    Args:
        only: The fields of `Settings` that this kind of job takes.
        own: The record of its other options.
    """
    limits = Limits(**summary["limits"])
    applied = {"physics": limits.physics, "nadir": limits.nadir_hz, "zenith": limits.zenith_hz}
    applied |= {"rocof": limits.rocof_hz_s, "rocof_window": limits.rocof_window_s}
    applied |= {"settled": limits.settled_hz} if limits.settled_hz else {}
    names = AUDIT_SETTINGS if is_assessment(summary) else only
    fields = {name: Settings.model_fields[name] for name in names} | own.model_fields
    values = summary["settings"] | applied
    return [
        (name, _value(values[name]), (field.description or "").partition(" Default:")[0].replace("`", ""))
        for name, field in fields.items()
        if name in applied or values.get(name) not in (None, {})
    ]


def about_case(summary: Summary) -> list[tuple[str, list[str]]]:
    """Titled lists of what was assumed about the case, and of what was left out."""
    return [
        ("Assumed in reading the case", summary["notes"]),
        ("In the case, but not modelled", summary["ignored"]),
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
    return [*rows, *version_rows(summary)]


def version_rows(summary: Summary) -> list[tuple[str, str]]:
    """The versions of the software, and the checksum of the case."""
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())
    return [("Versions", versions), ("Case checksum", summary["case_checksum"])]


def is_assessment(summary: Summary) -> bool:
    """Whether another tool made the schedule."""
    return bool(summary["settings"]["method"] == ASSESSMENT)


def security_test(summary: Summary, system: System | None = None) -> str:
    """What the audit requires of a step, as a clause."""
    limits = Limits(**summary["limits"])
    bounds = [
        f"{words} {limit:g} {unit}"
        for words, limit, unit in (
            ("at or above", limits.nadir_hz, "Hz"),
            ("at or below", limits.zenith_hz, "Hz"),
            ("within", limits.rocof_hz_s, "Hz/s"),
        )
        if limit is not None
    ]
    stays = " and ".join(filter(None, [", ".join(bounds[:-1]), *bounds[-1:]]))
    lost = "any one credible contingency" if limits.trips == "all" else "the largest loss"
    margin = f", with deviations counted {100 * limits.margin:g}% larger" if limits.margin else ""
    settles = "" if limits.settled_hz is None else f"settles at or above {limits.settled_hz:g} Hz"
    kept = ", and ".join(filter(None, [stays and f"stays {stays}", settles]))
    test = f"every bus {kept} after {lost}{margin}" if kept else ""
    if own_limits(system):
        test += (
            ", unless that has limits of its own" if kept else "each contingency stays within its own limits"
        )
    if system is not None and any(relay.kind == "load" for relay in system.relays):
        test += f"{', and ' * bool(test)}relays shed no more load than is allowed"
    return test


def _frequency_sentence(summary: Summary, system: System | None) -> str:
    if summary["worst_nadir_hz"] is None:
        return "The case has no dynamic data, so frequency was not audited."
    if summary["secure"] is None:
        return "No frequency limit was set, so the audit only measured frequency."
    if not summary["secure"]:
        return secure_if(step_word(summary), security_test(summary, system))
    nothing = (
        "" if summary["worst_trip"] else " No contingency loses any power, so there was nothing to test."
    )
    return f"In the audit, {security_test(summary, system)}.{nothing}"


def _linear_model_sentence(summary: Summary) -> str:
    """The released versions did not simulate saturation, and counted the hours that lack headroom instead."""
    sentence = "This verdict is the linear model's, in which every unit has the headroom to respond."
    if (failing := summary.get("insecure_hours_with_saturation")) is not None:
        return f"{sentence} Once response saturates, {failing:,} of {counted(summary['hours'], 'hour')} fail."
    if short := summary.get("headroom_short_hours"):
        return f"{sentence} Some unit lacks it in {counted(short, 'hour')}; --headroom tests that."
    return sentence


def _limit(limit: float | None, unit: str) -> str:
    return "no limit" if limit is None else f"limit {limit:g} {unit}"


def _value(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "none", True: "yes", False: "no"}[value]
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:g}" if isinstance(value, float) else str(value)
