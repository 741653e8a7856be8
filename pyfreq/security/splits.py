"""The branches whose loss splits the grid, and the frequency contingency that each one is."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from pyfreq.arrays import Bools, Ints
from pyfreq.system import System
from pyfreq.system.contingencies import KINDS, Contingency, Deficit


class Split(NamedTuple):
    """A branch that is the only path to some buses.

    Attributes:
        branch: Its position.
        cut_off: By bus, the side with less plant that can hold a frequency.
        near_bus: The branch's end on the other side, by name.
        has_load: Whether what is cut off has load in any step.
        can_last: Whether it has load, and plant with inertia that can balance it in every step.
    """

    branch: int
    cut_off: Bools
    near_bus: str
    has_load: bool
    can_last: bool


class Splits:
    """The splits of one system, under its physics. Bus couplers are switchgear, and are not lost."""

    def __init__(self, system: System) -> None:
        self._system = system
        forms_grid = [unit.response in ("synchronous", "grid_forming") for unit in system.modelled_units]
        self._forms_grid = np.array(forms_grid)
        self._loaded = np.asarray((system.load_mw > 0).any(axis=1))
        self._link_ends = np.array(
            [[system.bus_index[link.from_bus], system.bus_index[link.to_bus]] for link in system.links],
            np.intp,
        ).reshape(-1, 2)
        self._place, self._beyond = _bridges(system)

    @property
    def branches(self) -> list[int]:
        """The position of every branch that is the only path between its ends."""
        return sorted(self._beyond)

    def __iter__(self) -> Iterator[Split]:
        """Those that cut off a unit, a link or load."""
        system, island = self._system, self._system.network.island_of_bus
        count, unit_bus = len(system.buses), system.unit_bus
        forming_mva = np.bincount(unit_bus, system.modelled_values("rating_mva") * self._forms_grid, count)
        linked = np.bincount(self._link_ends.ravel(), minlength=count)
        used = (np.bincount(unit_bus, minlength=count) + linked > 0) | system.load_mw.any(axis=1)
        weights = np.array([forming_mva, linked, self._loaded, np.ones(count)])
        for position in self.branches:
            branch, places = system.branches[position], self._beyond[position]
            side = (self._place >= places.start) & (self._place < places.stop)
            rest = (island == island[side.argmax()]) & ~side
            cut_off = min(side, rest, key=lambda buses: (weights @ buses).tolist())
            if branch.reactance_pu and used[cut_off].any():
                near_bus = branch.to_bus if cut_off[system.bus_index[branch.from_bus]] else branch.from_bus
                has_load = bool(self._loaded[cut_off].any())
                yield Split(position, cut_off, near_bus, has_load, has_load and self._can_balance(cut_off))

    def contingencies(self) -> Iterator[Contingency]:
        """The loss of each, unless another contingency is the same or no load is left to protect."""
        system, island = self._system, self._system.network.island_of_bus
        for split in self:
            branch = system.branches[split.branch]
            rest = (island == island[split.cut_off.argmax()]) & ~split.cut_off
            if split.can_last:
                yield KINDS["branch"].loss(branch, 1.0)
            elif self._loaded[rest].any() or rest[self._link_ends].any():
                lost = self._lost_beyond(split)
                if not (lost.is_one_unit and system.units[system.unit_index[lost.units[0]]].can_trip):
                    yield lost

    def _lost_beyond(self, split: Split) -> Contingency:
        """All that is cut off goes down, so the rest sees it as lost at one bus.

        Which bus beyond the branch makes no difference to it. That of a lone unit allows a trip's shortcuts.
        """
        system, buses = self._system, np.flatnonzero(split.cut_off).tolist()
        units = [system.units[unit] for unit in np.flatnonzero(split.cut_off[system.unit_bus]).tolist()]
        at_bus = units[0].bus if len(units) == 1 else split.near_bus
        parts = [KINDS["unit"].loss(unit, 1.0) for unit in units]
        parts += [KINDS["load"].loss(system.buses[bus], 1.0) for bus in buses if system.load_mw[bus].any()]
        ended = np.asarray(split.cut_off[self._link_ends].any(axis=1))
        parts += [KINDS["link"].loss(link, 1.0) for link, ends in zip(system.links, ended) if ends]

        def seen(deficit: Deficit) -> Deficit:
            return deficit._replace(bus=at_bus) if split.cut_off[system.bus_index[deficit.bus]] else deficit

        lost = Contingency.together(system.branches[split.branch].name, parts)
        return replace(lost, deficits=tuple(map(seen, lost.deficits)), stated=False)

    def _can_balance(self, buses: Bools) -> bool:
        """Whether in every step their load lies between the least and the most that they can supply."""
        system, inside = self._system, buses[self._system.unit_bus]
        if not (forming := inside & self._forms_grid).any():
            return False
        in_service, lowest_mw, highest_mw = self._ranges_mw
        committed = system.unit_flags("committed")
        least_mw = lowest_mw[inside & ~committed].sum(axis=0) + np.where(
            in_service[forming], lowest_mw[forming] * committed[forming, None], np.inf
        ).min(axis=0)
        most_mw = highest_mw[inside].sum(axis=0)
        for link, (sends, receives) in zip(system.links, buses[self._link_ends].astype(int)):
            imports_mw = (receives - sends) * np.array([link.min_mw, link.max_mw])
            least_mw, most_mw = least_mw + imports_mw.min(), most_mw + imports_mw.max()
        load_mw = system.load_mw[buses].sum(axis=0)
        return bool(((least_mw <= load_mw) & (load_mw <= most_mw)).all())

    @cached_property
    def _ranges_mw(self) -> tuple[Bools, np.ndarray, np.ndarray]:
        system, steps = self._system, range(self._system.step_count)
        in_service = system.in_service(steps)
        return (
            in_service,
            system.lowest_output_mw(steps) * in_service,
            system.max_output_mw(steps) * in_service,
        )


def _bridges(system: System) -> tuple[Ints, dict[int, range]]:
    """Each bus's place in a depth-first order, and by bridge the places of the buses beyond it.

    A branch of the search tree is a bridge if no other branch leaves the subtree under it (Tarjan).
    """
    network, count = system.network, len(system.buses)
    graph, order, parent = abs(network.incidence).T @ abs(network.incidence), [], np.full(count, -1)
    for root in np.unique(network.island_of_bus, return_index=True)[1].tolist():
        buses, before = depth_first_order(graph, root, directed=False)
        order += buses.tolist()
        parent[buses[1:]] = before[buses[1:]]
    place = np.argsort(order)
    earliest, size, to_parent = place.copy(), np.ones(count, np.intp), dict[int, int]()
    for position, branch in enumerate(system.branches):
        upper, lower = sorted(
            (system.bus_index[branch.from_bus], system.bus_index[branch.to_bus]), key=place.item
        )
        if parent[lower] != upper or to_parent.setdefault(lower, position) != position:
            earliest[lower] = min(earliest[lower], place[upper])
    for bus in reversed(order):
        if parent[bus] >= 0:
            size[parent[bus]] += size[bus]
            earliest[parent[bus]] = min(earliest[parent[bus]], earliest[bus])
    return place, {
        position: range(place[bus], place[bus] + size[bus])
        for bus, position in to_parent.items()
        if earliest[bus] == place[bus]
    }
