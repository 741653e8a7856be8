"""The explanation of one hour of a run: what happens, why, and what to do about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.runs.explain.causes import Cause, find_cause, reading
from pyfreq.runs.explain.remedies import Remedy, RemedySearch
from pyfreq.runs.explain.what_if import WhatIf
from pyfreq.runs.results import Run
from pyfreq.runs.traces import step_at
from pyfreq.security.contingencies import allowed, allowed_rise_hz
from pyfreq.security.scope import judges
from pyfreq.security.step_test import LimitViolation
from pyfreq.settings import Limits
from pyfreq.system import Relay

# A secure hour is binding if it uses this share of a limit. Its remedies bring it down to the second share.
_BINDING_USAGE, _RELIEVED_USAGE = 0.95, 0.9


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why one hour is insecure, or how near it is to a limit. `print` shows it in sentences.

    Attributes:
        time: The start of the hour, or of the step.
        secure: Whether every contingency of the hour is inside the limits.
        binding: Whether it is secure, but within 5 % of a limit.
        contingency: The one that uses most of a limit. Empty if nothing can be lost.
        lost_mw: Its size.
        bus: Where it is worst.
        limit: `nadir`, `zenith`, `rocof`, `settling`, `shedding` or `collapse`.
        value: The frequency there in Hz, the RoCoF in Hz/s, or the load shed in MW.
        finding: All of the above in a sentence.
        cause: `too little inertia`, `too little headroom`, `too little footroom`, `too little response`,
            `slow response`, `too much response`, `a cascade of relays` or `a weak connection`. None if the
            hour is neither insecure nor binding.
        reason: The evidence for the cause.
        remedies: The smallest remedy of each kind that secures it. If it is binding, they leave 10 % spare.
    """

    time: pd.Timestamp
    secure: bool
    binding: bool
    finding: str
    contingency: str = ""
    lost_mw: float = 0.0
    bus: str = ""
    limit: str = ""
    value: float = np.nan
    cause: Cause | None = None
    reason: str = ""
    remedies: tuple[Remedy, ...] = ()

    def __str__(self) -> str:
        if self.cause is None:
            return self.finding
        aim = "To leave 10 % of the limit to spare" if self.secure else "Remedies"
        remedies = [f"  - {remedy.text}" for remedy in self.remedies] or [
            "  None of the kinds tried is enough alone."
        ]
        cause = f"Cause: {self.cause}. {self.reason}"
        return "\n".join([self.finding, "", cause, "", f"{aim}, each checked by simulation:", *remedies])


def explain(run: Run | str | Path, time: str | datetime | None = None) -> Explanation:
    """Say why an hour is insecure or at its limit, and find the smallest remedies.

    Args:
        run: A run or an assessment, or its folder.
        time: An hour or a step of it, such as `2020-01-27T06:00`. Default: the worst.

    Returns:
        The contingency, the bus, the limit, the cause and the remedies.

    Raises:
        InputError: If the run has no frequency limit or no dynamic data, or the time is not in it.
    """
    run = run if isinstance(run, Run) else Run(run)
    system, limits = run.system, run.limits
    if not system.has_dynamics or not judges(system, limits):
        lacks = (
            "no frequency limit: assess it with --nadir or --rocof"
            if system.has_dynamics
            else "no dynamic data"
        )
        raise InputError(f"{run.folder}: there is no verdict to explain, since the run has {lacks}")
    when = _worst_time(run) if time is None else system.times[step_at(system, time)]
    hour = WhatIf.of(system, run.schedule, system.times.get_loc(when), limits)
    step = hour.word
    head = f"At {when.isoformat()}, under {limits.physics} physics,"
    found = next(iter(hour.past(_RELIEVED_USAGE)), None) or hour.worst()
    if found is None:
        return Explanation(when, True, False, f"{head} the {step} is secure: no contingency loses any power.")
    binding = not found.insecure and found.usage >= _BINDING_USAGE
    verdict = "insecure" if found.insecure else "secure, but at its limit" if binding else "secure"
    bus, cause, reason, remedies = system.buses[found.bus].name, None, "", []
    if found.insecure or binding:
        cause, reason = find_cause(hour, found)
        remedies = RemedySearch(hour, found, 1 if found.insecure else _RELIEVED_USAGE).remedies()
    return Explanation(
        time=when,
        secure=not found.insecure,
        binding=binding,
        finding=f"{head} the {step} is {verdict}. If {found.loss.name} is lost ({found.loss.mw:,.1f} MW), "
        f"{_outcome(found, bus, limits, system.relays)}.",
        contingency=found.loss.name,
        lost_mw=found.loss.mw,
        bus=bus,
        limit=found.limit,
        value=found.value,
        cause=cause,
        reason=reason,
        remedies=tuple(remedies),
    )


