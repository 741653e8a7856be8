from pathlib import Path

import pandas as pd
import pytest

import pyfreq
from pyfreq import Cut, Term, Unit
from pyfreq.runs import security_cost
from tests.commitment.small import build, gas

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def system():
    """With no limits, 60 MW of wind and 40 MW of base at $10/MWh meet the load."""
    units = [
        gas("base", 10, initial_on=True),
        gas("peak", 50, min_mw=5, initial_on=False, start_costs=((0, 300),)),
        Unit(name="wind", bus="a", kind="wind", max_mw=60),
    ]
    return build(units, [100, 100], has_dynamics=False)


def limits(incumbent):
    """At most 45 MW of wind, and the peaking unit online."""
    hours = range(len(incumbent.hours))
    cuts = [Cut([Term("power", "wind", hour)], 45) for hour in hours]
    cuts += [Cut([Term("on", "peak", hour, -1)], -1) for hour in hours]
    return [cut for cut in cuts if cut.excess(incumbent) > 1e-6]


def test_the_split_matches_a_calculation_by_hand(system, tmp_path):
    run = pyfreq.run(system, tmp_path, method="none", checker=limits, gap=0)
    # In each hour, base gives 50 MW and peak 5 MW: $750 for 55 MWh, of which 15 MWh replace wind.
    curtailment = 2 * 15 * 750 / 55
    assert run.summary["security_cost"] == pytest.approx(
        {
            "hours": 2,
            "unconstrained_cost": 800,
            "total": 1000,
            "low": 1000,
            "high": 1000,
            "fuel": 700 - curtailment,
            "starts": 300,
            "curtailment": curtailment,
            "reserves": 0,
            "extra_curtailed_mwh": 30,
            "extra_unserved_mwh": 0,
        },
        abs=1e-3,
    )


@pytest.mark.slow
def test_the_unconstrained_schedule_is_that_of_the_method_none(tmp_path):
    run = pyfreq.run("wecc9", tmp_path, days=2, physics="paper")
    none, cost = pyfreq.run("wecc9", days=2, physics="paper", method="none"), run.summary["security_cost"]
    pd.testing.assert_series_equal(run.table("unconstrained")["total"], none.table("costs")["total"])
    parts = sum(cost[part] for part in security_cost.PARTS)
    assert parts == pytest.approx(run.summary["cost"] - none.summary["cost"]) and parts > 0


@pytest.mark.parametrize("minutes", [60, 30])
def test_curtailment_is_valued_at_the_imports_that_replace_it(minutes, tmp_path):
    units = [
        Unit(name="wind", bus="a", kind="wind", max_mw=60, cost_per_mwh=-5),
        Unit(name="import", bus="a", kind="infeed", max_mw=200, cost_per_mwh=70),
        Unit(name="export", bus="a", kind="infeed", min_mw=-30, max_mw=0, cost_per_mwh=90),
        gas("peak", 71, min_mw=0.1),
    ]
    times = pd.date_range("2030", periods=2, freq=f"{minutes}min")
    system = build(units, [100, 100], has_dynamics=False).replace(times=times)
    cost = pyfreq.run(system, tmp_path, method="none", checker=limits, gap=0).summary["security_cost"]
    assert cost["curtailment"] == pytest.approx(15 * 70 * minutes / 30, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "given"),
    [("wecc9", {"physics": "paper"}), (Path(__file__).parents[1] / "cases" / "national" / "hourly", {})],
    ids=["wecc9", "national"],
)
def test_the_range_is_narrow_and_holds_the_cost_at_a_tenth_of_the_gap(case, given, tmp_path, monkeypatch):
    monkeypatch.setattr("pyfreq.api._reported", lambda run: run)
    run, tighter = (pyfreq.run(case, tmp_path / str(gap), days=1, gap=gap, **given) for gap in (0.01, 0.001))
    loose, tight = run.summary["security_cost"], tighter.summary["security_cost"]
    assert loose["low"] <= tight["total"] <= loose["high"]
    assert tight["high"] - tight["low"] <= loose["high"] - loose["low"] < 0.03 * run.summary["cost"]
