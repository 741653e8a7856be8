"""What a case folder holds."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pydantic import Field

from pyfreq.io.tabular.fields import cell_type, dynamic_columns
from pyfreq.record import Record
from pyfreq.system import Branch, Bus, Link, Offer, Outage, Relay, Reserve, Rule, Unit
from pyfreq.system.components import _COMMITMENT_FIELDS, _STORE_FIELDS, COMMITTED_KINDS
from pyfreq.system.physics import Physics
from pyfreq.system.reserves import DEVIATIONS
from pyfreq.system.system import SERIES_FIELDS

FORMAT_VERSION = 1
SETTINGS_FILE = "case.toml"


class Case(Record):
    """The keys of case.toml, apart from `format_version`."""

    name: str = Field(description="Default: the folder's name.")
    description: str = Field(default="", description="Free text.")
    frequency_hz: float | None = Field(default=None, description="Nominal frequency. None: 60, as assumed.")
    base_mva: float = Field(default=100, description="Base of the branches' reactances.")
    load_damping_pu: float = Field(default=0, description="Per-unit change of load per unit of frequency.")
    load_inertia_s: float = Field(default=0, description="Inertia constant H of the load, on its own MW.")
    physics: Physics | None = Field(
        default=None, description="`realistic` or `paper`, for a run that is given neither. None: realistic."
    )
    grid_forming: str | float | None = Field(
        default=None, description="Inverters to take as grid-forming: kinds such as `storage`, or a share."
    )
    nadir_limit_hz: float | None = Field(default=None, description="For a run that is given no nadir limit.")
    zenith_limit_hz: float | None = Field(default=None, description="For a run given no zenith limit.")
    settled_limit_hz: float | None = Field(
        default=None, description="Lowest settled frequency. None: the nadir limit."
    )
    rocof_limit_hz_s: float | None = Field(default=None, description="For a run given no RoCoF limit.")
    rocof_window_s: float = Field(default=0.5, description="The window over which RoCoF is measured.")
    utc_offset_h: float | None = Field(
        default=None,
        gt=-24,
        lt=24,
        description="Of the case's clock. None: that of the load's times, if any.",
    )
    end: datetime | None = Field(
        default=None, description="When the last step ends. Needed only if the steps differ in length."
    )
    has_dynamics: bool = Field(default=True, description="False: there is no dynamic data, and so no audit.")
    solved_flow: bool = Field(
        default=False, description="True: from a solved AC power flow, so swings get their allowance."
    )
    single_window: bool = Field(default=False, description="True: all steps are solved as one problem.")
    ignored: tuple[str, ...] = Field(default=(), description="What the source holds that is not modelled.")
    notes: tuple[str, ...] = Field(default=(), description="What was assumed, defaulted or adjusted.")
    warnings: tuple[str, ...] = Field(
        default=(), description="What is not modelled, and may bear on the verdict."
    )


class Load(Record):
    """A row of loads.csv."""

    bus: str = Field(min_length=1, description="Where it is drawn.")
    shape: str = Field(min_length=1, description="A column of `load_shapes.csv`.")
    scale_mw: float = Field(description="The load in a step in which the shape is 1.")


RECORD_TABLES: dict[str, type[Record]] = {
    "buses": Bus,
    "branches": Branch,
    "links": Link,
    "units": Unit,
    "reserves": Reserve,
    "reserve_units": Offer,
    "loads": Load,
    "contingencies": Outage,
    "relays": Relay,
    "constraints": Rule,
}
SERIES_TABLES = ("load_mw", "load_shapes", *SERIES_FIELDS)
TABLES = (*RECORD_TABLES, *SERIES_TABLES)
_USUALLY_EMPTY = (
    "longitude",
    "latitude",
    "reverse_limit_mw",
    "phase_shift_deg",
    "share",
    "external",
    "emergency_limit_mw",
)
_OPTIONAL_PARTS = (*DEVIATIONS, "knee_share", "sustain_min", "under_hz", "over_hz", "rocof_hz_s")


def columns_of(model: type[Record]) -> list[str]:
    """The fields that are columns of its table. A reserve's providers have a table of their own."""
    return [field for field in model.known_fields() if (model, field) != (Reserve, "units")]


def is_plainly_empty(model: type[Record], field: str, row: Mapping[str, Any]) -> bool:
    """Whether an empty cell needs no note, given the other fields of its row.

    That holds for free text and positions, for fields with no effect on that unit, and for dynamic fields,
    which a physics then assumes and lists.
    """
    if model.known_fields()[field].is_required():
        return False
    if cell_type(model, field) == "text" or field in _USUALLY_EMPTY:
        return True
    if model is Reserve and field in ("delay_s", "ramp_s"):
        return not (row.get("full_hz") or row.get("trigger_hz"))
    if model is not Unit:
        return model is Rule or field in _OPTIONAL_PARTS or (model is Outage and field != "time_s")
    committed, stores = row.get("kind") in COMMITTED_KINDS, bool(row.get("energy_mwh"))
    if field in _COMMITMENT_FIELDS:
        return not committed
    if field in _STORE_FIELDS:
        return not stores
    if field == "curtailable":
        return committed or stores
    return field in dynamic_columns()