def _outcome(found: LimitViolation, bus: str, limits: Limits, relays: Sequence[Relay]) -> str:
    margin = f" and a margin of {100 * limits.margin:g} %" if limits.margin else ""
    own, tripped = (
        found.loss.contingency.limits,
        listed(list(dict.fromkeys(relays[trip.relay].name for trip in found.trips))),
    )
    trips = f". It trips {tripped}" if tripped else ""

    def against(name: str, own_limit: float | None, limit: float | None, unit: str = "Hz") -> str:
        whose, limit = ("a", limit) if own_limit is None else ("its own", own_limit)
        return (
            trips if limit is None else f", against {whose} {name} limit of {limit:g} {unit}{margin}{trips}"
        )

    if found.limit == "collapse":
        return f"the island of bus {bus} collapses{trips}"
    if found.limit == "shedding":
        if not found.value:
            return f"bus {bus} comes within {100 * (1 - found.usage):.0f} % of shedding load{trips}"
        return (
            f"relays shed {found.value:,.1f} MW of load, where {own.may_shed_mw or 0:,g} MW is allowed{trips}"
        )
    if found.limit == "rocof":
        limit = against("RoCoF", own.rocof_limit_hz_s, limits.rocof_hz_s, "Hz/s")
        return f"bus {bus} sees {reading(found)}{limit}"
    limit = against("nadir", own.nadir_limit_hz, limits.nadir_hz)
    if found.rises:
        limit = against("zenith", own.zenith_limit_hz, limits.zenith_hz)
    if found.limit != "settling":
        return f"bus {bus} {'rises' if found.rises else 'falls'} to {reading(found)}{limit}"
    if found.oscillates:
        return f"bus {bus} oscillates without end{trips}"
    if not found.rises and (own.settled_limit_hz or limits.settled_hz):
        limit = against("settled", own.settled_limit_hz, limits.settled_hz)
    where = f"towards {reading(found)}" if 0 < found.value < np.inf else "without end"
    return f"bus {bus} keeps {'rising' if found.rises else 'falling'} {where}{limit}"


def _worst_time(run: Run) -> pd.Timestamp:
    """The hour that is furthest past a limit or, if all are secure, the one that is nearest to a limit."""
    system, hours = run.system, run.frequency
    if "limit_used" in hours:
        return hours.sort_values(["secure", "limit_used"], ascending=[True, False], kind="stable").index[0]
    # The folders of earlier releases lack that column.
    drop_hz, rocof_hz_s = allowed(system, run.limits)
    rise_hz = hours.get("zenith_hz", system.frequency_hz) - system.frequency_hz
    usages = {
        "nadir": (system.frequency_hz - hours["nadir_hz"]) / drop_hz,
        "zenith": rise_hz / allowed_rise_hz(system, run.limits),
        "rocof": hours["rocof_hz_s"] / rocof_hz_s,
    }
    ranked = hours.assign(usage=pd.DataFrame(usages).max(axis=1))
    return ranked.sort_values(["secure", "usage"], ascending=[True, False], kind="stable").index[0]
