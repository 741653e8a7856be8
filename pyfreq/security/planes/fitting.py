"""Fitting a few planes whose lowest follows some samples. Features are sample by coefficient.

Each sample goes to its lowest plane, and each plane is fitted again to its own samples (Magnani and Boyd).
The methods differ in how they fit one plane, since each paper has its own criterion. Where the planes
are known as tangents, `covering` chooses among them instead.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from pyfreq.arrays import Bools, Floats, Ints

# scipy.optimize is imported where it is used: it is slow to load, and most commands can do without it.


def alternating(
    features: Floats, group: Ints, fit: Callable[[Bools], Floats], rounds: int
) -> Iterator[Floats]:
    """The planes of each round, starting from one for each group, until no sample changes its plane."""
    for _ in range(rounds):
        planes = np.array([fit(group == one) for one in np.unique(group)])
        yield planes
        group, before = lowest(features, planes), group
        if (group == before).all():
            return


def lowest(features: Floats, planes: Floats) -> Ints:
    """By sample, the position of its lowest plane."""
    return np.asarray((features @ planes.T).argmin(axis=1))


def covering(planes: Floats, features: Floats, values: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """A few of the planes, and the factor by which each just passes over all values (a greedy cover).

    At every sample the lowest of them is within `tolerance` of the lowest of all.
    """
    ratio = planes @ features.T / values
    least = ratio.min(axis=1, initial=np.inf)
    useful = np.flatnonzero(least > 1e-6)
    ratio = ratio[useful] / least[useful, None]
    covers = ratio <= ratio.min(axis=0, initial=np.inf) * (1 + tolerance)
    chosen, uncovered = [], covers.any(axis=0)
    while uncovered.any():
        chosen.append(int(covers[:, uncovered].sum(axis=1).argmax()))
        uncovered &= ~covers[chosen[-1]]
    return useful[chosen], 1 / least[useful[chosen]]


def rising_plane(features: Floats, values: Floats) -> Floats:
    """Least squares with no slope below 0: the slopes, then the intercept. A constant feature gets none."""
    from scipy.optimize import nnls

    mean, spread = features.mean(axis=0), features.std(axis=0)
    varies, slopes = spread > 1e-6 * np.maximum(np.abs(mean), 1), np.zeros(len(mean))
    if varies.any():
        scaled = (features - mean)[:, varies] / spread[varies]
        slopes[varies] = nnls(scaled, values - values.mean())[0] / spread[varies]
    return np.append(slopes, values.mean() - mean @ slopes)


def separating_plane(border: Floats, own: Bools, least: Floats) -> Floats:
    """A linear classifier that is at most 1 at its own samples, with a hinge loss wherever it is under 1.

    `least` bounds its coefficients from below.
    """
    from scipy.optimize import linprog

    count, width = border.shape
    fit = linprog(
        np.append(np.zeros(width), np.ones(count)),
        A_ub=sparse.block_array([[-border, -sparse.eye_array(count)], [border[own], None]]),
        b_ub=np.append(-np.ones(count), np.ones(own.sum())),
        bounds=[(bound, None) for bound in np.append(least, np.zeros(count))],
    )
    return np.asarray(fit.x[:width])


def least_squares_under(normal: Floats, moment: Floats, rows: Floats, bounds: Floats) -> Floats:
    """Minimise `x' normal x / 2 - moment' x` subject to `rows x <= bounds`.

    This is Lawson and Hanson's least-distance programming, which reduces to non-negative least squares.
    """
    from scipy.optimize import nnls

    inverse = solve_triangular(np.linalg.cholesky(normal), np.eye(len(normal)), lower=True)
    free = inverse.T @ inverse @ moment
    dual = np.vstack([-inverse @ rows.T, rows @ free - bounds])
    dual /= np.maximum(np.linalg.norm(dual, axis=0), 1e-12)
    target = np.eye(len(dual))[-1]
    residual = dual @ nnls(dual, target)[0] - target
    return np.asarray(free - inverse.T @ residual[:-1] / residual[-1])
