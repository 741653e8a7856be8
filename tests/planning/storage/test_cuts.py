import numpy as np
import pytest
from scipy.optimize import brentq

from pyfreq.dynamics import ExtraDroop, NodalModel, Trip
from pyfreq.planning.storage.droop_planes import learn_planes
from pyfreq.planning.storage.nodal_cuts import SensitivityCutter
from pyfreq.planning.storage.operating_modes import Mode, group_hours
from pyfreq.planning.storage.options import Brief, PlanOptions
from pyfreq.planning.storage.paper_loop import Machines, PaperCutter, machine_cuts
from pyfreq.planning.storage.sites import Sites
from pyfreq.settings import Settings
from pyfreq.system import Schedule

ON, POWER_MW = np.ones(3), np.array([300.0, 1000, 200])
MODE = Mode(np.array([0]), ON, POWER_MW, np.zeros(1))


@pytest.fixture(scope="module")
def parts(pair):
    brief = Brief.of(pair, Settings(), PlanOptions())
    return Sites.at(brief, np.arange(2)), learn_planes(brief)


def nadir_hz(system, droop_mw_hz, load_mw=(750, 750)):
    storage = ExtraDroop(np.array(droop_mw_hz, dtype=float))
    return NodalModel(system).simulate(ON, Trip("hvdc", 200), load_mw, extra_droop=storage).nadir_hz.min()


def test_planes_ask_for_the_droop_that_the_centre_of_inertia_needs(pair, parts):
    bus = pair.buses[0]
    units = [unit.replace(bus=bus.name, reactance_pu=0) for unit in pair.modelled_units]
    merged = pair.replace(buses=[bus], branches=[], units=units, load_mw=pair.load_mw[:1])
    exact_mw_hz = brentq(lambda droop: nadir_hz(merged, [droop], [1500]) - 49.5, 0, 400)
    assert exact_mw_hz == pytest.approx(168.875, abs=1e-2)
    (planes,) = parts[1]
    asked_mw_hz = planes.droop_needed_mw_hz(ON, np.array([0, 0, 200.0]), pair.load_mw[:, 0]).max()
    assert 0.999 * exact_mw_hz < asked_mw_hz < 1.05 * exact_mw_hz


def test_planes_accept_next_to_nothing_insecure_among_samples_that_they_never_saw(parts):
    (planes,) = parts[1]
    assert planes.errors.max() < 0.005
    assert planes.errors.mean() > -0.03
    assert (planes.by_unit >= 0).all()
    assert (planes.by_droop > 0).all()


@pytest.mark.parametrize(
    ("droop_mw_hz", "drops_hz"),
    [((0, 0), (0.90435, 0.80564)), ((100, 0), (0.67709, 0.63185)), ((0, 100), (0.70269, 0.64823))],
)
def test_machines_match_the_matrix_exponential_of_the_papers_equations(parts, droop_mw_hz, drops_hz):
    machines = PaperCutter(*parts).machines(MODE, np.array(droop_mw_hz, dtype=float))
    assert machines.drop_hz == pytest.approx(drops_hz, abs=1e-5)
    assert machines.shares == pytest.approx(np.array([[0.9, 0.1], [0.1, 0.9]]))


def test_a_secure_machine_gives_droop_up(parts):
    machines = Machines(np.array([0.6, 0.45]), np.array([120.0, 240]), np.array([[0.9, 0.1], [0.1, 0.9]]))
    cuts = machine_cuts(machines, np.array([50.0, 50]), 0.5, 0.5, 1)
    assert PaperCutter(*parts).least_droop(MODE, cuts) == pytest.approx([80, 20])


def test_the_papers_loop_stops_within_its_band_of_the_limit(parts):
    cutter = PaperCutter(*parts)
    droop_mw_hz, _ = cutter.settle(MODE, np.full(2, 168.875 / 2))
    assert 0.49 <= cutter.machines(MODE, droop_mw_hz).drop_hz.max() <= 0.5
    assert 250.498 <= droop_mw_hz.sum() < 265


def test_sensitivity_cuts_find_the_least_droop_that_a_search_over_all_splits_finds(pair, parts):
    def total_mw_hz(share):
        return brentq(lambda total: nadir_hz(pair, [share * total, (1 - share) * total]) - 49.5, 0, 800)

    least_mw_hz = min(map(total_mw_hz, np.linspace(0, 1, 11)))
    droop_mw_hz, _ = SensitivityCutter(*parts).settle(MODE, np.full(2, 168.875 / 2))
    assert nadir_hz(pair, droop_mw_hz) >= 49.5
    assert droop_mw_hz.sum() == pytest.approx(least_mw_hz, rel=0.005)


def test_modes_split_by_status_and_infeed_and_start_at_their_lowest_load(windy, parts):
    rng = np.random.default_rng(0)
    on, power_mw = rng.random((4, 48)) < 0.7, rng.uniform(0, 100, (4, 48))
    power_mw[2] = rng.choice([100, 200], 48)
    none = np.zeros((2, 48))
    modes = group_hours(
        Brief.of(windy, Settings(), PlanOptions()),
        [],
        Schedule(0, on, power_mw, power_mw, {}, none[:0], none, none),
    )
    assert sorted(np.concatenate([mode.hours for mode in modes])) == list(range(48))
    assert len(modes) == len(set(zip(on[0], on[1], power_mw[2])))
    for mode in modes:
        assert windy.load_mw[0, mode.hour] == windy.load_mw[0, mode.hours].min()
        assert (power_mw[:, mode.hours] <= mode.power_mw[:, None]).all()
