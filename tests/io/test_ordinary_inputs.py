"""Small cases as users write them, each with an answer that can be worked out by hand."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.errors import InputError
from pyfreq.io import load_case, read_tables, write_tables
from pyfreq.system.plausibility import warnings

CASES = Path(__file__).parents[1] / "cases/readers"


def cost(system, folder):
    return pyfreq.run(system, method="none", gap=0, out=folder / "out").summary["cost"]


def edited(name, folder, file, old, new):
    path = shutil.copytree(CASES / name / "case", folder / "case") / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path.parent


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        # The shift puts 100 MW more on one line than on the other, so only 60 - 40 MW can cross.
        ("phase-shifter/grid.m", 20 * 10 + 80 * 50),
        ("quadratic-cost-wide-range/grid.m", 0.1 * 60**2 + 5 * 60),
        ("rts-first-heat-rate-point/case", 40 * 20 + 20 * 10),
        ("sienna-one-way-hvdc/sys.json", 2 * (80 * 10 + 20 * 50)),
    ],
)
def test_the_cheapest_schedule_costs_what_it_does_by_hand(tmp_path, case, expected):
    profile = (CASES / case).with_name("hour.csv")
    system = load_case(CASES / case, load_profile=profile if profile.exists() else None)
    assert cost(system, tmp_path) == pytest.approx(expected, rel=1e-3)


def test_values_in_the_wrong_unit_draw_warnings():
    lines = warnings(load_case(CASES / "droop-in-percent/case"))
    assert len(lines) == 3
    for words in (("droop_pu", "OCGT2 (4)", "percent"), ("inertia_s", "CCGT1 (990)"), ("L5 (72.6)", "ohms")):
        assert any(all(word in line for word in words) for line in lines)
    assert warnings(load_case(CASES / "extra-column/case")) == []


def test_a_share_may_be_a_percentage_but_a_power_may_not(tmp_path):
    system = load_case(edited("droop-in-percent", tmp_path, "units.csv", ",4,0.25", ",4%,25 %"))
    assert (system.units[0].droop_pu, system.units[0].reactance_pu) == (0.04, 0.25)
    with pytest.raises(InputError, match="column 'min_mw': '33%' is not a number"):
        load_case(edited("droop-in-percent", tmp_path / "b", "units.csv", "150,50,", "150,33%,"))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("branches.csv", "resistance_pu", "resistance_pu"),
        ("buses.csv", "area", "voltage_kv"),
        ("units.csv", "reactance_pu", "resistance_pu"),
    ],
)
def test_a_column_that_is_not_used_is_listed(tmp_path, file, old, new):
    system = load_case(edited("extra-column", tmp_path, file, old, new))
    assert any(file in line and new in line for line in system.ignored)
    assert system.branches[0].reactance_pu == 0.05


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("droop_pu", "droop_percent"),
        ("inertia_s", "H"),
        ("inertia_s", "intertia_s"),
        ("cost_per_mwh", "marginal_cost"),
        ("min_mw", "Pmin"),
        ("start_costs", "start_cost"),
    ],
)
def test_a_misnamed_column_is_not_passed_over_as_an_extra_one(tmp_path, old, new):
    with pytest.raises(InputError, match=f"column '{new}': there is no such column. Did you mean '{old}'"):
        load_case(edited("extra-column", tmp_path, "units.csv", old, new))


def test_one_number_is_a_start_cost_and_an_empty_dynamic_cell_is_assumed():
    system = load_case(CASES / "first-units-table/case")
    assert system.units[0].start_costs == ((1, 9000),)
    assert system.units[0].stated == {"inertia_s", "droop_pu", "reactance_pu"}
    assert system.units[system.unit_index["Wind1"]].stated == set()
    assert "Default rating_mva = max_mw for Wind1, PV1, BESS1." in system.notes


def test_the_faults_of_all_tables_come_in_one_message(tmp_path):
    folder = edited("first-units-table", tmp_path, "units.csv", "Nord,thermal,150,50,62.5", "Nrd,coal,150,x,")
    for file, old, new in (("branches.csv", "0.03", ""), ("load_mw.csv", "112.62", "n/a")):
        (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(InputError, match="5 faults") as caught:
        load_case(folder)
    for place in (
        "'bus': 'Nrd'",
        "'kind': 'coal'",
        "'min_mw': 'x'",
        "row 3, column 'reactance_pu'",
        "'City'",
    ):
        assert place in str(caught.value)


def test_a_forgotten_price_does_not_make_a_unit_free(tmp_path):
    with pytest.raises(InputError, match="row 2, column 'cost_per_mwh': the cell is empty"):
        load_case(edited("first-units-table", tmp_path, "units.csv", "62.5", ""))


def test_tables_in_two_zones_are_matched_by_instant(tmp_path):
    folder = CASES / "time-zones-same-hours/case"
    system, published = (
        load_case(folder),
        pd.read_csv(folder / "available_mw.csv", index_col=0, parse_dates=True),
    )
    assert system.utc_offset_h == 1
    np.testing.assert_array_equal(
        system.available_mw["PV1"], published.PV1[system.times.tz_localize("+01:00")]
    )
    write_tables(system, tmp_path)
    again = load_case(tmp_path)
    assert (again.checksum, again.utc_offset_h, again.notes) == (system.checksum, 1, system.notes)


def test_tables_with_equal_clock_times_in_two_zones_are_not_paired():
    with pytest.raises(InputError, match="from 2024-05-31 18:00:00, but load_mw.csv .* at UTC-06:00"):
        load_case(CASES / "offsets-between-tables/case")


def test_per_unit_availability_is_asked_about_and_a_row_of_units_answers(tmp_path):
    folder = CASES / "per-unit-availability/case"
    with pytest.raises(InputError, match="are these per-unit values"):
        load_case(folder)
    assert "Are these per-unit values?" in warnings(read_tables(folder))[0]
    header, shares = "time,Wind1,PV1,Hydro1\n", pd.read_csv(folder / "available_mw.csv").Wind1
    for unit, factor in (("pu", 120), ("MW", 1)):
        answer = header + f",{unit}" * 3 + "\n"
        system = load_case(
            edited("per-unit-availability", tmp_path / unit, "available_mw.csv", header, answer)
        )
        write_tables(system, tmp_path / unit / "copy")
        np.testing.assert_allclose(load_case(tmp_path / unit / "copy").available_mw["Wind1"], factor * shares)


def test_wind_and_solar_without_a_profile_are_named():
    [line] = warnings(load_case(CASES / "solar-without-profile/case"))
    assert line.startswith("Wind or solar has no profile: Wind1, PV1.")


def test_a_negative_minimum_is_raised_with_a_note():
    system = load_case(CASES / "sienna-negative-minimum/sys.json")
    assert min(unit.min_mw for unit in system.units) == 0
    assert any("negative minimum" in note for note in system.notes)


def test_a_total_column_is_checked_and_left_out(tmp_path):
    folder = shutil.copytree(CASES / "extra-column/case", tmp_path / "case")
    load, clean = pd.read_csv(folder / "load_mw.csv", index_col=0), load_case(folder)
    load.assign(Total=load.sum(axis=1)).to_csv(folder / "load_mw.csv")
    assert load_case(folder).checksum == clean.checksum
    load.assign(Total=load.sum(axis=1)).drop(columns="Sud").to_csv(folder / "load_mw.csv")
    with pytest.raises(
        InputError, match="column 'Total': it is 228.2, but the other columns add up to 195.6"
    ):
        load_case(folder)


def test_a_cell_may_carry_its_own_unit_but_no_other(tmp_path):
    old = "150,50,62.5,9000,4,4,5.5"
    typed = edited("first-units-table", tmp_path, "units.csv", old, "150 MW,50MW,$62.5,9000 €,4 h,4,5.5 s")
    assert load_case(typed).checksum == load_case(CASES / "first-units-table/case").checksum
    with pytest.raises(InputError, match="column 'max_mw': '150 kW' is not a number"):
        load_case(edited("first-units-table", tmp_path / "b", "units.csv", "thermal,150", "thermal,150 kW"))
