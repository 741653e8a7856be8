import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.dynamics import NodalModel, Trip
from pyfreq.dynamics.linear.screening import island as trips
from pyfreq.errors import InputError
from pyfreq.security import audit
from pyfreq.settings import Limits
from tests.dynamics.unreduced import WECC9, build, device, integrate_trip, random_case, rocof_of, wecc9


def one_hour(system, power_mw, limits, online=None):
    online = np.ones(len(power_mw)) if online is None else online
    result = audit(system, 0, online[:, None], np.array(power_mw)[:, None], limits)
    return result.hours.iloc[0], result.bus_nadir_hz.iloc[0].to_numpy()


@pytest.mark.parametrize("seed", range(30, 42))
def test_every_column_matches_direct_integration_of_every_trip(seed, monkeypatch):
    if seed % 4 < 2:
        monkeypatch.setattr(trips, "_BATCH_AMPLITUDES", 100)
    system, online, power_mw = random_case(seed)
    row, bus_nadir_hz = one_hour(system, power_mw, Limits(nadir_hz=system.frequency_hz - 1), online)
    nadirs_hz, rocofs, highest_hz = {}, {}, 0
    for unit in np.flatnonzero(power_mw):
        name = system.units[unit].name
        times_s, traces_hz, _ = integrate_trip(system, online, unit, power_mw[unit], step_s=5e-4)
        nadirs_hz[name], rocofs[name] = traces_hz.min(axis=1), rocof_of(times_s, traces_hz, 0.5)
        highest_hz = max(highest_hz, traces_hz.max())
    lowest_hz = np.min(list(nadirs_hz.values()), axis=0)
    assert bus_nadir_hz == pytest.approx(lowest_hz, abs=5e-4)
    assert row.nadir_hz == pytest.approx(lowest_hz.min(), abs=5e-4)
    assert nadirs_hz[row.worst_trip][int(row.worst_bus) - 1] == pytest.approx(row.nadir_hz, abs=5e-4)
    assert row.zenith_hz == pytest.approx(highest_hz, abs=1.5e-3)
    assert row.rocof_hz_s == pytest.approx(np.max(list(rocofs.values())), rel=1e-3)
    assert rocofs[row.rocof_trip][int(row.rocof_bus) - 1] == pytest.approx(row.rocof_hz_s, rel=1e-3)
    assert row.largest_trip == system.units[np.argmax(power_mw)].name
    assert row.largest_nadir_hz == pytest.approx(nadirs_hz[row.largest_trip].min(), abs=5e-4)
    assert row.secure == (lowest_hz.min() > system.frequency_hz - 1)
    response = NodalModel(system).simulate(online, Trip(row.worst_trip, row.lost_mw), system.load_mw[:, 0])
    assert row.coi_nadir_hz == pytest.approx(response.coi_nadir_hz, abs=1e-5)
    assert row.mean_nadir_hz == pytest.approx(response.mean_nadir_hz, abs=1e-5)


def test_the_largest_unit_can_pass_while_a_smaller_one_fails():
    row, _ = one_hour(wecc9(), [50, 85, 80, 20], Limits(nadir_hz=59))
    assert (row.worst_trip, row.worst_bus, row.lost_mw, row.secure) == ("gfm_a", "3", 80, False)
    assert (row.largest_trip, row.largest_secure) == ("sg3", True)
    expected_hz = [integrate_trip(wecc9(), np.ones(4), *loss)[1].min() for loss in ((2, 80), (1, 85))]
    assert [row.nadir_hz, row.largest_nadir_hz] == pytest.approx(expected_hz, abs=1e-5)
    assert one_hour(wecc9(), [50, 85, 80, 20], Limits(nadir_hz=59, trips="largest"))[0].secure


def test_the_margin_changes_the_verdict_but_not_the_nadir():
    plain, wary = (one_hour(wecc9(), [0, 85, 0, 0], Limits(nadir_hz=59, margin=m))[0] for m in (0, 0.01))
    assert (plain.secure, wary.secure, plain.nadir_hz) == (True, False, wary.nadir_hz)


