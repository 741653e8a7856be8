"""The hourly test, against direct integration and against swing equations that can be solved by hand."""

import numpy as np
import pytest

from pyfreq import Limits, Link, Unit
from pyfreq.security import audit
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import Outage
from tests.commitment.small import build, gas, line
from tests.security import direct

SEEDS = range(12)
# The two integrations differ in their steps, and in the instant at which a limiter takes hold.
SHARE, SLACK_HZ = 0.02, 2e-3


def scheduled(system, power_mw, link_mw=(), energy_mwh=None):
    columns = [
        None if v is None else np.array(v, dtype=float)[:, None] for v in (power_mw, link_mw, energy_mwh)
    ]
    return ScheduledStep(Incumbent(system, 0, np.ones((len(power_mw), 1)), *columns), 0)


def violations(hour, **limits):
    found = SecurityTest(hour.incumbent.system, Limits(physics="realistic", **limits)).violations(hour)
    return {one.loss.name: one for one in found}


def own(*rows):
    return [Outage(contingency="own", kind=kind, element=element) for kind, element in rows]


@pytest.fixture(scope="module")
def integrated():
    """By seed: the hour, and by contingency its drop, rise and RoCoF over longer than the audit simulates."""
    hours = [direct.random_hour(seed) for seed in SEEDS]
    cases = [(hour, removed) for hour in hours for removed in hour.events().values()]
    traces_hz, shift = direct.integrate(cases, end_s=75), round(0.5 / direct.STEP_S)
    rocof_hz_s = abs(traces_hz[:, :, shift:] - traces_hz[:, :, :-shift]) / 0.5
    figures = np.column_stack([values.max(axis=(1, 2)) for values in (-traces_hz, traces_hz, rocof_hz_s)])
    rows = iter(np.nan_to_num(figures, nan=np.inf))
    return [(hour, {name: next(rows) for name in hour.events()}) for hour in hours]


def audited(hour, limits):
    power_mw, link_mw = hour.power_mw[:, None], hour.link_mw[:, None]
    return audit(hour.system, 0, np.ones(power_mw.shape), power_mw, limits, link_mw=link_mw)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_whatever_is_called_secure_is_secure_under_direct_integration(integrated, seed):
    (hour, expected), rng = integrated[seed], np.random.default_rng(seed)
    nominal_hz, verdicts = hour.system.frequency_hz, set()
    for quantile in (0.3, 0.7, 1):
        figures = np.array([values for values in expected.values() if np.isfinite(values).all()])
        allowed = np.minimum(np.quantile(figures, quantile, axis=0) * rng.uniform(1.05, 1.3, 3) + 0.02, 3)
        limits = Limits(
            physics="realistic",
            nadir_hz=nominal_hz - allowed[0],
            zenith_hz=nominal_hz + allowed[1],
            rocof_hz_s=allowed[2],
        )
        point = scheduled(hour.system, hour.power_mw, hour.link_mw)
        failed = {one.loss.name: one.limit for one in SecurityTest(hour.system, limits).violations(point)}
        for name, values in expected.items():
            if name not in failed:
                assert (values <= allowed * (1 + SHARE) + SLACK_HZ).all(), name
            elif failed[name] != "settling":
                assert (values >= allowed * (1 - SHARE) - SLACK_HZ).any(), name
            verdicts.add(name in failed)
        assert audited(hour, limits).hours["secure"].item() == (not failed)
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_listed_contingency_has_the_figures_of_direct_integration(integrated, seed):
    hour, expected = integrated[seed]
    nominal_hz = hour.system.frequency_hz
    limits = Limits(physics="realistic", nadir_hz=nominal_hz - 2)
    every, few = (audited(hour, limits.replace(every_contingency=all_)) for all_ in (True, False))
    assert sorted(every.contingencies["contingency"]) == sorted(expected)
    assert 3 <= len(few.contingencies) < len(expected)
    for row in (*every.contingencies.itertuples(), *few.contingencies.itertuples()):
        if row.secure:
            found = [nominal_hz - row.nadir_hz, row.zenith_hz - nominal_hz, row.rocof_hz_s]
            assert found == pytest.approx(expected[row.contingency], rel=SHARE, abs=SLACK_HZ), row.contingency
    for column in ("nadir_hz", "zenith_hz", "rocof_hz_s", "settled_hz", "secure"):
        assert few.hours[column].item() == pytest.approx(every.hours[column].item(), abs=SLACK_HZ)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_the_largest_secure_loss_passes_and_a_little_more_fails(seed):
    hour = direct.random_hour(seed)
    limits = Limits(physics="realistic", nadir_hz=hour.system.frequency_hz - 0.5, rocof_hz_s=0.6)
    test, point = SecurityTest(hour.system, limits), scheduled(hour.system, hour.power_mw, hour.link_mw)
    losses = test.losses(point)
    sizes = [(loss, mw) for loss, mw in zip(losses, test.largest_secure_loss_mw(point, losses)) if mw]
    assert not test.violations(point, [loss.scaled_to(mw) for loss, mw in sizes])
    assert len(test.violations(point, [loss.scaled_to(mw * 1.01) for loss, mw in sizes])) == len(sizes) > 8


