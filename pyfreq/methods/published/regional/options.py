"""The options of the method `regional`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pyfreq.methods.published.regional.dynamics.model import Ramp
from pyfreq.record import Record

MOST_REGIONS = 6


class Service(Ramp):
    """A response product."""

    name: str = Field(min_length=1, description="Unique among services.")
    price_per_mw_h: float = Field(default=0, ge=0, description="Paid for what is held.")
    units: tuple[str, ...] = Field(default=(), description="Its providers. Default: chosen by their lag.")


class RegionalOptions(Record):
    """How regions are found, what response is bought, and how the conditions are fitted."""

    regions: Literal["areas"] | Annotated[int, Field(ge=1, le=MOST_REGIONS)] | None = Field(
        default=None, description="`areas`, or how many coherent groups. Default: the areas, else 2 groups."
    )
    services: tuple[Service, ...] = Field(
        default=(Service(name="fast", ramp_s=1), Service(name="primary", ramp_s=10)),
        min_length=1,
        description="The response services. Default: the case's products, or if it has none, these two.",
    )
    settled_drop_hz: float | None = Field(
        default=None,
        gt=0,
        description="Quasi-steady-state limit. Default: the run's, or 5/8 of the nadir's drop.",
    )
    intervals: int = Field(default=4, ge=1, le=20, description="Equal intervals for the time of the nadir.")
    interval_choice: Literal["all", "binary"] = Field(
        default="all",
        description="Impose every interval's planes, or choose one interval with binaries.",
    )
    planes: int = Field(default=3, ge=1, le=10, description="Most planes for each interval, and for RoCoF.")
    samples: int = Field(default=4000, ge=500, le=200_000, description="First samples for each region.")
    fit_margin: float = Field(default=0.04, ge=0, lt=1, description="Share taken off each fitted loss.")
    accepted_gap: float | None = Field(
        default=None, ge=0, lt=1, description="Default: 0.05 on HiGHS at the default `gap`; else `gap` rules."
    )
    seed: int = Field(default=0, ge=0, description="The seed of the random samples.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [service.name for service in self.services]
        units = [unit for service in self.services for unit in service.units]
        for what, listed in (("the name", names), ("unit", units)):
            if repeated := [name for name in listed if listed.count(name) > 1]:
                raise ValueError(f"services: {what} {repeated[0]!r} is given twice")
        return self
