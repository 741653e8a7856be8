"""The settings of a run. Each states its unit, default and meaning once, here."""

from datetime import date, datetime, time
from typing import Any, Literal

import pandas as pd
from pydantic import Field, JsonValue, field_validator

from pyfreq.errors import InputError
from pyfreq.record import Record
from pyfreq.system import System
from pyfreq.system.physics import GridForming, Physics, read_grid_forming
from pyfreq.system.timeline import LONGEST_STEP_MINUTES, SHORTEST_STEP_MINUTES, steps_text

Trips = Literal["all", "largest"]

AUDIT_SETTINGS = (
    "physics",
    "nadir",
    "zenith",
    "settled",
    "rocof",
    "rocof_window",
    "frequency",
    "grid_forming",
    "trips",
    "margin",
    "headroom",
    "every_contingency",
    "secure_flows",
)
"""The settings that affect the audit of a given schedule."""

# Operators' limits lie within about 6 % of nominal, and a 50 Hz limit is at least 17 % under 60 Hz.
_PLAUSIBLE_DEVIATION = 0.1


class Limits(Record):
    """What counts as secure, and the physics under which that is judged."""

    physics: Physics = Field(default="paper", description="`realistic`, or the published linear model.")
    nadir_hz: float | None = Field(default=None, gt=0, description="Lowest frequency allowed at any bus.")
    zenith_hz: float | None = Field(
        default=None,
        gt=0,
        description="Highest frequency allowed at any bus. Realistic default: the nadir limit, mirrored.",
    )
    settled_hz: float | None = Field(
        default=None, gt=0, description="Lowest frequency at which a loss may settle. None: `nadir_hz`."
    )
    rocof_hz_s: float | None = Field(default=None, gt=0, description="Highest RoCoF allowed at any bus.")
    rocof_window_s: float = Field(default=0.5, gt=0, le=20, description="The window that RoCoF spans.")
    trips: Trips = Field(default="all", description="Every contingency, or only the largest loss.")
    margin: float = Field(default=0, ge=0, description="Deviations count as this fraction larger.")
    headroom: bool = Field(default=False, description="Whether response saturates even under `paper`.")
    every_contingency: bool = Field(
        default=False, description="Whether the audit lists every contingency, or each step's worst few."
    )
    secure_flows: bool = Field(default=False, description="Whether lines must survive any one outage.")

    @property
    def saturates(self) -> bool:
        """Whether each unit's response is limited to the power that it has to spare."""
        return self.headroom or self.physics == "realistic"

    @property
    def judges(self) -> bool:
        """Whether there is any limit, so that a schedule is either secure or insecure."""
        return any(
            limit is not None for limit in (self.nadir_hz, self.zenith_hz, self.settled_hz, self.rocof_hz_s)
        )


