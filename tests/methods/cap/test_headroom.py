import numpy as np
import pytest

import pyfreq
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.saturating.model import Loss, SaturatingModel
from pyfreq.io import load_case
from pyfreq.methods.cap import headroom, headroom_planes
from pyfreq.methods.cap.headroom_check import SaturationChecker
from pyfreq.methods.cap.headroom_planes import Planes
from pyfreq.security import audit
from pyfreq.system import Unit
from tests.dynamics.unreduced import WECC9, build, device

DAY = {"days": 1, "window_hours": 24}


@pytest.mark.parametrize("within_s", [20, 0.5])
def test_on_one_bus_the_planes_allow_only_safe_losses_and_most_of_them(within_s):
    responses = ["synchronous"] * 4 + ["grid_forming"] * 2 + ["fast_droop", "none"]
    rng, used = np.random.default_rng(0), []
    units = [
        device(
            f"u{i}", 1, kind, rng.uniform(50, 400), inertia_s=rng.uniform(2, 7), governor_s=rng.uniform(3, 8)
        )
        for i, kind in enumerate(responses)
    ]
    system = build({}, units)
    assembler = Assembler(system)
    planes, losses = Planes.of(assembler.devices, 1.0, within_s), []
    for _ in range(60):
        on = np.append(1.0, rng.random(7) < 0.7)
        headroom_mw = planes.need_mw * rng.choice([0, 0.1, 0.5, 2], 8)
        losses.append(
            Loss(7, planes.support_mw(on, headroom_mw).sum(axis=1).min(), on, headroom_mw, np.zeros(1))
        )
    for found in SaturatingModel(assembler).extremes(losses, 0.5):
        used.append(found.drop_hz[0] if within_s == 20 else found.rocof_hz_s[0] * 0.5)
    assert max(used) <= 1 and np.median(used) > 0.7


def test_a_day_that_fails_with_saturation_passes_once_headroom_is_held():
    plain, held = (pyfreq.run("wecc9", headroom=flag, **DAY) for flag in (False, True))
    assert plain.summary["secure"] and plain.summary["headroom_short_hours"] > 0
    assert not audit(
        plain.system, 0, plain.schedule.on, plain.schedule.power_mw, held.limits
    ).hours.secure.all()
    assert held.summary["secure"] and held.summary["operating_violations"] == 0
    assert held.summary["cost"] > plain.summary["cost"] and held.summary["worst_nadir_hz"] < 59.05


@pytest.mark.parametrize("method", ["cap", "thermal"])
def test_a_method_that_holds_no_headroom_says_so(method):
    run = pyfreq.run(load_case("wecc9").during(range(1)), method=method, headroom=True)
    assert ("only 'cap'" in " ".join(run.summary["method_notes"])) == (method != "cap")


def test_a_rocof_limit_holds_with_saturation_too():
    run = pyfreq.run(load_case("wecc9").during(range(4, 10)), headroom=True, rocof=1.0)
    assert run.summary["secure"] and 0.95 < run.summary["worst_rocof_hz_s"] <= 1


def test_simulation_secures_the_schedule_even_if_the_planes_are_wrong(monkeypatch):
    few = headroom_planes._few
    monkeypatch.setattr(headroom_planes, "_few", lambda *given: 1.3 * few(*given))
    system = load_case("wecc9").during(range(4, 10))
    assert pyfreq.run(system, headroom=True).summary["secure"]
    monkeypatch.setattr(SaturationChecker, "__call__", lambda self, incumbent: [])
    assert not pyfreq.run(system, headroom=True).summary["secure"]


def test_units_that_share_their_rows_are_as_secure(monkeypatch):
    monkeypatch.setattr(headroom, "_OWN_ROWS", 1)
    assert pyfreq.run(load_case("wecc9").during(range(6)), headroom=True).summary["secure"]


def test_a_battery_keeps_the_energy_behind_the_response_that_is_counted():
    battery = Unit(
        name="battery", bus="1", kind="storage", max_mw=150, charge_mw=150, energy_mwh=60, can_trip=False
    )
    cheap = Unit(name="cheap", bus="1", kind="infeed", max_mw=40, cost_per_mwh=5)
    dear = Unit(name="dear", bus="1", kind="infeed", max_mw=99, cost_per_mwh=50, can_trip=False)
    system = build({}, [battery, cheap, dear], load_mw=[80] * 4, nadir_limit_hz=59)
    plain, held = (pyfreq.run(system, headroom=flag) for flag in (False, True))
    assert plain.table("storage").iloc[-1, 0] == pytest.approx(0, abs=1e-6)
    assert plain.frequency["headroom_short_mw"].iloc[-1] > 0
    assert held.summary["secure"] and held.dispatch["cheap"].min() == pytest.approx(40)
    assert held.table("storage").iloc[-1, 0] == pytest.approx(40 * 0.25, rel=0.06)


def test_headroom_in_another_island_does_not_count():
    units = [device("far", 10, "grid_forming", 900, can_trip=False)]
    units += [device(f"near_{bus}", bus, "grid_forming", 100, cost_per_mwh=bus) for bus in (1, 2, 3)]
    units.append(Unit(name="dear", bus="5", kind="infeed", max_mw=300, cost_per_mwh=50, can_trip=False))
    run = pyfreq.run(build(WECC9, units, load_mw=np.eye(10)[4] * 300, nadir_limit_hz=58), headroom=True)
    assert run.summary["secure"] and 150 < run.dispatch.filter(like="near").to_numpy().sum() <= 200
