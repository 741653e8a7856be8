"""The prices of a window's schedule, from the duals of its LP."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.search.priorities import Priorities
from pyfreq.commitment.search.solved import Solved
from pyfreq.commitment.search.state import Candidate, WindowSearch
from pyfreq.milp.solver import Deadline, OutOfTime
from pyfreq.settings import Settings

# Pricing may run over the time limit by this share of it.
_PRICING_SHARE = 0.08


def priced(
    solved: Solved, search: WindowSearch, priorities: Priorities, settings: Settings, *, constrained: bool
) -> Solved:
    """A search's answer with its prices. This changes the search's LP, so it comes last.

    Args:
        constrained: Whether the method added constraints or cuts.
    """
    model, kept, lengths_h = search.model, search.model.window.kept_steps, search.model.window.lengths_h
    assert search.kept is not None
    if (duals := _duals(search, search.kept, priorities, settings)) is None:
        return solved
    prices = model.prices(duals)
    marginals = ({"smaller_loss": model.security_duals} if constrained else {}) | model.marginals
    return replace(
        solved,
        prices=None if prices is None else (prices / lengths_h)[:, :kept],
        marginal_values={name: (f(duals) / lengths_h)[:kept] for name, f in marginals.items()},
        row_duals=duals,
    )


def _duals(
    search: WindowSearch, candidate: Candidate, priorities: Priorities, settings: Settings
) -> Floats | None:
    """The row duals of the schedule's dispatch LP, in which a violated constraint costs its penalty."""
    problem, duals = search.model.problem, candidate.duals
    if duals is None or priorities.violated(candidate.values):
        priorities.open_all(release=True)
        deadline = Deadline(search.deadline.remaining_s + _PRICING_SHARE * settings.time_limit)
        bounds = search.fixing(candidate.values, problem.integer)
        with suppress(OutOfTime):
            if search.relaxation.solve(*bounds, deadline=deadline).values is not None:
                duals = search.relaxation.row_duals()
    return None if duals is None else np.append(duals, np.zeros(problem.row_count - len(duals)))
