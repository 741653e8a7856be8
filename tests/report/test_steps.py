"""Words and figures where steps are not hours."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import pyfreq
from pyfreq import report
from tests.report.test_page import Page
from tests.runs.test_assess import TIMES, town
from tests.runs.test_assess_steps import LIMIT, LOAD_MW, half_hourly, schedule


def half_hours():
    return pyfreq.assess(half_hourly(), schedule(30, [45, 75, 50, 50], LOAD_MW), **LIMIT)


def mixed():
    times = TIMES[0] + pd.to_timedelta([0, 15, 60, 120], unit="min")
    system = town().replace(times=times, end=TIMES[0] + pd.Timedelta(hours=5), load_mw=[[0] * 4, LOAD_MW])
    return pyfreq.assess(system, schedule(30, [45, 75, 50, 50], LOAD_MW).set_axis(times), **LIMIT)


@pytest.mark.parametrize(
    ("make", "span", "edges_h"),
    [
        (half_hours, "2 hours in steps of 30 minutes", [0, 0.5, 1, 1.5, 2]),
        (mixed, "5 hours in steps of 15 to 180 minutes", [0, 0.25, 1, 2, 5]),
    ],
)
@pytest.mark.slow
def test_a_page_counts_steps_and_weighs_them_by_their_length(make, span, edges_h, monkeypatch):
    run, lengths_h = make(), np.diff(edges_h)
    monkeypatch.setattr("pyfreq.report.rendering._address", lambda ax: "data:,PHN2Zy8+")
    page = Page(pyfreq.write_report(run))
    assert page.headings[0] == f"Insecure in 1 of {edges_h[-1]} hours" and "fails 1 of 4 steps" in page.text
    assert "The worst step" in page.headings
    assert span in page.text and "A step is secure if" in page.text and "tightest hour" not in page.text
    assert f"${lengths_h @ (20 * run.dispatch['coal'] + 50 * run.dispatch['gas']):,.0f}" in page.text
    weak = report.weak_buses(run)
    assert (weak["hours_under"].max(), weak["hours_worst"].sum()) == (lengths_h[1], edges_h[-1])
    for plot, label, values in (
        (report.plot_nadir, "Worst bus", run.frequency["nadir_hz"]),
        (report.plot_dispatch, "Load", LOAD_MW),
    ):
        (stairs,) = [patch.get_data() for patch in plot(run).patches if patch.get_label() == label]
        np.testing.assert_allclose(24 * (stairs.edges - dates.date2num(TIMES[0])), edges_h, atol=1e-6)
        np.testing.assert_allclose(stairs.values, values)
