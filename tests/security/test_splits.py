"""Branches whose loss splits the grid."""

import numpy as np
import pytest

import pyfreq
from pyfreq import Branch, Outage, Unit
from pyfreq.security.splits import Splits
from tests.commitment.small import build, gas, line


@pytest.mark.parametrize("seed", range(30))
def test_the_bridges_are_those_whose_removal_adds_an_island(seed):
    rng = np.random.default_rng(seed)
    pairs = [rng.choice(list("abcdef"), 2, replace=False) for _ in range(rng.integers(1, 9))]
    lines = [Branch(name=str(n), from_bus=a, to_bus=b, reactance_pu=1) for n, (a, b) in enumerate(pairs)]
    system = build([gas("g", 1)], np.ones((6, 1)), branches=lines)
    network, splits = system.network, Splits(system)
    after = [network.islands_without([position]) for position in range(len(lines))]
    assert splits.branches == [n for n, island in enumerate(after) if island.max() >= network.island_count]
    for split in splits:
        island = after[split.branch]
        assert (split.cut_off == (island == island[split.cut_off.argmax()])).all()
        assert not split.cut_off[system.bus_index[split.near_bus]]


def spur(*units, load_mw=0):
    main = gas("main", 30, max_mw=1000, can_trip=False)
    return build([main, *units], [[400, 400], [load_mw] * 2], branches=[line("ab")], nadir_limit_hz=59.5)


def test_plant_behind_one_line_is_held_to_a_secure_loss_together():
    system = spur(*(Unit(name=name, bus="b", kind="infeed", max_mw=60) for name in "xy"))
    assert pyfreq.run(system).dispatch[["x", "y"]].sum(axis=1).min() > 110
    run = pyfreq.run(system, secure_flows=True)
    assert run.summary["secure"] and run.summary["worst_trip"] == "ab"
    stated = system.replace(contingencies=[Outage(contingency="fault", kind="branch", element="ab")])
    audited = pyfreq.assess(stated, run.dispatch).summary
    assert audited["worst_nadir_hz"] == pytest.approx(run.summary["worst_nadir_hz"], abs=2e-3)
    assert audited["worst_nadir_hz"] == pytest.approx(59.5, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("units", [[], [gas("small", 50, bus="b", max_mw=10)]])
def test_an_island_that_nothing_can_save_is_listed_once_and_the_rest_is_still_judged(units):
    summary = pyfreq.run(spur(*units, load_mw=20), secure_flows=True).summary
    assert summary["secure"] and summary["unsavable_islands"] == ["ab"] and summary["worst_zenith_hz"] > 60.05
    assert sum("no schedule can keep supplied" in warning for warning in summary["warnings"]) == 1
    assert not pyfreq.run(spur(*units, load_mw=300), secure_flows=True).summary["secure"]


def test_an_island_that_can_last_keeps_its_own_plant_running():
    system = spur(gas("local", 50, bus="b", min_mw=5), load_mw=40)
    assert not pyfreq.run(system).commitment["local"].any()
    run = pyfreq.run(system, secure_flows=True)
    assert run.summary["secure"] and not run.summary["unsavable_islands"]
    assert run.table("flows")["ab"].between(1, 15).all()
