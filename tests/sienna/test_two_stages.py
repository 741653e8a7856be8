"""`--engine sienna --real-time`. It must pass the native stage's tests, and agree with that stage."""

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Unit, sienna
from pyfreq.sienna import runtime
from pyfreq.sienna.two_stages import TwoStages
from tests.runs import test_real_time as native

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("jl", "no_report")]
fleet = native.fleet


def both(system, actual, out=None, **settings):
    settings = {"engine": "sienna", "method": "none", "gap": 0} | settings
    run = pyfreq.run(system, out, real_time=True, actual=actual, **settings)
    return run, run.real_time


class TestAsTheNativeStage:
    test_quick_units = staticmethod(native.test_only_a_quick_unit_starts_for_load_that_was_not_forecast)
    test_real_state = staticmethod(native.test_the_next_window_starts_from_the_real_state)
    test_descent = staticmethod(native.test_a_slow_unit_ramps_down_in_time_for_its_planned_stop)
    test_outage = staticmethod(
        native.test_an_outage_that_was_not_forecast_overrides_the_plan_and_the_minimum_time
    )
    test_storage = staticmethod(native.test_storage_keeps_to_its_path_until_the_price_leaves_the_plans_range)
    test_security = staticmethod(
        native.test_an_unsecured_dispatch_undoes_a_secure_plan_and_a_secured_one_does_not
    )

    @pytest.fixture(autouse=True)
    def in_sienna(self, monkeypatch):
        monkeypatch.setattr(native, "both", both)


def test_one_simulation_with_a_feed_forward_gives_the_native_folder(case, tmp_path, monkeypatch):
    battery = Unit(name="battery", bus="8", kind="storage", max_mw=10, charge_mw=10, energy_mwh=30)
    system = case.during(range(12)).replace(units=[*case.units, battery], reserves=[], requirement_mw={})
    actual = system.at_steps(pd.date_range(system.times[0], periods=48, freq="15min"))
    actual = actual.replace(load_mw=actual.load_mw * np.random.default_rng(0).uniform(0.9, 1.1, 48))
    call, started, kinds = runtime.call, [], set()

    def watched(function, *arguments):
        answer = call(function, *arguments)
        started.extend([function] * (function == "start_simulation"))
        kinds.update(name[0] for name in (answer.row_labels.names if function == "arrays" else ()))
        return answer

    monkeypatch.setattr(runtime, "call", watched)
    theirs, ours = (
        both(system, actual, tmp_path / name, engine=name, window_hours=4, keep_hours=4)[1]
        for name in ("native", "sienna")
    )
    assert len(started) == 1 and "FeedforwardLowerBoundConstraint" in kinds
    assert ours.summary["cost"] == pytest.approx(theirs.summary["cost"], rel=1e-3)
    assert np.median(np.abs(ours.prices - theirs.prices)) < 1e-6 and not ours.summary["operating_violations"]
    files = [
        {path.name for path in (tmp_path / name / "real_time").iterdir()} for name in ("native", "sienna")
    ]
    assert files[0] == files[1] and "Error" not in (tmp_path / "sienna/sienna/julia.log").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_tight_ramps_cost_what_they_do_in_the_native_stage(seed):
    """Every unit is quick or must run, and the plan is the same, so only the ramps can tell the two apart."""
    rng = np.random.default_rng(seed)

    def ramps():
        limits = {f"ramp_{way}_mw_h": float(rng.uniform(20, 80)) for way in ("up", "down")}
        return limits | {f"{way}_ramp_mw": rng.choice([None, 10, 45]) for way in ("start", "stop")}

    units = [
        native.gas("base", 10, must_run=True, initial_on=True, initial_mw=60, **ramps()),
        *(native.gas(f"quick {n}", 30 + n, min_mw=10, initial_on=False, **ramps()) for n in range(2)),
        native.gas("last", 500, must_run=True),
    ]
    system = native.build(units, [60, 60, 60], has_dynamics=False)
    actual = native.happened(system, rng.uniform(60, 150, 12), minutes=15)
    theirs, ours = (both(system, actual, engine=name)[1] for name in ("native", "sienna"))
    assert ours.dispatch.to_numpy() == pytest.approx(theirs.dispatch.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("stop_at", range(6))
def test_it_resumes_at_any_step_and_ends_in_shorter_windows(fleet, stop_at, tmp_path, monkeypatch):
    fleet = native.build(fleet.units, [80] * 3, has_dynamics=False)
    actual, solve, solved = native.happened(fleet, [80, 130, 140, 70, 120, 90]), TwoStages.solve_step, []

    def interrupted_once(self, window, *arguments):
        solved.append(window.steps.start)
        if len(solved) == stop_at + 1:
            raise KeyboardInterrupt
        return solve(self, window, *arguments)

    monkeypatch.setattr(TwoStages, "solve_step", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        both(fleet, actual, tmp_path, window_hours=2, keep_hours=1)
    ahead, real = both(fleet, actual, tmp_path, resume=True, window_hours=2, keep_hours=1)
    assert solved == sorted([*range(6), stop_at]) and ahead.summary["problems"] == []
    assert real.dispatch["quick"].tolist() == pytest.approx([0, 30, 40, 0, 20, 0])
    assert real.summary["cost"] == pytest.approx((540 * 10 + 90 * 90) / 2 + 200)
    assert [path.name for path in (tmp_path / "sienna").iterdir()] == ["julia.log"]


def test_what_psi_cannot_step_through_is_refused(case, in_julia, tmp_path):
    with pytest.raises(InputError, match="the real-time stage has steps of"):
        uneven = case.at_steps(pd.date_range(case.times[0], periods=24, freq="40min"))
        both(case, uneven, tmp_path / "run")
    with pytest.raises(InputError, match=r"secure it with sienna\.attach"):
        both(sienna.from_julia(in_julia(case)), case, tmp_path / "run")
    assert not (tmp_path / "run").exists()
