import numpy as np
import pytest

from pyfreq.dynamics.linear.nodal import assembly as assembly_module
from pyfreq.dynamics.linear.nodal.assembly import Assembler
from pyfreq.dynamics.linear.nodal.curves import Curves
from pyfreq.dynamics.linear.nodal.peaks import highest, steepest
from pyfreq.dynamics.linear.screening.island import IslandTrips
from pyfreq.dynamics.linear.screening.removal import Removal
from pyfreq.dynamics.linear.screening.secular import SecularSolver
from pyfreq.dynamics.linear.screening.updates import TripUpdates
from pyfreq.security import audit
from pyfreq.settings import Limits
from tests.dynamics.unreduced import build, device, large_case, random_case, realistic_case

TIMES_S = np.geomspace(1e-3, 20, 40)


def traces(system, online, *, shared):
    trips = IslandTrips(Assembler(system), online, 0, system.load_mw[:, 0], shared=shared)
    found = np.full((len(online), len(system.buses), len(TIMES_S)), np.nan)
    for done, drops in trips.drops_hz(np.arange(len(online))):
        found[done] = drops.mixed(trips.before.divider).at(TIMES_S)
    return found


def assert_both_ways_agree(system, online):
    reference = traces(system, online, shared=False)
    assert np.abs(traces(system, online, shared=True) - reference).max() < 1e-6 * reference.max()


@pytest.mark.parametrize("seed", range(60))
def test_one_decomposition_gives_the_same_traces_as_one_per_trip(seed):
    assert_both_ways_agree(*random_case(seed)[:2])


@pytest.mark.parametrize("seed", range(40))
def test_the_energy_bound_is_never_under_the_truth(seed):
    system, online, _ = random_case(seed)
    trips, units = IslandTrips(Assembler(system), online, 0, system.load_mw[:, 0]), np.arange(len(online))
    drop_hz, rocof_hz_s = trips.bounds(units, 0.1)
    for done, drops in trips.drops_hz(units):
        each, mix = np.arange(len(done))[:, None], trips.before.divider
        assert (highest(drops, each, mix=mix).value <= drop_hz[done]).all()
        assert (steepest(drops, each, 0.1, mix=mix)[0].value <= rocof_hz_s[done]).all()


@pytest.mark.parametrize("reactance_pu", [0, 0.2])
def test_the_energy_bound_is_nearly_reached_by_a_light_undamped_machine(reactance_pu):
    light = device("light", 2, "synchronous", 10, damping_pu=0, governor_gain=0)
    lost = device("lost", 3, "synchronous", 100, reactance_pu=reactance_pu)
    system = build({(1, 2): 0.5, (2, 3): 0.1}, [device("grid", 1, "grid_forming", 1e6), light, lost])
    trips = IslandTrips(Assembler(system), np.ones(3), 0, np.zeros(3))
    ((_, drops),) = trips.drops_hz(np.array([2]))
    reached = highest(drops, np.zeros(1, int)).value / trips.bounds(np.array([2]), 0.5)[0]
    assert 0.99 < reached[0] <= 1


def test_the_energy_bound_holds_beyond_a_series_capacitor_and_is_withheld_if_the_grid_is_unstable():
    units = [device("a", 1, "synchronous", 200), device("b", 3, "synchronous", 20), device("c", 2, "none", 9)]
    trips = IslandTrips(Assembler(build({(1, 2): 0.2, (2, 3): -0.1}, units)), np.ones(3), 0, np.zeros(3))
    ((_, drops),) = trips.drops_hz(np.array([2]))
    deepest_hz = highest(drops, np.zeros(1, int), mix=trips.before.divider).value
    assert deepest_hz <= trips.bounds(np.array([2]), 0.5)[0] < 10 * deepest_hz
    unstable = IslandTrips(Assembler(build({(1, 2): 0.1, (2, 3): -0.2}, units)), np.ones(3), 0, np.zeros(3))
    assert unstable.bounds(np.array([2]), 0.5)[0] == np.inf


@pytest.mark.parametrize("seed", range(12))
def test_the_update_serves_every_family_of_governor(seed):
    system, online, _ = realistic_case(seed)
    # Ample damping keeps the swings stable without the swing damping that an update cannot remove.
    system = system.replace(units=[unit.replace(swing_damping_pu=0, damping_pu=5) for unit in system.units])
    assert_both_ways_agree(system, online)


def test_lumping_the_silent_modes_of_a_large_model_keeps_its_traces(monkeypatch):
    system, online = large_case(60, 30), np.ones(30)
    assembler = Assembler(system)
    before = assembler.assemble(online)
    removal = Removal.of(assembler.devices, before, np.arange(30), system.unit_bus)
    exact, _ = TripUpdates(before).drops_hz(removal)
    monkeypatch.setattr("pyfreq.dynamics.linear.screening.updates._LARGE_ROTORS", 1)
    lumped, trusted = TripUpdates(before).drops_hz(removal)
    assert trusted.all()
    assert lumped.poles.shape[1] < exact.poles.shape[1] - 10
    assert np.abs(lumped.at(TIMES_S) - exact.at(TIMES_S)).max() < 1e-6 * exact.at(TIMES_S).max()


