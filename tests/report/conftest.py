import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Branch, Bus, System, Unit
from pyfreq.runs.folder import RunFolder
from pyfreq.runs.runner import finish_run


@pytest.fixture(scope="session")
def secured():
    return pyfreq.run("wecc9", days=1, rocof=1.7, physics="paper")


@pytest.fixture(scope="session")
def unsecured():
    return pyfreq.run("wecc9", days=1, method="none", nadir=58, margin=0.1, physics="paper")


@pytest.fixture(scope="session")
def small_system():
    """Makes a chain of buses with no coordinates, and a gas unit at each of the given positions."""

    def make(buses=("a", "b"), units=(0, 1), *, joined=True, hours=2, load_mw=30.0, **fields):
        return System(
            name=fields.pop("name", "small"),
            buses=[Bus(name=name) for name in buses],
            branches=[
                Branch(name=f"line{k}", from_bus=a, to_bus=b, reactance_pu=0.1)
                for k, (a, b) in enumerate(zip(buses, buses[1:]))
                if joined
            ],
            units=[
                Unit(
                    name=f"{buses[bus]}{k}",
                    bus=buses[bus],
                    kind="thermal",
                    technology=buses[bus],
                    max_mw=100,
                    cost_curve=((0, 10), (100, 1000 * (k + 1))),
                    must_run=True,
                )
                for k, bus in enumerate(units)
            ],
            times=pd.date_range("2020-01-01", periods=hours, freq="h"),
            load_mw=np.full((len(buses), hours), load_mw),
            **{"physics": "paper"} | fields,
        )

    return make


@pytest.fixture
def year(secured, tmp_path):
    """The secure day repeated over 2020, but for one hour at one bus."""
    day, days = secured.system, 366
    times = pd.date_range("2020-01-01", periods=24 * days, freq="h", name="time")
    system = day.replace(
        times=times,
        load_mw=np.tile(day.load_mw, days),
        available_mw={name: np.tile(mw, days) for name, mw in day.available_mw.items()},
        requirement_mw={name: np.tile(mw, days) for name, mw in day.requirement_mw.items()},
    )
    folder, bad = RunFolder(tmp_path), pd.Timestamp("2020-08-09 13:00")
    for name in [
        "dispatch",
        "commitment",
        "frequency",
        "bus_nadir",
        "shed",
        "costs",
        "cuts",
        "violations",
        "windows",
        "contingencies",
        "storage",
        "reserves",
        "flows",
        "prices",
    ]:
        once = secured.table(name)
        table = once.iloc[np.tile(np.arange(len(once)), days)].copy()
        table.index += pd.to_timedelta(np.repeat(np.arange(days), len(once)), unit="D")
        if name == "frequency":
            table.loc[bad, ["nadir_hz", "worst_bus", "secure"]] = [58.25, "6", False]
        if name == "bus_nadir":
            table.loc[bad, "6"] = 58.25
        folder.write_table(name, table)
    facts = {key: secured.summary[key] for key in ("settings", "case_checksum")}
    return finish_run(folder, system, range(len(times)), secured.settings, facts)


@pytest.fixture(scope="module")
def undrawn_figures():
    """Here the figures are drawn."""
