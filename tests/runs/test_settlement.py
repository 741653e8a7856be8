import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.errors import InputError
from pyfreq.system import Branch, Bus, Link, Reserve, System, Unit


def machine(name, bus, price):
    curve = [(5, 40 + 5 * price), (300, 40 + 300 * price)]
    return Unit(
        name=name,
        bus=bus,
        kind="thermal",
        min_mw=5,
        max_mw=300,
        cost_curve=curve,
        must_run=True,
        reserve_cost_per_mw_h=price / 10,
    )


MACHINES = [("1", "a", 10), ("2", "b", 31), ("3", "c", 47), ("4", "c", 60), ("5", "z", 70), ("6", "z", 80)]
SYSTEM = System(
    name="a triangle, and an island on a link",
    buses=[Bus(name=name) for name in "abcz"],
    branches=[
        Branch(name="ab", from_bus="a", to_bus="b", reactance_pu=0.1),
        Branch(name="bc", from_bus="b", to_bus="c", reactance_pu=0.2),
        Branch(name="ac", from_bus="a", to_bus="c", reactance_pu=0.1, limit_mw=110),
    ],
    links=[Link(name="link", from_bus="b", to_bus="z", min_mw=-20, max_mw=20)],
    units=[
        *(machine(*fields) for fields in MACHINES),
        Unit(
            name="store", bus="c", kind="storage", max_mw=7, charge_mw=7, energy_mwh=30, initial_energy_mwh=0
        ),
    ],
    reserves=[Reserve(name="spin", units=["1", "2", "3", "4"], covers_any_unit=True)],
    requirement_mw={"spin": [0, 0]},
    times=pd.date_range("2024", periods=2, freq="h"),
    load_mw=[[21, 33], [42, 64], [53, 251], [44, 57]],
    rocof_limit_hz_s=1.2,
    rocof_window_s=0.1,
)


@pytest.fixture(scope="module", params=["none", "system-rocof", "locational-rocof"])
def run(request):
    return pyfreq.run(SYSTEM, method=request.param, gap=0)


def test_prices_are_the_cost_of_a_little_more_load(run):
    for bus, hour in [(0, 0), (0, 1), (1, 1), (2, 1), (3, 1)]:
        load_mw = SYSTEM.load_mw.copy()
        load_mw[bus, hour] += 0.01
        more = pyfreq.run(SYSTEM.replace(load_mw=load_mw), method=run.settings.method, gap=0)
        rise = (more.summary["cost"] - run.summary["cost"]) / 0.01
        assert run.prices.iloc[hour, bus] == pytest.approx(rise, abs=0.01)


def test_the_frequency_rows_stay_in_the_prices(run):
    own_cost = 10 + 3.1  # The cheapest unit's energy, and the next one's reserve that covers it.
    at_a = run.prices["a"].iloc[1]
    assert at_a == pytest.approx(own_cost) if run.settings.method == "none" else at_a > own_cost + 1


def test_congestion_revenue_is_each_flow_times_the_price_across_it(run):
    flows, prices = run.table("flows"), run.prices
    earned = sum(
        flows[line.name] * (prices[line.to_bus] - prices[line.from_bus])
        for line in (*SYSTEM.branches, *SYSTEM.links)
    )
    assert earned.max() > 100
    assert run.settlement["congestion_revenue"].to_numpy() == pytest.approx(earned.to_numpy(), abs=0.02)
    paid = (prices.to_numpy() * SYSTEM.load_mw.T).sum(axis=1)
    assert run.settlement["load_payment"].to_numpy() == pytest.approx(paid)


def test_the_units_add_up_to_the_hours_and_to_the_runs_cost(run):
    units, hours = run.unit_settlement, run.settlement.sum()
    assert list(units.index) == list(SYSTEM.unit_index)
    for name in ("revenue", "cost", "rent"):
        assert units[name].sum() == pytest.approx(hours[f"generator_{name}"])
    assert units["cost"].sum() == pytest.approx(run.summary["cost"])
    assert units.at["store", "revenue"] == pytest.approx(7 * np.diff(run.prices["c"])[0])


def test_the_energy_part_is_the_price_at_each_islands_reference(run):
    for reference, bus in ((None, "a"), ("c", "c")):
        energy, congestion = run.price_parts(reference_bus=reference)
        assert energy.to_numpy() == pytest.approx(run.prices[[bus, bus, bus, "z"]].to_numpy())
        assert (energy + congestion).to_numpy() == pytest.approx(run.prices.to_numpy())
    pd.testing.assert_frame_equal(run.table("congestion_prices"), run.price_parts().congestion)
    with pytest.raises(InputError, match="has no bus 'q'"):
        run.price_parts(reference_bus="q")


def test_a_method_of_cuts_is_settled_over_several_windows():
    run = pyfreq.run(SYSTEM, method="cap", rocof=5, nadir=58.5, window_hours=1, keep_hours=1)
    assert len(run.settlement) == 2 and len(run.table("unit_settlement")) == 2 * len(SYSTEM.units)
    assert run.unit_settlement["energy_mwh"].sum() == pytest.approx(SYSTEM.load_mw.sum())


def test_load_that_is_shed_pays_nothing():
    short = SYSTEM.replace(load_mw=[[20, 20], [40, 40], [50, 50], [700, 700]])
    run = pyfreq.run(short, method="none")
    served_mw = np.array([20, 40, 50, 620])
    assert run.settlement["load_payment"].to_numpy() == pytest.approx(run.prices.to_numpy() @ served_mw)
