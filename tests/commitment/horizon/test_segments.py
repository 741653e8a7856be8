"""The joining of segments, with the work done in this process."""

from contextlib import closing

import numpy as np
import pytest

from pyfreq import Method, Settings, Unit
from pyfreq.commitment.horizon import joins
from pyfreq.commitment.horizon.rolling import solve_steps
from pyfreq.commitment.horizon.segments import inspect_in_segments, segment_boundaries
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.io.transform import set_unit_fields
from pyfreq.methods import named_method
from pyfreq.parallel import Executor
from pyfreq.parallel.workers import ThisProcess
from pyfreq.security import audit
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import Schedule
from tests.commitment.small import build, gas


def prepared(system, settings):
    method = named_method(settings.method)
    method.prepare(system, settings, None)
    return method


def joined(system, settings, executor=None):
    """The schedule, once it has been held to a feasibility check of all its hours at once."""
    windows = list(
        inspect_in_segments(
            system,
            range(system.hours),
            settings,
            prepared(system, settings),
            executor or Executor(),
            lambda solved, state: check_feasibility(system, solved.schedule, state).cost,
        )
    )
    schedule = Schedule.join([solved.schedule for solved, _ in windows])
    operation = check_feasibility(system, schedule)
    assert schedule.hours == range(system.hours)
    assert operation.violations.empty, operation.violations
    assert sum(cost for _, cost in windows) == pytest.approx(operation.cost, rel=1e-9)
    assert sum(solved.kept_cost for solved, _ in windows) == pytest.approx(operation.cost, rel=1e-6)
    return schedule


def serial_cost(system, settings):
    schedule = solve_steps(system, range(system.hours), settings, prepared(system, settings))
    return check_feasibility(system, schedule).cost


def with_storage(system, **fields):
    store = Unit(name="store", bus="5", kind="storage", max_mw=30, **fields)
    return system.replace(units=[*system.units, store])


@pytest.fixture
def windows_solved(monkeypatch):
    windows, solve = [], joins.solve_looking_ahead
    monkeypatch.setattr(joins, "solve_looking_ahead", lambda w, *rest: windows.append(w) or solve(w, *rest))
    return windows


@pytest.mark.slow
def test_a_warm_up_that_can_follow_the_true_state_is_kept(long_case, windows_solved):
    system, settings = long_case(4), Settings(nadir=57.5, physics="paper")
    schedule = joined(system, settings)
    assert len(windows_solved) == 4
    assert audit(system, 0, schedule.on, schedule.power_mw, settings.limits(system)).hours["secure"].all()


@pytest.mark.slow
def test_a_segment_boundary_that_a_battery_crosses_costs_one_more_window(long_case, windows_solved):
    system = with_storage(long_case(4), energy_mwh=60, charge_mw=30, charge_efficiency=0.9)
    settings = Settings(method="none")
    schedule = joined(system, settings)
    assert [window.hours.start for window in windows_solved if window.pinned] == [48]
    assert len(windows_solved) == 5
    assert check_feasibility(system, schedule).cost <= 1.003 * serial_cost(system, settings)


@pytest.mark.parametrize("seed", range(1, 3))
@pytest.mark.slow
def test_long_minimum_times_start_categories_ramps_and_storage_cross_a_segment_boundary(long_case, seed):
    random = np.random.default_rng(seed)
    system = with_storage(long_case(6, seed), energy_mwh=120, charge_mw=30, charge_efficiency=0.9)
    system = set_unit_fields(system, "steam_1", ramp_up_mw_h=40, ramp_down_mw_h=40)
    system = set_unit_fields(
        system, "gas_3", min_up_h=int(random.integers(25, 70)), min_down_h=int(random.integers(25, 70))
    )
    system = set_unit_fields(system, ["peaker_5", "peaker_6"], start_costs=[(1, 50), (30, 200), (100, 400)])
    joined(system, Settings(method="none", gap=0.1))


