"""Checks that the parts of a system agree with each other. Each raises `InputError` at the first fault."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Bools, Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.system.components import Branch, Bus, Link, Unit
from pyfreq.system.contingencies import KINDS, Outage
from pyfreq.system.relays import Relay
from pyfreq.system.reserves import Offer, Reserve
from pyfreq.system.rules import Rule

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
    lost: dict[str, list[Outage]] = defaultdict(list)
    for outage in outages:
        owner = f"contingency {outage.contingency!r}"
        _known(owner, "bus" if outage.kind == "load" else outage.kind, outage.element, names[outage.kind])
        part = outage.kind, outage.element, outage.time_s
        if any(part == (row.kind, row.element, row.time_s) for row in lost[outage.contingency]):
            raise InputError(f"{owner} lists {outage.kind} {outage.element!r} twice")
        lost[outage.contingency].append(outage)
    for name, rows in lost.items():
        # It replaces the default contingency of its name, which must not go untested by accident.
        namesakes = [kind for kind in KINDS if KINDS[kind].tested_under and name in names[kind]]
        shares = [row.share for row in rows if [row.kind] == namesakes[:1] and row.element == name]
        if namesakes and sum(shares) < 1 - 1e-9:
            raise InputError(
                f"contingency {name!r} needs another name: this one stands for the loss of "
                f"the whole of {namesakes[0]} {name!r}"
            )


def check_offers(
    offers: Sequence[Offer],
    reserves: Sequence[Reserve],
    units: Sequence[Unit],
    links: Sequence[Link],
    buses: Sequence[Bus],
) -> None:
    """Each offer is for a reserve that exists, from a provider that exists, and is made once."""
    by_name, ends = {r.name: r for r in reserves}, {link.name: (link.from_bus, link.to_bus) for link in links}
    known: dict[str, Collection[str]] = {"unit": _names(units), "link": ends, "bus": _names(buses)}
    offered = {(reserve.name, unit) for reserve in reserves for unit in reserve.units}
    for offer in offers:
        owner = f"the offer of {offer.reserve!r} from {offer.provider}"
        _known(owner, "reserve", offer.reserve, by_name)
        for what, names in known.items():
            if (name := getattr(offer, what)) is not None:
                _known(owner, what, name, names)
        if offer.unit and offer.bus:
            raise InputError(f"{owner} names bus {offer.bus!r}, but the unit is at another")
        if offer.link and offer.bus not in ends[offer.link]:
            raise InputError(f"{owner} names bus {offer.bus!r}, which is neither end of the link")
        from_load = not (offer.unit or offer.link)
        if from_load and by_name[offer.reserve].direction == "down" and offer.max_mw is None:
            raise InputError(f"{owner} needs max_mw, since nothing else says how far the load can rise")
        if (offer.reserve, offer.provider) in offered:
            raise InputError(f"{owner} is given twice")
        offered.add((offer.reserve, offer.provider))


def check_relays(relays: Sequence[Relay], units: Sequence[Unit], buses: Sequence[Bus]) -> None:
    """Each relay trips something that exists, and the relays of one element trip no more than all of it."""
    known = {"unit": ("unit", _names(units)), "load": ("bus", _names(buses))}
    tripped: dict[tuple[str, str], float] = defaultdict(float)
    for relay in relays:
        what, names = known[relay.kind]
        _known(f"relay {relay.name!r}", what, relay.element, names)
        tripped[relay.kind, relay.element] += relay.share
        if tripped[relay.kind, relay.element] > 1 + 1e-9:
            raise InputError(
                f"the relays of {relay.kind} {relay.element!r} trip more than all of it. Each row is a "
                "share of its own, so give a relay that has several thresholds as one row."
            )


def check_rules(rules: Sequence[Rule]) -> None:
    """Each rule has a name of its own. `Measure.of` checks the rest."""
    _unique("rules", (rule.name for rule in rules))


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
        if reserve.name not in profiles["requirement_mw"] and not reserve.is_product:
            raise InputError(f"reserve {reserve.name!r} has no requirement profile, and no product's shape")
    for table, by_name in profiles.items():
        what, known = ("reserve", _names(reserves)) if table == "requirement_mw" else ("unit", _names(units))
        for name, profile in by_name.items():
            owner = f"{table} of {name!r}"
            if table != "bounds":
                _known(table, what, name, known)
            if profile.shape != (len(times),):
                raise InputError(f"{owner} has {profile.size} values for {len(times)} steps")
            signed = not table.endswith("_mw")
            bad = ~(np.isfinite(profile) & (signed | (profile >= 0)))
            _refuse(owner, profile, bad, times, f"it must be a number{'' if signed else ', 0 or more'}")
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
            if unit.min_mw < 0:
                raise InputError(f"minimum_mw of {unit.name!r}: not for an infeed that can export")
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
