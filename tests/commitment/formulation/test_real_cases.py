import pytest

import pyfreq

WINDY = {"start": "2020-01-27", "days": 1, "nadir": 58.5, "physics": "paper"}
# Of rts_gmlc/2020-02-09.json, as published with pglib-uc.
PUBLISHED_OPTIMUM, PUBLISHED_BOUND = 2_167_849, 2_167_802


@pytest.mark.slow
def test_pglib_uc_lands_within_its_gap_of_the_published_optimum(public_file):
    run = pyfreq.run(public_file("pglib-uc/2020-02-09.json"), method="none")
    summary, (bound,) = run.summary, run.table("windows")["bound"]
    assert (summary["hours"], summary["problems"], summary["secure"]) == (48, [], None)
    assert summary["max_gap"] <= 0.01
    assert PUBLISHED_BOUND <= summary["cost"] <= (PUBLISHED_OPTIMUM + 1) / (1 - summary["max_gap"])
    assert bound <= PUBLISHED_OPTIMUM + 1


@pytest.mark.parametrize("method", ["none", "cap"])
@pytest.mark.slow
def test_a_windy_day_is_insecure_until_it_is_secured(method):
    summary = pyfreq.run("rts-gmlc", method=method, **WINDY).summary
    assert (summary["hours"], summary["unserved_mwh"], summary["operating_violations"]) == (24, 0, 0)
    assert summary["warnings"] == [] and summary["max_gap"] <= 0.01
    assert (summary["insecure_hours"] == 0) == (summary["worst_nadir_hz"] >= 58.5) == (method == "cap")
