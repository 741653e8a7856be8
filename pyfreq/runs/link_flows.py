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


def least_overloading_flows(system: System, injection_mw: Floats, given_mw: Floats) -> Floats:
    """The link flows that balance the islands and overload the branches least, link by step.

    A violation that is left with these flows is one that no setting of the links avoids.

    Args:
        system: The case.
        injection_mw: Net injection without the links, bus by step.
        given_mw: Flows that are known and so held fixed, link by step; NaN for the others.
    """
    network, links = system.network, system.links
    if not np.isnan(given_mw).any():
        return given_mw
    flows_mw = np.zeros(given_mw.shape)
    # Columns for the forward flows and then for the reverse ones, since losses follow the flow.
    transfer = np.zeros((len(system.buses), 2 * len(links)))
    for column, link in enumerate(links):
        ends = [system.bus_index[link.from_bus], system.bus_index[link.to_bus]]
        transfer[ends, column] = transfer[ends[::-1], len(links) + column] = -1, 1 - link.loss_share
    islands = np.arange(network.island_count)[:, None] == network.island_of_bus
    # Rows: each branch's flow, each island's imbalance and each link's own flow.
    effect = np.vstack(
        [network.flow_changes_mw(transfer), islands @ transfer, np.tile(np.eye(len(links)), 2)]
    )
    idle_mw = np.vstack([network.flows_mw(injection_mw), islands @ injection_mw, flows_mw])
    # Forward and reverse.
    limit_mw = np.hstack([network.directed_limit_mw, np.zeros((2, len(islands) + len(links)))])
    weight = np.repeat([1, _IMBALANCE_WEIGHT, _FLOW_WEIGHT], [len(system.branches), len(islands), len(links)])
    ratings_mw = np.array([(link.min_mw, link.max_mw) for link in links])
    for step, (base_mw, fixed_mw) in enumerate(zip(idle_mw.T, given_mw.T)):
        bounds = np.where(np.isnan(fixed_mw)[:, None], ratings_mw, fixed_mw[:, None])
        bounds = np.vstack([bounds, -bounds[:, ::-1]]).clip(0)
        reach_mw = abs(effect) @ bounds[:, 1]
        excess_mw = (np.stack([base_mw, -base_mw]) - limit_mw).max(axis=0)
        rows = (reach_mw > _TOLERANCE_MW) & (excess_mw + reach_mw > 0)
        if bounds[:, 0].any() or (excess_mw[rows] > _TOLERANCE_MW).any():
            each_way_mw = _least_excess(effect[rows], base_mw[rows], limit_mw[:, rows], weight[rows], bounds)
            flows_mw[:, step] = each_way_mw[: len(links)] - each_way_mw[len(links) :]
    return flows_mw


def _least_excess(effect: Floats, base: Floats, limit: Floats, weight: Floats, bounds: Floats) -> Floats:
    """The x within bounds with the least weighted excess of `base + effect x` over the limits, each way."""
    excess = -sparse.eye_array(len(base))
    best = linprog(
        np.concatenate([np.zeros(len(bounds)), weight]),
        A_ub=sparse.block_array([[effect, excess], [-effect, excess]]),
        b_ub=np.concatenate([limit[0] - base, limit[1] + base]),
        bounds=[*bounds, *[(0, None)] * len(base)],
    )
    if not best.success:
        raise SolveError(f"no flows were found for the DC links: {best.message}")
    return np.asarray(best.x[: len(bounds)])