def test_a_start_is_priced_by_the_true_time_off(long_case):
    system = long_case(6)
    load_mw = system.load_mw * 0.5
    load_mw[:, 130:134] *= 400 / load_mw[:, 130:134].sum(axis=0)
    system = system.replace(load_mw=load_mw, available_mw={"wind_2": np.zeros(144), "solar_2": np.zeros(144)})
    # The later segment takes the unit to have been off for ever, and so pays the cold price.
    system = set_unit_fields(
        system,
        ["peaker_5", "peaker_6"],
        initial_on=False,
        initial_hours=1,
        start_costs=[(1, 100), (500, 900)],
    )
    schedule = joined(system, Settings(method="none", gap=0.1))
    peakers = [system.unit_index["peaker_5"], system.unit_index["peaker_6"]]
    assert schedule.on[peakers, 130].all()
    assert check_feasibility(system, schedule).costs["start_stop"][peakers].max() == 100


@pytest.mark.slow
def test_a_minimum_time_that_a_segment_cannot_know_of_is_kept(long_case, windows_solved):
    system = set_unit_fields(long_case(6), "peaker_6", min_up_h=125, initial_on=True, initial_hours=1)
    settings = Settings(method="none")
    schedule = joined(system, settings)
    assert schedule.on[system.unit_index["peaker_6"], :124].all()
    assert len(windows_solved) > 7
    assert check_feasibility(system, schedule).cost <= 1.003 * serial_cost(system, settings)


@pytest.mark.slow
def test_a_seasonal_reservoir_whose_states_never_meet_gives_the_serial_run(long_case):
    system, settings = with_storage(long_case(4), energy_mwh=1e5), Settings(method="none", gap=0.1)
    assert check_feasibility(system, joined(system, settings)).cost == serial_cost(system, settings)


@pytest.mark.parametrize(("window_hours", "keep_hours"), [(30, 30), (18, 10)])
@pytest.mark.slow
def test_other_window_shapes_join(long_case, window_hours, keep_hours):
    system = long_case(6).during(range(121))
    assert segment_boundaries(build([gas("g", 1)], [1] * 121), range(121), keep_hours)
    joined(system, Settings(method="none", gap=0.1, window_hours=window_hours, keep_hours=keep_hours))


@pytest.mark.slow
def test_the_order_in_which_workers_finish_changes_nothing(long_case, monkeypatch):
    class Shuffled(ThisProcess):
        count = 3

        def next_done(self):
            self._waiting.rotate(int(random.integers(3)))
            return super().next_done()

    class Shuffling(Executor):
        def workers(self, shared, *, most=None):
            return closing(Shuffled(shared))

    random = np.random.default_rng(0)
    monkeypatch.setattr("pyfreq.commitment.horizon.segments._SEGMENT_DAYS", 2)
    system, settings = long_case(8), Settings(method="none", gap=0.1)
    assert len(segment_boundaries(system, range(system.hours), 24)) == 3
    assert np.array_equal(joined(system, settings, Shuffling()).power_mw, joined(system, settings).power_mw)


def test_a_window_with_no_schedule_is_raised_only_after_all_before_it(long_case):
    class Impossible(Method):
        def add_rows(self, model):
            if model.window.hours.start == 96:
                model.problem.add_rows("impossible", model.power[0], lower=1e6)

    system, found = long_case(6), []
    with pytest.raises(Unsolved, match="2020-01-05"):
        found.extend(
            inspect_in_segments(
                system, range(144), Settings(gap=0.1), Impossible(), Executor(), lambda *_: None
            )
        )
    assert [solved.schedule.first_hour for solved, _ in found] == [0, 24, 48, 72]


@pytest.mark.parametrize("days", [4, 7, 23, 31, 111, 366, 3660])
def test_segments_stay_short_however_long_the_run(days):
    system = build([gas("g", 1)], np.ones(24 * days))
    lengths_h = np.diff([0, *segment_boundaries(system, range(24 * days), 24), 24 * days])
    assert len(lengths_h) % 2 == 0
    assert lengths_h.min() >= 48 and lengths_h.max() <= 16 * 24