def test_an_hour_with_nothing_to_trip_is_nominal_and_secure():
    row, bus_nadir_hz = one_hour(wecc9(), [0, 0, 0, -20], Limits(nadir_hz=59.99, rocof_hz_s=0.01))
    assert (row.worst_trip, row.nadir_hz, row.coi_nadir_hz, row.rocof_hz_s, row.secure) == (
        "",
        60,
        60,
        0,
        True,
    )
    assert (bus_nadir_hz == 60).all()


@pytest.mark.parametrize("limits", [Limits(nadir_hz=50), Limits(rocof_hz_s=100)])
def test_losing_an_islands_last_responder_is_insecure(limits):
    system = build(WECC9, [*wecc9().units, device("alone", 10, "synchronous", 50)])
    row, bus_nadir_hz = one_hour(system, [0, 0, 80, 0, 1], limits)
    assert (row.worst_trip, row.worst_bus, row.nadir_hz, row.rocof_hz_s) == ("alone", "10", 0, np.inf)
    assert (row.secure, row.largest_secure) == (False, True)
    assert bus_nadir_hz[[2, 9]] == pytest.approx(
        [integrate_trip(wecc9(), np.ones(4), 2, 80)[1][2].min(), 0], abs=1e-5
    )


def test_a_frequency_that_runs_down_to_zero_has_no_finite_rocof():
    """The inverters are left alone, at full output: nothing replaces the lost 100 MW."""
    system = pyfreq.load_case("wecc9")
    power_mw = system.max_output_mw(range(1)) * [[0], [1], [1], [0], [0], [0]]
    power_mw[system.unit_index["steam_1"]] = 100
    row = audit(system, 0, power_mw > 0, power_mw, Limits(nadir_hz=59, physics="realistic")).hours.iloc[0]
    assert (row.worst_trip, row.nadir_hz, row.rocof_hz_s, row.secure) == ("steam_1", 0, np.inf, False)


def test_frames_are_matched_by_their_labels():
    system, power_mw = wecc9(), [50, 85, 80, 20]
    dispatch = pd.DataFrame([power_mw], system.times, list(system.unit_index)).iloc[:, ::-1]
    found = audit(system, 0, dispatch > 0, dispatch, Limits()).hours.iloc[0]
    assert found.equals(one_hour(system, power_mw, Limits())[0])


def test_a_unit_that_is_out_gives_nothing_even_if_the_schedule_has_it_on():
    out = wecc9().replace(available_mw={"gfm_b": [0]})
    row, _ = one_hour(out, [50, 85, 80, 0], Limits())
    expected_hz = min(
        integrate_trip(out, np.array([1, 1, 1, 0]), *loss)[1].min() for loss in enumerate([50, 85, 80])
    )
    assert row.nadir_hz == pytest.approx(expected_hz, abs=1e-4)


def test_rows_carry_the_times_of_their_hours():
    system = build(WECC9, wecc9().units, load_mw=np.zeros((9, 5)))
    result = audit(system, 3, np.ones((4, 2), dtype=bool), np.full((4, 2), 10), Limits())
    assert result.hours.index.equals(system.times[3:]) and result.hours.index.name == "time"
    assert result.bus_nadir_hz.index.equals(system.times[3:])


@pytest.mark.parametrize(
    ("first_hour", "power_mw", "message"),
    [
        (1, [[1]] * 4, "outside the case"),
        (0, [[1]] * 3, "4 units by"),
        (0, [[1], [np.nan], [1], [1]], "'sg3' at"),
    ],
)
def test_a_malformed_schedule_is_refused(first_hour, power_mw, message):
    with pytest.raises(InputError, match=message):
        audit(wecc9(), first_hour, np.ones((4, 1)), power_mw, Limits())
