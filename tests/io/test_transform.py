import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import transform
from pyfreq.system import Branch, Bus, Outage, Reserve, System, Unit

MACHINES, PLANTS = transform.of_kind("thermal"), transform.of_kind("wind", "solar")


@pytest.fixture
def system():
    costs = {"cost_curve": [(20, 300), (100, 1100)], "start_costs": [(0, 50)]}
    return System(
        name="small",
        buses=[Bus(name="a"), Bus(name="b")],
        branches=[Branch(name="line", from_bus="a", to_bus="b", reactance_pu=0.1)],
        units=[
            Unit(name="gas", bus="a", kind="thermal", min_mw=20, max_mw=100, ramp_up_mw_h=30, **costs),
            Unit(name="sun", bus="a", kind="solar", max_mw=50),
            Unit(name="oil", bus="b", kind="thermal", max_mw=10),
            Unit(name="wind", bus="b", kind="wind", max_mw=40),
            Unit(
                name="store", bus="b", kind="storage", max_mw=5, energy_mwh=9, charge_mw=5, charges_from="sun"
            ),
        ],
        reserves=[Reserve(name="up", units=["oil"])],
        times=pd.date_range("2024", periods=2, freq="h"),
        load_mw=[[40, 60], [50, 50]],
        available_mw={"sun": [0, 40], "wind": [20, 40]},
        requirement_mw={"up": [1, 1]},
    )


def sizes(system):
    return {unit.name: unit.rating_mva for unit in system.units}


def test_dropping_units_drops_all_that_refers_to_them(system):
    after = transform.drop_units(system, ["sun", "oil"])
    assert (list(sizes(after)), list(after.available_mw)) == (["gas", "wind", "store"], ["wind"])
    assert (after.reserves[0].units, after.units[-1].charge_mw) == ((), 0)
    assert "can no longer charge" in after.notes[1] and "No unit is left" in after.notes[2]


def test_scaling_keeps_the_price_of_energy_and_of_a_start(system):
    after = transform.scale_units(system, ["gas", "sun"], 2)
    gas = after.units[0]
    assert (gas.min_mw, gas.max_mw, gas.rating_mva, gas.ramp_up_mw_h) == (40, 200, 200, 60)
    assert (gas.cost_curve, gas.start_costs) == (((40, 600), (200, 2200)), ((0, 50),))
    assert list(after.available_mw["sun"]) == [0, 80]


def test_scaling_covers_every_field_in_mw():
    sized = {name for name in Unit.model_fields if name.endswith(("_mw", "_mwh", "_mva", "_mw_h"))}
    assert set(transform._SIZE_FIELDS) == {name for name in sized if "cost" not in name}


def test_merging_keeps_the_larger_group_and_the_rating_of_each_bus(system):
    assert sizes(transform.merge_by_bus(system, MACHINES, PLANTS)) == {"gas": 150, "wind": 50, "store": 5}
    assert sizes(transform.merge_by_bus(system, MACHINES, PLANTS, unscaled="gas"))["gas"] == 100


def test_scaling_renewables_leaves_the_machines(system):
    after = transform.scale_renewables(system, 1.5)
    assert (sizes(after)["wind"], sizes(after)["gas"]) == (60, 100)


def test_moving_renaming_and_dropping_reserves_each_add_a_note(system):
    after = transform.rename_buses(transform.move_units(system, "gas", "b"), {"a": "b", "b": "c"})
    after = transform.drop_reserves(after, "up")
    assert (after.units[0].bus, after.branches[0].from_bus, after.branches[0].to_bus) == ("c", "b", "c")
    assert (after.reserves, dict(after.requirement_mw), len(after.notes)) == ((), {}, 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: transform.drop_units(s, "gass"), "no unit 'gass'.*gas"),
        (lambda s: transform.move_units(s, "gas", "z"), "no bus 'z'"),
        (lambda s: transform.scale_units(s, "gas", -1), "0 or more"),
        (lambda s: transform.scale_renewables(s, float("nan")), "0 or more"),
        (lambda s: transform.set_unit_fields(s, "gas", name="x"), "cannot be set"),
        (lambda s: transform.set_unit_fields(s, "gas", inertia=3), "inertia_s"),
        (lambda s: transform.merge_by_bus(s, MACHINES, "gas"), "in both groups"),
        (lambda s: transform.rename_buses(s, {"a": "b"}), "two buses"),
        (lambda s: transform.drop_reserves(s, ["down"]), "no reserve 'down'"),
        (lambda s: transform.of_kind("coal"), "no kind 'coal'"),
    ],
)
def test_a_mistake_is_named(system, change, cause):
    with pytest.raises(InputError, match=cause):
        change(system)


def test_contingencies_follow_dropped_units_and_renamed_buses(system):
    rows = [("unit", "gas"), ("unit", "sun"), ("load", "a")]
    system = system.replace(contingencies=[Outage(contingency="site", kind=k, element=e) for k, e in rows])
    changed = transform.rename_buses(transform.drop_units(system, "sun"), {"a": "north"})
    assert [outage.element for outage in changed.contingencies] == ["gas", "north"]
