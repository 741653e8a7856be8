"""Each cause on a system built to have it, and each remedy put through a separate assessment."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Branch, Bus, InputError, Link, System, Unit
from pyfreq.cli import main
from tests.system.test_families import own  # noqa: F401

TIMES = pd.date_range("2020-01-01", periods=1, freq="h")


def machine(name, max_mw, bus="a", **fields):
    return Unit(name=name, bus=bus, kind="thermal", technology="gas", max_mw=max_mw, **fields)


def grid(units, load_mw, **fields):
    buses = sorted({unit.bus for unit in units})
    fields = {"frequency_hz": 50, "nadir_limit_hz": 49.5} | fields
    load = [[load_mw.get(bus, 0)] for bus in buses]
    return System(
        name="grid", buses=[Bus(name=b) for b in buses], units=units, times=TIMES, load_mw=load, **fields
    )


def assessed(system, output_mw, **settings):
    return pyfreq.assess(system, pd.DataFrame(dict(output_mw), TIMES), **settings)


def fleet(**fields):
    """A plant that can be lost, a large fleet that cannot, and two units that are off."""
    return [
        machine("plant", 200),
        machine("fleet", 2000, can_trip=False, **fields),
        machine("small", 5, can_trip=False),
        machine("large", 3000, can_trip=False, min_mw=10, inertia_s=8),
    ]


LINE = Branch(name="tie", from_bus="a", to_bus="b", reactance_pu=0.6)
PUMP = Unit(name="pump", bus="a", kind="storage", max_mw=150, charge_mw=150, energy_mwh=900)
LINK = Link(name="dc", from_bus="a", to_bus="b", min_mw=-200, max_mw=200)
ISLAND = [machine("far", 1200, "b", can_trip=False)]
CASES = {
    "too little headroom": (grid(fleet(), {"a": 2050}), {"plant": 80, "fleet": 1970}),
    "too little inertia": (
        grid(fleet(inertia_s=1), {"a": 1100}, nadir_limit_hz=49.7),
        {"plant": 100, "fleet": 1000},
    ),
    "slow response": (grid(fleet(inertia_s=6, governor_s=20), {"a": 1100}), {"plant": 100, "fleet": 1000}),
    "too little response": (grid(fleet(droop_pu=0.5), {"a": 1100}), {"plant": 100, "fleet": 1000}),
    "too little footroom": (grid([*fleet(min_mw=990), PUMP], {"a": 920}), {"fleet": 1000, "pump": -80}),
    "a weak connection": (
        grid(
            [
                machine("plant", 200, "b"),
                machine("local", 100, "b", can_trip=False),
                machine("fleet", 6000, can_trip=False),
            ],
            {"a": 3000, "b": 150},
            branches=[LINE],
            nadir_limit_hz=49.8,
        ),
        {"plant": 100, "local": 50, "fleet": 3000},
    ),
    "link": (
        grid([machine("fleet", 6000, can_trip=False), *ISLAND], {"a": 2850, "b": 600}, links=[LINK]),
        {"fleet": 3000, "far": 450, "dc": 150},
    ),
}


@pytest.fixture(scope="module")
def explained():
    return {name: pyfreq.explain(assessed(*case)) for name, case in CASES.items()}


@pytest.mark.parametrize("cause", [name for name in CASES if name != "link"])
def test_the_cause_is_the_one_that_the_system_was_built_to_have(cause, explained):
    assert (explained[cause].secure, explained[cause].cause) == (False, cause)


@pytest.mark.parametrize(
    ("name", "contingency", "bus", "rises"),
    [
        ("a weak connection", "plant", "b", False),
        ("too little footroom", "pump", "a", True),
        ("link", "dc", "b", False),
    ],
)
def test_the_contingency_and_the_bus_are_named(name, contingency, bus, rises, explained):
    found = explained[name]
    assert (found.contingency, found.bus, found.value > 50) == (contingency, bus, rises)
    assert f"If {contingency} is lost" in str(found)


@pytest.mark.parametrize("name", CASES)
def test_each_remedy_passes_a_separate_audit(name, explained):
    system, _ = CASES[name]
    assert explained[name].remedies
    for remedy in explained[name].remedies:
        changed = system.replace(units=[*system.units, *filter(None, [remedy.added])])
        summary = assessed(changed, remedy.dispatch_mw).summary
        assert remedy.secures_hour and summary["secure"] and not summary["operating_violations"], remedy.text


def test_a_tenth_less_of_a_remedy_is_not_enough(explained):
    system, output_mw = CASES["slow response"]
    down, start, *storage = explained["slow response"].remedies
    less_mw = 0.9 * down.mw["plant"]
    assert not assessed(system, {"plant": 100 - less_mw, "fleet": 1000 + less_mw}).summary["secure"]
    assert start.mw == {"large": 10} and len(storage) == 2
    for remedy in storage:
        smaller = remedy.added.replace(max_mw=0.9 * remedy.added.max_mw, rating_mva=0.9 * remedy.added.max_mw)
        with_less = system.replace(units=[*system.units, smaller])
        assert not assessed(with_less, output_mw | {smaller.name: 0}).summary["secure"]


def test_in_the_linear_model_the_cut_follows_from_the_deviation():
    run = assessed(*CASES["slow response"], physics="paper")
    found = pyfreq.explain(run)
    assert found.value == pytest.approx(run.summary["worst_nadir_hz"], abs=1e-4)
    assert found.remedies[0].mw["plant"] == pytest.approx(100 * (1 - 0.5 / (50 - found.value)), rel=0.02)


@pytest.mark.slow
def test_a_secured_run_is_explained_at_its_binding_hour_and_at_any_other(tmp_path, capsys):
    run = pyfreq.run(pyfreq.load_case("five-bus").during(range(3)), tmp_path / "run")
    found = pyfreq.explain(run)
    assert found.secure and found.binding and all(remedy.secures_hour for remedy in found.remedies)
    assert pyfreq.explain(run.folder, "2025-03-03 01:20").time == run.system.times[1]
    for time, code, text in (
        ("2025-03-03T02:00", 0, "At 2025-03-03T02:00"),
        ("2030-01-01", 2, "not in the run"),
        ("noon", 2, "write it as"),
    ):
        with pytest.raises(SystemExit) as stop:
            main(["explain", str(run.folder), "--time", time])
        assert stop.value.code == code and text in "".join(capsys.readouterr())


def test_an_hour_far_from_its_limits_needs_no_remedy_and_a_run_with_no_limit_has_no_verdict():
    system, output_mw = CASES["slow response"]
    found = pyfreq.explain(assessed(system, output_mw, nadir=46))
    assert (found.secure, found.binding, found.cause, found.remedies) == (True, False, None, ())
    assert np.isfinite(found.value)
    with pytest.raises(InputError, match="no frequency limit"):
        pyfreq.explain(assessed(system.replace(nadir_limit_hz=None), output_mw))


RULES = Path(__file__).parents[2] / "cases" / "rules"


def with_awards(system, output_mw, award_mw):
    """An assessment, by a route that `explain` does not use."""
    columns = {offer.name: [mw] for offer, mw in zip(system.offers, award_mw)}
    dispatch = pd.DataFrame(dict(output_mw), system.times)
    return pyfreq.assess(system, dispatch, reserves=pd.DataFrame(columns, system.times))


def test_a_cascade_is_named_with_what_it_trips():
    folder = RULES / "relays-cascade"
    found = pyfreq.explain(pyfreq.assess(folder / "case", folder / "dispatch.csv"))
    assert found.cause == "a cascade of relays"
    assert "old rooftops" in found.reason and "200 MW" in found.reason and "stage 1" in found.finding


@pytest.mark.parametrize(
    ("award_mw", "cause", "kind"),
    [((10, 150), "too little response", "more response"), ((45, 400), "too much response", "less response")],
)
def test_a_change_of_award_is_a_remedy_that_passes_a_separate_audit(award_mw, cause, kind):
    system = pyfreq.load_case(RULES / "load-on-a-relay" / "case")
    system = system.replace(offers=[offer.replace(max_mw=400) for offer in system.offers])
    output_mw = {"supply": 3700, "cable": 300, "battery": 0}
    found = pyfreq.explain(with_awards(system, output_mw, award_mw))
    assert found.cause == cause
    remedies = [remedy for remedy in found.remedies if remedy.kind == kind]
    assert remedies
    for remedy in remedies:
        summary = with_awards(system, output_mw, remedy.award_mw).summary
        assert summary["secure"] and not summary["operating_violations"], remedy.text


def test_a_contingency_is_held_against_its_own_limit():
    system = pyfreq.load_case(RULES / "limits-by-class" / "case")
    output_mw = {"supply": 2300, "cable": 200, "nuclear": 500, "battery": 0}
    found = pyfreq.explain(pyfreq.assess(system, pd.DataFrame(output_mw, system.times)))
    assert "its own nadir limit of 49.2 Hz" in found.finding
    assert found.remedies[0].mw == pytest.approx({"nuclear": 500 - 447.2}, rel=0.03)


def test_a_change_that_leaves_another_contingency_insecure_is_not_listed():
    """Each island fails on its own loss, and storage at one bus cannot help the other."""
    units = [unit.replace(name=unit.name + bus, bus=bus) for bus in "ab" for unit in fleet(governor_s=20)[:2]]
    output_mw = {"planta": 100, "fleeta": 1000, "plantb": 110, "fleetb": 990}
    found = pyfreq.explain(assessed(grid(units, {"a": 1100, "b": 1100}), output_mw))
    assert [(remedy.kind, set(remedy.mw)) for remedy in found.remedies] == [
        ("constrain down", {"planta", "plantb"})
    ]


def test_a_users_own_family_is_explained_as_the_built_in_one_that_it_copies(own):  # noqa: F811
    output_mw = {"plant": 100, "fleet": 1000}
    mine, built_in = (
        pyfreq.explain(assessed(grid(fleet(inertia_s=6, **fields), {"a": 1100}), output_mw))
        for fields in (
            {"governor": own.name, "own_lag_s": 20},
            {"governor": "lag", "governor_s": 20, "dead_band_hz": 0},
        )
    )
    assert (mine.cause, mine.reason) == (built_in.cause, built_in.reason)
    assert [remedy.mw for remedy in mine.remedies] == [
        pytest.approx(one.mw, rel=0.02) for one in built_in.remedies
    ]
