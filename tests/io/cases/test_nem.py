import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.io.cases.nem import real_dispatch


@pytest.fixture(scope="module")
def nem(public_file):
    public_file("nem")
    return pyfreq.load_case("nem")


def test_it_has_the_sources_size_and_starts_each_half_hour(nem):
    assert (len(nem.buses), len(nem.branches), len(nem.links), len(nem.units)) == (912, 1406, 3, 203)
    assert (nem.times[0], nem.times[-1]) == (pd.Timestamp("2017-06-01"), pd.Timestamp("2017-06-30 23:30"))
    assert len(set(nem.network.island_of_bus)) == 2, "Tasmania is joined by a DC link alone"


def test_each_regions_load_is_the_sources(nem, public_file):
    regional_mw = pd.read_csv(next(public_file("nem").rglob("signals_regional_load.csv")), index_col=0)
    for region in regional_mw:
        inside = [bus.area == region for bus in nem.buses]
        assert nem.load_mw[inside].sum(axis=0) == pytest.approx(regional_mw[region].to_numpy(), rel=1e-6)


def test_the_real_dispatch_fits_the_units_and_nearly_meets_the_load(nem):
    real_mw = real_dispatch()
    assert (real_mw.max().to_numpy() <= [unit.max_mw for unit in nem.units]).all()
    assert np.abs(real_mw.sum(axis=1) / nem.load_mw.sum(axis=0) - 1).median() < 0.02


def test_what_is_assumed_and_what_is_an_example_is_listed(nem):
    assert all(words in " ".join(nem.notes) for words in ("no dynamic data", "EXAMPLES"))
    assert all(rule.name.startswith("example") for rule in nem.rules if rule.quantity != "flow_mw")
