"""The RTS-GMLC layout with the columns, gaps and pointers of Prescient's and Sienna's folders."""

import json

import numpy as np
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case

HOURS = "Year,Month,Day,Period,{}\n2024,1,1,1,{}\n2024,1,1,2,{}\n"
NETWORK = {
    "bus.csv": "Bus ID,Bus Name,MW Load,MW Shunt G,Area\n1,north,30,0,A\n2,south,10,2,A\n",
    "branch.csv": "UID,From Bus,To Bus,X,Cont Rating,Tr Ratio\nfree,1,2,0.1,,\nshut,1,2,0.1,0,0\n",
}
PRESCIENT = NETWORK | {
    "gen.csv": "GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Min Down Time Hr,Ramp Rate MW/Min,"
    "Start Time Cold Hr,Start Time Hot Hr,Start Heat Cold MBTU,Start Heat Hot MBTU,Fuel Price $/MMBTU,"
    "Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2\n"
    "ct,1,CT,G,100,20,2,,,1,,50,2,0.4,1,,12000,9000,\n"
    "wind,2,WIND,W,,,,,,,,,,,,,,,\n",
    "initial_status.csv": "ct\n5,\n35\n",
    "reserves.csv": "Reserve Product,Requirement (MW)\nSpin_Up_RA,7\n",
    "timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Data File\n"
    "DAY_AHEAD,Area,A,MW Load,load.csv\nDAY_AHEAD,Generator,wind,PMax MW,wind.csv\n"
    "REAL_TIME,Area,A,MW Load,absent.csv\n",
    "load.csv": HOURS.format("A", 80, 40),
    "wind.csv": HOURS.format("wind", 12, 18),
    "prices.csv": "hour,price\n1,30\n",
}
SIENNA_FIELDS = ("category", "component_name", "name", "normalization_factor", "data_file")
SIENNA_POINTERS = [
    ("LoadZone", "A", "max_active_power", 200, "./series/load.csv"),
    ("Generator", "sun", "max_active_power", "max", "./series/sun.csv"),
    ("Generator", "sun", "hydro_budget", 1, "./series/absent.csv"),
    ("Reserve", "REG", "requirement", 10, "./series/reserve.csv"),
]
SIENNA = NETWORK | {
    "gen.csv": "GEN UID,Bus ID,Unit Type,Fuel,Category,PMax MW,PMin MW,Non Fuel Start Cost $,"
    "Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,HR_avg_0,HR_incr_1,VOM,Base MVA\n"
    "steam,1,ST,COAL,coal,40,-5,300,1000,0,1,0,10,NA,45\n"
    "sun,2,PVe,SOLAR,pv,20,0,0,0,NA,NA,NA,NA,0,20\n",
    "reserves.csv": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
    'Eligible Device SubCategories,Direction\nREG,5,4,(A),"(coal,gas)",Down\n',
    "series/load.csv": "DateTime,A\n2024-01-01T00:00:00.0,200\n2024-01-01T01:00:00.0,100\n",
    "series/sun.csv": "sun\n2\n8\n",
    "series/reserve.csv": HOURS.format("REG", 10, 5),
}


