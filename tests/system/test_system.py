import pickle

import pandas as pd
import pytest

from pyfreq import InputError, Settings, Unit
from pyfreq.system import Outage
from pyfreq.system.summary import describe
from tests.commitment.small import build, gas

BATTERY = Unit(name="battery", bus="a", kind="storage", max_mw=50, charge_mw=50, energy_mwh=100)


def test_a_nominal_frequency_counts_as_stated_only_if_it_was_given():
    assumed = build([gas("g", 1)], [10, 20])
    copies = [assumed, assumed.during(range(1)), pickle.loads(pickle.dumps(assumed))]
    assert [(copy.frequency_hz, copy.frequency_stated) for copy in copies] == [(60, False)] * 3
    stated = assumed.replace(frequency_hz=60)
    assert stated.frequency_stated and stated.checksum == assumed.checksum
    assert [any("60 Hz is assumed" in note for note in describe(s)["notes"]) for s in (assumed, stated)] == [
        True,
        False,
    ]


def test_whatever_has_nothing_available_is_out_of_service():
    pump = BATTERY.replace(name="pump", max_mw=0, rating_mva=50)
    condenser = Unit(name="condenser", bus="a", kind="condenser", max_mw=0, rating_mva=50)
    dam = Unit(name="dam", bus="a", kind="hydro", max_mw=50, energy_mwh=900)
    outages = {"battery": [0, 50], "dam": [5, 0], "g": [0, 100]}
    system = build([BATTERY, dam, pump, condenser, gas("g", 1)], [10, 10], available_mw=outages)
    assert system.in_service(range(2)).tolist() == [[0, 1], [1, 0], [1, 1], [1, 1], [0, 1]]
    assert system.online_by_rule(range(2)).tolist() == [[0, 1], [1, 0], [1, 1], [1, 1], [0, 0]]


def test_each_step_has_the_load_and_availability_of_its_hour():
    system = build([BATTERY], [10, 20, 30], available_mw={"battery": [1, 2, 3]})
    stepped = system.at_steps(pd.date_range("2020-01-01 00:30", periods=4, freq="30min"))
    assert stepped.load_mw.tolist() == [[10, 20, 20, 30]] and stepped.step_h == 0.5
    assert stepped.available_mw["battery"].tolist() == [1, 2, 2, 3]
    assert Settings(start="2020-01-01T01:00").steps(stepped) == range(1, 4)
    longer = system.at_steps(pd.DatetimeIndex(["2020-01-01 00:30", "2020-01-01 02:00"]), "2020-01-01 03:00")
    assert longer.load_mw[0] == pytest.approx([50 / 3, 30])
    with pytest.raises(InputError, match="03:00:00 is outside"):
        system.at_steps(pd.date_range("2020-01-01 02:30", periods=2, freq="30min"))
    with pytest.raises(InputError, match="consecutive steps of 15 minutes, but 2020-01-01 01:00:00 follows"):
        system.at_steps(pd.date_range("2020-01-01", periods=6, freq="15min").delete(3))


def test_the_checksum_follows_every_new_field_that_changes_a_result():
    system = build([gas("g", 1)], [10])
    outage = Outage(contingency="mill", kind="load", element="a")
    changes = [{}, {"zenith_limit_hz": 61}, {"grid_forming": 0}, {"grid_forming": "batteries"}]
    changes += [{"contingencies": [outage]}, {"contingencies": [outage.replace(share=0.5)]}]
    assert len({system.replace(**change).checksum for change in changes}) == len(changes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("plant", "unit", "gass")], "names unit 'gass', which does not exist. Did you mean 'gas'"),
        ([("mill", "load", "z")], "names bus 'z'"),
        ([("plant", "unit", "gas"), ("plant", "Unit", "gas")], "lists unit 'gas' twice"),
        ([("gas", "load", "a")], "'gas' needs another name"),
        ([("gas", "unit", "gas", 0.5)], "stands for the loss of the whole of unit"),
        ([("mill", "load", "a", 50)], "share is 50"),
        ([("plant", "generator", "gas")], "must be one of unit, link, branch, load"),
    ],
)
def test_a_bad_contingency_is_explained(rows, message):
    with pytest.raises(InputError, match=message):
        build(
            [gas("gas", 1)], [10], contingencies=[Outage(**dict(zip(Outage.model_fields, r))) for r in rows]
        )
