"""Line limits, which are added as they bind.

-reverse limit <= branch flow <= limit
"""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel

_OVERLOAD_TOLERANCE_MW = 1e-4
_NEARLY_FULL = 0.97
_NEW_LINES_PER_STEP = 12


class LineLimits(Constraint):
    """The limits of one model's branches."""

    def add_rows(self, model: LabelledModel) -> None:
        self._model, self._network = model, model.system.network
        self._limited = np.zeros((2, len(model.system.branches), len(model.window.steps)), dtype=bool)
        if np.isfinite(self._network.directed_limit_mw).any():
            model.add_lazy(self._limit_overloaded)

    def limit(self, chosen: Bools) -> None:
        """Add the limits chosen by direction, branch and step."""
        direction, branch, step = np.nonzero(chosen & ~self._limited)
        self._limited |= chosen
        flows = self._model.flows
        flow = flows.on_branches(branch, step).scaled(1 - 2 * direction)
        flows.limit("line limit", flow, self._network.directed_limit_mw[direction, branch])

    def _limit_overloaded(self, solution: Floats) -> bool:
        """If a solution overloads a line, add the limits of its most loaded lines and return True."""
        flows_mw = self._model.flows.at(solution)
        directed_mw = np.where(self._limited, 0, np.stack([flows_mw, -flows_mw]))
        limit_mw = self._network.directed_limit_mw[:, :, None]
        if not (directed_mw > limit_mw + _OVERLOAD_TOLERANCE_MW).any():
            return False
        loading = (directed_mw + _OVERLOAD_TOLERANCE_MW / 2) / (limit_mw + _OVERLOAD_TOLERANCE_MW)
        # Overloads come in chains, and limiting the worst of each step often cures the rest.
        ranked = np.sort(loading.reshape(-1, loading.shape[2]), axis=0)
        self.limit((loading > _NEARLY_FULL) & (loading >= ranked[-_NEW_LINES_PER_STEP:][0]))
        return True
