import numpy as np
import pytest

import pyfreq


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    return pyfreq.replicate_study("gb-events", tmp_path_factory.mktemp("gb"), quick=True).tables


def integrated_2019_hz(step_s=0.01):
    """One swing equation, by Euler's method."""
    frequency_hz, dynamic_mw, triggered_s = 49.995, np.zeros(3), np.full(2, np.inf)
    held_mw, losses = np.array([266, 231, 165]), {0.1: 150, 0.5: 737, 1: 634, 40: 100, 58: 210, 65: 200}
    for time_s in np.arange(0, 76, step_s):
        most_mw = held_mw / [10, 10, 1] * step_s
        dynamic_mw += (held_mw * np.clip((49.985 - frequency_hz) / 0.485, 0, 1) - dynamic_mw).clip(
            -most_mw, most_mw
        )
        triggered_s = np.minimum(triggered_s, np.where(frequency_hz < np.array([49.7, 49.6]), time_s, np.inf))
        static_mw = ((time_s - triggered_s) / [30, 1]).clip(0, 1) @ [198, 230]
        lost_mw = sum(mw for at_s, mw in losses.items() if time_s >= at_s)
        frequency_hz += (
            step_s * (dynamic_mw.sum() + static_mw + 700 * (49.995 - frequency_hz) - lost_mw) / 8400
        )
    return frequency_hz


def test_the_timed_replay_is_that_of_a_direct_integration(replayed):
    timed = replayed["replays"].iloc[0]
    assert timed["lowest_hz"] == pytest.approx(integrated_2019_hz(), abs=0.003)
    assert timed["lowest_s"] == pytest.approx(76, abs=0.1)


def test_the_replays_of_2019_follow_the_record(replayed, public_file):
    public_file("events/gb-2019-08-09/frequency.csv")
    timed = replayed["replays"].iloc[:2]
    assert timed["drop_error_percent"].abs().max() < 4.5
    assert timed["rms_error_hz"].tolist() == pytest.approx([0.095, 0.035], abs=0.005)


def test_the_centre_of_inertia_just_misses_the_rocof_relays(replayed):
    assert 0.11 < replayed["replays"]["rocof_hz_s"].iloc[3] < 0.125
    assert replayed["relays"]["frequency and RoCoF relays, s"].isna().all()
