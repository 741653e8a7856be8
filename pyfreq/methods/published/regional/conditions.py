"""The linear conditions for a loss in one region, and what they were fitted for.

A *point* is an operating point, quantity by region: inertia, damping, then each service. A *plane* is a
constant and then one coefficient for each of a point's entries; its value is a loss in MW.
"""

from functools import cached_property

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.published.regional.dynamics.limits import RegionalJudge
from pyfreq.methods.published.regional.dynamics.model import Ramp, RegionalModel
from pyfreq.record import Record

Matrix = tuple[tuple[float, ...], ...]


class Scope(Record):
    """Everything that a fit depends on.

    Attributes:
        fault: The region of the loss.
        lowest: With `highest`, the range of points for which the fit holds.
        drop_hz: The limit on the drop; `settled_drop_hz` and `rocof_hz_s` likewise. None if there is none.
    """

    stiffness_mw_hz_s: Matrix
    ramps: tuple[Ramp, ...]
    fault: int
    largest_loss_mw: float
    lowest: Matrix
    highest: Matrix
    drop_hz: float | None
    settled_drop_hz: float | None
    rocof_hz_s: float | None
    window_s: float
    intervals: int
    planes: int
    samples: int
    margin: float
    seed: int

    def judge(self, step_s: float = 0.02) -> RegionalJudge:
        """The simulation that tests a loss against these limits."""
        model = RegionalModel(self.stiffness_mw_hz_s, self.ramps)
        limits = self.drop_hz or np.inf, self.rocof_hz_s or np.inf
        return RegionalJudge(model, self.fault, *limits, self.window_s, step_s)

    def settled_planes(self) -> Floats:
        """The quasi-steady-state condition, (41); no plane if there is no such limit."""
        if self.settled_drop_hz is None:
            return np.zeros((0, 1 + np.size(self.lowest)))
        return self._balance(self.settled_drop_hz, np.ones(len(self.ramps)))[None]

    def arrest_planes(self) -> Floats:
        """For each interval, the loss that response and damping have matched by its end, (36)."""
        model = self.judge().model
        ends_s = np.linspace(0, model.complete_s, self.intervals + 1)[1:]
        return np.array([self._balance(self.drop_hz or 0, shares) for shares in model.shares(ends_s)])

    def useful_mw(self, points: Floats) -> Floats:
        """The largest loss that can occur at each point and that meets the quasi-steady-state condition."""
        return np.minimum(lowest_plane(self.settled_planes(), points), self.largest_loss_mw)

    def _balance(self, drop_hz: float, shares: Floats) -> Floats:
        return np.append(0, np.repeat([0, drop_hz, *shares], len(self.stiffness_mw_hz_s)))


class Conditions(Record):
    """A loss passes if it is under the settled plane, the RoCoF planes and the nadir planes.

    Attributes:
        nadir: The planes of each interval.
    """

    scope: Scope
    rocof: Matrix
    nadir: tuple[Matrix, ...]

    @cached_property
    def common_planes(self) -> Floats:
        """The quasi-steady-state and RoCoF planes, which hold whichever interval the nadir falls in."""
        return np.vstack([self.scope.settled_planes(), self._array(self.rocof)])

    @cached_property
    def nadir_planes(self) -> list[Floats]:
        return [self._array(planes) for planes in self.nadir]

    def allowed_mw(self, points: Floats, *, choose: bool = False) -> Floats:
        """The largest loss that the conditions allow at each point.

        It is under every interval's planes or, with `choose`, only under those of the nadir's interval.
        """
        allowed = np.minimum(lowest_plane(self.common_planes, points), self.scope.largest_loss_mw)
        if not self.nadir:
            return allowed
        by_interval = np.array([lowest_plane(planes, points) for planes in self.nadir_planes])
        if not choose:
            return np.asarray(np.minimum(allowed, by_interval.min(axis=0)))
        until = self.scope.arrest_planes() @ features(points).T
        since = np.vstack([np.full(len(points), -np.inf), until[:-1]])
        most = np.minimum(np.minimum(by_interval, until), allowed)
        return np.asarray(np.where(most >= since, most, -np.inf).max(axis=0))

    def _array(self, planes: Matrix) -> Floats:
        return np.array(planes, dtype=float).reshape(-1, 1 + np.size(self.scope.lowest))


def features(points: Floats) -> Floats:
    """Each point as one row, with a leading 1 for a plane's constant."""
    return np.column_stack([np.ones(len(points)), points.reshape(len(points), np.prod(points.shape[1:]))])


def lowest_plane(planes: Floats, points: Floats) -> Floats:
    """The least value of any plane at each point; infinite if there are no planes."""
    return np.asarray((planes @ features(points).T).min(axis=0, initial=np.inf))
