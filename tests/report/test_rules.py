"""The sections on products, stated rules and outages."""

from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq.report import relays, reserves, rules
from pyfreq.report.run_page import run_page
from pyfreq.system.rules import Rule
from tests.io.schedules.test_awards import DISPATCH, SYSTEM, WIDE
from tests.report.test_page import Page
from tests.runs.test_assess import dispatch, town

CASES = Path(__file__).parents[1] / "cases" / "rules"
CAP = Rule(name="<b>$gas$", quantity="output_mw", elements=["gas"], upper=120)
SHARE = Rule(name="inverters", quantity="nonsynchronous_share", upper=0.75)


@pytest.fixture(scope="module")
def awarded():
    system = SYSTEM.replace(rules=[SHARE, CAP], has_dynamics=False)
    schedule = DISPATCH.assign(gas=[110, 120, 120, 125], battery_1=[10, 0, 0, -5])
    return pyfreq.assess(system, schedule, reserves=WIDE.assign(spin=10))


def test_each_product_is_split_by_type_of_provider_and_the_costs_add_up(awarded):
    fast, relay, spin = reserves.held_reserves(awarded)
    assert fast.by_provider.to_dict("list") == {"storage": [10, 10, 0, 0], "link": [5, 5, 6, 6]}
    assert (fast.mean_mw, fast.highest_mw, fast.shares) == (
        10.5,
        15,
        {"DC links": 22 / 42, "Storage": 20 / 42},
    )
    assert (relay.shares, spin.shares) == ({"Load": 1}, {"Thermal": 1})
    assert fast.cost + relay.cost + spin.cost == awarded.table("costs")["reserve"].sum() > 0
    top = reserves.plot_held(awarded, fast).patches[-1].get_data()
    np.testing.assert_array_equal([top.baseline, top.values], [[10, 10, 0, 0], [15, 15, 6, 6]])


def test_a_rule_is_shown_as_slack_binding_or_broken_in_each_step(awarded):
    states = rules.rule_states(awarded)
    assert states.to_dict("list") == {CAP.name: [0, 1, 1, 2], "inverters": [0] * 4}
    assert rules.rule_rows(awarded, states).to_numpy().tolist() == [
        ["at most 120 MW", "110 to 125 MW", 1, 0.5],
        ["at most 75.0%", "0.0% to 8.3%", 0, 0],
    ]


def test_the_page_has_both_and_keeps_names_as_text(awarded):
    page = Page(pyfreq.write_report(awarded))
    assert {"Response products", "Stated rules"} <= set(page.headings) and CAP.name in page.text
    assert any(CAP.name in figure for figure in page.figures)
    assert any("Charging and exports" in figure for figure in page.figures)


def undrawn_text(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyfreq.report.rendering._address", lambda ax: "data:,PHN2Zy8+")
        return " ".join(Page(pyfreq.write_report(run)).text.split())


@pytest.mark.parametrize("secure_flows", [False, True])
def test_the_hours_with_an_overload_after_an_outage_are_shown(secure_flows):
    line = town().branches[0].replace(limit_mw=50)
    system = town(branches=[line, line.replace(name="twin", emergency_limit_mw=70)])
    run = pyfreq.assess(system, dispatch(40, 60, 80), secure_flows=secure_flows, physics="paper")
    worst = rules.overloaded_branches(run)[["hours", "loading", "outage"]]
    assert worst.to_numpy().tolist() == [
        [2, pytest.approx(1.6), "twin"],
        [1, pytest.approx(8 / 7, 1e-3), "line"],
    ]
    np.testing.assert_allclose(rules.plot_overloads(run).patches[0].get_data().values, [100, 120, 160])
    text = undrawn_text(run)
    assert "In 2 of 3 hours, one outage loads a branch" in text
    assert ("no part of the verdict" in text) != secure_flows == ("Operating limits are broken" in text)


@pytest.mark.slow
def test_a_cascade_is_shown_relay_by_relay():
    run = pyfreq.assess(CASES / "relays-cascade/case", CASES / "relays-cascade/dispatch.csv")
    found = relays.tripped_relays(run)
    assert found[["relay", "contingency", "mw", "hours"]].to_numpy().tolist() == [
        ["old rooftops", "cable", 200, 1],
        ["stage 1", "cable", 150, 1],
    ]
    text = undrawn_text(run)
    assert "stage 1 sheds load 150.0" in text and "relays shed no more load than is allowed" in text
    calm = run.system.replace(relays=run.system.relays[1:])
    assert "No relay trips" in undrawn_text(pyfreq.assess(calm, run.folder))


@pytest.mark.slow
def test_a_contingencys_own_limit_is_the_one_that_the_page_holds_it_to():
    run = pyfreq.run(CASES / "limits-by-class/case")
    text = undrawn_text(run)
    assert "unless that has limits of its own" in text and "; limit 49.2 Hz" in text
    assert {"cable", "nuclear"} <= set(pyfreq.report.held_back(run).index)


def test_the_plans_page_gives_the_real_time_verdict_and_the_range_of_its_cost(monkeypatch):
    monkeypatch.setattr("pyfreq.report.rendering._address", lambda ax: "data:,")
    run = pyfreq.run(town().replace(has_dynamics=False), method="none")
    parts = ("fuel", "starts", "curtailment", "reserves", "extra_curtailed_mwh", "extra_unserved_mwh")
    cost = {"hours": 3, "total": 50, "unconstrained_cost": 900, "low": -5, "high": 70} | dict.fromkeys(
        parts, 0
    )
    real = {"secure": False, "insecure_hours": 2, "cost": 1200, "over_plan": -30}
    run.summary |= {"security_cost": cost, "real_time": real}
    text = " ".join(run_page(run).split())
    assert "insecure in 2 hours" in text and "$1,200: $30 less than planned" in text
    assert "between -$5 and $70" in text
