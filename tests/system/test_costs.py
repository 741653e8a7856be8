import numpy as np
import pytest

from pyfreq.system.costs import POLYNOMIAL_TOLERANCE, check_cost_curve, polynomial_cost_curve


@pytest.mark.parametrize("seed", range(40))
def test_segments_stay_within_the_stated_error_of_the_polynomial(seed):
    random = np.random.default_rng(seed)
    coefficients = 10.0 ** random.uniform([-8, -4, -1, 0], [-3, 0, 2, 3]) * (random.random(4) < 0.7)
    max_mw = 10 ** random.uniform(0.5, 4)
    min_mw = max_mw * random.choice([0, 0.3])
    curve = polynomial_cost_curve(coefficients.tolist(), min_mw, max_mw)
    check_cost_curve(curve, min_mw, max_mw)
    power_mw = np.geomspace(max(min_mw, 1), max_mw, 5000)
    exact = np.polyval(coefficients, power_mw)
    np.testing.assert_allclose(np.interp(power_mw, *zip(*curve)), exact, rtol=POLYNOMIAL_TOLERANCE * 1.001)


def test_a_nearly_straight_cost_gets_few_segments():
    assert polynomial_cost_curve([0, 20, 5], 10, 50) == ((10, 205), (50, 1005))
    # One segment would be off by 0.002 x 50^2 = 5 $/h of about 3,000, and two by a quarter of that.
    assert len(polynomial_cost_curve([0.002, 20, 0], 100, 200)) == 3
