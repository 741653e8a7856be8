"""The rules of constraints.csv hold, cost what they should, are checked, and are refused if they are bad."""

from itertools import product

import numpy as np
import pytest

import pyfreq
from pyfreq import Bus, InputError, Link, Rule, Unit
from tests.commitment.small import build, gas, line

PLAIN = {"method": "none", "gap": 0}
pytestmark = pytest.mark.usefixtures("no_report")


def two_areas(*rules, **fields):
    """Wind in the north is free, and each machine has 400 MW s and must give 20 MW."""
    units = [
        gas("n", 10, min_mw=20),
        gas("s1", 30, bus="b", min_mw=20),
        gas("s2", 50, bus="b", min_mw=20),
        Unit(name="wind", bus="a", kind="wind", max_mw=200),
    ]
    system = build(units, [[0, 0], [100, 150]], branches=[line("ab")])
    buses = [Bus(name="a", area="North"), Bus(name="b", area="South")]
    return system.replace(
        buses=buses, rules=[Rule(name=f"r{n}", **one) for n, one in enumerate(rules)], **fields
    )


@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        ({"quantity": "inertia_mw_s", "lower": 500}, 2 * (200 + 600)),
        ({"quantity": "inertia_mw_s", "elements": ["South"], "lower": 400}, 2 * 600),
        ({"quantity": "units_online", "elements": ["s2", "s1"], "lower": 2}, 2 * (600 + 1000)),
        ({"quantity": "units_online", "elements": ["North"], "lower": 1}, 2 * 200),
        ({"quantity": "nonsynchronous_share", "upper": 0.6}, 10 * (40 + 60)),
        ({"quantity": "output_mw", "elements": ["wind"], "upper": 70}, 10 * (30 + 80)),
        ({"quantity": "flow_mw", "elements": ["ab"], "upper": 70}, 30 * (30 + 80)),
        ({"quantity": "flow_mw", "elements": ["-ab"], "lower": -70}, 30 * (30 + 80)),
        ({"quantity": "flow_mw", "elements": ["North"], "upper": 70}, 30 * (30 + 80)),
    ],
)
@pytest.mark.slow
def test_a_rule_costs_what_it_should_and_binds(rule, cost):
    system = two_areas(rule)
    run = pyfreq.run(system, **PLAIN)
    assert run.summary["cost"] == pytest.approx(cost) and not run.summary["operating_violations"]
    assert run.table("rules")["binds"].all() and run.system.checksum == system.checksum
    free = pyfreq.run(two_areas(), **PLAIN)
    checked = pyfreq.assess(system, free.dispatch, commitment=free.commitment).table("violations")
    assert checked[["check", "where"]].to_numpy().tolist() == [[f"rule on {rule['quantity']}", "r0"]] * 2


def test_an_interface_limit_separates_the_prices():
    run = pyfreq.run(two_areas({"quantity": "flow_mw", "elements": ["ab"], "upper": 70}), **PLAIN)
    assert run.prices.to_numpy() == pytest.approx(np.array([[0, 30], [0, 30]]))


def test_a_bound_can_be_a_series_and_binds_only_when_it_matters():
    rule = {"quantity": "output_mw", "elements": ["wind"], "upper": "cap"}
    run = pyfreq.run(two_areas(rule, bounds={"cap": [120, 120]}), **PLAIN)
    assert run.table("rules")["binds"].tolist() == [False, True] and run.summary["cost"] == pytest.approx(300)


def test_a_rule_that_cannot_be_met_is_reported_and_sheds_no_load():
    run = pyfreq.run(two_areas({"quantity": "inertia_mw_s", "lower": 1500}), **PLAIN)
    assert run.summary["unserved_mwh"] == 0 and run.table("violations")["amount"].tolist() == [300, 300]
    assert "Rule on inertia_mw_s: r0, by 300 MW s" in run.summary["problems"][-1]


def test_imports_over_a_link_from_another_system_are_not_synchronous():
    units = [gas("g", 50), Unit(name="market", bus="b", kind="infeed", max_mw=500, cost_per_mwh=1)]
    system = build(
        units, [[100], [0]], links=[Link(name="dc", from_bus="b", to_bus="a", min_mw=-90, max_mw=90)]
    )
    rule = Rule(name="share", quantity="nonsynchronous_share", upper=0.75)
    run = pyfreq.run(
        system.replace(buses=[Bus(name="a"), Bus(name="b", external=True)], rules=[rule]), **PLAIN
    )
    assert run.dispatch["g"].item() == pytest.approx(25)
    assert run.table("rules")["value"].item() == pytest.approx(0.75)


@pytest.mark.parametrize("seed", range(10))
def test_rules_together_cost_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    price, inertia_s, share = rng.uniform(10, 60, 4), rng.uniform(2, 8, 4), rng.uniform(0.3, 0.8)
    floor_mw_s, least = rng.uniform(0, 0.8) * 100 * inertia_s.sum(), int(rng.integers(1, 4))
    units = [gas(f"g{n}", price[n], min_mw=25, inertia_s=inertia_s[n]) for n in range(4)]
    rules = [
        Rule(name="inertia", quantity="inertia_mw_s", lower=floor_mw_s),
        Rule(name="units", quantity="units_online", lower=least),
        Rule(name="share", quantity="nonsynchronous_share", upper=share),
    ]
    costs = []
    for on in map(np.array, product([False, True], repeat=4)):
        if on.sum() >= least and 100 * inertia_s[on].sum() >= floor_mw_s:
            above_minimum_mw = max(120 * (1 - share) - 25 * on.sum(), 0)
            costs.append(25 * price[on].sum() + above_minimum_mw * price[on].min())
    system = build([*units, Unit(name="wind", bus="a", kind="wind", max_mw=200)], [120], rules=rules)
    assert pyfreq.run(system, **PLAIN).summary["cost"] == pytest.approx(min(costs))


def stated(tmp_path, row, **files):
    pyfreq.write_tables(two_areas(), tmp_path / "case")
    files["constraints"] = f"name,quantity,elements,lower,upper\n{row}\n"
    for name, text in files.items():
        (tmp_path / "case" / f"{name}.csv").write_text(text)
    return pyfreq.load_case(tmp_path / "case")


def test_ordinary_spellings_are_read(tmp_path):
    series = "time,floor\n2020-01-01 00:00,400\n2020-01-01 01:00,800\n"
    rows = "share,Nonsynchronous Share,,,75 %\nfloor,inertia_mw_s,s1|n,floor,\ncap,output_mw,wind,,90 MW"
    share, floor, cap = stated(tmp_path, rows, bounds=series).measures
    assert (share.upper[0], floor.lower.tolist(), cap.upper[0]) == (0.75, [400, 800], 90)
    assert floor.unit_weight.tolist() == [400, 400, 0, 0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("r,inertia,,1,", "Did you mean 'inertia_mw_s'"),
        ("r,inertia_mw_s,Nort,1,", "Did you mean 'North'"),
        ("r,inertia_mw_s,,,", "needs a lower bound"),
        ("r,inertia_mw_s,,-1,", "cannot be negative"),
        ("r,inertia_mw_s,,floor,", "column of bounds.csv"),
        ("r,output_mw,,5,4", "lower bound is above"),
        ("r,nonsynchronous_share,,,75", "a share is from 0 to 1"),
        ("r,flow_mw,,,5", "needs elements"),
        ("r,flow_mw,wind,,5", "no branch, link or area"),
        ("r,units_online,n | n,1,", "twice"),
        ("r,units_online,,1,\nr,units_online,,2,", "already used"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        stated(tmp_path, row)
