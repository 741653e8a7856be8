"""Schedules made by other tools."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case, read_schedule

SYSTEM = load_case(Path(__file__).parents[1] / "frozen/format-1")
WIDE = pd.DataFrame(
    {"coal": [120.0, 0], "=1+1": [10.0, 20], "river": [25.5, 30], "battery": [-20.0, 30]}, SYSTEM.times[1:]
)


def long(frame):
    return frame.rename_axis("DateTime").reset_index().melt("DateTime", var_name="name")


@pytest.mark.parametrize(
    "table",
    [WIDE, WIDE.iloc[::-1, ::-1], WIDE.rename(columns=str.upper), long(WIDE).sample(8, random_state=1)],
)
def test_wide_and_long_tables_in_any_order_are_one_schedule(table, tmp_path):
    table.to_csv(tmp_path / "dispatch.csv", index="name" not in table)
    for source in (table, tmp_path / "dispatch.csv"):
        given = read_schedule(SYSTEM, source)
        assert given.first_hour == 1
        np.testing.assert_array_equal(given.power_mw, WIDE.T)
        assert given.on.tolist() == [[True, False], *[[True, True]] * 3]
        assert any("inferred from output" in note for note in given.notes)


def test_a_commitment_keeps_a_unit_on_at_zero_output():
    given = read_schedule(SYSTEM, WIDE, pd.DataFrame({"coal": [True, True]}, WIDE.index))
    assert given.on.all()
    assert not any("inferred" in note for note in given.notes)


@pytest.mark.parametrize("shape", [long, lambda frame: frame.rename_axis("DateTime").reset_index()])
def test_a_folder_of_power_simulations_results_is_put_together(tmp_path, shape):
    results = {
        "variables/ActivePowerVariable__ThermalStandard": WIDE[["coal"]],
        "variables/OnVariable__ThermalStandard": WIDE[["coal"]].assign(coal=[0.9999999, -0.0]),
        "variables/ActivePowerVariable__HydroDispatch": WIDE[["river"]],
        "variables/ActivePowerOutVariable__EnergyReservoirStorage": WIDE[["battery"]].clip(lower=0),
        "variables/ActivePowerInVariable__EnergyReservoirStorage": -WIDE[["battery"]].clip(upper=0),
        "parameters/ActivePowerTimeSeriesParameter__RenewableNonDispatch": WIDE[["=1+1"]],
        "parameters/ActivePowerTimeSeriesParameter__HydroDispatch": WIDE[["river"]] + 5,
        "parameters/ActivePowerTimeSeriesParameter__PowerLoad": WIDE[["coal"]].add_prefix("load_"),
    }
    for name, frame in results.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shape(frame).to_csv(tmp_path / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S.0")
    given = read_schedule(SYSTEM, tmp_path)
    np.testing.assert_array_equal(given.power_mw, WIDE.T)
    assert given.on[0].tolist() == [True, False]
    assert "Not read" in given.notes[0] and "PowerLoad" in given.notes[0]


def test_missing_units_are_named():
    given = read_schedule(SYSTEM, WIDE.drop(columns="river"))
    assert not given.on[2].any()
    assert any(note.startswith("Missing from the dispatch") and "river" in note for note in given.notes)


@pytest.mark.parametrize(
    ("dispatch", "commitment", "message"),
    [
        (
            WIDE.rename(columns={"coal": "coal1", "river": "rivers"}),
            None,
            "no unit 'coal1'. Did you mean 'coal'? Nor 'rivers'. Did you mean 'river'?",
        ),
        (WIDE.shift(1, freq="h"), None, "row 2: 2024-02-29 02:00:00 is outside the case"),
        (WIDE / 200, None, "is it per unit of 200 MVA?"),
        (WIDE * 1000, None, "far above its max_mw of 200 MW"),
        (WIDE, WIDE[["coal"]] * 0, "'coal' gives 120 MW at 2024-02-29 00:00:00, but its status is off"),
        (WIDE, WIDE[["coal"]] / 240, "a status must be 0 or 1, not 0.5"),
        ([WIDE[["coal"]][1:], WIDE[["river"]]], None, "runs from"),
        (pd.concat([long(WIDE)] * 2, ignore_index=True), None, "each unit needs each step once"),
        ([WIDE, WIDE[["coal"]]], None, "'coal' is also given in"),
    ],
)
def test_a_schedule_that_does_not_fit_the_case_is_refused(dispatch, commitment, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_schedule(SYSTEM, dispatch, commitment)
