"""The validated, immutable power system."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from math import isfinite
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system.components import Branch, Bus, Link, Reserve, Unit
from pyfreq.system.network import Network

ONLINE_THRESHOLD_MW = 0.001
PROFILE_FIELDS = ("available_mw", "minimum_mw", "inflow_mw", "requirement_mw")
SIZE_LIMITS = {"buses": 30_000, "units": 10_000, "branches": 60_000, "hours": 100_000}
_TOLERANCE_MW = 1e-6
_ITEM_TYPES = {
    "buses": Bus,
    "units": Unit,
    "branches": Branch,
    "links": Link,
    "reserves": Reserve,
    "ignored": str,
    "notes": str,
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class System:
    """Components and hourly profiles, in MW, MVA, s and Hz. Bad data raises `InputError`.

    Arrays follow the order of the component tuples. An *hour* is an index into `times`.

    Attributes:
        times: The start of each hour; consecutive, with no time zone.
        load_mw: Bus by hour.
        available_mw: By unit name, the most that it can produce. Without one, its `max_mw`.
        minimum_mw: By unit name, the least that an uncommitted unit must produce.
        inflow_mw: By unit name, what flows into its store by itself. It may be spilled.
        requirement_mw: By reserve name.
        load_damping_pu: Per-unit change of load for a per-unit change of frequency.
        nadir_limit_hz: The limit that a run uses unless it is given one.
        rocof_limit_hz_s: Likewise.
        rocof_window_s: Likewise, the window over which RoCoF is measured.
        has_dynamics: False if the source has no network or dynamics, so that no audit is possible.
        single_window: True if the source defines one problem over all its hours, not a rolling one.
        ignored: What the source holds that is not modelled, by name.
        notes: What was assumed, defaulted or adjusted while reading.
    """

    name: str
    buses: Sequence[Bus]
    units: Sequence[Unit]
    times: pd.DatetimeIndex
    load_mw: Floats
    branches: Sequence[Branch] = ()
    links: Sequence[Link] = ()
    reserves: Sequence[Reserve] = ()
    available_mw: Mapping[str, Floats] = field(default_factory=dict)
    minimum_mw: Mapping[str, Floats] = field(default_factory=dict)
    inflow_mw: Mapping[str, Floats] = field(default_factory=dict)
    requirement_mw: Mapping[str, Floats] = field(default_factory=dict)
    frequency_hz: float = 60.0
    base_mva: float = 100.0
    load_damping_pu: float = 0.0
    nadir_limit_hz: float | None = None
    rocof_limit_hz_s: float | None = None
    rocof_window_s: float = 0.5
    has_dynamics: bool = True
    single_window: bool = False
    description: str = ""
    ignored: Sequence[str] = ()
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in (*_ITEM_TYPES, "times", "load_mw", *PROFILE_FIELDS):
            try:
                object.__setattr__(self, name, _frozen(name, getattr(self, name)))
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} cannot be read: {error}") from None
        validate(self)

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {len(self.buses)} buses, {len(self.units)} units, {self.hours} hours>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached factorisations and mapping proxies cannot cross to another process.
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        values.update({name: dict(values[name]) for name in PROFILE_FIELDS})
        return partial(System, **values), ()

    def replace(self, **changes: Any) -> "System":
        """A validated copy with some attributes changed."""
        return replace(self, **changes)

    def during(self, hours: range) -> "System":
        """The same system over some of its hours."""
        part = slice(hours.start, hours.stop)
        profiles = {
            name: {key: profile[part] for key, profile in getattr(self, name).items()}
            for name in PROFILE_FIELDS
        }
        return self.replace(times=self.times[part], load_mw=self.load_mw[:, part], **profiles)

    @property
    def hours(self) -> int:
        """How many hours the profiles cover."""
        return len(self.times)

    @cached_property
    def bus_index(self) -> Mapping[str, int]:
        """Position of each bus, by name."""
        return {bus.name: index for index, bus in enumerate(self.buses)}

    @cached_property
    def unit_index(self) -> Mapping[str, int]:
        """Position of each unit, by name."""
        return {unit.name: index for index, unit in enumerate(self.units)}

    @cached_property
    def unit_bus(self) -> Ints:
        """Position of each unit's bus."""
        return np.array([self.bus_index[unit.bus] for unit in self.units], dtype=np.intp)

    @cached_property
    def network(self) -> Network:
        """Matrices of the AC network."""
        return Network(self.bus_index, self.branches, self.base_mva)

    def unit_values(self, name: str, missing: float = np.nan) -> Floats:
        """One numeric field of every unit, with `missing` in place of None."""
        values = (getattr(unit, name) for unit in self.units)
        return np.array([missing if value is None else value for value in values], dtype=float)

    def unit_flags(self, name: str) -> Bools:
        """One true-or-false field or property of every unit."""
        return np.array([bool(getattr(unit, name)) for unit in self.units], dtype=bool)

    def max_output_mw(self, hours: range) -> Floats:
        """The most that each unit can produce, unit by hour."""
        output = np.repeat(self.unit_values("max_mw")[:, None], len(hours), axis=1)
        for name, profile in self.available_mw.items():
            output[self.unit_index[name]] = profile[hours.start : hours.stop]
        return output

    def must_take_mw(self, hours: range) -> Floats:
        """The least that each uncommitted unit must produce, unit by hour."""
        output = np.zeros((len(self.units), len(hours)))
        for name, profile in self.minimum_mw.items():
            output[self.unit_index[name]] = profile[hours.start : hours.stop]
        return np.where(self.unit_flags("curtailable")[:, None], output, self.max_output_mw(hours))

    def online_by_rule(self, hours: range) -> Bools:
        """Status of the uncommitted units, unit by hour. Rows of committed units are false."""
        always = np.array([unit.stores_energy or unit.kind == "condenser" for unit in self.units])
        online = always[:, None] | (self.max_output_mw(hours) > ONLINE_THRESHOLD_MW)
        return online & ~self.unit_flags("committed")[:, None]

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of all that can affect a result.

        Fields at their default are left out, so that a release which adds one keeps the checksum.
        """
        digest = hashlib.sha256()
        groups = (self.buses, self.units, self.branches, self.links, self.reserves)
        parts = [[part.model_dump(exclude_defaults=True) for part in group] for group in groups]
        numbers = (self.frequency_hz, self.base_mva, self.load_damping_pu, self.rocof_window_s)
        limits = (self.nadir_limit_hz or 0, self.rocof_limit_hz_s or 0, self.has_dynamics, self.single_window)
        header = [parts, [float(value) for value in (*numbers, *limits)], self.times[0].isoformat()]
        digest.update(json.dumps(header, sort_keys=True).encode())
        digest.update(self.load_mw.tobytes())
        for name in PROFILE_FIELDS:
            for key, profile in sorted(getattr(self, name).items()):
                digest.update(f"{name}/{key}".encode() + profile.tobytes())
        return digest.hexdigest()


def _frozen(name: str, value: Any) -> Any:
    if name == "times":
        return pd.DatetimeIndex(value, name="time").as_unit("s")
    if name == "load_mw":
        return _read_only(value)
    if name in PROFILE_FIELDS:
        return MappingProxyType({key: _read_only(profile) for key, profile in dict(value).items()})
    items, kind = tuple(value), _ITEM_TYPES[name]
    if isinstance(value, str) or not all(isinstance(item, kind) for item in items):
        raise TypeError(f"it must be a list of {kind.__name__}")
    return items


def _read_only(values: Any) -> Floats:
    is_floats = isinstance(values, np.ndarray) and values.dtype == float
    if is_floats and values.flags.owndata and not values.flags.writeable:
        return np.asarray(values)
    array = np.array(values, dtype=float, order="C")
    array.flags.writeable = False
    return array


def check_size(what: str, count: int) -> None:
    """Refuse a system far beyond any real use. Readers may call it before they build anything."""
    if count > SIZE_LIMITS[what]:
        raise InputError(f"the case has {count:,} {what}; the limit is {SIZE_LIMITS[what]:,}")


def validate(system: System) -> None:
    """Raise `InputError` at the first inconsistency."""
    for what in ("buses", "units", "branches"):
        check_size(what, len(getattr(system, what)))
    check_size("hours", system.hours)
    if not system.buses or not system.units or not system.hours:
        raise InputError("a case needs at least one bus, one unit and one hour")
    _check_numbers(system)
    _check_references(system)
    _check_times(system.times)
    _check_profiles(system)


def _check_numbers(system: System) -> None:
    for name in ("frequency_hz", "base_mva", "rocof_window_s", "nadir_limit_hz", "rocof_limit_hz_s"):
        value = getattr(system, name)
        if value is not None and not (isfinite(value) and value > 0):
            raise InputError(f"{name} is {value!r}: it must be a number above 0")
    if not (isfinite(system.load_damping_pu) and system.load_damping_pu >= 0):
        raise InputError(f"load_damping_pu is {system.load_damping_pu!r}: it must be a number, 0 or more")
    if system.nadir_limit_hz is not None and system.nadir_limit_hz >= system.frequency_hz:
        raise InputError(
            f"nadir_limit_hz {system.nadir_limit_hz:g} must be under frequency_hz {system.frequency_hz:g}"
        )


def _check_references(system: System) -> None:
    connections: list[Branch | Link] = [*system.branches, *system.links]
    _unique("buses", (bus.name for bus in system.buses))
    _unique("units", (unit.name for unit in system.units))
    _unique("branches or links", (connection.name for connection in connections))
    _unique("reserves", (reserve.name for reserve in system.reserves))
    for unit in system.units:
        _known(f"unit {unit.name!r}", "bus", unit.bus, system.bus_index)
        if unit.charges_from is not None:
            _known(f"unit {unit.name!r}", "unit", unit.charges_from, system.unit_index)
    for connection in connections:
        owner = f"{type(connection).__name__.lower()} {connection.name!r}"
        _known(owner, "bus", connection.from_bus, system.bus_index)
        _known(owner, "bus", connection.to_bus, system.bus_index)
        if connection.from_bus == connection.to_bus:
            raise InputError(f"{owner} joins bus {connection.from_bus!r} to itself")
    for reserve in system.reserves:
        _unique(f"providers of reserve {reserve.name!r}", reserve.units)
        for name in reserve.units:
            _known(f"reserve {reserve.name!r}", "unit", name, system.unit_index)
        if reserve.name not in system.requirement_mw:
            raise InputError(f"reserve {reserve.name!r} has no requirement profile")


def _unique(what: str, names: Iterable[str]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"two {what} are named {repeated[0]!r}")


def _known(owner: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"{owner} names {what} {name!r}, which does not exist.{did_you_mean(name, known)}")


def _check_times(times: pd.DatetimeIndex) -> None:
    if times.tz is not None or times.hasnans:
        raise InputError("times must all be given, and carry no time zone")
    jumps = np.flatnonzero(np.diff(times.to_numpy()) != np.timedelta64(1, "h"))
    if len(jumps):
        raise InputError(
            f"times must be consecutive hours, but {times[jumps[0] + 1]} follows {times[jumps[0]]}"
        )


def _check_profiles(system: System) -> None:
    def refuse(owner: str, profile: Floats, bad: Bools, cause: str) -> None:
        if bad.any():
            hour = int(np.argmax(bad))
            raise InputError(f"{owner} is {profile[hour]:g} at {system.times[hour].isoformat()}: {cause}")

    expected = (len(system.buses), system.hours)
    if system.load_mw.shape != expected:
        raise InputError(f"load_mw has shape {system.load_mw.shape}; buses by hours is {expected}")
    for bus, load in zip(system.buses, system.load_mw):
        refuse(f"load at bus {bus.name!r}", load, ~np.isfinite(load), "it must be a number")
    reserves = [reserve.name for reserve in system.reserves]
    for table in PROFILE_FIELDS:
        for name, profile in getattr(system, table).items():
            owner = f"{table} of {name!r}"
            if table == "requirement_mw":
                _known(table, "reserve", name, reserves)
            else:
                _known(table, "unit", name, system.unit_index)
            if profile.shape != (system.hours,):
                raise InputError(f"{owner} has {profile.size} values for {system.hours} hours")
            refuse(owner, profile, ~(np.isfinite(profile) & (profile >= 0)), "it must be a number, 0 or more")
    for unit in system.units:
        available = system.available_mw.get(unit.name)
        if available is not None:
            above = available > unit.max_mw + _TOLERANCE_MW
            refuse(f"available_mw of {unit.name!r}", available, above, f"its max_mw is {unit.max_mw:g}")
        if unit.name in system.minimum_mw:
            if unit.committed or unit.stores_energy:
                raise InputError(f"minimum_mw of {unit.name!r}: not for a committed unit or one with a store")
            minimum = system.minimum_mw[unit.name]
            above = minimum > (unit.max_mw if available is None else available) + _TOLERANCE_MW
            refuse(f"minimum_mw of {unit.name!r}", minimum, above, "more than is available")
        if unit.name in system.inflow_mw and not unit.stores_energy:
            raise InputError(f"inflow_mw of {unit.name!r}: the unit has no store (energy_mwh is 0)")
