"""Cuts in the statuses alone: a contingency's largest secure loss, and what each start or stop does to it.

    loss <= largest secure loss + sum of slope * change of status

They serve the linear model, and the local effects that no headroom can cure. The slopes come from the nodal
model, so they tell a machine beside the weak bus from one far away.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.search import tuning
from pyfreq.methods.attainable.fewer_units import neighbours
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.methods.checking import Failure, largest_possible_mw, loss_terms, tangent_cut
from pyfreq.milp.solver import raise_if_late
from pyfreq.security import LargestSecureLoss
from pyfreq.security.cuts import Cut
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import System
from pyfreq.system.contingencies import Contingency


def coarseness(system: System) -> float:
    """From 1 in a fleet so small that one start changes everything, towards 0 in a large one."""
    return (
        min(tuning.COARSE_UNITS / max(int(system.unit_flags("committed").sum()), 1), 1.0)
        ** tuning.COARSENESS_POWER
    )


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
        self._trials = min(
            tuning.TRIAL_WORK // max(int(self._committed.sum()), 1) ** 2, tuning.MOST_TRIALS_PER_CUT
        )

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        """One for each failure of a step."""
        if failures:
            yield from map(self.cut, failures, self.slopes_mw(failures))

    def cut(self, failure: Failure, slope_mw: Floats) -> Cut:
        """The cut with these slopes, strengthened by what is known of the loss's range."""
        size, on = loss_terms(self._security, failure), failure.step.on
        level_mw = failure.secure_mw * tuning.SECURE_SHARE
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
        raise_if_late()
        step, units = failures[0].step, [self.tripped(failure.loss.contingency) for failure in failures]
        if self.linear is not None and None not in units and all(each.loss.sign > 0 for each in failures):
            return self.linear.caps_mw(step.step, on, np.array(units))
        losses = [failure.loss for failure in failures]
        return self._security.largest_secure_loss_mw(SupposedStep.ample(step, on), losses)

    def differences_mw(self, failures: list[Failure], unit: int) -> Floats:
        """Each failure's slope over the whole of one unit, which a derivative can far overstate."""
        on = failures[0].step.on.copy()
        on[unit] = 1 - on[unit]
        secure_mw = self.secure_mw(failures, on).clip(max=self._system.unit_values("max_mw").sum())
        change_mw = secure_mw - [each.secure_mw for each in failures]
        return np.asarray(change_mw.clip(min=0) if on[unit] else -change_mw)

    def slopes_mw(self, failures: list[Failure]) -> Floats:
        """Failure by unit: derivatives, corrected by simulating other commitments within a budget."""
        step, units = failures[0].step, [self.tripped(failure.loss.contingency) for failure in failures]
        free = np.array([self._committed & failure.others for failure in failures])
        slopes_mw, doubtful = np.zeros(free.shape), np.zeros(free.shape, dtype=bool)
        derived = [row for row, unit in enumerate(units) if unit is not None and self.linear is not None]
        if self.linear is not None and derived:
            slopes_mw[derived] = self.linear.sensitivities(step.step, step.on, np.array(units)[derived])
        for row, failure in enumerate(failures):
            doubt, count = np.abs(slopes_mw[row]) + 1e-9, self._trials
            if row not in derived or not failure.secure_mw:
                doubt, count = self._nearness(failure.bus), max(count, tuning.MOST_DIFFERENCES)
            elif failure.secure_mw * (1 - tuning.NEAR_SHARE) < self._min_mw[~failure.others].sum():
                # Only starts can cure a loss at its minimum, and near a weak bus their derivatives mislead.
                doubt, count = doubt * np.where(step.on, 1e-9, 1), max(count, tuning.MOST_DIFFERENCES)
            if failure.secure_mw or (failure.loss.mw and free[row].sum() <= self._trials):
                doubtful[row, np.argsort(-doubt * free[row], kind="stable")[:count]] = True
            else:
                slopes_mw[row] = self._any_start_mw(failure)
        for unit in np.flatnonzero((doubtful & free).any(axis=0)).tolist():
            rows = np.flatnonzero(doubtful[:, unit] & free[:, unit])
            slopes_mw[rows, unit] = self.differences_mw([failures[row] for row in rows], unit)
        # A whole unit seldom lowers the secure loss by starting; to say so would remove good schedules.
        least_mw = (1 - tuning.SECURE_SHARE) * np.array([[failure.secure_mw] for failure in failures])
        slopes_mw *= free & (np.where(step.on > 0, np.abs(slopes_mw), slopes_mw) > least_mw)
        return self._raised_mw(failures, slopes_mw, free)

    def tripped(self, contingency: Contingency) -> int | None:
        """The unit's position, if the contingency is the loss of just one unit."""
        return self._system.unit_index[contingency.units[0]] if contingency.is_one_unit else None

    def _raised_mw(self, failures: list[Failure], slopes_mw: Floats, free: Bools) -> Floats:
        """The least change to the slopes that allows the secure loss of everything on, and of double and
        further switches. These come after every single one, if the budget goes so far."""
        on, switchable = failures[0].step.on, np.flatnonzero(free.any(axis=0))
        level_mw, change_mw = np.array([each.secure_mw for each in failures]), slopes_mw * (1 - 2 * on)
        if (left := self._trials - len(switchable)) <= 0:
            return slopes_mw
        sizes = [failure.step.size_terms(failure.loss) for failure in failures]
        most_mw = np.array([largest_possible_mw(self._system, terms) + fixed_mw for terms, fixed_mw in sizes])
        # A cut on one unit is idle while that unit is off.
        own = np.array([~each.others * each.loss.contingency.is_one_unit for each in failures])
        others = chain([np.maximum(on, self._committed)], neighbours(on, switchable, 2))
        for other in islice(others, 4 * left):
            switched = free & (other != on)
            allowed_mw = level_mw + (change_mw * switched).sum(axis=1)
            rows = np.flatnonzero((switched.sum(axis=1) > 1) & (allowed_mw < most_mw) & ~(own @ (other < on)))
            if len(rows) and (left := left - 1) >= 0:
                secure_mw = np.minimum(self.secure_mw([failures[row] for row in rows], other), most_mw[rows])
                lacking_mw = (secure_mw - allowed_mw[rows]).clip(0)
                change_mw[rows] += switched[rows] * (lacking_mw / switched[rows].sum(axis=1))[:, None]
        return np.asarray(change_mw * (1 - 2 * on))

    def _nearness(self, bus: int) -> Floats:
        """By unit, the inverse of the reactance from its rotor to a bus; 0 in another island."""
        system = self._system
        ends = [
            [system.bus_index[getattr(b, end)] for b in system.branches] for end in ("from_bus", "to_bus")
        ]
        weights = [1 / (abs(branch.reactance_pu) + 1e-6) for branch in system.branches]
        graph = sparse.csr_array((weights, ends), (len(system.buses),) * 2).power(-1)
        own_pu = 0.3 * system.base_mva / self._rating_mva.clip(1e-9)
        return np.asarray(1 / (dijkstra(graph, directed=False, indices=bus)[system.unit_bus] + own_pu))

    def _any_start_mw(self, failure: Failure) -> Floats:
        """An island that collapses has no derivatives: a responsive unit's start there lifts the cut."""
        helps = failure.island(self._security)[self._system.unit_bus] & (self._rating_mva > 0)
        terms, constant_mw = failure.step.size_terms(failure.loss)
        return np.asarray(
            helps * (failure.step.on == 0) * (largest_possible_mw(self._system, terms) + constant_mw + 1)
        )
