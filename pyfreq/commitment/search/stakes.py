"""What each unit's status is worth, and so in which order fractional statuses are rounded."""

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.search import tuning
from pyfreq.system import Unit

WHOLE = 1e-6


class Stakes:
    """A unit's *stake* is the cost of a start and of running for its minimum up time.

    Attributes:
        on: The statuses of the committed units, by unit and by step with whole statuses.
        units: Those units.
        cost: Each one's stake, in $.
    """

    def __init__(self, model: LabelledModel) -> None:
        on = model.on[:, model.binary]
        integer = (on.coefficients != 0) & model.problem.integer[on.columns]
        committed = np.flatnonzero(integer.any(axis=(1, 2)))
        self.on, self.units = on[committed], [model.system.units[unit] for unit in committed.tolist()]
        self.cost = np.array([_shortest_run_cost(unit) for unit in self.units])
        self._max_mw = np.array([max(unit.max_mw, 1) for unit in self.units])[:, None]

    def rounding(self, values: Floats, allowance: float) -> tuple[Ints, Ints]:
        """The columns to round up and those to round down, among the units with the most at stake.

        Similar units share a need between them, so only as many are rounded up as make up its capacity. Once
        all are mostly off, they go off, and smaller units fill in. Nothing is chosen where so little is at
        stake, beside the `allowance` in $, that rounding up in batches will do.
        """
        status = self.on.value(values)
        fraction = np.where(distance(status) > 0, status, 0)
        most = self.cost[fraction.any(axis=1)].max(initial=0)
        large = ((self.cost > tuning.SMALL_STAKE * most) & (most > tuning.ROUNDING_STAKE * allowance))[
            :, None
        ]
        fraction *= large
        nearest = fraction.max(initial=0)
        if nearest < tuning.MOSTLY_OFF:
            down = large & (status < tuning.MOSTLY_OFF) & (nearest > 0)
            return np.zeros(0, dtype=np.intp), self.on[down].variables()
        order = np.argsort(-fraction.max(axis=1), kind="stable")
        up, max_mw = fraction >= max(tuning.MOSTLY_OFF, nearest / 2), self._max_mw[order]
        taken_mw = np.cumsum(up[order] * max_mw, axis=0) - max_mw / 2
        up[order] &= taken_mw <= (fraction * self._max_mw).sum(axis=0)
        up = up if up.any() else fraction >= tuning.FINE_BATCH * nearest
        return self.on[up].variables(), np.zeros(0, dtype=np.intp)


def distance(values: Floats) -> Floats:
    """How far each value is from a whole number; zero for round-off."""
    found = np.abs(values - np.round(values))
    return np.where(found > WHOLE, found, 0)


def _shortest_run_cost(unit: Unit) -> float:
    hourly = (unit.cost_curve[0][1] if unit.cost_curve else 0) + unit.cost_per_mwh * unit.min_mw
    start = unit.start_costs[-1][1] if unit.start_costs else 0
    return 1 + start + abs(hourly) * min(max(unit.min_up_h, 1), 24)
