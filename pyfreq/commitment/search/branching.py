"""What to branch on: a unit's status, or how many units of a class are on.

Similar units stand in for one another in the relaxation, so that fixing one barely moves the bound. Fixing
their number does.
"""

from collections import defaultdict

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.milp import Linear
from pyfreq.system import Unit

WHOLE = 1e-6


class Branching:
    """Ranks decisions by their *stake*: the cost of a start and of running for the minimum up time.

    Attributes:
        on: The statuses of the committed units, by unit and by step with whole statuses.
        stakes: Each of those units' stake, in $.
    """

    def __init__(self, model: LabelledModel) -> None:
        on = model.on[:, model.binary]
        integer = (on.coefficients != 0) & model.problem.integer[on.columns]
        committed = np.flatnonzero(integer.any(axis=(1, 2)))
        self.on, units = on[committed], [model.system.units[unit] for unit in committed.tolist()]
        self.stakes = np.array([_shortest_run_cost(unit) for unit in units])
        self._stays_off = [unit.min_down_h >= model.window.lengths_h[model.binary].sum() for unit in units]
        classes = defaultdict(list)
        for row, unit in enumerate(units):
            classes[unit.min_up_h, unit.min_down_h].append(row)
        self._classes = [np.array(rows) for rows in classes.values() if len(rows) > 1]
        shape = (len(self._classes), self.on.shape[1])
        sizes = np.array([len(rows) for rows in self._classes])
        counts = model.problem.add_variables("units on", shape, upper=sizes[:, None])
        for position, rows in enumerate(self._classes):
            model.problem.add_rows("units on", self.on[rows].sum() - counts[position], lower=0, upper=0)
        self._candidates = Linear.concatenate([self.on, counts])

    def largest_stake(self, values: Floats) -> float:
        """The most that rounding one unit of a solution can cost, roughly."""
        return float(self.stakes[_distance(self.on.value(values)).any(axis=1)].max(initial=0))

    def choose(self, values: Floats) -> tuple[int, float] | None:
        """A column and its fractional value; None if every status is whole."""
        if not _distance(self.on.value(values)).any():
            return None
        class_stakes = [self.stakes[rows].mean() for rows in self._classes]
        candidates = self._candidates.value(values)
        distance = _distance(candidates)
        score = np.append(self.stakes, class_stakes)[:, None] * (distance + 0.02 * (distance > 0))
        row = int(score.max(axis=1).argmax())
        # The middle of a stretch of equal values settles the most of it.
        ties = np.flatnonzero(score[row] >= 0.999 * score[row].max())
        step = int(ties[len(ties) // 2])
        if row < len(self._stays_off) and self._stays_off[row]:
            # A unit that cannot stop and restart within these steps is settled by the last of them.
            step = int(ties[-1])
        term = int(np.abs(self._candidates.coefficients[row, step]).argmax())
        return int(self._candidates.columns[row, step, term]), float(candidates[row, step])


def _shortest_run_cost(unit: Unit) -> float:
    hourly = (unit.cost_curve[0][1] if unit.cost_curve else 0) + unit.cost_per_mwh * unit.min_mw
    start = unit.start_costs[-1][1] if unit.start_costs else 0
    return 1 + start + abs(hourly) * min(max(unit.min_up_h, 1), 24)


def _distance(values: Floats) -> Floats:
    distance = np.abs(values - np.round(values))
    return np.where(distance > WHOLE, distance, 0)
