"""From a system and its online units to the matrices of the nodal frequency model, island by island.

With w the rotors' frequency deviation in Hz and p the power injected at each bus in MW:

    theta' = 2 pi w
    inertia w' = -stiffness theta - damping w + lag_ports.T (lag_output q) + divider.T p
    q' = lag_matrix q - lag_input (lagged_mw_hz lag_ports w)

A *rotor* is a node with inertia: a network node with a synchronous or grid-forming unit directly on it, or
the internal node of such a unit behind a reactance. Bus frequencies are `divider @ w`. A *lag* is the lagged
part of the primary response of the units at one place that have the same dynamics; q holds the lags' states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.fleet import Devices, ExtraDroop, labels
from pyfreq.errors import InputError
from pyfreq.system import System
from pyfreq.system.network import Network

MOST_ROTORS = 2_000
_DENSE_NODES = 150


@dataclass(frozen=True, eq=False)
class Assembly:
    """One island with one set of online units.

    Attributes:
        buses: The island's buses, as rising positions in the system. Rows of `divider` follow them.
        online: Of every unit in the system; 0 outside this island.
        divider: Bus by rotor; each row sums to 1. Its transpose shares an injection among the rotors.
        rotor_of_unit: -1 for a unit that is off, or has no inertia and so acts through `divider`.
        rotor_bus: For each rotor, the row of `divider` where it connects.
        rotor_is_bus: Whether every rotor is itself a network node.
        damping_mw_hz: Rotor by rotor: all response that has no lag, that of the load included.
        swing_damped: Whether that includes any damping against the machines' mean speed.
        lag_ports: Lag by rotor: the frequency that each lag measures, and so also where it acts.
        lagged_mw_hz: The steady gain of each lag.
        lag_s: The mean delay of each lag.
        lag_of_unit: -1 for a unit with no lagged response.
        angle_step: Radians at each bus per MW injected at the given rows of `divider`, with the rotors held.
    """

    buses: Ints
    online: Floats
    divider: Floats
    rotor_of_unit: Ints
    rotor_bus: Ints
    rotor_is_bus: bool
    inertia_mw_s_hz: Floats
    stiffness_mw_rad: Floats
    damping_mw_hz: Floats
    swing_damped: bool
    lag_ports: Floats
    lagged_mw_hz: Floats
    lag_s: Floats
    lag_matrix: Floats
    lag_input: Floats
    lag_output: Floats
    lag_of_unit: Ints
    angle_step: Callable[[Ints], Floats]

    @property
    def rotors(self) -> int:
        """How many rotors there are."""
        return len(self.inertia_mw_s_hz)

    def rows(self, buses: Ints | int) -> Ints:
        """The rows of `divider` for some of the system's buses, which must lie in this island."""
        return np.asarray(np.searchsorted(self.buses, buses))

    def state_matrix(self) -> Floats:
        """The matrix of x' = A x, for x = (w, the angles after the first less the first, q)."""
        count, inertia = self.rotors, self.inertia_mw_s_hz[:, None]
        angles, lags = np.arange(count, 2 * count - 1), 2 * count - 1 + np.arange(len(self.lag_matrix))
        matrix = np.zeros((2 * count - 1 + len(lags),) * 2)
        forces = [-self.damping_mw_hz, -self.stiffness_mw_rad[:, 1:], self.lag_ports.T @ self.lag_output]
        matrix[:count] = np.hstack(forces) / inertia
        matrix[angles, angles - count + 1] = 2 * np.pi
        matrix[angles, 0] = -2 * np.pi
        matrix[lags, :count] = -(self.lag_input * self.lagged_mw_hz) @ self.lag_ports
        matrix[np.ix_(lags, lags)] = self.lag_matrix
        return matrix

    @property
    def first_order(self) -> bool:
        """Whether every lag is first-order with a positive gain, so that it can only absorb energy."""
        return len(self.lag_matrix) == len(self.lag_s) and bool((self.lagged_mw_hz > 0).all())

    def unit_ports(self, unit_bus: Ints) -> Floats:
        """Unit by rotor: the frequency that each unit measures, and so also where it acts; 0 if it is off."""
        ports, rotor = np.zeros((len(self.online), self.rotors)), self.rotor_of_unit
        spinning, measuring = np.flatnonzero(rotor >= 0), np.flatnonzero((rotor < 0) & (self.online > 0))
        ports[spinning, rotor[spinning]] = 1
        ports[measuring] = self.divider[self.rows(unit_bus[measuring])]
        return ports

    @cached_property
    def watched(self) -> Ints:
        """The rows of `divider` among which the worst bus must lie."""
        # Any other bus is a weighted mean of these, unless a negative reactance makes a weight negative.
        if self.rotor_is_bus:
            return np.append(self.rotor_bus, np.flatnonzero(self.divider.min(axis=1) <= -1e-12))
        return np.arange(len(self.buses))


