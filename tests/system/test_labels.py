from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit
from tests.commitment.small import build

CASE = Path(__file__).parents[1] / "cases/readers/frame-labels-ignored/case"
WIND = Unit(name="wind", bus="a", kind="wind", max_mw=50)


@pytest.fixture
def system():
    return build([WIND], [[1, 2, 3], [4, 5, 6], [7, 8, 9]])


def frame(system):
    return pd.DataFrame(system.load_mw, index=list(system.bus_index), columns=system.times)


def test_a_load_table_sorted_by_name_keeps_each_load_at_its_bus():
    system = pyfreq.load_case(CASE)
    load = pd.read_csv(CASE / "load_mw.csv", index_col=0).assign(Cape=0.0).sort_index(axis=1)
    first_hour = dict(zip(system.bus_index, system.replace(load_mw=load.T).load_mw[:, 0]))
    assert (first_hour["Nord"], first_hour["Cape"]) == (29.64, 0)


@pytest.mark.parametrize("seed", range(6))
def test_a_square_frame_in_any_order_and_either_way_round_gives_the_same_load(system, seed):
    rng = np.random.default_rng(seed)
    shuffled = frame(system).iloc[rng.permutation(3), rng.permutation(3)]
    if seed % 3 == 0:
        shuffled.columns = shuffled.columns.astype(str)
    assert system.replace(load_mw=shuffled.T if seed % 2 else shuffled).checksum == system.checksum


def test_numbers_as_labels_are_bus_names_unless_they_only_count_from_zero(system):
    buses = [bus.replace(name=name) for bus, name in zip(system.buses, "312")]
    numbered = system.replace(buses=buses, units=[WIND.replace(bus="1")])
    by_name = numbered.replace(load_mw=pd.DataFrame(system.load_mw, index=[1, 2, 3]))
    by_position = numbered.replace(load_mw=pd.DataFrame(system.load_mw))
    assert (by_name.load_mw[:, 0].tolist(), by_position.load_mw[:, 0].tolist()) == ([7, 1, 4], [1, 4, 7])


def test_a_profile_is_matched_by_its_times(system):
    backwards = pd.Series([30.0, 20, 10], system.times[::-1])
    for given in ({"wind": backwards}, backwards.to_frame("wind")):
        assert system.replace(available_mw=given).available_mw["wind"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda load: load.rename(index={"c": "C"}), "no bus 'C'. Did you mean 'c'"),
        (lambda load: load.drop(index="b"), "bus 'b' is missing"),
        (lambda load: load.rename(index={"c": "a"}), "bus 'a' is given twice"),
        (lambda load: load.iloc[:, :2], "time '2020-01-01 02:00:00' is missing"),
        (lambda load: load.T.shift(freq="1D"), "2020-01-02 00:00:00 is not one of the times"),
        (lambda load: load.T.tz_localize("UTC"), "time zone"),
        (lambda load: load.set_axis(["low", "mid", "high"], axis=1), "'low', are not times"),
    ],
)
def test_labels_that_do_not_match_are_refused(system, spoil, message):
    with pytest.raises(InputError, match=f"load_mw cannot be read: .*{message}"):
        system.replace(load_mw=spoil(frame(system)))
