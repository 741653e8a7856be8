"""Ways from the relaxation to a good schedule, each far cheaper than the whole MILP."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.branching import WHOLE
from pyfreq.commitment.search import Search
from pyfreq.milp.highs import solve_milp

_SMALL_MILP = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


def dive(search: Search, values: Floats, lower: Floats, upper: Floats) -> None:
    """Round up the statuses that are nearest to 1, a few at a time, and let the LP answer each step."""
    decisions = search.decisions
    while len(open_columns := np.flatnonzero(decisions & fractional(values))):
        if search.finished:
            return
        share = values[open_columns] % 1
        chosen = open_columns[share >= share.max() * (0.5 if search.deadline.passed else 0.9)]
        nearest = open_columns[[share.argmax()]]
        for columns, rounding in ((chosen, np.ceil), (nearest, np.ceil), (nearest, np.floor)):
            low, high = lower.copy(), upper.copy()
            low[columns] = high[columns] = rounding(values[columns])
            if (stepped := search.relax(low, high).values) is not None:
                break
        else:
            return
        values, lower, upper = stepped, low, high
    search.repair(values)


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


def fractional(values: Floats) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) > WHOLE)
