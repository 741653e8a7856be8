import numpy as np
import pandas as pd
import pytest

from pyfreq.system import Branch, Bus, System, Unit


def machine(name, bus, rating_mva, cost_per_mwh):
    return Unit(
        name=name,
        bus=bus,
        kind="thermal",
        max_mw=1000,
        must_run=True,
        can_trip=False,
        cost_per_mwh=cost_per_mwh,
        rating_mva=rating_mva,
        inertia_s=5,
        damping_pu=10 / 12,
        reactance_pu=rating_mva / 4000,
    )


@pytest.fixture(scope="session")
def pair():
    """Two machines behind 4000 MW/rad, a tie of 500 MW/rad, and a 200 MW infeed at bus a, for two days."""
    return System(
        name="pair",
        buses=[Bus(name="a"), Bus(name="b")],
        branches=[Branch(name="tie", from_bus="a", to_bus="b", reactance_pu=0.2)],
        units=[
            machine("one", "a", 600, 60),
            machine("two", "b", 1200, 20),
            Unit(name="hvdc", bus="a", kind="infeed", max_mw=200, curtailable=False),
        ],
        times=pd.date_range("2020-01-01", periods=48, freq="h"),
        load_mw=np.full((2, 48), 750.0),
        frequency_hz=50,
        physics="paper",
        load_damping_pu=1,
        nadir_limit_hz=49.5,
    )


@pytest.fixture(scope="session")
def windy(pair):
    """The same with a daily swing of load, and wind."""
    hour = np.arange(48)
    wind = Unit(name="wind", bus="b", kind="wind", max_mw=400, response="none", can_trip=False)
    return pair.replace(
        units=[*pair.units, wind],
        load_mw=pair.load_mw * (1 - 0.3 * np.cos(hour * np.pi / 12)),
        available_mw={"wind": np.random.default_rng(1).uniform(100, 400, 48)},
    )


@pytest.fixture(scope="module")
def few_samples():
    """Learning the planes would otherwise take most of each small plan's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyfreq.planning.storage.droop_planes._SAMPLES", 60)
        patch.setattr("pyfreq.planning.storage.droop_planes._HELD_OUT", 5)
        yield


@pytest.fixture
def no_figures(monkeypatch):
    """Plans of a wider scope are made before this applies, and so still draw theirs."""
    monkeypatch.setattr("pyfreq.report.plan_figures.plan_figures", lambda *_: {})
    monkeypatch.setattr("pyfreq.report.page.write_report", lambda _: None)
