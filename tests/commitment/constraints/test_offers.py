"""Awards meet requirements at least cost, within each provider's room and energy."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq import InputError, Link, Offer, Reserve, Unit
from pyfreq.security.cuts import Incumbent
from pyfreq.security.feasibility.check import check_feasibility
from tests.commitment.small import build, gas

RULES = Path(__file__).parents[2] / "cases/rules"
PLAIN = {"method": "none", "gap": 0}
FAST = Reserve(name="fast", full_hz=0.5, sustain_min=30)
pytestmark = pytest.mark.usefixtures("no_report")


def market(reserve=FAST, required_mw=100):
    """From the cheapest: a battery with 10 MWh, 30 MW of load, a link with 15 MW to spare, and a machine."""
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=50, energy_mwh=10, initial_energy_mwh=10)
    units = [gas("g", 10, max_mw=200), battery.replace(cost_per_mwh=99), gas("far", 20, bus="b")]
    offers = [
        Offer(reserve="fast", unit="battery", price_per_mw_h=1),
        Offer(reserve="fast", bus="a", price_per_mw_h=2),
        Offer(reserve="fast", link="dc", price_per_mw_h=3),
        Offer(reserve="fast", unit="g", price_per_mw_h=4, max_mw=60),
    ]
    return build(
        units,
        [[30], [0]],
        links=[Link(name="dc", from_bus="b", to_bus="a", min_mw=0, max_mw=15)],
        reserves=[reserve],
        offers=offers,
        requirement_mw={"fast": [required_mw]},
    )


@pytest.mark.parametrize("reserve", [FAST, Reserve(name="fast", sustain_min=30)])
def test_a_requirement_is_met_in_merit_order_within_each_providers_room(reserve, tmp_path):
    run = pyfreq.run(market(reserve), tmp_path / "run", **PLAIN)
    assert run.schedule.award_mw[:, 0] == pytest.approx([20, 30, 15, 35])
    assert run.table("costs")["reserve"].item() == pytest.approx(20 + 60 + 45 + 140)
    assert run.table("reserves")["mw"].sum() == pytest.approx(100)
    assert not run.summary["operating_violations"] and not any("priced" in w for w in run.summary["warnings"])


def test_a_product_leaves_less_room_for_the_providers_own_response():
    run = pyfreq.run(market(), **PLAIN)
    assert Incumbent.of(run.system, run.schedule).headroom_mw[:2, 0] == pytest.approx([200 - 30 - 35, 0])


def test_awards_beyond_their_backing_are_violations_and_deliver_no_more():
    run = pyfreq.run(market(), **PLAIN)
    doubled = replace(run.schedule, award_mw=2 * run.schedule.award_mw)
    found = check_feasibility(run.system, doubled).violations
    assert dict(zip(found["where"], found["amount"])) == pytest.approx(
        {"battery": 10, "fast from load at a": 30, "fast from dc at a": 15, "fast from g": 10}
    )
    assert Incumbent.of(run.system, doubled).backed_award_mw[:, 0] == pytest.approx([20, 30, 15, 60])


def test_a_downward_product_needs_output_to_give_up_or_space_to_fill():
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=50, charge_mw=50, energy_mwh=10)
    units = [
        gas("g", 10, min_mw=40),
        battery.replace(cost_per_mwh=99),
        Unit(name="w", bus="a", kind="wind", max_mw=5),
    ]
    down = Reserve(name="down", direction="down", trigger_hz=0.2, units=["g", "battery", "w"])
    run = pyfreq.run(build(units, [60], reserves=[down], requirement_mw={"down": [40]}), **PLAIN)
    assert run.schedule.award_mw[:, 0] == pytest.approx(np.array([15, 20, 5]))


def edited(tmp_path, case, file, old, new):
    folder = shutil.copytree(RULES / case / "case", tmp_path / "case")
    assert old in (text := (folder / file).read_text())
    (folder / file).write_text(text.replace(old, new))
    return pyfreq.load_case(folder)


def test_a_trigger_may_be_written_as_a_frequency_and_a_share_in_percent(tmp_path):
    system = edited(tmp_path / "a", "load-on-a-relay", "reserves.csv", ",0.3,", ",59.7 Hz,")
    assert system.checksum == pyfreq.load_case(RULES / "load-on-a-relay/case").checksum
    assert (
        edited(tmp_path / "b", "two-products", "reserves.csv", "0.05", "5 %").reserves[0].knee_share == 0.05
    )
    assert edited(tmp_path / "c", "relays-cascade", "relays.csv", "48.8", "1.2").relays[1].under_hz == 48.8


@pytest.mark.parametrize(
    ("case", "file", "old", "new", "cause"),
    [
        ("load-on-a-relay", "reserves.csv", ",0.3,", ",60.3,", "a little under the nominal 60 Hz"),
        ("load-on-a-relay", "reserves.csv", ",0.3,", ",,", "needs full_hz or trigger_hz"),
        ("load-on-a-relay", "reserves.csv", "0.4,,", "0.4,0.3,", "either trigger_hz"),
        ("load-on-a-relay", "reserves.csv", "0.017", "0.5", "ever further"),
        ("load-on-a-relay", "reserve_units.csv", ",grid,", ",grd,", "Did you mean 'grid'"),
        ("load-on-a-relay", "reserve_units.csv", ",grid,", ",,", "needs a unit"),
        ("load-on-a-relay", "reserve_units.csv", ",10,", ",-10,", "price_per_mw_h"),
        ("two-products", "reserves.csv", "0.05", "", "go together"),
        ("two-products", "reserve_units.csv", "slow,battery_2", "fast,battery_1", "twice"),
        ("relays-cascade", "relays.csv", "48.8", "50.2", "a little under the nominal 50 Hz"),
        ("relays-cascade", "relays.csv", "48.8", "", "needs a threshold"),
        ("relays-cascade", "relays.csv", "0.05", "5", "share"),
        ("relays-cascade", "relays.csv", "unit,rooftops", "unit,rooftop", "Did you mean 'rooftops'"),
        ("relays-cascade", "relays.csv", "load,grid,0.05", "unit,rooftops,0.6", "more than all of it"),
    ],
)
def test_a_bad_product_offer_or_relay_is_refused_with_its_cause(tmp_path, case, file, old, new, cause):
    with pytest.raises(InputError, match=cause):
        edited(tmp_path, case, file, old, new)


@pytest.mark.parametrize("case", sorted(folder.name for folder in RULES.iterdir()))
def test_a_case_with_an_operators_rules_is_written_and_read_back_whole(tmp_path, case):
    system = pyfreq.load_case(RULES / case / "case")
    pyfreq.write_tables(system, tmp_path / "copy")
    copy = pyfreq.load_case(tmp_path / "copy")
    assert (copy.checksum, copy.branches, copy.ignored) == (system.checksum, system.branches, ())
