from dataclasses import replace

import numpy as np
import pytest

from pyfreq.dynamics import NodalModel, Trip
from pyfreq.dynamics.disturbance import Disturbance, Floors
from pyfreq.dynamics.simulator import Simulator
from tests.dynamics.unreduced import (
    build,
    device,
    integrate_disturbance,
    large_case,
    operating_point,
    random_case,
    realistic_case,
    rocof_of,
    trip,
)


def simulate(system, point, disturbance, window_s=0.5):
    return Simulator(system).extremes(point, [disturbance], window_s)[0]


def assert_matches_direct_integration(system, point, disturbance, **options):
    found = simulate(system, point, disturbance)
    times_s, drop_hz = integrate_disturbance(system, point, disturbance, **options)
    tolerance_hz = 3e-3 * np.abs(drop_hz).max()
    assert found.drop_hz == pytest.approx(drop_hz.max(axis=1), abs=tolerance_hz)
    assert found.rise_hz.max() == pytest.approx(-drop_hz.min(), abs=tolerance_hz)
    assert found.rocof_hz_s.max() == pytest.approx(rocof_of(times_s, drop_hz, 0.5).max(), rel=1e-2)
    return found, drop_hz


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_realistic_systems_match_direct_integration(seed):
    system, online, output_mw = realistic_case(seed)
    lost_mw = 0.06 * (online @ system.unit_values("max_mw")) * (-1 if seed % 4 == 3 else 1)
    point = operating_point(system, online, output_mw)
    assert_matches_direct_integration(system, point, trip(system, seed % 2, lost_mw))


@pytest.mark.parametrize("seed", range(50, 54))
def test_the_published_model_short_of_headroom_matches_direct_integration(seed):
    system, online, output_mw = random_case(seed)
    unit, ample = int(np.argmax(output_mw)), operating_point(system, online, output_mw)
    short = replace(
        ample, headroom_mw=np.random.default_rng(seed).choice([0, 0.2, 0.6], len(online)) * output_mw[unit]
    )
    loss = trip(system, unit, output_mw[unit])
    found, _ = assert_matches_direct_integration(system, short, loss, step_s=4e-4, end_s=20)
    assert found.coi_drop_hz > 1.01 * simulate(system, ample, loss).coi_drop_hz


@pytest.mark.parametrize("seed", range(12))
def test_with_ample_headroom_it_is_the_linear_model(seed):
    system, online, output_mw = random_case(seed)
    window_s, ample_mw = [0.5, 0.1, 2.0][seed % 3], np.full(len(online), 1e9)
    point = replace(operating_point(system, online, output_mw), headroom_mw=ample_mw, footroom_mw=ample_mw)
    for unit in np.flatnonzero(output_mw)[:3]:
        linear = NodalModel(system).simulate(online, Trip(unit, output_mw[unit]), system.load_mw[:, 0])
        found = simulate(system, point, trip(system, unit, output_mw[unit]), window_s)
        assert found.drop_hz == pytest.approx(system.frequency_hz - linear.nadir_hz, rel=5e-3)
        assert found.coi_drop_hz == pytest.approx(system.frequency_hz - linear.coi_nadir_hz, rel=1e-3)
        assert found.rocof_hz_s.max() == pytest.approx(linear.rocof_hz_s(window_s).max(), rel=1.5e-2)


@pytest.mark.parametrize("seed", range(4))
def test_a_disturbance_has_the_same_answer_alone_in_company_and_run_to_the_end(seed, monkeypatch):
    system, online, output_mw = realistic_case(seed)
    point = operating_point(system, online, output_mw)
    losses = [trip(system, unit, mw) for unit in np.flatnonzero(online) for mw in (-20, 3, 10, 20, 30, 40)]
    together = Simulator(system).extremes(point, losses, 0.5)
    for loss, found in list(zip(losses, together))[::5]:
        assert simulate(system, point, loss).drop_hz == pytest.approx(found.drop_hz, rel=1e-9)
    monkeypatch.setattr("pyfreq.dynamics.saturating.simulation._SWING_GROWTH", 1e12)
    for found, whole in zip(together, Simulator(system).extremes(point, losses, 0.5)):
        tolerance_hz = 3e-3 * max(whole.drop_hz.max(), whole.rise_hz.max())
        assert found.drop_hz == pytest.approx(whole.drop_hz, abs=tolerance_hz)
        assert found.rise_hz.max() == pytest.approx(whole.rise_hz.max(), abs=tolerance_hz)
        assert found.rocof_hz_s.max() == pytest.approx(whole.rocof_hz_s.max(), rel=1e-2)


