"""Two recorded events in Great Britain, replayed on one bus by the audit's simulator. Nothing is fitted.

The figures are from Ofgem's report of January 2020 and the operator's reports, as MarkS0485/GridSim collects
them.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfreq import api
from pyfreq.io.cases.download import find
from pyfreq.replicate.study import Replication
from pyfreq.runs.traces import Simulated
from pyfreq.system import Bus, Offer, Outage, Relay, Reserve, System, Unit

_BUS, _EVENT, _TIME = "GB", "event", pd.Timestamp("2020-01-01")
_RELIEFS_PERCENT_HZ = (1.0, 1.5, 2.0, 3.0)
_NOTES = [
    "Each record is from one measuring point, so it tests the system's frequency, and not differences "
    "between buses.",
    "2019: load relief is the operator's 350 MW at 49.5 Hz, and each service gives what it was found to have "
    "delivered. The source chose some of the losses' times knowing the outcome.",
    "The static service at 49.7 Hz is due in full within 30 s, which can be read in two ways. It ramps "
    "over that time, except in the replay in which it comes late, all at the end.",
    "What a relay trips has no time of its own, and trips at once when the replay passes its threshold.",
    "2023: load relief is not known, and is taken to be that of 2019. The list of services is probably "
    "incomplete. What they were already delivering at the start is taken off what they hold.",
]


class _Loss(NamedTuple):
    """Generation that is lost, or load if `mw` is negative. `relay` is what tripped it, if a relay did."""

    time_s: float
    mw: float
    name: str
    relay: dict[str, float] | None = None


class _Service(NamedTuple):
    """`curve` holds (Hz, share) points. With one point, all is triggered there."""

    name: str
    mw: float
    curve: tuple[tuple[float, float], ...]
    ramp_s: float
    delay_s: float = 0.0


@dataclass(frozen=True)
class _Event:
    """`by_relay` holds the kinds of threshold whose relays decide for themselves."""

    name: str
    record_sha256: str
    start_hz: float
    lowest_hz: float
    lowest_s: float
    end_s: float
    inertia_mw_s: float
    demand_mw: float
    losses: tuple[_Loss, ...]
    services: tuple[_Service, ...]
    relief_percent_hz: float = 100 * 350 / 29_000 / 0.5
    replay: str = "timed"
    by_relay: tuple[str, ...] = ()


_DYNAMIC = ((49.985, 0.0), (49.5, 1.0))
_AUGUST_2019 = _Event(
    name="9 August 2019",
    record_sha256="ddba94b6d5a9270cf0ef46faebf42a6879dd9be9c285a14d033d4738adfd0e3b",
    start_hz=49.995,
    lowest_hz=48.787,
    lowest_s=76,
    end_s=120,
    inertia_mw_s=210_000,
    demand_mw=29_000,
    losses=(
        _Loss(0.1, 150, "embedded generation on vector shift"),
        _Loss(0.5, 737, "Hornsea"),
        _Loss(1, 244, "Little Barford steam turbine"),
        _Loss(1, 390, "embedded generation on RoCoF", {"rocof_hz_s": 0.125}),
        _Loss(40, 100, "not attributed"),
        _Loss(58, 210, "Little Barford GT1a"),
        _Loss(65, 200, "embedded generation at 49 Hz", {"under_hz": 49}),
        _Loss(76, -892, "load shedding", {"under_hz": 48.8}),
        _Loss(76, 550, "embedded generation shed with the load", {"under_hz": 48.8}),
        _Loss(90, 187, "Little Barford GT1b"),
    ),
    services=(
        _Service("mandatory dynamic", 266, _DYNAMIC, 10),
        _Service("dynamic firm", 231, _DYNAMIC, 10),
        _Service("enhanced", 165, _DYNAMIC, 1),
        _Service("static at 49.7 Hz", 198, ((49.7, 1),), 30),
        _Service("static at 49.6 Hz", 230, ((49.6, 1),), 1),
    ),
)
_DECEMBER_2023 = _Event(
    name="22 December 2023",
    record_sha256="e96789de93fcf35e58495dc2edc37dbb1e83842cb70f64714042fe4a22fa8a1c",
    start_hz=49.879,
    lowest_hz=49.275,
    lowest_s=20,
    end_s=60,
    inertia_mw_s=161_000,
    demand_mw=22_400,
    losses=(
        _Loss(0.5, 1000, "IFA"),
        _Loss(9.5, 345, "Cottam"),
        *(_Loss(time_s, -25.3, f"balancing instructions, at {time_s} s") for time_s in range(19, 60, 10)),
    ),
    services=(
        _Service("Dynamic Containment", 873, ((49.985, 0), (49.8, 0.05), (49.5, 1)), 1),
        _Service("Dynamic Moderation", 150, ((49.9, 0), (49.8, 1)), 1),
        _Service("Dynamic Regulation", 203, ((49.985, 0), (49.8, 1)), 10),
    ),
)


_LATE = tuple(
    one._replace(ramp_s=0, delay_s=30) if one.ramp_s == 30 else one for one in _AUGUST_2019.services
)
_EVENTS = (
    _AUGUST_2019,
    replace(_AUGUST_2019, replay="timed, 49.7 Hz service late", services=_LATE),
    replace(_AUGUST_2019, replay="frequency relays", by_relay=("under_hz",)),
    replace(_AUGUST_2019, replay="frequency and RoCoF relays", by_relay=("under_hz", "rocof_hz_s")),
    _DECEMBER_2023,
)


def replicate(folder: Path, *, quick: bool = False, jobs: int = 1) -> Replication:
    """Replay both events, and plot them against their records. The quick form does not vary load relief."""
    records = {event.name: _record_hz(event) for event in _EVENTS}
    replays = [_replay(event) for event in _EVENTS]
    _plot([found.centre_hz for found in replays], records, folder / "events.png")
    relays = pd.DataFrame(
        [{"relay": loss.name, "timed_s": loss.time_s} for loss in _AUGUST_2019.losses if loss.relay]
    )
    for event, found in zip(_EVENTS, replays):
        if event.by_relay:
            relays[f"{event.replay}, s"] = relays["relay"].map(found.relay_trips.set_index("relay")["time_s"])
    rows = [_row(event, found.centre_hz, records[event.name]) for event, found in zip(_EVENTS, replays)]
    tables = {"replays": pd.DataFrame(rows), "relays": relays}
    if not quick:
        varied = [replace(event, relief_percent_hz=each) for event in _EVENTS for each in _RELIEFS_PERCENT_HZ]
        rows = [_row(event, _replay(event).centre_hz, records[event.name]) for event in varied]
        tables["load-relief"] = pd.DataFrame(rows)
    missing = [
        f"The record of {name} was not found under PYFREQ_DATA, so only its lowest point is compared."
        for name, record in records.items()
        if record is None
    ]
    return Replication(tables, _NOTES + missing)


def _replay(event: _Event) -> Simulated:
    system, output_mw, award_mw = _system(event)
    awards = pd.DataFrame({"time": _TIME, "reserve": list(award_mw), "bus": _BUS, "mw": award_mw.values()})
    run = api.assess(system, pd.DataFrame(output_mw, index=[_TIME]), reserves=awards)
    return run.simulate(_TIME, _EVENT, horizon_s=event.end_s)


def _system(event: _Event) -> tuple[System, dict[str, float], dict[str, float]]:
    """The case, each unit's output and each service's award.

    A simulation starts from rest at nominal frequency, so the case's is the frequency at the start.
    """
    outages, relays = [], []
    for loss in event.losses:
        if loss.relay and set(loss.relay) <= set(event.by_relay):
            relays.append(Relay(name=loss.name, kind="unit", element=loss.name, **loss.relay))
        else:
            outages.append(Outage(contingency=_EVENT, kind="unit", element=loss.name, time_s=loss.time_s))
    # Load that is lost is a unit that draws power, so that each part has a name and a time of its own.
    units = [
        Unit(name=name, bus=_BUS, kind="infeed", min_mw=min(mw, 0), max_mw=max(mw, 0), can_trip=False)
        for _, mw, name, _ in event.losses
    ]
    output_mw = {loss.name: loss.mw for loss in event.losses}
    output_mw["machines"] = rest_mw = event.demand_mw - sum(output_mw.values())
    swing = {"inertia_s": event.inertia_mw_s / rest_mw, "damping_pu": 0, "governor": "none"}
    units.append(Unit(name="machines", bus=_BUS, kind="thermal", max_mw=rest_mw, can_trip=False, **swing))
    products = [_product(service, event.start_hz) for service in event.services]
    system = System(
        name=event.name,
        frequency_hz=event.start_hz,
        nadir_limit_hz=47.5,
        load_damping_pu=event.relief_percent_hz / 100 * event.start_hz,
        times=pd.DatetimeIndex([_TIME]),
        buses=[Bus(name=_BUS)],
        units=units,
        load_mw=np.array([[event.demand_mw]]),
        contingencies=outages,
        relays=relays,
        reserves=[product for product, _ in products],
        offers=[Offer(reserve=product.name, bus=_BUS) for product, _ in products],
    )
    return system, output_mw, {product.name: mw for product, mw in products}


def _product(service: _Service, start_hz: float) -> tuple[Reserve, float]:
    """What is left of a service at the starting frequency, and its MW."""
    deviations_hz, shares = start_hz - np.array(service.curve)[:, 0], np.array(service.curve)[:, 1]
    if len(shares) == 1:
        return Reserve(
            name=service.name, trigger_hz=deviations_hz[0], ramp_s=service.ramp_s, delay_s=service.delay_s
        ), service.mw
    left = 1 - float(np.interp(0, deviations_hz, shares))
    shape: dict[str, Any] = {"dead_band_hz": max(deviations_hz[0], 0), "full_hz": deviations_hz[-1]}
    if len(shares) == 3:
        shape |= {"knee_hz": deviations_hz[1], "knee_share": 1 - (1 - shares[1]) / left}
    return Reserve(name=service.name, ramp_s=service.ramp_s * left, **shape), service.mw * left


def _record_hz(event: _Event) -> "pd.Series[float] | None":
    path = find("frequency.csv", event.record_sha256)
    return None if path is None else pd.read_csv(path, index_col="t_s")["frequency_hz"]


def _row(event: _Event, ours_hz: "pd.Series[float]", record_hz: "pd.Series[float] | None") -> dict[str, Any]:
    rms_hz = np.nan
    if record_hz is not None:
        until_lowest = record_hz.loc[0 : event.lowest_s]
        rms_hz = np.sqrt(np.mean((np.interp(until_lowest.index, ours_hz.index, ours_hz) - until_lowest) ** 2))
    return {
        "event": event.name,
        "replay": event.replay,
        "relief_percent_hz": event.relief_percent_hz,
        "recorded_lowest_hz": event.lowest_hz,
        "lowest_hz": ours_hz.min(),
        "lowest_s": ours_hz.idxmin(),
        "drop_error_percent": 100 * (event.lowest_hz - ours_hz.min()) / (event.start_hz - event.lowest_hz),
        "rms_error_hz": rms_hz,
        "rocof_hz_s": (np.interp(ours_hz.index - 0.5, ours_hz.index, ours_hz) - ours_hz).max() / 0.5,
    }


def _plot(
    replays_hz: list["pd.Series[float]"],
    records: dict[str, "pd.Series[float] | None"],
    path: Path,
) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = dict(zip(records, figure.subplots(1, len(records), sharey=True)))
    for event, ours_hz in zip(_EVENTS, replays_hz):
        own, record_hz = axes[event.name], records[event.name]
        if not own.lines:
            own.plot(event.lowest_s, event.lowest_hz, "ko", label="lowest recorded")
            if record_hz is not None:
                own.plot(record_hz.loc[-10 : event.end_s], "k", label="record")
        own.plot(ours_hz, label=event.replay)
        own.set(title=event.name, xlabel="Time, s")
        own.legend(fontsize="small", loc="upper right")
    figure.supylabel("Frequency, Hz")
    figure.savefig(path, dpi=130)