def ungoverned(name, **fields):
    return gas(name, 1, max_mw=1000, inertia_s=5, governor_gain=0, can_trip=False, **fields)


def test_the_largest_secure_loss_under_a_rocof_limit_is_that_of_the_swing_equation():
    system = build([ungoverned("base", damping_pu=0), gas("small", 1)], [60])
    test, hour = SecurityTest(system, Limits(rocof_hz_s=0.3)), scheduled(system, [50, 10])
    assert test.largest_secure_loss_mw(hour, test.losses(hour)) == pytest.approx(
        [2 * 5 * 1000 * 0.3 / 60], rel=1e-3
    )


@pytest.mark.parametrize("limits", [{"nadir_hz": 59}, {"rocof_hz_s": 1}])
@pytest.mark.parametrize("damping_pu", [0, 0.01])
def test_frequency_that_is_still_falling_is_insecure_whatever_the_limit(damping_pu, limits):
    system = build([ungoverned("base", damping_pu=damping_pu), gas("small", 1)], [600])
    found = violations(scheduled(system, [599, 1]), **limits)["small"]
    assert (found.limit, found.value) == ("settling", pytest.approx(54 if damping_pu else 0))


@pytest.mark.parametrize(
    ("output_mw", "energy_mwh", "insecure"),
    [(0, 50, ""), (40, 50, "wind"), (0, 1, "wind"), (0, 99, "pump"), (-40, 50, "pump"), (0, np.nan, "")],
)
def test_a_battery_responds_only_with_the_power_energy_and_space_that_it_has(output_mw, energy_mwh, insecure):
    storage = {"bus": "a", "kind": "storage", "max_mw": 50, "charge_mw": 50, "energy_mwh": 100}
    battery = Unit(name="battery", droop_pu=0.005, can_trip=False, **storage)
    wind = Unit(name="wind", bus="a", kind="wind", max_mw=30)
    system = build([ungoverned("base", damping_pu=0), battery, wind, Unit(name="pump", **storage)], [600])
    hour = scheduled(system, [600 - output_mw, output_mw, 30, -30], energy_mwh=[0, energy_mwh, 0, 50])
    assert ",".join(violations(hour, nadir_hz=59)) == insecure


@pytest.mark.parametrize("wind_mw", [0, 20])
def test_an_island_left_with_load_and_nothing_to_form_the_grid_collapses(wind_mw):
    wind = Unit(name="wind", bus="b", kind="wind", max_mw=30, can_trip=False)
    units = [gas("g", 1, max_mw=2000, can_trip=False), wind]
    system = build(units, [[500], [20]], branches=[line("ab")], contingencies=own(("branch", "ab")))
    found = violations(scheduled(system, [520 - wind_mw, wind_mw]), rocof_hz_s=5)["own"]
    assert (found.limit, found.bus) == ("collapse", 1)


@pytest.mark.parametrize("kind", ["branch", "link"])
@pytest.mark.parametrize("plant", ["wind", "hydro"])
def test_plant_that_is_cut_off_from_all_load_counts_only_as_lost_output(kind, plant):
    units = [gas("g", 1, max_mw=2000, can_trip=False), Unit(name="far", bus="b", kind=plant, max_mw=60)]
    link = Link(name="ab", from_bus="a", to_bus="b", min_mw=-60, max_mw=60)
    connection = {"branches": [line("ab")]} if kind == "branch" else {"links": [link]}
    system = build(units, [[500], [0]], contingencies=own((kind, "ab")), **connection)
    hour = scheduled(system, [450, 50], [-50] * (kind == "link"))
    assert "own" not in violations(hour, nadir_hz=59)
    found = violations(hour, nadir_hz=59.9)["own"]
    assert (found.limit, found.bus, found.loss.mw) == ("nadir", 0, pytest.approx(50))


def test_an_offshore_farm_behind_a_link_is_lost_as_if_it_stood_on_shore():
    farm = [Unit(name=name, bus="b", kind="wind", max_mw=60) for name in ("north", "south")]
    link = Link(name="dc", from_bus="b", to_bus="a", min_mw=0, max_mw=120)
    shore = gas("g", 1, max_mw=2000, can_trip=False)
    offshore = build(
        [shore, *farm], [[500], [0]], links=[link], contingencies=own(("link", "dc"), ("unit", "north"))
    )
    onshore = build(
        [shore, *(unit.replace(bus="a") for unit in farm)],
        [500],
        contingencies=own(("unit", "north"), ("unit", "south")),
    )
    found = violations(scheduled(offshore, [420, 50, 30], [80]), nadir_hz=59.99)
    expected = violations(scheduled(onshore, [420, 50, 30]), nadir_hz=59.99)
    expected["dc"] = expected["own"]
    assert {name: one.value for name, one in found.items()} == pytest.approx(
        {name: one.value for name, one in expected.items()}
    )
