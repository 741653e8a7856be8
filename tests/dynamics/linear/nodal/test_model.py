import numpy as np
import pytest

from pyfreq.dynamics import ExtraDroop, LoadStep, NodalModel, Trip
from pyfreq.dynamics.disturbance import OperatingPoint
from pyfreq.errors import InputError, PyfreqError
from tests.dynamics.unreduced import (
    WECC9,
    build,
    device,
    integrate_disturbance,
    integrate_trip,
    random_case,
    realistic_case,
    rocof_of,
    trip,
    wecc9,
)

EXTRA_SG = (device("sg2", 2, "synchronous", 50),)


def simulate(system, event, **options):
    return NodalModel(system).simulate(np.ones(len(system.units)), event, system.load_mw[:, 0], **options)


@pytest.mark.parametrize(
    ("more", "event", "nadir_hz", "rocof_half", "rocof_tenth", "settling_hz"),
    [
        (
            (),
            LoadStep("5", 30),
            [59.69138, 59.69226, 59.69188],
            [0.4090, 0.3975, 0.4022],
            [0.5441, 0.7248, 0.5537],
            59.84975,
        ),
        (
            (),
            Trip("gfm_a", 80),
            [58.78696, 58.79693, 58.76047],
            [1.2264, 1.9573, 1.3731],
            [1.7787, 6.9611, 2.2449],
            59.51904,
        ),
        ((), Trip("sg3", 85), [59.00205, 59.00182], [1.5095, 1.4618], [2.2629, 2.8384], 59.44865),
        (
            EXTRA_SG,
            Trip("gfm_a", 80),
            [58.86018, 58.86954, 58.83265],
            [1.1166, 1.4902, 1.3711],
            [1.9131, 4.8562, 2.8850],
            59.56482,
        ),
    ],
)
def test_wecc9_matches_values_integrated_to_1e_11(
    more, event, nadir_hz, rocof_half, rocof_tenth, settling_hz
):
    response, buses = simulate(wecc9(*more), event), slice(len(nadir_hz))
    assert response.nadir_hz[buses] == pytest.approx(nadir_hz, abs=1e-5)
    assert response.rocof_hz_s()[buses] == pytest.approx(rocof_half, abs=1e-4)
    assert response.rocof_hz_s(0.1)[buses] == pytest.approx(rocof_tenth, abs=1e-4)
    assert response.settling_hz == pytest.approx(settling_hz, abs=1e-5)


def two_machines(*, one_bus=False):
    """m = (120, 240), d = (10, 20), governors (240, 480) and load damping (15, 15), in MW, s and Hz."""
    units = [
        device(f"g{n}", 1 if one_bus else n, "synchronous", 600 * n, inertia_s=5, damping_pu=5 / 6)
        for n in (1, 2)
    ]
    units = [u.model_copy(update={"reactance_pu": 0 if one_bus else u.rating_mva / 4000}) for u in units]
    return build(
        {(1, 2): 0 if one_bus else 0.2}, units, load_mw=[750, 750], load_damping_pu=1.0, frequency_hz=50.0
    )


def test_two_machines_reduce_to_the_known_matrices():
    system = two_machines()
    assembly = NodalModel(system).assembler.assemble(np.ones(2), load_mw=system.load_mw[:, 0])
    assert assembly.divider == pytest.approx(np.array([[0.9, 0.1], [0.1, 0.9]]))
    assert assembly.stiffness_mw_rad == pytest.approx(np.array([[400, -400], [-400, 400]]))
    assert assembly.damping_mw_hz == pytest.approx(np.array([[22.3, 2.7], [2.7, 32.3]]))
    assert -200 * assembly.divider[0] / assembly.inertia_mw_s_hz == pytest.approx([-1.5, -1 / 12])


