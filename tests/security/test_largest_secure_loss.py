import numpy as np
import pytest

from pyfreq.dynamics import NodalModel, Trip
from pyfreq.security import LargestSecureLoss, audit, largest_secure_loss
from pyfreq.settings import Limits
from tests.dynamics.unreduced import WECC9, build, device, integrate_trip, random_case, rocof_of, wecc9

ALL_ON = np.ones(4)


def limits_for(system, seed):
    nadir_hz, rocof_hz_s = [(1, None), (None, 1), (1, 1.5)][seed // 2 % 3]
    return Limits(nadir_hz=nadir_hz and system.frequency_hz - nadir_hz, rocof_hz_s=rocof_hz_s)


@pytest.mark.parametrize(
    "more", [{}, {"margin": 0.25}, {"rocof_hz_s": 1}, {"rocof_hz_s": 1, "rocof_window_s": 0.1}]
)
def test_the_cap_scales_a_directly_integrated_loss_to_the_limit(more):
    limits = Limits(nadir_hz=59, **more)
    times_s, traces_hz, _ = integrate_trip(wecc9(), ALL_ON, 2, 80)
    usage = (60 - traces_hz.min(axis=1)) * (1 + limits.margin)
    if limits.rocof_hz_s:
        usage = rocof_of(times_s, traces_hz, limits.rocof_window_s)
    (over,) = LargestSecureLoss(wecc9(), limits).broken(0, ALL_ON, np.array([0, 0, 80, 5]))
    assert (over.unit, over.limit) == (2, "rocof" if limits.rocof_hz_s else "nadir")
    assert [over.cap_mw, 80 / usage[over.bus]] == pytest.approx([80 / usage.max()] * 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_the_audit_passes_just_under_each_cap_and_fails_just_over_it(seed):
    system, online, _ = random_case(seed)
    limits = limits_for(system, seed)
    caps_mw = LargestSecureLoss(system, limits).caps_mw(0, online, range(len(online)))
    assert audit(system, 0, online[:, None], 0.9999 * caps_mw[:, None], limits).hours["secure"].all()
    for over_mw in 1.0001 * np.diag(caps_mw)[:4]:
        assert not audit(system, 0, online[:, None], over_mw[:, None], limits).hours["secure"].any()


@pytest.mark.parametrize("seed", range(18))
def test_skipping_and_caching_never_hide_a_violation(seed):
    system, online, _ = random_case(seed)
    limits, rng = limits_for(system, seed), np.random.default_rng(seed)
    caps_mw = np.array(
        [LargestSecureLoss(system, limits).caps_mw(0, online, [u])[0] for u in range(len(online))]
    )
    linear = LargestSecureLoss(system, limits)
    for highest, within in [(0.5, 0), (1.1, 0), (1.1, 0.2), (2, 0)]:
        share = rng.uniform(0.1, highest, len(online))
        violations = linear.broken(0, online, share * caps_mw, within=within)
        assert [b.unit for b in violations] == [u for u in np.argsort(-share) if share[u] > 1 - within]
        assert [b.cap_mw for b in violations] == pytest.approx(
            caps_mw[[b.unit for b in violations]], rel=1e-5
        )


def test_a_cap_does_not_depend_on_the_units_own_status():
    linear = LargestSecureLoss(wecc9(), Limits(nadir_hz=59))
    caps_mw = [linear.caps_mw(0, np.array([1, own, 1, 1]), [1, 2])[0] for own in (0, 0.4, 1)]
    assert caps_mw == pytest.approx([1 / (60 - integrate_trip(wecc9(), ALL_ON, 1, 1)[1].min())] * 3, rel=2e-5)


def test_only_the_largest_and_its_equals_are_tested_on_request():
    system = wecc9(device("roof", 5, "none", 500, can_trip=False))
    linear = LargestSecureLoss(system, Limits(nadir_hz=59.9, trips="largest"))
    assert {b.unit for b in linear.broken(0, np.ones(5), np.array([79, 80, 80, 50, 400]))} == {1, 2}


def test_with_no_limit_nothing_is_capped():
    linear = LargestSecureLoss(wecc9(), Limits())
    assert list(linear.caps_mw(0, ALL_ON, [0, 1])) == [np.inf] * 2
    assert linear.broken(0, ALL_ON, np.full(4, 1e4)) == []
    assert not linear.sensitivities(0, ALL_ON, [0]).any()


def test_the_last_responder_of_an_island_has_a_cap_of_zero():
    system = build(WECC9, [*wecc9().units, device("alone", 10, "synchronous", 50)])
    linear = LargestSecureLoss(system, Limits(nadir_hz=50))
    (over,) = linear.broken(0, np.ones(5), np.ones(5))
    assert (over.unit, over.cap_mw, over.bus) == (4, 0, 9)
    assert not linear.sensitivities(0, np.ones(5), [4]).any()
    assert linear.sensitivities(0, np.ones(5), [0])[0, 4] == 0


def test_load_damping_makes_caps_follow_the_hour():
    system = build(WECC9, wecc9().units, load_mw=[[10, 90]] * 9, load_damping_pu=2.0)
    linear = LargestSecureLoss(system, Limits(nadir_hz=59))
    for hour in (0, 1):
        cap_mw = linear.caps_mw(hour, ALL_ON, [0, 1])[0]
        response = NodalModel(system).simulate(ALL_ON, Trip(0, cap_mw), system.load_mw[:, hour])
        assert response.nadir_hz.min() == pytest.approx(59, abs=1e-6)


@pytest.mark.parametrize("seed", range(0, 36, 3))
def test_sensitivities_match_finite_differences(seed):
    system, online, _ = random_case(seed)
    system = system.replace(units=[u for u in system.units if u.response != "fast_droop"])
    online = np.linspace(1, 0.5, len(system.units))
    linear = LargestSecureLoss(system, limits_for(system, seed // 3))
    caps_mw = [[linear.caps_mw(0, online + d, [0])[0] for d in (s, -s)] for s in 1e-3 * np.eye(len(online))]
    expected = np.array(caps_mw) @ [500, -500]
    assert linear.sensitivities(0, online, [0])[0] == pytest.approx(
        expected, abs=5e-3 * np.abs(expected).max()
    )


@pytest.mark.parametrize("reactance_pu", [0, 0.2])
@pytest.mark.parametrize("response", ["synchronous", "grid_forming", "fast_droop"])
def test_sensitivity_to_a_unit_that_is_off_at_an_empty_bus(response, reactance_pu):
    linear = LargestSecureLoss(
        wecc9(device("off", 6, response, 100, reactance_pu=reactance_pu)), Limits(nadir_hz=59)
    )
    off, barely = np.array([1, 1, 1, 1, 0]), np.array([1, 1, 1, 1, 1e-3])
    expected = (linear.caps_mw(0, barely, [2]) - linear.caps_mw(0, off, [2])) / 1e-3
    assert linear.sensitivities(0, off, [2])[0, 4] == pytest.approx(expected[0], rel=0.02)


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(largest_secure_loss, "_CACHED_SETS", 3)
    linear = LargestSecureLoss(wecc9(), Limits(nadir_hz=59))
    for share in np.linspace(0.1, 1, 8):
        linear.caps_mw(0, share * ALL_ON, [0])
    assert (len(linear._known), len(linear._models)) == (3, largest_secure_loss._CACHED_MODELS)