class Assembler:
    """Builds the `Assembly` of any island for any online units.

    Attributes:
        twin_of_unit: A label shared by units at one bus with the same dynamics.
        island_of_unit: The island of each unit's bus.
    """

    def __init__(
        self, system: System, network: Network | None = None, devices: Devices | None = None
    ) -> None:
        """`network` replaces the system's own, as when branches are open. `devices` may be shared."""
        if not system.has_dynamics:
            raise InputError(f"{system.name!r} has no network or dynamic data, so it has no frequency model")
        check_model_size(system)
        self.system = system
        self.devices = devices or Devices.of(system)
        self.network = network = network or system.network
        self.island_of_unit: Ints = network.island_of_bus[system.unit_bus]
        self.twin_of_unit = labels(system.unit_bus, self.devices.twin_of_unit)
        self._islands: dict[int, tuple[Ints, Ints, Floats | sparse.csc_array]] = {}

    def assemble(
        self,
        online: Floats,
        island: int = 0,
        *,
        load_mw: Floats | None = None,
        extra_droop: ExtraDroop | None = None,
    ) -> Assembly | None:
        """The island's model, or None if nothing in it has inertia. Without `load_mw`, no load damps."""
        system, devices = self.system, self.devices
        buses, node_of_row, laplacian = self.island(island)
        online = np.where((self.island_of_unit == island) & (online > 1e-9), online, 0.0)
        units = np.flatnonzero(online)
        share, row = online[units], np.searchsorted(buses, system.unit_bus[units])
        spins = devices.inertia_mw_s_hz[units] > 0
        if not spins.any():
            return None
        behind = spins & np.isfinite(devices.tie_mw_rad[units])
        direct = spins & ~behind
        held, first, rotor_of_direct = np.unique(node_of_row[row[direct]], True, True)
        rotor = np.full(len(units), -1)
        rotor[direct], rotor[behind] = rotor_of_direct, len(held) + np.arange(behind.sum())
        ties = share[behind] * devices.tie_mw_rad[units[behind]]
        by_node, stiffness, solve = _reduce(laplacian, held, node_of_row[row[behind]], ties)
        divider, count = by_node[node_of_row], len(stiffness)

        # A place is a bus, or after the buses a rotor; each response measures and acts at one place.
        ports = np.vstack([divider, np.eye(count)])
        place = np.where(spins, len(buses) + rotor, row)
        prompt: Floats = 1.0 * np.bincount(
            place, share * (devices.damping_mw_hz + devices.prompt_mw_hz)[units], len(ports)
        )
        if load_mw is not None:
            prompt[: len(buses)] += system.load_damping_pu / system.frequency_hz * load_mw[buses].clip(0)
        damped = np.flatnonzero(prompt)
        damping: Floats = ports[damped].T @ (prompt[damped, None] * ports[damped])
        swing = np.bincount(rotor[spins], (share * devices.swing_damping_mw_hz[units])[spins], count)
        if swing.any():
            damping += np.diag(swing) - np.outer(swing, swing) / swing.sum()
        gain, lag_s = share * devices.lagged_mw_hz[units], devices.lag_s[units]
        shapes, shape = devices.shapes, devices.shape_of_unit[units]
        if extra_droop is not None:
            place = np.append(place, np.arange(len(buses)))
            gain = np.append(gain, extra_droop.mw_hz[buses])
            lag_s = np.append(lag_s, np.full(len(buses), extra_droop.lag_s))
            shape = np.append(shape, np.full(len(buses), len(shapes)))
            rate = np.full(1, 1 / extra_droop.lag_s)
            shapes = [*shapes, (-rate[None], rate, np.ones(1))]
        lagging = np.flatnonzero(gain)
        lag = labels(place[lagging], lag_s[lagging], shape[lagging])
        lags = lagging[np.unique(lag, return_index=True)[1]]
        lag_matrix, lag_input, lag_output = _side_by_side([shapes[each] for each in shape[lags]])
        rotor_of_unit, lag_of_unit = np.full((2, len(online)), -1)
        rotor_of_unit[units] = rotor
        of_units = lagging < len(units)
        lag_of_unit[units[lagging[of_units]]] = lag[of_units]

        def angle_step(rows: Ints) -> Floats:
            return solve(np.equal.outer(np.arange(len(by_node)), node_of_row[rows]) * 1.0)[node_of_row]

        return Assembly(
            buses=buses,
            online=online,
            divider=divider,
            rotor_of_unit=rotor_of_unit,
            rotor_bus=np.append(row[direct][first], row[behind]),
            rotor_is_bus=not behind.any(),
            inertia_mw_s_hz=np.bincount(rotor[spins], (share * devices.inertia_mw_s_hz[units])[spins]) * 1.0,
            stiffness_mw_rad=stiffness,
            damping_mw_hz=damping,
            swing_damped=bool(swing.any()),
            lag_ports=ports[place[lags]],
            lagged_mw_hz=np.bincount(lag, gain[lagging]) * 1.0,
            lag_s=lag_s[lags],
            lag_matrix=lag_matrix,
            lag_input=lag_input,
            lag_output=lag_output,
            lag_of_unit=lag_of_unit,
            angle_step=angle_step,
        )

    def island(self, island: int) -> tuple[Ints, Ints, Floats | sparse.csc_array]:
        """An island's buses, the node of each, and the susceptance Laplacian of those nodes."""
        if island not in self._islands:
            network = self.network
            buses = np.flatnonzero(network.island_of_bus == island)
            nodes, node_of_row = np.unique(network.node_of_bus[buses], return_inverse=True)
            laplacian = sparse.csc_array(network.laplacian_mw_rad[nodes][:, nodes])
            dense = len(nodes) <= _DENSE_NODES
            self._islands[island] = buses, node_of_row, laplacian.toarray() if dense else laplacian
        return self._islands[island]