class Settings(Record):
    """How to schedule. The command line's options carry the same names."""

    start: datetime | None = Field(default=None, description="First step. Default: the case's first.")
    days: int | None = Field(default=None, gt=0, description="How many days. Default: to the case's end.")
    step_minutes: int | None = Field(
        default=None,
        ge=SHORTEST_STEP_MINUTES,
        le=LONGEST_STEP_MINUTES,
        description="Average the case to steps of this length. Default: the case's own steps.",
    )
    physics: Physics | None = Field(
        default=None, description="`realistic` or `paper`. Default: the case's, and otherwise realistic."
    )
    nadir: float | None = Field(default=None, gt=0, description="Nadir limit, Hz. Default: the case's.")
    zenith: float | None = Field(
        default=None,
        gt=0,
        description="Over-frequency limit, Hz. Default: the case's, and otherwise the nadir limit mirrored.",
    )
    settled: float | None = Field(
        default=None, gt=0, description="Lowest settled frequency, Hz. Default: the case's, or the nadir's."
    )
    rocof: float | None = Field(default=None, gt=0, description="RoCoF limit, Hz/s. Default: the case's.")
    rocof_window: float | None = Field(
        default=None, gt=0, le=20, description="RoCoF window, s. Default: the case's, usually 0.5."
    )
    frequency: float | None = Field(
        default=None, gt=0, description="Nominal frequency, Hz. Default: the case's, and otherwise 60."
    )
    grid_forming: GridForming = Field(
        default=None,
        description="Assume grid-forming: `batteries`, `wind`, `solar`, `all`, or a share of the inverters.",
    )
    trips: Trips = Field(default="all", description="Test every contingency, or only the largest loss.")
    margin: float = Field(default=0, ge=0, description="Count every deviation as this fraction larger.")
    headroom: bool = Field(
        default=False, description="Let response saturate under `paper`, as it always does under `realistic`."
    )
    every_contingency: bool = Field(
        default=False, description="List every contingency in contingencies.csv, not each step's worst few."
    )
    secure_flows: bool = Field(
        default=False, description="Hold every line within its emergency limit after any one outage."
    )
    method: str = Field(default="cap", description="How the schedule is secured.")
    method_options: dict[str, JsonValue] = Field(default_factory=dict, description="The method's own.")
    solver: Literal["highs", "scip", "gurobi"] = Field(default="highs", description="The MILP solver.")
    engine: Literal["native", "sienna"] = Field(default="native", description="What builds the model.")
    gap: float = Field(default=0.01, ge=0, lt=1, description="Optimality gap, over the kept hours' cost.")
    time_limit: float = Field(default=600, gt=0, description="Seconds for each window, over all its rounds.")
    lookahead: Literal["relaxed", "binary"] = Field(
        default="relaxed", description="Commitments in the steps that a window does not keep."
    )
    lookahead_minutes: int | None = Field(
        default=None,
        ge=SHORTEST_STEP_MINUTES,
        le=LONGEST_STEP_MINUTES,
        description="Average the look-ahead to steps of this length. Default: graded, for a large fleet.",
    )
    prices: Literal["both", "fixed", "none"] = Field(
        default="both", description="Prices with commitments both fixed and relaxed, only fixed, or none."
    )
    window_hours: int = Field(default=48, gt=0, description="Hours that each window optimises.")
    keep_hours: int = Field(default=24, gt=0, description="Hours of each window that are kept.")
    jobs: int = Field(default=1, gt=0, description="Segments or runs to solve at once.")

    @field_validator("start", mode="before")
    @classmethod
    def _read_start(cls, start: Any) -> Any:
        if isinstance(start, str):
            try:
                start = datetime.fromisoformat(start.strip())
            except ValueError:
                raise ValueError("write it as 2020-01-27 or 2020-01-27T06:00") from None
        if isinstance(start, datetime):
            if start.tzinfo is not None:
                raise ValueError("give it in the case's own clock time, with no time zone")
            return start
        return datetime.combine(start, time()) if isinstance(start, date) else start

    @field_validator("grid_forming", mode="before")
    @classmethod
    def _read_grid_forming(cls, value: Any) -> GridForming:
        return None if value is None else read_grid_forming(value)

    def model_post_init(self, context: Any) -> None:
        if self.keep_hours > self.window_hours:
            raise ValueError(f"keep_hours {self.keep_hours} is more than window_hours {self.window_hours}")

    def applied_to(self, system: System) -> System:
        """The system with the steps, physics, nominal frequency and grid-forming inverters of these settings.

        Applying them a second time changes nothing.

        Raises:
            InputError: If a limit of the case that stays in force does not suit the new nominal frequency,
                or the case's steps do not add up to `step_minutes`.
        """
        system = self._averaged(system)
        changes: dict[str, Any] = {"physics": self._physics(system)}
        if self.grid_forming is not None:
            changes["grid_forming"] = self.grid_forming
        if self.frequency is not None:
            changes |= {"frequency_hz": self.frequency, "frequency_stated": True}
        if self.frequency not in (None, system.frequency_hz):
            # The case's limits were meant for its own nominal frequency, so any that is overridden goes.
            overriding = {
                "nadir_limit_hz": self.nadir,
                "zenith_limit_hz": self.zenith,
                "settled_limit_hz": self.settled,
            }
            changes |= {name: None for name, limit in overriding.items() if limit is not None}
        same = all(getattr(system, name) == value for name, value in changes.items())
        try:
            return system if same else system.replace(**changes)
        except InputError as error:
            flag = next((f"--{name}" for name in ("zenith", "settled") if name in str(error)), "--nadir")
            raise InputError(f"the case's {error}; give the limit for this frequency with {flag}") from None

    def limits(self, system: System) -> Limits:
        """The limits given here, with the case's own in place of those that are not.

        Raises:
            InputError: If a limit is on the wrong side of the nominal frequency or, under realistic physics,
                implausibly far from one that is only assumed.
        """
        if self.frequency is not None:
            system = self.applied_to(system)
        physics, nominal_hz = self._physics(system), system.frequency_hz
        nadir_hz, zenith_hz = self.nadir or system.nadir_limit_hz, self.zenith or system.zenith_limit_hz
        # The paper's contingencies only lower the frequency, but the case's own may raise it.
        if zenith_hz is None and nadir_hz is not None and (physics == "realistic" or system.contingencies):
            zenith_hz = round(2 * nominal_hz - nadir_hz, 9) if nadir_hz < nominal_hz else None
        limits = Limits(
            physics=physics,
            nadir_hz=nadir_hz,
            zenith_hz=zenith_hz,
            settled_hz=self.settled or system.settled_limit_hz,
            rocof_hz_s=self.rocof or system.rocof_limit_hz_s,
            rocof_window_s=self.rocof_window or system.rocof_window_s,
            trips=self.trips,
            margin=self.margin,
            headroom=self.headroom,
            every_contingency=self.every_contingency,
            secure_flows=self.secure_flows,
        )
        check_sides(system, limits)
        if physics == "realistic" and not system.frequency_stated and (doubt := implausible(system, limits)):
            raise InputError(doubt)
        return limits

    def _physics(self, system: System) -> Physics:
        return self.physics or system.physics or "realistic"

    def _averaged(self, system: System) -> System:
        if self.step_minutes is None:
            return system
        own, wanted_h = system.timeline, self.step_minutes / 60
        merged = own.merged(self.step_minutes)
        # The first and last steps may be cut short by the ends of the case.
        if merged.lengths_h.max() > wanted_h or (merged.lengths_h[1:-1] != wanted_h).any():
            raise InputError(
                f"step_minutes is {self.step_minutes}, but {system.name!r} has {own.describe()}, which do "
                "not add up to that. A case can only be averaged to a whole number of its own steps."
            )
        if len(merged.starts) == system.step_count:
            return system
        note = f"The case's {own.describe()} are averaged to {steps_text(wanted_h)}."
        return system.over(merged).replace(notes=[*system.notes, note])

    def steps(self, system: System) -> range:
        """The system's steps that `start` and `days` select.

        Raises:
            InputError: If they lie outside the case, or are too short to schedule.
        """
        timeline = system.timeline
        if 60 * system.step_h < SHORTEST_STEP_MINUTES:
            raise InputError(
                f"{system.name!r} has {timeline.describe()}, and the shortest that can be scheduled last "
                f"{SHORTEST_STEP_MINUTES} minutes. Average them with --step-minutes."
            )
        span = f"{system.name!r} runs from {system.times[0].isoformat()} to {system.times[-1].isoformat()}"
        first = 0
        if self.start is not None:
            if pd.Timestamp(self.start) not in system.times:
                step = "an hour" if timeline.describe() == "hours" else "the start of a step"
                raise InputError(f"start {self.start.isoformat()} is not {step} of the case: {span}")
            first = int(system.times.searchsorted(pd.Timestamp(self.start)))
        left = range(first, system.step_count)
        if self.days is None:
            return left
        if 24 * (self.days - 1) >= timeline.duration_h(left):
            raise InputError(f"{self.days} days from {system.times[first].isoformat()} are too many: {span}")
        return timeline.within(first, 24 * self.days)

    def hours(self, system: System) -> range:
        """The same as `steps`, whatever their length."""
        return self.steps(system)


