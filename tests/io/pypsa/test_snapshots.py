"""Snapshots as steps, and what PyPSA counts in snapshots as hours."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyfreq
from pyfreq import InputError
from pyfreq.io.pypsa.snapshots import Snapshots

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
MIXED_H = [1 / 12, 0.5, 3, 24]


def snapshots(starts_h, objective=1, stores=1, generators=1, *, stores_energy=False):
    index = pd.RangeIndex(4)
    if starts_h is not None:
        index = pd.Timestamp("2030") + pd.to_timedelta(starts_h, "h").round("s")
    weights = pd.DataFrame({"objective": objective, "stores": stores, "generators": generators}, index)
    return Snapshots(index, weights, stores_energy=stores_energy)


@pytest.mark.parametrize(
    ("starts_h", "weights", "lengths_h", "differences"),
    [
        ([0, 3, 6, 9], (3, 3, 3), [3] * 4, []),
        (np.arange(4) / 12, (0.0833,) * 3, [1 / 12] * 4, []),
        (np.cumsum([0, *MIXED_H[:-1]]), (MIXED_H,) * 3, MIXED_H, []),
        (None, (MIXED_H,) * 3, MIXED_H, []),
        # Weightings that were left at 1.
        ([0, 0.5, 1, 1.5], (1, 1, 1), [0.5] * 4, ["objective", "stores"]),
        ([0, 0.25, 0.75, 2.75], (1, 1, 1), [0.25, 0.5, 2, 2], ["objective", "stores"]),
        ([0, 3, 6, 9], (3, 1, 1), [3] * 4, ["stores"]),
        ([0, 3, 6, 9], (1, 1, 1), [1] * 4, []),
        # Samples that stand for a year.
        ([0, 1, 2, 3], (2190, 1, 2190), [1] * 4, ["objective"]),
        ([0, 3, 6, 9], (2190,) * 3, [3] * 4, ["objective", "stores"]),
        ([0, 1, 4000, 4001], (12, 1, 12), [1] * 4, ["objective"]),
        ([0, 1, 4000, 4001], (2190,) * 3, [1] * 4, ["objective", "stores"]),
        (None, (2190, 1, 1), [1] * 4, ["objective"]),
        ([0, 1, 2, 3], ([1, 0, 1, 1], 1, 1), [1] * 4, ["objective"]),
    ],
)
def test_times_and_weightings_give_the_lengths(starts_h, weights, lengths_h, differences):
    found = snapshots(starts_h, *weights, stores_energy=True)
    np.testing.assert_allclose(found.timeline.lengths_h, lengths_h)
    assert [text.split()[1] for text in found.differences] == differences


def test_a_snapshot_of_more_than_a_day_is_cut_into_equal_steps():
    found = snapshots([0, 60, 72, 240], *([60, 12, 168, 24],) * 3)
    assert found.timeline.lengths_h.tolist() == [20] * 3 + [12] + [24] * 8
    assert found.lengths_h.tolist() == [60, 12, 168, 24] and "cut into steps" in found.differences[0]


def test_snapshots_with_no_length_are_refused():
    with pytest.raises(InputError, match="no length"):
        snapshots(None, 0, -1, np.nan)


@given(st.lists(st.sampled_from([0.25, 1, 3]), min_size=4, max_size=4), st.integers(1, 6))
def test_a_minimum_time_never_holds_more_snapshots_than_pypsa_does(lengths_h, count):
    found = snapshots(None, *(lengths_h,) * 3)
    hours, is_exact = found.hours_of(count)
    held = np.array([len(found.timeline.within(first, hours)) for first in range(4)])
    wanted = np.minimum(count, 4 - np.arange(4))
    assert (held <= wanted).all() and is_exact == (held == wanted).all()


@pytest.mark.slow
def test_pypsas_schedule_over_mixed_snapshots_keeps_to_our_ramps_and_minimum_times(town):
    network = town([60, 120, 150, 90], lengths_h=MIXED_H)
    ramps = {f"ramp_limit_{which}": 0.4 for which in ("up", "down", "start_up", "shut_down")}
    network.add(
        "Generator",
        "coal",
        bus="town",
        carrier="coal",
        p_nom=150,
        committable=True,
        min_up_time=2,
        up_time_before=0,
        **ramps,
    )
    network.optimize(solver_options={"output_flag": False})
    run = pyfreq.assess(network)
    assert run.summary["operating_violations"] == 0 and run.summary["cost"] == pytest.approx(
        network.objective
    )
    np.testing.assert_allclose(run.system.timeline.lengths_h, MIXED_H)
    for what in ("Ramp limits", "Minimum times"):
        assert any(what in warning and "coal (150 MW)" in warning for warning in run.system.warnings)


def test_ramp_limits_that_follow_the_snapshots_are_one_rate(town):
    network = town(lengths_h=[1, 1, 3, 1])
    network.generators_t.ramp_limit_up["peak"] = [0.1, 0.1, 0.2, 0.2]
    network.generators["committable"] = False
    system = pyfreq.load_case(network)
    assert system.units[0].ramp_up_mw_h == pytest.approx(30) and not system.ignored


@pytest.mark.parametrize(("lengths_h", "minutes"), [(MIXED_H, None), ([0.5] * 4, 60), ([36] * 4, None)])
def test_a_run_is_written_back_into_each_snapshot(town, lengths_h, minutes):
    network = town([100, 100, 60, 60], lengths_h=lengths_h)
    network.add(
        "StorageUnit", "dam", bus="town", p_nom=10, max_hours=200, state_of_charge_initial=1500, p_min_pu=0
    )
    pyfreq.write_pypsa(pyfreq.run(network, method="none", step_minutes=minutes), network)
    np.testing.assert_allclose(network.generators_t.p["peak"], [90, 90, 50, 50], atol=1e-5)
    np.testing.assert_allclose(
        network.storage_units_t.state_of_charge["dam"], 1500 - 10 * np.cumsum(lengths_h), atol=1e-3
    )
