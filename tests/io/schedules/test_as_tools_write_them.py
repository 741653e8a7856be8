"""One schedule, saved in the ways that tools and people save it, is read as the same schedule."""

from datetime import timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfreq
from pyfreq import InputError
from pyfreq.io import load_case, read_schedule

CASES = Path(__file__).parents[2] / "cases/schedules"
ORDINARY = CASES / "ordinary-schedules"
SYSTEM = load_case(ORDINARY / "case")
# Read by pandas alone, so that the expectation owes nothing to our reader.
EXPECTED = pd.read_csv(ORDINARY / "total.csv", index_col=0, parse_dates=True).drop(columns="Total")


def notes_of(schedule):
    return " ".join(schedule.notes)


@pytest.mark.parametrize(
    ("file", "note"),
    [
        ("blank-when-off.csv", "empty cells"),
        ("date+HE.csv", "end of each interval"),
        ("total.csv", "sum of the others"),
        ("transposed.csv", ""),
        ("long-sparse.csv", "Taken as zero"),
        ("xlsx-2sheets.xlsx", ""),
    ],
)
def test_an_ordinary_file_gives_the_schedule_and_says_what_was_assumed(file, note):
    schedule = read_schedule(SYSTEM, ORDINARY / file)
    np.testing.assert_allclose(schedule.power_mw, EXPECTED.T, atol=1e-9)
    assert schedule.times.equals(SYSTEM.times) and note in notes_of(schedule)
    assert ("inferred from output" in notes_of(schedule)) == (file != "xlsx-2sheets.xlsx")


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_shorter_steps_are_kept_and_take_an_hourly_commitment(minutes):
    steps = pd.date_range(EXPECTED.index[0], periods=24 * 60 // minutes, freq=f"{minutes}min")
    dispatch = EXPECTED.reindex(steps, method="ffill")
    schedule = read_schedule(SYSTEM, dispatch, (EXPECTED[["CCGT2"]] > 0).astype(int))
    np.testing.assert_allclose(schedule.power_mw, dispatch.T)
    np.testing.assert_array_equal(schedule.on[1], dispatch["CCGT2"] > 0)
    assert "differ by over" not in notes_of(schedule)


def test_hours_that_are_named_by_their_end_are_moved_to_their_start():
    folder = CASES / "hour-ending"
    schedule = read_schedule(load_case(folder / "case"), folder / "schedule.csv")
    assert schedule.first_hour == 0 and "differ by over" not in notes_of(schedule)


def test_a_schedule_is_matched_with_the_case_by_instant():
    folder = CASES / "time-zones-shifted"
    local, utc = (
        read_schedule(load_case(folder / "case"), folder / f"{name}.csv") for name in ("local", "utc")
    )
    assert local.first_hour == utc.first_hour == 24
    np.testing.assert_array_equal(local.power_mw, utc.power_mw)


def test_a_shift_that_nothing_declares_is_named_as_the_likely_cause_of_the_imbalance():
    assert "matches the load 2 h earlier" in notes_of(read_schedule(SYSTEM, EXPECTED[:12].shift(2, freq="h")))


def test_units_of_two_types_with_one_name_are_told_apart_by_the_files_name():
    folder = CASES / "sienna-same-name"
    run = pyfreq.assess(folder / "sys.json", folder / "res", nadir=55)
    assert run.summary["cost"] == pytest.approx(2 * (40 * 10 + 20 * 20))


@pytest.mark.parametrize("source", ["pypsa", "pypsa/generators-p.csv"])
def test_a_pypsa_export_gives_what_pypsa_itself_reads_from_it(source):
    folder = CASES / "pypsa-export"
    schedule = read_schedule(load_case(folder / "case"), folder / source)
    saved = [
        pd.read_csv(folder / f"pypsa/{name}-p.csv", index_col=0) for name in ("generators", "storage_units")
    ]
    expected = pd.concat(saved, axis=1).reindex(columns=EXPECTED.columns, fill_value=0)
    np.testing.assert_allclose(schedule.power_mw, expected.T, atol=1e-9)
    # PyPSA saves no status for Coal1, which is always on, and 0 for Hydro1, which is not committable.
    assert schedule.on[[2, 5]].all() and not schedule.on[4].any()
    assert "Missing" not in notes_of(schedule)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (EXPECTED.assign(Total=EXPECTED.sum(axis=1) + 40), "the other columns add up to"),
        (EXPECTED.mask(EXPECTED.index.to_series() == EXPECTED.index[3], axis=0), "a time but no values"),
        (EXPECTED.resample("15min").ffill().drop(EXPECTED.index[2]), "consecutive steps of 15 minutes"),
        (EXPECTED[:5].shift(30, freq="min"), "00:30:00 is not on the hour"),
        (EXPECTED.drop(EXPECTED.index[5]).melt(var_name="unit", ignore_index=False), "05:00:00 is missing"),
    ],
)
def test_a_gap_is_never_taken_for_a_zero(table, message):
    with pytest.raises(InputError, match=message):
        read_schedule(SYSTEM, table)


@settings(max_examples=25)
@given(
    minutes=st.sampled_from([15, 30, 60]),
    offset_h=st.sampled_from([-6, 0, 1, 5.5]),
    layout=st.sampled_from(["wide", "blank", "long", "sparse", "transposed"]),
    total=st.booleans(),
    ending=st.booleans(),
)
def test_any_mix_of_forms_is_the_same_schedule(minutes, offset_h, layout, total, ending, tmp_path_factory):
    steps = pd.date_range(EXPECTED.index[6], periods=3 * 60 // minutes, freq=f"{minutes}min")
    expected = EXPECTED.reindex(steps, method="ffill")
    zones = [timezone(timedelta(hours=hours)) for hours in (1, offset_h)]
    table = expected.tz_localize(zones[0]).tz_convert(zones[1]).rename_axis("time")
    if ending and layout != "transposed":
        table = table.shift(minutes, freq="min").rename_axis("Interval Ending")
    if layout in ("long", "sparse"):
        table = table.melt(var_name="unit", value_name="mw", ignore_index=False)
        table = table[table["mw"] != 0] if layout == "sparse" else table
    else:
        table = table.assign(Total=table.sum(axis=1)) if total else table
        table = {"wide": table, "blank": table.mask(table == 0), "transposed": table.T.rename_axis("unit")}[
            layout
        ]
    table.to_csv(file := tmp_path_factory.mktemp("forms") / "dispatch.csv")
    schedule = read_schedule(SYSTEM.replace(utc_offset_h=1), file)
    assert list(schedule.times) == list(steps)
    np.testing.assert_allclose(schedule.power_mw, expected.T)
