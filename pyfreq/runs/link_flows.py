"""Flows on DC links for a schedule that does not give them."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pyfreq.arrays import Floats
from pyfreq.errors import SolveError
from pyfreq.system import System

# Per MW, against 1 for an overload: islands balance first, and a link idles if that does no harm.
_IMBALANCE_WEIGHT = 1e3
_FLOW_WEIGHT = 1e-5
_TOLERANCE_MW = 1e-6


def least_overloading_flows(system: System, injection_mw: Floats) -> Floats:
    """Link by hour, for injections (bus by hour) without them.

    A violation that is left with these flows is thus one that no setting of the links avoids.
    """
    network, links = system.network, system.links
    flows_mw = np.zeros((len(links), injection_mw.shape[1]))
    if not links:
        return flows_mw
    transfer = np.zeros((len(system.buses), len(links)))
    for column, link in enumerate(links):
        transfer[[system.bus_index[link.from_bus], system.bus_index[link.to_bus]], column] = -1, 1
    islands = np.arange(network.island_count)[:, None] == network.island_of_bus
    # Rows: each branch's flow, each island's imbalance and each link's own flow.
    effect = np.vstack([network.flows_mw(transfer), islands @ transfer, np.eye(len(links))])
    idle_mw = np.vstack([network.flows_mw(injection_mw), islands @ injection_mw, flows_mw])
    limit_mw = np.concatenate([network.limit_mw, np.zeros(len(islands) + len(links))])
    weight = np.repeat([1, _IMBALANCE_WEIGHT, _FLOW_WEIGHT], [len(system.branches), len(islands), len(links)])
    bounds = np.array([(link.min_mw, link.max_mw) for link in links])
    reach_mw = abs(effect) @ abs(bounds).max(axis=1)
    can_idle = (bounds.prod(axis=1) <= 0).all()
    for hour, base_mw in enumerate(idle_mw.T):
        rows = (reach_mw > _TOLERANCE_MW) & (abs(base_mw) + reach_mw > limit_mw)
        if not can_idle or (abs(base_mw) > limit_mw + _TOLERANCE_MW)[rows].any():
            flows_mw[:, hour] = _least_excess(
                effect[rows], base_mw[rows], limit_mw[rows], weight[rows], bounds
            )
    return flows_mw


def _least_excess(effect: Floats, base: Floats, limit: Floats, weight: Floats, bounds: Floats) -> Floats:
    """The x within bounds with the least weighted excess of |base + effect x| over the limits."""
    excess = -sparse.eye_array(len(base))
    best = linprog(
        np.concatenate([np.zeros(len(bounds)), weight]),
        A_ub=sparse.block_array([[effect, excess], [-effect, excess]]),
        b_ub=np.concatenate([limit - base, limit + base]),
        bounds=[*bounds, *[(0, None)] * len(base)],
    )
    if not best.success:
        raise SolveError(f"no flows were found for the DC links: {best.message}")
    return np.asarray(best.x[: len(bounds)])
