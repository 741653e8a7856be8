"""Cuts for a relaxed solution in the linear model, taken at the nearest whole commitment."""

from dataclasses import replace

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.search import tuning
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.methods.cap.cuts import StatusCuts
from pyfreq.methods.checking import Failure
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Cut, Incumbent
from pyfreq.security.step_test import SecurityTest

_LEAST_STATUS = 0.01


class RelaxedCuts:
    """A checker for one window's relaxations. It covers the contingencies that have closed forms."""

    def __init__(
        self, security: SecurityTest, status_cuts: StatusCuts, allowances: list[dict[str, float]]
    ) -> None:
        self._system, self._linear = security.system, security.linear
        self._status_cuts, self._allowances = status_cuts, allowances
        self._near = tuning.NEAR_SHARE if security.limits.trips == "all" else 0.0
        self._trips = {
            status_cuts.tripped(contingency): contingency for contingency in security.contingencies
        }
        self._min_mw = self._system.unit_values("min_mw")
        self._derivatives_mw: dict[tuple[int, bytes, tuple[int, ...]], Floats] = {}

    def __call__(self, incumbent: Incumbent) -> list[Cut]:
        return [cut for step in ScheduledStep.all_of(incumbent) for cut in self._cuts(step)]

    def _cuts(self, step: ScheduledStep) -> list[Cut]:
        raise_if_late()
        status, power_mw, on = step.on, step.power_mw, np.round(step.on)
        partly = np.abs(status - on) > 1e-6
        full_mw = np.divide(power_mw, status, out=np.zeros(len(on)), where=status > _LEAST_STATUS)
        units, failures = self._failures(SupposedStep.ample(step, on), full_mw)
        if not failures:
            return []
        secure_mw = np.array([failure.secure_mw for failure in failures])
        # A unit at its minimum cannot give way later, so it gets no tolerance.
        allowed_mw = secure_mw + np.clip(
            (full_mw - self._min_mw)[units], 0, tuning.WORTHWHILE_SHARE * secure_mw
        )
        if not (partly & (on == 1)).any() and (full_mw[units] <= allowed_mw).all():
            return []
        slopes_mw = self._slopes_mw(units, failures, status - on)
        # A unit that is partly on would be credited with all the help of those that are wholly on.
        slopes_mw[np.outer(partly[units], ~partly & (on == 1)) & (slopes_mw > 0)] = 0
        if (power_mw[units] <= allowed_mw * status[units] + slopes_mw @ (status - on)).all():
            return []
        return list(map(self._status_cuts.cut, map(_running, failures, units), slopes_mw))

    def _failures(self, whole: SupposedStep, full_mw: Floats) -> tuple[list[int], list[Failure]]:
        """The units whose trip would fail, or nearly, were they wholly on."""
        units, failures = [], []
        for found in self._linear.broken(whole.step, whole.on, full_mw, within=self._near):
            contingency = self._trips.get(found.unit)
            if contingency is not None and contingency.name not in self._allowances[whole.column]:
                loss = Loss(contingency, {int(self._system.unit_bus[found.unit]): float(full_mw[found.unit])})
                units.append(found.unit)
                failures.append(Failure(whole, loss, found.cap_mw, 1.0, found.limit, found.bus, rises=False))
        return units, failures

    def _slopes_mw(self, units: list[int], failures: list[Failure], rounded_off: Floats) -> Floats:
        """Finite differences for the units whose fractions matter, and derivatives for the rest."""
        key = failures[0].step.step, failures[0].step.on.tobytes(), tuple(units)
        if key not in self._derivatives_mw:
            self._derivatives_mw[key] = self._status_cuts.slopes_mw(failures)
        slopes_mw = self._derivatives_mw[key].copy()
        secure_mw = np.array([failure.secure_mw for failure in failures])
        counts = np.abs(slopes_mw * rounded_off) > tuning.WORTHWHILE_SHARE * secure_mw[:, None]
        for other in np.flatnonzero(counts.any(axis=0)).tolist():
            slopes_mw[:, other] = self._status_cuts.differences_mw(failures, other)
        slopes_mw[np.arange(len(units)), units] = 0
        return slopes_mw


def _running(failure: Failure, unit: int) -> Failure:
    """The failure with the tripped unit on, which it may not be after rounding."""
    on = failure.step.on.copy()
    on[unit] = 1
    return replace(failure, step=SupposedStep.ample(failure.step, on))
