"""Assessment under an operator's rules: awards, stated rules, exports and lossy links."""

from pathlib import Path

import pandas as pd
import pytest

import pyfreq
from pyfreq import Link, Unit
from pyfreq.system.rules import Rule
from tests.io.schedules.test_awards import DISPATCH, SYSTEM, TIMES, WIDE
from tests.runs.test_assess import dispatch, quarter_hours, town

CASES = Path(__file__).parents[1] / "cases" / "rules"
UNAUDITED = SYSTEM.replace(has_dynamics=False)


def broken(run):
    return [(f"{time:%H:%M}", *row) for time, *row in run.table("violations").round(6).itertuples()]


def test_awards_are_priced_kept_and_read_back_from_the_folder():
    bare, run = (pyfreq.assess(UNAUDITED, DISPATCH, reserves=given) for given in (None, WIDE))
    assert run.summary["cost"] - bare.summary["cost"] == pytest.approx((20 * 12 + 22 * 3 + 100 * 2) / 2)
    assert broken(run) == broken(bare) == []
    assert "No awards were given for fast, load relay" in " ".join(bare.summary["method_notes"])
    assert run.summary["not_checked"][0].startswith("reserves and their cost (spin)")
    assert run.schedule.award_mw[run.system.offer_table.is_product].tolist() == WIDE.T.to_numpy().tolist()
    for given in ({"dispatch": run.folder}, {"dispatch": DISPATCH, "reserves": run.folder / "reserves.csv"}):
        assert pyfreq.assess(UNAUDITED, **given).table("reserves").equals(run.table("reserves"))


def test_awards_are_held_to_their_offers_room_energy_and_requirement():
    awards = WIDE.assign(spin=[10, 10, 10, 4])
    awards.iloc[0, 2], awards.iloc[1, 1] = 33, 72
    levels = pd.DataFrame({"battery_1": 1.0}, TIMES)
    assert broken(pyfreq.assess(UNAUDITED, DISPATCH, reserves=awards, storage=levels)) == [
        ("00:00", "energy behind reserve", "battery_1", 1.5),
        ("00:00", "reserve limit", "load relay from load at town", 3),
        ("00:30", "energy behind reserve", "battery_1", 1.5),
        ("00:30", "room for reserve", "fast from cable at town", 2),
        ("01:30", "reserve shortfall", "spin", 6),
    ]


def test_a_stated_rule_is_checked_in_every_step_and_not_on_the_mean():
    system = town().replace(rules=[Rule(name="cap", quantity="output_mw", elements=["coal"], upper=60)])
    run = pyfreq.assess(system.replace(has_dynamics=False), quarter_hours(40, 70, 60, 40))
    assert broken(run) == [("00:15", "rule on output_mw", "cap", 10)]
    assert run.table("rules")["binds"].tolist() == [False, True, True, False]


@pytest.mark.parametrize("ends", [("plant", "town"), ("town", "plant")])
def test_a_lossy_link_is_given_the_flow_that_balances_both_ends(ends):
    link = Link(
        name="dc", from_bus=ends[0], to_bus=ends[1], min_mw=-50, max_mw=50, loss_share=0.1, ramp_mw_h=1
    )
    system = town(links=[link], branches=[]).replace(has_dynamics=False)
    run = pyfreq.assess(system, dispatch(10, 40).assign(gas=[91, 64]))
    assert run.table("flows")["dc"].abs().tolist() == pytest.approx([10, 40]) and broken(run) == []


def test_a_committed_condenser_counts_only_where_its_status_is_given():
    condenser = Unit(
        name="spinner", bus="town", kind="condenser", max_mw=0, rating_mva=50, cost_curve=[(0, 200)]
    )
    system = town().replace(units=[*town().units, condenser], has_dynamics=False)
    unsaid = pyfreq.assess(system, dispatch(50, 50))
    said = pyfreq.assess(system, dispatch(50, 50), commitment=(dispatch(50, 50) > 0).assign(spinner=[0, 1]))
    assert (unsaid.commitment["spinner"].tolist(), said.commitment["spinner"].tolist()) == ([0, 0], [0, 1])
    assert "taken as off: spinner" in " ".join(unsaid.summary["method_notes"])
    assert said.summary["cost"] - unsaid.summary["cost"] == 200


def test_awards_that_are_given_are_simulated():
    """The figures come from a separate one-bus integration."""
    case = pyfreq.load_case(CASES / "two-products/case")
    schedule = pd.DataFrame({"supply": 2600, "cable": 400, "battery_1": 0, "battery_2": 0}, case.times)
    awards = pd.DataFrame({"fast": 123, "slow": 408}, case.times)
    bought, bare = (pyfreq.assess(case, schedule, reserves=given).summary for given in (awards, None))
    assert (bought["worst_nadir_hz"], bought["cost"]) == (pytest.approx(49.2, abs=0.01), 123 * 12 + 408 * 4)
    assert bought["unknown_charge"] == ["battery_1", "battery_2"] and not bare["secure"]
