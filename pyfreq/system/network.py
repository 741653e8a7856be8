"""The DC network: islands, electrical nodes, susceptances, flows and PTDFs."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError
from pyfreq.system.components import Branch


class Network:
    """Sparse matrices of the AC branches.

    A branch of zero reactance is a bus *coupler*, and the buses that couplers join form one *node*.

    Attributes:
        directed_limit_mw: Each branch's limit away from its `from_bus` (first row) and towards it (second).
    """

    def __init__(self, bus_index: Mapping[str, int], branches: Sequence[Branch], base_mva: float) -> None:
        count, bus_count = len(branches), len(bus_index)
        ends = [bus_index[bus] for branch in branches for bus in (branch.from_bus, branch.to_bus)]
        self.incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), np.array(ends, dtype=np.intp))),
            shape=(count, bus_count),
        )
        reactance_pu = np.array([branch.reactance_pu for branch in branches], dtype=float)
        self._is_coupler = reactance_pu == 0
        self.susceptance_mw_rad: Floats = np.divide(
            base_mva, reactance_pu, out=np.zeros(count), where=~self._is_coupler
        )
        shift_rad = np.radians([branch.phase_shift_deg for branch in branches])
        self._shifter_mw = -self.susceptance_mw_rad * shift_rad  # What each branch carries at equal angles.
        self.limit_mw: Floats = np.array(
            [np.inf if b.limit_mw is None else b.limit_mw for b in branches], float
        )
        reverse_mw = np.array([branch.reverse_limit_mw for branch in branches], dtype=float)
        self.directed_limit_mw: Floats = np.stack(
            [self.limit_mw, np.where(np.isnan(reverse_mw), self.limit_mw, reverse_mw)]
        )
        self.island_count, self.island_of_bus = _components(self.incidence)
        self._couplers = self.incidence[np.flatnonzero(self._is_coupler)]
        self.node_count, self.node_of_bus = _components(self._couplers)
        self._bus_to_node = sparse.csr_array(
            (np.ones(bus_count), (self.node_of_bus, np.arange(bus_count))), shape=(self.node_count, bus_count)
        )
        self._angle_to_flow = sparse.csr_array(sparse.diags_array(self.susceptance_mw_rad) @ self.incidence)

    @cached_property
    def laplacian_mw_rad(self) -> sparse.csc_array:
        """Susceptance Laplacian, node by node."""
        by_bus = self.incidence.T @ self._angle_to_flow
        return sparse.csc_array(self._bus_to_node @ by_bus @ self._bus_to_node.T)

    @cached_property
    def island_of_node(self) -> Ints:
        """The island that each node lies in."""
        islands = np.zeros(self.node_count, dtype=np.intp)
        islands[self.node_of_bus] = self.island_of_bus
        return islands

    def islands_without(self, branches: Sequence[int]) -> Ints:
        """A label for each bus's island, once the listed branches are open."""
        if not len(branches):
            return self.island_of_bus
        return _components(self.incidence[np.delete(np.arange(self.incidence.shape[0]), branches)])[1]

    @cached_property
    def circulating_mw(self) -> Floats:
        """Each branch's flow with no injection anywhere: the loop flow that phase shifters drive."""
        if not self._shifter_mw.any():
            return np.zeros(len(self._shifter_mw))
        return self._shifter_mw - self.flow_changes_mw(self.incidence.T @ self._shifter_mw)

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """Branch flows (branch by hour) for injections (bus by hour) that balance in each island.

        flow = susceptance * (angle at from_bus - angle at to_bus - phase shift)
        """
        return np.asarray((self.flow_changes_mw(injection_mw).T + self.circulating_mw).T)

    def flow_changes_mw(self, injection_mw: Floats) -> Floats:
        """The change of each branch's flow for a change of injections: the PTDFs times the injections."""
        flows = self._angle_to_flow @ self._angles_rad(injection_mw)
        if self._is_coupler.any():
            left_over_mw = injection_mw - self.incidence.T @ flows
            flows[self._is_coupler] = self._couplers @ self._coupler_solver.solve(left_over_mw)
        return np.asarray(flows)

    def shift_factors(self, branches: Ints) -> Floats:
        """PTDFs, listed branch by bus: MW of flow per MW injected there and taken out at a reference bus."""
        factors = self._angles_rad(self._angle_to_flow[branches].T.toarray())
        couplers = self._is_coupler[branches]
        if couplers.any():
            direct = self._coupler_solver.solve(self.incidence[branches[couplers]].T.toarray())
            bypass = self._angles_rad(self._angle_to_flow.T @ (self.incidence @ direct))
            factors[:, couplers] = direct - bypass
        return factors.T

    def _angles_rad(self, injection_mw: Floats) -> Floats:
        return self._node_solver.solve(self._bus_to_node @ injection_mw)[self.node_of_bus]

    @cached_property
    def _node_solver(self) -> "_GroundedSolver":
        return _GroundedSolver(self.laplacian_mw_rad, self.island_of_node)

    @cached_property
    def _coupler_solver(self) -> "_GroundedSolver":
        # Unit weights: parallel zero-reactance branches share their flow equally.
        return _GroundedSolver(sparse.csc_array(self._couplers.T @ self._couplers), self.node_of_bus)


class _GroundedSolver:
    """Solves a Laplacian with the first member of each connected group held at zero."""

    def __init__(self, laplacian: sparse.csc_array, group: Ints) -> None:
        self._free = np.setdiff1d(np.arange(len(group)), np.unique(group, return_index=True)[1])
        try:
            self._lu = splu(laplacian[self._free][:, self._free].tocsc()) if len(self._free) else None
        except RuntimeError:
            raise InputError("the network has no DC power flow: negative reactances cancel others") from None

    def solve(self, right_side: Floats) -> Floats:
        solution = np.zeros(right_side.shape)
        if self._lu is not None:
            solution[self._free] = self._lu.solve(np.asarray(right_side[self._free], dtype=float))
        return solution


def _components(incidence: sparse.csr_array) -> tuple[int, Ints]:
    count, labels = connected_components(abs(incidence).T @ abs(incidence), directed=False)
    return int(count), labels.astype(np.intp)
