"""A system's products and relays, as arrays for the simulator.

Whatever can be lost or tripped is an *element*: first the units, then each bus's load, and
then the offers of links.
"""

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.devices.block import Diagram
from pyfreq.devices.drawing import Drawing
from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.system import Reserve, System


class Schemes:
    """Arrays named `offer_` are by offer, and those named `relay_` by relay.

    Attributes:
        judged: By bus, whether it is not external.
        element_bus: Where each element connects.
        products: The block of each product, from the drop in per unit to the share of the award delivered.
        offer_product: Position in `products`, or -1 for a reserve with no shape.
        offer_far_bus: The end from which a link draws what it delivers; -1 for any other provider.
        relay_thresholds: The drop and the rise in Hz, and the RoCoF in Hz/s, by relay; infinite if unset.
    """

    def __init__(self, system: System) -> None:
        table, index, nominal_hz = system.offer_table, system.bus_index, system.frequency_hz
        self._first_load, self._first_offer = len(system.units), len(system.units) + len(system.buses)
        self._table = table
        self.judged: Bools = np.array([not bus.external for bus in system.buses])
        ends = np.array([(index[link.from_bus], index[link.to_bus]) for link in system.links], np.intp)
        ends = ends.reshape(-1, 2)
        self.element_bus: Ints = np.concatenate([system.unit_bus, np.arange(len(index)), table.bus])

        products = [reserve for reserve in system.reserves if reserve.is_product]
        self.products = [_product(reserve, nominal_hz) for reserve in products]
        position = {reserve.name: at for at, reserve in enumerate(products)}
        self.offer_product = np.array([position.get(reserve.name, -1) for reserve in table.reserves], np.intp)
        self.offer_bus: Ints = table.bus
        others = np.where(
            table.from_load, self._first_load + table.bus, self._first_offer + np.arange(len(table.bus))
        )
        self.offer_element: Ints = np.where(table.unit >= 0, table.unit, others)
        self.offer_far_bus: Ints = np.full(len(table.bus), -1)
        linked = table.link >= 0
        self.offer_far_bus[linked] = ends[table.link[linked]].sum(axis=1) - table.bus[linked]

        relays = system.relays
        self.relay_element: Ints = np.array(
            [
                system.unit_index[r.element] if r.kind == "unit" else self._first_load + index[r.element]
                for r in relays
            ],
            np.intp,
        )
        self.relay_bus: Ints = self.element_bus[self.relay_element]
        self.relay_sheds: Bools = self.relay_element >= self._first_load
        self.relay_share: Floats = np.array([relay.share for relay in relays], float)
        self.relay_delay_s: Floats = np.array([relay.delay_s for relay in relays], float)
        stated = np.array([(r.under_hz, r.over_hz, r.rocof_hz_s) for r in relays], float).reshape(-1, 3)
        thresholds = np.abs(stated - [nominal_hz, nominal_hz, 0]).T
        self.relay_thresholds: Floats = np.where(np.isnan(thresholds), np.inf, thresholds)
        self.relay_window_s = system.rocof_window_s

    def element_mw(self, point: OperatingPoint) -> Floats:
        """The deficit that the trip of each whole unit or load leaves at its bus; 0 for an offer."""
        return np.concatenate([point.output_mw, -point.load_mw.clip(0), np.zeros(len(self.offer_bus))])

    def lost(self, disturbance: Disturbance) -> dict[int, float]:
        """The share of each element that a disturbance removes at its own instant."""
        lost = {**disturbance.unit_shares, **dict.fromkeys(disturbance.units, 1.0)}
        lost |= {self._first_load + bus: share for bus, share in disturbance.load_shares.items()}
        return lost | {self._first_offer + offer: share for offer, share in disturbance.offer_shares.items()}

    def awards_left_mw(self, point: OperatingPoint, left: Floats) -> Floats:
        """What remains of each award, offer by column, when these shares of the elements are left.

        Load that is contracted to drop out is the last of its bus's load to be lost.
        """
        table, award_mw = self._table, point.award_mw
        if award_mw is None:
            return np.zeros((len(table.bus), left.shape[1]))
        drops_out = table.from_load & (table.sign > 0)
        contracted_mw = np.bincount(table.bus, award_mw * drops_out, len(point.load_mw))[table.bus]
        cover = np.where(drops_out, point.load_mw[table.bus].clip(0) / contracted_mw.clip(1e-9), 1)
        return np.asarray(award_mw[:, None] * np.minimum(left[self.offer_element] * cover[:, None], 1))


def _product(reserve: Reserve, frequency_hz: float) -> Drawing:
    diagram, sign = Diagram(np.zeros(1)), 1 if reserve.direction == "up" else -1
    deviation_hz = sign * frequency_hz * diagram.whole_drop
    if reserve.trigger_hz is not None:
        share = diagram.latch(
            deviation_hz, reserve.trigger_hz, delay_s=reserve.delay_s, ramp_s=reserve.ramp_s
        )
        return diagram.finish(sign * share)
    points_hz, shares = zip(*reserve.curve)
    order = diagram.delay(diagram.curve(deviation_hz, points_hz, shares), reserve.delay_s)
    fastest = 1 / reserve.ramp_s if reserve.ramp_s else np.inf
    return diagram.finish(diagram.limit(sign * order, falling=fastest, rising=fastest))
