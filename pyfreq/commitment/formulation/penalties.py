"""The soft constraints: the order in which they give way, and their penalties.

The search enforces the order itself, one priority at a time. The penalties only steer its first schedule,
and set the LMP where load is shed. They are in $ per MW for an hour.
"""

from enum import IntEnum

from pyfreq.system import System


class Priority(IntEnum):
    """A constraint gives way only to those listed above it, and never to save money."""

    LOAD = 0
    SECURITY = 1
    RESERVE = 2
    LOOKAHEAD_SECURITY = 3
    FUTURE_ENERGY = 4


UNSERVED_LOAD = 1e6
SECURITY_EXCESS = 2e5
RESERVE_SHORTFALL = 1e5
FUTURE_ENERGY_SHORTFALL = 2e4
# Far below any real price: it only breaks the tie between idling and charging while discharging.
STORAGE_THROUGHPUT = 1e-3
# Likewise, between idle links and links that carry power in a circle.
LINK_THROUGHPUT = 1e-4

_DEAREST_PER_MWH = 1e4


def penalty_scale(system: System) -> float:
    """The factor on all penalties that keeps them above the cost of energy, in any currency. Usually 1."""
    dearest = max(
        abs(unit.cost_per_mwh) + (abs(unit.cost_curve[-1][1]) / max(unit.max_mw, 1) if unit.cost_curve else 0)
        for unit in system.units
    )
    return max(dearest / _DEAREST_PER_MWH, 1.0)
