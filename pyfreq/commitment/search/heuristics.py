"""Ways from the relaxation to a good schedule, each far cheaper than the whole MILP."""

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search.branching import WHOLE
from pyfreq.commitment.search.state import Search
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Solution

# Rounding a status by more than this could upset the balance.
_ROUNDING_NOISE = 1e-9
_SMALL_MILP = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


def dive(search: Search, lower: Floats, upper: Floats, cutoff: float = np.inf) -> None:
    """Round up the statuses that are nearest to 1, a few at a time, and let the LP answer each step."""
    decisions, lower, upper = search.decisions, lower.copy(), upper.copy()
    cutoff = min(cutoff, search.best.objective)
    node = search.relax(lower, upper, cutoff=cutoff)
    while (values := node.values) is not None and not search.finished:
        open_columns = np.flatnonzero(decisions & fractional(values))
        if not len(open_columns):
            if (np.abs(values - np.round(values))[decisions] > _ROUNDING_NOISE).any():
                search.repair(values)
                return
            if search.offer(node, lower, upper):
                return
            node = search.relax(lower, upper, cutoff=cutoff)
            continue
        node, lower, upper = _rounded(search, node, open_columns, lower, upper, cutoff)


def _rounded(
    search: Search, node: Solution, open_columns: Ints, lower: Floats, upper: Floats, cutoff: float
) -> tuple[Solution, Floats, Floats]:
    """One step of a dive: the next LP's solution, and its bounds."""
    assert node.values is not None
    share = node.values[open_columns] % 1
    chosen = open_columns[share >= share.max() * (0.5 if search.deadline.passed else 0.9)]
    nearest = open_columns[[share.argmax()]]
    steps = []
    for columns, rounding in ((chosen, np.ceil), (nearest, np.ceil), (nearest, np.floor)):
        low, high = lower.copy(), upper.copy()
        low[columns] = high[columns] = rounding(node.values[columns])
        steps.append((low, high))
    unpenalised = penalised_above(node.objective)
    for low, high in steps:
        if (found := search.relax(low, high, cutoff=min(unpenalised, cutoff))).values is not None:
            return found, low, high
    if cutoff <= unpenalised:
        return found, low, high
    # Slacks make almost every step feasible. If each pays a penalty, the batch would pay the most.
    up, down = steps[1:]
    raised = search.relax(*up, cutoff=cutoff)
    lowered = search.relax(*down, cutoff=min(raised.objective, cutoff))
    if lowered.values is not None or raised.values is None:
        return lowered, *down
    # Solved again, because the prices are read from the last LP.
    return search.relax(*up, cutoff=cutoff), *up


def search_near_best(search: Search) -> None:
    """A small MILP over the decisions on which the best schedule and the relaxation disagree."""
    if search.finished or search.best.values is None or (relaxed := search.relax().values) is None:
        return
    agreed = search.decisions & (np.abs(search.best.values - relaxed) <= WHOLE)
    lower, upper = search.fixing(search.best.values, agreed)
    target = {"objective_target": search.bound / (1 - search.gap)} if search.bound > 0 else {}
    found = solve_milp(
        search.model.problem,
        gap=search.gap / 4,
        deadline=search.deadline,
        lower=lower,
        upper=upper,
        integer=search.decisions,
        start=search.best.values,
        options=_SMALL_MILP | target,
    )
    if found.values is not None:
        search.repair(found.values)


def penalised_above(objective: float) -> float:
    """A cost that rounding a relaxation of this objective is unlikely to reach without a penalty."""
    return objective + 0.1 * abs(objective)


def fractional(values: Floats) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) > WHOLE)
