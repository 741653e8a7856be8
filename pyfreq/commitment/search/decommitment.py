"""Unit decommitment: make a schedule cheaper by taking units off, one stretch of steps at a time.

A constructed schedule has too many units on, because it only ever rounds up. The LP relaxation shows which
of them it would rather do without. Each trial starts near the best schedule, so its LPs take few pivots.
"""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.heuristics import dive
from pyfreq.commitment.search.stakes import WHOLE
from pyfreq.commitment.search.state import WindowSearch

Stretch = tuple[int, int, int]
"""A unit's row in `Stakes.on`, the first step, and the step after the last."""


def decommit(search: WindowSearch, relaxed: Floats) -> None:
    """Try the stretches with the most to save, until the best schedule is within the gap.

    In the first pass only small units may take over. In the second, which is slower, so may any large unit
    that the relaxation uses.

    Args:
        relaxed: The solution of the LP relaxation.
    """
    relaxed_on = search.stakes.on.value(relaxed)
    for may_start in (np.zeros(relaxed_on.shape, dtype=bool), relaxed_on > WHOLE):
        tried: set[Stretch] = set()
        while search.best is not None and not search.proven and len(tried) < tuning.MOST_TRIALS:
            on = search.stakes.on.value(search.best.values) > 0.5
            savings = _savings(on, relaxed_on, search.stakes.cost)
            stretch = max(savings.keys() - tried, key=lambda key: (savings[key], key), default=None)
            if stretch is None or savings[stretch] < tuning.SMALL_SAVING * search.gap * abs(search.objective):
                break
            tried.add(stretch)
            unit, first, end = stretch
            large = (search.stakes.cost > tuning.SMALL_STAKE * search.stakes.cost[unit])[:, None]
            held_on, held_off = on & (large | (relaxed_on > 1 - WHOLE)), ~on & large & ~may_start
            held_on[unit] = held_off[unit] = False
            held_off[unit, first:end] = True
            lower, upper = search.model.problem.lower.copy(), search.model.problem.upper.copy()
            ones, zeros = search.stakes.on[held_on].variables(), search.stakes.on[held_off].variables()
            lower[ones], upper[zeros] = upper[ones], lower[zeros]
            dive(search, lower, upper, coarse=True)


def _savings(on: Bools, relaxed_on: Floats, stakes: Floats) -> dict[Stretch, float]:
    """A rough saving in $ for each run of a unit, and for the parts that the relaxation has off."""
    return {
        (unit, first, end): stakes[unit] * (1 - relaxed_on[unit, first:end]).sum() / on[unit].sum()
        for unit in range(len(on))
        for below in (np.inf, 0.5, WHOLE)
        for first, end in _stretches(on[unit] & (relaxed_on[unit] < below))
    }


def _stretches(steps: Bools) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2])