def test_nearly_every_trip_is_solved_by_the_update_itself():
    trusted = []
    for seed in range(60):
        system, online, _ = random_case(seed)
        assembler = Assembler(system)
        before = assembler.assemble(online, load_mw=system.load_mw[:, 0])
        if before.rotors > 1:
            removal = Removal.of(assembler.devices, before, np.arange(len(online)), system.unit_bus)
            trusted.extend(TripUpdates(before).drops_hz(removal)[1])
    assert np.mean(trusted) > 0.98


@pytest.mark.parametrize("reactance_pu", [0, 0.2])
@pytest.mark.parametrize("response", ["synchronous", "grid_forming"])
def test_a_symmetric_star_with_repeated_eigenvalues(response, reactance_pu):
    units = [device(f"u{n}", 2 + n // 2, response, 100, reactance_pu=reactance_pu) for n in range(9)]
    assert_both_ways_agree(build({(1, bus): 0.1 for bus in range(2, 7)}, units), np.ones(9))


@pytest.mark.parametrize("seed", range(20))
def test_sensitivities_from_the_modes_before_a_trip_match_those_from_its_own(seed, monkeypatch):
    system, online, _ = random_case(seed)
    trips, units = IslandTrips(Assembler(system), online, 0, system.load_mw[:, 0]), np.arange(len(online))
    list(trips.drops_hz(units))

    def sensitivities():
        return np.array(
            [trips.drop_per_online(unit, unit % len(system.buses), [0.05, 1.5]) for unit in units]
        )

    own = sensitivities()
    monkeypatch.setattr("pyfreq.dynamics.linear.screening.island._MANY_ROTORS", 0)
    updated = sensitivities()
    assert np.abs(updated - own).max() < 1e-5 * np.abs(own).max()
    assert trips.before.rotors < 2 or not np.array_equal(updated, own)


def test_a_bus_beyond_a_series_capacitor_is_watched_and_an_ordinary_one_is_not():
    units = [device("a", 1, "synchronous", 200), device("b", 3, "grid_forming", 50)]
    system = build({(1, 2): 0.2, (2, 3): -0.05, (1, 4): 0.1, (3, 4): 0.1}, units)
    model = Assembler(system).assemble(np.ones(2))
    assert {system.buses[row].name for row in model.watched} == {"1", "2", "3"}


def test_a_wrong_root_is_caught_and_solved_again(monkeypatch):
    solve = SecularSolver.offsets

    def spoiled(*arguments):
        offsets, converged = solve(*arguments)
        return offsets * 1.001, converged

    monkeypatch.setattr(SecularSolver, "offsets", spoiled)
    assert_both_ways_agree(*random_case(3)[:2])


@pytest.mark.parametrize("seed", range(4))
def test_sparse_and_dense_reductions_agree(seed, monkeypatch):
    system, online, _ = random_case(seed)
    dense = traces(system, online, shared=False)
    monkeypatch.setattr(assembly_module, "_DENSE_NODES", 0)
    assert traces(system, online, shared=False) == pytest.approx(dense, abs=1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_the_shortcuts_for_large_systems_change_no_answer(seed, monkeypatch):
    system, online, power_mw = random_case(seed)
    plain = audit(system, 0, online[:, None], power_mw[:, None], Limits())
    for size in (
        "nodal.peaks._FEW_AMPLITUDES",
        "screening.island._MANY_ROTORS",
    ):
        monkeypatch.setattr(f"pyfreq.dynamics.linear.{size}", 1)
    monkeypatch.setattr("pyfreq.dynamics.linear.screening.island._BATCH_AMPLITUDES", 200)
    found = audit(system, 0, online[:, None], power_mw[:, None], Limits())
    assert found.bus_nadir_hz.to_numpy() == pytest.approx(plain.bus_nadir_hz.to_numpy(), abs=1e-5)
    figures = ["nadir_hz", "rocof_hz_s", "largest_nadir_hz", "coi_nadir_hz"]
    assert found.hours[figures].to_numpy() == pytest.approx(plain.hours[figures].to_numpy(), abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_no_sample_of_a_ringing_curve_is_above_its_peak_and_the_peak_is_reached(seed):
    rng = np.random.default_rng(seed)
    poles = -(10 ** rng.uniform(-2.5, 1.5, (3, 6))) + 1j * 10 ** rng.uniform(-1, 2.7, (3, 6))
    curves = Curves.from_rest(poles, rng.normal(size=(3, 2, 6)) + 1j * rng.normal(size=(3, 2, 6)))
    peaks = highest(curves, np.arange(2))
    assert (curves.at(np.linspace(0, 20, 50_001)).max(axis=(0, 2)) <= peaks.value + 1e-5).all()
    assert curves.at(peaks.time_s)[peaks.event, [0, 1], [0, 1]] == pytest.approx(peaks.value, abs=1e-5)
    under, over = (highest(curves, np.arange(2), floor=peaks.value + shift) for shift in (-1e-4, 1e-4))
    assert under.value == pytest.approx(peaks.value)
    assert (over.event == -1).all()
