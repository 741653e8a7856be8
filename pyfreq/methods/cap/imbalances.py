"""Each contingency as the centre of inertia sees it: an island's net imbalance, and the units left."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.methods.cap.planes import Planes
from pyfreq.security.contingencies import NEGLIGIBLE_MW
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency

_Entries = dict[tuple[int, int], float]


@dataclass(frozen=True, eq=False)
class Imbalances:
    """One *imbalance* for each contingency and each island that it leaves short of power or with a surplus.

    The loss of a link between two islands gives two. That of a line within an island gives none.

    Attributes:
        names: The contingency of each imbalance.
        stated: Whether the case lists it.
        island: The island before the contingency.
        buses: Imbalance by bus: the island after the contingency.
        lost: Imbalance by unit: those of the earlier island that trip or are cut off.
        per_power: Imbalance by unit: MW of deficit for each MW of output.
        per_load: Likewise by bus, for load.
        per_flow: Likewise for the flow of each of `flows`, which names links and branches.
        needs_load: Whether it counts only while its island has load. Plant that is cut off simply trips.
    """

    system: System
    names: list[str]
    stated: Bools
    island: Ints
    buses: Bools
    lost: sparse.csr_array
    per_power: sparse.csr_array
    per_load: sparse.csr_array
    per_flow: sparse.csr_array
    flows: list[str]
    needs_load: Bools

    @staticmethod
    def of(security: SecurityTest) -> "Imbalances":
        """Those of every contingency that can be tested."""
        system, before = security.system, security.system.network.island_of_bus
        deficits = [deficit for contingency in security.contingencies for deficit in contingency.deficits]
        flows = sorted({deficit.element for deficit in deficits if deficit.quantity == "flow"})
        index = {
            "power": system.unit_index,
            "load": system.bus_index,
            "flow": {n: i for i, n in enumerate(flows)},
        }
        entries: dict[str, _Entries] = {quantity: {} for quantity in (*index, "lost")}
        sources: list[Contingency] = []
        buses = []
        for contingency in security.contingencies:
            after = security.island_of_bus(contingency)
            net: dict[int, dict[tuple[str, str], float]] = defaultdict(lambda: defaultdict(float))
            for bus, quantity, element, coefficient in contingency.deficits:
                net[after[system.bus_index[bus]]][quantity, element] += coefficient
            for label, terms in net.items():
                if not any(terms.values()):
                    continue
                row, inside = len(sources), after == label
                for (kind, element), coefficient in terms.items():
                    entries[kind][row, index[kind][element]] = coefficient
                cut_off = np.flatnonzero(((before == before[inside][0]) & ~inside)[system.unit_bus]).tolist()
                tripped = [system.unit_index[name] for name in contingency.units]
                lost = cut_off + [unit for unit in tripped if inside[system.unit_bus[unit]]]
                entries["lost"] |= {(row, unit): 1.0 for unit in lost}
                sources.append(contingency)
                buses.append(inside)

        def matrix(kind: str, columns: int) -> sparse.csr_array:
            positions = np.array(list(entries[kind]), dtype=np.intp).reshape(-1, 2).T
            return sparse.csr_array((list(entries[kind].values()), positions), (len(sources), columns))

        return Imbalances(
            system=system,
            names=[contingency.name for contingency in sources],
            stated=np.array([contingency.stated for contingency in sources], dtype=bool),
            island=np.array([before[inside][0] for inside in buses], dtype=np.intp),
            buses=np.array(buses, dtype=bool).reshape(len(sources), len(before)),
            lost=matrix("lost", len(system.units)),
            per_power=matrix("power", len(system.units)),
            per_load=matrix("load", len(system.buses)),
            per_flow=matrix("flow", len(flows)),
            flows=flows,
            needs_load=np.array([bool(each.branches or each.links) for each in sources], dtype=bool),
        )

    @cached_property
    def in_island(self) -> Bools:
        """Island by unit, before any contingency."""
        network = self.system.network
        return np.asarray(
            network.island_of_bus[self.system.unit_bus] == np.arange(network.island_count)[:, None]
        )

    def load_mw_hz(self, load_mw: Floats) -> Floats:
        """The load damping in each imbalance's island, by step, given the load (bus by step)."""
        return np.asarray(
            self.buses @ load_mw.clip(0) * (self.system.load_damping_pu / self.system.frequency_hz)
        )

    def by_plane_mw(self, planes: Planes, load_mw: Floats, on: Floats, room_mw: Floats) -> Floats:
        """The loss that each plane allows; imbalance by plane by step.

        `load_mw` is bus by step. `on` and `room_mw`, which is headroom or footroom, are unit by step.
        """
        support_mw = planes.support_mw(on, room_mw)
        flat_mw = support_mw.reshape(len(on), -1)
        left_mw = (self.in_island @ flat_mw)[self.island] - self.lost @ flat_mw
        from_load_mw = planes.per_load_hz[:, None] * self.load_mw_hz(load_mw)[:, None]
        return np.asarray(left_mw.reshape(-1, *support_mw.shape[1:]) + from_load_mw)

    def judged(self, load_mw: Floats) -> Bools:
        """Imbalance by step: whether it counts, given the load (bus by step)."""
        return np.asarray(~self.needs_load[:, None] | (self.buses @ (1.0 * (load_mw > NEGLIGIBLE_MW)) > 0))

    def find(self, name: str, bus: int) -> int | None:
        """The position of a contingency's imbalance in the island of a bus, if it has one there."""
        return next((i for i, each in enumerate(self.names) if each == name and self.buses[i, bus]), None)
