import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from pyfreq import register_family
from pyfreq.devices import FAMILIES, Parameter, own_families, set_own_families
from pyfreq.errors import InputError
from pyfreq.io import load_case, write_tables
from pyfreq.io.sienna import read_sienna, unseen_by_julia, write_sienna
from pyfreq.system import Branch, Bus, Link, Offer, Outage, Relay, Reserve, Rule, System, Unit
from tests.io.sienna.builder import said, sample_json


def awkward_system():
    """One of each type that is written, and much that Sienna has no field for."""
    gas = Unit(
        name='gas "$(é)"',
        bus="a",
        kind="thermal",
        min_mw=20,
        max_mw=100,
        rating_mva=125,
        cost_curve=[(20, 300), (40, 500), (60, 700), (100, 1500)],
        start_costs=[(1, 10), (5, 30)],
        ramp_up_mw_h=30,
        start_ramp_mw=40,
        inertia_s=6.5,
        governor_s=5,
        opening_pu_s=None,
    )
    shifter = {
        "from_bus": "b",
        "to_bus": "a",
        "reactance_pu": 0.2,
        "reverse_limit_mw": 0,
        "phase_shift_deg": 2,
    }
    store = {"energy_mwh": 70, "charge_mw": 9, "self_discharge_per_h": 0.01}
    return System(
        name="awkward",
        buses=[Bus(name="a", area="north", longitude=3.5), Bus(name="b"), Bus(name="c")],
        units=[
            gas,
            Unit(
                name="flat", bus="c", kind="nuclear", min_mw=7, max_mw=7, cost_curve=[(7, 9)], must_run=True
            ),
            Unit(name="wind", bus="b", kind="wind", max_mw=30, rating_mva=33, cost_per_mwh=2),
            Unit(name="roof", bus="b", kind="rooftop_solar", max_mw=3, curtailable=False),
            Unit(name="river", bus="a", kind="hydro", max_mw=11),
            Unit(name="store", bus="b", kind="storage", max_mw=10, **store),
            Unit(name="spinner", bus="b", kind="condenser", max_mw=0, rating_mva=50),
        ],
        branches=[
            Branch(name="line", from_bus="a", to_bus="b", reactance_pu=0.1, limit_mw=150),
            Branch(name="shifter", **shifter),
            Branch(name="tie", from_bus="a", to_bus="b", reactance_pu=0),
        ],
        links=[Link(name="dc", from_bus="b", to_bus="c", min_mw=-5, max_mw=8)],
        reserves=[
            Reserve(name="up", units=["wind", gas.name]),
            Reserve(name="none", direction="down", units=[]),
        ],
        times=pd.date_range("2024-02-29", periods=3, freq="h"),
        load_mw=[[0, 0, 0], [70.1, 33.3, 91.7], [-1, 2, 3]],
        available_mw={"wind": [0.1, 17.3, 30], gas.name: [100, 50, 100], "store": [10, 5, 10]},
        minimum_mw={"river": [1, 2, 3]},
        inflow_mw={"store": [0, 1, 0]},
        requirement_mw={"up": [7, 8, 9.1], "none": [0, 0, 0]},
        frequency_hz=50,
        base_mva=70,
        nadir_limit_hz=49.2,
        zenith_limit_hz=50.5,
        physics="paper",
        grid_forming=0.3,
        utc_offset_h=5.5,
        contingencies=[Outage(contingency="pole", kind="link", element="dc", share=0.5)],
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return write_sienna(awkward_system(), tmp_path_factory.mktemp("written"))


def components(path):
    return json.loads(path.read_text())["data"]["components"]


def storage_of(path):
    return path.with_name(f"{path.stem}_time_series_storage.h5")


def query(path, sql):
    with h5py.File(storage_of(path), "r") as file, closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(file["time_series_metadata"][()].tobytes())
        return database.execute(sql).fetchall()


@pytest.mark.parametrize(
    "name", ["wecc9", "rts-gmlc", "rts-paper", "v5_two_area", "v2_9bus_dynamic", "awkward"]
)
def test_a_round_trip_gives_the_same_system(public_file, tmp_path, name):
    if name == "rts-paper":
        public_file("sienna/v2_ldes_rts_pv")
    source = sample_json(public_file, name) if name.startswith("v") else name
    system = awkward_system() if name == "awkward" else load_case(source)
    back = read_sienna(write_sienna(system, tmp_path))
    for field in (
        "name",
        "description",
        "buses",
        "units",
        "branches",
        "links",
        "reserves",
        "notes",
        "ignored",
        "physics",
        "utc_offset_h",
    ):
        assert getattr(back, field) == getattr(system, field)
    assert back.checksum == system.checksum
    assert [unit.stated for unit in back.units] == [unit.stated for unit in system.units]


@pytest.mark.parametrize("write", [write_sienna, write_tables])
@pytest.mark.parametrize("stated", [True, False])
def test_what_is_assumed_stays_assumed_in_every_format(tmp_path, write, stated):
    system = awkward_system().replace(frequency_hz=60, zenith_limit_hz=60.5, frequency_stated=stated)
    write(system, tmp_path)
    back = load_case(tmp_path)
    assert (back.checksum, back.frequency_stated, back.physics) == (system.checksum, stated, "paper")
    for physics in ("paper", "realistic"):
        models = [[dict(unit) for unit in case.under(physics).modelled_units] for case in (back, system)]
        assert models[0] == models[1]


@pytest.mark.slow
def test_the_native_fields_alone_hold_the_scheduling_problem(tmp_path):
    system = load_case("rts-gmlc")
    path = write_sienna(system, tmp_path)
    document = json.loads(path.read_text())
    for component in document["data"]["components"]:
        component["ext"] = {}
    path.write_text(json.dumps(document))
    native = read_sienna(path)
    for unit in system.units:
        other = native.units[native.unit_index[unit.name]]
        for field in ("bus", "min_mw", "max_mw", "ramp_up_mw_h", "min_up_h", "energy_mwh", "cost_per_mwh"):
            assert getattr(other, field) == pytest.approx(getattr(unit, field))
        for power_mw, cost in unit.cost_curve:
            assert np.interp(power_mw, *zip(*other.cost_curve)) == pytest.approx(cost)
    assert {r.name: set(r.units) for r in native.reserves} == {r.name: set(r.units) for r in system.reserves}


def test_stored_numbers_are_in_the_units_of_sienna(written):
    named = {component.get("name"): component for component in components(written)}
    gas = named['gas "$(é)"']
    assert (gas["base_power"], gas["rating"]) == (125, 1)
    assert gas["active_power_limits"] == {"min": 0.16, "max": 0.8}
    assert gas["ramp_limits"]["up"] == pytest.approx(30 / 125 / 60)
    corners = gas["operation_cost"]["variable"]["value_curve"]["function_data"]["points"]
    assert corners == [{"x": 20, "y": 300}, {"x": 60, "y": 700}, {"x": 100, "y": 1500}]
    assert (named["line"]["rating"], named["up"]["requirement"]) == pytest.approx((150 / 70, 9.1 / 70))
    assert [c["bustype"] for c in components(written) if "bustype" in c] == ["REF", "PV", "REF"]
    rows = query(written, "SELECT owner_type, name, time_series_uuid FROM time_series_associations")
    (uuid,) = (row[2] for row in rows if row[:2] == ("RenewableDispatch", "max_active_power"))
    wind = named["wind"]
    with h5py.File(storage_of(written), "r") as file:
        scale_mw = wind["rating"] * wind["power_factor"] * wind["base_power"]
        assert file[f"time_series/{uuid}/data"][()] * scale_mw == pytest.approx([0.1, 17.3, 30])


def test_an_edit_of_a_native_field_wins_over_the_kept_value(tmp_path):
    path = write_sienna(awkward_system(), tmp_path)
    document = json.loads(path.read_text())
    next(c for c in document["data"]["components"] if c.get("name") == "tie")["x"] = 0.2
    path.write_text(json.dumps(document))
    assert read_sienna(path).branches[1].reactance_pu == 0.2


def structs(value):
    """Every object that names its Julia type."""
    if isinstance(value, dict) and "__metadata__" in value:
        yield value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from structs(inner)


def shape(value):
    if isinstance(value, dict):
        return "struct" if "__metadata__" in value else sorted(value)
    return float if type(value) is int else type(value)


def test_fields_match_the_real_format_5_sample(public_file, written):
    real, ours = (json.loads(p.read_text()) for p in (sample_json(public_file, "v5_two_area"), written))
    assert set(ours) == set(real)
    assert set(ours["data"]) == set(real["data"]) - {"version_info"}
    models = {struct["__metadata__"]["type"]: struct for struct in structs(real)}
    compared = set()
    for struct in structs(ours):
        kind = struct["__metadata__"]["type"]
        if model := models.get(kind):
            compared.add(kind)
            assert set(struct) == set(model), kind
            assert set(struct["__metadata__"]) == set(model["__metadata__"]), kind
            assert struct["__metadata__"]["module"] == model["__metadata__"]["module"], kind
            for key in set(struct) - {"ext"}:
                if None not in (struct[key], model[key]):
                    assert shape(struct[key]) == shape(model[key]), (kind, key)
    assert compared >= {"ACBus", "Arc", "Line", "PowerLoad", "ThermalStandard", "TwoTerminalGenericHVDCLine"}
    assert compared >= {"ThermalGenerationCost", "CostCurve", "InputOutputCurve", "SystemUnitsSettings"}


def test_the_series_file_matches_the_real_format_5_sample(public_file, written):
    def layout(path):
        def types(group):
            return {name: group.attrs.get_id(name).get_type().get_class() for name in group.attrs}

        with h5py.File(storage_of(path), "r") as file:
            root = file["time_series"]
            first = next(iter(root.values()))
            found = [list(file), dict(root.attrs), types(root), types(first), first["data"].dtype]
        columns = query(path, "SELECT * FROM pragma_table_info('time_series_associations')")
        return found, columns, query(path, "SELECT * FROM key_value_store")

    assert layout(written) == layout(sample_json(public_file, "v5_two_area"))


def test_fields_match_the_descriptors_of_powersystems_jl(public_file, written):
    """Needs a checkout of PowerSystems.jl at v5.9.1 in PYFREQ_DATA."""
    source = public_file("PowerSystems.jl/src")
    listed = json.loads((source / "descriptors/power_system_structs.json").read_text(encoding="utf-8"))
    descriptors = {struct["struct_name"]: struct["fields"] for struct in listed["auto_generated_structs"]}
    enums = (source / "definitions.jl").read_text(encoding="utf-8")
    plain = {"Float64": float, "Int": float, "Bool": bool, "String": str, "MinMax": ["max", "min"]}
    plain |= {"UpDown": ["down", "up"], "FromTo": ["from", "to"], "Vector{Service}": list}
    assert len({component["__metadata__"]["type"] for component in components(written)}) == 13
    for component in components(written):
        fields = descriptors[component["__metadata__"]["type"]]
        assert set(component) - {"__metadata__"} == {field["name"] for field in fields}
        for field in fields:
            value, julia_type = component[field["name"]], field["data_type"]
            inner = julia_type.removeprefix("Union{Nothing, ").removesuffix("}" * ("Nothing" in julia_type))
            if value is None:
                assert "Nothing" in julia_type, field
            elif inner in plain:
                assert shape(value) == plain[inner], field
            elif isinstance(value, str):
                assert f" {value} = " in enums, field
            if value is not None and isinstance(limits := field.get("valid_range"), dict):
                for number in value.values() if isinstance(value, dict) else [value]:
                    assert limits["min"] <= number <= (limits["max"] or np.inf), field


def test_the_user_is_told_what_julia_would_not_see(tmp_path, caplog):
    unseen = unseen_by_julia(awkward_system())
    for words in [
        ("first step", "gas"),
        ("hot starts", "gas"),
        ("varying availability", "gas", "store"),
        ("Self-discharge", "store"),
        ("Inflow", "store"),
        ("minimum output", "river"),
        ("no dispatchable unit", "none"),
        ("Zero reactance", "tie"),
    ]:
        assert said(unseen, *words)
    write_sienna(awkward_system(), tmp_path)
    assert said(caplog.messages, *unseen)


def test_nothing_is_unseen_in_a_plain_sienna_system(public_file):
    assert unseen_by_julia(read_sienna(sample_json(public_file, "v5_two_area"))) == []


def test_parallel_branches_are_reported():
    system = load_case("wecc9")
    doubled = system.replace(branches=[*system.branches, system.branches[0].replace(name="second")])
    assert said(unseen_by_julia(doubled), "parallel", "second")
    assert not said(unseen_by_julia(system), "parallel")


def test_a_lone_bus_has_the_number_one_whatever_its_name(tmp_path):
    system = load_case("wecc9")
    lone = system.replace(
        buses=[system.buses[0].replace(name="101")],
        branches=[],
        units=[unit.replace(bus="101") for unit in system.units],
        load_mw=system.load_mw.sum(axis=0, keepdims=True),
    )
    components = json.loads(write_sienna(lone, tmp_path).read_text())["data"]["components"]
    assert [(part["name"], part["number"]) for part in components if "number" in part] == [("101", 1)]


def test_one_system_always_gives_the_same_files(written, tmp_path):
    again = write_sienna(awkward_system(), tmp_path)
    assert again.read_bytes() == written.read_bytes()
    assert storage_of(again).read_bytes() == storage_of(written).read_bytes()


@pytest.mark.parametrize("name", ["x.json", "x_metadata.json", "x_time_series_storage.h5"])
def test_nothing_is_overwritten_unasked(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists already"):
        write_sienna(awkward_system(), tmp_path / "x.json")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert read_sienna(write_sienna(awkward_system(), tmp_path / "x.json", overwrite=True)).name == "awkward"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file.*cannot be written"):
        write_sienna(awkward_system(), tmp_path / "file" / "x.json")


@pytest.mark.parametrize(("minutes", "count"), [(5, 3), (45, 3), (1440, 3), (30, 1)])
def test_a_case_is_written_at_its_own_step(tmp_path, minutes, count):
    edges = pd.date_range("2024-02-29T00:30", periods=count + 1, freq=f"{minutes}min")
    system = awkward_system().during(range(count)).replace(times=edges[:-1], end=edges[-1])
    path = write_sienna(system, tmp_path)
    assert read_sienna(path).checksum == system.checksum
    [gas] = [part for part in components(path) if part.get("name") == system.units[0].name]
    assert gas["ramp_limits"]["down"] * gas["base_power"] * minutes >= 100 - 1e-9


def test_steps_of_mixed_length_are_split_and_the_user_is_told(tmp_path, caplog):
    edges = pd.to_datetime(["2024-02-29T00:00", "2024-02-29T01:00", "2024-02-29T01:30", "2024-02-29T03:00"])
    back = read_sienna(write_sienna(awkward_system().replace(times=edges[:-1], end=edges[-1]), tmp_path))
    assert (back.step_h, list(back.load_mw[2])) == (0.5, [-1, -1, 2, 3, 3, 3])
    assert said(caplog.messages, "Steps of mixed length")


def ruled_system():
    system = awkward_system()
    spinner = Unit(name="paid", bus="a", kind="condenser", max_mw=0, rating_mva=9, cost_curve=[(0, 200)])
    return system.replace(
        buses=[*system.buses[:2], Bus(name="c", external=True)],
        units=[*system.units, spinner, Unit(name="market", bus="c", kind="infeed", min_mw=-4, max_mw=6)],
        branches=[system.branches[0].replace(emergency_limit_mw=171.3), *system.branches[1:]],
        links=[system.links[0].replace(loss_share=0.03, ramp_mw_h=2)],
        reserves=[*system.reserves, Reserve(name="fast", units=["store"], full_hz=0.5, delay_s=0.2)],
        offers=[Offer(reserve="fast", link="dc"), Offer(reserve="up", bus="b", price_per_mw_h=3)],
        relays=[Relay(name="vector shift", kind="unit", element="roof", rocof_hz_s=0.5)],
        rules=[Rule(name="floor", quantity="inertia_mw_s", lower="night/day")],
        bounds={"night/day": [1, 2, 3]},
        cost_per_mwh={"market": [5, -1, 9]},
        load_inertia_s=1.5,
        settled_limit_hz=49.5,
        warnings=["Something is not modelled."],
    )


def test_an_operators_rules_are_kept_and_named(tmp_path):
    system = ruled_system()
    back = read_sienna(write_sienna(system, tmp_path))
    assert (back.checksum, back.branches, back.warnings) == (
        system.checksum,
        system.branches,
        system.warnings,
    )
    assert not back.ignored
    unseen = unseen_by_julia(system)
    for words in [("product", "'up', 'fast'"), ("rule", "floor"), ("price", "market"), ("export", "market")]:
        assert said(unseen, *words)
    assert said(unseen, "ramp", "'dc'") and said(unseen, "losses", "'dc'")


def test_edits_in_julia_reach_emergency_limits_offers_and_relays(tmp_path):
    path = write_sienna(ruled_system(), tmp_path)
    document = json.loads(path.read_text())
    parts = {part.get("name"): part for part in document["data"]["components"]}
    parts["line"]["rating_b"], parts["shifter"]["rating_b"] = 3, 2
    parts["store"]["available"] = parts["roof"]["available"] = False
    path.write_text(json.dumps(document))
    back = read_sienna(path)
    assert [branch.emergency_limit_mw for branch in back.branches] == [210, 140, None]
    assert len(back.offers) == 2 and not back.relays
    assert said(back.ignored, "fast from store") and said(back.ignored, "vector shift")


def test_a_users_own_family_is_kept(tmp_path):
    own = Parameter("odd_s", "A parameter that no built-in family has.", 1.0, (0, 10))
    family = replace(FAMILIES["lag"], name="mine", typical={**FAMILIES["lag"].typical, own: 1.0})
    before, system = own_families(), awkward_system()
    try:
        register_family(family)
        system = system.replace(
            units=[system.units[0].replace(governor="mine", odd_s=2.5), *system.units[1:]]
        )
        path = write_sienna(system, tmp_path)
        [unit, *_] = read_sienna(path).units
        assert (unit.governor, unit.odd_s, unit.stated) == ("mine", 2.5, system.units[0].stated)
    finally:
        set_own_families(before)
    with pytest.raises(InputError, match="'mine'.*not registered"):
        read_sienna(path)
