"""Frequency and power over time after one contingency of a schedule, from the audit's own simulator."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.disturbance import History
from pyfreq.errors import InputError
from pyfreq.runs.described_loss import Described, described_contingency
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.frequency_audit import RELAY_COLUMNS, relay_rows
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

_LONGEST_S = 3600


@dataclass(frozen=True, eq=False, repr=False)
class Simulated:
    """What one contingency does. The frames are indexed by `time_s`, at the simulator's own uneven steps.

    An island that collapses is at 0 Hz. One that is not disturbed, or is external, stays at nominal
    frequency.

    Attributes:
        time: The step of the schedule.
        contingency: Its name.
        lost_mw: What it loses, before any relay trips; negative for a surplus.
        frequency_hz: By bus.
        centre_hz: The centre of inertia of the island that moves most.
        power_mw: By unit: its electrical output, with its inertial power and the products that it delivers.
        delivered_mw: By offer that was awarded a product; negative for a downward one.
        relay_trips: A row for each relay that trips: `relay`, `kind`, `element`, `bus`, `time_s` and `mw`.
        physics: The model that was used, in a few words.
    """

    time: pd.Timestamp
    contingency: str
    lost_mw: float
    frequency_hz: pd.DataFrame
    centre_hz: pd.Series
    power_mw: pd.DataFrame
    delivered_mw: pd.DataFrame
    relay_trips: pd.DataFrame
    physics: str

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.lines())

    def lines(self) -> list[tuple[str, str]]:
        """Its main figures, as labels and text."""
        frequency_hz, size = (
            self.frequency_hz,
            f"{abs(self.lost_mw):,.0f} MW{' of surplus' * (self.lost_mw < 0)}",
        )
        lines = [
            ("Contingency", f"{self.contingency} ({size}) at {self.time.isoformat()}"),
            ("Physics", self.physics),
        ]
        for label, signed in (("Nadir", -frequency_hz), ("Zenith", frequency_hz)):
            bus = signed.max().idxmax()
            if time_s := signed[bus].round(6).idxmax():
                lines.append(
                    (label, f"{frequency_hz[bus][time_s]:.3f} Hz at bus {bus}, after {time_s:.2f} s")
                )
        lines.append((f"Average at {self.centre_hz.index[-1]:g} s", f"{self.centre_hz.iloc[-1]:.3f} Hz"))
        for name, trips in self.relay_trips.groupby("relay", sort=False):
            what = "load" if (trips["kind"] == "load").all() else "output"
            lines.append(
                (
                    "Relay",
                    f"{name}: {trips['mw'].sum():,.0f} MW of {what}, from {trips['time_s'].min():.2f} s",
                )
            )
        return lines


class Audited(Protocol):
    """What `simulate` needs of a `Run`."""

    @property
    def system(self) -> System: ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def frequency(self) -> pd.DataFrame: ...


def simulate(
    run: Audited,
    time: str | datetime | None = None,
    contingency: Described | None = None,
    *,
    horizon_s: float | None = None,
) -> Simulated:
    """Simulate one contingency in one step of a run, with the audit's own simulator.

    Args:
        run: A run or an assessment.
        time: A time within the step. Default: the step with the lowest nadir.
        contingency: Its name, or one loss, or a list of losses. A loss is an `Outage`; or text of the form
            `ELEMENT[=SIZE][@SECONDS]`, such as `"coal_1=50%"` or `"bus_7=300MW@2"`; or a mapping, such as
            `{"bus": "bus_7", "mw": 300, "time_s": 2}`. MW at a bus are a plain deficit, or if negative a
            surplus, and a share of a bus is of its load. Default: the step's worst contingency.
        horizon_s: How long to simulate. Default: as long as the audit does.

    Returns:
        The frequencies, powers and relay trips.

    Raises:
        InputError: If the case has no dynamic data, or the time or an element is not in the run.
    """
    system, audited = run.system, run.frequency
    if not system.has_dynamics:
        raise InputError(f"{system.name!r} has no dynamic data, so frequency cannot be simulated")
    if horizon_s is not None and not 0 < horizon_s <= _LONGEST_S:
        raise InputError(f"the horizon is {horizon_s:g} s: it must be above 0, and at most {_LONGEST_S} s")
    step = step_at(system, audited["nadir_hz"].idxmin() if time is None else time)
    if contingency is None and not (contingency := audited["worst_trip"].fillna("").iloc[step]):
        raise InputError(f"no contingency loses any power at {system.times[step].isoformat()}: describe one")
    test, loss, _, history = _simulated(
        system, run.schedule, run.limits, step, contingency, horizon_s, powers=True
    )
    times_s = pd.Index(history.times_s, name="time_s")
    awarded = np.flatnonzero(system.offer_table.is_product & (run.schedule.award_mw[:, step] > 0)).tolist()
    return Simulated(
        time=system.times[step],
        contingency=loss.name,
        lost_mw=loss.sign * loss.mw,
        frequency_hz=pd.DataFrame(history.frequency_hz.clip(0).T, times_s, list(system.bus_index)),
        centre_hz=pd.Series(history.centre_hz.clip(0), times_s, name="centre_hz"),
        power_mw=pd.DataFrame(history.power_mw.T + 0.0, times_s, list(system.unit_index)),
        delivered_mw=pd.DataFrame(
            history.delivered_mw[awarded].T, times_s, [system.offers[n].name for n in awarded]
        ),
        relay_trips=pd.DataFrame(relay_rows(system, history.trips), columns=list(RELAY_COLUMNS)[1:]),
        physics=f"{test.limits.physics}, {'with saturation' if test.simulator.saturating else 'linear'}",
    )


def step_at(system: System, time: str | datetime) -> int:
    """The step of a run's system that holds a time. One with a UTC offset is moved to the case's clock."""
    times = system.times
    try:
        when = pd.Timestamp(datetime.fromisoformat(time.strip()) if isinstance(time, str) else time)
    except (TypeError, ValueError):
        raise InputError(f"the time is {time!r}: write it as {times[0]:%Y-%m-%dT%H:%M}") from None
    if when.tzinfo is not None:
        if system.utc_offset_h is None:
            raise InputError(f"the time {time} has a UTC offset, but the case has none; give its clock time")
        when = when.tz_convert(None) + pd.Timedelta(hours=system.utc_offset_h)
    if not times[0] <= when < system.timeline.end:
        span = f"{times[0].isoformat()} to {times[-1].isoformat()}"
        raise InputError(f"{when.isoformat()} is not in the run, which covers {span}")
    return int(times.searchsorted(when, side="right")) - 1


class Traces(NamedTuple):
    """What a loss does to frequency. An island that collapses is at 0 Hz.

    Attributes:
        buses: The positions of the buses that it reaches.
        bus_hz: Every bus of the system, by time.
        coi_hz: The centre of inertia of the island that moves most.
    """

    loss: Loss
    buses: Ints
    times_s: Floats
    bus_hz: Floats
    coi_hz: Floats


def simulate_traces(system: System, schedule: Schedule, limits: Limits, step: int, name: str) -> Traces:
    """Simulate the contingency with this name, or the loss of the unit with this name, in one step.

    Raises:
        InputError: There is no such contingency, or it is the loss of a unit that is off.
    """
    _, loss, buses, history = _simulated(system, schedule, limits, step, name, None, powers=False)
    return Traces(loss, buses, history.times_s, history.frequency_hz.clip(0), history.centre_hz.clip(0))


def _simulated(
    system: System,
    schedule: Schedule,
    limits: Limits,
    step: int,
    described: Described,
    horizon_s: float | None,
    *,
    powers: bool,
) -> tuple[SecurityTest, Loss, Ints, History]:
    """The test that was used, the loss, the judged buses that it reaches, and all that it does."""
    test, scheduled = (
        SecurityTest(system, limits),
        ScheduledStep(Incumbent.of(system, schedule), step - schedule.first_hour),
    )
    contingency = described_contingency(test, scheduled, described)
    if not test.simulator.saturating and (
        contingency.stages or any(part.kind == "unit" for part in contingency.parts)
    ):
        test = SecurityTest(system, limits.replace(headroom=True))
    loss = scheduled.loss(contingency)
    disturbance = test.disturbance(scheduled, loss)
    history = test.simulator.history(test.operating_point(scheduled), disturbance, horizon_s, powers=powers)
    touched = [
        bus for part in (disturbance, *(part for _, part in disturbance.later)) for bus in part.deficit_mw
    ]
    islands = test.island_of_bus(contingency)
    reached = np.isin(islands, islands[touched or list(loss.deficit_mw)])
    judged = reached & test.simulator.schemes.judged
    return test, loss, np.flatnonzero(judged if judged.any() else reached), history
