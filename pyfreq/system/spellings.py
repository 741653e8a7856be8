"""Ordinary ways of stating products, offers and relays, brought to the one form that the code reads."""

from collections.abc import Sequence
from typing import NamedTuple

from pyfreq.errors import InputError
from pyfreq.system.components import Bus, Link, Unit
from pyfreq.system.relays import Relay
from pyfreq.system.reserves import DEVIATIONS, LARGEST_DEVIATION_HZ, Offer, Reserve


class Nominal(NamedTuple):
    """A system's nominal frequency, and whether its case states it."""

    hz: float
    stated: bool

    def __str__(self) -> str:
        assumed = "" if self.stated else ", which is only assumed; state frequency_hz in case.toml"
        return f"the nominal {self.hz:g} Hz{assumed}"


def with_deviations(reserve: Reserve, nominal: Nominal, notes: list[str]) -> Reserve:
    """The product with any frequency among its thresholds, such as 49.7, as a deviation from nominal."""
    sign, changes = 1 if reserve.direction == "up" else -1, {}
    for name in DEVIATIONS:
        if (given_hz := getattr(reserve, name) or 0) > LARGEST_DEVIATION_HZ:
            changes[name] = round(sign * (nominal.hz - given_hz), 9)
            if not 0 <= changes[name] <= LARGEST_DEVIATION_HZ:
                raise InputError(
                    f"reserve {reserve.name!r}: {name} is {given_hz:g}. Give a deviation in Hz, or a "
                    f"frequency a little {'under' if sign > 0 else 'above'} {nominal}."
                )
            notes.append(
                f"Reserve {reserve.name!r}: {name} {given_hz:g} is {changes[name]:g} Hz off nominal."
            )
    return reserve.replace(**changes) if changes else reserve


def with_frequencies(relay: Relay, nominal: Nominal, notes: list[str]) -> Relay:
    """The relay with any deviation among its thresholds, such as 1.2, as a frequency."""
    changes = {}
    for name, sign in (("under_hz", -1), ("over_hz", 1)):
        if (given_hz := getattr(relay, name)) is None:
            continue
        if given_hz <= LARGEST_DEVIATION_HZ:
            changes[name] = round(nominal.hz + sign * given_hz, 9)
            notes.append(f"Relay {relay.name!r}: {name} {given_hz:g} is taken as {changes[name]:g} Hz.")
        elif not 0 < sign * (given_hz - nominal.hz) <= LARGEST_DEVIATION_HZ:
            raise InputError(
                f"relay {relay.name!r}: {name} is {given_hz:g}. It must be a little "
                f"{'under' if sign < 0 else 'above'} {nominal}."
            )
    return relay.replace(**changes) if changes else relay


def as_offers(
    reserves: Sequence[Reserve],
    given: Sequence[Offer],
    units: Sequence[Unit],
    links: Sequence[Link],
    buses: Sequence[Bus],
) -> tuple[tuple[Reserve, ...], tuple[Offer, ...]]:
    """The reserves and the offers, where each provider of a reserve with a shape or a duration has an offer.

    A link's offer names the end that it serves, and a unit's names no bus.
    """
    moved = [r for r in reserves if r.units and (r.is_product or r.sustain_min)]
    offers = [
        *given,
        *(Offer(reserve=reserve.name, unit=unit) for reserve in moved for unit in reserve.units),
    ]
    by_name, bus_of_unit = {link.name: link for link in links}, {unit.name: unit.bus for unit in units}
    external = {bus.name for bus in buses if bus.external}
    for position, offer in enumerate(offers):
        if offer.unit in by_name and offer.unit not in bus_of_unit:
            offer = offer.replace(unit=None, link=offer.unit)
        if (link := by_name.get(offer.link or "")) and offer.bus is None:
            offer = offer.replace(bus=link.from_bus if link.to_bus in external else link.to_bus)
        if offer.bus is not None and offer.bus == bus_of_unit.get(offer.unit or ""):
            offer = offer.replace(bus=None)
        offers[position] = offer
    return tuple(r.replace(units=()) if r in moved else r for r in reserves), tuple(offers)
