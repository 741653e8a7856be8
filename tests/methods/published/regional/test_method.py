"""The method `regional`: its regions, its fit, its constraints and its messages."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.dynamics.fleet import Devices
from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.methods.published.regional import Regional, saved
from pyfreq.methods.published.regional.contributions import Contributions
from pyfreq.methods.published.regional.dynamics.model import Points
from pyfreq.methods.published.regional.options import RegionalOptions, Service
from pyfreq.methods.published.regional.regions import find_islands
from pyfreq.methods.published.regional.trial import try_conditions
from pyfreq.security import audit
from pyfreq.security.planes.fitting import least_squares_under
from pyfreq.settings import Settings
from pyfreq.system import Branch, Bus, System, Unit

SERVICES = RegionalOptions().services
HOURS = {"window_hours": 2, "keep_hours": 2}


def prepared(system, folder=None, *, options=None, **settings):
    method = Regional()
    options = {"samples": 1000} | (options or {})
    method.prepare(system, Settings(method="regional", method_options=options, **HOURS | settings), folder)
    return method


def solved(method):
    return next(solve_windows(method.system, range(2), method.settings, method))


def islands(system, regions=None):
    notes = []
    return find_islands(system, Contributions.of(system, SERVICES, 0.5), regions, notes), notes


def dumbbell(areas="    ", bridge=True):
    """Two tight pairs of buses with a long line between them."""
    units = [
        Unit(name=f"{bus}{n}", bus=bus, kind="thermal", max_mw=100, min_mw=10, cost_per_mwh=20 + n)
        for bus in "abcd"
        for n in range(3)
    ]
    lines = [("a", "b", 0.01), ("c", "d", 0.01)] + [("b", "c", 0.5)] * bridge
    return System(
        name="dumbbell",
        buses=[Bus(name=name, area=area.strip()) for name, area in zip("abcd", areas)],
        branches=[Branch(name=a + b, from_bus=a, to_bus=b, reactance_pu=x) for a, b, x in lines],
        units=units,
        times=pd.date_range("2020-01-01", periods=2, freq="h"),
        load_mw=np.full((4, 2), 50.0),
        nadir_limit_hz=59,
    )


@pytest.fixture(scope="module")
def britain():
    return load_case("two-region")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fit")


@pytest.fixture(scope="module")
def method(britain, folder):
    return prepared(britain, folder)


def test_the_case_has_the_papers_tie_and_damping(britain):
    (island,), _ = islands(britain)
    assert (britain.frequency_hz, island.names) == (50, ["England", "Scotland"])
    assert island.stiffness_mw_hz_s[0, 1] == pytest.approx(-14957.122624)
    assert_allclose(island.load_damping_mw_hz(britain, range(3)), 0.005 * britain.load_mw[:, :3])


def test_the_areas_of_rts_gmlc_are_tied_more_softly_than_by_their_tie_lines_alone():
    (island,), _ = islands(load_case("rts-gmlc"))
    assert island.names == ["1", "2", "3"]
    assert 0 < island.stiffness_mw_hz_s[2, 2] < 2 * np.pi * 100 * (1 / 0.097 + 1 / 0.104)


def test_coherent_groups_part_at_the_long_line():
    (island,), notes = islands(dumbbell())
    assert sorted(buses.tolist() for buses in island.buses) == [[0, 1], [2, 3]]
    assert island.stiffness_mw_hz_s[0, 0] == pytest.approx(2 * np.pi * 100 / (0.5 + 2 * 0.01 / 4))
    assert "2 coherent groups" in notes[0]


def test_an_area_with_no_inertia_joins_its_closest_neighbour():
    system = dumbbell("wxyy")
    (island,), notes = islands(system.replace(units=[unit for unit in system.units if unit.bus != "b"]))
    assert island.names == ["w + x", "y"]
    assert "'x' cannot keep enough inertia" in notes[0]


def test_each_island_is_secured_by_itself():
    method = prepared(dumbbell(bridge=False), options={"regions": 1, "samples": 500})
    services = solved(method).services
    assert services["conditions_missed_mw"].max() < 1e-6
    assert all(services[f"primary_response_mw:island {n} group 1"].min() > 0 for n in (1, 2))


def test_a_unit_joins_the_fastest_service_that_it_can_follow(britain):
    gas, battery, nuclear = (britain.unit_index[f"england_{n}"] for n in ("ccgt_1", "battery", "nuclear_1"))
    fleet = Contributions.of(britain, SERVICES, 0.5)
    assert fleet.service[[gas, battery, nuclear]].tolist() == [1, 0, -1]
    assert fleet.response_mw[gas] == pytest.approx(1210 / 50 / 0.05 * 0.5)
    named = Contributions.of(
        britain, [Service(name="quick", ramp_s=2, units=["england_ccgt_1"]), SERVICES[1]], 0.5
    )
    assert named.service[[gas, battery]].tolist() == [0, 1]
    assert named.response_mw[gas] == pytest.approx(fleet.response_mw[gas] / 5)


def test_constrained_least_squares_agrees_with_a_general_solver():
    rng = np.random.default_rng(0)
    rows, goal = np.column_stack([np.ones(30), rng.random((30, 3))]), rng.random(30)
    below = {"type": "ineq", "fun": lambda x: goal - rows @ x}
    general = minimize(lambda x: ((rows @ x - goal) ** 2).sum(), np.zeros(4), constraints=below, tol=1e-12)
    assert_allclose(least_squares_under(rows.T @ rows, rows.T @ goal, rows, goal), general.x, atol=1e-5)


@pytest.mark.parametrize("choose", [False, True])
def test_no_fresh_point_that_passes_is_insecure_and_little_is_refused(method, choose):
    for fit in method.fits[0]:
        trial = try_conditions(fit.conditions, 1000, choose=choose, seed=7)
        assert (trial.insecure, trial.passed > 900, 0 < trial.mean_shortfall < 0.25) == (0, True, True)


def test_the_trial_catches_conditions_that_pass_too_much(method):
    conditions = method.fits[0][0].conditions
    raised = [(planes * 1.3).tolist() for planes in conditions.nadir_planes]
    assert try_conditions(conditions.replace(nadir=raised), 300).insecure > 0


@pytest.mark.parametrize("choice", ["all", "binary"])
def test_every_contingency_of_a_schedule_is_secure_in_both_models(britain, method, folder, choice):
    window = solved(prepared(britain, folder, options={"interval_choice": choice}))
    schedule, services, inertia = window.schedule, window.services, Devices.of(britain).inertia_mw_s_hz / 2
    assert services["conditions_missed_mw"].max() < 1e-6
    assert audit(britain, 0, schedule.on, schedule.power_mw, method.limits).hours["secure"].all()
    for region, fit in enumerate(method.fits[0]):
        trips = np.flatnonzero(
            schedule.on[:, 0] & britain.unit_flags("can_trip") & (britain.unit_bus == region)
        )
        point = [np.bincount(britain.unit_bus, inertia * schedule.on[:, 0]), 0.005 * britain.load_mw[:, 0]]
        point += [
            [services[f"{s.name}_response_mw:{r}"][0] for r in ("England", "Scotland")] for s in SERVICES
        ]
        after = np.repeat([point], len(trips), axis=0)
        after[:, 0, region] -= inertia[trips]
        lost_mw = schedule.power_mw[trips, 0].clip(0)
        drop_hz, rocof_hz_s = fit.conditions.scope.judge().worst(Points.of(after), lost_mw)
        assert drop_hz.max() <= 0.8 and rocof_hz_s.max() <= 1
        assert np.sum(point[2:]) + 0.5 * np.sum(point[1]) >= lost_mw.max() - 1e-6


@pytest.mark.parametrize("choice", ["all", "binary"])
def test_the_constraints_allow_the_same_loss_as_the_fitted_planes(britain, method, folder, choice):
    """With the gas fixed on, the largest unit produces exactly the loss that the conditions allow."""
    on = {f"england_ccgt_{n}" for n in range(1, 9)} | {f"scotland_ccgt_{n}" for n in range(1, 7)}
    idle = {unit.name: np.zeros(britain.hours) for unit in britain.units if "cgt" in unit.name}
    system = britain.replace(
        units=[unit.replace(must_run=True) if unit.name in on else unit for unit in britain.units],
        available_mw={name: profile for name, profile in idle.items() if name not in on}
        | {"england_wind": np.full(britain.hours, 9000.0), "scotland_wind": np.zeros(britain.hours)},
    )
    window = solved(prepared(system, folder, options={"interval_choice": choice}, gap=0))
    names = ("inertia_mw_s", "damping_mw_hz", "fast_response_mw", "primary_response_mw")
    # In the first hour the unit sits at its minimum, which would prove nothing.
    point = np.array([[window.services[f"{n}:{r}"][1] for r in ("England", "Scotland")] for n in names])
    point[0] = point[0] / 50 - [1980 * 5 / 50, 0]
    allowed_mw = method.fits[0][0].conditions.allowed_mw(point[None], choose=choice == "binary")[0]
    assert 1250 < allowed_mw < 1750
    assert window.schedule.power_mw[0, 1] == pytest.approx(allowed_mw, abs=0.01)


def test_the_search_stops_at_the_accepted_gap_and_reports_the_true_one(britain, method, folder):
    assert solved(prepared(britain, folder, options={"accepted_gap": 0.5}, gap=0)).gap > 1e-4


def test_a_priced_service_is_paid_for(britain, method, folder):
    services = [{"name": "fast", "ramp_s": 1, "price_per_mw_h": 2}, {"name": "primary", "ramp_s": 10}]
    window = solved(prepared(britain, folder, options={"services": services}, gap=0.1))
    fast_mw = window.services["fast_response_mw:England"] + window.services["fast_response_mw:Scotland"]
    assert fast_mw.min() > 0
    assert_allclose(window.service_cost, 2 * fast_mw)


@pytest.mark.parametrize("choice", ["all", "binary"])
def test_a_limit_out_of_reach_is_missed_openly(choice):
    system = dumbbell().replace(nadir_limit_hz=59.99)
    method = prepared(system, options={"regions": 1, "interval_choice": choice, "samples": 500})
    assert solved(method).services["conditions_missed_mw"].min() > 1


def test_a_rocof_limit_alone_is_enough():
    system = dumbbell().replace(nadir_limit_hz=None)
    method = prepared(system, options={"samples": 500}, rocof=0.8)
    schedule = solved(method).schedule
    assert audit(system, 0, schedule.on, schedule.power_mw, method.limits).hours["secure"].all()
    assert any("no response is scheduled" in note for note in method.notes)


def test_a_saved_fit_is_reused_only_for_the_same_scope(britain, method, folder, monkeypatch):
    monkeypatch.setattr(saved, "fit_conditions", lambda scope: 1 / 0)
    again = pickle.loads(pickle.dumps(prepared(britain, folder)))
    assert again.fits[0][1].conditions.nadir == method.fits[0][1].conditions.nadir
    with pytest.raises(ZeroDivisionError):
        prepared(britain, folder, nadir=49.3)


def test_defaults_are_noted(method):
    notes = " ".join(method.notes)
    for words in (
        "settled_drop_hz defaults to 0.5",
        "Default service 'fast'",
        "accepted_gap",
        "fresh points",
    ):
        assert words in notes


@pytest.mark.parametrize("content", ["{", "[]", '{"format_version": 1, "fits": [{"region": 3}]}'])
def test_a_damaged_fit_is_named(tmp_path, content):
    (tmp_path / saved.FILE_NAME).write_text(content)
    with pytest.raises(InputError, match=saved.FILE_NAME):
        prepared(dumbbell(), tmp_path)


def every_unit(**fields):
    return {"units": [unit.replace(**fields) for unit in dumbbell().units]}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"has_dynamics": False}, {}, "needs a network, inertia and droop"),
        ({"nadir_limit_hz": None}, {}, "give nadir or rocof"),
        (every_unit(response="none"), {}, "needs inertia"),
        (every_unit(governor_gain=0, damping_pu=0), {}, "needs response or damping"),
        ({}, {"regions": "areas"}, "these buses have no area: a, b"),
        ({}, {"regions": 0}, "regions is 0"),
        ({}, {"settled_drop_hz": 2}, "more than the nadir limit's drop"),
        ({}, {"services": [{"name": "x", "ramp_s": 1, "units": ["a9"]}]}, "no unit 'a9'"),
        ({}, {"services": [{"name": "x", "ramp_s": 1}] * 2}, "'x' is given twice"),
        ({}, {"services": [{"name": "x", "ramp_s": 0}]}, "ramp_s is 0"),
        ({}, {"interval": 3}, "Did you mean 'intervals'"),
    ],
)
def test_what_is_missing_or_wrong_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        prepared(dumbbell().replace(**changes), options=options)


def test_the_products_of_a_case_are_its_services_unless_others_are_given():
    system = load_case(Path(__file__).parents[3] / "cases" / "rules" / "two-products" / "case")
    ramp = system.reserves[1].replace(delay_s=0, ramp_s=6)
    system = system.replace(reserves=[ramp], offers=system.offers[1:], load_damping_pu=0).under("realistic")
    method = prepared(system, options={"fit_margin": 0})
    found = next(solve_windows(method.system, range(1), method.settings, method))
    # A ramp of R MW over T arrests a loss of L after a drop of L^2 T / (4 R H), where H is 700 MW s/Hz.
    needed_mw = 400**2 * 6 / (4 * 0.8 * 700)
    assert 0.995 * needed_mw < found.schedule.award_mw.item() < 1.1 * needed_mw
    assert found.objective == pytest.approx(4 * found.schedule.award_mw.item(), rel=0.01)
    with pytest.raises(InputError, match="needs response or damping"):
        prepared(system, options={"services": [{"name": "slow", "ramp_s": 6}]})
