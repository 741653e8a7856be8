"""Cuts in the statuses alone: a contingency's largest secure loss, and what each start or stop does to it.

    loss <= largest secure loss + sum of slope * change of status

They serve the linear model, and the local effects that no headroom can cure. The slopes come from the nodal
model, so they tell a machine beside the weak bus from one far away.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyfreq.arrays import Floats, Ints
from pyfreq.methods.attainable.fewer_units import SMALL_FLEET, neighbours
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.methods.checking import Failure, largest_possible_mw, loss_terms, tangent_cut
from pyfreq.security import LargestSecureLoss
from pyfreq.security.cuts import Cut
from pyfreq.security.step_test import SecurityTest
from pyfreq.system.contingencies import Contingency

SECURE_SHARE = 1 - 1e-3
"""Leaves room for the solver's tolerances, and for small changes from one commitment to the next."""
NEAR_SHARE = 0.1
"""A loss this near to its limit is cut too: it usually crosses it once the others are constrained down."""
_NEGLIGIBLE_SHARE = 1e-3
_MOST_DIFFERENCES = 16
"""Each finite difference costs one more model of the step."""


class StatusCuts:
    """Makes the cuts of one window.

    Attributes:
        linear: Closed forms for the trip of one unit, with derivatives. None if response saturates.
    """

    def __init__(self, security: SecurityTest) -> None:
        system = self._system = security.system
        self._security = security
        self.linear: LargestSecureLoss | None = None if security.simulator.saturating else security.linear
        self._committed = system.unit_flags("committed")
        self._min_mw = system.unit_values("min_mw")
        self._rating_mva = system.modelled_values("rating_mva")
        self._rating_mva *= [unit.response != "none" for unit in system.modelled_units]
        self.small = self._committed.sum() <= SMALL_FLEET

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        """One for each failure of a step."""
        if failures:
            slopes_mw = self._valid_slopes_mw(failures) if self.small else self._checked_slopes_mw(failures)
            yield from map(self.cut, failures, slopes_mw)

    def cut(self, failure: Failure, slope_mw: Floats) -> Cut:
        """The cut with these slopes, strengthened by what is known of the loss's range."""
        size, on = loss_terms(self._security, failure), failure.step.on
        level_mw = failure.secure_mw * SECURE_SHARE
        lowest_mw = level_mw + (slope_mw * (1 - 2 * on)).clip(max=0).sum()
        # A start that lifts the cut past the largest possible loss need lift it no further.
        enough_mw = max(largest_possible_mw(self._system, size[0]) + size[1] - lowest_mw, 1)
        slope_mw = np.where(on == 0, np.minimum(slope_mw, enough_mw), slope_mw)
        if (
            (unit := self.tripped(failure.loss.contingency)) is not None
            and self._committed[unit]
            and on[unit]
        ):
            # Tied to the unit's own status, the cut is tighter on the relaxation and idle while it is off.
            slope_mw[unit] = lowest_mw
        return tangent_cut(failure, size, level_mw, {"on": slope_mw})

    def secure_mw(self, failures: list[Failure], on: Floats) -> Floats:
        """Each failure's largest secure loss under another commitment, with ample headroom."""
        step, units = failures[0].step, [self.tripped(failure.loss.contingency) for failure in failures]
        if self.linear is not None and None not in units and all(each.loss.sign > 0 for each in failures):
            return self.linear.caps_mw(step.step, on, np.array(units))
        losses = [failure.loss for failure in failures]
        return self._security.largest_secure_loss_mw(SupposedStep.ample(step, on), losses)

    def differences_mw(self, failures: list[Failure], unit: int) -> Floats:
        """Each failure's slope over the whole of one unit, which a derivative can far overstate."""
        on = failures[0].step.on.copy()
        on[unit] = 1 - on[unit]
        change_mw = np.nan_to_num(
            self.secure_mw(failures, on) - [each.secure_mw for each in failures], posinf=0
        )
        return np.asarray(change_mw.clip(min=0) if on[unit] else -change_mw)

    def slopes_mw(self, failures: list[Failure]) -> Floats:
        """Failure by unit: derivatives where the model has them, and otherwise finite differences."""
        step, units = failures[0].step, [self.tripped(failure.loss.contingency) for failure in failures]
        slopes_mw = np.zeros((len(failures), len(step.on)))
        derived = [row for row, unit in enumerate(units) if unit is not None and self.linear is not None]
        if self.linear is not None and derived:
            slopes_mw[derived] = self.linear.sensitivities(step.step, step.on, np.array(units)[derived])
        for row, (failure, slope_mw) in enumerate(zip(failures, slopes_mw)):
            if not failure.secure_mw:
                slope_mw[:] = self._any_start_mw(failure)
            elif row not in derived:
                slope_mw[:] = self._nearby_differences_mw(failure)
            elif self._near_minimum(failure):
                # Near a weak bus the derivative can have the wrong sign, so use a finite difference.
                doubtful = self._committed & (step.on == 0) & (slope_mw < -NEAR_SHARE * failure.secure_mw)
                for unit in _highest(-slope_mw * doubtful):
                    slope_mw[unit] = self.differences_mw([failure], unit)[0]
            # A whole unit seldom lowers the secure loss by starting; to say so would remove good schedules.
            counted = (
                np.where(step.on > 0, np.abs(slope_mw), slope_mw) > _NEGLIGIBLE_SHARE * failure.secure_mw
            )
            slope_mw *= counted & self._committed & failure.others
        return slopes_mw

    def tripped(self, contingency: Contingency) -> int | None:
        """The unit's position, if the contingency is the loss of just one unit."""
        return self._system.unit_index[contingency.units[0]] if contingency.is_one_unit else None

    def _checked_slopes_mw(self, failures: list[Failure]) -> Floats:
        """For a large fleet. Where a loss cannot be lowered, the slopes that promise most are checked."""
        slopes_mw = self.slopes_mw(failures)
        for failure, slope_mw in zip(failures, slopes_mw):
            if self.linear is not None and self._near_minimum(failure):
                for unit in _highest(slope_mw * (failure.step.on == 0)):
                    slope_mw[unit] = self.differences_mw([failure], unit)[0]
        return slopes_mw

    def _valid_slopes_mw(self, failures: list[Failure]) -> Floats:
        """For a small fleet: the least slopes that allow the secure loss of every commitment tried.

        Those are the nearest commitments and the one with everything on. With up to six units, that is all.
        """
        on, switchable = failures[0].step.on, np.flatnonzero(self._committed)
        level_mw = np.array([failure.secure_mw for failure in failures])
        sizes = [failure.step.size_terms(failure.loss) for failure in failures]
        most_mw = np.array(
            [largest_possible_mw(self._system, terms) + constant_mw for terms, constant_mw in sizes]
        )
        change_mw, others = (
            np.zeros((len(failures), len(on))),
            np.array([failure.others for failure in failures]),
        )
        # Each single switch comes first and sets its slope. Later commitments may only raise slopes.
        tried = list(neighbours(on, switchable))
        if (on[switchable] == 0).sum() > 1:
            tried.append(np.maximum(on, self._committed))
        for other in tried:
            switched = others & (other != on)
            count = switched.sum(axis=1)
            if not count.any():
                continue
            lacking_mw = np.minimum(self.secure_mw(failures, other), most_mw) - level_mw
            lacking_mw -= (change_mw * switched).sum(axis=1)
            if (other != on).sum() > 1:
                lacking_mw = lacking_mw.clip(min=0)
            change_mw += switched * (lacking_mw / np.maximum(count, 1))[:, None]
        for failure, row in zip(failures, change_mw):
            if not failure.loss.mw:
                row[:] = self._any_start_mw(failure) * self._committed * failure.others
        return np.asarray(change_mw * (1 - 2 * on))

    def _nearby_differences_mw(self, failure: Failure) -> Floats:
        """Finite differences for the units that are large and electrically near, and 0 for the rest."""
        distance_pu = self._distance_pu(failure.bus) + 0.3 * self._system.base_mva / self._rating_mva.clip(
            1e-9
        )
        slope_mw = np.zeros(len(distance_pu))
        for unit in _highest((self._committed & failure.others & (self._rating_mva > 0)) / distance_pu):
            slope_mw[unit] = self.differences_mw([failure], unit)[0]
        return slope_mw

    def _distance_pu(self, bus: int) -> Floats:
        """By unit, the reactance of the shortest path to a bus; infinite in another island."""
        system = self._system
        ends = [
            [system.bus_index[getattr(b, end)] for b in system.branches] for end in ("from_bus", "to_bus")
        ]
        weights = [1 / (abs(branch.reactance_pu) + 1e-6) for branch in system.branches]
        graph = sparse.csr_array((weights, ends), (len(system.buses),) * 2).power(-1)
        return np.asarray(dijkstra(graph, directed=False, indices=bus)[system.unit_bus])

    def _any_start_mw(self, failure: Failure) -> Floats:
        """An island that collapses has no derivatives: a responsive unit's start there lifts the cut."""
        helps = failure.island(self._security)[self._system.unit_bus] & (self._rating_mva > 0)
        terms, constant_mw = failure.step.size_terms(failure.loss)
        return np.asarray(
            helps * (failure.step.on == 0) * (largest_possible_mw(self._system, terms) + constant_mw + 1)
        )

    def _near_minimum(self, failure: Failure) -> bool:
        """Whether the secure loss is so near the unit's minimum output that only starts can cure it."""
        return bool(0 < failure.secure_mw * (1 - NEAR_SHARE) < self._min_mw[~failure.others].sum())


def _highest(scores: Floats) -> Ints:
    """The positions of the highest few scores that are above 0."""
    order = np.argsort(-scores, kind="stable")[:_MOST_DIFFERENCES]
    return np.asarray(order[scores[order] > 0])
