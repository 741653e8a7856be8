from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyfreq
from pyfreq import InputError, Outage
from pyfreq.runs.traces import simulate

CASCADE = Path(__file__).parents[1] / "cases/rules/relays-cascade"


def assess(system, dispatch, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyfreq.api._reported", lambda result: result)
        return pyfreq.assess(system, dispatch, **options)


@pytest.fixture(scope="module")
def cascade():
    return assess(CASCADE / "case", CASCADE / "dispatch.csv")


@pytest.fixture(scope="module")
def no_relays(cascade):
    return assess(cascade.system.replace(relays=()), cascade.dispatch)


@pytest.mark.slow
@pytest.mark.parametrize("physics", ["realistic", "paper"])
def test_it_has_the_audits_nadir_and_its_powers_balance_at_every_instant(physics, no_report):
    run = pyfreq.run(pyfreq.load_case("wecc9").during(range(1)), physics=physics, nadir=59)
    found, worst = simulate(run), run.frequency.loc[run.summary["worst_time"]]
    assert (found.contingency, found.lost_mw) == (worst["worst_trip"], pytest.approx(worst["lost_mw"]))
    assert found.frequency_hz.min().min() == pytest.approx(worst["nadir_hz"], abs=3e-3)
    assert found.power_mw.iloc[0].tolist() == pytest.approx(run.dispatch.loc[found.time].tolist())
    assert found.power_mw.sum(axis=1).to_numpy() == pytest.approx(
        found.power_mw.iloc[0].sum(), abs=0.02 * found.lost_mw
    )
    assert (found.power_mw[found.contingency][0.01:] == 0).all()


def test_relays_trip_as_in_the_audit_and_the_horizon_is_the_users(cascade):
    found = simulate(cascade, "2030-01-01T00:30", "cable", horizon_s=200.5)
    expected = cascade.table("relay_trips").drop(columns="contingency").reset_index(drop=True)
    pd.testing.assert_frame_equal(found.relay_trips, expected, atol=1e-3, check_dtype=False)
    assert found.frequency_hz["grid"].iloc[[-1]].to_dict() == {200.5: pytest.approx(49.146, abs=1e-3)}
    assert found.power_mw["rooftops"].iloc[[0, -1]].tolist() == [400, 200]
    assert "stage 1: 150 MW of load, from 4.76 s" in repr(found)


@pytest.mark.parametrize(
    "losses",
    [
        ["cable=50%", "grid=100MW@2.51", "grid = 0.02 @ 90 s"],
        ["unit:cable=150 MW", "rooftops=25%@2.51", "bus:grid=-60MW@90"],
        [
            {"unit": "cable", "share": 0.5},
            {"bus": "grid", "mw": 100, "time_s": 2.51},
            {"load": "grid", "mw": 60, "time_s": 90},
        ],
        [
            Outage(contingency="any", kind="unit", element="cable", share=0.5),
            "supply=100MW@2.51",
            "grid=2%@90",
        ],
    ],
)
def test_a_timed_sequence_is_the_sum_of_its_steps_while_nothing_saturates(no_relays, losses):
    found, per_mw = simulate(no_relays, None, losses), simulate(no_relays, None, "grid=1MW", horizon_s=150)
    times_s, step_hz = found.frequency_hz.index, per_mw.frequency_hz["grid"] - 50
    parts = [
        mw * np.interp(times_s - at, step_hz.index, step_hz) for mw, at in ((150, 0), (100, 2.51), (-60, 90))
    ]
    assert times_s[-1] == 150 and found.lost_mw == pytest.approx(190)
    assert found.frequency_hz["grid"].to_numpy() == pytest.approx(50 + sum(parts), abs=2e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contingency": "cabel"}, "no contingency 'cabel'.*'cable'"),
        ({"contingency": "cable=400MW"}, "cannot lose 400 MW: it has 300"),
        ({"contingency": "cable=300"}, "share is 300"),
        ({"contingency": ["cable=60%", "cable=60%@1"]}, "more than the whole"),
        ({"contingency": "bus:grid"}, "needs its size"),
        ({"contingency": "link:cable"}, "no link 'cable'"),
        ({"contingency": {"bus": "grid", "MW": 3}}, "'MW' is not known"),
        ({"contingency": "cable@-1"}, "time_s is -1"),
        ({"contingency": []}, "no losses"),
        ({"time": "2031-01-01"}, "not in the run"),
        ({"horizon_s": float("nan")}, "above 0"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(cascade, arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(cascade, **arguments)


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from(["cable", "grid", "unit:", "bus:", "=", "@", "1", "e400", ".", "-", "%", "MW", " "]),
        max_size=6,
    )
)
def test_any_text_is_simulated_or_refused(no_relays, words):
    try:
        found = simulate(no_relays, None, "".join(words), horizon_s=1)
    except InputError:
        return
    assert np.isfinite(found.frequency_hz).all(axis=None)
