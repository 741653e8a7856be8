import numpy as np
import pytest

from pyfreq import InputError
from tests.commitment.small import build, gas, line


def network(branches, buses=6):
    return build([gas("g", 1)], np.zeros((buses, 1)), branches=branches).network


@pytest.mark.parametrize("seed", range(12))
def test_flows_and_shift_factors_match_a_dense_solution_with_ties_and_islands(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.choice(["ab", "bc", "ca", "cd", "db", "ef", "de", "ba"], 5, replace=False)
    reactance_pu = rng.uniform(0.05, 0.5, 5) * (rng.random(5) < 0.7)
    grid = network([line(str(ends), x) for ends, x in zip(pairs, reactance_pu)])
    incidence = np.array([[(bus == ends[0]) - (bus == ends[1]) for bus in "abcdef"] for ends in pairs])
    injection_mw = incidence.T @ rng.normal(0, 50, (5, 3))
    # Flows minimise the sum of reactance times flow squared; a tie is the limit of a small reactance.
    scale = 1 / np.sqrt(reactance_pu + 1e-9)
    expected_mw = scale[:, None] * (np.linalg.pinv(incidence.T * scale, 1e-10) @ injection_mw)
    assert grid.island_count == 6 - np.linalg.matrix_rank(incidence)
    np.testing.assert_allclose(grid.flows_mw(injection_mw), expected_mw, atol=1e-4)
    np.testing.assert_allclose(grid.shift_factors(np.arange(5)) @ injection_mw, expected_mw, atol=1e-4)


def test_reactances_that_cancel_are_explained():
    with pytest.raises(InputError, match="negative reactances cancel"):
        network([line("ab", 0.1), line("ba", -0.1)], 2).flows_mw(np.zeros((2, 1)))
