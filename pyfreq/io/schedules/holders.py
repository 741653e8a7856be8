"""Who may hold which reserve, and the ways in which a table can name them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.table import Names, fold
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System

_BETWEEN = re.compile(r"\s+from\s+|\s*[/:|,]\s*|\s+-\s+|[\s_.-]")
_ANY_LOAD = "load"


class Holder(NamedTuple):
    """One provider of one reserve.

    Attributes:
        unit: The name of the unit that provides it, if one does; and likewise `link`.
        bus: Where it delivers.
        offer: Its position in `System.offers`; -1 for a unit that may provide the reserve with no offer.
    """

    reserve: str
    provider: str
    unit: str
    link: str
    bus: str
    offer: int


class Label(NamedTuple):
    """What a table says about whose MW a cell holds. What it does not say is empty."""

    reserve: str = ""
    provider: str = ""
    bus: str = ""


class Holders:
    """Finds the holder that a label stands for."""

    def __init__(self, system: System) -> None:
        bus_of = {unit.name: unit.bus for unit in system.units}
        self._all = [
            Holder(o.reserve, o.provider, o.unit or "", o.link or "", o.bus or bus_of[o.unit or ""], position)
            for position, o in enumerate(system.offers)
        ]
        self._all += [Holder(r.name, u, u, "", bus_of[u], -1) for r in system.reserves for u in r.units]
        self.reserves, self._buses = Names(r.name for r in system.reserves), Names(system.bus_index)
        self._by_provider: dict[str, list[Holder]] = {}
        for holder in self._all:
            for name in {holder.provider, holder.link} - {""}:
                self._by_provider.setdefault(name, []).append(holder)
        named = {*self._by_provider, *bus_of, *(link.name for link in system.links)}
        for holder in self._all:
            # A unit or link keeps its name, even if a bus has the same.
            for name in {holder.bus, f"load {holder.bus}", _ANY_LOAD} - named if _is_load(holder) else ():
                self._by_provider.setdefault(name, []).append(holder)
        self._providers = Names([*self._by_provider, *sorted(named)])

    def with_heading(self, row: Label, heading: str) -> Label:
        """A row's label, completed by the heading of a column: a reserve, a provider, or both."""
        if not row.reserve and self.reserves.get(heading):
            return row._replace(reserve=heading)
        if not row.provider and self._providers.get(heading):
            return row._replace(provider=heading)
        for reserve, provider in _halves(heading) if not (row.reserve or row.provider) else ():
            if self.reserves.get(reserve) and self._providers.get(provider):
                return Label(reserve, provider, row.bus)
        if shorter := re.match(r"(.+)[\s_]mw$", heading, re.IGNORECASE):
            return self.with_heading(row, shorter[1])
        known = [*self.reserves.known, *self._by_provider]
        known += [f"{holder.reserve} from {holder.provider}" for holder in self._all]
        raise InputError(f"{heading!r} names no reserve or provider.{did_you_mean(heading, known)}")

    def find(self, label: Label, title: str, holds_any: bool) -> Holder | None:
        """The holder; or None for a provider that has no such offer, and is given no MW.

        Args:
            title: The name of the table's file or sheet, which may be that of its reserve.

        Raises:
            InputError: If a name is not known, or the label fits no holder or several.
        """
        reserve = _known(self.reserves, label.reserve, "reserve") or self._in_title(title)
        provider, bus = (
            _known(self._providers, label.provider, "provider"),
            _known(self._buses, label.bus, "bus"),
        )
        found = self._by_provider.get(provider, []) if provider else self._all
        found = [one for one in found if reserve in ("", one.reserve) and bus in ("", one.bus)]
        if bus and not provider:
            found = list(filter(_is_load, found))
        if len(found) == 1 or not holds_any:
            return found[0] if len(found) == 1 else None
        who = " at ".join(filter(None, [repr(provider) if provider else "load", bus]))
        if not found:
            what = repr(reserve) if reserve else "any reserve"
            offer = f"has no offer of {what} from {who}" if provider or bus else f"has no provider of {what}"
            raise InputError(f"the case {offer}; reserve_units.csv lists its offers")
        choices = listed([repr(f"{one.reserve} from {one.provider}") for one in found])
        raise InputError(f"it could be any of {choices}: name both the reserve and its provider")

    def _in_title(self, title: str) -> str:
        """The longest name of a reserve that stands in a title as whole words."""
        found = [name for name in self.reserves.known if f"_{fold(name)}_" in f"_{fold(title)}_"]
        return max(found, key=len, default="")


def _is_load(holder: Holder) -> bool:
    return not (holder.unit or holder.link)


def _known(names: Names, text: str, what: str) -> str:
    if not text:
        return ""
    if (name := names.get(text)) is None:
        raise InputError(f"the case has no {what} {text!r}.{did_you_mean(text, names.known)}")
    return name


def _halves(heading: str) -> Iterator[tuple[str, str]]:
    """Each way to split a heading in two, in both orders."""
    for gap in _BETWEEN.finditer(heading):
        before, after = heading[: gap.start()], heading[gap.end() :]
        yield from ((before, after), (after, before))
