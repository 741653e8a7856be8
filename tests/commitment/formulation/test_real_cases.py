import pytest

import pyfreq
from pyfreq.methods import named_method

DEMO = {"start": "2020-01-27", "days": 2, "nadir": 58.5}
# Of rts_gmlc/2020-02-09.json, as published with pglib-uc.
PUBLISHED_OPTIMUM, PUBLISHED_BOUND = 2_167_849, 2_167_802


def test_pglib_uc_lands_within_its_gap_of_the_published_optimum(public_file):
    run = pyfreq.run(public_file("pglib-uc/2020-02-09.json"), method="none")
    summary, (bound,) = run.summary, run.table("windows")["bound"]
    assert (summary["hours"], summary["problems"], summary["secure"]) == (48, [], None)
    assert summary["max_gap"] <= 0.01
    assert PUBLISHED_BOUND <= summary["cost"] <= (PUBLISHED_OPTIMUM + 1) / (1 - summary["max_gap"])
    assert bound <= PUBLISHED_OPTIMUM + 1


@pytest.mark.parametrize("method", ["none", "cap"])
def test_the_demo_days_are_insecure_until_they_are_capped(method):
    summary = pyfreq.run("rts-gmlc", method=method, **DEMO).summary
    assert (summary["hours"], summary["unserved_mwh"], summary["operating_violations"]) == (48, 0, 0)
    assert summary["warnings"] == [] and summary["max_gap"] <= 0.01
    assert (summary["insecure_hours"] == 0) == (summary["worst_nadir_hz"] >= 58.5) == (method == "cap")


def test_a_unit_capped_under_its_minimum_is_promised_no_more_than_another_unit_really_adds():
    system, cap = pyfreq.load_case("rts-gmlc"), named_method("cap")
    cap.prepare(system, pyfreq.Settings(nadir=58.5), None)
    hour, unit = system.times.get_loc("2020-01-27 20:00"), system.unit_index["313_CC_1"]
    on = system.online_by_rule(range(hour, hour + 1)) * 1.0
    on[[unit, system.unit_index["121_NUCLEAR_1"], system.unit_index["223_STEAM_3"]]] = 1
    power_mw = 0 * on
    power_mw[unit] = system.units[unit].min_mw
    (cut,) = cap.test(pyfreq.Incumbent(system, hour, on, power_mw))
    promised_mw = {term.unit: -term.coefficient for term in cut.terms}["323_CC_1"]
    helper, with_helper = system.unit_index["323_CC_1"], on[:, 0].copy()
    with_helper[helper] = 1
    before_mw, after_mw = (cap.safe.caps_mw(hour, status, [unit])[0] for status in (on[:, 0], with_helper))
    assert promised_mw == pytest.approx(after_mw - before_mw)
    assert cap.safe.sensitivities(hour, on[:, 0], [unit])[0, helper] > 10 * promised_mw


def test_a_start_is_credited_with_what_it_adds_where_the_derivative_has_the_wrong_sign(public_file):
    public_file("sienna/v2_ldes_rts_pv")
    system, cap = pyfreq.load_case("rts-paper"), named_method("cap")
    cap.prepare(system, pyfreq.Settings(nadir=59.5), None)
    hour = system.times.get_loc("2020-04-21 12:00")
    unit, helper = system.unit_index["121_NUCLEAR_1"], system.unit_index["118_CC_1"]
    on = system.online_by_rule(range(hour, hour + 1)) * 1.0
    steam = ("223_STEAM_3", "123_STEAM_2", "102_STEAM_3", "201_STEAM_3", "223_STEAM_1")
    on[[unit, *(system.unit_index[name] for name in (*steam, "323_CC_1"))]] = 1
    power_mw, with_helper = 0 * on, on[:, 0].copy()
    power_mw[unit], with_helper[helper] = system.units[unit].min_mw, 1
    before_mw, after_mw = (cap.safe.caps_mw(hour, status, [unit])[0] for status in (on[:, 0], with_helper))
    assert cap.safe.sensitivities(hour, on[:, 0], [unit])[0, helper] < 0
    assert before_mw < power_mw[unit, 0] < after_mw
    (cut,) = cap.test(pyfreq.Incumbent(system, hour, on, power_mw))
    promised_mw = {term.unit: -term.coefficient for term in cut.terms}["118_CC_1"]
    assert power_mw[unit, 0] - before_mw < promised_mw <= after_mw - before_mw + 1e-6
