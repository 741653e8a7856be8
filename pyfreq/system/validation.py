"""Checks that span a system's components and profiles."""

from collections import Counter
from collections.abc import Collection, Iterable
from math import isfinite
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system.components import Branch, Link

if TYPE_CHECKING:
    from pyfreq.system.system import System

PROFILE_FIELDS = ("available_mw", "minimum_mw", "inflow_mw", "requirement_mw")
SIZE_LIMITS = {"buses": 30_000, "units": 10_000, "branches": 60_000, "hours": 100_000}
_TOLERANCE_MW = 1e-6


def check_size(what: str, count: int) -> None:
    """Refuse a system far beyond any real use. Readers may call it before they build anything."""
    if count > SIZE_LIMITS[what]:
        raise InputError(f"the case has {count:,} {what}; the limit is {SIZE_LIMITS[what]:,}")


def validate(system: "System") -> None:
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


def _check_numbers(system: "System") -> None:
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


def _check_references(system: "System") -> None:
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


def _check_profiles(system: "System") -> None:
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
    for field in PROFILE_FIELDS:
        for name, profile in getattr(system, field).items():
            owner = f"{field} of {name!r}"
            if field == "requirement_mw":
                _known(field, "reserve", name, reserves)
            else:
                _known(field, "unit", name, system.unit_index)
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