@pytest.mark.parametrize(
    ("droop_mw_hz", "rotor_drops_hz", "one_bus_drop_hz"),
    [
        ((0, 0), (0.90435, 0.80564), 0.76668),
        ((100, 0), (0.67709, 0.63185), 0.58424),
        ((0, 100), (0.70269, 0.64823), 0.58424),
        ((84.4375, 84.4375), (0.58708,), 0.5),
        ((250.498, 0), (0.5,), None),
        ((0, 323.628), (0.5,), None),
    ],
)
def test_storage_droop_gives_the_known_drops(droop_mw_hz, rotor_drops_hz, one_bus_drop_hz):
    droop, event = ExtraDroop(np.array(droop_mw_hz)), LoadStep("1", 200)
    buses_hz = simulate(two_machines(), event, extra_droop=droop).frequency_hz(np.arange(0, 6, 5e-4))
    rotors_hz = np.linalg.solve([[0.9, 0.1], [0.1, 0.9]], buses_hz)
    assert 50 - rotors_hz.min(axis=1)[: len(rotor_drops_hz)] == pytest.approx(rotor_drops_hz, abs=1e-5)
    if one_bus_drop_hz:
        response = simulate(two_machines(one_bus=True), event, extra_droop=droop)
        assert 50 - response.coi_nadir_hz == pytest.approx(one_bus_drop_hz, abs=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_random_systems_match_direct_integration(seed):
    system, online, power_mw = random_case(seed)
    unit = int(np.argmax(power_mw))
    response = NodalModel(system).simulate(online, Trip(unit, power_mw[unit]), system.load_mw[:, 0])
    times_s, traces_hz, primary_mw = integrate_trip(system, online, unit, power_mw[unit])
    assert response.nadir_hz == pytest.approx(traces_hz.min(axis=1), abs=1e-4)
    assert (response.nadir_hz <= traces_hz.min(axis=1) + 1e-5).all()
    assert response.frequency_hz(times_s[::97]) == pytest.approx(traces_hz[:, ::97], abs=1e-5)
    assert np.diag(response.frequency_hz(response.nadir_time_s)) == pytest.approx(response.nadir_hz, abs=1e-5)
    assert response.rocof_hz_s(0.2) == pytest.approx(rocof_of(times_s, traces_hz, 0.2), rel=1e-3)
    assert response.peak_primary_mw == pytest.approx(primary_mw.max(axis=1), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_every_family_of_device_matches_direct_integration(seed):
    system, online, _ = realistic_case(seed)
    unlimited = {"dead_band_hz": 0, "opening_pu_s": None, "current_limit_pu": None}
    system = system.replace(units=[unit.replace(**unlimited) for unit in system.units])
    ample_mw, full_load_mw = np.full(len(online), 1e9), online * system.unit_values("max_mw")
    point = OperatingPoint(online, system.load_mw[:, 0], full_load_mw, ample_mw, ample_mw)
    times_s, drop_hz = integrate_disturbance(system, point, trip(system, 1, 30), end_s=8)
    response = NodalModel(system).simulate(online, Trip(1, 30), system.load_mw[:, 0])
    assert 60 - response.frequency_hz(times_s[::50]) == pytest.approx(
        drop_hz[:, ::50], abs=1e-3 * drop_hz.max()
    )
    if not system.load_damping_pu:
        assert response.output_mw([0, 0.3, 4]).sum(axis=0) == pytest.approx(30, abs=1e-3)


@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_without_load_damping_the_units_make_up_the_loss_at_every_instant(seed):
    system, online, _ = random_case(seed)
    output_mw = NodalModel(system).simulate(online, Trip(0, 50)).output_mw([0, 0.01, 0.3, 4, 20])
    assert output_mw.sum(axis=0) == pytest.approx(50, abs=1e-3)
    assert not output_mw[0].any()


@pytest.mark.slow
def test_a_dip_of_a_few_milliseconds_is_found():
    units = [device("big", 1, "grid_forming", 3000), device("small", 2, "grid_forming", 5)]
    system = build({(1, 2): 0.01}, [*units, device("lost", 2, "grid_forming", 200)])
    response = simulate(system, Trip("lost", 150))
    _, traces_hz, _ = integrate_trip(system, np.ones(3), 2, 150, step_s=1e-5)
    assert response.nadir_time_s[1] < 0.003
    assert response.nadir_hz == pytest.approx(traces_hz.min(axis=1), abs=1e-4)


def test_averages_weigh_by_inertia_and_by_bus():
    response, times_s = simulate(wecc9(), Trip("gfm_a", 80)), np.arange(0, 5, 1e-3)
    traces_hz = response.frequency_hz(times_s, [0, 1, 2])
    coi_hz = np.average(traces_hz, axis=0, weights=[8 * 250, 100 * 0.0318 / 0.05, 8 * 130])
    assert response.coi_hz(times_s) == pytest.approx(coi_hz)
    assert response.mean_hz(times_s) == pytest.approx(traces_hz.mean(axis=0))
    assert response.coi_nadir_hz == pytest.approx(coi_hz.min(), abs=1e-5)
    assert response.mean_nadir_hz == pytest.approx(traces_hz.mean(axis=0).min(), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_sensitivity_to_droop_matches_finite_differences(seed):
    system, online, _ = random_case(seed)
    model, droop = NodalModel(system), np.full(len(system.buses), 5.0)

    def respond(mw_hz):
        return model.simulate(online, Trip(0, 60), system.load_mw[:, 0], extra_droop=ExtraDroop(mw_hz, 0.2))

    steps = 0.05 * np.eye(len(droop))
    expected = [(respond(droop + s).nadir_hz[1] - respond(droop - s).nadir_hz[1]) / 0.1 for s in steps]
    assert respond(droop).nadir_per_droop(1) == pytest.approx(expected, rel=5e-3, abs=5e-6)


def test_a_fraction_online_scales_the_rating():
    half = NodalModel(wecc9(device("x", 5, "synchronous", 100, reactance_pu=0.2)))
    whole = simulate(wecc9(device("x", 5, "synchronous", 50, reactance_pu=0.2)), Trip(1, 40))
    assert half.simulate([1, 1, 1, 1, 0.5], Trip(1, 40)).nadir_hz == pytest.approx(whole.nadir_hz)


def test_buses_joined_by_zero_reactance_act_as_one():
    units = [*wecc9().units[:3], device("gfm_b", 10, "grid_forming", 100)]
    nadir_hz = simulate(build(WECC9 | {(2, 10): 0}, units), Trip("gfm_a", 80)).nadir_hz
    assert nadir_hz[[0, 1, 2, 9]] == pytest.approx([58.78696, 58.79693, 58.76047, 58.79693], abs=1e-5)


def test_an_island_left_without_inertia_collapses_alone():
    units = [*wecc9().units, device("far", 10, "synchronous", 50), device("droop", 11, "fast_droop", 50)]
    system = build(WECC9 | {(10, 11): 0.1}, units)
    response = simulate(system, Trip("far", 5))
    assert response.collapsed
    assert list(response.nadir_hz) == [60] * 9 + [0, 0]
    assert list(response.rocof_hz_s()) == [0] * 9 + [np.inf] * 2
    assert response.frequency_hz([0, 1], [0, 10]).tolist() == [[60, 60], [60, 0]]
    with pytest.raises(PyfreqError, match="collapses"):
        response.nadir_per_droop()
    assert simulate(system, Trip("gfm_a", 80)).nadir_hz[[2, 9]] == pytest.approx([58.76047, 60], abs=1e-5)


def test_with_no_damping_and_no_governor_frequency_ramps():
    units = [device(f"g{n}", n, "synchronous", 100, damping_pu=0, governor_gain=0) for n in (1, 2, 3)]
    system = build({(1, 2): 0.1, (2, 3): 0.2}, units)
    response = simulate(system, Trip(0, 4))
    _, traces_hz, _ = integrate_trip(system, np.ones(3), 0, 4)
    assert response.coi_nadir_hz == pytest.approx(60 - 20 * 4 * 60 / 1600, abs=1e-5)
    assert response.nadir_hz == pytest.approx(traces_hz.min(axis=1), abs=1e-5)
    assert response.settling_hz == -np.inf


def test_a_critically_damped_machine_has_a_defective_matrix_and_the_right_trace():
    # 8 s + 20 / (1 + 0.1 s) has a double root at -5.
    system = build({}, [device("g", 1, "synchronous", 60, damping_pu=0, governor_s=0.1)])
    times_s = np.linspace(0, 3, 50)
    response = simulate(system, LoadStep("1", 20))
    expected_hz = 59 + (1 + 2.5 * times_s) * np.exp(-5 * times_s)
    assert response.frequency_hz(times_s)[0] == pytest.approx(expected_hz, abs=1e-6)
    assert response.nadir_hz == pytest.approx([59], abs=1e-5)


def test_a_net_negative_reactance_is_unstable_but_a_series_capacitor_is_not():
    units = [device("a", 1, "synchronous", 100), device("b", 3, "grid_forming", 100)]
    assert simulate(build({(1, 2): 0.1, (2, 3): -0.2}, units), LoadStep("2", 10)).collapsed
    system = build({(1, 2): 0.2, (2, 3): -0.1}, [*units, device("c", 2, "none", 10)])
    _, traces_hz, _ = integrate_trip(system, np.ones(3), 2, 10)
    assert simulate(system, Trip("c", 10)).nadir_hz == pytest.approx(traces_hz.min(axis=1), abs=1e-4)


@pytest.mark.parametrize(
    ("online", "event", "message"),
    [
        ([1, 1, 1, 1], Trip("gfm_c", 1), "Did you mean"),
        ([1, 1, 1, 1], LoadStep(9, 1), "no bus at position 9"),
        ([1, 1, 1, 1], Trip(0, np.nan), "must be a number"),
        ([1, 1, 1], Trip(0, 1), "one value per unit"),
        ([1, 1, 1, -1], Trip(0, 1), "0 or more"),
    ],
)
def test_bad_arguments_are_named(online, event, message):
    with pytest.raises(InputError, match=message):
        NodalModel(wecc9()).simulate(online, event)


def test_load_damping_is_never_dropped_silently():
    with pytest.raises(InputError, match="give load_mw"):
        NodalModel(two_machines()).simulate([1, 1], LoadStep("1", 1))
