import json
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq.commitment.horizon.rolling import solve_steps
from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.methods import named_method
from pyfreq.methods.published.regression_nadir import method as method_module
from pyfreq.methods.published.regression_nadir.fit import Fit, fit_samples
from pyfreq.methods.published.regression_nadir.samples import FEATURES, simulate_largest_trips
from pyfreq.methods.published.regression_nadir.training import Training, training_stretches
from pyfreq.security import audit
from pyfreq.settings import Limits, Settings
from pyfreq.system import Unit
from tests.dynamics.unreduced import build, device

# Table 2 of Liu and others (2024).
MAUI = {
    "intercept_hz": 59.86421,
    "hz_per_inertia_mw_s": 0.000847,
    "hz_per_headroom_mw": 0.006293,
    "hz_per_largest_mw": -0.04737,
}


def table(rows, freq="h"):
    times = pd.date_range("2020-01-01", periods=len(rows), freq=freq)
    return pd.DataFrame(rows, times, [*FEATURES, "nadir_hz"], dtype=float)


def prepared(system, name="regression-nadir", folder=None, **options):
    settings = Settings(method=name, method_options=options, days=1, window_hours=24)
    method = named_method(name)
    method.prepare(system, settings, folder)
    return method


def scheduled(method):
    return solve_steps(method.system, method.settings.hours(method.system), method.settings, method)


def saved(tmp_path, content):
    (tmp_path / "fit.json").write_text(json.dumps(content))
    return str(tmp_path / "fit.json")


@pytest.fixture(scope="module")
def wecc9():
    return load_case("wecc9")


@pytest.fixture(scope="module")
def island():
    return load_case("island")


@pytest.mark.parametrize(
    ("largest_mw", "headroom_mw", "inertia_mw_s", "published_hz"),
    [
        (19.04, 1.81, 351.1, 59.31),
        (16.87, 1.80, 354.5, 59.42),
        (18.53, 1.81, 354.5, 59.33),
        (31.1, 1.54, 384.8, 58.72),
        (20, 1.54, 384.8, 59.25),
        (31.1, 1.81, 453.6, 58.80),
        (26.2, 1.96, 453.6, 59.01),
    ],
)
def test_the_papers_plane_gives_its_tables_7_and_8(largest_mw, headroom_mw, inertia_mw_s, published_hz):
    [nadir_hz] = Fit(**MAUI).nadir_hz(table([(inertia_mw_s, headroom_mw, 100, largest_mw, 0)]))
    assert nadir_hz == pytest.approx(published_hz, abs=0.05)


@pytest.mark.parametrize("inertia_mw_s", [350, 91.35])
def test_the_constraint_caps_the_largest_output(inertia_mw_s, tmp_path):
    cap_mw = (59.86421 + 0.000847 * inertia_mw_s + 0.006293 * 2 - 59) / 0.04737
    machine = device("machine", 1, "synchronous", 2, rating_mva=inertia_mw_s / 4, cost_per_mwh=1e4)
    cheap = Unit(name="cheap", bus="1", kind="infeed", max_mw=50)
    dear = Unit(name="dear", bus="1", kind="infeed", max_mw=50, cost_per_mwh=10, can_trip=False)
    system = build({}, [machine, cheap, dear], load_mw=[60], nadir_limit_hz=59)
    schedule = scheduled(prepared(system, fit=saved(tmp_path, MAUI)))
    assert schedule.power_mw[:, 0] == pytest.approx([0, cap_mw, 60 - cap_mw], abs=1e-5)


def test_the_fit_is_ordinary_least_squares_where_no_sign_binds():
    rows = [(100, 5, 10, 59.45), (200, 10, 25, 58.9), (300, 5, 20, 59.2), (400, 20, 30, 58.85)]
    rows += [(350, 15, 15, 59.55), (150, 20, 20, 59.1)]
    samples = table([(inertia, headroom, 0, *rest) for inertia, headroom, *rest in rows])
    fit = fit_samples(samples)
    expected = np.linalg.lstsq([(*row[:3], 1) for row in rows], samples.nadir_hz)[0]
    assert [*fit.coefficients[[0, 1, 3]], fit.intercept_hz] == pytest.approx(expected)


