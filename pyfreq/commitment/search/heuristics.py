"""Ways from the LP relaxation to a schedule, each far cheaper than the whole MILP."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints, dot
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.stakes import WHOLE
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.commitment.search.tuning import COARSE_BATCH, FINE_BATCH
from pyfreq.milp.solver import Solution

# Rounding a status by more than this could upset the balance.
_ROUNDING_NOISE = 1e-9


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
    _round_until_accepted(search, lower, upper, COARSE_BATCH, only_add=True)


def dive(search: WindowSearch, lower: Floats, upper: Floats, *, coarse: bool = False) -> None:
    """Look for a cheaper schedule: round up the decisions nearest to 1, a few at a time, solving each LP."""
    _round_until_accepted(
        search, lower.copy(), upper.copy(), COARSE_BATCH if coarse else FINE_BATCH, only_add=False
    )


def finish(search: WindowSearch, lower: Floats, upper: Floats) -> None:
    """At a node whose statuses are whole, round any other integers and test the schedule once."""
    _round_until_accepted(search, lower.copy(), upper.copy(), FINE_BATCH, only_add=False, once=True)


def everything_on(search: WindowSearch) -> None:
    """Test once the schedule in which every unit runs, all response is bought and the outputs are level.

    Levelling the outputs above the minima too keeps one large must-run unit from hiding all the others.
    """
    model, problem, kept = search.model, search.model.problem, search.model.window.kept_steps
    largest = problem.add_variables("largest output", (2, kept))
    above_min = model.power - model.on * model.system.unit_values("min_mw")[:, None]
    for rank, output in enumerate((model.power, above_min)):
        problem.add_rows("largest output", output[:, :kept] - largest[rank], upper=0)
    search.take_stock()
    steer = search.penalty.copy()
    steer[largest.variables()] = tuning.LEVELLING_PENALTY_SHARE * search.penalty.max()
    steer[model.award.variables()] = -steer[largest.variables()].max() / max(len(model.system.offers), 1) / 2
    search.set_objective(steer, with_cost=True)
    finish(search, np.where(search.statuses, problem.upper, problem.lower), problem.upper)
    for name in ("best", "safest"):
        # These duals price the levelling, which is no cost.
        setattr(search, name, (found := getattr(search, name)) and replace(found, duals=None))


def _round_until_accepted(
    search: WindowSearch, lower: Floats, upper: Floats, batch: float, *, only_add: bool, once: bool = False
) -> None:
    rejected, start, allowed = search.rejected, lower.copy(), upper.copy()
    node = search.relax(lower, upper, cutoff=search.worthwhile)
    while (values := node.values) is not None and not search.proven:
        distance = np.abs(values - np.round(values)) * search.decisions
        if len(fractional := np.flatnonzero(distance > WHOLE)):
            share = 0 if _must_hurry(search) else batch
            node, lower, upper = _round_some(search, node, fractional, lower, upper, share)
            continue
        if len(noisy := np.flatnonzero((distance > _ROUNDING_NOISE) & (lower < upper))):
            lower[noisy] = upper[noisy] = np.round(values[noisy])
        elif search.offer(node, lower, upper) or (once and search.rejected > rejected):
            return
        elif only_add:
            lower = np.where(search.statuses, np.round(values), lower)
            upper = np.where(search.statuses, allowed, upper)
            node = _release_harmful(search, lower, upper, start, _tolerated(search, node))
            continue
        node = search.relax(lower, upper, cutoff=search.worthwhile)


def _release_harmful(
    search: WindowSearch, lower: Floats, upper: Floats, start: Floats, penalty: float
) -> Solution:
    """Solve the LP. While it incurs `penalty` or more, put the lower bounds that cause it back to `start`.

    New cuts may show that a unit's own minimum output is too large a loss. The reduced cost of its status is
    then of the size of a penalty. Storage modes stay fixed, or the LP would return to the refused solution.
    """
    while True:
        node = search.relax(lower, upper, cutoff=search.worthwhile)
        if node.values is None or _penalty(search, node) < penalty:
            return node
        dear = search.relaxation.reduced_costs() > tuning.HARMFUL_SHARE * search.penalty.max()
        harmful = dear & search.decisions & (lower > start)
        if not harmful.any():
            return node
        lower[harmful] = start[harmful]


def _round_some(
    search: WindowSearch, node: Solution, fractional: Ints, lower: Floats, upper: Floats, batch: float
) -> tuple[Solution, Floats, Floats]:
    """One step of a dive: the next LP's solution, and its column bounds.

    It takes the first rounding that adds no penalty: that of the largest stakes, a batch up, a smaller batch
    up, one decision up, or that one down. If all add some, it takes the one that adds least.
    """
    assert node.values is not None
    share = node.values[fractional] % 1
    batches = [fractional[share >= share.max() * least] for least in (batch, FINE_BATCH)]
    nearest = fractional[[share.argmax()]]
    distinct = {len(columns): columns for columns in (*batches, nearest)}.values()
    steps: list[tuple[Ints, Callable[[Floats], Floats]]]
    steps = [*((columns, np.ceil) for columns in distinct), (nearest, np.floor)]
    up, down = search.stakes.rounding(node.values, search.gap * abs(node.objective))
    if batch and (len(up) or len(down)):
        steps.insert(0, (up, np.ones_like) if len(up) else (down, np.zeros_like))
    acceptable = _tolerated(search, node) if batch else np.inf
    # The LP of a harmful rounding is very slow to finish, so the first pass gives it up once its bound jumps.
    jump = node.objective + max(tuning.JUMP_SHARE * abs(node.objective), search.penalty.max())
    relaxation, basis = search.relaxation, search.relaxation.basis()
    for cutoff in sorted({min(jump, search.worthwhile), search.worthwhile}):
        tried = []
        for columns, rounding in steps:
            low, high = lower.copy(), upper.copy()
            low[columns] = high[columns] = rounding(node.values[columns])
            pivots, found = relaxation.pivots, search.relax(low, high, cutoff=cutoff)
            if _penalty(search, found) < acceptable:
                return found, low, high
            tried.append((_penalty(search, found), low, high))
            relaxation.restore_if_far(basis, since=pivots)
            if batch and _must_hurry(search):
                return node, lower, upper
    least, low, high = min(tried, key=lambda step: step[0] // 1 if np.isfinite(step[0]) else np.inf)
    # Solved again, because the LMPs are read from the last LP.
    return search.relax(low, high, cutoff=search.worthwhile) if np.isfinite(least) else found, low, high


def _must_hurry(search: WindowSearch) -> bool:
    late = search.safest is None and search.deadline.spent(tuning.HURRY_TIME_SHARE)
    search.timed_out |= late
    return late


def _tolerated(search: WindowSearch, solution: Solution) -> float:
    """The penalty under which the next step counts as adding none."""
    return _penalty(search, solution) * (1 + tuning.SAME_PENALTY) + 1


def _penalty(search: WindowSearch, solution: Solution) -> float:
    """The penalties in a solution's objective, but for those of steps that cannot be secured."""
    if solution.values is None:
        return np.inf
    priced = np.where(search.penalty > 0, search.model.problem.cost, 0)
    priced[search.model.excess[:, search.excused].variables()] = 0
    return dot(priced, solution.values)
