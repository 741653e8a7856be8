import pickle

import numpy as np
import pandas as pd
import pytest

from pyfreq import Bus, InputError, Link, Reserve, Unit
from pyfreq.system.costs import check_cost_curve, fit_cost_curve
from tests.commitment.small import build, gas, line, random_system

WIND = Unit(name="wind", bus="b", kind="wind", max_mw=50)
BATTERY = Unit(name="battery", bus="b", kind="storage", max_mw=5, energy_mwh=10)
SYSTEM = build([gas("gas", 10), WIND], [[10, 20], [5, 5]], branches=[line("ab")])


@pytest.mark.parametrize(
    ("unit", "changes", "message"),
    [
        (gas("g", 1), {"max_mv": 1}, "'max_mv' is not known. Did you mean 'max_mw'"),
        (gas("g", 1), {"max_mw": np.nan}, "max_mw is nan"),
        (gas("g", 1), {"kind": "gas"}, "kind is 'gas'"),
        (gas("g", 1), {"min_mw": 101}, "min_mw 101 is above max_mw 100"),
        (gas("g", 1), {"inertia_s": 0}, "needs inertia_s above 0"),
        (gas("g", 1), {"cost_curve": ((0, 0), (90, 1))}, "runs from 0 to 90 MW"),
        (gas("g", 1), {"cost_curve": ((0, 0), (50, 90), (100, 100))}, "not convex.*at 50 MW"),
        (gas("g", 1), {"start_costs": ((1, 50), (4, 20))}, "must rise with the hours off"),
        (gas("g", 1), {"initial_mw": 5}, "initial_on is not true"),
        (gas("g", 1), {"initial_hours": 5}, "needs initial_on"),
        (gas("g", 1), {"energy_mwh": 5}, "energy_mwh would have no effect"),
        (WIND, {"min_up_h": 2}, "min_up_h would have no effect"),
        (WIND, {"charge_mw": 2}, "charge_mw would have no effect"),
        (BATTERY, {"energy_mwh": 0}, "needs energy_mwh"),
        (BATTERY, {"initial_energy_mwh": 11}, "initial_energy_mwh 11 is outside"),
        (BATTERY, {"charge_efficiency": 90}, "charge_efficiency is 90"),
    ],
)
def test_a_bad_unit_is_named_with_its_field(unit, changes, message):
    with pytest.raises(InputError, match=f"unit '{unit.name}': .*{message}"):
        unit.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units": []}, "at least one bus, one unit"),
        ({"units": [WIND, WIND]}, "two units are named 'wind'"),
        ({"units": [gas("g", 1, bus="A")]}, "unit 'g' names bus 'A'.*Did you mean 'a'"),
        ({"units": [BATTERY.replace(charges_from="sun")]}, "names unit 'sun'"),
        ({"units": [{"name": "g"}]}, "units cannot be read: it must be a list of Unit"),
        ({"buses": ["a", "b"]}, "buses cannot be read: it must be a list of Bus"),
        ({"buses": [Bus(name="a")] * 2}, "two buses are named 'a'"),
        ({"notes": "one note"}, "notes cannot be read"),
        ({"branches": [line("aa")]}, "joins bus 'a' to itself"),
        ({"links": [Link(name="ab", from_bus="a", to_bus="b", min_mw=0, max_mw=1)]}, "named 'ab'"),
        ({"reserves": [Reserve(name="spin", units=("gas",))]}, "'spin' has no requirement"),
        ({"times": ["2020-01-01", "2020-01-03"]}, "at most 24 hours"),
        ({"times": ["2021-02-28T23:00", "2021-02-29T00:00"]}, "times cannot be read"),
        ({"times": pd.date_range("2020", periods=2, freq="h", tz="UTC")}, "no time zone"),
        ({"load_mw": [[1, 2]]}, r"shape \(1, 2\)"),
        ({"load_mw": [[1, 2], [3]]}, "load_mw cannot be read"),
        ({"load_mw": [[1, 2], [3, np.nan]]}, "bus 'b' is nan at 2020-01-01T01:00:00"),
        ({"available_mw": {"wind": ["calm", 1]}}, "available_mw cannot be read"),
        ({"available_mw": {"wnid": [1, 1]}}, "Did you mean 'wind'"),
        ({"available_mw": {"wind": [1]}}, "1 values for 2 steps"),
        ({"available_mw": {"wind": [1, 51]}}, "is 51 at 2020-01-01T01:00:00: its max_mw is 50"),
        ({"available_mw": {"wind": [-1, 1]}}, "is -1 at"),
        ({"minimum_mw": {"wind": [2, 2]}, "available_mw": {"wind": [3, 1]}}, "more than is available"),
        ({"minimum_mw": {"gas": [1, 1]}}, "not for a committed unit"),
        ({"inflow_mw": {"wind": [1, 1]}}, "has no storage"),
        ({"frequency_hz": 50, "nadir_limit_hz": 59}, "must be under frequency_hz 50"),
        ({"base_mva": 0}, "base_mva is 0"),
    ],
)
def test_a_bad_system_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        SYSTEM.replace(**changes)


def test_a_system_cannot_be_changed_from_outside():
    load_mw = np.ones((2, 2))
    system = SYSTEM.replace(load_mw=load_mw)
    load_mw[0, 0] = 7
    assert system.load_mw[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        system.load_mw[0, 0] = 7
    with pytest.raises(TypeError):
        system.available_mw["wind"] = load_mw[0]


def test_the_checksum_follows_whatever_can_change_a_result_and_nothing_else():
    system = random_system(3)
    assert pickle.loads(pickle.dumps(system)).checksum == system.checksum
    assert system.replace(name="other", notes=["a note"]).checksum == system.checksum
    changes = [
        {},
        {"load_mw": system.load_mw + 1e-9},
        {"times": system.times + pd.Timedelta(days=1)},
        {"units": [system.units[0].replace(inertia_s=9), *system.units[1:]]},
        {"inflow_mw": {}},
        {"links": []},
        {"nadir_limit_hz": 59},
        {"load_damping_pu": 1},
    ]
    assert len({system.replace(**change).checksum for change in changes}) == len(changes)


@pytest.mark.parametrize("seed", range(10))
def test_any_points_are_fitted_with_the_highest_convex_curve_under_them(seed):
    rng = np.random.default_rng(seed)
    power_mw, cost = np.linspace(10, 90, 6), rng.uniform(0, 100, 6).cumsum()
    curve, lowered = fit_cost_curve(zip(power_mw, cost), 10, 90)
    check_cost_curve(curve, 10, 90)
    assert set(curve) <= set(zip(power_mw, cost))
    under = cost - np.interp(power_mw, *zip(*curve))
    assert under.min() > -1e-9 and under.max() == pytest.approx(lowered, abs=1e-9)