@pytest.mark.parametrize(("batteries", "slope"), [("pooled", 0.004), ("separate", 0.02)])
def test_battery_headroom_is_recovered(batteries, slope):
    features, truth = np.random.default_rng(0).uniform(1, 50, (40, 4)), [0.001, 0.004, slope, -0.05]
    samples = table(np.column_stack([features, 59 + features @ truth]))
    assert fit_samples(samples, batteries).coefficients == pytest.approx(truth)
    assert fit_samples(samples).hz_per_battery_headroom_mw == 0


def test_a_coefficient_of_the_wrong_sign_is_held_at_zero():
    features = np.random.default_rng(1).uniform(1, 50, (40, 4))
    fit = fit_samples(table(np.column_stack([features, 59 + features @ [0.01, -0.01, 0, -0.05]])))
    assert fit.hz_per_headroom_mw == 0 and fit.hz_per_largest_mw < 0 < fit.hz_per_inertia_mw_s


def test_held_out_errors_come_from_fits_that_never_saw_the_day():
    rng = np.random.default_rng(2)
    features = rng.uniform(1, 50, (96, 4))
    nadir_hz = 59 + features @ [0.01, 0.01, 0, -0.05] + np.repeat(rng.normal(0, 0.05, 4), 24)
    design, over_hz = np.column_stack([features[:, [0, 1, 3]], np.ones(96)]), []
    for held in np.arange(96) // 24 == np.arange(4)[:, None]:
        over_hz += list(design[held] @ np.linalg.lstsq(design[~held], nadir_hz[~held])[0] - nadir_hz[held])
    fit = fit_samples(table(np.column_stack([features, nadir_hz])))
    assert fit.held_out_rms_error_hz == pytest.approx(np.sqrt(np.mean(np.square(over_hz))))
    assert fit.margin_hz(0.9) == pytest.approx(np.quantile(over_hz, 0.9), abs=1e-6)


def test_the_island_is_at_the_published_scale_and_says_that_it_is_synthetic(island):
    sizes_mw = [unit.max_mw for unit in island.units if unit.committed]
    assert (len(sizes_mw), min(sizes_mw), max(sizes_mw), island.hours) == (23, 2.75, 21.45, 8760)
    assert island.load_mw.sum(axis=0).max() == pytest.approx(200)
    assert "synthetic" in island.description and "Maui" not in island.description + "".join(island.notes)


@pytest.mark.slow
def test_a_day_of_the_island_keeps_its_rules_and_its_samples_match_the_audit(island):
    settings = {"days": 1, "window_hours": 24, "trips": "largest", "headroom": True}
    run = pyfreq.run(island, method="min-inertia", method_options={"inertia_mw_s": 450}, **settings)
    assert run.summary["operating_violations"] == 0
    assert run.table("storage").iloc[-1].tolist() == pytest.approx([60, 60, 30])
    samples = simulate_largest_trips(run.system, run.schedule)
    assert samples.nadir_hz.to_numpy() == pytest.approx(run.frequency.nadir_hz.to_numpy(), abs=1e-3)
    thermal = {unit.name: unit for unit in island.units if unit.committed}
    on = run.commitment[list(thermal)]
    assert samples.inertia_mw_s.tolist() == pytest.approx(
        (on @ [unit.inertia_s * unit.rating_mva for unit in thermal.values()]).tolist()
    )
    spare_mw = on @ [unit.max_mw for unit in thermal.values()] - run.dispatch[list(thermal)].sum(axis=1)
    assert samples.headroom_mw.tolist() == pytest.approx(spare_mw.tolist(), abs=1e-4)
    assert 450 <= samples.inertia_mw_s.min() < 470
    assert prepared(island, "min-inertia").floor_mw_s == pytest.approx(350)


def test_the_pipeline_fits_constrains_saves_and_reuses(island, tmp_path, monkeypatch):
    strict = island.during(range(24)).replace(nadir_limit_hz=59.5)
    method = prepared(strict, folder=tmp_path, batteries="separate", margin_quantile=0.9)
    assert method.threshold_hz == 59.5 + method.fit.margin_hz(0.9) > 59.5
    before = simulate_largest_trips(strict, scheduled(prepared(strict, "none")))
    after = simulate_largest_trips(strict, scheduled(pickle.loads(pickle.dumps(method))))
    assert method.fit.nadir_hz(before).min() < 59.5
    assert method.fit.nadir_hz(after).min() == pytest.approx(method.threshold_hz, abs=1e-5)
    assert (after.nadir_hz < 59.5).sum() < (before.nadir_hz < 59.5).sum()
    monkeypatch.setattr(method_module, "solve_steps", None)
    assert prepared(strict, folder=tmp_path).fit == method.fit
    reused = prepared(island, fit=str(tmp_path / "nadir-fit.json"))
    assert reused.fit == method.fit and "other data" in reused.notes[-1]


