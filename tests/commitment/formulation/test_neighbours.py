"""Interconnectors, links with losses and ramps, and condensers that are committed."""

from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq import InputError, Link, Rule, Unit
from tests.commitment.small import build, gas

CASES = Path(__file__).parents[2] / "cases"
PLAIN = {"method": "none", "gap": 0}
pytestmark = pytest.mark.usefixtures("no_report")


def link(name="dc", **fields):
    return Link(**{"name": name, "from_bus": "a", "to_bus": "b", "min_mw": -100, "max_mw": 100} | fields)


def test_an_interconnector_imports_when_it_is_cheap_and_exports_when_it_is_dear():
    run = pyfreq.run(CASES / "rules/interconnector/case", **PLAIN)
    assert run.summary["cost"] == pytest.approx(195_000)
    assert run.dispatch["cable"].tolist() == pytest.approx([50, -50])
    assert not run.summary["operating_violations"] and run.frequency["zenith_trip"].iloc[1] == "cable"


def test_only_an_infeed_exports():
    with pytest.raises(InputError, match="except for an infeed"):
        gas("g", 10, min_mw=-5)


@pytest.mark.parametrize(("ends", "sign"), [("ab", 1), ("ba", -1)])
def test_the_sending_end_pays_for_a_links_losses(ends, sign):
    units = [gas("cheap", 19, bus=ends[0]), gas("dear", 50, bus=ends[1])]
    run = pyfreq.run(build(units, [[0], [57]][::sign], links=[link(loss_share=0.05)]), **PLAIN)
    assert run.table("flows")["dc"].item() == pytest.approx(60 * sign)
    assert run.prices[ends[1]].item() == pytest.approx(20) and not run.summary["operating_violations"]


def test_a_lossy_link_does_not_burn_a_surplus_by_flowing_both_ways():
    paid = Unit(name="wind", bus="a", kind="wind", max_mw=100, cost_per_mwh=-30)
    run = pyfreq.run(build([paid], [[10], [9]], links=[link(loss_share=0.1)]), **PLAIN)
    assert run.dispatch["wind"].item() == pytest.approx(20) and not run.summary["operating_violations"]


def test_a_links_ramp_holds_from_its_initial_flow_and_across_windows():
    units, slow = [gas("cheap", 10), gas("dear", 50, bus="b")], link(ramp_mw_h=20, initial_mw=0)
    system = build(units, [[0] * 4, [90] * 4], links=[slow])
    run = pyfreq.run(system, keep_hours=1, **PLAIN)
    assert run.table("flows")["dc"].tolist() == pytest.approx([20, 40, 60, 80])
    free = pyfreq.run(system.replace(links=[link()]), **PLAIN)
    assert pyfreq.assess(system, free.folder).table("violations")["check"].tolist() == ["link ramp"]


def test_parallel_links_carry_no_power_in_circles():
    links = [link("one"), link("two"), link("three", from_bus="b", to_bus="a")]
    run = pyfreq.run(build([gas("g", 10)], [[0, 0], [30, 70]], links=links), **PLAIN)
    assert run.table("flows").abs().sum(axis=1).tolist() == pytest.approx([30, 70])


@pytest.mark.slow
def test_the_national_cases_three_links_never_oppose_each_other():
    run = pyfreq.run(CASES / "national/with-links", days=1, method="none")
    flows_mw = run.table("flows")[[one.name for one in run.system.links]].to_numpy()
    assert np.abs(flows_mw).sum() > 0 and (flows_mw.min(axis=1) * flows_mw.max(axis=1) > -1e-3).all()


def test_a_condenser_with_a_cost_runs_only_while_its_inertia_is_needed():
    condenser = Unit(name="c", bus="a", kind="condenser", max_mw=0, rating_mva=100)
    costly = condenser.replace(cost_curve=[(0, 40)], start_costs=[(0, 15)], initial_on=False)
    floor = {
        "rules": [Rule(name="floor", quantity="inertia_mw_s", lower="floor")],
        "bounds": {"floor": [0, 800, 0]},
    }
    run = pyfreq.run(build([gas("g", 10), costly], [50] * 3, **floor), **PLAIN)
    assert run.commitment["c"].tolist() == [0, 1, 0] and run.summary["cost"] == pytest.approx(1500 + 55)
    assert not condenser.committed and not run.summary["operating_violations"]
