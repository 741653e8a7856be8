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


def test_a_phase_shifter_drives_a_loop_flow_of_its_angle_over_the_loop_reactance():
    grid = network([line("ab", 0.1).replace(phase_shift_deg=3), line("bc", 0.2), line("ca", 0.3)], 3)
    loop_mw = -100 * np.radians(3) / 0.6
    assert grid.flows_mw(np.array([[60.0], [-60], [0]]))[:, 0] == pytest.approx(
        loop_mw + np.array([50, -10, -10])
    )


def test_only_opening_the_last_path_splits_the_network():
    grid = network([line("ab", 0.1), line("ba", 0.2), line("bc", 0.3)], 3)
    assert [list(grid.islands_without(opened)) for opened in ([0], [0, 1], [2])] == [
        [0, 0, 0],
        [0, 1, 1],
        [0, 0, 1],
    ]
