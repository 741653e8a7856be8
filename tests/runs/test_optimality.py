"""A run's gap, premium and marginal values, and the reasons for its insecure hours."""

import pandas as pd
import pytest

import pyfreq
from pyfreq import Cut, Method, Term
from pyfreq.runs.optimality import insecure_reasons, search_lines
from tests.commitment.search.test_priorities import Rule
from tests.commitment.small import CASES, build, gas


def pair(load_mw):
    return build([gas("a", 10, must_run=True), gas("b", 25, must_run=True)], load_mw)


def test_no_figure_includes_a_penalty():
    run = pyfreq.run(pair([50, 100, 230]), method=Rule(), gap=0)
    window = run.table("windows").iloc[0]
    # Any split with both at 30 MW or more has the least excess, so the cheap unit takes the rest.
    cost, unconstrained = (300 + 500) + (700 + 750) + 3500, 500 + 1000 + 3500
    assert (run.summary["cost"], window["objective"]) == pytest.approx((cost, cost))
    assert window["unconstrained_bound"] == pytest.approx(unconstrained)
    assert run.summary["premium_over_bound"] == pytest.approx(cost / unconstrained - 1)
    assert run.summary["insecure_hours_by_reason"] == {"infeasible": 2}
    assert list(insecure_reasons(run.table)) == list(pd.date_range("2020-01-01 01:00", periods=2, freq="h"))
    assert run.table("prices")["a"].iloc[2] >= 1e6


def test_the_gap_says_whether_it_depends_on_the_cuts():
    class Inexact(Rule):
        exact_cuts = False

    for method, depends in (("none", False), (Rule(), False), (Inexact(), True)):
        summary = pyfreq.run(pair([50]), method=method).summary
        assert summary["gap_depends_on_cuts"] is depends
        assert ("cuts only" in dict(search_lines(summary))["Largest gap"]) is depends


def test_a_method_that_widens_the_gap_draws_a_warning():
    class Hasty(Method):
        def add_rows(self, model):
            model.accepted_gap = 0.05

    assert any("gap of 5.00%" in line for line in pyfreq.run(pair([50]), method=Hasty()).summary["warnings"])


def test_the_marginal_value_of_a_smaller_loss_is_the_finite_difference():
    def limited(most_mw):
        cuts = [Cut([Term("power", "a", hour)], most_mw, "", "a") for hour in range(2)]
        return pyfreq.run(pair([20, 50]), method="none", checker=lambda _: cuts)

    run, eased = limited(30), limited(31)
    saving = run.table("costs")["total"] - eased.table("costs")["total"]
    assert run.table("marginal_values")["smaller_loss"].tolist() == pytest.approx(saving.tolist()) == [0, 15]


@pytest.mark.parametrize(("physics", "nadir"), [("paper", 49.8), ("realistic", 49.6)])
@pytest.mark.slow
def test_at_a_limit_that_cannot_be_met_the_premium_is_real_and_every_hour_has_a_proof(physics, nadir):
    system = pyfreq.load_case(CASES / "tight-limit-messages/case").during(range(3))
    run = pyfreq.run(system, nadir=nadir, physics=physics)
    unconstrained = pyfreq.run(system, method="none", physics=physics).summary["cost"]
    assert run.summary["premium_over_bound"] == pytest.approx(
        run.summary["cost"] / unconstrained - 1, abs=0.3
    )
    assert not run.frequency["secure"].any() and len(insecure_reasons(run.table)) == 3
    proofs = run.table("insecure_hours")
    assert set(zip(proofs["reason"], proofs["limit"])) == {("unattainable", "nadir")}
    assert (run.frequency["nadir_hz"] <= proofs["best_value"]).all() and (proofs["best_value"] < nadir).all()