def check_sides(system: System, limits: Limits) -> None:
    """Raise `InputError` unless the nominal frequency lies between the nadir and zenith limits."""
    nominal_hz = system.frequency_hz
    nominal = f"the nominal frequency of {system.name!r}, {nominal_hz:g} Hz{_if_assumed(system)}"
    for name, limit_hz in (("nadir", limits.nadir_hz), ("settled", limits.settled_hz)):
        if limit_hz is not None and limit_hz >= nominal_hz:
            raise InputError(f"the {name} limit, {limit_hz:g} Hz, must be under {nominal}")
    if limits.zenith_hz is not None and limits.zenith_hz <= nominal_hz:
        raise InputError(f"the zenith limit, {limits.zenith_hz:g} Hz, must be above {nominal}")


def implausible(system: System, limits: Limits) -> str:
    """A sentence about a limit that is too far from the nominal frequency to be meant, or an empty string."""
    for name, limit_hz in (
        ("nadir", limits.nadir_hz),
        ("zenith", limits.zenith_hz),
        ("settled", limits.settled_hz),
    ):
        deviation = 0 if limit_hz is None else abs(limit_hz / system.frequency_hz - 1)
        if deviation > _PLAUSIBLE_DEVIATION + 1e-9:
            return (
                f"the {name} limit, {limit_hz:g} Hz, is {100 * deviation:.0f} % from the nominal frequency "
                f"of {system.name!r}, {system.frequency_hz:g} Hz{_if_assumed(system)}"
            )
    return ""


def _if_assumed(system: System) -> str:
    advice = ", which is only assumed. State it with --frequency, or as frequency_hz in case.toml"
    return "" if system.frequency_stated else advice
