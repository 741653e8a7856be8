"""Ways from the LP relaxation to a schedule, each far cheaper than the whole MILP."""

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search.branching import WHOLE
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.milp.highs import solve_milp
from pyfreq.milp.solver import Solution

# Rounding a status by more than this could upset the balance.
_ROUNDING_NOISE = 1e-9
# A step rounds up every decision whose fraction is at least this share of the largest fraction.
_FINE, _COARSE, _ALL = 0.9, 0.4, 0.0
# With no schedule after this share of the time, round up all fractional decisions at once.
_HURRY = 0.5
# A reduced cost above this share of the highest penalty comes from a penalty, and not from fuel or starts.
_HARMFUL_SHARE = 0.2
# Where a violation cannot be avoided, trying other roundings to save this share of it is not worth their LPs.
_SAME_PENALTY = 0.02
# One rounding seldom adds this share of the objective, unless it violates some constraint.
_JUMP_SHARE = 0.1
_SMALL_MILP = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
}


def construct(search: WindowSearch, lower: Floats | None = None, keep_off: Bools | None = None) -> None:
    """Build a schedule that passes the checker, by rounding up and then adding units.

    More units online nearly always means more inertia and response, so this needs few rounds of cuts.

    Args:
        lower: Column bounds to start from, such as an earlier schedule's statuses.
        keep_off: Unit by kept step. These stay off, unless that violates some constraint.
    """
    problem = search.model.problem
    lower, upper = (problem.lower if lower is None else lower).copy(), problem.upper.copy()
    if keep_off is not None and keep_off.any():
        without, unwanted = upper.copy(), search.model.on[:, : keep_off.shape[1]][keep_off].variables()
        without[unwanted] = lower[unwanted]
        if _penalty(search, search.relax(lower, upper)) + 1 > _penalty(search, search.relax(lower, without)):
            upper = without
    _round_until_accepted(search, lower, upper, _COARSE, only_add=True)


def dive(search: WindowSearch, lower: Floats, upper: Floats, *, coarse: bool = False) -> None:
    """Look for a cheaper schedule: round up the decisions nearest to 1, a few at a time, solving each LP."""
    _round_until_accepted(search, lower.copy(), upper.copy(), _COARSE if coarse else _FINE, only_add=False)


def finish(search: WindowSearch, lower: Floats, upper: Floats) -> None:
    """At a node whose statuses are whole, round any other integers and test the schedule once."""
    _round_until_accepted(search, lower.copy(), upper.copy(), _FINE, only_add=False, once=True)


def search_near_best(search: WindowSearch) -> None:
    """Solve a small MILP over the decisions on which the best schedule and the relaxation disagree.

    This is the relaxation-induced neighbourhood search (RINS) of Danna, Rothberg and Le Pape (2005).
    """
    if search.proven or search.best is None or (relaxed := search.relax().values) is None:
        return
    agreed = search.decisions & (np.abs(search.best.values - relaxed) <= WHOLE)
    lower, upper = search.fixing(search.best.values, agreed)
    found = solve_milp(
        search.model.problem,
        gap=search.gap / 4,
        deadline=search.deadline.share(0.5),
        lower=lower,
        upper=upper,
        integer=search.decisions,
        start=search.best.values,
        target=search.bound / (1 - search.gap) if search.bound > 0 else -np.inf,
        options=_SMALL_MILP,
    )
    if found.values is not None:
        search.redispatch(found.values)


def _round_until_accepted(
    search: WindowSearch, lower: Floats, upper: Floats, batch: float, *, only_add: bool, once: bool = False
) -> None:
    rejected, start = search.rejected, lower.copy()
    node = search.relax(lower, upper, cutoff=search.objective)
    while (values := node.values) is not None and not search.proven:
        distance = np.abs(values - np.round(values)) * search.decisions
        if len(fractional := np.flatnonzero(distance > WHOLE)):
            share = _ALL if _must_hurry(search) else batch
            node, lower, upper = _round_some(search, node, fractional, lower, upper, share)
            continue
        if len(noisy := np.flatnonzero((distance > _ROUNDING_NOISE) & (lower < upper))):
            lower[noisy] = upper[noisy] = np.round(values[noisy])
        elif search.offer(node, lower, upper) or (once and search.rejected > rejected):
            return
        elif only_add:
            lower = np.where(search.statuses, np.round(values), lower)
            node = _release_harmful(search, lower, upper, start, _tolerated(search, node))
            continue
        node = search.relax(lower, upper, cutoff=search.objective)


