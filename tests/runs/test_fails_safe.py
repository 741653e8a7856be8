"""Cases on which a shortcut of the simulator once gave the wrong verdict or figure, and an operator's rules.

The expected figures come from separate Runge-Kutta integrations.
"""

from pathlib import Path

import pandas as pd
import pytest

import pyfreq
from pyfreq.runs.verdict import verdict_lines
from pyfreq.security import audit

CASES = Path(__file__).parents[1] / "cases"

pytestmark = pytest.mark.usefixtures("no_report")


def assess(name, dispatch="dispatch.csv", **settings):
    return pyfreq.assess(CASES / name / "case", CASES / name / dispatch, **settings)


def screen(name, **settings):
    folder = CASES / "verdict" / name
    return pyfreq.assess(pyfreq.load_case(folder / "grid.raw", dynamics=folder / "grid.dyr"), **settings)


def test_a_swing_that_grows_is_followed_to_the_end_and_is_insecure_whatever_the_limits():
    run = assess("verdict/early-stop", nadir=59, rocof=1)
    assert run.summary["secure"] is False
    assert run.summary["worst_rocof_hz_s"] == pytest.approx(2.146, rel=0.04)
    [sentence] = assess("verdict/early-stop", nadir=55).summary["problems"]
    assert "an oscillation grows" in sentence


def test_an_oscillation_that_passes_the_limit_only_after_the_horizon_is_insecure():
    run = assess("verdict/growing-oscillation", nadir=59)
    worst = run.table("contingencies").iloc[0]
    assert worst["nadir_hz"] == pytest.approx(59.668, abs=0.01)
    assert (worst["violation"], worst["oscillates"], worst["settled_hz"]) == ("settling", True, 0)


def test_the_small_cycle_of_an_unstable_governor_about_its_dead_band_is_insecure_too():
    system = pyfreq.load_case(CASES / "verdict/growing-oscillation/case")
    found = audit(system, 0, [[1], [1]], [[170.75], [0.25]], pyfreq.Settings(nadir=59).limits(system))
    assert found.contingencies["oscillates"].item() and found.hours["nadir_hz"].item() > 59.9


@pytest.mark.parametrize("window_s", [0.01, 0.1, 1, 5])
def test_the_rocof_window_changes_nothing_but_the_rocof(window_s):
    usual, other = (
        assess("verdict/rocof-window-numerics", nadir=59.5, rocof_window=s) for s in (0.5, window_s)
    )
    assert other.summary["secure"] and other.summary["worst_nadir_hz"] == pytest.approx(59.756, abs=2e-3)
    for key in ("worst_nadir_hz", "worst_zenith_hz", "worst_settled_hz"):
        assert other.summary[key] == pytest.approx(usual.summary[key], abs=1e-5)


def test_the_loss_of_a_circuit_counts_the_extra_losses_in_the_other():
    run = assess("verdict/branch-trip-losses", nadir=59.85)
    assert run.summary["secure"] is False
    assert run.summary["worst_nadir_hz"] == pytest.approx(59.795, abs=2e-3)


def test_a_listed_row_is_the_same_as_when_every_contingency_is_listed():
    few, every = (
        screen("nadir-row-wrong", nadir=59.5, every_contingency=all_)
        .table("contingencies")
        .set_index("contingency")
        for all_ in (False, True)
    )
    assert (few["nadir_hz"] <= few["coi_nadir_hz"] + 2e-3).all()
    pd.testing.assert_frame_equal(few, every.loc[few.index], rtol=1e-4, atol=2e-3, check_dtype=False)


def test_frequency_that_runs_away_still_has_the_rocof_of_the_swing_equation():
    summary = screen("rocof-unbounded", nadir=59).summary
    assert summary["secure"] is False
    assert summary["worst_rocof_hz_s"] == pytest.approx(400 * 60 / (2 * 5 * 800), rel=0.15)


def test_plant_behind_an_offshore_cable_is_lost_at_the_links_far_end():
    run = assess("verdict/offshore-cable", nadir=59.5, every_contingency=True)
    nadir_hz = run.table("contingencies").set_index("contingency")["nadir_hz"]
    assert run.summary["secure"] and nadir_hz["cable fault"] == nadir_hz["w1"] == pytest.approx(
        59.828, abs=1e-3
    )
    assert pyfreq.run(CASES / "verdict/offshore-cable/case", nadir=59.5).summary["secure"]


