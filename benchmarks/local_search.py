"""A cheaper secure commitment near a given one, for fleets that are too large for `exact`.

It shares no carried ratio and no slope in the statuses with `cap`. Each commitment is dispatched on its own,
under cuts that hold for it alone, until the audit's test passes.
"""

from collections.abc import Iterator
from itertools import product
from unittest.mock import patch

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search import tuning
from pyfreq.methods.cap.correction import Correction
from pyfreq.methods.cap.method import Cap
from pyfreq.methods.checking import Failure
from pyfreq.methods.exact import Exact
from pyfreq.milp.highs import Relaxation
from pyfreq.settings import Settings


class _ByPlanes(Exact):
    """`exact`, with the slopes of the lowest plane in place of its slow finite differences."""

    correction: Correction

    def _saturating_tangent(self, failure: Failure) -> tuple[float, dict[str, Floats]]:
        if (plane := self.correction._lowest_plane(failure)) is None or not plane.loss_mw:
            return super()._saturating_tangent(failure)
        slopes = self.correction._centre.slopes(failure, plane, failure.secure_mw / plane.loss_mw)
        return failure.secure_mw * tuning.SECURE_SHARE, {
            name: slopes[name] for name in slopes if name != "on"
        }


class LocalSearch:
    """Over one window. The raised planes of a small fleet spare the simulation of hopeless commitments."""

    def __init__(self, window: Window, settings: Settings) -> None:
        self._model = model = WindowModel(window)
        cap, exact = Cap(), _ByPlanes()
        with patch.multiple(tuning, COARSE_UNITS=np.inf, MOST_DIFFERENCES=np.inf):
            for method in (cap, exact):
                method.prepare(window.system, settings, None)
            cap.add_rows(model)
        exact.correction = Correction(cap.security, cap._centre, cap._sides, None)
        self._checker = exact.step_checker(window, exact.cuts)
        model.problem.upper[np.concatenate(list(model.slacks.values()))] = 0
        self._lp, self._committed = Relaxation(model.problem), window.system.unit_flags("committed")

    def least_cost(self, on: Floats) -> float:
        """Moves to a cheaper secure neighbour for as long as there is one. `on` is unit by step."""
        on = 1.0 * on[self._committed]
        cost = self._cost(on, np.inf)
        while True:
            cutoff = cost * (1 - 1e-4)
            hopes = [(self._cost(other, cutoff, checked=False), other) for other in _neighbours(on)]
            for hope, other in sorted(hopes, key=lambda each: each[0]):
                if hope < cutoff and (found := self._cost(other, cutoff)) < cutoff:
                    on, cost = other, found
                    break
            else:
                return cost

    def _cost(self, on: Floats, cutoff: float, *, checked: bool = True) -> float:
        model, columns = self._model, self._model.on[self._committed].columns[..., 0]
        lower, upper = model.problem.lower.copy(), model.problem.upper.copy()
        if (on < lower[columns]).any() or (on > upper[columns]).any():
            return np.inf
        lower[columns] = upper[columns] = on
        while (values := (solution := self._lp.solve(lower, upper, cutoff)).values) is not None:
            if model.add_violated_constraints(values):
                continue
            cuts = self._checker(model.incumbent(values, model.window.kept_steps)) if checked else []
            if not cuts:
                return solution.objective
            if not model.add_cuts(cuts, if_broken_by=values):
                break
        return np.inf


def _neighbours(on: Floats) -> Iterator[Floats]:
    """A start, a stop or both, in one step or in all."""
    seen, units = {on.tobytes()}, [[], *([unit] for unit in range(len(on)))]
    for steps, stopped, started in product([slice(None), *range(on.shape[1])], units, units):
        other = on.copy()
        other[stopped, steps], other[started, steps] = 0, 1
        if other.tobytes() not in seen:
            seen.add(other.tobytes())
            yield other
