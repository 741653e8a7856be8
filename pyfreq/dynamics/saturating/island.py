"""One island at one operating point, laid out for the kernel."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Complexes, Floats, Ints
from pyfreq.devices.drawing import DROP, LATCH, STATES, reciprocal
from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.dynamics.fleet import Devices, labels
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.saturating import drawn, kernel
from pyfreq.dynamics.saturating.elimination import Elimination
from pyfreq.dynamics.schemes import Schemes
from pyfreq.system import System
from pyfreq.system.swings import swings_of

STEP_RATES = np.array([8.0, 32.0])
SWINGS_RAD_S = np.geomspace(0.03, 100, 36)
"""`Island.response_mw_hz` is at these real values of s, and then at these frequencies."""
_S = (*STEP_RATES.astype(complex).tolist(), *(1j * SWINGS_RAD_S).tolist())
_GROUND_MW_RAD = 1e3


@dataclass(frozen=True, eq=False)
class Grid:
    """An island's network.

    Attributes:
        buses: Its buses, as positions in the system.
        node_of_bus: For every bus of the system, its node in `network`, or -1.
        merges_rotors: Whether all its machines turn as one, whatever their reactances.
    """

    buses: Ints
    node_of_bus: Ints
    network: Elimination
    merges_rotors: bool

    @staticmethod
    def of(assembler: Assembler, island: int, *, one_bus: bool = False) -> "Grid":
        """With `one_bus`, the island is a single node, whose frequency is the centre of inertia's."""
        buses, node_of_row, laplacian = assembler.island(island)
        network = Elimination.of(sparse.coo_array((1, 1) if one_bus else laplacian))
        node_of_bus = np.full(len(assembler.system.buses), -1)
        node_of_bus[buses] = 0 if one_bus else network.position[node_of_row]
        return Grid(buses, node_of_bus, network, one_bus)

    def opened(self, after: Assembler, island: int) -> "Grid":
        """The grid with the same nodes once branches open, and only this island of `after` is followed.

        The nodes that it loses are grounded, so that the network can still be solved.
        """
        buses = np.flatnonzero(after.network.island_of_bus == island)
        if self.merges_rotors:
            return replace(self, buses=buses)
        nodes = np.unique(after.network.node_of_bus[self.buses])
        cut_off = after.network.island_of_node[nodes] != island
        laplacian = after.network.laplacian_mw_rad[nodes][:, nodes] + sparse.diags_array(
            _GROUND_MW_RAD * cut_off
        )
        return replace(self, buses=buses, network=self.network.with_values(laplacian))

    @property
    def nodes(self) -> int:
        """How many nodes it has."""
        return len(self.network.position)


