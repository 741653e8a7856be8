"""Flows after an outage that changes the injections: of a unit, a link, a radial branch or several."""

from collections.abc import Collection, Iterable, Iterator, Sequence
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
        positions: Of its outages among all, rising.
        closed: The positions of the network's branches in the system.
        deficits: By outage and then bus, per MW of output, forward and reverse link flow, and load.
        outage: By island, the outage that leaves it.
    """

    positions: Ints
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
        self.names = [outage.name for outage in self._outages()]
        self._deficits = [outage.deficits for outage in self._outages()]
        self._known = list(self._outages()) if len(self.names) * len(system.buses) <= KEPT_ENTRIES else None
        self._kept: dict[tuple[int, ...] | None, list[_Block]] = {}

    def overloads(
        self,
        kept: Incumbent,
        columns: Sequence[int],
        tolerance_mw: float,
        among: Collection[int] | None = None,
    ) -> Overloads:
        """The worst outage for each branch that some outage overloads, in each of these columns.

        Args:
            among: The positions of the outages to test. Default: all.
        """
        found = []
        for block in self._blocks(among):
            forward_mw, reverse_mw = self._limits_mw[:, block.closed, None] + tolerance_mw
            for column in columns:
                injection_mw, _, picked_mw = self._injections_mw(block, kept, column)
                first_islands = np.searchsorted(block.outage, np.arange(len(block.positions)))
                flows_mw = block.network.flows_mw(
                    (injection_mw + np.add.reduceat(picked_mw, first_islands)).T
                )
                row, outage = np.nonzero((flows_mw > forward_mw) | (flows_mw < -reverse_mw))
                where = block.positions[outage], block.closed[row], np.full(len(row), column)
                found.append(Overloads.of(*where, flows_mw[row, outage], self._limits_mw).worst())
        return Overloads.joined(found).worst()

    def linearised(self, kept: Incumbent, overloads: Overloads) -> list[Linearised]:
        """Each of the flows, exact for this schedule and for any other with the same shares of the pickup."""
        found = {}
        for block in self._blocks(set(overloads.outage.tolist())):
            within = np.isin(overloads.outage, block.positions)
            for column in np.unique(overloads.column[within]).tolist():
                _, short_mw, picked_mw = self._injections_mw(block, kept, column)
                shares = picked_mw / np.where(short_mw, short_mw, 1)[:, None]
                entries = np.flatnonzero(within & (overloads.column == column))
                rows = np.searchsorted(block.closed, overloads.branch[entries])
                for entry, row, ptdf in zip(entries.tolist(), rows, block.network.shift_factors(rows)):
                    outage = np.searchsorted(block.positions, overloads.outage[entry])
                    islands = block.outage == outage
                    factors = ptdf - (shares[islands] @ ptdf) @ block.buses[islands]
                    deficits = [
                        self._as_sent(kept, column, each) for each in self._deficits[overloads.outage[entry]]
                    ]
                    found[entry] = Linearised(
                        factors * block.alive[outage], block.network.circulating_mw[row], deficits
                    )
        return [found[entry] for entry in range(len(found))]

    def _as_sent(self, kept: Incumbent, column: int, deficit: Deficit) -> Deficit:
        """The deficit for the direction in which its link, if it has one, carries power in the step."""
        if deficit.quantity != "flow":
            return deficit
        forward, reverse = self._per_link_mw(deficit)
        return deficit._replace(
            coefficient=forward if kept.value("flow", deficit.element, column) > 0 else reverse
        )

    def _per_link_mw(self, deficit: Deficit) -> tuple[float, float]:
        """Its coefficient on a forward and on a reverse flow. The receiving end loses only what arrived."""
        system, coefficient = self._system, deficit.coefficient
        arriving = coefficient * (
            1 - system.links[system.flow_index[deficit.element] - len(system.branches)].loss_share
        )
        return (arriving, coefficient) if coefficient > 0 else (coefficient, arriving)

    def _injections_mw(self, block: _Block, kept: Incumbent, column: int) -> tuple[Floats, Floats, Floats]:
        """What each outage leaves of the injections, what each island then lacks, and who makes that up."""
        system, flows_mw = self._system, kept.flow_mw[:, column]
        branch_mw, link_mw = np.split(flows_mw, [len(system.branches)])
        scheduled = np.concatenate(
            [
                kept.power_mw[:, column],
                link_mw.clip(0),
                link_mw.clip(None, 0),
                system.load_mw[:, kept.steps[column]],
            ]
        )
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

    def _blocks(self, among: Collection[int] | None) -> Iterable[_Block]:
        """Those of all outages are kept if they fit, and so are those of the last few selections."""
        if self._known is None:
            return self._built(self._outages(), among)
        key = None if among is None else tuple(sorted(among))
        if key not in self._kept:
            self._kept = {
                known: self._kept[known] for known in (None, *list(self._kept)[-2:]) if known in self._kept
            }
            self._kept[key] = list(self._built(self._known, among))
        return self._kept[key]

    def _built(self, outages: Iterable[_Outage], among: Collection[int] | None) -> Iterator[_Block]:
        chosen = (each for each in enumerate(outages) if among is None or each[0] in among)
        size = max(BLOCK_ENTRIES // self._limits_mw.shape[1], 1) - 1
        for first in chosen:
            positions, together = zip(first, *islice(chosen, 0 if first[1].opened else size))
            yield self._block(np.array(positions), together)

    def _block(self, positions: Ints, outages: Sequence[_Outage]) -> _Block:
        system, network, count = self._system, self._system.network, len(self._system.buses)
        closed = np.setdiff1d(np.arange(len(system.branches)), outages[0].opened).astype(np.intp)
        if outages[0].opened:
            network = Network(system.bus_index, [system.branches[at] for at in closed], system.base_mva)
        units, links = len(system.units), len(system.links)
        deficits = sparse.dok_array((len(outages) * count, units + 2 * links + count))
        lost = np.zeros((len(outages), units), dtype=bool)
        for position, outage in enumerate(outages):
            lost[position, list(outage.units)] = True
            for deficit in outage.deficits:
                row = position * count + system.bus_index[deficit.bus]
                if deficit.quantity == "power":
                    deficits[row, system.unit_index[deficit.element]] += deficit.coefficient
                elif deficit.quantity == "load":
                    deficits[row, units + 2 * links + system.bus_index[deficit.element]] += (
                        deficit.coefficient
                    )
                else:
                    forward = units + system.flow_index[deficit.element] - len(system.branches)
                    for at, coefficient in zip((forward, forward + links), self._per_link_mw(deficit)):
                        deficits[row, at] += coefficient
        of_island = np.repeat(np.arange(len(outages)), [len(outage.islands) for outage in outages])
        buses = np.array([island for outage in outages for island in outage.islands], bool).reshape(-1, count)
        alive = ~np.array([outage.dead for outage in outages])
        return _Block(positions, network, closed, deficits.tocsr(), alive, of_island, buses, lost[of_island])