def folder_of(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_prescient_folder(tmp_path):
    system = load_case(folder_of(tmp_path, PRESCIENT))
    ct, wind = system.units
    assert system.load_mw.tolist() == [[60, 30], [22, 12]]
    assert [branch.limit_mw for branch in system.branches] == [None, 0]
    # 40 MW at 24 $/MWh, then 18 $/MWh, which also holds down to the minimum.
    assert ct.cost_curve == ((20, 600), (100, 2040))
    assert (ct.start_costs, ct.ramp_up_mw_h, ct.technology) == (((2, 100),), None, "Gas CT")
    assert (ct.initial_on, ct.initial_hours, ct.initial_mw) == (True, 5, 35)
    assert (wind.max_mw, ct.stated, system.frequency_stated) == (18, set(), False)
    [reserve] = system.reserves
    assert (reserve.units, reserve.response_s, system.requirement_mw[reserve.name].tolist()) == (
        ("ct",),
        600,
        [7, 7],
    )
    for words in ("REAL_TIME series", "The files prices.csv", "Columns of bus.csv: Bus Name"):
        assert any(line.startswith(words) for line in system.ignored)


@pytest.mark.parametrize("pointers", ["timeseries_pointers.csv", "timeseries_pointers_da.json"])
def test_a_sienna_folder_gives_shares_of_each_owners_size(tmp_path, pointers):
    text = "\n".join(",".join(map(str, row)) for row in (SIENNA_FIELDS, *SIENNA_POINTERS))
    if pointers.endswith(".json"):
        text = json.dumps([dict(zip(SIENNA_FIELDS, row)) for row in SIENNA_POINTERS])
    system = load_case(folder_of(tmp_path, SIENNA | {pointers: text}))
    steam, sun = system.units
    np.testing.assert_allclose(system.load_mw, [[30, 15], [12, 7]])
    assert (sun.kind, system.available_mw["sun"].tolist()) == ("solar", [5, 20])
    assert (steam.cost_curve, steam.start_costs) == (((0, 0), (40, 400)), ((1, 300),))
    assert (system.reserves[0].units, system.requirement_mw["REG"].tolist()) == (("steam",), [4, 2])
    assert "The hydro_budget series of Generator: sun" in system.ignored
    assert load_case(tmp_path / pointers).checksum == system.checksum


def test_a_folder_with_no_series_is_one_hour(tmp_path):
    assert load_case(folder_of(tmp_path, SIENNA)).load_mw.tolist() == [[30], [12]]


def test_series_in_two_zones_are_matched_by_instant(tmp_path):
    load = "time,A\n2024-01-01 00:00-06:00,80\n2024-01-01 01:00-06:00,40\n"
    wind = "time,wind\n2024-01-01 0{}:00Z,12\n2024-01-01 0{}:00Z,18\n"
    system = load_case(folder_of(tmp_path, PRESCIENT | {"load.csv": load, "wind.csv": wind.format(6, 7)}))
    assert (system.utc_offset_h, system.times[0].hour) == (-6, 0)
    with pytest.raises(InputError, match="its 2 hours are not those of"):
        load_case(folder_of(tmp_path, {"wind.csv": wind.format(0, 1)}))


def test_the_faults_of_all_tables_come_in_one_message(tmp_path):
    broken = {name: PRESCIENT[name].replace("0.1", "x").replace(",100,", ",?,") for name in PRESCIENT}
    with pytest.raises(InputError, match=r"(?s)3 faults.*branch.csv, row 3.*gen.csv, row 2"):
        load_case(folder_of(tmp_path, broken))


def periods(name, values):
    rows = "".join(f"2024,1,1,{period},{mw}\n" for period, mw in enumerate(values, start=1))
    return f"Year,Month,Day,Period,{name}\n{rows}"


def by_day(values):
    header = ",".join(map(str, range(1, len(values) + 1)))
    return f"Year,Month,Day,{header}\n2024,1,1,{','.join(map(str, values))}\n"


@pytest.mark.parametrize("count", [48, 96, 288])
@pytest.mark.parametrize("layout", [lambda values: periods("wind", values), by_day])
def test_series_keep_their_own_step_and_an_hourly_one_is_held_over_it(tmp_path, count, layout):
    files = {"load.csv": periods("A", range(40, 64)), "wind.csv": layout(range(1, count + 1))}
    system = load_case(folder_of(tmp_path, PRESCIENT | files))
    assert system.step_h == 24 / count
    assert system.available_mw["wind"].tolist() == list(range(1, count + 1))
    assert system.load_mw.sum(axis=0) == pytest.approx(np.arange(42, 66).repeat(count // 24))
    assert any("load.csv are held" in note for note in system.notes)


def test_part_of_a_day_has_the_stated_resolution(tmp_path):
    stated = "Simulation_Parameters,Description,DAY_AHEAD,REAL_TIME\nPeriod_Resolution,s,900,300\n"
    system = load_case(folder_of(tmp_path, PRESCIENT | {"simulation_objects.csv": stated}))
    assert (system.step_h, system.step_count) == (0.25, 2)
    (tmp_path / "simulation_objects.csv").write_text(stated.replace("900", "soon"))
    with pytest.raises(InputError, match="'soon' must be a number of seconds"):
        load_case(tmp_path)


def test_periods_that_do_not_divide_the_day_are_refused(tmp_path):
    with pytest.raises(InputError, match="its 25 periods a day"):
        load_case(folder_of(tmp_path, PRESCIENT | {"load.csv": by_day(range(25))}))


def test_the_short_term_rating_is_the_emergency_limit(tmp_path):
    branches = (
        "UID,From Bus,To Bus,X,Cont Rating,LTE Rating,STE Rating\na,1,2,0.1,50,60,70\nb,1,2,0.1,50,60,\n"
    )
    system = load_case(folder_of(tmp_path, PRESCIENT | {"branch.csv": branches}))
    assert [branch.emergency_limit_mw for branch in system.branches] == [70, None]
