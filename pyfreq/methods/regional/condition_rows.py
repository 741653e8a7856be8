"""One fault site's conditions as rows, with or without the choice of the nadir's interval."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.methods.regional.conditions import Conditions
from pyfreq.methods.regional.regions import SMALL_SHARE
from pyfreq.milp import Linear, Problem

# Where the nadir does not bind, the relaxation could lean to any interval, and mislead the dive.
_TIE_BREAK = 1.0


def add_conditions(
    model: WindowModel, conditions: Conditions, point: Linear, loss: Linear, chooses: Bools
) -> None:
    """`point` is quantity by region by hour, after the trip. `chooses` marks the hours that have binaries."""
    problem, excess = model.problem, model.security_excess
    entries = Linear.concatenate([point[quantity] for quantity in range(point.shape[0])])
    terms = Linear.concatenate([Linear.of(np.ones((1, len(chooses)))), entries])
    spare = _at(conditions.common_planes, terms) - loss + excess
    problem.add_rows("regional RoCoF and settling", spare, lower=0)
    if not any(len(planes) for planes in conditions.nadir_planes):
        return
    spare = _at(np.vstack(conditions.nadir_planes), terms) - loss + excess
    problem.add_rows("regional nadir", spare, lower=0, where=~chooses)
    if chooses.any():
        _choose_interval(problem, conditions, terms[:, chooses], loss[chooses], excess[chooses])


def _choose_interval(
    problem: Problem, conditions: Conditions, terms: Linear, loss: Linear, excess: Linear
) -> None:
    """Each interval has a copy of the point, which is zero unless the interval is chosen.

    This is the convex hull of the choice. With big-M rows, the relaxation would not see the nadir at all.
    """
    scope, hours = conditions.scope, loss.shape[0]
    shape, regions = (scope.intervals, hours), len(scope.stiffness_mw_hz_s)
    lateness = _TIE_BREAK * np.arange(scope.intervals)[:, None]
    chosen = problem.add_variables("interval", shape, upper=1, cost=lateness, integer=True)
    lost, missed = (problem.add_variables(f"interval's {name}", shape) for name in ("loss", "excess"))
    highest = np.ravel(scope.highest)[:, None]
    lowest = np.ravel(scope.lowest)[:, None]
    # A unit that counts in full while it is off takes away damping that was never there.
    lowest[regions + scope.fault] -= SMALL_SHARE * highest[regions + scope.fault]
    is_inertia = (np.arange(len(lowest)) < regions)[:, None]
    copies = problem.add_variables(
        "interval's point",
        (scope.intervals, len(highest), hours),
        lower=np.where(is_inertia | (lowest < 0), -np.inf, 0),
    )
    parts = Linear.concatenate([chosen[:, None], copies], axis=1)
    for whole in (parts.sum() - terms, lost.sum() - loss, missed.sum() - excess):
        problem.add_rows("intervals add up", whole, lower=0, upper=0)
    problem.add_rows("interval's range", copies - chosen[:, None] * highest, upper=0)
    above = copies - chosen[:, None] * lowest + missed[:, None] * is_inertia
    problem.add_rows("interval's range", above, lower=0, where=lowest != 0)
    problem.add_rows("interval's range", lost - chosen * scope.largest_loss_mw, upper=0)
    arrest = scope.arrest_planes()
    for interval, planes in enumerate(conditions.nadir_planes):
        spare = (
            _at(np.vstack([planes, conditions.common_planes, arrest[interval]]), parts[interval])
            - lost[interval]
        )
        problem.add_rows("regional nadir", spare + missed[interval], lower=0)
        if interval:
            later = lost[interval] - _at(arrest[[interval - 1]], parts[interval])
            problem.add_rows("nadir is no earlier", later, lower=0)


def _at(planes: Floats, terms: Linear) -> Linear:
    """Plane by hour."""
    return (terms * planes[:, :, None]).sum(axis=1)
