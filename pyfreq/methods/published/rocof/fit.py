"""Lines that stand for a curved cap on output: by least squares, or wholly under the curve.

RoCoF is the lost MW times a function of the inertia left. So `plane <= limit`, for a plane in those two, is
a line that caps output, and a maximum of planes under the limit is the lowest of their lines.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog

from pyfreq.arrays import Bools, Floats
from pyfreq.security.planes.fitting import alternating, rising_plane

# A fit is judged from this share of the top of its range of inertia, up to the top.
_FITTED_FROM = 0.25
_NOT_WORTH_A_LINE = 0.003
_LEVELS = 16
_SHARES_OF_LIMIT = np.array([0.8, 0.9, 1.0, 1.1, 1.2])
_RANDOM_STARTS = 4
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Lines:
    """Output is at most `slope * stored energy left + intercept` for every line. No slope is negative."""

    slopes: Floats
    intercepts_mw: Floats

    def cap_mw(self, left_mw_s: ArrayLike) -> Floats:
        """The lowest line; infinite if there is none."""
        return np.asarray(self._heights_mw(left_mw_s).min(axis=-1, initial=np.inf))

    def needed(self, least_mw_s: float, most_mw_s: float, max_mw: float) -> "Lines":
        """Only the lines that are the lowest, and under `max_mw`, somewhere in a range of inertia."""
        slopes, intercepts_mw = np.append(self.slopes, 0), np.append(self.intercepts_mw, max_mw)
        apart = np.subtract.outer(slopes, slopes)
        crossings = -np.subtract.outer(intercepts_mw, intercepts_mw)[apart > 1e-12] / apart[apart > 1e-12]
        corners = np.unique(np.append(crossings, [least_mw_s, most_mw_s]).clip(least_mw_s, most_mw_s))
        heights_mw = self._heights_mw((corners + np.append(corners[1:], most_mw_s)) / 2)
        lowest_mw = heights_mw.min(axis=1, keepdims=True)
        kept = np.unique((heights_mw <= lowest_mw + 1e-9).argmax(axis=1)[lowest_mw[:, 0] < max_mw])
        return Lines(self.slopes[kept], self.intercepts_mw[kept])

    def _heights_mw(self, left_mw_s: ArrayLike) -> Floats:
        return np.asarray(np.multiply.outer(np.asarray(left_mw_s), self.slopes) + self.intercepts_mw)


def fit_planes(points: Floats, values: Floats, count: int) -> Floats:
    """At most `count` planes whose maximum fits the values by least squares: slopes, then the intercept.

    No slope is negative. It is the best of several seeded starts, so unlike a mixed-integer fit it proves
    no optimum.
    """
    with_ones = np.column_stack([points, np.ones(len(points))])
    rng = np.random.default_rng(0)
    ranks = points.argsort(axis=0, kind="stable").argsort(axis=0)
    starts = [np.zeros(len(points), dtype=np.intp), *(ranks * count // len(points)).T]
    for _ in range(_RANDOM_STARTS):
        centres = points[rng.choice(len(points), min(count, len(points)), replace=False)]
        starts.append(((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1))
    tried = [
        planes
        for group in starts
        for planes in alternating(
            -with_ones, group, lambda own: rising_plane(points[own], values[own]), _ROUNDS
        )
    ]
    return min(tried, key=lambda planes: (((with_ones @ planes.T).max(axis=1) - values) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Curve:
    """The largest secure loss at a unit's bus, as a function of the stored energy left.

    Attributes:
        left_mw_s: Rising samples of the stored energy left, from 0.
        cap_mw: The largest secure loss at each sample.
        least_mw_s: The least stored energy that the unit's loss can leave.
        most_mw_s: The most.
        max_mw: The unit's maximum output, above which the curve does not matter.
    """

    left_mw_s: Floats
    cap_mw: Floats
    least_mw_s: float
    most_mw_s: float
    max_mw: float

    @cached_property
    def reachable(self) -> Bools:
        """The samples in the range that can occur, and the nearest on either side of it."""
        after, before = np.append(self.left_mw_s[1:], np.inf), np.append(0, self.left_mw_s[:-1])
        return np.asarray((after > self.least_mw_s) & (before < self.most_mw_s))

    @property
    def binds(self) -> bool:
        """Whether it is ever under the unit's maximum."""
        return bool((self.cap_mw[self.reachable] < self.max_mw).any())

    @cached_property
    def _fitted(self) -> tuple[Floats, Floats, float]:
        """The samples up to where the unit's maximum takes over, and the share from which they matter."""
        end = max(np.flatnonzero(self.reachable & (self.cap_mw < self.max_mw))[-1] + 2, 3)
        left_mw_s = self.left_mw_s[:end]
        return (
            left_mw_s,
            self.cap_mw[:end],
            float(np.clip(self.least_mw_s / left_mw_s[-1], _FITTED_FROM, 0.9)),
        )

    def errors(self, lines: Lines) -> Floats:
        """By sample, how much more the lines allow than the curve, as a share; 0 where it cannot occur."""
        exact_mw = np.minimum(self.cap_mw, self.max_mw)
        excess_mw = lines.cap_mw(self.left_mw_s).clip(0, self.max_mw) - exact_mw
        return np.divide(excess_mw, exact_mw, np.zeros(len(exact_mw)), where=self.reachable & (exact_mw > 0))

    def least_squares_lines(self, count: int) -> Lines:
        """The lines of planes fitted to RoCoF within a fifth of the limit. They may cross the curve."""
        left_mw_s, cap_mw, start = self._fitted
        top_mw_s, scale_mw = left_mw_s[-1], cap_mw.max()
        levels, shares = (g.ravel() for g in np.meshgrid(np.linspace(start, 1, _LEVELS), _SHARES_OF_LIMIT))
        lost = shares * np.interp(levels * top_mw_s, left_mw_s, cap_mw) / scale_mw
        planes = fit_planes(np.column_stack([lost, -levels]), shares, count)
        per_loss, per_inertia, intercept = planes[planes[:, 0] > 1e-9].T
        return Lines(per_inertia / per_loss * scale_mw / top_mw_s, (1 - intercept) / per_loss * scale_mw)

    def lines_under(self, count: int) -> Lines:
        """At most `count` lines that stay under the curve; fewer if those allow almost as much output."""
        chains = [self._chain_under(links) for links in range(1, count + 1)]
        best = max(area for _, area in chains)
        return next(lines for lines, area in chains if area >= best - _NOT_WORTH_A_LINE * abs(best))

    def _chain_under(self, count: int) -> tuple[Lines, float]:
        """The concave, rising chain on evenly spaced knots with the most area under it, and that area."""
        left_mw_s, cap_mw, start = self._fitted
        position, reachable = left_mw_s / left_mw_s[-1], self.reachable[: len(left_mw_s)]
        knots = np.unique(np.append(position[np.searchsorted(position, np.linspace(1, start, count))], 0))
        hats = np.column_stack([np.interp(position, knots, one) for one in np.eye(len(knots))])
        slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
        shape = np.vstack([np.diff(slopes, axis=0), -slopes[-1]])
        area = np.gradient(position) * np.where(position >= start, 1, 0.01) * reachable @ hats
        # What the last knot falls short by may be lost at all greater inertia too.
        area[-1] += np.clip(self.most_mw_s / left_mw_s[-1] - 1, 0, 1)
        heights_mw = linprog(
            -area,
            A_ub=np.vstack([hats[reachable], shape]),
            b_ub=np.append((cap_mw - _sag_mw(left_mw_s, cap_mw))[reachable], np.zeros(len(shape))),
            bounds=(None, None),
        ).x
        rises = (slopes @ heights_mw).clip(0)
        return Lines(rises / left_mw_s[-1], heights_mw[:-1] - rises * knots[:-1]), float(area @ heights_mw)


def _sag_mw(left_mw_s: Floats, cap_mw: Floats) -> Floats:
    """How far the curve may dip under its linear interpolation, from the second difference at each sample."""
    steps = np.diff(left_mw_s)
    bends = np.diff(np.diff(cap_mw) / steps).clip(0) * steps[1:] / 4
    return np.append(0, np.append(bends, bends[-1:]))
