import numpy as np
import pandas as pd
import pytest

from pyfreq import Bus, InputError, Link, System, Unit
from pyfreq.io import read_schedule
from pyfreq.system.reserves import Offer, Reserve
from tests.io.test_fuzzing import fuzz

TIMES = pd.date_range("2020-01-01", periods=4, freq="30min", name="time")
SYSTEM = System(
    name="market",
    buses=[Bus(name="abroad"), Bus(name="town")],
    links=[Link(name="cable", from_bus="abroad", to_bus="town", min_mw=-50, max_mw=50)],
    units=[
        Unit(name="gas", bus="town", kind="thermal", max_mw=200, cost_per_mwh=50),
        Unit(name="battery_1", bus="town", kind="storage", max_mw=40, energy_mwh=40, charge_mw=40),
        Unit(name="supply", bus="abroad", kind="infeed", max_mw=50, min_mw=-50),
    ],
    reserves=[
        Reserve(name="fast", full_hz=0.5),
        Reserve(name="load relay", trigger_hz=0.3),
        Reserve(name="spin", units=["gas"]),
    ],
    offers=[
        Offer(reserve="fast", unit="battery_1", price_per_mw_h=12),
        Offer(reserve="fast", link="cable", price_per_mw_h=3),
        Offer(reserve="load relay", bus="town", price_per_mw_h=2, max_mw=30),
    ],
    requirement_mw={"spin": [10] * 4},
    times=TIMES,
    load_mw=[[0] * 4, [100] * 4],
)
DISPATCH = pd.DataFrame({"gas": 120, "battery_1": 0, "supply": -20, "cable": -20}, TIMES)
BATTERY, CABLE, LOAD = [10, 10, 0, 0], [5, 5, 6, 6], [20, 20, 30, 30]
WIDE = pd.DataFrame({"fast from battery_1": BATTERY, "fast from cable": CABLE, "load relay": LOAD}, TIMES)


def long(*columns):
    holders = [("fast", "battery_1", "", ""), ("fast", "", "cable", "town"), ("load relay", "", "", "town")]
    rows = [
        (time, *holder, "".join(holder[1:3]) or "town", mw)
        for holder, by_step in zip(holders, (BATTERY, CABLE, LOAD))
        for time, mw in zip(TIMES, by_step)
        if mw
    ]
    return pd.DataFrame(rows, columns=["time", "reserve", "unit", "link", "bus", "provider", "mw"])[
        list(columns)
    ]


