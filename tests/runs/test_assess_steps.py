"""Assessment where steps are not hours, and of a given state of charge."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit
from pyfreq.io import read_schedule
from tests.runs.test_assess import TIMES, command, town

NATIONAL = Path(__file__).parents[1] / "cases" / "national"
HALF_HOURS = pd.date_range(TIMES[0], periods=4, freq="30min")
LOAD_MW = np.array([90, 110, 100, 100.0])
LIMIT = {"physics": "paper", "nadir": 55}


def half_hourly(**coal):
    return town(**coal).replace(times=HALF_HOURS, load_mw=[0 * LOAD_MW, LOAD_MW])


def schedule(minutes, coal_mw, load_mw):
    times = pd.date_range(TIMES[0], periods=len(coal_mw), freq=f"{minutes}min")
    return pd.DataFrame({"coal": coal_mw, "gas": np.subtract(load_mw, coal_mw)}, times)


def counts(run):
    return [
        run.summary[key] for key in ("hours", "steps", "step_minutes", "insecure_hours", "insecure_steps")
    ]


def test_a_half_hourly_case_at_its_own_steps():
    run = pyfreq.assess(half_hourly(ramp_up_mw_h=40), schedule(30, [45, 75, 50, 50], LOAD_MW), **LIMIT)
    assert counts(run) == [2, 4, 30, 1, 1]
    assert run.summary["cost"] == pytest.approx((220 * 20 + 180 * 50) / 2)
    assert [*run.table("violations").itertuples()] == [(HALF_HOURS[1], "ramp up", "coal", pytest.approx(10))]


def test_shorter_steps_are_each_audited_and_balance_on_average():
    load_mw = LOAD_MW.repeat(3) + np.tile([-5, 0, 5], 4)
    run = pyfreq.assess(half_hourly(), schedule(10, [45] * 3 + [55, 75, 55] + [50] * 6, load_mw), **LIMIT)
    assert counts(run)[:3] == [2, 12, 10] and run.summary["operating_violations"] == 0
    assert run.frequency["secure"].iloc[6:].tolist() == [True, True, False] * 2
    assert run.summary["cost"] == pytest.approx((620 * 20 + 580 * 50) / 6)
    assert "averages over steps of 30 minutes" in " ".join(run.summary["method_notes"])


def test_longer_steps_are_audited_at_each_of_the_cases_and_balance_on_average():
    run = pyfreq.assess(half_hourly(), schedule(60, [75, 50], 100), **LIMIT)
    assert counts(run) == [2, 4, 30, 1, 2] and run.summary["operating_violations"] == 0
    assert run.summary["cost"] == pytest.approx(125 * 20 + 75 * 50)
    short = pyfreq.assess(half_hourly(), schedule(60, [75, 50], [100, 96]), **LIMIT).table("violations")
    assert short["amount"].to_dict() == {TIMES[1]: pytest.approx(4)}


def with_battery():
    battery = Unit(name="battery", bus="town", kind="storage", max_mw=20, energy_mwh=40, charge_mw=20)
    return half_hourly().replace(units=[*town().units, battery])


CHARGING = schedule(30, [50] * 4, LOAD_MW + 10).assign(battery=-10)
LEVELS = pd.DataFrame({"battery": [5, 10, 15, 20.0]}, HALF_HOURS)


@pytest.mark.parametrize(
    "storage",
    [
        LEVELS,
        LEVELS.assign(coal=0),
        pd.DataFrame({"unit": "battery", "SoC": LEVELS["battery"], "comment_mw": 1}),
        pd.DataFrame({"battery": [10, 20]}, TIMES[:2]),
    ],
    ids=["wide", "with other units", "long", "hourly"],
)
def test_a_state_of_charge_is_read_in_any_form_and_never_credited_early(storage):
    given = read_schedule(with_battery(), CHARGING, storage=storage)
    assert given.energy_mwh[2].tolist() == [5, 10, 15, 20]
    assert "does not follow" not in " ".join(given.notes)


def test_a_long_dispatch_can_hold_the_state_of_charge():
    long = CHARGING.melt(var_name="unit", value_name="mw", ignore_index=False)
    long["soc_mwh"] = [None] * 8 + [5, None, 15, 20]
    np.testing.assert_array_equal(read_schedule(with_battery(), long).energy_mwh[2], [5, np.nan, 15, 20])


@pytest.mark.parametrize(
    ("storage", "message"),
    [
        (LEVELS.rename(columns={"battery": "batery"}), "no unit 'batery'. Did you mean 'battery'"),
        (LEVELS.assign(coal=3), "'coal' stores no energy"),
        (LEVELS * 2.5, "row 4.*holds 50 MWh .* it can hold 0 to 40 MWh"),
        (-LEVELS, "holds -5 MWh"),
        (LEVELS[:3], "runs from"),
        (LEVELS[[]], "storage table"),
    ],
)
def test_a_state_of_charge_that_cannot_be_right_is_refused(storage, message):
    with pytest.raises(InputError, match=message):
        read_schedule(with_battery(), CHARGING, storage=storage)


@pytest.mark.parametrize(
    ("factor", "note"), [(2, "does not follow from output"), (1 / 40, "share of capacity")]
)
def test_a_state_of_charge_in_other_units_draws_a_note(factor, note):
    assert note in " ".join(read_schedule(with_battery(), CHARGING, storage=factor * LEVELS).notes)


def test_storage_needs_a_dispatch():
    with pytest.raises(InputError, match="storage table was given without a dispatch"):
        pyfreq.assess(with_battery(), storage=LEVELS)


@pytest.mark.slow
def test_the_national_schedule_passes_only_while_its_state_of_charge_is_unknown(capsys):
    given = (NATIONAL / "hourly", "--dispatch", NATIONAL / "schedule/dispatch.csv", "--nadir", 49.2)
    assert command(*given) == 0
    assert "ONLY IF storage has the energy" in capsys.readouterr().out.splitlines()[0]
    assert command(*given, "--storage", NATIONAL / "schedule/storage.csv") == 3
    shown = " ".join(capsys.readouterr().out.split())
    assert "Insecure hours 3 " in shown and "49.09" in shown and "not known" not in shown
