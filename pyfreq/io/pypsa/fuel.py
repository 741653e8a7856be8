"""The other carriers of plants that are links: what they cost, and how much there is."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.kinds import sheds_load
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import Part, Port, share_of

_TOLERANCE_MW = 1e-6


class _Supply(NamedTuple):
    """A source of fuel, and the components that it comes through, the nearest first."""

    price_per_mwh: Floats
    most_mw: Floats
    parts: tuple[Part, ...]


class Fuel:
    """Prices and limits at every port of a plant that is not electric.

    Attributes:
        price_per_mwh: By port, what a MWh is worth there.
        most_dispatch: By plant that is short of fuel, the `p` at which it burns all that it can have.
        suppliers: By bus, the components that its fuel comes from, the cheapest first.
    """

    def __init__(self, source: OpenNetwork, layout: Layout) -> None:
        self._source, self._layout = source, layout
        self.price_per_mwh: dict[Port, Floats] = {}
        self.most_dispatch: dict[Part, Floats] = {}
        self.suppliers: dict[str, list[tuple[Part, ...]]] = {}
        drawing = defaultdict(list)
        for plant in layout.plants:
            for port in plant.part.ports:
                if port.bus in layout.buses:
                    continue
                if port.gain(read=False).mean() * plant.gain(read=False).mean() < 0:
                    drawing[port.bus].append(port)
                elif port.gain().any():
                    self._price_by_product(port)
        for bus, ports in drawing.items():
            self._supply(bus, ports)

    def _price_by_product(self, port: Port) -> None:
        """Heat earns nothing. CO2 is priced by the cost of the store that takes it, as in PyPSA-Eur."""
        takers = [each.part for each in self._layout.at_bus[port.bus] if not each.label]
        is_stored = [part.kind for part in takers] == ["Store"]
        self.price_per_mwh[port] = takers[0].peek("marginal_cost") if is_stored else 0 * port.gain()
        port.part.differs("The demand for a plant's other products, such as heat, and any limit on them")

    def _supply(self, bus: str, ports: list[Port]) -> None:
        """Price the fuel at the dearest supply that the plants could need, and share out too little of it."""
        neighbours = self._layout.at_bus[bus]
        wanted_mw = np.array([-port.range_mw()[0] for port in ports]).clip(0)
        wanted_mw[np.isinf(wanted_mw)] = self._source.finite(np.inf)
        others_mw = sum(_other_use_mw(port) for port in neighbours if port not in ports)
        supply_mw, used = np.zeros(wanted_mw.shape[1]), []
        for supply in sorted(self._supplies(bus, {bus}), key=lambda supply: supply.price_per_mwh.mean()):
            if supply.most_mw.any() and (supply_mw < wanted_mw.sum(axis=0) + others_mw - _TOLERANCE_MW).any():
                supply_mw = supply_mw + supply.most_mw
                used.append(supply)
        self.suppliers[bus] = [supply.parts for supply in used]
        for part in (part for supply in used for part in supply.parts):
            part.accept("marginal_cost", "p_max_pu", "efficiency", "e_initial", "e_min_pu")
        price = np.max([supply.price_per_mwh for supply in used] or [0 * supply_mw], axis=0)
        # Each plant keeps what PyPSA gave it, so that PyPSA's own schedule stays within its limits.
        own_mw = np.array([-port.solved_mw() for port in ports]).clip(0, wanted_mw)
        spare_mw, lacking_mw = (supply_mw - others_mw - own_mw.sum(axis=0)).clip(0), wanted_mw - own_mw
        met = np.minimum(spare_mw / lacking_mw.sum(axis=0).clip(_TOLERANCE_MW), 1)
        is_short = (supply_mw < wanted_mw.sum(axis=0) + others_mw - _TOLERANCE_MW).any()
        is_plain = [[part.kind for part in supply.parts] for supply in used] == [["Generator"]]
        for port, own, lacking in zip(ports, own_mw, lacking_mw):
            self.price_per_mwh[port] = price
            if is_short:
                dispatch = abs(port.dispatch_for(-(own + met * lacking)))
                self.most_dispatch[port.part] = np.minimum(
                    dispatch, self.most_dispatch.get(port.part, np.inf)
                )
            if is_short and (len(ports) > 1 or not is_plain):
                port.part.differs("The sharing of scarce fuel, of which each plant gets a fixed part")
            if any(len(supply.parts) > 1 for supply in used):
                port.part.differs("Other demands on fuel that reaches a plant through further links")
            if len(used) > 1:
                port.part.differs("The choice between supplies of fuel, of which the dearest sets the price")

    def _supplies(self, bus: str, passed: set[str]) -> Iterator[_Supply]:
        """Generators, stocks, and links that bring fuel from another bus that is not electric."""
        for port in self._layout.at_bus[bus]:
            part = port.part
            if part.kind == "Store" and not part.row["e_cyclic"]:
                stock_mwh = part.row["e_initial"] - share_of(part.peek("e_min_pu"), part.capacity).max()
                rate_mw = max(stock_mwh, 0) / self._source.snapshots.lengths_h.sum()
                yield _Supply(
                    part.peek("marginal_cost"), np.full(len(self._source.snapshots), rate_mw), (part,)
                )
            elif part.kind == "Generator" and part.row["sign"] == 1 and not sheds_load(part):
                yield _Supply(_price_per_mwh(part), _most_mw(part), (part,))
            elif part.kind == "Link" and port.label == "1" and (gain := port.gain(read=False)).min() > 0:
                origin = part.row["bus0"]
                if origin not in passed and not any(each.bus in self._layout.buses for each in part.ports):
                    for price, most_mw, parts in self._supplies(origin, passed | {origin}):
                        most_mw = np.minimum(most_mw, _most_mw(part)) * gain
                        yield _Supply((price + _price_per_mwh(part)) / gain, most_mw, (part, *parts))


def _price_per_mwh(part: Part) -> Floats:
    price, curve = part.peek("marginal_cost"), part.curve("marginal_cost", read=False)
    return price if curve is None else np.full(len(price), curve[1].max())


def _most_mw(part: Part) -> Floats:
    """Models make a supply of fuel extendable to say that it has no limit."""
    return share_of(
        part.peek("p_max_pu").clip(0), part.row["p_nom_max"] if part.extendable else part.capacity
    )


def _other_use_mw(port: Port) -> Floats | float:
    if port.part.kind == "Load":
        return np.asarray(-port.part.row["sign"] * port.part.peek("p_set")).clip(0)
    return (-port.solved_mw()).clip(0) if port.label else 0.0
