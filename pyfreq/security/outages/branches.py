"""Flows after the loss of one branch that leaves the grid whole, by line outage distribution factors.

flow after = flow before + LODF * the lost branch's flow before
"""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.security.outages.overloads import BLOCK_ENTRIES, KEPT_ENTRIES, Overloads, emergency_limits_mw
from pyfreq.security.splits import Splits
from pyfreq.system import System

_ROOM = 0.02
"""Of the largest flow: how far any flow may grow before the bounds are worked out again."""


class BranchOutages:
    """Every branch that has a reactance and is not the only path between its ends.

    In what it finds, an outage is the position of the lost branch.
    """

    def __init__(self, system: System) -> None:
        self._network, self._limits_mw = system.network, emergency_limits_mw(system)
        self._watched = np.flatnonzero(np.isfinite(self._limits_mw).any(axis=0))
        lines = np.flatnonzero(self._network.susceptance_mw_rad) if len(self._watched) else self._watched
        self._lost = np.setdiff1d(lines, Splits(system).branches) if len(lines) else lines
        fits = len(self._lost) * len(self._watched) <= KEPT_ENTRIES
        self._kept = list(self._blocks()) if fits else None
        self._at_most_mw, self._reach_mw = np.zeros(len(system.branches)), np.zeros(len(self._watched))

    def overloads(self, flows_mw: Floats, tolerance_mw: float) -> Overloads:
        """The worst outage for each branch and step that some outage overloads; flows are branch by step."""
        watched_mw, (forward_mw, reverse_mw) = flows_mw[self._watched], self._limits_mw[:, self._watched]
        spare_mw = np.minimum(forward_mw - watched_mw.max(axis=1), reverse_mw + watched_mw.min(axis=1))
        largest_mw, found = abs(flows_mw).max(axis=1), []
        near = np.flatnonzero(self._reach(largest_mw) > spare_mw + tolerance_mw)
        for lost, factors in self._kept or self._blocks():
            # Few pairs can overload even with both flows at their largest, so only those are worked out.
            rows, outages = np.nonzero(
                abs(factors[near]) * largest_mw[lost] > spare_mw[near, None] + tolerance_mw
            )
            rows = near[rows]
            after_mw = watched_mw[rows] + factors[rows, outages, None] * flows_mw[lost[outages]]
            over_mw = np.maximum(after_mw - forward_mw[rows, None], -after_mw - reverse_mw[rows, None])
            pair, column = np.nonzero(over_mw > tolerance_mw)
            where = lost[outages[pair]], self._watched[rows[pair]], column
            found.append(Overloads.of(*where, after_mw[pair, column], self._limits_mw).worst())
        return Overloads.joined(found).worst()

    def factors(self, lost: Ints, branches: Ints) -> Floats:
        """For each pair, the share of the lost branch's flow that moves to the other."""
        distinct, position = np.unique(lost, return_inverse=True)
        return np.asarray(self._factors(distinct)[branches, position])

    def _reach(self, largest_mw: Floats) -> Floats:
        """By watched branch, a bound on what any outage adds. It is kept until some flow outgrows it."""
        if self._kept is None:
            return np.full(len(self._watched), np.inf)
        if (largest_mw > self._at_most_mw).any():
            self._at_most_mw = np.maximum(self._at_most_mw, largest_mw + _ROOM * largest_mw.max())
            by_block = [(abs(factors) * self._at_most_mw[lost]).max(axis=1) for lost, factors in self._kept]
            self._reach_mw = np.max([self._reach_mw, *by_block], axis=0)
        return self._reach_mw

    def _blocks(self) -> Iterator[tuple[Ints, Floats]]:
        size = max(BLOCK_ENTRIES // max(self._limits_mw.shape[1], 1), 1)
        for start in range(0, len(self._lost), size):
            lost = self._lost[start : start + size]
            yield lost, self._factors(lost)[self._watched]

    def _factors(self, lost: Ints) -> Floats:
        """Branch by lost branch. An outage is a transfer between its ends that the branch carries in full."""
        moved = self._network.flow_changes_mw(self._network.incidence[lost].T.toarray())
        own = lost, np.arange(len(lost))
        # Series capacitors can cancel every other path, which then has no DC power flow.
        elsewhere = 1 - moved[own]
        factors = moved / np.where(abs(elsewhere) < 1e-12, 1e-12, elsewhere)
        factors[own] = -1
        return np.asarray(factors)