def _release_harmful(
    search: WindowSearch, lower: Floats, upper: Floats, start: Floats, penalty: float
) -> Solution:
    """Solve the LP. While it incurs `penalty` or more, put the lower bounds that cause it back to `start`.

    New cuts may show that a unit's own minimum output is too large a loss. The reduced cost of its status is
    then of the size of a penalty. Storage modes stay fixed, or the LP would return to the refused solution.
    """
    while True:
        node = search.relax(lower, upper, cutoff=search.objective)
        if node.values is None or _penalty(search, node) < penalty:
            return node
        dear = search.relaxation.reduced_costs() > _HARMFUL_SHARE * search.penalty.max()
        harmful = dear & search.decisions & (lower > start)
        if not harmful.any():
            return node
        lower[harmful] = start[harmful]


def _round_some(
    search: WindowSearch, node: Solution, fractional: Ints, lower: Floats, upper: Floats, batch: float
) -> tuple[Solution, Floats, Floats]:
    """One step of a dive: the next LP's solution, and its column bounds.

    It takes the first rounding that adds no penalty: a batch up, a smaller batch up, one decision up, or
    that one down. If all add some, it takes the one that adds least.
    """
    assert node.values is not None
    share = node.values[fractional] % 1
    batches = [fractional[share >= share.max() * least] for least in (batch, _FINE)]
    nearest = fractional[[share.argmax()]]
    distinct = {len(columns): columns for columns in (*batches, nearest)}.values()
    steps = [*((columns, np.ceil) for columns in distinct), (nearest, np.floor)]
    acceptable = _tolerated(search, node) if batch != _ALL else np.inf
    # The LP of a harmful rounding is very slow to finish, so the first pass gives it up once its bound jumps.
    jump = node.objective + max(_JUMP_SHARE * abs(node.objective), search.penalty.max())
    relaxation, basis = search.relaxation, search.relaxation.basis()
    for cutoff in sorted({min(jump, search.objective), search.objective}):
        tried = []
        for columns, rounding in steps:
            low, high = lower.copy(), upper.copy()
            low[columns] = high[columns] = rounding(node.values[columns])
            pivots, found = relaxation.pivots, search.relax(low, high, cutoff=cutoff)
            if _penalty(search, found) < acceptable:
                return found, low, high
            tried.append((_penalty(search, found), low, high))
            relaxation.restore_if_far(basis, since=pivots)
            if batch != _ALL and _must_hurry(search):
                return node, lower, upper
    least, low, high = min(tried, key=lambda step: step[0] // 1 if np.isfinite(step[0]) else np.inf)
    # Solved again, because the LMPs are read from the last LP.
    return search.relax(low, high, cutoff=search.objective) if np.isfinite(least) else found, low, high


def _must_hurry(search: WindowSearch) -> bool:
    return search.safest is None and search.deadline.spent(_HURRY)


def _tolerated(search: WindowSearch, solution: Solution) -> float:
    """The penalty under which the next step counts as adding none."""
    return _penalty(search, solution) * (1 + _SAME_PENALTY) + 1


def _penalty(search: WindowSearch, solution: Solution) -> float:
    """The penalties in a solution's objective, but for those of steps that cannot be secured."""
    if solution.values is None:
        return np.inf
    priced = np.where(search.penalty > 0, search.model.problem.cost, 0)
    priced[search.model.excess[:, search.excused].variables()] = 0
    return float(priced @ solution.values)