def test_inflow_is_not_credited_before_it_arrives():
    system = pyfreq.load_case(CASES / "verdict/inflow-headroom/case")
    limits, power_mw = pyfreq.Settings(nadir=59.5).limits(system), [[54.4], [5.6], [30]]
    found = audit(system, 0, [[1]] * 3, power_mw, limits, energy_mwh=[[0], [14.4], [0]])
    first = found.hours.iloc[0]
    assert not first["secure"] and first["nadir_hz"] == pytest.approx(45.4, abs=0.1)


def test_relays_cascade_and_the_audit_says_what_tripped_where_and_when():
    run = assess("rules/relays-cascade")
    worst, trips = run.table("contingencies").iloc[0], run.table("relay_trips")
    assert worst[["nadir_hz", "settled_hz"]].tolist() == pytest.approx([48.781, 49.146], abs=2e-3)
    assert trips[["relay", "bus", "mw"]].to_numpy().tolist() == [
        ["old rooftops", "grid", 200],
        ["stage 1", "grid", 150],
    ]
    assert trips["time_s"].iloc[1] == pytest.approx(4.8, abs=0.05)
    assert "as relays trip 200 MW of output and shed 150 MW of load" in run.summary["problems"][0]
    assert "shed up to 150 MW" in dict(verdict_lines(run.summary))["Relays"]
    without = pyfreq.assess(run.system.replace(relays=()), run.dispatch).summary
    assert without["secure"] and without["worst_nadir_hz"] == pytest.approx(49.257, abs=2e-3)


@pytest.mark.parametrize(("may_shed_mw", "secure"), [(None, False), (149, False), (150, True)])
def test_load_may_be_shed_only_as_far_as_the_contingency_allows(may_shed_mw, secure):
    own = pyfreq.Outage(
        contingency="cable", kind="unit", element="cable", nadir_limit_hz=48, may_shed_mw=may_shed_mw
    )
    system = pyfreq.load_case(CASES / "rules/relays-cascade/case").replace(contingencies=[own])
    run = pyfreq.assess(system, CASES / "rules/relays-cascade/dispatch.csv")
    assert run.summary["secure"] is secure and len(run.table("contingencies")) == 1
    assert dict(verdict_lines(run.summary))["Nadir at that bus"] == "48.780 Hz (its own limit 48)"
    assert secure or "more load is shed than" in run.summary["problems"][0]


def test_paper_physics_follows_relays_too_and_says_that_it_is_not_linear():
    run = assess("rules/relays-cascade", physics="paper")
    assert run.summary["secure"] is False and len(run.table("relay_trips")) >= 1
    assert "with saturation" in dict(verdict_lines(run.summary))["Verdict"]
    assert any("cannot hold relays" in warning for warning in run.summary["warnings"])


def test_a_neighbour_that_is_not_marked_external_draws_a_warning_and_one_that_is_exports():
    system = pyfreq.load_case(CASES / "rules/neighbour-behind-a-link/case")
    warnings = pyfreq.run(system, method="none").summary["warnings"]
    assert any("Link hvdc" in warning and "external" in warning for warning in warnings)
    run = pyfreq.run(system.replace(buses=[bus.replace(external=bus.name == "GB") for bus in system.buses]))
    assert run.summary["secure"] and not any("hvdc" in warning for warning in run.summary["warnings"])
    assert run.summary["cost"] == pytest.approx(205_000)
    assert run.table("contingencies")["lost_mw"].tolist() == pytest.approx([50, 50])


def test_an_infeed_that_is_lost_while_it_exports_raises_frequency():
    run = pyfreq.run(CASES / "rules/interconnector/case", method="none", gap=0, every_contingency=True)
    lost = run.table("contingencies").query("contingency == 'cable'")
    assert lost["lost_mw"].tolist() == pytest.approx([50, -50])
    assert lost["zenith_hz"].iloc[1] > run.system.frequency_hz + 0.05
