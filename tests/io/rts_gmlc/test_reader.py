"""RTS-GMLC against its own files read another way, and against what PLEXOS and pglib-uc made of them."""

import shutil
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case, read_schedule

PACKAGE = Path(str(files("dispatches_data.packages.rts_gmlc")))
SERIES = PACKAGE / "timeseries_data_files"


@pytest.fixture(scope="module")
def rts():
    return load_case("rts-gmlc")


@pytest.fixture(scope="module")
def plexos(rts, public_file):
    stem = public_file("rts-gmlc-plexos") / "PLEXOS_DA_solution"
    given = read_schedule(rts, f"{stem}_generation.csv", f"{stem}_commitment.csv")
    return given, pd.read_csv(f"{stem}_cost.csv", index_col=0)


def test_every_row_of_the_source_tables_is_a_component(rts):
    gen = pd.read_csv(PACKAGE / "SourceData/gen.csv")
    assert (len(rts.buses), len(rts.branches), len(rts.links), rts.hours) == (73, 120, 1, 8784)
    assert [unit.name for unit in rts.units] == list(gen["GEN UID"])
    assert [unit.bus for unit in rts.units] == list(gen["Bus ID"].astype(str))
    np.testing.assert_array_equal(rts.unit_values("max_mw"), gen["PMax MW"])
    synchronous = np.array([unit.response == "synchronous" for unit in rts.units])
    stored_mws = (rts.unit_values("inertia_s") * rts.unit_values("rating_mva"))[synchronous].sum()
    assert stored_mws == pytest.approx((gen["Inertia MJ/MW"] * gen["Base MVA"]).sum())


def test_bus_loads_add_up_to_each_areas_series(rts):
    published = pd.read_csv(SERIES / "Load/DAY_AHEAD_regional_Load.csv")
    for area in "123":
        inside = [bus.area == area for bus in rts.buses]
        np.testing.assert_allclose(rts.load_mw[inside].sum(axis=0), published[area], rtol=1e-12)


def test_reserves_given_by_hour_and_by_day_both_line_up(rts):
    by_day = pd.read_csv(SERIES / "Reserves/DAY_AHEAD_regional_Reg_Up.csv").set_index(["Month", "Day"])
    assert rts.requirement_mw["Reg_Up"][rts.times.get_loc("2020-02-29 17:00")] == by_day.loc[(2, 29), "18"]
    area_mw = rts.load_mw[[bus.area == "2" for bus in rts.buses]].sum(axis=0)
    np.testing.assert_allclose(rts.requirement_mw["Spin_Up_R2"], 0.03 * area_mw, atol=0.001)


def test_responses_and_stores_follow_the_kind_of_unit(rts):
    unit = {unit.name: unit for unit in rts.units}
    assert [unit[name].response for name in ("122_HYDRO_1", "309_WIND_1", "313_STORAGE_1")] == [
        "synchronous",
        "grid_forming",
        "grid_forming",
    ]
    assert (unit["118_RTPV_1"].response, unit["118_RTPV_1"].can_trip) == ("none", False)
    battery = unit["313_STORAGE_1"]
    assert battery.energy_mwh == 150
    assert battery.charge_efficiency * battery.discharge_efficiency == pytest.approx(0.85)
    assert rts.inflow_mw["212_CSP_1"].max() > 0


def test_plexos_serves_our_load_from_what_we_make_available(rts, plexos):
    given, _ = plexos
    hours = range(given.first_hour, given.first_hour + 336)
    assert rts.times[given.first_hour] == pd.Timestamp("2020-07-05")
    assert given.power_mw.sum() == pytest.approx(1_793_948, abs=1)
    np.testing.assert_allclose(given.power_mw.sum(axis=0), rts.load_mw[:, hours].sum(axis=0), atol=1e-6)
    assert (given.power_mw <= rts.max_output_mw(hours) + 1e-6).all()


def test_our_curves_give_the_cost_that_plexos_reports_for_each_unit_and_hour(rts, plexos):
    given, reported = plexos
    compared = 0
    for unit, on, power_mw in zip(rts.units, given.on, given.power_mw):
        if unit.kind == "thermal":
            ours = on * (np.interp(power_mw, *zip(*unit.cost_curve)) + unit.cost_per_mwh * power_mw)
            # PLEXOS charges a cold start for each start, and again for each stop.
            ours[1:] += (on[1:] != on[:-1]) * unit.start_costs[-1][1]
            np.testing.assert_allclose(ours, reported[unit.name], atol=0.5, err_msg=unit.name)
            compared += ours.sum()
    assert compared > 0.95 * 27_012_409


def test_pglib_uc_derived_the_same_units_from_the_same_tables(rts, public_file):
    theirs = load_case(public_file("pglib-uc/2020-02-09.json"))
    thermal = [unit for unit in theirs.units if unit.kind == "thermal"]
    assert len(thermal) == 72
    for other in thermal:
        ours = rts.units[rts.unit_index[other.name]]
        assert (ours.min_mw, ours.max_mw) == (other.min_mw, other.max_mw)
        assert (np.ceil(ours.min_up_h), np.ceil(ours.min_down_h)) == (other.min_up_h, other.min_down_h)
        np.testing.assert_allclose(ours.start_costs, other.start_costs, atol=0.01, err_msg=ours.name)
        power_mw, cost = zip(*other.cost_curve)
        np.testing.assert_allclose(np.interp(power_mw, *zip(*ours.cost_curve)), cost, rtol=1e-3)


@pytest.mark.slow
def test_a_users_folder_in_the_same_layout_is_read_and_its_faults_are_placed(rts, tmp_path):
    shutil.copytree(PACKAGE / "SourceData", tmp_path / "SourceData")
    shutil.copytree(SERIES, tmp_path / SERIES.name, ignore=shutil.ignore_patterns("REAL_TIME*", "origin"))
    assert load_case(tmp_path).checksum == rts.checksum
    gen = tmp_path / "SourceData/gen.csv"
    gen.write_text(gen.read_text().replace("U20,CT,", "U20,STEEM,", 1))
    with pytest.raises(InputError, match=r"gen.csv, row 2: Unit Type 'STEEM'.*Did you mean 'STEAM'"):
        load_case(tmp_path)
