"""One island at one operating point, laid out for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.devices.block import DROP, STATES, reciprocal
from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.dynamics.fleet import labels
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.saturating import kernel
from pyfreq.dynamics.saturating.elimination import Elimination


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

    @property
    def nodes(self) -> int:
        """How many nodes it has."""
        return len(self.network.position)


class Island:
    """The online units of an island, and what each of some disturbances leaves of them.

    Units at one bus with the same dynamics and the same range form one *group*, which is simulated once.

    Attributes:
        unit: One unit of each group.
        share: Group by disturbance: how many of the group's units are left.
        has_inertia: By disturbance, whether any inertia is left.
        responders: The kernel's record for each group that has a primary response.
    """

    def __init__(
        self, assembler: Assembler, buses: Ints, point: OperatingPoint, disturbances: Sequence[Disturbance]
    ) -> None:
        system, devices = assembler.system, assembler.devices
        self.devices, self.disturbances = devices, disturbances
        inside = np.zeros(len(system.buses), dtype=bool)
        inside[buses] = True
        self.relief_mw_hz = system.load_damping_pu / system.frequency_hz * point.load_mw.clip(0) * inside
        self.deficit_mw = np.array(
            [sum(mw for b, mw in d.deficit_mw.items() if inside[b]) for d in disturbances]
        )

        acts = (devices.inertia_mw_s_hz > 0) | (devices.gain_mw_hz > 0)
        units = np.flatnonzero(inside[system.unit_bus] & (point.online > 1e-9) & acts)
        per_online = reciprocal(np.where(point.online > 1e-9, point.online, 0.0))
        from_mw = (point.output_mw - point.eased_up_mw, point.output_mw + point.eased_down_mw)
        ranges_mw = devices.response_range_mw(point.online, from_mw, point.headroom_mw, point.footroom_mw)
        traits = [mw * per_online for mw in (point.output_mw, *ranges_mw, *from_mw)]
        output_mw, up_mw, down_mw, up_from_mw, down_from_mw = traits
        group = labels(assembler.twin_of_unit[units], *(trait[units] for trait in traits))
        self.unit = units[np.unique(group, return_index=True)[1]]
        self.bus = system.unit_bus[self.unit]
        left = np.repeat(point.online[:, None], len(disturbances), axis=1)
        for column, disturbance in enumerate(disturbances):
            left[list(disturbance.units), column] = 0
        self.share_before: Floats = np.bincount(group, point.online[units])[:, None] * 1.0
        self.share = _totals(group, len(self.unit), left[units])
        self.has_inertia: Bools = devices.inertia_mw_s_hz[self.unit] @ self.share > 0

        self.responding = np.flatnonzero(devices.gain_mw_hz[self.unit] > 0)
        unit = self.unit[self.responding]
        blocks = devices.blocks_at(np.abs(output_mw) * reciprocal(devices.rating_mva))
        # A response with neither lag nor limit damps its own rotor, and is integrated with it.
        self.prompt_mw_hz = blocks.output[self.unit, DROP] * (devices.inertia_mw_s_hz[self.unit] > 0)
        self.responders = _records(
            kernel.RESPONDER,
            len(unit),
            **{name: getattr(blocks, name)[unit] for name in ("rates", "demand", "output", "reset")},
            states=(blocks.rates[unit].any(axis=2) * np.arange(1, STATES + 1)).max(axis=1),
            dead_band=devices.dead_band_hz[unit],
            up=up_mw[unit],
            down=down_mw[unit],
            opening=devices.opening_mw_s[unit],
            closing=devices.closing_mw_s[unit],
            inertia=devices.inertia_mw_s_hz[unit],
            prompt=self.prompt_mw_hz[self.responding],
            current_up=(devices.current_limit_mw - up_from_mw)[unit].clip(0),
            current_down=(devices.current_limit_mw + down_from_mw)[unit].clip(0),
        )

    def settled_drop_hz(self, chosen: Ints) -> Floats:
        """Where frequency comes to rest after each of up to `LANES` of the disturbances."""
        share, responders = self.share[:, chosen], self.responders.copy()
        responders["share"][:, : len(chosen)] = share[self.responding]
        damping_mw_hz = self.relief_mw_hz.sum() + self.devices.damping_mw_hz[self.unit] @ share
        gain_mw_hz = self.devices.gain_mw_hz[self.unit[self.responding]]
        return np.asarray(
            kernel.settled_drop_hz(responders, damping_mw_hz, self.deficit_mw[chosen] * 1.0, gain_mw_hz)
        )


class Rotors:
    """An island's groups as rotors on a grid: one for each group behind a reactance, one for each other node.

    Attributes:
        node: Of each rotor.
    """

    def __init__(self, island: Island, grid: Grid) -> None:
        self._island, self._grid = island, grid
        self._node_of_group = grid.node_of_bus[island.bus]
        self._spinning = np.flatnonzero(island.devices.inertia_mw_s_hz[island.unit] > 0)
        tie_mw_rad = island.devices.tie_mw_rad[island.unit]
        self._behind = np.isfinite(tie_mw_rad) & (not grid.merges_rotors)
        self._tie_mw_rad = np.where(self._behind, tie_mw_rad, 0)
        place = np.where(self._behind, grid.nodes + np.arange(len(tie_mw_rad)), self._node_of_group)
        _, first, self._rotor = np.unique(place[self._spinning], return_index=True, return_inverse=True)
        self.node = self._node_of_group[self._spinning[first]]

    def swings(self, share: Floats) -> tuple[Floats, Floats]:
        """Each rotor's own angular frequency and rate of decay, in 1/s, for each column of group shares."""
        inertia, damping, _, _, stiffness = self._describe(share)
        return np.sqrt(2 * np.pi * stiffness * reciprocal(inertia)), damping * reciprocal(2 * inertia)

    def state(self, chosen: Ints, steps: int, remembered: int) -> kernel.State:
        """The kernel's state at rest, for up to `LANES` of the island's disturbances."""
        island, grid = self._island, self._grid
        # Whole vectors of lanes are faster than a remainder, so the last disturbance is repeated.
        chosen = np.pad(chosen, (0, -len(chosen) % 4), mode="edge")
        share, lanes = island.share[:, chosen], len(chosen)
        inertia, damping, swing, tie, stiffness = self._describe(share)
        rotors = _records(
            kernel.ROTOR,
            len(self.node),
            node=self.node,
            inertia=inertia,
            damping=damping,
            swing=swing,
            compliance=reciprocal(tie),
            stiffness=2 * stiffness,  # Gershgorin's bound
            coi_weight=inertia / inertia.sum(axis=0),
            swing_weight=swing * reciprocal(swing.sum(axis=0)),
        )
        deficit_mw = np.zeros((grid.nodes + 1, lanes))  # The last row takes the other islands' deficits.
        for lane, position in enumerate(chosen):
            for bus, mw in island.disturbances[position].deficit_mw.items():
                deficit_mw[grid.node_of_bus[bus], lane] += mw
        relief = np.bincount(grid.node_of_bus[grid.buses], island.relief_mw_hz[grid.buses])
        spins = _totals(self.node, grid.nodes, inertia) > 0
        nodes = _records(
            kernel.NODE,
            grid.nodes,
            deficit=deficit_mw[:-1],
            relief=relief[:, None].repeat(lanes, axis=1),
            mean_weight=spins / spins.sum(axis=0),
        )
        port = self._node_of_group.copy()
        port[self._spinning] = grid.nodes + self._rotor
        responders = island.responders.copy()
        responders["share"][:, :lanes] = share[island.responding]
        responders["port"], responders["node"] = (
            port[island.responding],
            self._node_of_group[island.responding],
        )
        factors = np.zeros((2, len(grid.network.rows) + grid.nodes, lanes))
        return kernel.State(
            ports=np.zeros(grid.nodes + len(rotors), kernel.PORT),
            nodes=nodes,
            rotors=rotors,
            responders=responders,
            stepping=factors[0],
            holding=factors[1],
            work=np.zeros((grid.nodes, lanes)),
            history=np.zeros((remembered, grid.nodes, lanes), np.float32),
            averages=np.zeros((steps, 2, lanes)),
            swing=np.zeros(lanes),
        )

    def _describe(self, share: Floats) -> tuple[Floats, ...]:
        """Each rotor's inertia, all its damping, its swing damping, its tie and the network's pull on it."""
        island, devices, unit = self._island, self._island.devices, self._island.unit
        swing = devices.swing_damping_mw_hz[unit] * (not self._grid.merges_rotors)
        damping = devices.damping_mw_hz[unit] + island.prompt_mw_hz + swing
        traits = np.array([devices.inertia_mw_s_hz[unit], damping, swing, self._tie_mw_rad]).T
        by_group = (traits[:, :, None] * share[:, None, :])[self._spinning]
        inertia, damping, swing, tie = _totals(self._rotor, len(self.node), by_group).transpose(1, 0, 2)
        at_node = np.abs(self._grid.network.diagonal_mw_rad)[:, None] + _totals(
            self.node, self._grid.nodes, tie
        )
        return inertia, damping, swing, tie, np.where(tie > 0, tie, at_node[self.node])


def _totals(label: Ints, count: int, values: Floats) -> Floats:
    """The sum of the rows of `values` that bear each label."""
    totals = np.zeros((count, *values.shape[1:]))
    np.add.at(totals, label, values)
    return totals


def _records(dtype: np.dtype[np.void], count: int, **fields: Any) -> Any:
    """Records of zeros but for these fields. A field by lane may have fewer than `LANES` columns."""
    records = np.zeros(count, dtype)
    for name, values in fields.items():
        records[name][tuple(map(slice, values.shape))] = values
    return records
