"""The check of flows after outages, against a power flow of each network that is left."""

import numpy as np
import pytest

from pyfreq import Branch, Settings
from pyfreq.security.outages import branches, imbalances
from pyfreq.security.outages.audit import overloads_after_outages
from pyfreq.security.outages.overloads import emergency_limits_mw
from pyfreq.system import Outage
from tests.commitment.small import build, gas, line, schedule
from tests.security.outages.reference import overloads_mw, random_grid


@pytest.mark.parametrize("seed", range(8))
def test_every_overload_is_found_with_its_worst_flow(seed, monkeypatch):
    if seed % 2:
        for module in (branches, imbalances):
            monkeypatch.setattr(module, "BLOCK_ENTRIES", 24)
            monkeypatch.setattr(module, "KEPT_ENTRIES", 0)
    system = random_grid(seed)
    system = system.replace(units=[unit.replace(must_run=True) for unit in system.units])
    solved = schedule(system)
    both = [("branch", "ab0"), ("branch", "cd2"), ("unit", "g3")][: 2 + seed % 2]
    # Low limits make nearly every flow an overload, and so compare them all.
    system = system.replace(
        branches=[b.replace(limit_mw=10, emergency_limit_mw=10 + 8 * seed) for b in system.branches],
        contingencies=[Outage(contingency="storm", kind=kind, element=name) for kind, name in both]
        * (seed > 3),
    )
    found = overloads_after_outages(system, solved, Settings().limits(system))
    for hour, time in enumerate(system.times):
        state = solved.on[:, hour], solved.power_mw[:, hour], solved.link_mw[:, hour]
        rows = found[found.index == time]
        assert len(rows) and rows["loading"].tolist() == pytest.approx(
            abs(rows["flow_mw"] / rows["limit_mw"]), 1e-4
        )
        assert dict(zip(rows["branch"], rows["flow_mw"].abs())) == pytest.approx(
            overloads_mw(system, hour, *state), abs=1e-3
        )


def test_an_emergency_limit_defaults_to_the_ordinary_one_and_keeps_its_ratio_by_direction():
    ratings = [{}, {"limit_mw": 50}, {"emergency_limit_mw": 70}]
    ratings.append({"limit_mw": 50, "reverse_limit_mw": 25, "emergency_limit_mw": 70})
    lines = [
        Branch(name=str(n), from_bus="a", to_bus="b", reactance_pu=1, **each)
        for n, each in enumerate(ratings)
    ]
    limits_mw = emergency_limits_mw(build([gas("g", 1)], [[0], [1]], branches=lines))
    assert limits_mw.tolist() == [[np.inf, 50, 70, 70], [np.inf, 50, 70, 35]]


def test_a_coupler_is_watched_but_not_lost():
    lines = [line("ab", 0, 70), line("bc", 0.1, 200), line("ac", 0.1, 200)]
    system = build([gas("g", 1, can_trip=False)], [[0], [0], [100]], branches=lines)
    (row,) = overloads_after_outages(system, schedule(system), Settings().limits(system)).itertuples()
    assert (row.branch, row.outage, row.flow_mw, row.with_response) == ("ab", "ac", 100, False)