@pytest.mark.parametrize(
    ("seed", "physics"), [(0, "realistic"), (1, "realistic"), (2, "realistic"), (3, "paper")]
)
@pytest.mark.slow
def test_the_screen_never_clears_a_trip_that_passes_a_floor(seed, physics, monkeypatch):
    system = large_case(60, 40, seed, physics=physics)
    output_mw = system.unit_values("max_mw") * np.random.default_rng(seed).choice([0.4, 0.7, 1], 40)
    point, simulator = operating_point(system, np.ones(40), output_mw), Simulator(system)
    losses = [trip(system, unit, mw) for unit, mw in enumerate(output_mw)]
    losses += [Disturbance({bus: -80}) for bus in range(0, 60, 10)]
    exact = simulator.extremes(point, losses, 0.5)
    monkeypatch.setattr("pyfreq.dynamics.simulator._SCREENED_FROM", 0)
    for loss, truth in list(zip(losses, exact))[::3]:
        floors = (
            Floors(
                0.99 * truth.drop_hz.max(), 0.99 * truth.rise_hz.max() if not loss.units else np.inf, np.inf
            ),
            Floors(np.inf, np.inf, 0.99 * truth.rocof_hz_s.max()),
        )
        by_drop, by_rocof = (simulator.extremes(point, [loss], 0.5, floors=floor)[0] for floor in floors)
        assert not loss.units or by_drop.drop_hz.max() == pytest.approx(truth.drop_hz.max(), rel=3e-3)
        assert loss.units or by_drop.rise_hz.max() == pytest.approx(truth.rise_hz.max(), rel=3e-3)
        assert by_rocof.rocof_hz_s.max() == pytest.approx(truth.rocof_hz_s.max(), rel=3e-3)
    screened = simulator.extremes(point, losses, 0.5, floors=Floors(0.7, 0.7, np.inf))
    assert sum(np.ptp(found.drop_hz) == 0 for found in screened) >= 5, "the screen must clear some"


def one_bus(*units, **fields):
    return build({}, [*units, device("lost", 1, "none", 100)], physics="realistic", **fields)


def test_with_no_governor_and_no_damping_frequency_ramps_for_a_minute_and_never_settles():
    system = one_bus(device("flywheel", 1, "synchronous", 300, governor="none", damping_pu=0))
    found = simulate(system, operating_point(system, [1, 1], [0, 8]), trip(system, 1, 8))
    # 8 MW on 2 x 4 s x 300 MVA / 60 Hz.
    assert (found.drop_hz[0], found.rocof_hz_s[0], found.time_s) == pytest.approx((12, 0.2, 60))
    assert found.still_moving
    assert found.settled_drop_hz[0] == np.inf


@pytest.mark.parametrize(
    ("output_mw", "fields", "lost_mw", "settled_hz"),
    [
        (150, {}, 21, 0.036 + (21 - 5 * 0.036) / 105),  # 100 MW/Hz of droop and 5 MW/Hz of damping
        (150, {}, 0.1, 0.02),
        (290, {}, 21, 11 / 5),
        (150, {"valve_max_mw": 160}, 21, 11 / 5),
        (4, {}, -21, -17 / 5),
        (150, {"valve_min_mw": 146}, -21, -17 / 5),
    ],
)
def test_frequency_settles_where_damping_and_the_limited_response_meet_the_loss(
    output_mw, fields, lost_mw, settled_hz
):
    system = one_bus(device("g", 1, "synchronous", 300, governor="gas", **fields))
    point = operating_point(system, [1, 1], [output_mw, 0])
    found, drop_hz = assert_matches_direct_integration(system, point, trip(system, 1, lost_mw))
    assert found.settled_drop_hz[0] == pytest.approx(settled_hz, rel=1e-6)
    assert drop_hz[0, -1] == pytest.approx(settled_hz, rel=2e-3)
    assert not found.still_moving


def test_a_current_limit_caps_the_inertial_power_of_a_grid_forming_inverter():
    def rocof_hz_s(limit_pu):
        inverter = device("battery", 1, "grid_forming", 100, filter_s=1, current_limit_pu=limit_pu)
        system = one_bus(device("condenser", 1, "synchronous", 300, governor="none", damping_pu=0), inverter)
        point = operating_point(system, [1, 1, 1], [0, 100, 40])
        times_s, drop_hz = integrate_disturbance(system, point, trip(system, 2, 40), end_s=2)
        traces = Simulator(system).traces(point, trip(system, 2, 40))
        assert 60 - np.interp(2, traces[0], traces[1][0]) == pytest.approx(drop_hz[0, -1], rel=1e-2)
        return (drop_hz[0, -1] - drop_hz[0, len(times_s) // 2]) / 1

    # At its limit it gives 10 MW, so the condenser's 40 MW s/Hz must supply 30 MW.
    assert rocof_hz_s(1.1) == pytest.approx(30 / 40, rel=0.03)
    assert rocof_hz_s(None) < 0.5


def test_a_grid_forming_inverter_alone_cannot_carry_more_than_its_headroom():
    system = one_bus(device("battery", 1, "grid_forming", 100))
    point = operating_point(system, [1, 1], [80, 0])
    within, beyond = Simulator(system).extremes(point, [trip(system, 1, 15), trip(system, 1, 35)], 0.5)
    assert within.drop_hz[0] == pytest.approx(0.05 * 60 * 0.15, rel=3e-3)
    assert beyond.drop_hz[0] > 60
    assert beyond.settled_drop_hz[0] == np.inf


def test_much_fast_droop_on_little_inertia_gets_shorter_steps():
    fast = device("solar", 1, "fast_droop", 1500, filter_s=0.1)
    system = one_bus(device("battery", 1, "grid_forming", 100), fast)
    point = operating_point(system, [1, 1, 1], [0, 700, 30])
    assert_matches_direct_integration(system, point, Disturbance({0: 30}), end_s=10)
