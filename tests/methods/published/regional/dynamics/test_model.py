"""The regional model against check values from direct integration, and against the paper's algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

from pyfreq.methods.published.regional.dynamics.analytic import (
    CentreOfInertia,
    TwoRegions,
    energy_balance,
    least_inertia_times_response,
    tie_mw_hz_s,
)
from pyfreq.methods.published.regional.dynamics.limits import RegionalJudge
from pyfreq.methods.published.regional.dynamics.model import Points, Ramp, RegionalModel

TIE = tie_mw_hz_s(345, 50)
A = TwoRegions((1500, 3000), (50, 100), (1000, 2000), 1800, TIE)
B = TwoRegions((450, 4050), (15, 135), (300, 2700), 600, TIE)
C = replace(A, tie_mw_hz_s=TIE / 10)
D = replace(A, damping_mw_hz=(100, 50), response_mw=(2000, 1000))
CHAIN = [[15000, -15000, 0], [-15000, 20000, -5000], [0, -5000, 5000]]
RAMPS = [Ramp(ramp_s=1, delay_s=0.4), Ramp(ramp_s=10)]


def simulated(model, point, loss_mw):
    traces = model.simulate(point, 0, step_s=0.001)
    return traces.time_s, traces.deviation_hz(loss_mw)[:, :, 0]


def random_points(count, seed):
    most = np.array([3000, 100, 300, 1000])[:, None]
    return Points.of(np.random.default_rng(seed).uniform(0.1, 1, (count, 4, 3)) * most)


@pytest.mark.parametrize(
    ("case", "nadirs_hz", "times_s", "pole", "bounds_hz_s"),
    [
        (A, (-0.697978, -0.626566), (5.1855, 6.2812), -0.008333 + 2.734683j, (0.6, 0.4)),
        (B, (-0.202415, -0.075223), (1.8291, 2.4952), -0.008333 + 4.297152j, (0.666667, 0.133333)),
        (C, (-0.824578, -0.782711), (8.7601, 5.4854), -0.008333 + 0.864747j, (0.6, 0.4)),
        (D, (-0.690128, -0.627050), (5.1726, 6.2705), -0.0125 + 2.734642j, (0.600204, 0.400108)),
    ],
)
def test_both_forms_agree_with_direct_integration_of_two_regions(case, nadirs_hz, times_s, pole, bounds_hz_s):
    def slope(time_s, state):
        export_mw = np.array([1, -1]) * state[2]
        net_mw = np.multiply(case.response_mw, time_s / 10) - [case.loss_mw, 0] - export_mw
        rocof = (net_mw - np.multiply(case.damping_mw_hz, state[:2])) / np.multiply(2, case.inertia_mw_s_hz)
        return np.append(rocof, case.tie_mw_hz_s * (state[0] - state[1]))

    direct = solve_ivp(slope, (0, 10), np.zeros(3), t_eval=np.linspace(0, 10, 10001), rtol=1e-9, atol=1e-11)
    assert_allclose(direct.y[:2].min(axis=1), nadirs_hz, atol=1e-6)
    time_s, stepped = simulated(case.model, case.point, case.loss_mw)
    for deviation in (stepped, case.deviation_hz(time_s[time_s <= 10])):
        assert_allclose(deviation.min(axis=0), nadirs_hz, atol=1e-6)
        assert_allclose(time_s[deviation.argmin(axis=0)], times_s, atol=1e-3)
    modes = case.model.oscillations(case.point, 0, case.loss_mw)
    assert_allclose([case.pole, modes.poles[0, 0]], pole, atol=1e-6)
    assert_allclose(np.abs(modes.phasor_hz[0, :, 0]), case.amplitude_hz)
    assert_allclose(case.model.rocof_bound_hz_s(case.point, 0, case.loss_mw)[0], bounds_hz_s, atol=1e-6)


def test_amplitudes_rocof_and_centre_of_inertia_of_the_first_case():
    assert_allclose(A.amplitude_hz, (0.146269, 0.073135), atol=1e-6)
    assert_allclose(A.deviation_hz(1.0), (-0.239177, -0.153064), atol=1e-6)
    time_s, deviation = simulated(A.model, A.point, 1800)
    fall = -np.diff(deviation, axis=0) / 0.001
    assert_allclose(fall.max(axis=0), (0.6, 0.35689), atol=1e-4)
    assert_allclose(time_s[fall.argmax(axis=0)], (0, 1.123), atol=2e-3)
    centre = A.centre
    assert_allclose(centre.deviation_hz([5, centre.nadir_s]), (-0.554137, -0.562778), atol=1e-6)
    assert_allclose([centre.nadir_s, centre.deviation_hz(1e-7) / 1e-7], (5.718611, -0.2), atol=1e-6)
    assert least_inertia_times_response(1800, 150, 0.8, 10) == pytest.approx(9_235_181.86, abs=0.01)


def test_with_no_damping_the_nadir_is_the_textbook_one():
    centre = CentreOfInertia(4500, 0, 3000, 1800, 10)
    assert_allclose([centre.nadir_s, centre.deviation_hz(6)], (6, -(1800**2) * 10 / (4 * 4500 * 3000)))
    assert least_inertia_times_response(1800, 0, 0.8, 10) == pytest.approx(1800**2 * 10 / 3.2)
    assert least_inertia_times_response(100, 150, 0.8, 10) == 0


def test_the_closed_form_has_the_papers_partial_fractions():
    (h1, h2), (d1, d2), (r1, r2) = D.inertia_mw_s_hz, D.damping_mw_hz, D.response_mw
    h, d, r, p, t, tg, s = h1 + h2, d1 + d2, r1 + r2, 1800, TIE, 10, 0.7
    q = 4 * h1 * h2 * s**3 + 2 * (d1 * h2 + d2 * h1) * s**2 + (2 * h * t + d1 * d2) * s + d * t
    c1 = 4 * h1 * h2 * (p * tg * t * d + 2 * h * r * t - r1 * d2**2 + r2 * d1 * d2)
    c2 = 2 * (p * tg * t * d2 * (h1 - h2) * d + 2 * r * t * (d2 * h1**2 + d1 * h2**2))
    c2 += 2 * (d1 * d2**2 * (h1 * r2 - h2 * r1) + d1**2 * d2 * h2 * r2 - d2**3 * h1 * r1)
    c3 = 4 * h**2 * r * t**2 + 2 * h * d * p * tg * t**2 - d2**2 * t * (p * tg * d + 2 * h1 * (2 * r1 + r2))
    c3 += 2 * d1 * d2 * t * (h1 * r2 + 2 * h2 * r1 + h2 * r2) - 2 * d1**2 * t * h2 * r2
    c3 += d1 * d2**2 * (r2 * d1 - r1 * d2)
    offset = (2 * h * r + d * tg * p - d2 * (r1 * d2 - r2 * d1) / t) / (d**2 * tg)
    printed = r / (d * tg * s**2) - offset / s + (c1 * s**2 + c2 * s + c3) / (tg * t * d**2 * q)
    time_s = np.linspace(0, 60, 60001)
    ours = np.trapezoid(D.deviation_hz(time_s)[:, 0] * np.exp(-s * time_s), time_s)
    assert ours == pytest.approx(printed, rel=1e-5)


@pytest.mark.parametrize(("case", "within_hz"), [(A, 1e-9), (D, 0.02)])
def test_a_region_is_the_centre_of_inertia_plus_an_oscillation(case, within_hz):
    time_s = np.linspace(0, 10, 101)
    split = case.centre.deviation_hz(time_s)[:, None] + case.oscillation_hz(time_s)
    assert_allclose(split, case.deviation_hz(time_s), atol=within_hz)


def test_the_energy_balance_at_each_nadir():
    terms = energy_balance(A.model, A.point, 0, 1800)
    found = np.array([terms[name] for name in ("loss", "inertia", "response", "damping", "import")]).T
    expected = [(9333.920, 2093.934, 1344.476, 95.525, 5799.984), (0, 3759.398, 3945.399, 244.037, -7948.834)]
    assert_allclose(found, expected, atol=0.01)


def test_holding_the_limit_at_the_end_of_the_chosen_interval_is_not_enough():
    assert 3000 * 5 / 10 < 1800 - 150 * 0.8 < 3000 * 7.5 / 10
    assert C.deviation_hz(7.5).min() > -0.8 > C.deviation_hz(8.76).min()


def test_three_regions_in_a_chain():
    model = RegionalModel(CHAIN, [Ramp(ramp_s=10)])
    point = Points.of([(1000, 2000, 1500), (50,) * 3, (1000,) * 3])
    time_s, deviation = simulated(model, point, 1800)
    assert_allclose(deviation.min(axis=0), (-0.737851, -0.708131, -0.674726), atol=1e-6)
    assert_allclose(time_s[deviation.argmin(axis=0)], (5.8609, 5.0567, 7.0741), atol=1e-3)
    rocof_hz_s = -np.diff(deviation, axis=0).min(axis=0) / 0.001
    assert_allclose(rocof_hz_s, (0.9, 0.49444, 0.42177), atol=1e-4)
    assert (model.oscillations(point, 0, 1800).poles.imag > 0).sum() == 2
    assert (model.rocof_bound_hz_s(point, 0, 1800)[0] >= rocof_hz_s - 1e-3).all()


@pytest.mark.parametrize("time_s", [0.2, 0.9, 5])
def test_a_delayed_service_delivers_the_integral_of_its_ramp(time_s):
    assert RAMPS[0].energy_s(time_s) == pytest.approx(quad(RAMPS[0].share, 0, time_s, points=[0.4, 1.4])[0])


def test_several_delayed_services_agree_with_direct_integration():
    points = random_points(2, seed=1)
    traces = RegionalModel(CHAIN, RAMPS).simulate(points, 1)

    def slope(time_s, state):
        response = np.clip([time_s - 0.4, time_s / 10], 0, 1) @ points.response_mw[1]
        net_mw = response - [0, 900, 0] - points.damping_mw_hz[1] * state[:3] - np.dot(CHAIN, state[3:])
        return np.append(net_mw / (2 * points.inertia_mw_s_hz[1]), state[:3])

    direct = solve_ivp(slope, (0, 15), np.zeros(6), t_eval=traces.time_s, rtol=1e-9, atol=1e-11).y[:3]
    assert_allclose(traces.deviation_hz(900)[:, :, 1], direct.T, atol=1e-5)


def test_the_largest_secure_losses_lie_on_the_limits():
    judge, points = RegionalJudge(RegionalModel(CHAIN, RAMPS), 2, 0.8, 0.5, 0.25), random_points(40, seed=2)
    by_nadir, by_rocof = judge.largest_losses_mw(points)
    assert_allclose(judge.worst(points, by_nadir)[0], 0.8)
    assert (judge.worst(points, by_rocof * 0.999)[1] < 0.5).all()
    assert (judge.worst(points, by_rocof * 1.001)[1] > 0.5).all()