LONG = long("time", "reserve", "provider", "mw")
FORMS = {
    "a run's": long("time", "reserve", "unit", "link", "bus", "mw"),
    "long": LONG.set_axis(["Time", "Product", "Provider", "Award (MW)"], axis=1)[::-1],
    "long, by provider alone": LONG.drop(columns="reserve"),
    "a column for each reserve": LONG.pivot(
        index=["time", "provider"], columns="reserve", values="mw"
    ).reset_index(),
    "a column for each provider": LONG.pivot(
        index=["time", "reserve"], columns="provider", values="mw"
    ).reset_index(),
    "two rows of headings": LONG.pivot(index="time", columns=["reserve", "provider"], values="mw"),
    "wide": WIDE,
    "other spellings": WIDE.set_axis(
        ["Battery_1_fast_mw", "fast: cable at town", "Load relay/load at town"], axis=1
    ),
    "providers, with one that offers nothing": WIDE.set_axis(["battery_1", "cable", "town"], axis=1).assign(
        supply=0
    ),
    "hourly blocks": WIDE[::2],
    "two tables": [WIDE.iloc[:, :1], WIDE.iloc[:, 1:]],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_awards(form):
    given = read_schedule(SYSTEM, DISPATCH, reserves=FORMS[form])
    assert given.award_mw.tolist() == [BATTERY, CABLE, LOAD]
    assert given.reserve_mw.keys() == {"fast", "load relay"}
    assert given.reserve_mw["fast"].tolist() == [[0] * 4, BATTERY, [0] * 4]


def test_a_file_or_sheet_may_be_named_after_its_reserve(tmp_path):
    system = SYSTEM.replace(offers=[*SYSTEM.offers, Offer(reserve="fast", unit="gas")])
    table = pd.DataFrame({"gas": [1, 2, 3, 4]}, TIMES)
    table.to_csv(tmp_path / "Fast_awards.csv")
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        DISPATCH.to_excel(book, sheet_name="Dispatch")
        (10 * table).to_excel(book, sheet_name="spin")
    given = read_schedule(system, DISPATCH, reserves=[tmp_path / "Fast_awards.csv", tmp_path / "all.xlsx"])
    assert (given.award_mw[3].tolist(), given.reserve_mw["spin"][0].tolist()) == (
        [1, 2, 3, 4],
        [10, 20, 30, 40],
    )
    with pytest.raises(InputError, match="could be any of 'fast from gas', 'spin from gas'"):
        read_schedule(system, DISPATCH, reserves=table)


def test_an_award_lasts_no_longer_than_the_table_says(tmp_path):
    def battery_mw(reserves):
        return read_schedule(SYSTEM, DISPATCH, reserves=reserves).award_mw[0].tolist()

    seven = pd.DataFrame({"reserve": "fast", "unit": "battery_1", "mw": 7}, TIMES)
    assert battery_mw(seven[:1]) == [7, 0, 0, 0] and battery_mw(seven[1::2]) == [0, 7, 0, 7]
    assert battery_mw(seven[:1].reset_index(drop=True)) == [7] * 4
    quarters = (
        seven.resample("15min").ffill().reindex(pd.date_range(TIMES[0], periods=8, freq="15min")).ffill()
    )
    assert battery_mw(quarters.assign(mw=range(8))) == list(range(8))
    # A run leaves out the steps in which nothing is held, so these are not hours.
    seven[::2].to_csv(tmp_path / "reserves.csv")
    (tmp_path / "summary.json").touch()
    assert battery_mw(tmp_path) == battery_mw(tmp_path / "reserves.csv") == [7, 0, 7, 0]
    seven[:0].to_csv(tmp_path / "reserves.csv")
    assert battery_mw(tmp_path) == [0] * 4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.replace("fast", "fats"), "row 1: the case has no reserve 'fats'. Did you mean 'fast'"),
        (LONG.replace("cable", "cabel"), "no provider 'cabel'. Did you mean 'cable'"),
        (LONG.replace("cable", "gas"), "no offer of 'fast' from 'gas'"),
        (
            WIDE.set_axis(["fast", "b", "c"], axis=1),
            "could be any of 'fast from battery_1', 'fast from cable at",
        ),
        (WIDE.assign(slow=0), "column 'slow': 'slow' names no reserve or provider"),
        (-WIDE, "0 MW or more"),
        (WIDE.astype(object).replace(5, "some"), "row 1, column 'fast from cable'"),
        (pd.concat([LONG, LONG[:1]], ignore_index=True), "'fast' from battery_1 is given twice"),
        (WIDE.assign(battery_1=1), "is given twice"),
        ([WIDE, LONG], "is also given in"),
        (WIDE.shift(1, freq="h"), "outside the dispatch"),
        (WIDE[:2].shift(10, freq="min"), "not the start of one of the dispatch's steps of 30 minutes"),
        (LONG.drop(columns="mw"), "no column of MW"),
        (np.zeros(3), "give a path or a data frame"),
    ],
)
def test_awards_that_do_not_fit_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_schedule(SYSTEM, DISPATCH, reserves=table)


@pytest.mark.parametrize("form", ["a run's", "wide"])
def test_a_mangled_table_is_read_or_refused_with_a_sentence(form, tmp_path):
    FORMS[form].to_csv(path := tmp_path / "awards.csv", index=form == "wide")
    fuzz([path], lambda: read_schedule(SYSTEM, DISPATCH, reserves=path))