class Island:
    """The online units and the awards of an island, and what each of some disturbances leaves of them.

    Units at one bus with the same dynamics and the same range form one *group*, which is simulated once. So
    do the awards of one product at one bus, as one *service*. A *responder* is a group with a primary
    response, the plain ones first, or a service.

    Attributes:
        unit: One unit of each group.
        members: The units that are in a group, and the group of each.
        share: Group by disturbance: how many of the group's units are left just after time 0.
        has_inertia: By disturbance, whether any inertia is left then.
        responding: The group of each responder but the services.
        gain_mw_hz: By plain responder, its steady gain.
        offers: The offers that are in a service, and the service of each.
        responder_bus: By responder.
        responders: The kernel's record for each.
        tables: The blocks that are not plain.
        settles: Whether the steady power of every block has a closed form.
        relays: Those that have something to trip here.
        thresholds: The drop, the rise and the RoCoF that set off each *trigger*: the relays, then the
            latches.
    """

    def __init__(
        self,
        system: System,
        devices: Devices,
        schemes: Schemes,
        buses: Ints,
        point: OperatingPoint,
    ) -> None:
        """With no disturbances yet: `after` gives it some."""
        self.devices, self.schemes, self.point = devices, schemes, point
        self.swings = swings_of(system)
        inside = np.zeros(len(system.buses), dtype=bool)
        inside[buses] = True
        load_mw_hz = point.load_mw.clip(0) * inside / system.frequency_hz
        self.relief_mw_hz = system.load_damping_pu * load_mw_hz
        self.load_inertia_mw_s_hz = 2 * system.load_inertia_s * load_mw_hz

        online = inside[system.unit_bus] & (point.online > 1e-9)
        units = np.flatnonzero(online & ((devices.inertia_mw_s_hz > 0) | devices.responds))
        per_online = reciprocal(np.where(online, point.online, 0.0))
        from_mw = (point.output_mw - point.eased_up_mw, point.output_mw + point.eased_down_mw)
        ranges_mw = devices.response_range_mw(point.online, from_mw, point.headroom_mw, point.footroom_mw)
        traits = [mw * per_online for mw in (point.output_mw, *ranges_mw, *from_mw)]
        group = labels(system.unit_bus[units], devices.twin_of_unit[units], *(t[units] for t in traits))
        self.unit, self.members = units[np.unique(group, return_index=True)[1]], (units, group)
        self.bus = system.unit_bus[self.unit]
        self.disturbances: Sequence[Disturbance] = ()
        self.share_before = self.share = self.shares(np.ones((len(system.units), 1)))
        self.has_inertia: Bools = np.zeros(0, dtype=bool)

        # A link within the island takes from it as much as it gives.
        far = schemes.offer_far_bus
        serves = (schemes.offer_product >= 0) & inside[schemes.offer_bus] & ~((far >= 0) & inside[far])
        offers = np.flatnonzero(serves & (False if point.award_mw is None else point.award_mw > 1e-9))
        service = labels(schemes.offer_product[offers], schemes.offer_bus[offers])
        self.offers, self._offer = (offers, service), offers[np.unique(service, return_index=True)[1]]
        self._describe_responders(traits, system.frequency_hz)

        self.element_mw = schemes.element_mw(point)
        present = (self.element_mw != 0) & inside[schemes.element_bus]
        present[: len(online)] |= online
        self.relays = np.flatnonzero(present[schemes.relay_element])
        self.thresholds = self._thresholds()
        self.discretised = cache(self.tables.discretised)

    def after(self, disturbances: Sequence[Disturbance]) -> "Island":
        """The same island with these disturbances."""
        island, left = copy(self), np.ones((len(self.point.online), len(disturbances)))
        for column, disturbance in enumerate(disturbances):
            for unit, share in {**disturbance.unit_shares, **dict.fromkeys(disturbance.units, 1)}.items():
                left[unit, column] = 1 - share
        island.disturbances, island.share = disturbances, self.shares(left)
        island.has_inertia = self.devices.inertia_mw_s_hz[self.unit] @ island.share > 0
        return island

    def shares(self, left: Floats) -> Floats:
        """How many of each group's units there are, for each column of the elements' shares left."""
        units, group = self.members
        return totals(group, len(self.unit), self.point.online[units, None] * left[units])

    def least_left(self) -> Floats:
        """Element by disturbance: the share that is left after all its parts, if every relay trips too."""
        schemes, left = self.schemes, np.ones((len(self.schemes.element_bus), len(self.disturbances)))
        left -= np.bincount(schemes.relay_element, schemes.relay_share, len(left))[:, None]
        for column, disturbance in enumerate(self.disturbances):
            for part in (disturbance, *(part for _, part in disturbance.later)):
                lost = schemes.lost(part)
                left[list(lost), column] -= list(lost.values())
        return left.clip(0)

    def responder_shares(self, share: Floats, left: Floats | None = None) -> Floats:
        """The same by responder, from the groups' shares. A service's is its MW; by default all of them."""
        offers, service = self.offers
        if not len(offers):
            return share[self.responding]
        left = np.ones((len(self.schemes.element_bus), share.shape[1])) if left is None else left
        awards_mw = self.schemes.awards_left_mw(self.point, left)[offers]
        return np.vstack([share[self.responding], totals(service, len(self._offer), awards_mw)])

    def _thresholds(self) -> Floats:
        """They are 0 for a latch on anything but frequency itself."""
        latches = self.tables.kinds == LATCH
        inputs, level = self.tables.inputs[latches], self.tables.settings[latches, 0]
        weight = inputs[:, 1] / self.tables.frequency_hz
        own = np.where(
            np.array([weight > 0, weight < 0, 0 * weight]), level * reciprocal(abs(weight)), np.inf
        )
        own[:, np.delete(inputs, 1, axis=1).any(axis=1)] = 0
        return np.hstack([self.schemes.relay_thresholds[:, self.relays], own])

    def _describe_responders(self, traits: Sequence[Floats], frequency_hz: float) -> None:
        devices, count = self.devices, len(self.devices.rating_mva)
        output_mw, up_mw, down_mw, up_from_mw, down_from_mw = traits
        loading = np.abs(output_mw) * reciprocal(devices.rating_mva)
        group_of_unit = np.full(count, -1)
        group_of_unit[self.unit] = np.arange(len(self.unit))
        room = np.column_stack([down_mw, up_mw, devices.closing_mw_s, devices.opening_mw_s])
        response, gain_pu = np.zeros((count, len(_S)), complex), np.zeros(count)
        plain, others, parts = [], [], []
        for members, drawing in devices.drawings_at(loading):
            acts = drawing.responds & (group_of_unit[members] >= 0)
            if not acts.any():
                continue
            response[members], gain_pu[members] = drawing.response(_S), drawing.steady[:, drawing.limiter, 0]
            plain.append(units := members[acts & drawing.plain])
            own = np.abs(drawing.settings[acts & drawing.plain, drawing.limiter, :4])
            room[units] = np.minimum(room[units], own * devices.rating_mva[units, None])
            if len(rows := np.flatnonzero(acts & ~drawing.plain)):
                others.append(members[rows])
                parts.append((drawing, rows))
        simple, unit = (np.concatenate([np.zeros(0, np.intp), *some]) for some in (plain, plain + others))
        product = self.schemes.offer_product[self._offer]
        parts += [
            (self.schemes.products[at], np.zeros(n, np.intp)) for at, n in enumerate(np.bincount(product))
        ]
        parts = [(drawing, rows) for drawing, rows in parts if len(rows)]
        self.settles = all(drawing.settles[rows].all() for drawing, rows in parts)
        self.responding = group_of_unit[unit]
        self.responder_bus = np.append(self.bus[self.responding], self.schemes.offer_bus[self._offer])
        scale_mw = np.append(devices.rating_mva[unit], np.ones(len(product)))
        room = np.vstack([room[unit], np.tile([1, 1, np.inf, np.inf], (len(product), 1))])
        self.tables = drawn.Tables.of(parts, scale_mw[len(simple) :], room[len(simple) :], frequency_hz)
        self.gain_mw_hz: Floats = (gain_pu * devices.rating_mva)[simple] / frequency_hz
        responses = [response[unit], *(self.schemes.products[at].response(_S) for at in product)]
        self.response_mw_hz: Complexes = np.vstack(responses) * scale_mw[:, None] / frequency_hz

        blocks = devices.blocks_at(loading)
        blocks = blocks if blocks.states == STATES else blocks.with_states(STATES)
        # A response with neither lag nor limit damps its own rotor, and is integrated with it.
        self.prompt_mw_hz = blocks.output[self.unit, DROP].clip(0) * (devices.inertia_mw_s_hz[self.unit] > 0)
        self.responders = records(
            kernel.RESPONDER,
            len(room),
            **{name: getattr(blocks, name)[simple] for name in ("rates", "demand", "output", "reset")},
            states=(blocks.rates[simple].any(axis=2) * np.arange(1, STATES + 1)).max(axis=1),
            dead_band=devices.dead_band_hz[unit],
            **dict(zip(("down", "up", "closing", "opening"), room.T)),
            inertia=devices.inertia_mw_s_hz[unit],
            prompt=self.prompt_mw_hz[self.responding],
            current_up=np.append((devices.current_limit_mw - up_from_mw)[unit].clip(0), product + np.inf),
            current_down=(devices.current_limit_mw + down_from_mw)[unit].clip(0),
        )


