"""Emergency limits, and the flows that come near them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.system import System

BLOCK_ENTRIES = 1_000_000
"""Outages are taken in blocks of about this many flows, which bounds the memory."""
KEPT_ENTRIES = 20_000_000
"""The blocks are kept for the next schedule if they hold no more than this in all."""


def emergency_limits_mw(system: System) -> Floats:
    """Each branch's limit after an outage, away from its `from_bus` (first row) and towards it (second).

    Where the ordinary limits differ by direction, the emergency ones keep that ratio.
    """
    ordinary_mw = system.network.directed_limit_mw
    stated_mw = np.array([branch.emergency_limit_mw for branch in system.branches], dtype=float)
    limits_mw = np.where(np.isnan(stated_mw), ordinary_mw, stated_mw)
    uneven = ~np.isnan(stated_mw) & (ordinary_mw[0] != ordinary_mw[1])
    scalable = uneven & (ordinary_mw[0] > 0) & np.isfinite(ordinary_mw[0])
    limits_mw[1, uneven] = ordinary_mw[1, uneven]
    limits_mw[1, scalable] *= stated_mw[scalable] / ordinary_mw[0, scalable]
    return limits_mw


class Overloads(NamedTuple):
    """Flows after outages, one entry for each.

    Attributes:
        outage: The position of what is lost, among the outages of whatever found them.
        branch: The position of the branch that carries the flow.
        column: Of the schedule.
        limit_mw: The emergency limit in the direction of the flow.
    """

    outage: Ints
    branch: Ints
    column: Ints
    flow_mw: Floats
    limit_mw: Floats

    @staticmethod
    def joined(parts: Iterable["Overloads"]) -> "Overloads":
        """All their entries."""
        none = Overloads(*np.zeros((3, 0), np.intp), *np.zeros((2, 0)))  # type: ignore[call-overload]
        return Overloads(*map(np.concatenate, zip(none, *parts)))

    @staticmethod
    def of(outage: Ints, branch: Ints, column: Ints, flow_mw: Floats, limits_mw: Floats) -> "Overloads":
        """The flows with their limits, given those of `emergency_limits_mw`."""
        return Overloads(outage, branch, column, flow_mw, limits_mw[1 * (flow_mw < 0), branch])

    @property
    def excess_mw(self) -> Floats:
        """By how much each flow is over its limit."""
        return abs(self.flow_mw) - self.limit_mw

    def at(self, chosen: np.ndarray) -> "Overloads":
        """Some of the entries, by position or by mask."""
        return Overloads(*(values[chosen] for values in self))

    def worst(self) -> "Overloads":
        """For each branch and step only the worst outage; by step, and then the furthest over first."""
        order = np.lexsort((-self.excess_mw.round(6), self.column))
        place = (self.column * (self.branch.max(initial=0) + 1) + self.branch)[order]
        return self.at(order[np.sort(np.unique(place, return_index=True)[1])])
