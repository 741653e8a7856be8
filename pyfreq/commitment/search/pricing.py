"""The prices of a window's schedule, from the duals of two LPs that keep all of its constraints and cuts.

With commitments *fixed*, a price is the slope of the cost while the same units run. A start that security
forces then has no price. With them *relaxed* to fractions, the marginal unit's no-load and start costs enter
the prices. These are also known as restricted and dispatchable prices.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.prices import Price, read_prices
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
    """A search's answer with the prices that the settings ask for. It changes the LP, so it comes last.

    Args:
        constrained: Whether the method added constraints or cuts.
    """
    model, candidate = search.model, search.kept
    assert candidate is not None
    if settings.prices == "none":
        return solved
    deadline = Deadline(search.deadline.remaining_s + _PRICING_SHARE * settings.time_limit)
    prices: dict[Price, Floats] = {}
    fixed = None
    with suppress(OutOfTime):
        if (fixed := _fixed_duals(search, candidate, priorities, deadline)) is not None:
            prices |= read_prices(model, fixed, "fixed", constrained=constrained)
        if settings.prices == "both":
            relaxed = (
                _relaxed_duals(search, candidate, priorities, deadline) if search.statuses.any() else fixed
            )
            if relaxed is not None:
                prices |= read_prices(model, relaxed, "relaxed", constrained=constrained)
    return replace(
        solved,
        prices=prices.get(Price("fixed", "energy")),
        marginal_values=prices,
        row_duals=fixed,
        pivots=search.pivots,
    )


def _fixed_duals(
    search: WindowSearch, candidate: Candidate, priorities: Priorities, deadline: Deadline
) -> Floats | None:
    """The row duals of the schedule's dispatch LP, in which a violated constraint costs its penalty."""
    problem, duals = search.model.problem, candidate.duals
    if duals is None or priorities.violated(candidate.values):
        priorities.open_all(release=True)
        bounds = search.fixing(candidate.values, problem.integer)
        with suppress(OutOfTime):
            if search.relaxation.solve(*bounds, deadline=deadline).values is not None:
                duals = search.relaxation.row_duals()
    return None if duals is None else np.append(duals, np.zeros(problem.row_count - len(duals)))


def _relaxed_duals(
    search: WindowSearch, candidate: Candidate, priorities: Priorities, deadline: Deadline
) -> Floats | None:
    """The row duals of the LP relaxation, with the lazy constraints that it needs but no new cut."""
    model, relaxation = search.model, search.relaxation
    if (
        search.root_basis is None
    ):  # The search did without that LP, which could take longer than all the rest.
        return None
    priorities.open_all(release=True)
    # A method's own binaries choose between its cuts. As fractions they would lift them all.
    own = np.zeros(model.problem.column_count, dtype=bool)
    for by_step in model.own.values():
        own[by_step.variables()] = True
    bounds = search.fixing(candidate.values, own & model.problem.integer)
    search.return_to_root()
    while (values := relaxation.solve(*bounds, deadline=deadline).values) is not None:
        if not model.add_violated_constraints(values):
            return relaxation.row_duals()
    return None
