"""The cut methods against enumeration of all commitments, with secure losses from direct integration."""

from functools import cache
from itertools import groupby, product

import highspy
import numpy as np
import pytest

import pyfreq
from tests.commitment.plain import balance_buses, minimum
from tests.commitment.small import SOLVERS, build, fragile, gas
from tests.dynamics.unreduced import integrate_saturating, integrate_trip, rocof_of

STATUSES = list(product([0, 1], repeat=4))


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


@cache
def per_mw(system, status, unit):
    """The drop and the RoCoF for each MW that the unit loses."""
    online = np.array([*status, 1.0])
    if online.sum() == 1:
        return np.inf, np.inf
    times_s, traces_hz, _ = integrate_trip(system, online, unit, 1.0, step_s=2e-3)
    return 60 - traces_hz.min(), rocof_of(times_s, traces_hz, 0.5).max()


def hour_cost(system, hour, status, drop_hz, rocof_hz_s):
    model = highspy.Highs()
    model.silent()
    power, cost = {}, 0
    for index, (unit, on) in enumerate(zip(system.units, (*status, 1))):
        most_mw = system.available_mw[unit.name][hour] if unit.kind == "wind" else on * unit.max_mw
        if on:
            drop, rocof = per_mw(system, status, index)
            most_mw = min(most_mw, drop_hz / drop, rocof_hz_s / rocof)
        if most_mw < on * unit.min_mw:
            return np.inf
        power[unit.name] = model.addVariable(on * unit.min_mw, most_mw)
        cost += unit.cost_per_mwh * power[unit.name] + (on * unit.cost_curve[0][1] if unit.committed else 0)
    balance_buses(model, system, hour, power)
    return minimum(model, cost)


def start_cost(unit, statuses):
    runs = [(on, len(list(hours))) for on, hours in groupby((unit.initial_on, *statuses))]
    if any(on and length < unit.min_up_h for on, length in runs[1:-1]):
        return np.inf
    return unit.start_costs[0][1] * sum(on for on, _ in runs[1:])


@cache
def drawn(seed, windy):
    return fragile(seed, windy=windy).replace(physics="paper")


@cache
def enumerated(seed, drop_hz=0.8, rocof_hz_s=1e9, windy=False):
    system = drawn(seed, windy)
    costs = [{s: hour_cost(system, t, s, drop_hz, rocof_hz_s) for s in STATUSES} for t in range(system.hours)]
    return min(
        sum(by_status[status] for by_status, status in zip(costs, plan))
        + sum(map(start_cost, system.units, zip(*plan)))
        for plan in product(STATUSES, repeat=system.hours)
    )


def secured(seed, **settings):
    summary = pyfreq.run(drawn(seed, False), gap=0, **settings).summary
    assert summary["secure"] and not summary["problems"]
    return summary["cost"]


def test_exact_equals_enumeration(solver):
    assert enumerated(0) > 1.05 * enumerated(0, 1e9)
    assert secured(0, method="exact", solver=solver) == pytest.approx(enumerated(0), rel=1e-4)


@pytest.mark.parametrize("windy", [False, True], ids=["calm", "windy"])
@pytest.mark.parametrize(
    ("method", "most_excess"), [("cap", 0.005), ("critical", np.inf), ("thermal", np.inf)]
)
def test_no_method_beats_enumeration_and_cap_comes_near(method, most_excess, windy):
    summary = pyfreq.run(drawn(1, windy), method=method, gap=0).summary
    # More thermal output is no cure for the loss of a thermal unit.
    assert summary["secure"] == (windy or method != "thermal")
    if summary["secure"]:
        assert -1e-4 < summary["cost"] / enumerated(1, windy=windy) - 1 < most_excess


@pytest.mark.parametrize(("nadir", "rocof"), [(50, 0.5), (59.2, 0.55)])
def test_a_rocof_limit_alone_or_with_a_nadir_limit(nadir, rocof):
    optimum = enumerated(0, 60 - nadir, rocof)
    assert optimum > enumerated(0, 60 - nadir) + 1
    assert secured(0, method="exact", nadir=nadir, rocof=rocof) == pytest.approx(optimum, rel=1e-4)
    run = pyfreq.run(drawn(0, False).replace(nadir_limit_hz=nadir if nadir > 50 else None), rocof=rocof)
    assert run.summary["secure"] and run.summary["cost"] >= optimum * (1 - 1e-4)
    assert run.summary["worst_rocof_hz_s"] <= rocof and run.summary["worst_nadir_hz"] >= nadir
    assert run.table("cuts")["reason"].str.startswith("RoCoF").any()


@pytest.mark.parametrize("method", ["cap", "exact", "critical"])
def test_the_largest_trip_alone_is_secured_when_asked(method):
    run = pyfreq.run(drawn(0, False), method=method, trips="largest")
    assert run.summary["secure"]
    for time, trip in run.frequency["worst_trip"].items():
        assert run.dispatch.loc[time, trip] == pytest.approx(run.dispatch.loc[time].max(), abs=1e-3)
    assert any("not guaranteed" in note for note in run.summary["method_notes"]) == (method == "exact")


@pytest.mark.parametrize("method", ["cap", "exact", "critical"])
def test_where_no_schedule_is_secure_a_better_one_than_the_cheapest_is_kept(method):
    cheapest, kept = (
        pyfreq.run(drawn(0, False), method=name, nadir=59.9).summary for name in ("none", method)
    )
    assert kept["secure"] is False and kept["operating_violations"] == kept["unserved_mwh"] == 0
    assert kept["worst_nadir_hz"] > cheapest["worst_nadir_hz"] + 0.1
    for key in ("worst_time", "worst_trip", "worst_bus"):
        assert f" {kept[key]}" in kept["problems"][0]


@pytest.mark.slow
def test_exact_with_saturation_equals_a_search_over_dispatch():
    """On one bus, the optimum is the cheap unit's highest secure output, which bisection finds."""
    idle = {"min_mw": 5, "cost_curve": ((5, 200), (60, 200)), "max_mw": 60}
    units = [
        gas("cheap", 10, rating_mva=100, must_run=True),
        gas("dear", 40, **idle, rating_mva=350, can_trip=False, technology="CT"),
    ]
    units += [gas("reserve", 90, max_mw=25, rating_mva=100, must_run=True, can_trip=False, technology="CT")]
    system = build(units, [75], nadir_limit_hz=59.3).under("realistic")

    def is_secure(cheap_mw):
        output_mw = np.array([cheap_mw, 75 - cheap_mw, 0])
        room = {"headroom_mw": np.array([100, 60, 25]) - output_mw, "footroom_mw": output_mw - [0, 5, 0]}
        _, traces_hz = integrate_saturating(
            system, np.ones(3), {0: cheap_mw}, output_mw=output_mw, units=[0], **room
        )
        return traces_hz.min() >= 59.3

    low_mw, high_mw = 40, 70
    assert is_secure(low_mw) and not is_secure(high_mw)
    for _ in range(9):
        middle_mw = (low_mw + high_mw) / 2
        low_mw, high_mw = (middle_mw, high_mw) if is_secure(middle_mw) else (low_mw, middle_mw)
    for method in ("exact", "cap"):
        run = pyfreq.run(system, method=method, gap=0)
        assert run.summary["secure"] and run.dispatch["cheap"].iloc[0] == pytest.approx(low_mw, rel=0.01)
