"""Fit the conditions to samples of the security boundary, resampling where they are nearly wrong."""

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.methods.published.regional.conditions import Conditions, Scope, features
from pyfreq.methods.published.regional.dynamics.model import Points
from pyfreq.methods.published.regional.regression import Regression

_FIRST_REFITS = 6
_RESAMPLINGS = 16
_PARENTS = 30


def random_points(scope: Scope, count: int, rng: np.random.Generator) -> Floats:
    """Random points in the scope, denser at low values and on its boundary, where optimal schedules lie."""
    shape = (count, *np.shape(scope.lowest))
    position = rng.random(shape) ** rng.uniform(0.7, 3, (*shape[:2], 1))
    on_face = rng.random(shape) < rng.choice([0, 0.2, 0.7], (count, 1, 1), p=[0.5, 0.3, 0.2])
    return _placed(scope, np.where(on_face, rng.random(shape) < 0.25, position))


def fit_conditions(scope: Scope) -> Conditions:
    """Planes under the largest secure loss of every sample, lowered by the margin."""
    rng = np.random.default_rng([scope.seed, scope.fault])
    fit = _Fit(scope)
    fit.add(random_points(scope, scope.samples, rng))
    for _ in range(_FIRST_REFITS):
        fit.refit()
    for _ in range(_RESAMPLINGS):
        fit.add(_neighbours(scope, fit.least_safe_samples(), scope.samples // 6, rng))
        fit.refit()
    return fit.conditions()


class _Fit:
    """A *family* is the planes of one condition: RoCoF first, then the nadir in each interval."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._judge = scope, scope.judge()
        self._points = np.zeros((0, *np.shape(scope.lowest)))
        self._by_nadir, self._by_rocof = np.zeros((2, 0))
        self._scale = np.append(1, np.maximum(np.ravel(scope.highest), 1e-9)) / scope.largest_loss_mw
        count = 1 + (scope.intervals if scope.drop_hz else 0)
        self._families: list[Floats] = [np.zeros((0, len(self._scale))) for _ in range(count)]

    def add(self, points: Floats) -> None:
        """Simulate the points for their largest secure loss under each limit."""
        by_nadir, by_rocof = self._judge.largest_losses_mw(Points.of(points))
        if self._scope.rocof_hz_s:
            by_rocof = np.minimum(by_rocof, self._judge.largest_loss_by_bound_mw(Points.of(points)))
        self._points = np.concatenate([self._points, points])
        self._by_nadir, self._by_rocof = (
            np.append(self._by_nadir, by_nadir),
            np.append(self._by_rocof, by_rocof),
        )

    def refit(self) -> None:
        """Fit every family's planes again, to all the samples so far."""
        scope, inertia = self._scope, self._points[:, 0]
        share, scaled = inertia[:, scope.fault] / inertia.sum(axis=1), self._scaled()
        goal = np.minimum(np.minimum(self._by_nadir, self._by_rocof), scope.useful_mw(self._points))
        for family, (ceiling_mw, near) in enumerate(self._ceilings()):
            aim = np.where(near, ceiling_mw, goal) / scope.largest_loss_mw
            # Resampled points cluster in corners, so they bound the planes but get little weight.
            weight = np.where(np.arange(len(goal)) < scope.samples, 1, 0.01) * np.where(aim < 0.1, 0.1, 1)
            regression = Regression(scaled, aim, weight, *self._coefficient_bounds(rocof=family == 0))
            ceiling, planes = ceiling_mw / scope.largest_loss_mw, self._families[family]
            if len(planes):
                self._families[family] = regression.improved(planes, ceiling, near)
            else:
                self._families[family] = regression.first_planes(ceiling, near, scope.planes, share)

    def least_safe_samples(self) -> Floats:
        """The samples at which each family comes nearest to passing an insecure loss."""
        chosen = [np.arange(1)]
        for planes, (ceiling_mw, _) in zip(self._families, self._ceilings()):
            if len(planes):
                fitted_mw = (self._scaled() @ planes.T).min(axis=1) * self._scope.largest_loss_mw
                fitted_mw = np.minimum(fitted_mw, self._scope.useful_mw(self._points))
                chosen.append(np.argsort(-fitted_mw / np.maximum(ceiling_mw, 1e-9))[:_PARENTS])
        return np.asarray(self._points[np.concatenate(chosen)])

    def conditions(self) -> Conditions:
        scope = self._scope
        varies = np.append(True, np.ravel(scope.highest) > 0)
        in_mw = np.append(scope.largest_loss_mw, 1 / self._scale[1:]) * varies * (1 - scope.margin)
        rocof, *nadir = (np.where(np.abs(planes) < 1e-7, 0, planes) * in_mw for planes in self._families)
        return Conditions(scope=scope, rocof=rocof.tolist(), nadir=[planes.tolist() for planes in nadir])

    def _scaled(self) -> Floats:
        return features(self._points) / np.append(1, self._scale[1:] * self._scope.largest_loss_mw)

    def _ceilings(self) -> list[tuple[Floats, Bools]]:
        """For each family, the loss that it must stay under at each sample, and where that is the limit."""
        scope = self._scope
        useful_mw = scope.useful_mw(self._points)
        # A little beyond what is useful too, so that the planes are held on both sides of that edge.
        binds = self._by_rocof < 1.1 * useful_mw
        ceilings = [(np.where(binds, self._by_rocof, np.inf), binds)]
        if not scope.drop_hz:
            return ceilings
        reach_mw, since_mw = 1.1 * np.minimum(useful_mw, self._by_rocof), np.zeros(len(useful_mw))
        arrest_mw = scope.arrest_planes() @ features(self._points).T
        for until_mw in [*arrest_mw[:-1], np.full(len(useful_mw), np.inf)]:
            # Where the boundary lies in an earlier interval, this one must pass nothing of its own.
            ceiling_mw = np.maximum(self._by_nadir, since_mw)
            binds = (self._by_nadir < until_mw) & (ceiling_mw < reach_mw)
            ceilings.append((np.where(binds, ceiling_mw, np.inf), binds & (self._by_nadir >= since_mw)))
            since_mw = until_mw
        return ceilings

    def _coefficient_bounds(self, *, rocof: bool) -> tuple[Floats, Floats]:
        """More inertia or damping never passes less, and a MW of response is worth at most a MW of loss.

        So a region's worst loss covers all its others. Response may worsen RoCoF, but not the nadir.
        """
        least, most = np.zeros(len(self._scale)), np.full(len(self._scale), np.inf)
        services = slice(1 + 2 * len(self._scope.stiffness_mw_hz_s), None)
        least[0], least[services], most[services] = -np.inf, -np.inf if rocof else 0, self._scale[services]
        return least, most


def _neighbours(scope: Scope, parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random points near the parents, with an occasional jump in one quantity."""
    span = np.maximum(np.subtract(scope.highest, scope.lowest), 1e-9)
    position = ((parents - np.array(scope.lowest)) / span)[rng.integers(len(parents), size=count)]
    reach = rng.choice([0.03, 0.1, 0.3], (count, 1, 1))
    moved = position + reach * rng.normal(size=position.shape) * (position + 0.1)
    jumps = rng.random(position.shape) < rng.choice([0, 0.15], (count, 1, 1))
    return _placed(scope, np.where(jumps, rng.uniform(-0.7, 1.2, position.shape), moved).clip(0, 1))


def _placed(scope: Scope, position: Floats) -> Floats:
    return np.asarray(np.array(scope.lowest) + position * np.subtract(scope.highest, scope.lowest))
