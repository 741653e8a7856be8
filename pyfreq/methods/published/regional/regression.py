"""Conservative regression: a few planes, the lowest of which is under every sample."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.security.planes.fitting import least_squares_under, lowest

_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Regression:
    """Samples, scaled so that features and values are of order 1. The first feature is the constant.

    Attributes:
        features: Sample by feature.
        goal: The value that the planes should reach at each sample.
        weight: The weight of each sample's squared error.
        least: The lower bound on each coefficient; may be infinite.
        most: The upper bound.
    """

    features: Floats
    goal: Floats
    weight: Floats
    least: Floats
    most: Floats

    def first_planes(self, ceiling: Floats, near: Bools, count: int, split_by: Floats) -> Floats:
        """Up to `count` planes, each under one band of `split_by`. A ceiling is infinite if it is absent."""
        capped = np.isfinite(ceiling)
        if not capped.any():
            return np.zeros((0, self.features.shape[1]))
        basis = split_by[near] if near.any() else split_by[capped]
        band = np.searchsorted(np.quantile(basis, np.arange(1, count) / count), split_by)
        owned = [capped & (band == one) for one in np.unique(band[capped])]
        return np.array([self._plane(ceiling, own, near & own, None) for own in owned])

    def improved(self, planes: Floats, ceiling: Floats, near: Bools) -> Floats:
        """Each sample goes to its lowest plane, and each plane is fitted again under its own samples.

        `near` marks the samples whose ceiling is their goal. The others count only if a plane is too low.
        """
        group, capped = lowest(self.features, planes), np.isfinite(ceiling)
        owned = [(one, capped & (group == one)) for one in np.unique(group[capped])]
        return np.array([self._plane(ceiling, own, near & own, planes[one]) for one, own in owned])

    def _plane(self, ceiling: Floats, own: Bools, near: Bools, before: Floats | None) -> Floats:
        """Ridge-regularised least squares under the ceilings of the samples marked `own`."""
        size = self.features.shape[1]
        bounds = np.concatenate([ceiling[own], self.most, -self.least])
        rows = np.vstack([self.features[own], np.eye(size), -np.eye(size)])[np.isfinite(bounds)]
        bounds = bounds[np.isfinite(bounds)]
        counted = (near if near.any() else own) if before is None else near | self._short(before)
        for _ in range(3):
            weighted = self.features[counted] * self.weight[counted, None]
            normal = weighted.T @ self.features[counted] + _RIDGE * np.eye(size)
            plane = least_squares_under(normal, weighted.T @ self.goal[counted], rows, bounds)
            counted = counted | self._short(plane)
        plane = np.clip(plane, self.least, self.most)
        plane[0] -= (self.features[own] @ plane - ceiling[own]).max(initial=0)
        return plane

    def _short(self, plane: Floats) -> Bools:
        return np.asarray(self.features @ plane < self.goal)
