"""Relays: responses to frequency that nobody bought."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pyfreq.record import Record
from pyfreq.system.components import Name


class Relay(Record):
    """A relay that trips part of a unit, or of a bus's load, once its own bus passes a threshold."""

    name: Name = Field(description="Rows may share one, as the buses of a stage of load shedding do.")
    kind: Literal["unit", "load"] = Field(description="What it trips: `unit` or `load`.")
    element: Name = Field(description="The name of the unit, or of the load's bus.")
    share: float = Field(default=1, gt=0, le=1, description="The part that it trips.")
    under_hz: float | None = Field(default=None, gt=0, description="It trips under this frequency.")
    over_hz: float | None = Field(default=None, gt=0, description="It trips over this frequency.")
    rocof_hz_s: float | None = Field(
        default=None, gt=0, description="It trips over this RoCoF, either way, over the case's window."
    )
    delay_s: float = Field(default=0, ge=0, le=60, description="From passing a threshold to the trip.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.under_hz, self.over_hz, self.rocof_hz_s) == (None, None, None):
            raise ValueError("it needs a threshold: under_hz, over_hz or rocof_hz_s")
        return self