def _side_by_side(shapes: list[tuple[Floats, Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
    """The matrices A, B and C of several independent blocks, each with one input and one output."""
    size = sum(len(b) for _, b, _ in shapes)
    matrix, inputs, outputs = (
        np.zeros((size, size)),
        np.zeros((size, len(shapes))),
        np.zeros((len(shapes), size)),
    )
    start = 0
    for block, (a, b, c) in enumerate(shapes):
        states = slice(start, start := start + len(b))
        matrix[states, states], inputs[states, block], outputs[block, states] = a, b, c
    return matrix, inputs, outputs


def _reduce(
    laplacian: Floats | sparse.csc_array, held: Ints, tied: Ints, ties_mw_rad: Floats
) -> tuple[Floats, Floats, Callable[[Floats], Floats]]:
    """Kron reduction onto the `held` nodes and one internal node for each tie."""
    nodes, internal = laplacian.shape[0], len(held) + np.arange(len(tied))
    free = np.delete(np.arange(nodes), held)
    grounding = np.bincount(tied, ties_mw_rad, nodes)[free] * 1.0
    among_free = laplacian[free][:, free]
    divider = np.zeros((nodes, len(held) + len(tied)))
    divider[held, np.arange(len(held))] = 1
    pull = -(laplacian @ divider)
    pull[tied, internal] += ties_mw_rad
    try:
        if sparse.issparse(among_free) and len(free):
            solve_free = splu(sparse.csc_array(among_free + sparse.diags_array(grounding))).solve
        else:
            solve_free = np.linalg.inv(among_free + np.diag(grounding) if len(free) else np.eye(0)).__matmul__
    except (RuntimeError, np.linalg.LinAlgError):
        raise InputError("the network cannot be reduced: negative reactances cancel others") from None

    def solve(injection_mw: Floats) -> Floats:
        angles_rad = np.zeros(injection_mw.shape)
        angles_rad[free] = solve_free(injection_mw[free])
        return angles_rad

    divider += solve(pull)
    across_ties = divider[tied]
    across_ties[np.arange(len(tied)), internal] -= 1
    stiffness = divider.T @ (laplacian @ divider) + across_ties.T @ (ties_mw_rad[:, None] * across_ties)
    return divider, stiffness, solve


def check_model_size(system: System) -> None:
    """Raises `InputError` if an island, with every unit online, has more rotors than can be audited."""
    if not system.has_dynamics or len(system.units) <= MOST_ROTORS:
        return
    devices, network = Devices.of(system), system.network
    node, behind = network.node_of_bus[system.unit_bus], np.isfinite(devices.tie_mw_rad)
    nodes = np.append(np.unique(node[(devices.inertia_mw_s_hz > 0) & ~behind]), node[behind])
    if (rotors := np.bincount(network.island_of_node[nodes]).max(initial=0)) > MOST_ROTORS:
        raise InputError(
            f"{system.name!r} has {rotors:,} places with inertia in one island; the frequency model's limit "
            f"is {MOST_ROTORS:,}. Merge small units, or give them no response."
        )
