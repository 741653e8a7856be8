import numpy as np
import pandas as pd
import pytest

import pyfreq


@pytest.fixture(scope="session")
def long_case():
    """wecc9 repeated over any number of days, with a different load on each."""
    base = pyfreq.load_case("wecc9")

    def make(days, seed=0):
        hours = np.arange(24 * days) % base.hours
        factors = np.repeat(np.random.default_rng(seed).uniform(0.7, 1, days), 24)
        return base.replace(
            times=pd.date_range(base.times[0], periods=len(hours), freq="h"),
            load_mw=base.load_mw[:, hours] * factors,
            available_mw={name: mw[hours] for name, mw in base.available_mw.items()},
            requirement_mw={name: mw[hours] for name, mw in base.requirement_mw.items()},
        )

    return make


@pytest.fixture(scope="session")
def same_tables():
    """Asserts that two runs wrote the same bytes, apart from their timings."""

    def check(one, other):
        names = sorted(file.name for file in one.glob("*.csv"))
        assert "dispatch.csv" in names
        assert names == sorted(file.name for file in other.glob("*.csv"))
        for name in set(names) - {"windows.csv"}:
            assert (one / name).read_bytes() == (other / name).read_bytes(), name

    return check
