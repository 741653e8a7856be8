import pickle
from dataclasses import replace

import numpy as np
import pytest

from pyfreq.dynamics.disturbance import Disturbance, Floors
from pyfreq.dynamics.simulator import Simulator
from tests.dynamics.unreduced import (
    WECC9,
    build,
    device,
    integrate_disturbance,
    large_case,
    operating_point,
    random_case,
    rocof_of,
    trip,
    wecc9,
)

both_models = pytest.mark.parametrize("saturating", [True, False])


def two_areas():
    """Buses 1 to 3 form a ring. Bus 4 hangs on 3 by branch 3, and 5 on 4 by branch 4, a bus coupler."""
    machine = {"reactance_pu": 0.3, "governor": "steam", "swing_damping_pu": 5}
    units = [
        device(f"g{n}", bus, "synchronous", 100 + 40 * n, **machine) for n, bus in enumerate((1, 1, 2, 4, 5))
    ]
    units.append(device("battery", 3, "grid_forming", 60, reactance_pu=0.15))
    lines = {(1, 2): 0.1, (2, 3): 0.15, (1, 3): 0.2, (3, 4): 0.1, (4, 5): 0}
    system = build(lines, units, load_mw=[50, 100, 80, 40, 60], load_damping_pu=1.0)
    return system, operating_point(system, np.ones(6), [50, 70, 90, 100, 120, 20])


@both_models
@pytest.mark.parametrize(
    "disturbance",
    [
        Disturbance({0: 30, 1: 15}, units=(0, 1, 2)),
        Disturbance({1: -25}),
        Disturbance({0: 20, 4: -20}),
        Disturbance({2: -10}, units=(5,)),
        Disturbance({0: -15, 1: 15}, branches=(0,)),
        Disturbance({2: 20, 3: -20}, branches=(3,)),
        Disturbance({3: 12, 4: -12}, branches=(4,)),
        Disturbance({2: 10, 3: 5}, units=(3,), branches=(3, 0)),
    ],
    ids=["plant", "load", "link", "charging", "line", "split", "coupler", "all at once"],
)
def test_every_kind_of_disturbance_matches_direct_integration(disturbance, saturating):
    system, point = two_areas()
    simulator = Simulator(system, saturating=saturating)
    [found] = simulator.extremes(point, [disturbance], 0.5, by_bus=True)
    times_s, drop_hz = integrate_disturbance(system, point, disturbance, end_s=20)
    tolerance_hz = 5e-3 * np.abs(drop_hz).max()
    assert found.drop_hz == pytest.approx(drop_hz.max(axis=1), abs=tolerance_hz)
    assert found.rise_hz.max() == pytest.approx(-drop_hz.min(), abs=tolerance_hz)
    assert found.rocof_hz_s.max() == pytest.approx(rocof_of(times_s, drop_hz, 0.5).max(), rel=1e-2)
    assert found.settled_drop_hz == pytest.approx(drop_hz[:, -1], abs=10 * tolerance_hz)
    own_s, traces_hz, _ = simulator.traces(point, disturbance)
    expected_hz = [np.interp(own_s, times_s, row) for row in drop_hz]
    assert 60 - traces_hz == pytest.approx(np.array(expected_hz), abs=6 * tolerance_hz)


@both_models
def test_an_island_left_without_inertia_collapses_alone(saturating):
    system = build(WECC9 | {(9, 10): 0.1}, [*wecc9().units, device("far", 10, "fast_droop", 50)])
    point, simulator = (
        operating_point(system, np.ones(5), np.full(5, 20)),
        Simulator(system, saturating=saturating),
    )
    cut_off = Disturbance({8: -5, 9: 5}, branches=(9,))
    dark, spared = simulator.extremes(point, [cut_off, replace(cut_off, deficit_mw={8: 5})], 0.5)
    assert np.isinf(dark.drop_hz).tolist() == [False] * 9 + [True]
    assert 0 < dark.rise_hz[:9].max() < 1
    assert (dark.collapsed, spared.collapsed) == (True, False)
    assert simulator.traces(point, cut_off)[1][9, [0, -1]].tolist() == [60, 0]