class Rotors:
    """An island's groups as rotors on a grid: one for each group behind a reactance, one for each other node.

    Attributes:
        node: Of each rotor.
        of_group: The rotor of each group, or -1 if it has no inertia.
        port: By responder, where it measures frequency and delivers power: a node, or after them a rotor.
    """

    def __init__(self, island: Island, grid: Grid) -> None:
        self.island, self.grid = island, grid
        node_of_group = grid.node_of_bus[island.bus]
        self._spinning = np.flatnonzero(island.devices.inertia_mw_s_hz[island.unit] > 0)
        tie_mw_rad = island.devices.tie_mw_rad[island.unit]
        behind = np.isfinite(tie_mw_rad) & (not grid.merges_rotors)
        self._tie_mw_rad = np.where(behind, tie_mw_rad, 0)
        place = np.where(behind, grid.nodes + np.arange(len(tie_mw_rad)), node_of_group)
        _, first, rotor = np.unique(place[self._spinning], return_index=True, return_inverse=True)
        self.node, self.of_group = node_of_group[self._spinning[first]], np.full(len(place), -1)
        self.of_group[self._spinning] = rotor
        self.port, rotor = grid.node_of_bus[island.responder_bus], self.of_group[island.responding]
        self.port[np.flatnonzero(rotor >= 0)] = grid.nodes + rotor[rotor >= 0]

    def swings(self, share: Floats) -> tuple[Floats, Floats]:
        """Each rotor's own angular frequency and rate of decay, in 1/s, for each column of group shares."""
        inertia, damping, _, _, stiffness = self.describe(share)
        return np.sqrt(2 * np.pi * stiffness * reciprocal(inertia)), damping * reciprocal(2 * inertia)

    def describe(self, share: Floats) -> tuple[Floats, ...]:
        """Each rotor's inertia, all its damping, its swing damping, its tie and the network's pull on it."""
        island, devices, unit = self.island, self.island.devices, self.island.unit
        swing = devices.swing_damping_mw_hz[unit] * (not self.grid.merges_rotors)
        damping = devices.damping_mw_hz[unit] + island.prompt_mw_hz + swing
        traits = np.array([devices.inertia_mw_s_hz[unit], damping, swing, self._tie_mw_rad]).T
        inertia, damping, swing, tie = self.total(traits[:, :, None] * share[:, None, :]).transpose(1, 0, 2)
        at_node = np.abs(self.grid.network.diagonal_mw_rad)[:, None] + totals(self.node, self.grid.nodes, tie)
        return inertia, damping, swing, tie, np.where(tie > 0, tie, at_node[self.node])

    def total(self, by_group: Floats) -> Floats:
        """The sum over each rotor's groups."""
        return totals(self.of_group[self._spinning], len(self.node), by_group[self._spinning])


def totals(label: Ints, count: int, values: Floats) -> Floats:
    """The sum of the rows of `values` that bear each label."""
    width = prod(values.shape[1:])
    places = label[:, None] * width + np.arange(width)
    return 1.0 * np.bincount(places.ravel(), values.ravel(), count * width).reshape(count, *values.shape[1:])


def records(dtype: np.dtype[np.void], count: int, **fields: Any) -> Any:
    """Records of zeros but for these fields."""
    return fill(np.zeros(count, dtype), **fields)


def fill(table: Any, **fields: Any) -> Any:
    """Sets the first rows of some fields. A field by lane may have fewer than `LANES` columns."""
    for name, values in fields.items():
        table[name][tuple(map(slice, values.shape))] = values
    return table
