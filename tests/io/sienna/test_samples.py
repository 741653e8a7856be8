import json
import random
import shutil

import numpy as np
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.io.sienna import read_sienna, write_sienna
from tests.io.sienna.builder import SAMPLES, said, sample_json

# Buses, units, DC links and hours.
SIZES = {
    "v1_case5": (5, 7, 0, 24),
    "v2_9bus_dynamic": (9, 3, 0, 1),
    "v2_ldes_5bus_pv": (5, 8, 0, 8784),
    "v2_ldes_rts_pv": (73, 120, 0, 8784),
    "v2_ldes_rts_wind": (73, 104, 0, 8784),
    "v3_rts_json_only": (73, 115, 1, 1),
    "v4_rts_json_only": (73, 115, 1, 1),
    "v4dev_rts_json_only": (73, 158, 1, 1),
    "v5_two_area": (10, 11, 1, 24),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_loads_untouched_and_no_component_vanishes(public_file, tmp_path, name):
    path = sample_json(public_file, name)
    folder = shutil.copytree(path.parent, tmp_path / name)

    def state():
        return {file: (file.stat().st_mtime_ns, file.read_bytes()) for file in folder.iterdir()}

    before = state()
    system = load_case(folder / path.name, require_series=False)
    assert state() == before
    assert (len(system.buses), len(system.units), len(system.links), system.hours) == SIZES[name]
    assert said(system.notes, "_time_series_storage.h5 is MISSING") == name.endswith("json_only")
    parts = (*system.buses, *system.units, *system.branches, *system.links, *system.reserves)
    modelled = {part.name for part in parts}
    folded_in = ("Arc", "Area", "LoadZone", "PowerLoad", "StandardLoad", "HydroReservoir")
    for component in json.loads(path.read_text())["data"]["components"]:
        kind = component["__metadata__"]["type"]
        if kind not in folded_in and component["name"] not in modelled:
            assert said(system.ignored, f"{kind} {component['name']!r}")


@pytest.mark.parametrize("name", [name for name in SAMPLES if "rts" in name and "wind" not in name])
def test_one_turbine_is_the_same_in_every_format(public_file, name):
    system = read_sienna(sample_json(public_file, name))
    unit = system.units[system.unit_index["322_CT_6"]]
    assert (unit.min_mw, unit.max_mw) == pytest.approx((22, 55))
    assert unit.cost_curve[0][1] + 22 * unit.cost_per_mwh == pytest.approx(1031.70, abs=0.01)


def test_the_dynamic_sample_gives_its_own_parameters(public_file):
    system = read_sienna(sample_json(public_file, "v2_9bus_dynamic"))
    found = [(unit.rating_mva, unit.inertia_s, unit.damping_pu, unit.droop_pu) for unit in system.units]
    assert found == [(mva, 3.01, 0, 0.02) for mva in (500, 250, 100)]
    assert not said(system.notes, "Default dynamics")


def test_a_year_of_load_equals_that_of_rts_gmlc(public_file):
    ours = read_sienna(sample_json(public_file, "v2_ldes_rts_pv")).load_mw.sum(axis=0)
    np.testing.assert_allclose(ours, load_case("rts-gmlc").load_mw.sum(axis=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"data": {', "not valid JSON"),
        ("[]", "no data_format_version"),
        ('{"data_format_version": "6.0.0"}', "formats 1 to 5"),
        ('{"data_format_version": "5.0.0"}', "data is missing"),
    ],
)
def test_a_file_that_is_no_system_is_named(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.json.*{cause}"):
        read_sienna(tmp_path / "bad.json")


JUNK = (
    None,
    True,
    0,
    -1,
    1e49,
    -1e49,
    1e308,
    5e-324,
    10**400,
    float("nan"),
    "",
    "x",
    "\0",
    "\ud800",
    [],
    [1],
    [[]],
    {},
)
ROUNDS = 150


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if key != "version_info":
            yield value, key
            if isinstance(inner, dict | list):
                yield from places(inner)


@pytest.mark.parametrize("name", ["v1_case5", "v2_9bus_dynamic", "v2_ldes_5bus_pv", "v5_two_area", "wecc9"])
@pytest.mark.slow
def test_mangled_json_loads_or_raises_input_error(public_file, tmp_path, name):
    if name == "wecc9":
        path = write_sienna(load_case(name), tmp_path)
    else:
        source = sample_json(public_file, name)
        path = shutil.copytree(source.parent, tmp_path / name, copy_function=shutil.copyfile) / source.name
    document, rng, refused = json.loads(path.read_text()), random.Random(name), 0
    spots = list(places(document))
    for _ in range(ROUNDS):
        (parent, key), (donor, donated) = rng.sample(spots, 2)
        original = parent[key]
        parent[key] = json.loads(json.dumps(rng.choice([*JUNK, *[donor[donated]] * 4])))
        path.write_text(json.dumps(document))
        parent[key] = original
        try:
            read_sienna(path)
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    assert 0 < refused < ROUNDS
