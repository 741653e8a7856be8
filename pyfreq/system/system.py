"""The validated, immutable power system."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property, partial
from math import isfinite
from types import MappingProxyType
from typing import Any, get_args

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError
from pyfreq.system import spellings, validation
from pyfreq.system.components import Branch, Bus, Link, Unit
from pyfreq.system.contingencies import KINDS, Outage, listed_contingencies
from pyfreq.system.labels import by_name_and_time, by_time
from pyfreq.system.network import Network
from pyfreq.system.offers import OfferTable
from pyfreq.system.physics import GridForming, Physics, modelled_units, read_grid_forming
from pyfreq.system.relays import Relay
from pyfreq.system.reserves import Offer, Reserve
from pyfreq.system.rules import Measure, Rule
from pyfreq.system.timeline import Timeline

ONLINE_THRESHOLD_MW = 0.001
PROFILE_FIELDS = ("available_mw", "minimum_mw", "inflow_mw", "requirement_mw")
"""The series in MW, by name."""
SERIES_FIELDS = (*PROFILE_FIELDS, "cost_per_mwh", "bounds")
SIZE_LIMITS = {"buses": 30_000, "units": 10_000, "branches": 60_000, "steps": 110_000}
_ITEM_TYPES = {
    "buses": Bus,
    "units": Unit,
    "branches": Branch,
    "links": Link,
    "reserves": Reserve,
    "contingencies": Outage,
    "offers": Offer,
    "relays": Relay,
    "rules": Rule,
    "warnings": str,
    "ignored": str,
    "notes": str,
}


class _Unstated(float):
    """A default that can be told apart from the same number given by the caller."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class System:
    """A power system: its components and their series, in MW, MVA, s and Hz.

    Arrays follow the order of the component tuples. A *step* is an index into `times`, and an argument
    named `hours` is a range of steps. A pandas frame or series is matched by its labels, and an array by
    position.

    Attributes:
        times: The start of each step, with no time zone. Steps last from 5 minutes to 24 hours.
        end: When the last step ends. It is needed only if the steps differ in length, or there is just one.
        load_mw: Bus by step. A frame may also be step by bus.
        contingencies: The case's own contingencies, which are tested as well as the default ones.
        offers: Who may provide each reserve, at what price. Every provider of a product has one.
        relays: What trips on frequency.
        rules: The operator's stated rules.
        cost_per_mwh: By unit name, a price that varies, in place of the unit's own `cost_per_mwh`.
        bounds: The series that rules name as their bounds.
        available_mw: By unit name, the most that it can produce. Without one, its `max_mw`. A unit with
            nothing available is out of service.
        minimum_mw: By unit name, the least that an uncommitted unit must produce.
        inflow_mw: By unit name, the natural inflow to its storage. It may be spilled.
        requirement_mw: By reserve name.
        frequency_hz: Nominal frequency. If it is left out, 60 Hz is assumed.
        frequency_stated: False if the nominal frequency is only assumed.
        load_damping_pu: Per-unit change of load for a per-unit change of frequency.
        load_inertia_s: The inertia constant H of the load, on its own MW.
        physics: `"realistic"` or `"paper"`, for a run that is given neither. None: such a run is realistic.
        grid_forming: The inverters to assume grid-forming: kinds such as `"storage"`, or a share of all.
        nadir_limit_hz: The lowest frequency allowed, for a run that is given no nadir limit.
        zenith_limit_hz: The highest frequency allowed, for a run that is given no zenith limit.
        settled_limit_hz: The lowest frequency at which a contingency may settle. None: the nadir limit.
        rocof_limit_hz_s: The highest RoCoF allowed, for a run that is given no RoCoF limit.
        rocof_window_s: The window over which RoCoF is measured, for a run that is given none.
        utc_offset_h: How far `times` are ahead of UTC, if the source says so.
        has_dynamics: False if the source has no network or dynamics, so that no audit is possible.
        solved_flow: True if the source holds a solved AC power flow. Realistic physics then damps the first
            swings less, and puts an allowance on them.
        single_window: True if the source defines one problem over all its steps, not a rolling one.
        ignored: What the source holds that is not modelled, by name.
        notes: What was assumed, defaulted or adjusted while reading.
        warnings: What the reader could not model and may bear on the verdict, beside which it is shown.

    Raises:
        InputError: If the data is inconsistent.
    """

    name: str
    buses: Sequence[Bus]
    units: Sequence[Unit]
    times: pd.DatetimeIndex
    load_mw: Floats
    end: datetime | None = None
    branches: Sequence[Branch] = ()
    links: Sequence[Link] = ()
    reserves: Sequence[Reserve] = ()
    contingencies: Sequence[Outage] = ()
    offers: Sequence[Offer] = ()
    relays: Sequence[Relay] = ()
    rules: Sequence[Rule] = ()
    cost_per_mwh: Mapping[str, Floats] = field(default_factory=dict)
    bounds: Mapping[str, Floats] = field(default_factory=dict)
    available_mw: Mapping[str, Floats] = field(default_factory=dict)
    minimum_mw: Mapping[str, Floats] = field(default_factory=dict)
    inflow_mw: Mapping[str, Floats] = field(default_factory=dict)
    requirement_mw: Mapping[str, Floats] = field(default_factory=dict)
    frequency_hz: float = _Unstated(60.0)  # noqa: RUF009
    frequency_stated: bool = True
    base_mva: float = 100.0
    load_damping_pu: float = 0.0
    load_inertia_s: float = 0.0
    physics: Physics | None = None
    grid_forming: GridForming = None
    nadir_limit_hz: float | None = None
    zenith_limit_hz: float | None = None
    settled_limit_hz: float | None = None
    rocof_limit_hz_s: float | None = None
    rocof_window_s: float = 0.5
    utc_offset_h: float | None = None
    has_dynamics: bool = True
    solved_flow: bool = False
    single_window: bool = False
    description: str = ""
    ignored: Sequence[str] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.frequency_hz, _Unstated):
            object.__setattr__(self, "frequency_hz", float(self.frequency_hz))
            object.__setattr__(self, "frequency_stated", False)
        for name in (*_ITEM_TYPES, "times", "end", "load_mw", *SERIES_FIELDS, "grid_forming"):
            try:
                object.__setattr__(self, name, self._frozen(name))
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} cannot be read: {error}") from None
        for what in ("buses", "units", "branches"):
            check_size(what, len(getattr(self, what)))
        check_size("steps", self.step_count)
        if not self.buses or not self.units or not self.step_count:
            raise InputError("a case needs at least one bus, one unit and one step")
        self._check_scalars()
        validation.check_references(self.buses, self.units, [*self.branches, *self.links], self.reserves)
        self._respell()
        validation.check_offers(self.offers, self.reserves, self.units, self.links, self.buses)
        validation.check_relays(self.relays, self.units, self.buses)
        validation.check_outages(self.contingencies, {k: getattr(self, KINDS[k].table) for k in KINDS})
        listed_contingencies(self.contingencies, self)
        if self.timeline.implies_end:
            object.__setattr__(self, "end", None)
        validation.check_load(self.load_mw, self.buses, self.times)
        profiles = {name: getattr(self, name) for name in SERIES_FIELDS}
        validation.check_profiles(profiles, self.units, self.reserves, self.times)
        validation.check_rules(self.rules)
        _ = self.measures

    def __repr__(self) -> str:
        steps = f"{self.step_count} {self.timeline.describe()}"
        return f"<System {self.name!r}: {len(self.buses)} buses, {len(self.units)} units, {steps}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached factorisations and mapping proxies cannot cross to another process.
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        values.update({name: dict(values[name]) for name in SERIES_FIELDS})
        return partial(System, **values), ()

    def replace(self, **changes: Any) -> "System":
        """A validated copy with some attributes changed.

        Raises:
            InputError: If the result is inconsistent.
        """
        if "frequency_hz" in changes:
            changes.setdefault("frequency_stated", True)
        if "times" in changes:
            changes.setdefault("end", None)
        return replace(self, **changes)

    def during(self, hours: range) -> "System":
        """The same system over a range of its steps."""
        return self.over(self.timeline.during(range(self.step_count)[hours.start : hours.stop]))

    def at_steps(self, times: pd.DatetimeIndex, end: datetime | None = None) -> "System":
        """The same system at other steps, each with the mean of every series over its own time.

        Raises:
            InputError: If a step lies outside the case, or the steps differ in length and have no `end`.
        """
        times = pd.DatetimeIndex(times).as_unit("s")
        if end is None and len(times) == 1:
            end = self.timeline.edges[self.timeline.containing(times)[0] + 1]
        self._check_inside(times)
        return self.over(Timeline(times, None if end is None else pd.Timestamp(end)))

    def over(self, timeline: Timeline) -> "System":
        """As `at_steps`, for steps that are given as a timeline."""
        self._check_inside(timeline.starts.append(timeline.edges[-1:] - pd.Timedelta(seconds=1)))
        means = partial(self.timeline.means, other=timeline)
        profiles: dict[str, Any] = {
            name: dict(zip(by_name, means(np.array(list(by_name.values())))))
            for name in SERIES_FIELDS
            if (by_name := getattr(self, name))
        }
        return self.replace(times=timeline.starts, end=timeline.end, load_mw=means(self.load_mw), **profiles)

    def under(self, physics: Physics) -> "System":
        """The same system, with `modelled_units` following the given physics."""
        return self if physics == (self.physics or "paper") else self.replace(physics=physics)

    @cached_property
    def timeline(self) -> Timeline:
        """The steps, with their `lengths_h`."""
        return Timeline(self.times, None if self.end is None else pd.Timestamp(self.end))

    @property
    def step_count(self) -> int:
        """How many steps the series cover."""
        return len(self.times)

    @property
    def hours(self) -> int:
        """The same as `step_count`, whatever the steps' length."""
        return len(self.times)

    @property
    def step_h(self) -> float:
        """The length of the steps in hours; the shortest, if they differ."""
        return float(self.timeline.lengths_h.min())

    @cached_property
    def bus_index(self) -> Mapping[str, int]:
        """Position of each bus, by name."""
        return {bus.name: index for index, bus in enumerate(self.buses)}

    @cached_property
    def unit_index(self) -> Mapping[str, int]:
        """Position of each unit, by name."""
        return {unit.name: index for index, unit in enumerate(self.units)}

    @cached_property
    def flow_index(self) -> Mapping[str, int]:
        """Position of each branch and link, by name, in a table of flows: branches first, then links."""
        names = [branch.name for branch in self.branches] + [link.name for link in self.links]
        return {name: index for index, name in enumerate(names)}

    @cached_property
    def unit_bus(self) -> Ints:
        """Position of each unit's bus."""
        return np.array([self.bus_index[unit.bus] for unit in self.units], dtype=np.intp)

    @cached_property
    def offer_table(self) -> OfferTable:
        """The offers as arrays."""
        return OfferTable(self.offers, self.reserves, self.units, self.links, self.bus_index)

    @cached_property
    def measures(self) -> tuple[Measure, ...]:
        """What each rule counts, and its bounds by step."""
        return tuple(Measure.of(self, rule) for rule in self.rules)

    @cached_property
    def network(self) -> Network:
        """Matrices of the AC network."""
        return Network(self.bus_index, self.branches, self.base_mva)

    @cached_property
    def modelled_units(self) -> tuple[Unit, ...]:
        """The units as the frequency model sees them: what the case does not state, `physics` assumes.

        Until a run has set `physics`, the assumptions are the paper's.
        """
        return modelled_units(self.units, self.physics, self.grid_forming)

    def unit_values(self, name: str, missing: float = np.nan) -> Floats:
        """One numeric field of every unit, as the case gives it, with `missing` in place of None."""
        if (name, float) not in self._unit_columns:
            self._unit_columns[name, float] = _values(self.units, name, np.nan)
        values = self._unit_columns[name, float]
        return np.where(np.isnan(values), missing, values)

    @cached_property
    def _unit_columns(self) -> dict[tuple[str, type], Any]:
        """The fields that have been asked for. A model of one step asks hundreds of times."""
        return {}

    def modelled_values(self, name: str, missing: float = np.nan) -> Floats:
        """One numeric field of every unit in `modelled_units`, with `missing` in place of None."""
        return _values(self.modelled_units, name, missing)

    def unit_flags(self, name: str) -> Bools:
        """One true-or-false field or property of every unit."""
        if (name, bool) not in self._unit_columns:
            self._unit_columns[name, bool] = np.array([bool(getattr(unit, name)) for unit in self.units])
        return np.array(self._unit_columns[name, bool])

    def max_output_mw(self, hours: range) -> Floats:
        """The most that each unit can produce, unit by step."""
        return self._by_step(self.unit_values("max_mw"), self.available_mw, hours)

    def must_take_mw(self, hours: range) -> Floats:
        """The least that each uncommitted unit must produce, unit by step."""
        output = self._by_step(np.zeros(len(self.units)), self.minimum_mw, hours)
        return np.where(self.unit_flags("curtailable")[:, None], output, self.max_output_mw(hours))

    def lowest_output_mw(self, steps: range) -> Floats:
        """The least that each unit can produce while online, unit by step; negative if it can draw power."""
        lowest_mw = self.unit_values("min_mw") - self.unit_values("charge_mw")
        return self.must_take_mw(steps) + lowest_mw[:, None]

    def energy_price(self, steps: range) -> Floats:
        """Each unit's `cost_per_mwh`, or its series of prices; unit by step."""
        return self._by_step(self.unit_values("cost_per_mwh"), self.cost_per_mwh, steps)

    def providers(self, reserve: Reserve) -> Bools:
        """By unit, whether it may provide a reserve, with an offer or without."""
        offered = [offer.unit for offer in self.offers if offer.unit and offer.reserve == reserve.name]
        return np.isin(list(self.unit_index), [*reserve.units, *offered])

    def required_mw(self, reserve: Reserve, steps: range) -> Floats:
        """A reserve's requirement by step; 0 for a product that has none."""
        series = self.requirement_mw.get(reserve.name)
        return np.zeros(len(steps)) if series is None else series[steps.start : steps.stop]

    def in_service(self, hours: range) -> Bools:
        """Unit by step: false where a unit that can produce has nothing available.

        A unit that is out of service does not produce, charge or respond to frequency.
        """
        never_produces = self.unit_values("max_mw")[:, None] <= ONLINE_THRESHOLD_MW
        return np.asarray(never_produces | (self.max_output_mw(hours) > ONLINE_THRESHOLD_MW))

    def online_by_rule(self, hours: range) -> Bools:
        """Status of the uncommitted units, unit by step. Rows of committed units are false.

        Storage and condensers are online while in service, and other units while they have power available.
        """
        needs_no_output = np.array(
            [u.stores_energy or u.kind == "condenser" or u.min_mw < 0 for u in self.units]
        )
        able = needs_no_output | (self.unit_values("max_mw") > ONLINE_THRESHOLD_MW)
        return self.in_service(hours) & (able & ~self.unit_flags("committed"))[:, None]

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the data that can affect a result. `physics` is recorded with a run's settings instead.

        Fields at their default are left out, so that a release which adds one keeps the checksum. So are
        emergency limits and `solved_flow`, which earlier releases did not read from the same files.
        """
        digest = hashlib.sha256()
        groups = (self.buses, self.units, self.branches, self.links, self.reserves)
        parts = [
            [part.model_dump(exclude_defaults=True, exclude={"emergency_limit_mw"}) for part in group]
            for group in groups
        ]
        # Earlier releases always listed a reserve's units.
        parts[-1] = [{"units": ()} | reserve for reserve in parts[-1]]
        numbers = (self.frequency_hz, self.base_mva, self.load_damping_pu, self.rocof_window_s)
        limits = (self.nadir_limit_hz or 0, self.rocof_limit_hz_s or 0, self.has_dynamics, self.single_window)
        header = [parts, [float(value) for value in (*numbers, *limits)], self.times[0].isoformat()]
        optional = {
            "contingencies": [outage.model_dump(exclude_defaults=True) for outage in self.contingencies],
            **{
                name: [part.model_dump(exclude_defaults=True) for part in getattr(self, name)]
                for name in ("offers", "relays", "rules")
            },
            "load_inertia_s": float(self.load_inertia_s) or None,
            "settled_limit_hz": self.settled_limit_hz and float(self.settled_limit_hz),
            "grid_forming": self.grid_forming,
            "zenith_limit_hz": self.zenith_limit_hz and float(self.zenith_limit_hz),
            "step_h": self.step_h if self.step_h != 1 else None,
            "lengths_h": None if self.timeline.is_even else self.timeline.lengths_h.tolist(),
        }
        header += [{name: value} for name, value in optional.items() if value not in (None, [])]
        digest.update(json.dumps(header, sort_keys=True).encode())
        digest.update(self.load_mw.tobytes())
        for name in SERIES_FIELDS:
            for key, profile in sorted(getattr(self, name).items()):
                digest.update(f"{name}/{key}".encode() + profile.tobytes())
        return digest.hexdigest()

    @cached_property
    def dynamics_checksum(self) -> str:
        """SHA-256 of `modelled_units`.

        Under realistic physics a stated value can matter even where it equals the paper's default, and
        `checksum` does not see that.
        """
        units = [unit.model_dump(exclude_defaults=True) for unit in self.modelled_units]
        for unit, dumped in zip(self.units, units):
            # A grid-forming unit that states no inertia has 0 here, where earlier releases left the default.
            if dumped.get("inertia_s") == 0 and "inertia_s" not in unit.stated:
                del dumped["inertia_s"]
        return hashlib.sha256(json.dumps(units, sort_keys=True).encode()).hexdigest()

    def _by_step(self, constant: Floats, series: Mapping[str, Floats], steps: range) -> Floats:
        """Unit by step: each unit's series if it has one, and otherwise its constant value."""
        values = np.repeat(constant[:, None], len(steps), axis=1)
        for name, own in series.items():
            values[self.unit_index[name]] = own[steps.start : steps.stop]
        return values

    def _respell(self) -> None:
        notes, nominal = list(self.notes), spellings.Nominal(self.frequency_hz, self.frequency_stated)
        reserves = [spellings.with_deviations(reserve, nominal, notes) for reserve in self.reserves]
        relays = tuple(spellings.with_frequencies(relay, nominal, notes) for relay in self.relays)
        offered = spellings.as_offers(reserves, self.offers, self.units, self.links, self.buses)
        for name, value in zip(("reserves", "offers", "relays", "notes"), (*offered, relays, tuple(notes))):
            object.__setattr__(self, name, value)

    def _check_inside(self, times: pd.DatetimeIndex) -> None:
        if (outside := self.timeline.containing(times) < 0).any():
            raise InputError(f"{times[outside][0].isoformat()} is outside the hours of {self.name!r}")

    def _frozen(self, name: str) -> Any:
        """An attribute in its immutable form. Components and times must be frozen before the profiles."""
        value = getattr(self, name)
        if name == "times":
            return pd.DatetimeIndex(value, name="time").as_unit("s")
        if name == "end":
            return None if value is None else pd.Timestamp(value).to_pydatetime()
        if name == "grid_forming":
            return None if value is None else read_grid_forming(value)
        if name == "load_mw":
            return _read_only(by_name_and_time(value, "bus", [bus.name for bus in self.buses], self.times))
        if name in SERIES_FIELDS:
            profiles = dict(value).items()
            return MappingProxyType({key: _read_only(by_time(one, self.times)) for key, one in profiles})
        items, kind = tuple(value), _ITEM_TYPES[name]
        if isinstance(value, str) or not all(isinstance(item, kind) for item in items):
            raise TypeError(f"it must be a list of {kind.__name__}")
        return items

    def _check_scalars(self) -> None:
        limits = ("nadir_limit_hz", "zenith_limit_hz", "settled_limit_hz", "rocof_limit_hz_s")
        for name in ("frequency_hz", "base_mva", "rocof_window_s", *limits):
            value = getattr(self, name)
            if value is not None and not (isfinite(value) and value > 0):
                raise InputError(f"{name} is {value!r}: it must be a number above 0")
        for name in ("load_damping_pu", "load_inertia_s"):
            if not (isfinite(value := getattr(self, name)) and value >= 0):
                raise InputError(f"{name} is {value!r}: it must be a number, 0 or more")
        if self.utc_offset_h is not None and not abs(self.utc_offset_h) < 24:
            raise InputError(f"utc_offset_h is {self.utc_offset_h!r}: it must be between -24 and 24")
        if self.physics not in (None, *get_args(Physics)):
            raise InputError(f"physics is {self.physics!r}: it must be 'realistic' or 'paper'")
        nominal = f"frequency_hz {self.frequency_hz:g}" + (
            "" if self.frequency_stated else ", which is assumed"
        )
        for name in ("nadir_limit_hz", "settled_limit_hz"):
            if (value := getattr(self, name)) is not None and value >= self.frequency_hz:
                raise InputError(f"{name} {value:g} must be under {nominal}")
        if self.zenith_limit_hz is not None and self.zenith_limit_hz <= self.frequency_hz:
            raise InputError(f"zenith_limit_hz {self.zenith_limit_hz:g} must be above {nominal}")


def check_size(what: str, count: int) -> None:
    """Refuse a system far beyond any real use. Readers may call it before they build anything."""
    if count > SIZE_LIMITS[what]:
        raise InputError(f"the case has {count:,} {what}; the limit is {SIZE_LIMITS[what]:,}")


def _values(units: Sequence[Unit], name: str, missing: float) -> Floats:
    values = (getattr(unit, name) for unit in units)
    return np.array([missing if value is None else value for value in values], dtype=float)


def _read_only(values: Any) -> Floats:
    is_floats = isinstance(values, np.ndarray) and values.dtype == float
    if is_floats and values.flags.owndata and not values.flags.writeable:
        return np.asarray(values)
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array
