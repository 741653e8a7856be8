import pytest

import pyfreq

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
