"""A system's offers as arrays, for the model and the checks."""

from collections.abc import Mapping, Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.system.components import Link, Unit
from pyfreq.system.reserves import Offer, Reserve

SUSTAIN_H = 0.25
"""For how many hours storage must be able to keep up its response, unless a reserve says otherwise."""


class OfferTable:
    """Every array is by offer, in the order of `System.offers`. A position that does not apply is -1.

    Attributes:
        index: The position of each offer, by name.
        reserves: The reserve of each.
        is_product: Whether that is a response product.
        sign: 1 for an upward reserve, and -1 for a downward one.
        unit: The position of the unit that provides it.
        link: The position of the link that does.
        from_load: Whether load does.
        bus: The position of the bus at which it measures frequency and delivers power.
        flow_per_mw: For a link, the change in its flow that delivers 1 MW more at that bus, losses included.
        max_mw: Infinite where it is limited only by its provider's room.
        sharing: The first of the offers that draw on the same room as this one.
    """

    def __init__(
        self,
        offers: Sequence[Offer],
        reserves: Sequence[Reserve],
        units: Sequence[Unit],
        links: Sequence[Link],
        bus_index: Mapping[str, int],
    ) -> None:
        by_name, self._unit_count = {reserve.name: reserve for reserve in reserves}, len(units)
        unit_index = {unit.name: position for position, unit in enumerate(units)}
        link_index = {link.name: position for position, link in enumerate(links)}
        self.index = {offer.name: position for position, offer in enumerate(offers)}
        self.reserves = [by_name[offer.reserve] for offer in offers]
        self.is_product: Bools = np.array([reserve.is_product for reserve in self.reserves], dtype=bool)
        self.sign: Ints = np.array([1 if r.direction == "up" else -1 for r in self.reserves], dtype=np.intp)
        self.unit: Ints = np.array([unit_index.get(offer.unit or "", -1) for offer in offers], dtype=np.intp)
        self.link: Ints = np.array([link_index.get(offer.link or "", -1) for offer in offers], dtype=np.intp)
        self.from_load: Bools = (self.unit < 0) & (self.link < 0)
        buses = [offer.bus or units[unit].bus for offer, unit in zip(offers, self.unit.tolist())]
        self.bus: Ints = np.array([bus_index[bus] for bus in buses], dtype=np.intp)
        self.flow_per_mw: Floats = np.zeros(len(offers))
        for position in np.flatnonzero(self.link >= 0).tolist():
            link = links[self.link[position]]
            self.flow_per_mw[position] = (1 if buses[position] == link.to_bus else -1) / (1 - link.loss_share)
        own_price = np.array([*(unit.reserve_cost_per_mw_h for unit in units), 0.0])[self.unit]
        stated_price = np.array([offer.price_per_mw_h for offer in offers], dtype=float)
        self.price_per_mw_h: Floats = np.where(np.isnan(stated_price), own_price, stated_price)
        self.max_mw: Floats = np.array([np.inf if o.max_mw is None else o.max_mw for o in offers], float)
        self.sustain_h: Floats = np.array([(r.sustain_min or 60 * SUSTAIN_H) / 60 for r in self.reserves])
        # A link has one room for each direction of flow, whichever end an offer serves.
        way, place = (
            np.where(self.link >= 0, np.sign(self.flow_per_mw), 1) * self.sign,
            self.bus * self.from_load,
        )
        alone = [-1 if reserve.stacks else n for n, reserve in enumerate(self.reserves)]
        first: dict[tuple[int, ...], int] = {}
        rooms = enumerate(zip(self.unit, self.link, place, way, alone))
        self.sharing: Ints = np.array([first.setdefault(room, n) for n, room in rooms], dtype=np.intp)

    def of_reserve(self, name: str) -> Bools:
        """Which offers are for one reserve."""
        return np.array([reserve.name == name for reserve in self.reserves], dtype=bool)

    def by_unit(self, award_mw: Floats, weight: Floats | Bools) -> Floats:
        """The sum of each unit's awards (offer by step), each times its offer's weight; unit by step."""
        totals = np.zeros((self._unit_count + 1, award_mw.shape[1]))
        np.add.at(totals, self.unit, award_mw * weight[:, None])
        return totals[:-1]

    def energy_weights(self, sign: int) -> Floats:
        """How many MW of a unit's own sustained response each MW awarded in one direction displaces."""
        return np.asarray((self.is_product & (self.sign == sign)) * np.maximum(self.sustain_h / SUSTAIN_H, 1))

    def shortest_sustain_h(self, sign: int) -> Floats:
        """By unit, the least time for which one of its offers in one direction must last; 0 with none."""
        shortest_h = np.full(self._unit_count + 1, np.inf)
        np.minimum.at(shortest_h, self.unit, np.where(self.sign == sign, self.sustain_h, np.inf))
        return np.nan_to_num(shortest_h[:-1], posinf=0)
