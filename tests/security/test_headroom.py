import numpy as np
import pytest

from pyfreq.errors import InputError
from pyfreq.security import audit
from pyfreq.security.headroom import usable_footroom_mw, usable_headroom_mw
from pyfreq.settings import Limits
from pyfreq.system import Unit
from tests.dynamics.unreduced import WECC9, build, device, integrate_trip, random_case, wecc9


def one_hour(system, power_mw, online=None, energy_mwh=None, **limits):
    columns = np.array([np.ones(len(power_mw)) if online is None else online, power_mw])[:, :, None]
    result = audit(system, 0, *columns, Limits(**limits), energy_mwh=energy_mwh)
    return result.hours.iloc[0], result.bus_nadir_hz.iloc[0].to_numpy()


@pytest.mark.parametrize("seed", range(60, 76))
def test_the_linear_audit_knows_the_verdict_with_saturation_and_flags_when_it_matters(seed):
    system, online, power_mw = random_case(seed)
    power_mw = power_mw * [0.1, 1, 1.9, 1][seed % 4]
    if seed % 4 == 3:
        power_mw[1] = system.units[1].max_mw
    (linear, linear_hz), (limited, limited_hz) = (
        one_hour(system, power_mw, online, headroom=h) for h in (False, True)
    )
    if not linear.headroom_short_mw:
        assert system.frequency_hz - limited_hz == pytest.approx(system.frequency_hz - linear_hz, rel=5e-3)
    drop_hz = min(system.frequency_hz - limited.nadir_hz, 10)
    for share in (0.8, 0.98, 1.02, 4):
        row, _ = one_hour(system, power_mw, online, nadir_hz=system.frequency_hz - share * drop_hz)
        assert row.secure_with_saturation == (limited.nadir_hz > system.frequency_hz - share * drop_hz)


def test_the_shortfall_is_what_the_droops_demand_beyond_their_headroom():
    system, power_mw = wecc9(), np.array([110, 100, 95, 0])
    row, _ = one_hour(system, power_mw)
    unit = system.unit_index[row.headroom_short_trip]
    drop_hz = 60 - integrate_trip(system, np.ones(4), unit, power_mw[unit])[1].min(axis=1)
    rating = system.unit_values("max_mw")
    short_mw = np.delete(rating / 0.05 / 60 * drop_hz[system.unit_bus] - (rating - power_mw), unit).clip(0)
    assert row.headroom_short_trip == row.worst_trip
    assert row.headroom_short_mw == pytest.approx(short_mw.sum(), abs=0.01)
    assert row.headroom_short_units == np.count_nonzero(short_mw) > 0


def test_an_hour_is_flagged_when_only_a_lesser_trip_lacks_headroom():
    row, _ = one_hour(wecc9(), [20, 0, 100, 0])
    assert (row.worst_trip, row.headroom_short_trip, row.headroom_short_units) == ("gfm_a", "sg1", 1)
    assert one_hour(wecc9(), [0, 0, 100, 0])[0][["headroom_short_mw", "headroom_short_trip"]].tolist() == [
        0,
        "",
    ]


def test_an_hour_that_leans_on_plants_at_full_output_fails_only_with_saturation():
    hour = wecc9(), [60, 40, 100, 100]
    assert one_hour(*hour, nadir_hz=58.4)[0].secure
    assert not one_hour(*hour, nadir_hz=58.4, headroom=True)[0].secure


def test_a_collapse_is_still_insecure_with_saturation():
    system = build(WECC9, [*wecc9().units, device("alone", 10, "synchronous", 50)])
    row, _ = one_hour(system, [60, 40, 100, 100, 1], nadir_hz=50, headroom=True)
    assert (row.worst_trip, row.nadir_hz, row.secure, row.headroom_short_mw > 0) == ("alone", 0, False, True)


def test_storage_offers_only_what_it_can_sustain():
    fields = {"energy_mwh": 400, "min_energy_mwh": 10, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    battery = Unit(name="b", bus="1", kind="storage", max_mw=100, charge_mw=100, **fields)
    system = build({}, [battery], load_mw=np.zeros(4))
    power_mw, energy_mwh = np.array([[30.0, 30, -50, -50]]), [[200, 15, 50, 200]]
    room_mw = usable_headroom_mw(system, range(4), np.ones((1, 4)), power_mw, energy_mwh)
    assert room_mw[0] == pytest.approx([70, 5 * 0.9 / 0.25, 50, 150])
    assert usable_headroom_mw(system, range(4), np.ones((1, 4)), power_mw, [[np.nan] * 4])[0, 1] == 70
    full_mwh = [[200, 390, 395, 200]]
    room_mw = usable_footroom_mw(system, range(4), np.ones((1, 4)), power_mw, full_mwh)
    assert room_mw[0] == pytest.approx([130, 30, 5 / 0.8 / 0.25, 50])
    with pytest.raises(InputError, match="energy_mwh must have shape"):
        audit(system, 0, np.ones((1, 4)), power_mw, Limits(), energy_mwh=[[1]])
