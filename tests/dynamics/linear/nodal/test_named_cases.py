import numpy as np
import pytest

from benchmarks.merit_order import merit_order
from pyfreq.dynamics import NodalModel, Trip
from pyfreq.io import case_names, load_case
from pyfreq.io.cases import download
from pyfreq.security import audit
from pyfreq.settings import Limits
from tests.dynamics.unreduced import integrate_trip


@pytest.fixture
def offline(monkeypatch):
    monkeypatch.setattr(download, "_cached", lambda file: pytest.skip(f"needs {file.name} under PYFREQ_DATA"))


def integrated_nadirs_hz(system, hour, on, unit, lost_mw):
    """Sampled every 0.02 ms at first, where inverters ring, and every 1 ms after that."""
    spans = ({"step_s": 2e-5, "end_s": 0.3}, {"step_s": 1e-3})
    traces_hz = [integrate_trip(system, on, unit, lost_mw, hour=hour, **span)[1] for span in spans]
    return np.hstack(traces_hz).min(axis=1)


# The linear model has no response products.
@pytest.mark.parametrize("name", [name for name in case_names() if name not in ("national", "nem")])
def test_every_named_case_is_within_1_mhz_of_direct_integration(name, offline):
    system = load_case(name).replace(physics="paper")
    hour = min(12, system.hours - 1)
    on, power_mw = merit_order(system, hour)
    found = audit(system, hour, on[:, None], power_mw[:, None], Limits()).hours.iloc[0]
    model, worst = NodalModel(system), system.unit_index[found["worst_trip"]]
    for unit in {worst, system.unit_index[found["rocof_trip"]], system.unit_index[found["largest_trip"]]}:
        expected_hz = integrated_nadirs_hz(system, hour, on, unit, power_mw[unit])
        response = model.simulate(on, Trip(unit, power_mw[unit]), system.load_mw[:, hour])
        assert response.nadir_hz == pytest.approx(expected_hz, abs=1e-3)
        if unit == worst:
            assert found["nadir_hz"] == pytest.approx(expected_hz.min(), abs=1e-3)
            if name == "rts-paper":
                assert response.nadir_time_s[expected_hz.argmin()] < 0.05, "this hour must hold a fast dip"
