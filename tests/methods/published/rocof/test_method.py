import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.dynamics.locational import stored_energy_mw_s, worst_rocof_hz_s
from pyfreq.errors import InputError
from pyfreq.methods import named_method
from pyfreq.settings import Settings
from pyfreq.system import Branch, Bus, System, Unit

METHODS = ("system-rocof", "locational-rocof")


def machine(name, bus, max_mw, price, idle_cost, inertia_s=5):
    curve = [(mw, idle_cost + price * mw) for mw in (5, max_mw)]
    return Unit(
        name=name, bus=bus, kind="thermal", min_mw=5, max_mw=max_mw, cost_curve=curve, inertia_s=inertia_s
    )


def chain(seed=0, **changes):
    rng = np.random.default_rng(seed)
    system = System(
        name="chain",
        buses=[Bus(name=name) for name in "abc"],
        branches=[
            Branch(name="ab", from_bus="a", to_bus="b", reactance_pu=0.5),
            Branch(name="bc", from_bus="b", to_bus="c", reactance_pu=1.0),
        ],
        units=[
            machine(f"G{k}", "abc"[k % 3], rng.uniform(150, 300), 10 + 8 * k, rng.uniform(50, 600))
            for k in range(7)
        ],
        times=pd.date_range("2024", periods=1, freq="h"),
        load_mw=[[100], [rng.uniform(50, 150)], [100]],
        rocof_limit_hz_s=1.0,
        rocof_window_s=0.1,
    )
    return system.replace(**changes)


def solve(system, name, options=None, **settings):
    method, settings = named_method(name), Settings(method_options=options or {}, gap=0, **settings)
    method.prepare(system, settings, None)
    method = pickle.loads(pickle.dumps(method))
    return method, next(solve_windows(system, range(system.hours), settings, method))


def cheapest(system, cap_mw):
    """By trying every commitment, and loading its units in merit order up to their caps."""
    energy_mw_s, costs = stored_energy_mw_s(system), []
    for on in map(np.flatnonzero, product([0, 1], repeat=len(system.units))):
        left_mw, cost = system.load_mw.sum() - 5 * len(on), 0
        for k in on:
            unit = system.units[k]
            room_mw = min(cap_mw(k, energy_mw_s[on].sum() - energy_mw_s[k]), unit.max_mw) - 5
            taken_mw = min(room_mw, left_mw)
            cost += np.interp(5 + taken_mw, *zip(*unit.cost_curve)) if room_mw >= 0 else np.inf
            left_mw -= taken_mw
        costs.append(cost if left_mw < 1e-9 else np.inf)
    return min(costs)


def system_rocof_hz_s(system, solved, virtual_mw_s=0):
    own_mw_s = stored_energy_mw_s(system)[:, None] * solved.schedule.on
    return (30 * solved.schedule.power_mw / (own_mw_s.sum(axis=0) + virtual_mw_s - own_mw_s)).max()


@pytest.mark.parametrize("seed", range(4))
def test_the_system_limit_costs_what_brute_force_finds(seed):
    system = chain(seed)
    _, solved = solve(system, "system-rocof")
    assert solved.objective == pytest.approx(cheapest(system, lambda _, left_mw_s: left_mw_s / 30))
    assert solved.objective > 1.05 * cheapest(system, lambda *_: np.inf)


@pytest.mark.parametrize(("seed", "conservative"), [(0, False), (0, True), (1, False), (1, True)])
def test_the_locational_constraints_cost_what_brute_force_finds_for_their_lines(seed, conservative):
    system = chain(seed)
    method, solved = solve(system, "locational-rocof", {"conservative": conservative})
    expected = cheapest(system, lambda unit, left_mw_s: method.lines[unit].cap_mw(left_mw_s))
    assert solved.objective == pytest.approx(expected)
    assert expected > cheapest(system, lambda _, left_mw_s: left_mw_s / 30)


@pytest.mark.parametrize(
    "options", [{}, {"modes": "all"}, {"modes": "all", "scan_s": 1}, {"nonlocal_s": 0.6}]
)
def test_a_conservative_schedule_meets_the_expression_that_the_system_limit_violates(options):
    system = chain(rocof_limit_hz_s=1.3)
    method, solved = solve(system, "locational-rocof", {"conservative": True, **options})
    ours, theirs = (
        worst_rocof_hz_s(system, found.schedule.on, found.schedule.power_mw, method.probe).max()
        for found in (solved, solve(system, "system-rocof")[1])
    )
    assert 1.0 < ours <= 1.3 + 1e-6 < theirs