def test_a_refit_adds_the_constrained_hours(island):
    assert prepared(island, refits=1).fit.samples == 48


@pytest.mark.slow
def test_overwriting_a_run_keeps_the_fit_that_it_is_told_to_use(wecc9, tmp_path):
    settings, content = {"method": "regression-nadir"}, MAUI | {"intercept_hz": 55}
    wecc9 = wecc9.during(range(3))
    pyfreq.run(
        wecc9, tmp_path / "run", method_options={"fit": saved(tmp_path, content)}, nadir=50, **settings
    )
    path = tmp_path / "run" / "method" / "nadir-fit.json"
    options = {"fit": str(path)}
    run = pyfreq.run(wecc9, tmp_path / "run", method_options=options, overwrite=True, nadir=59.99, **settings)
    assert Fit.read(path) == Fit(**content)
    assert run.table("services")["fitted_nadir_short_hz"].max() > 0 and not run.summary["secure"]


def test_a_largest_output_that_never_varies_still_gets_its_coefficient():
    base = Unit(name="base", bus="1", kind="infeed", max_mw=30, curtailable=False)
    units = [base, *(device(name, 1, "synchronous", 200, can_trip=False) for name in "ab")]
    system = build({}, units, load_mw=np.linspace(100, 200, 24), nadir_limit_hz=59)
    schedule, training = scheduled(prepared(system, "none")), Training(system)
    training.add([schedule])
    fit, found = (
        training.fit("excluded"),
        audit(system, 0, schedule.on, schedule.power_mw, Limits(headroom=True)),
    )
    assert fit.hz_per_largest_mw == pytest.approx((found.hours.nadir_hz.mean() - 60) / 30, rel=0.05)
    assert "hardly varies" in fit.notes[0]


@pytest.mark.parametrize(
    ("run_days", "days", "trained"), [(1, None, 1), (7, 10, 10), (365, None, 28), (9, 8, 8)]
)
def test_training_hours_lie_in_the_case_and_never_overlap(island, run_days, days, trained):
    stretches = training_stretches(island, range(8760 - 24 * run_days, 8760), days)
    assert sum(map(len, stretches)) == 24 * trained and 0 <= stretches[0].start < stretches[-1].stop <= 8760
    assert all(first.stop <= second.start for first, second in pairwise(stretches))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ([1], {}, "fit.json: not a fit"),
        (MAUI | {"hz_per_largest_mw": 0.1}, {}, "fit.json: fit: hz_per_largest_mw is 0.1"),
        (MAUI | {"intercept": 1}, {}, "Did you mean 'intercept_hz'"),
        (MAUI | {"frequency_hz": 50}, {}, "fitted at 50 Hz"),
        (MAUI | {"format_version": 2}, {}, "format_version is 2"),
        (MAUI, {"margin_quantile": 0.9}, "needs held_out_percentiles_hz"),
        (MAUI, {"refits": 1}, "refits would have no effect"),
    ],
)
def test_a_bad_fit_is_refused(wecc9, tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        prepared(wecc9, fit=saved(tmp_path, content), **options)


def test_a_case_without_the_data_is_told_what_is_missing(wecc9):
    inverters = wecc9.replace(units=[unit.replace(response="grid_forming") for unit in wecc9.units])
    for name in ("min-inertia", "regression-nadir"):
        with pytest.raises(InputError, match="no dynamic data"):
            prepared(wecc9.replace(has_dynamics=False), name)
        with pytest.raises(InputError, match="response 'synchronous'"):
            prepared(inverters, name)
    with pytest.raises(InputError, match="needs a nadir limit"):
        prepared(wecc9.replace(nadir_limit_hz=None))
    with pytest.raises(InputError, match="the fit needs 12 hours"):
        prepared(wecc9.during(range(3)))
    with pytest.raises(InputError, match="training_days is 9"):
        prepared(wecc9, training_days=9)
    with pytest.raises(InputError, match="hold 2,160.0 MW s"):
        prepared(wecc9, "min-inertia", inertia_mw_s=3000)
