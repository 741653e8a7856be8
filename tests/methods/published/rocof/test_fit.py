from itertools import product

import numpy as np
import pytest

from pyfreq.methods.published.rocof.fit import Curve, Lines, fit_planes

LEFT_MW_S = np.append(0, np.geomspace(20, 20_000, 800))


def fitted(planes, points):
    return (points @ planes[:, :-1].T + planes[:, -1]).max(axis=1)


def test_a_maximum_of_planes_is_recovered_exactly():
    points = np.random.default_rng(1).uniform(-1, 1, (150, 2))
    values = fitted(np.array([[0.2, 0.1, 0.5], [2, 0.3, 0], [0.1, 1.8, -0.1]]), points)
    assert fitted(fit_planes(points, values, 4), points) == pytest.approx(values, abs=1e-9)


def test_two_planes_fit_as_well_as_the_best_of_all_partitions():
    points = np.linspace(0.1, 1, 9)[:, None]
    values, errors = points[:, 0] ** 3, []
    for side in map(np.array, product([False, True], repeat=9)):
        if 2 <= side.sum() <= 7:
            planes = np.array([np.polyfit(points[part, 0], values[part], 1) for part in (side, ~side)])
            errors.append(((fitted(planes, points) - values) ** 2).sum())
    error = ((fitted(fit_planes(points, values, 2), points) - values) ** 2).sum()
    assert error == pytest.approx(min(errors))


def test_a_straight_cap_is_fitted_closely_and_bounded_by_one_line():
    curve = Curve(LEFT_MW_S, LEFT_MW_S / 60, 0, 20_000, 400)
    under = curve.lines_under(4)
    assert (*under.slopes, *under.intercepts_mw) == pytest.approx((1 / 60, 0), abs=1e-6)
    assert abs(curve.errors(curve.least_squares_lines(4))[LEFT_MW_S > 5000]).max() < 0.03


@pytest.mark.parametrize("seed", range(12))
def test_lines_under_a_wavy_cap_stay_under_it_between_the_samples(seed):
    rng = np.random.default_rng(seed)
    phase, depth, least_mw_s = rng.uniform(200, 900), rng.uniform(0, 0.4), rng.choice([0, 3000])

    def cap_mw(left_mw_s):
        return left_mw_s / 60 / (1.5 + depth * np.sin(phase / np.sqrt(left_mw_s + 1)))

    max_mw = rng.uniform(90, 400)
    lines = Curve(LEFT_MW_S, cap_mw(LEFT_MW_S), least_mw_s, 20_000, max_mw).lines_under(seed % 4 + 1)
    fresh_mw_s = rng.uniform(least_mw_s + 20, 20_000, 20_000)
    allowed_mw = np.minimum(lines.cap_mw(fresh_mw_s), max_mw)
    assert (allowed_mw <= cap_mw(fresh_mw_s) + 1e-7).all()
    assert allowed_mw.sum() > 0.7 * np.minimum(cap_mw(fresh_mw_s), max_mw).sum()


def test_a_cap_that_binds_only_at_the_least_inertia_frees_the_unit_above_it():
    curve = Curve(LEFT_MW_S, LEFT_MW_S / 30, 3700, 20_000, 155)
    assert min(curve.lines_under(4).cap_mw(5000), curve.least_squares_lines(4).cap_mw(5000)) >= 155


def test_dropping_needless_lines_leaves_the_cap_as_it_was():
    rng, left_mw_s, kept = np.random.default_rng(0), np.linspace(1000, 9000, 500), 0
    for _ in range(50):
        lines = Lines(rng.uniform(0, 0.03, 6), rng.uniform(-20, 150, 6))
        needed = lines.needed(1000, 9000, 120)
        assert needed.cap_mw(left_mw_s).clip(max=120) == pytest.approx(lines.cap_mw(left_mw_s).clip(max=120))
        kept += len(needed.slopes)
    assert kept < 100
