"""Reserves, the shapes that make some of them response products, and the offers to provide them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pyfreq.record import Record
from pyfreq.system.components import Name

DEVIATIONS = ("dead_band_hz", "knee_hz", "full_hz", "trigger_hz")
LARGEST_DEVIATION_HZ = 8.0
"""A larger value of one of `DEVIATIONS` is a frequency, which the system turns into its deviation."""


class Reserve(Record):
    """A reserve. With `full_hz` or `trigger_hz` it is a response product, which the audit simulates.

    Its requirement is a series of the system. A product needs none, since security sets the amount.
    """

    name: Name = Field(description="Unique among reserves.")
    direction: Literal["up", "down"] = Field(default="up", description="`up` or `down`.")
    units: tuple[Name, ...] = Field(default=(), description="Units that may provide it, with no `Offer`.")
    response_s: float | None = Field(
        default=None, gt=0, description="A unit gives at most what it can ramp in this time. None: no limit."
    )
    within_ramp: bool = Field(default=False, description="Whether it also counts against the units' ramps.")
    stacks: bool = Field(
        default=True, description="Whether it needs headroom of its own, or may share it with other reserves."
    )
    covers_any_unit: bool = Field(
        default=False, description="Whether the other providers must also cover each provider's output."
    )

    dead_band_hz: float = Field(default=0, ge=0, description="Nothing is ordered up to this deviation.")
    knee_hz: float | None = Field(default=None, gt=0, description="Where `knee_share` is ordered.")
    knee_share: float | None = Field(default=None, ge=0, le=1, description="A share of the award.")
    full_hz: float | None = Field(default=None, gt=0, description="From here the whole award is ordered.")
    trigger_hz: float | None = Field(
        default=None, gt=0, description="Instead: past this, the whole award is ordered and stays ordered."
    )
    delay_s: float = Field(default=0, ge=0, le=60, description="The order arrives this late.")
    ramp_s: float = Field(default=0, ge=0, description="The least time in which the whole award arrives.")
    sustain_min: float | None = Field(
        default=None, gt=0, description="Stored energy must back an award for this long. None: 15 minutes."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.covers_any_unit and self.direction == "down":
            raise ValueError("covers_any_unit applies to upward reserves only")
        if self.within_ramp and not self.stacks:
            raise ValueError("within_ramp applies only to a reserve that stacks")
        if self.is_product and not self.stacks:
            raise ValueError("a response product needs headroom of its own, so stacks must be true")
        if (self.knee_hz is None) != (self.knee_share is None):
            raise ValueError("knee_hz and knee_share go together")
        if self.trigger_hz is not None and (self.full_hz or self.knee_hz or self.dead_band_hz):
            raise ValueError("a product has either trigger_hz, or full_hz with any dead band and knee")
        if not self.is_product and (self.dead_band_hz or self.knee_hz or self.delay_s or self.ramp_s):
            raise ValueError("a shape needs full_hz or trigger_hz, to say when the award is ordered")
        points_hz = [hz for hz in (self.dead_band_hz, self.knee_hz, self.full_hz) if hz is not None]
        if max(points_hz) <= LARGEST_DEVIATION_HZ and points_hz != sorted(set(points_hz)):
            raise ValueError("dead_band_hz, knee_hz and full_hz must be ever further from nominal frequency")
        return self

    @property
    def is_product(self) -> bool:
        """Whether it has a shape, and so responds to frequency."""
        return self.full_hz is not None or self.trigger_hz is not None

    @property
    def curve(self) -> tuple[tuple[float, float], ...]:
        """The (deviation in Hz, share of the award ordered) points of a proportional product, or none."""
        if self.full_hz is None:
            return ()
        knee = () if self.knee_hz is None else ((self.knee_hz, self.knee_share or 0.0),)
        return ((self.dead_band_hz, 0.0), *knee, (self.full_hz, 1.0))


class Offer(Record):
    """A row of reserve_units.csv: a unit, a DC link or the load at a bus that may provide a reserve."""

    reserve: Name = Field(description="The reserve.")
    unit: Name | None = Field(default=None, description="The unit that provides it.")
    link: Name | None = Field(default=None, description="Instead: the link that does.")
    bus: Name | None = Field(
        default=None,
        description="Alone: the bus whose load does. For a link, the end that it serves: by default its "
        "`to_bus`, unless that is external.",
    )
    price_per_mw_h: float | None = Field(
        default=None, ge=0, description="None: a unit's `reserve_cost_per_mw_h`, and otherwise 0."
    )
    max_mw: float | None = Field(default=None, ge=0, description="None: as much as it has room for.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.unit and self.link:
            raise ValueError("it names both a unit and a link")
        if not (self.unit or self.link or self.bus):
            raise ValueError("it needs a unit, a link, or the bus whose load provides it")
        return self

    @property
    def provider(self) -> str:
        """Who provides it, in words."""
        if self.link:
            return f"{self.link} at {self.bus}"
        return self.unit or f"load at {self.bus}"

    @property
    def name(self) -> str:
        """Unique among a system's offers."""
        return f"{self.reserve} from {self.provider}"
