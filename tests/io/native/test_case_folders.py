"""Our own case format: it keeps everything, stays readable, and explains what it refuses."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pyfreq.errors import InputError
from pyfreq.io import case_names, load_case, write_tables
from pyfreq.io.native.layout import TABLES
from pyfreq.io.tabular.csv_files import read_own_csv, write_csv
from pyfreq.system import Bus, Reserve, System, Unit

FROZEN = Path(__file__).parents[1] / "frozen/format-1"
DOWNLOADED = {
    "rts-paper": "sienna/v2_ldes_rts_pv",
    "ldes-pv": "sienna/v2_ldes_rts_pv",
    "ldes-wind": "sienna/v2_ldes_rts_wind",
    "ieee24-lrc": "ieee24-lrc",
    "nem": "nem",
}
AWKWARD = ["=1+1", "<script>", "@SUM(A1)", "-x", "+x", "007", "1-2", "'a", "time", 'a "b", c', " a ", "NaN"]


def assert_round_trip(system, folder):
    write_tables(system, folder, overwrite=True)
    again = load_case(folder)
    assert again.checksum == system.checksum
    assert [unit.stated for unit in again.units] == [unit.stated for unit in system.units]
    for key in ("physics", "frequency_stated", "utc_offset_h"):
        assert getattr(again, key) == getattr(system, key)
    assert (again.name, again.ignored, again.notes) == (system.name, system.ignored, system.notes)


def named(names):
    return System(
        name="named",
        buses=[Bus(name=name, area=name) for name in names],
        units=[Unit(name=name, bus=name, kind="wind", technology=name, max_mw=9) for name in names],
        reserves=[Reserve(name=name, units=(name,)) for name in names],
        times=pd.date_range("2020-01-01", periods=2, freq="h"),
        load_mw=np.arange(1, 2 * len(names) + 1).reshape(-1, 2),
        available_mw={name: [1, 2] for name in names},
        requirement_mw={name: [0, 1] for name in names},
    )


@pytest.mark.parametrize("name", case_names())
@pytest.mark.slow
def test_every_named_case_survives_the_tables(name, public_file, tmp_path):
    if name in DOWNLOADED:
        public_file(DOWNLOADED[name])
    assert_round_trip(load_case(name), tmp_path / "case")


def test_cases_from_files_survive_the_tables(public_file, tmp_path):
    for path in (FROZEN, FROZEN.with_name("small.m")):
        assert_round_trip(load_case(path), tmp_path / "case")
    for relative in ("pglib-uc/2020-01-27.json", "sienna/v1_case5", "sienna/v5_two_area"):
        assert_round_trip(load_case(public_file(relative)), tmp_path / "case")


def test_the_frozen_format_1_case_still_opens_with_the_same_meaning():
    system = load_case(FROZEN)
    coal, solar, river, battery = system.units
    assert [bus.name for bus in system.buses] == ["1", "007", "Süd"]
    assert system.load_mw.tolist() == [[40, 30, 20], [0, 0, 0], [120, 105.5, 90]]
    assert (coal.cost_curve[1], coal.start_costs[1], coal.min_up_h) == ((120, 2400), (8, 900), 2.2)
    assert (solar.name, battery.charges_from, river.damping_pu) == ("=1+1", "=1+1", 1)
    assert system.reserves[0].units == ("coal", "battery")
    assert system.checksum == "a7474afbf4a95cf5cd4332069fc111ac04711e4fc82da2b452e5c1a490c92ba4"


def test_the_manual_names_every_table_and_case():
    docs = Path(__file__).parents[3] / "docs"
    words = [f"{table}.csv" for table in TABLES]
    for page, wanted in (("case-format.md", words), ("cases.md", case_names())):
        text = (docs / page).read_text(encoding="utf-8")
        assert [word for word in wanted if f"`{word}`" not in text] == []


def test_no_written_cell_is_a_formula_and_names_come_back_from_excel(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    system = named(AWKWARD)
    assert_round_trip(system, tmp_path)
    for path in list(tmp_path.glob("*.csv")):
        book = openpyxl.Workbook()
        for row in csv.reader(path.read_text(encoding="utf-8").splitlines()):
            assert not any(cell.startswith(("=", "+", "-", "@")) for cell in row)
            book.active.append(row)
        book.save(path.with_suffix(".xlsx"))
        path.unlink()
    assert load_case(tmp_path).checksum == system.checksum


@settings(max_examples=60)
@example(AWKWARD)
@example(["none", "default", "notes", "date", "hour", "1", "1.0", "A", "a", "a\nb", "a\r", "\x1a"])
@given(
    st.lists(st.text("ab1=' \t\n\r\",;|.-é\0", min_size=1, max_size=4), min_size=1, max_size=3, unique=True)
)
@pytest.mark.slow
def test_any_names_read_back_unchanged(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("names")
    assert_round_trip(named(names), folder)
    write_csv(pd.DataFrame(dict.fromkeys(names, names)), folder / "result.csv")
    assert read_own_csv(folder / "result.csv").to_dict("list") == dict.fromkeys(names, names)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "case.toml",
            "nadir_limit_hz",
            "nadir_limit",
            "'nadir_limit' is not known. Did you mean 'nadir_limit_hz'",
        ),
        ("case.toml", "format_version = 1", "format_version = 2", "this release reads up to 1"),
        ("case.toml", "50.0", "nan", "frequency_hz is nan"),
        ("units.csv", "inertia_s", "inertia", "column 'inertia': there is no such column. Did you mean"),
        ("units.csv", "true,240", "true,-240", "row 2: unit 'coal': rating_mva is -240"),
        ("units.csv", "true,240", "true,NaN", "row 2, column 'rating_mva': 'NaN' is not a number"),
        ("units.csv", 'coal,"1"', "coal,", "row 2, column 'bus': the cell is empty"),
        ("units.csv", "river,", "coal,", "row 4: the name 'coal' is already used in row 2"),
        ("units.csv", "Süd", "Sud", "row 4, column 'bus': 'Sud' does not exist. Did you mean 'Süd'"),
        ("units.csv", "120 @ 2400", "120 @ 4000", "row 2: unit 'coal': cost_curve is not convex"),
        ("branches.csv", "0.1,150", "0,1,150", "row 2: 6 cells under 5 column names"),
        (
            "buses.csv",
            "Süd,south,11,59",
            'Süd,"south\nWest,west',
            "row 4: the row runs to the end of the file",
        ),
        ("load_mw.csv", "90.5", "", "row 3, column 'Süd': the cell is empty"),
        ("available_mw.csv", "10,35", "10,-35", "row 3, column 'river': it must be 0 or more"),
        ("available_mw.csv", "10,35", "10,45", "row 3, column 'river': 45 is above the unit's max_mw, 40"),
        ("inflow_mw.csv", "2024-02-29T01:00:00,2", "", "row 3: it has 2 hours"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(tmp_path, file, old, new, message):
    path = shutil.copytree(FROZEN, tmp_path / "case") / file
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"{file}.*{re.escape(message)}"):
        load_case(path.parent)


def test_a_misnamed_table_is_not_passed_over(tmp_path):
    folder = shutil.copytree(FROZEN, tmp_path / "case")
    (folder / "links.csv").rename(folder / "link.csv")
    with pytest.raises(InputError, match="link.csv: not a file of a case. Did you mean 'links.csv'"):
        load_case(folder)


def test_a_profile_of_8760_hours_in_a_leap_year_is_explained(tmp_path):
    write_tables(named(["a"]), tmp_path)
    year = pd.date_range("2020-01-01", periods=8784, freq="h", name="time")
    pd.DataFrame({"a": 1}, year).to_csv(tmp_path / "load_mw.csv")
    for times, message in (
        (year[:8760], "row 8761: .* A leap year has 8784 hours"),
        (year[year.day_of_year != 60], "row 1418: 29 February is missing"),
    ):
        pd.DataFrame({"a": 1}, times).to_csv(tmp_path / "available_mw.csv")
        with pytest.raises(InputError, match=f"available_mw.csv, {message}"):
            load_case(tmp_path)


def test_nothing_of_the_users_is_overwritten(tmp_path):
    write_tables(named(["a"]), tmp_path)
    with pytest.raises(InputError, match="not empty"):
        write_tables(named(["b"]), tmp_path)
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="also holds thesis.tex"):
        write_tables(named(["b"]), tmp_path, overwrite=True)
    assert load_case(tmp_path).units[0].name == "a"


def test_an_unknown_case_draws_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'rts-gmlc'"):
        load_case("rts_gmcl")


def test_a_cases_own_contingencies_are_read_and_their_elements_checked(tmp_path):
    folder = shutil.copytree(FROZEN, tmp_path / "case")
    table = "Contingency,Kind,Element,Share\nsite,Unit,COAL,\nsite,load,Süd,25%\n"
    (folder / "contingencies.csv").write_text(table, encoding="utf-8")
    system = load_case(folder)
    assert [(o.contingency, o.element, o.share) for o in system.contingencies] == [
        ("site", "coal", 1),
        ("site", "Süd", 0.25),
    ]
    assert_round_trip(system, tmp_path / "copy")
    (folder / "contingencies.csv").write_text(table.replace("COAL", "cole"), encoding="utf-8")
    with pytest.raises(InputError, match="contingencies.csv, row 2, column 'Element': 'cole' does not exist"):
        load_case(folder)
