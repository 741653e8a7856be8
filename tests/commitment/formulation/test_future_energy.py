"""Stored energy across windows, against one window of the whole period."""

import numpy as np
import pytest

import pyfreq
from pyfreq import Link, Unit
from tests.commitment.small import CASES, build, gas, windows


def cost_and_shed(system, **settings):
    solved = windows(system, **settings)
    return sum(window.kept_cost for window in solved), sum(window.shed_mwh for window in solved)


def assert_as_good_as_one_window(system, within):
    cost, shed_mwh = cost_and_shed(system)
    least_cost, least_shed_mwh = cost_and_shed(system, window_hours=system.hours, keep_hours=system.hours)
    assert shed_mwh == least_shed_mwh == 0 and cost == pytest.approx(least_cost, rel=within)


def test_a_reservoir_is_kept_for_the_day_that_needs_it():
    assert_as_good_as_one_window(pyfreq.load_case(CASES / "reservoir-drained/case"), 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_reservoirs_and_long_duration_storage_shed_no_more_than_with_full_foresight(seed):
    rng = np.random.default_rng(seed)
    lake = Unit(name="lake", bus="a", kind="hydro", max_mw=80, energy_mwh=3000, initial_energy_mwh=1500)
    cavern = Unit(
        name="cavern",
        bus="b",
        kind="storage",
        max_mw=60,
        charge_mw=25,
        energy_mwh=2500,
        initial_energy_mwh=200,
        charge_efficiency=0.7,
        discharge_efficiency=0.9,
    )
    daily = 1 + 0.15 * np.sin(np.arange(168) * np.pi / 12)
    load_mw = np.repeat([*rng.uniform(120, 240, 5), 330, 330], 24) * daily
    system = build(
        [*(gas(f"g{k}", 10 + 25 * k) for k in range(3)), lake, cavern],
        [load_mw, 0 * load_mw],
        links=[Link(name="dc", from_bus="a", to_bus="b", min_mw=-99, max_mw=99)],
        inflow_mw={"lake": rng.uniform(0, 6, 168)},
    )
    assert_as_good_as_one_window(system, 0.01)


def test_water_is_saved_for_dearer_days_where_no_load_is_at_risk():
    lake = Unit(name="lake", bus="a", kind="hydro", max_mw=50, energy_mwh=1200, initial_energy_mwh=1200)
    system = build([gas("base", 10), gas("peak", 90), lake], [90] * 96 + [150] * 24)
    assert cost_and_shed(system)[0] == pytest.approx(10 * (90 * 96 + 100 * 24))