@both_models
@pytest.mark.parametrize(("capacitor_pu", "collapses"), [(-0.1, False), (-0.3, True)])
def test_a_net_negative_reactance_is_unstable_but_a_series_capacitor_is_not(
    capacitor_pu, collapses, saturating
):
    units = [device("a", 1, "synchronous", 100), device("b", 3, "synchronous", 100)]
    system = build({(1, 2): 0.2, (2, 3): capacitor_pu}, units)
    point = operating_point(system, [1, 1], [50, 50])
    assert (
        Simulator(system, saturating=saturating).extremes(point, [Disturbance({1: 5})], 0.5)[0].collapsed
        == collapses
    )


def figures(found):
    return np.array([[one.drop_hz.max(), one.rise_hz.max(), one.rocof_hz_s.max()] for one in found])


@both_models
@pytest.mark.parametrize("seed", range(3))
def test_floors_and_asking_only_for_the_worst_keep_what_they_promise(seed, saturating, monkeypatch):
    monkeypatch.setattr("pyfreq.dynamics.linear.screening.island._BATCH_AMPLITUDES", 40_000)
    monkeypatch.setattr("pyfreq.dynamics.simulator._SCREENED_FROM", 0)
    system = large_case(50, 40, seed, physics="realistic" if saturating else "paper")
    output_mw = 0.6 * system.unit_values("max_mw")
    point, simulator = (
        operating_point(system, np.ones(40), output_mw),
        Simulator(system, saturating=saturating),
    )
    losses = [trip(system, unit, mw * share) for unit, mw in enumerate(output_mw) for share in (1, 0.5, -0.3)]
    exact = simulator.extremes(point, losses, 0.5, by_bus=True)
    truth = figures(exact)

    floor = np.percentile(truth, 80, axis=0) * 1.0001
    floored = figures(simulator.extremes(point, losses, 0.5, floors=Floors(*floor)))
    assert np.maximum(floored, floor) == pytest.approx(np.maximum(truth, floor), rel=3e-3)

    few = simulator.extremes(point, losses, 0.5, worst=3, by_bus=True)
    is_exact = np.array([one.exact for one in few])
    assert not is_exact.all()
    assert figures(few)[is_exact] == pytest.approx(truth[is_exact], abs=3e-3)
    assert np.sort(figures(few), axis=0)[-3:] == pytest.approx(np.sort(truth, axis=0)[-3:], rel=3e-3)
    deepest_hz = [np.max([one.drop_hz for one in found], axis=0) for found in (few, exact)]
    assert deepest_hz[0] == pytest.approx(deepest_hz[1], rel=3e-3)
    assert [one.settled_drop_hz[0] for one in few] == pytest.approx([one.settled_drop_hz[0] for one in exact])


def test_the_one_bus_model_is_the_centre_of_inertia_of_a_strong_grid():
    system, point = two_areas()
    simulator, losses = Simulator(system), [trip(system, 2, 90), Disturbance({1: -40})]
    for centre, nodal in zip(
        simulator.centre_of_inertia(point, losses, 0.5), simulator.extremes(point, losses, 0.5)
    ):
        assert centre.coi_drop_hz == pytest.approx(nodal.coi_drop_hz, rel=1e-2, abs=1e-3)
        assert centre.rise_hz.max() == pytest.approx(nodal.rise_hz.max(), rel=5e-2, abs=1e-3)


def test_peak_demand_is_the_droop_times_the_deepest_drop_at_each_unit():
    system, online, output_mw = random_case(0)  # It has no reactances, so each unit sees its bus.
    point, loss = operating_point(system, online, output_mw), trip(system, 1, 10)
    simulator = Simulator(system, saturating=False)
    drop_hz = simulator.extremes(point, [loss], 0.5, by_bus=True)[0].drop_hz[system.unit_bus]
    gain = [
        {"synchronous": u.governor_gain, "none": 0}.get(u.response, 1) * u.rating_mva / u.droop_pu
        for u in system.units
    ]
    expected_mw = online * gain * drop_hz / system.frequency_hz * (np.arange(len(online)) != 1)
    assert simulator.peak_demand_mw(point, loss) == pytest.approx(expected_mw, rel=1e-5)


def test_a_simulator_crosses_to_another_process():
    system, point = two_areas()
    simulator = Simulator(system, saturating=False)
    before = figures(simulator.extremes(point, [trip(system, 0, 50)], 0.5))
    assert figures(
        pickle.loads(pickle.dumps(simulator)).extremes(point, [trip(system, 0, 50)], 0.5)
    ) == pytest.approx(before)
