"""Validate fitted conditions by simulation, on random points that the fit has not seen."""

import numpy as np

from pyfreq.methods.published.regional.conditions import Conditions
from pyfreq.methods.published.regional.dynamics.model import Points
from pyfreq.methods.published.regional.fitting import random_points
from pyfreq.record import Record

_FINE_STEP_S = 0.01


class Trial(Record):
    """The result of a validation.

    Attributes:
        points: How many were drawn.
        passed: Those at which some loss passes. Each is simulated with the largest loss that does.
        insecure: Those of them that violate the nadir or the RoCoF limit.
        worst_use: The largest drop or RoCoF among them, as a share of its limit.
        limiting: The points at which a fitted plane is what limits the loss.
        mean_shortfall: Over those, the share of the largest secure loss that the conditions refuse.
        high_shortfall: Its 95th percentile.
    """

    points: int
    passed: int
    insecure: int
    worst_use: float
    limiting: int
    mean_shortfall: float
    high_shortfall: float


def try_conditions(conditions: Conditions, count: int, *, choose: bool = False, seed: int = 0) -> Trial:
    """Validate the conditions on `count` new points, with half the time step that the fit used."""
    scope = conditions.scope
    judge = scope.judge(_FINE_STEP_S)
    points = random_points(scope, count, np.random.default_rng([scope.seed, scope.fault, 1 + seed]))
    allowed_mw, useful_mw = conditions.allowed_mw(points, choose=choose).clip(0), scope.useful_mw(points)
    passed = allowed_mw > 0
    drop_hz, rocof_hz_s = judge.worst(Points.of(points)[passed], allowed_mw[passed])
    use = np.maximum(drop_hz / judge.drop_hz, rocof_hz_s / judge.rocof_hz_s)
    limiting = allowed_mw < useful_mw - 1e-9
    secure_mw = np.min(
        [*scope.judge().largest_losses_mw(Points.of(points)[limiting]), useful_mw[limiting]], 0
    )
    shortfall = 1 - allowed_mw[limiting] / secure_mw if limiting.any() else np.zeros(1)
    return Trial(
        points=count,
        passed=passed.sum(),
        insecure=(use > 1).sum(),
        worst_use=use.max(initial=0),
        limiting=limiting.sum(),
        mean_shortfall=shortfall.mean(),
        high_shortfall=np.quantile(shortfall, 0.95),
    )
