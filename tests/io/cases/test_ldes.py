from collections import Counter

import pytest

from pyfreq.io import load_case
from pyfreq.io.cases import download
from pyfreq.system.summary import describe


@pytest.fixture(autouse=True)
def no_download(monkeypatch):
    monkeypatch.setattr(download, "_cached", lambda file: pytest.fail(f"{file.name} is not in PYFREQ_DATA"))


@pytest.mark.parametrize(("name", "units"), [("pv", 120), ("wind", 104)])
def test_the_ldes_cases(public_file, name, units):
    public_file(f"sienna/v2_ldes_rts_{name}")
    system = load_case(f"ldes-{name}")
    assert (system.name, len(system.units), system.hours) == (f"ldes-{name}", units, 8784)
    assert sum(unit.kind == "storage" for unit in system.units) == 2
    assert all(bus.name.isdigit() and bus.latitude is not None for bus in system.buses)


def test_rts_paper_reproduces_table_one(public_file):
    public_file("sienna/v2_ldes_rts_pv")
    system = load_case("rts-paper")
    summary, count = describe(system), Counter(unit.kind for unit in system.units)
    published_mva = {"thermal": 8681, "nuclear": 447, "solar": 8611, "wind": 3307, "storage": 1000}
    assert {kind: round(mva) for kind, mva in summary["rating_mva"].items()} == published_mva
    assert (count["thermal"] + count["nuclear"], count["solar"] + count["wind"]) == (39, 47)
    assert round(summary["peak_load_mw"], 1) == 8191.8
    machines, inverters = ({u.bus for u in system.units if u.committed == side} for side in (True, False))
    assert machines & inverters <= {"316"}
    assert [unit.kind for unit in system.units if unit.must_run] == ["nuclear"]
