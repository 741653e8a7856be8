import shutil
from pathlib import Path

import numpy as np
import pytest

import pyfreq
from pyfreq.cli import main
from pyfreq.io.renewables import scale_renewables_to_share
from pyfreq.io.tabular.csv_files import read_own_csv
from pyfreq.io.transform import of_kind, set_unit_fields
from pyfreq.runs.batch.sweep import plan_sweep
from pyfreq.runs.batch.variants import varied

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def wecc9():
    return pyfreq.load_case("wecc9").replace(physics="paper")


@pytest.mark.slow
def test_a_row_is_the_run_of_the_case_changed_by_hand(wecc9):
    grid = {
        "renewable_share": np.array([0.1, 0.3]),
        "thermal.inertia_s": [2],
        "method": ["none", "system-rocof"],
    }
    table = pyfreq.sweep(wecc9, grid, days=1, rocof=4).set_index(["renewable_share", "method"])
    changed = set_unit_fields(scale_renewables_to_share(wecc9, 0.3), of_kind("thermal"), inertia_s=2)
    summary = pyfreq.run(changed, method="system-rocof", days=1, rocof=4).summary
    row = table.loc[0.3, "system-rocof"]
    assert (row["cost"], row["worst_rocof_hz_s"]) == (summary["cost"], summary["worst_rocof_hz_s"])
    assert row["premium"] == pytest.approx(row["cost"] / table.loc[(0.3, "none"), "cost"] - 1)
    assert table.loc[(0.1, "none"), "cost"] > table.loc[(0.3, "none"), "cost"]


def test_a_wider_grid_resumes_and_solves_only_what_is_new(tmp_path, capsys):
    def sweep(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(
                [
                    "sweep",
                    "wecc9",
                    "--physics",
                    "paper",
                    "--method",
                    "none",
                    "--days",
                    "1",
                    "--out",
                    str(tmp_path),
                    *arguments,
                ]
            )
        return stop.value.code

    assert sweep("--vary", "nadir=59", "--vary", "rocof-window=.5") == 0
    assert sweep("--vary", "rocof_window=0.5", "--vary", "nadir=50,59.0", "--resume") == 0
    assert "Already finished: 1. To solve: 1 days" in capsys.readouterr().err
    assert list(read_own_csv(tmp_path / "sweep.csv")["verdict"]) == ["secure", "insecure"]
    assert sweep("--vary", "nadir", "--resume") == 2


@pytest.mark.slow
def test_a_rating_left_to_its_default_follows_the_swept_size(tmp_path):
    case = shutil.copytree(
        Path(__file__).parents[2] / "cases/runs/sweep-keeps-rating/case", tmp_path / "case"
    )
    settings = {"nadir": 48.8, "days": 1, "physics": "paper", "method": "none"}
    swept = pyfreq.sweep(case, {"BESS1.max_mw": [30, 60]}, **settings)["worst_nadir_hz"]
    units = (case / "units.csv").read_text()
    (case / "units.csv").write_text(units.replace("BESS1,Port,storage,30", "BESS1,Port,storage,60"))
    assert swept[1] == pyfreq.run(case, **settings).summary["worst_nadir_hz"] > swept[0]


def test_every_default_follows_a_swept_field_and_a_stated_value_stays(wecc9):
    given = {"name": "new", "bus": "1", "kind": "wind", "max_mw": 30}
    for stated in ({}, {"rating_mva": 30}):
        system = wecc9.replace(units=[*wecc9.units, pyfreq.Unit(**given, **stated)])
        for change in ({"max_mw": 60}, {"kind": "hydro"}, {"kind": "rooftop_solar"}):
            swept = varied(system, {f"new.{field}": value for field, value in change.items()})
            assert swept.units[-1] == pyfreq.Unit(**given | stated | change)


def test_a_method_without_a_varied_option_runs_once(wecc9):
    grid = {"method": ["none", "locational-rocof"], "option.planes": [2, 3]}
    points = plan_sweep(wecc9, grid, pyfreq.Settings()).points
    assert [point.settings.method_options for point in points] == [{}, {"planes": 2}, {"planes": 3}]


def test_a_narrower_choice_of_units_wins(wecc9):
    system = varied(wecc9, {"gas_3.inertia_s": 7, "synchronous.inertia_s": 2, "grid_forming.filter_s": 0.2})
    assert list(system.unit_values("inertia_s")[[0, 3]]) == [2, 7]
    assert list(system.unit_values("filter_s")[[0, 1]]) == [wecc9.units[0].filter_s, 0.2]


def test_folder_names_are_plain_and_distinct(wecc9):
    points = plan_sweep(wecc9, {"gas_3.technology": ["a/b", "a_b", "a b"]}, pyfreq.Settings()).points
    assert len({point.name for point in points}) == 3
    assert not any({"/", " "} & set(point.name) for point in points)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "something to vary"),
        ({"nadr": [59]}, "Did you mean 'nadir'"),
        ({"inertia_s": [3]}, "thermal.inertia_s"),
        ({"nadir": [59, 59.0]}, "each of them once"),
        ({"nadir": 59}, "list of values"),
        ({"nadir": [59, 61]}, "under the nominal"),
        ({"days": [1, 2]}, "both set and varied"),
        ({"hydro.inertia_s": [3]}, "no unit of 'wecc9'"),
        ({"wind.governor_s": [3]}, "no effect"),
        ({"thermal.inertia": [3]}, "Did you mean 'inertia_s'"),
        ({"thermal.inertia_s": [3, -1]}, "inertia_s is -1"),
        ({"renewable_share": ["half"]}, "not a number"),
        ({"load_damping_pu": [-1]}, "load_damping_pu"),
        ({"option.planes": [2]}, "has the option"),
        ({"gap": np.linspace(0, 0.1, 101), "margin": range(101)}, "10,201 runs"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(wecc9, tmp_path, grid, message):
    with pytest.raises(pyfreq.InputError, match=message):
        pyfreq.sweep(wecc9, grid, tmp_path / "out", days=1)
    assert not (tmp_path / "out").exists()
