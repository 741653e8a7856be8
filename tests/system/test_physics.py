import pickle

import pytest

from pyfreq.errors import InputError
from pyfreq.system import Unit
from pyfreq.system.physics import assumptions, modelled_units, read_grid_forming


def unit(kind, name="u", max_mw=100, **fields):
    storage = {"energy_mwh": 100} if kind == "storage" else {}
    return Unit(name=name, bus="a", kind=kind, max_mw=max_mw, **storage, **fields)


def modelled(kind, physics="realistic", **fields):
    return modelled_units([unit(kind, **fields)], physics)[0]


def test_a_unit_remembers_what_was_stated_even_at_its_default():
    stated = unit("wind", droop_pu=0.05, response="grid_forming")
    assert unit("condenser").stated == set()
    assert pickle.loads(pickle.dumps(stated.replace(max_mw=5))).stated == {"droop_pu", "response"}


@pytest.mark.parametrize(
    ("kind", "fields", "family"),
    [
        ("thermal", {}, "steam"),
        ("thermal", {"technology": "Gas CC"}, "gas"),
        ("thermal", {"technology": "Oil CT"}, "gas"),
        ("thermal", {"technology": "NATURAL_GAS ST"}, "steam"),
        ("thermal", {"technology": "Coal", "governor": "gas"}, "gas"),
        ("nuclear", {"technology": "Steam"}, "none"),
        ("nuclear", {"droop_pu": 0.06}, "steam"),
        ("hydro", {}, "hydro"),
        ("hydro", {"governor_s": 5}, "lag"),
        ("thermal", {"water_s": 2}, "hydro"),
        ("thermal", {"governor_gain": 0}, "none"),
        ("csp", {}, "steam"),
        ("condenser", {}, "none"),
        ("wind", {}, "unresponsive"),
        ("storage", {}, "unresponsive"),
        ("solar", {"droop_pu": 0.04}, "fast_droop"),
        ("storage", {"response": "grid_forming"}, "grid_forming"),
        ("storage", {"response": "synchronous", "technology": "PS"}, "hydro"),
    ],
)
def test_realistic_physics_goes_by_technology_unless_the_case_says_otherwise(kind, fields, family):
    assert modelled(kind, **fields).family.name == family


@pytest.mark.parametrize("physics", ["paper", None])
@pytest.mark.parametrize("kind", ["thermal", "nuclear", "hydro", "condenser", "wind", "storage", "infeed"])
def test_paper_physics_changes_nothing_that_is_unstated(kind, physics):
    no_mass = {"inertia_s": 0} if unit(kind).response == "grid_forming" else {}
    assert modelled(kind, physics).model_dump() == unit(kind).model_dump() | no_mass


def test_only_realistic_physics_uses_an_inverters_stated_inertia():
    fields = {"response": "grid_forming", "inertia_s": 5}
    assert [modelled("storage", physics, **fields).inertia_s for physics in ("realistic", "paper")] == [5, 0]
    assert "no use for the stated inertia_s" in assumptions([unit("storage", **fields)], "paper")[0]


@pytest.mark.parametrize("physics", ["paper", "realistic"])
def test_a_stated_value_is_honoured_under_both(physics):
    stated = {
        "governor": "hydro",
        "reactance_pu": 0,
        "water_s": 2.5,
        "dead_band_hz": 0.01,
        "opening_pu_s": None,
    }
    found = modelled("thermal", physics, **stated)
    assert {name: getattr(found, name) for name in stated} == stated
    assert found.valve_s == 0.2


def test_only_realistic_physics_assumes_reactances_and_dead_bands():
    paper, realistic = (modelled("thermal", physics, governor="steam") for physics in ("paper", "realistic"))
    assert (paper.reactance_pu, paper.dead_band_hz) == (0, 0)
    assert (realistic.reactance_pu, realistic.dead_band_hz) == (0.3, 0.036)


FLEET = [
    unit("wind", "wind", 500),
    unit("solar", "solar", 300),
    unit("storage", "battery", 100),
    unit("solar", "former", 100, response="grid_forming"),
    unit("storage", "pump", 400, response="synchronous"),
    unit("rooftop_solar", "roofs", 900),
]


@pytest.mark.parametrize("physics", ["paper", "realistic"])
@pytest.mark.parametrize(
    ("choice", "converted"),
    [
        ("batteries", {"battery"}),
        ("storage, wind", {"battery", "wind"}),
        (0, set()),
        (0.1, set()),
        ("20%", {"battery"}),
        (0.5, {"battery", "wind"}),
        ("all", {"battery", "wind", "solar"}),
    ],
)
def test_the_what_if_makes_the_chosen_inverters_grid_forming(choice, converted, physics):
    found = modelled_units(FLEET, physics, choice)
    assert {one.name for one in found if one.response == "grid_forming"} == converted | {"former"}


@pytest.mark.parametrize(
    ("choice", "message"), [("batterys", "Did you mean"), (30, "from 0 to 1"), ("nan", "share")]
)
def test_a_what_if_that_cannot_be_read_is_refused(choice, message):
    with pytest.raises(InputError, match=message):
        read_grid_forming(choice)


def test_each_assumption_is_listed_and_nothing_stated_is():
    units = [unit("hydro", "h1", water_s=2), unit("hydro", "h2", water_s=3), unit("wind", "w", filter_s=0.1)]
    hydro, wind = assumptions(units, "realistic")
    assert hydro.startswith("2 hydro units (h1, h2): synchronous, with a hydro turbine, inertia_s = 4")
    assert "reset_s = 5" in hydro
    assert "HYGOV" in hydro
    assert "water_s" not in hydro
    assert wind.endswith("grid-following, with no response to frequency, no use for the stated filter_s")