def test_the_margin_and_the_runs_own_limit_tighten_the_cap():
    _, solved = solve(chain(), "system-rocof", rocof=0.9, margin=0.5)
    assert system_rocof_hz_s(chain(), solved) == pytest.approx(0.6)


@pytest.mark.parametrize(("price", "bought_mw_s"), [(0.01, 500), (50, 0)])
def test_virtual_inertia_is_bought_up_to_its_cap_only_if_it_pays(price, bought_mw_s):
    system = chain()
    _, solved = solve(system, "system-rocof", {"virtual_inertia_mw_s": 500, "virtual_inertia_price": price})
    assert solved.services["virtual_inertia_mw_s"] == pytest.approx([bought_mw_s])
    assert solved.service_cost == pytest.approx([bought_mw_s * price])
    assert solved.kept_cost == pytest.approx(cheapest(system, lambda _, left: (left + bought_mw_s) / 30))


def test_virtual_inertia_counts_in_a_locational_runs_cost_and_lowers_it():
    options = {"virtual_inertia_mw_s": 500, "virtual_inertia_price": 0.01}
    plain, helped = (
        pyfreq.run(chain(), method="locational-rocof", method_options=given, gap=0) for given in ({}, options)
    )
    assert helped.table("costs")["services"].sum() == pytest.approx(5)
    assert helped.summary["cost"] < plain.summary["cost"]
    assert any("audit does not count it" in note for note in helped.summary["method_notes"])


@pytest.mark.parametrize("name", METHODS)
def test_each_island_relies_on_its_own_inertia(name):
    system = chain()
    both = system.replace(
        buses=[*system.buses, Bus(name="z")],
        units=[*system.units, *(machine(f"Z{k}", "z", 900, 10, 0, inertia_s=9) for k in range(2))],
        load_mw=[*system.load_mw, [10]],
    )
    assert solve(both, name)[1].objective == pytest.approx(solve(system, name)[1].objective + 100)


@pytest.mark.parametrize("name", METHODS)
def test_a_plant_with_no_inertia_is_capped_unless_it_cannot_trip(name):
    outputs_mw = []
    for can_trip in (True, False):
        wind = Unit(name="wind", bus="b", kind="wind", max_mw=500, response="none", can_trip=can_trip)
        outputs_mw.append(solve(chain(units=[*chain().units, wind]), name)[1].schedule.power_mw[-1, 0])
    assert 0 < outputs_mw[0] < outputs_mw[1] == pytest.approx(chain().load_mw.sum())


@pytest.mark.parametrize("name", METHODS)
def test_a_limit_that_cannot_be_met_still_serves_the_load_and_is_reported(name):
    run = pyfreq.run(chain(), method=name, rocof=0.05)
    assert (run.summary["secure"], run.summary["unserved_mwh"]) == (False, 0)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_rts_gmlc_needs_no_options_and_names_the_default_limit(name):
    system, method = pyfreq.load_case("rts-gmlc"), named_method(name)
    method.prepare(system, Settings(), None)
    assert any("holds 1 Hz/s" in note for note in method.notes)
    nuclear = method.lines[system.unit_index["121_NUCLEAR_1"]]
    assert nuclear.cap_mw(6000) < 250 and nuclear.cap_mw(20_000) >= 400


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"has_dynamics": False}, {}, "needs a network and each unit's inertia"),
        ({"units": chain().units[:1]}, {}, "loss of unit 'G0' leaves no inertia"),
        ({}, {"virtual_inertia_mw_s": 100}, "needs virtual_inertia_price"),
        ({}, {"virtual_inertia_price": 1}, "would have no effect"),
        ({}, {"modes": 0}, "1 or more, or 'all'"),
        ({}, {"scan_s": 2, "nonlocal_s": 0.5}, "would have no effect"),
        ({}, {"plane": 3}, "Did you mean 'planes'"),
    ],
)
def test_missing_data_and_bad_options_are_named(changes, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(chain(**changes), "locational-rocof", options)
