"""Figures that ANDES 2.0.0 gave for our own 9-bus cases, at buses 1 to 3.

They come from `python -m benchmarks.andes_validation --out DIR --case wecc9-mixed wecc9-gfm`.
"""

import numpy as np
import pytest

from pyfreq.dynamics import NodalModel, Trip
from tests.dynamics.unreduced import WECC9, build, device

# Case, unit lost, MW lost, drops in Hz, RoCoF over 0.5 s in Hz/s.
RECORDED = [
    ("mixed", "g1", 155, [2.0958, 2.096, 2.0961], [3.8316, 3.7612, 3.8616]),
    ("mixed", "g3", 60, [0.7083, 0.7084, 0.7084], [1.0652, 1.0234, 1.0417]),
    ("mixed", "gfm_a", 50, [0.7506, 0.7394, 0.7456], [0.7933, 0.8244, 0.7385]),
    ("gfm", "g1", 155, [1.4092, 1.4094, 1.411], [2.8182, 2.8182, 2.8182]),
    ("gfm", "gfm_a", 90, [0.677, 0.6847, 0.6785], [1.35, 1.3498, 1.35]),
]


def respond(case, trip, lost_mw, *, behind_reactance):
    response = "synchronous" if case == "mixed" else "grid_forming"
    tripped_mva = 100 if case == "mixed" else 180
    plants = [("g1", 1, response, 250), ("g3", 3, response, 130)]
    plants += [("gfm_a", 2, "grid_forming", tripped_mva), ("gfm_b", 2, "grid_forming", 200 - tripped_mva)]
    reactance_pu = {"synchronous": 0.25, "grid_forming": 0.2}
    units = [device(*plant, reactance_pu=behind_reactance * reactance_pu[plant[2]]) for plant in plants]
    return NodalModel(build(WECC9, units)).simulate(np.ones(4), Trip(trip, lost_mw))


@pytest.mark.parametrize(("case", "trip", "lost_mw", "drop_hz", "rocof_hz_s"), RECORDED)
def test_devices_behind_their_reactance_match_andes(case, trip, lost_mw, drop_hz, rocof_hz_s):
    response = respond(case, trip, lost_mw, behind_reactance=True)
    assert 60 - response.nadir_hz[:3] == pytest.approx(drop_hz, rel=0.01)
    assert response.rocof_hz_s()[:3] == pytest.approx(rocof_hz_s, rel=0.02)


@pytest.mark.parametrize(("case", "trip", "lost_mw", "drop_hz", "rocof_hz_s"), RECORDED)
def test_a_margin_of_5_percent_makes_the_papers_model_cover_andes(case, trip, lost_mw, drop_hz, rocof_hz_s):
    response = respond(case, trip, lost_mw, behind_reactance=False)
    assert 1.05 * (60 - response.nadir_hz.min()) >= max(drop_hz)
    assert 1.05 * response.rocof_hz_s().max() >= max(rocof_hz_s)
