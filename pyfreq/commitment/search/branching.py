"""What to branch on: a unit's status, or how many units of a class are on.

Similar units stand in for one another in the relaxation, so that fixing one barely moves the bound. Fixing
their number does.
"""

from collections import defaultdict

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.search.stakes import Stakes, distance
from pyfreq.milp import Linear


class Branching:
    """Ranks decisions by their stake."""

    def __init__(self, model: LabelledModel) -> None:
        stakes = Stakes(model)
        self.on, self.stakes, units = stakes.on, stakes.cost, stakes.units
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
        return float(self.stakes[distance(self.on.value(values)).any(axis=1)].max(initial=0))

    def choose(self, values: Floats) -> tuple[int, float] | None:
        """A column and its fractional value; None if every status is whole."""
        if not distance(self.on.value(values)).any():
            return None
        class_stakes = [self.stakes[rows].mean() for rows in self._classes]
        candidates = self._candidates.value(values)
        off = distance(candidates)
        score = np.append(self.stakes, class_stakes)[:, None] * (off + 0.02 * (off > 0))
        row = int(score.max(axis=1).argmax())
        # The middle of a stretch of equal values settles the most of it.
        ties = np.flatnonzero(score[row] >= 0.999 * score[row].max())
        step = int(ties[len(ties) // 2])
        if row < len(self._stays_off) and self._stays_off[row]:
            # A unit that cannot stop and restart within these steps is settled by the last of them.
            step = int(ties[-1])
        term = int(np.abs(self._candidates.coefficients[row, step]).argmax())
        return int(self._candidates.columns[row, step, term]), float(candidates[row, step])
