"""The modal RoCoF expression of Tuo and Li (2022).

The independent check is the matrix exponential of the swing equations. Tests named "unchanged" only guard
recorded values against accidental change.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from pyfreq.dynamics.locational import (
    LocationalModel,
    Probe,
    scan_times_s,
    stored_energy_mw_s,
    worst_rocof_hz_s,
)
from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.system import Branch, Bus, System, Unit

ONE, TWO, ALL = Probe(modes=1), Probe(modes=2), Probe(modes=None)


def network(lines, generator_buses, **unit_fields):
    count = max(max(start, end) for start, end, _ in lines) + 1
    return System(
        name="network",
        buses=[Bus(name=str(bus)) for bus in range(count)],
        branches=[
            Branch(name=f"L{k}", from_bus=str(start), to_bus=str(end), reactance_pu=100 / mw_rad)
            for k, (start, end, mw_rad) in enumerate(lines)
        ],
        units=[
            Unit(name=f"G{bus}", bus=str(bus), kind="thermal", max_mw=100, **unit_fields)
            for bus in generator_buses
        ],
        times=pd.date_range("2024", periods=1, freq="h"),
        load_mw=np.zeros((count, 1)),
    )


def stored_mw_s(inertia, buses):
    return inertia * buses * np.pi * 60


CHAIN = [(0, 1, 1000), (1, 2, 500)]


@pytest.fixture(scope="module")
def ieee24(public_file):
    public_file("ieee24-lrc")
    system = load_case("ieee24-lrc")
    return system, LocationalModel(system)


@pytest.mark.parametrize(
    ("time_s", "probe", "expected"),
    [
        (0, ONE, [0.263936] * 3),
        (0, TWO, [0.514148, 0.355520, -0.077859]),
        (0, ALL, [0.729037, 0.061976, 0.000796]),
        (0.4, ONE, [0.253587] * 3),
        (0.4, TWO, [0.042262, 0.176237, 0.542262]),
        (0.4, ALL, [0.087940, 0.113840, 0.558982]),
    ],
)
def test_the_rocof_of_a_chain_of_three_is_unchanged(time_s, probe, expected):
    model = LocationalModel(network(CHAIN, range(3)))
    assert model.eigenvalues_mw_rad == pytest.approx([0, 633.974596, 2366.025404], abs=1e-6)
    found = 100 * model.rocof_per_mw(0, stored_mw_s(20, 3), time_s, probe)
    assert found.ravel() == pytest.approx(expected, abs=1e-6)


def test_local_buses_are_tested_early_and_the_others_late():
    model = LocationalModel(network(CHAIN, range(3)))
    assert model.is_local([0, 2]).tolist() == [[True, True, False], [False, False, True]]
    worst = [
        100 * model.worst_per_mw(np.array([0]), stored_mw_s(20, 3), probe)[0]
        for probe in (TWO, Probe(nonlocal_s=(0.01,)))
    ]
    assert worst == pytest.approx([0.542262, 0.514148], abs=1e-6)


@pytest.mark.parametrize(("physics", "stated"), [("paper", {"reactance_pu": 0.3}), ("realistic", {})])
def test_a_machines_own_reactance_leaves_the_modes_as_they_are(physics, stated):
    model = LocationalModel(network(CHAIN, range(3), **stated).under(physics))
    assert model.eigenvalues_mw_rad[1] == pytest.approx(1500 - 500 * 3**0.5)


@pytest.mark.parametrize(("seed", "gamma", "inertia"), [(0, 0.1, 6), (1, 0, 20), (2, 15, 90), (3, 2, 0.5)])
def test_all_modes_match_direct_integration_for_a_loss_at_any_bus(seed, gamma, inertia):
    rng = np.random.default_rng(seed)
    lines = [(int(rng.integers(bus)), bus, rng.uniform(200, 3000)) for bus in range(1, 7)] + [(0, 6, 700)]
    system, held, free = network(lines, range(4)), slice(4), slice(4, 7)
    laplacian = system.network.laplacian_mw_rad.toarray()
    spread = -laplacian[held, free] @ np.linalg.inv(laplacian[free, free])
    reduced = laplacian[held, held] + spread @ laplacian[free, held]
    for bus, share in enumerate(np.hstack([np.eye(4), spread]).T):
        matrix = np.zeros((9, 9))
        matrix[:4, 4:8] = np.eye(4)
        matrix[4:8] = np.column_stack([-reduced / inertia, -gamma * np.eye(4), share / inertia])
        before, after = (expm(matrix * time_s)[4:8, 8] for time_s in (0.3, 0.55))
        probe = Probe(modes=None, window_s=0.25, damping_per_s=gamma)
        found = LocationalModel(system).rocof_per_mw(bus, stored_mw_s(inertia, 4), 0.3, probe)
        assert found.ravel() == pytest.approx((after - before) / (2 * np.pi * 0.25), abs=1e-11)


def test_one_generator_bus_has_the_rocof_of_one_machine():
    model, instant = LocationalModel(network(CHAIN, [1])), Probe(window_s=1e-6)
    assert model.worst_per_mw(np.arange(3), 3000, instant) == pytest.approx([60 / (2 * 3000)] * 3)


def test_a_loss_that_leaves_no_inertia_is_infinitely_fast():
    worst = worst_rocof_hz_s(network(CHAIN, [0, 2]), [[1], [0]], [[50], [0]], TWO)
    assert worst.ravel().tolist() == [np.inf, 0]


def test_an_unstable_network_is_refused():
    with pytest.raises(InputError, match="negative reactances"):
        LocationalModel(network([(0, 1, 1000), (1, 2, -500)], range(3)))


def test_the_24_bus_fiedler_mode_is_unchanged(ieee24):
    system, model = ieee24
    assert (model.generator_buses + 1).tolist() == [1, 2, 7, 13, 15, 16, 18, 21, 22, 23]
    assert model.eigenvalues_mw_rad[1:3] == pytest.approx([505.24, 736.01], abs=0.005)
    expected = [0.2974, 0.2980, 0.6878, 0.0431, -0.2473, -0.1533, -0.2684, -0.2799, -0.3330, -0.0444]
    assert model.fiedler == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("probe", "at_21", "at_7", "worst", "bus", "time_s"),
    [(TWO, 0.745218, 0.933724, 1.230587, 7, 0.30), (ALL, 1.078385, 1.023584, 1.881290, 16, 0.57)],
)
def test_the_rocof_for_180_mw_lost_at_bus_18_is_unchanged(ieee24, probe, at_21, at_7, worst, bus, time_s):
    system, model = ieee24
    times_s = scan_times_s(2)
    found = 180 * model.rocof_per_mw(system.bus_index["18"], 11935, times_s, probe)[:, 0]
    assert [found[0, 7], found[40, 2], found.max()] == pytest.approx([at_21, at_7, worst], abs=1e-6)
    when, where = np.unravel_index(found.argmax(), found.shape)
    assert (times_s[when], model.generator_buses[where] + 1) == (pytest.approx(time_s), bus)
    instant = Probe(modes=1, window_s=1e-7)
    assert 180 * model.rocof_per_mw(17, 11935, 0, instant).max() == pytest.approx(0.452451, abs=1e-6)


@pytest.mark.parametrize(("modes", "total_mw"), [(2, 3907), (None, 2422)])
def test_the_sum_of_the_caps_with_every_unit_on_is_unchanged(ieee24, modes, total_mw):
    system, _ = ieee24
    probe, ones = Probe(modes=modes, local_s=(0, 0.4), nonlocal_s=(0, 0.4)), np.ones((len(system.units), 1))
    thermal = system.unit_flags("committed")
    caps_mw = 0.5 / worst_rocof_hz_s(system, ones, ones, probe)[thermal, 0]
    assert np.minimum(caps_mw, system.unit_values("max_mw")[thermal]).sum() == pytest.approx(
        total_mw, abs=0.5
    )


def test_the_authors_schedule_meets_the_system_limit_but_not_their_expression(ieee24, public_file):
    system, _ = ieee24
    stored = pd.read_csv(public_file("ieee24-lrc/csv/schedules.csv")).query("model == 'LRC'")
    on, power_mw = (
        np.pad(stored.pivot(index="gen", columns="hour", values=name), ((0, 11), (0, 0)))
        for name in ("on", "p_mw")
    )
    own_mw_s = stored_energy_mw_s(system)[:, None] * on
    assert (30 * power_mw / (own_mw_s.sum(axis=0) - own_mw_s)).max() == pytest.approx(0.452, abs=5e-4)
    worst = worst_rocof_hz_s(system, on, power_mw, Probe(local_s=(0, 0.4), nonlocal_s=(0, 0.4))).max(axis=0)
    assert worst.min() > 0.5 and worst.max() == pytest.approx(1.11, abs=0.005)
