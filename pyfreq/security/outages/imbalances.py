"""Flows after an outage that changes the injections: of a unit, a link, a radial branch or several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.security.contingencies import credible_contingencies
from pyfreq.security.cuts import Incumbent
from pyfreq.security.outages.overloads import BLOCK_ENTRIES, KEPT_ENTRIES, Overloads, emergency_limits_mw
from pyfreq.security.outages.pickup import Pickup
from pyfreq.security.splits import Splits
from pyfreq.settings import Limits
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency, Deficit
from pyfreq.system.network import Network


class _Outage(NamedTuple):
    """What is lost. Masks are by bus.

    Attributes:
        deficits: Those of its units, links and loads. A branch's follow from the islands that are left.
        islands: Each that it may leave out of balance.
        dead: The buses that go down.
        opened: The branches to take out of the network. One whose sides each balance carries nothing anyway.
    """

    name: str
    deficits: Sequence[Deficit]
    units: Sequence[int]
    islands: Sequence[Bools]
    dead: Bools
    opened: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class _Block:
    """Some outages that leave the same network.

    Attributes:
        first: The position of the first among all outages.
        closed: The positions of the network's branches in the system.
        deficits: From the scheduled powers, link flows and loads to the deficits, by outage and then bus.
        outage: By island, the outage that leaves it.
    """

    first: int
    network: Network
    closed: Ints
    deficits: sparse.csr_array
    alive: Bools
    outage: Ints
    buses: Bools
    lost: Bools


class Linearised(NamedTuple):
    """A flow after an outage if each bus keeps its share of the pickup.

    flow = factors @ injections before + fixed_mw - sum of factors[bus] * deficit
    """

    factors: Floats
    fixed_mw: float
    deficits: Sequence[Deficit]


class ImbalanceOutages:
    """The frequency contingencies, and every branch whose loss splits the grid.

    Attributes:
        names: Of the outages, by position.
    """

    def __init__(self, system: System, limits: Limits) -> None:
        self._system = system = system.under(limits.physics)
        self._limits_mw, self._pickup = emergency_limits_mw(system), Pickup(system)
        self._contingencies = credible_contingencies(
            system, limits.model_copy(update={"secure_flows": False})
        )
        self._splits = Splits(system)
        described = [(outage.name, outage.deficits) for outage in self._outages()]
        self.names, self._deficits = [name for name, _ in described], [each for _, each in described]
        self._kept = list(self._blocks()) if len(described) * len(system.buses) <= KEPT_ENTRIES else None

    def overloads(self, kept: Incumbent, columns: Sequence[int], tolerance_mw: float) -> Overloads:
        """The worst outage for each branch that some outage overloads, in each of these columns."""
        found = []
        for block in self._kept or self._blocks():
            forward_mw, reverse_mw = self._limits_mw[:, block.closed, None] + tolerance_mw
            for column in columns:
                injection_mw, _, picked_mw = self._injections_mw(block, kept, column)
                np.add.at(injection_mw, block.outage, picked_mw)
                flows_mw = block.network.flows_mw(injection_mw.T)
                row, outage = np.nonzero((flows_mw > forward_mw) | (flows_mw < -reverse_mw))
                where = block.first + outage, block.closed[row], np.full(len(row), column)
                found.append(Overloads.of(*where, flows_mw[row, outage], self._limits_mw).worst())
        return Overloads.joined(found).worst()

    def linearised(self, kept: Incumbent, overloads: Overloads) -> list[Linearised]:
        """Each of the flows, exact for this schedule and for any other with the same shares of the pickup."""
        found = {}
        for block in self._kept or self._blocks():
            within = (overloads.outage >= block.first) & (overloads.outage < block.first + len(block.alive))
            for column in np.unique(overloads.column[within]).tolist():
                _, short_mw, picked_mw = self._injections_mw(block, kept, column)
                shares = picked_mw / np.where(short_mw, short_mw, 1)[:, None]
                entries = np.flatnonzero(within & (overloads.column == column))
                rows = np.searchsorted(block.closed, overloads.branch[entries])
                for entry, row, ptdf in zip(entries.tolist(), rows, block.network.shift_factors(rows)):
                    outage = overloads.outage[entry]
                    islands = block.outage == outage - block.first
                    factors = ptdf - (shares[islands] @ ptdf) @ block.buses[islands]
                    found[entry] = Linearised(
                        factors * block.alive[outage - block.first],
                        block.network.circulating_mw[row],
                        self._deficits[outage],
                    )
        return [found[entry] for entry in range(len(found))]

    def _injections_mw(self, block: _Block, kept: Incumbent, column: int) -> tuple[Floats, Floats, Floats]:
        """What each outage leaves of the injections, what each island then lacks, and who makes that up."""
        system, flows_mw = self._system, kept.flow_mw[:, column]
        branch_mw, link_mw = np.split(flows_mw, [len(system.branches)])
        scheduled = np.concatenate([kept.power_mw[:, column], link_mw, system.load_mw[:, kept.steps[column]]])
        deficit_mw = (block.deficits @ scheduled).reshape(block.alive.shape)
        # Injections are taken from the flows, so that they balance even if the schedule does not.
        injection_mw = (system.network.incidence.T @ branch_mw - deficit_mw) * block.alive
        short_mw = -np.einsum("ib,ib->i", injection_mw[block.outage], block.buses)
        short_mw[abs(short_mw) < 1e-6] = 0
        return injection_mw, short_mw, self._pickup.by_bus_mw(kept, column, short_mw, block.buses, block.lost)

    def _outages(self) -> Iterator[_Outage]:
        """Those that open a branch of a mesh come first."""
        system, island = self._system, self._system.network.island_of_bus
        nowhere = np.zeros(len(island), dtype=bool)
        for contingency in sorted(self._contingencies, key=lambda each: not each.branches):
            yield self._outage_of(contingency, nowhere)
        for split in self._splits:
            rest = (island == island[split.cut_off.argmax()]) & ~split.cut_off
            sides = ([rest, split.cut_off], nowhere) if split.can_last else ([rest], split.cut_off)
            yield _Outage(system.branches[split.branch].name, (), (), *sides)

    def _outage_of(self, contingency: Contingency, nowhere: Bools) -> _Outage:
        system = self._system
        opened = [system.flow_index[name] for name in contingency.branches]
        island = system.network.islands_without(opened)
        touched = {island[system.bus_index[deficit.bus]] for deficit in contingency.deficits}
        deficits = [
            deficit
            for deficit in contingency.deficits
            if deficit.quantity != "flow" or deficit.element not in contingency.branches
        ]
        units = [system.unit_index[name] for name in contingency.units]
        islands = [island == label for label in sorted(touched)]
        return _Outage(contingency.name, deficits, units, islands, nowhere, opened)

    def _blocks(self) -> Iterator[_Block]:
        outages, first = self._outages(), 0
        size = max(BLOCK_ENTRIES // self._limits_mw.shape[1], 1) - 1
        for outage in outages:
            together = [outage, *islice(outages, 0 if outage.opened else size)]
            yield self._block(first, together)
            first += len(together)

    def _block(self, first: int, outages: list[_Outage]) -> _Block:
        system, network, count = self._system, self._system.network, len(self._system.buses)
        closed = np.setdiff1d(np.arange(len(system.branches)), outages[0].opened).astype(np.intp)
        if outages[0].opened:
            network = Network(system.bus_index, [system.branches[at] for at in closed], system.base_mva)
        index = {
            "power": (0, system.unit_index),
            "flow": (len(system.units) - len(system.branches), system.flow_index),
            "load": (len(system.units) + len(system.links), system.bus_index),
        }
        deficits = sparse.dok_array((len(outages) * count, len(system.units) + len(system.links) + count))
        lost = np.zeros((len(outages), len(system.units)), dtype=bool)
        for position, outage in enumerate(outages):
            lost[position, list(outage.units)] = True
            for deficit in outage.deficits:
                offset, positions = index[deficit.quantity]
                row = position * count + system.bus_index[deficit.bus]
                deficits[row, offset + positions[deficit.element]] += deficit.coefficient
        of_island = np.repeat(np.arange(len(outages)), [len(outage.islands) for outage in outages])
        buses = np.array([island for outage in outages for island in outage.islands], bool).reshape(-1, count)
        alive = ~np.array([outage.dead for outage in outages])
        return _Block(first, network, closed, deficits.tocsr(), alive, of_island, buses, lost[of_island])
