"""What a case folder holds."""

from pydantic import Field

from pyfreq.record import Record
from pyfreq.system import Branch, Bus, Link, Reserve, Unit
from pyfreq.system.system import PROFILE_FIELDS

FORMAT_VERSION = 1
SETTINGS_FILE = "case.toml"


class Case(Record):
    """The keys of case.toml, apart from `format_version`."""

    name: str = Field(description="Default: the folder's name.")
    description: str = Field(default="", description="Free text.")
    frequency_hz: float = Field(default=60, description="Nominal frequency.")
    base_mva: float = Field(default=100, description="Base of the branches' reactances.")
    load_damping_pu: float = Field(default=0, description="Per-unit change of load per unit of frequency.")
    nadir_limit_hz: float | None = Field(default=None, description="The limit of a run that is given none.")
    rocof_limit_hz_s: float | None = Field(default=None, description="Likewise.")
    rocof_window_s: float = Field(default=0.5, description="The window over which RoCoF is measured.")
    has_dynamics: bool = Field(default=True, description="False: there is no dynamic data, and so no audit.")
    single_window: bool = Field(default=False, description="True: all hours are solved as one problem.")
    ignored: tuple[str, ...] = Field(default=(), description="What the source holds that is not modelled.")
    notes: tuple[str, ...] = Field(default=(), description="What was assumed, defaulted or adjusted.")


class Provider(Record):
    """A row of reserve_units.csv."""

    reserve: str = Field(min_length=1, description="The reserve.")
    unit: str = Field(min_length=1, description="A unit that may provide it.")


class Load(Record):
    """A row of loads.csv."""

    bus: str = Field(min_length=1, description="Where it is drawn.")
    shape: str = Field(min_length=1, description="A column of `load_shapes.csv`.")
    scale_mw: float = Field(description="The load in an hour in which the shape is 1.")


RECORD_TABLES: dict[str, type[Record]] = {
    "buses": Bus,
    "branches": Branch,
    "links": Link,
    "units": Unit,
    "reserves": Reserve,
    "reserve_units": Provider,
    "loads": Load,
}
HOURLY_TABLES = ("load_mw", "load_shapes", *PROFILE_FIELDS)
TABLES = (*RECORD_TABLES, *HOURLY_TABLES)


def columns_of(model: type[Record]) -> list[str]:
    """The fields that are columns of its table. A reserve's providers have a table of their own."""
    return [field for field in model.model_fields if (model, field) != (Reserve, "units")]
