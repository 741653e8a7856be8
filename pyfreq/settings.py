"""The settings of a run. Each states its unit, default and meaning once, here."""

from datetime import date, datetime, time
from typing import Any, Literal

import pandas as pd
from pydantic import Field, JsonValue, field_validator

from pyfreq.errors import InputError
from pyfreq.record import Record
from pyfreq.system import System

Trips = Literal["all", "largest"]


class Limits(Record):
    """What counts as secure."""

    nadir_hz: float | None = Field(default=None, gt=0, description="Lowest frequency allowed at any bus.")
    rocof_hz_s: float | None = Field(default=None, gt=0, description="Highest RoCoF allowed at any bus.")
    rocof_window_s: float = Field(default=0.5, gt=0, le=20, description="The window that RoCoF spans.")
    trips: Trips = Field(default="all", description="Every unit that produces, or only the largest.")
    margin: float = Field(default=0, ge=0, description="Deviations count as this fraction larger.")
    headroom: bool = Field(default=False, description="Whether response saturates at each unit's headroom.")


class Settings(Record):
    """How to schedule. The command line's options carry the same names."""

    start: datetime | None = Field(default=None, description="First hour. Default: the case's first.")
    days: int | None = Field(default=None, gt=0, description="How many days. Default: to the case's end.")
    nadir: float | None = Field(default=None, gt=0, description="Nadir limit, Hz. Default: the case's.")
    rocof: float | None = Field(default=None, gt=0, description="RoCoF limit, Hz/s. Default: the case's.")
    rocof_window: float | None = Field(
        default=None, gt=0, le=20, description="RoCoF window, s. Default: the case's, usually 0.5."
    )
    trips: Trips = Field(default="all", description="Test every producing unit, or only the largest.")
    margin: float = Field(default=0, ge=0, description="Count every deviation as this fraction larger.")
    headroom: bool = Field(
        default=False, description="Hold headroom for each counted response, and audit with saturation."
    )
    method: str = Field(default="cap", description="How the schedule is secured.")
    method_options: dict[str, JsonValue] = Field(default_factory=dict, description="The method's own.")
    solver: Literal["highs", "scip", "gurobi"] = Field(default="highs", description="The MILP solver.")
    engine: Literal["native", "sienna"] = Field(default="native", description="What builds the model.")
    gap: float = Field(default=0.01, ge=0, lt=1, description="Relative optimality gap of each window.")
    time_limit: float = Field(default=600, gt=0, description="Seconds for each window, over all its rounds.")
    lookahead: Literal["relaxed", "binary"] = Field(
        default="relaxed", description="Commitments in the hours that a window does not keep."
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

    def model_post_init(self, context: Any) -> None:
        if self.keep_hours > self.window_hours:
            raise ValueError(f"keep_hours {self.keep_hours} is more than window_hours {self.window_hours}")

    def limits(self, system: System) -> Limits:
        """The limits given here, with the case's own in place of those that are not."""
        if self.nadir is not None and self.nadir >= system.frequency_hz:
            raise InputError(
                f"the nadir limit, {self.nadir:g} Hz, must be under the nominal frequency of "
                f"{system.name!r}, {system.frequency_hz:g} Hz"
            )
        return Limits(
            nadir_hz=self.nadir or system.nadir_limit_hz,
            rocof_hz_s=self.rocof or system.rocof_limit_hz_s,
            rocof_window_s=self.rocof_window or system.rocof_window_s,
            trips=self.trips,
            margin=self.margin,
            headroom=self.headroom,
        )

    def hours(self, system: System) -> range:
        """The system's hours that `start` and `days` select."""
        span = f"{system.name!r} runs from {system.times[0].isoformat()} to {system.times[-1].isoformat()}"
        first = 0
        if self.start is not None:
            if pd.Timestamp(self.start) not in system.times:
                raise InputError(f"start {self.start.isoformat()} is not an hour of the case: {span}")
            first = int(system.times.searchsorted(pd.Timestamp(self.start)))
        if self.days is None:
            return range(first, system.hours)
        if first + 24 * (self.days - 1) >= system.hours:
            raise InputError(f"{self.days} days from {system.times[first].isoformat()} are too many: {span}")
        return range(first, min(first + 24 * self.days, system.hours))
