"""Checks that the parts of a system agree with each other. Each raises `InputError` at the first fault."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system.components import Branch, Bus, Link, Reserve, Unit
from pyfreq.system.contingencies import KINDS, Outage

TOLERANCE_MW = 1e-6
"""By how much a profile may exceed a unit's limit, to allow for rounding in the source."""


def check_references(
    buses: Sequence[Bus],
    units: Sequence[Unit],
    connections: Sequence[Branch | Link],
    reserves: Sequence[Reserve],
) -> None:
    """Names are unique, and every name that a component mentions exists."""
    _unique("buses", (bus.name for bus in buses))
    _unique("units", (unit.name for unit in units))
    _unique("branches or links", (connection.name for connection in connections))
    _unique("reserves", (reserve.name for reserve in reserves))
    bus_names, unit_names = _names(buses), _names(units)
    for unit in units:
        _known(f"unit {unit.name!r}", "bus", unit.bus, bus_names)
        if unit.charges_from is not None:
            _known(f"unit {unit.name!r}", "unit", unit.charges_from, unit_names)
    for connection in connections:
        owner = f"{type(connection).__name__.lower()} {connection.name!r}"
        _known(owner, "bus", connection.from_bus, bus_names)
        _known(owner, "bus", connection.to_bus, bus_names)
        if connection.from_bus == connection.to_bus:
            raise InputError(f"{owner} joins bus {connection.from_bus!r} to itself")
    for reserve in reserves:
        _unique(f"providers of reserve {reserve.name!r}", reserve.units)
        for name in reserve.units:
            _known(f"reserve {reserve.name!r}", "unit", name, unit_names)


def check_outages(outages: Sequence[Outage], elements: Mapping[str, Sequence[Any]]) -> None:
    """Each of the case's contingencies removes elements that exist, once each, and has a name of its own.

    Args:
        outages: The rows of the case's contingencies.
        elements: The system's components, by kind of outage.
    """
    names = {kind: _names(components) for kind, components in elements.items()}
    lost: dict[str, list[tuple[str, str, float]]] = defaultdict(list)
    for outage in outages:
        owner = f"contingency {outage.contingency!r}"
        _known(owner, "bus" if outage.kind == "load" else outage.kind, outage.element, names[outage.kind])
        if any((outage.kind, outage.element) == earlier[:2] for earlier in lost[outage.contingency]):
            raise InputError(f"{owner} lists {outage.kind} {outage.element!r} twice")
        lost[outage.contingency].append((outage.kind, outage.element, outage.share))
    for name, parts in lost.items():
        namesakes = [kind for kind in KINDS if KINDS[kind].tested_under and name in names[kind]]
        if namesakes and parts != [(namesakes[0], name, 1)]:
            raise InputError(
                f"contingency {name!r} needs another name: this one stands for the loss of "
                f"{namesakes[0]} {name!r} alone"
            )


def check_load(load_mw: Floats, buses: Sequence[Bus], times: pd.DatetimeIndex) -> None:
    """Load is a number for every bus and step."""
    expected = (len(buses), len(times))
    if load_mw.shape != expected:
        raise InputError(f"load_mw has shape {load_mw.shape}; buses by steps is {expected}")
    for bus, load in zip(buses, load_mw):
        _refuse(f"load at bus {bus.name!r}", load, ~np.isfinite(load), times, "it must be a number")


def check_profiles(
    profiles: Mapping[str, Mapping[str, Floats]],
    units: Sequence[Unit],
    reserves: Sequence[Reserve],
    times: pd.DatetimeIndex,
) -> None:
    """Each profile belongs to a unit or reserve that can have one, covers every step, and is within limits.

    `profiles` holds the system's tables of profiles, by the name of the table.
    """
    for reserve in reserves:
        if reserve.name not in profiles["requirement_mw"]:
            raise InputError(f"reserve {reserve.name!r} has no requirement profile")
    for table, by_name in profiles.items():
        what, known = ("reserve", _names(reserves)) if table == "requirement_mw" else ("unit", _names(units))
        for name, profile in by_name.items():
            owner = f"{table} of {name!r}"
            _known(table, what, name, known)
            if profile.shape != (len(times),):
                raise InputError(f"{owner} has {profile.size} values for {len(times)} steps")
            bad = ~(np.isfinite(profile) & (profile >= 0))
            _refuse(owner, profile, bad, times, "it must be a number, 0 or more")
    for unit in units:
        available = profiles["available_mw"].get(unit.name)
        if available is not None:
            above = available > unit.max_mw + TOLERANCE_MW
            _refuse(
                f"available_mw of {unit.name!r}", available, above, times, f"its max_mw is {unit.max_mw:g}"
            )
        if (minimum := profiles["minimum_mw"].get(unit.name)) is not None:
            if unit.committed or unit.stores_energy:
                raise InputError(f"minimum_mw of {unit.name!r}: not for a committed unit or one with storage")
            above = minimum > (unit.max_mw if available is None else available) + TOLERANCE_MW
            _refuse(f"minimum_mw of {unit.name!r}", minimum, above, times, "more than is available")
        if unit.name in profiles["inflow_mw"] and not unit.stores_energy:
            raise InputError(f"inflow_mw of {unit.name!r}: the unit has no storage (energy_mwh is 0)")


def _names(components: Iterable[Any]) -> set[str]:
    return {component.name for component in components}


def _unique(what: str, names: Iterable[str]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"two {what} are named {repeated[0]!r}")


def _known(owner: str, what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        hint = did_you_mean(str(name), known)
        raise InputError(f"{owner} names {what} {name!r}, which does not exist.{hint}")


def _refuse(owner: str, profile: Floats, bad: Bools, times: pd.DatetimeIndex, cause: str) -> None:
    if bad.any():
        step = int(np.argmax(bad))
        raise InputError(f"{owner} is {profile[step]:g} at {times[step].isoformat()}: {cause}")
