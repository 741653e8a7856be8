"""A user's constraints hold beside the method, wherever the method goes, and the result is checked."""

import numpy as np
import pytest

import pyfreq
from pyfreq import Constraint, Cut, InputError, Term
from pyfreq.methods.cap.method import Cap
from tests.commitment.small import build, fragile, gas

PLAIN = {"method": "none", "gap": 0}
pytestmark = pytest.mark.usefixtures("no_report")


class Output(Constraint):
    def __init__(self, unit, most_mw):
        self.unit, self.most_mw = unit, most_mw

    def add_rows(self, model):
        model.problem.add_rows("output", model.power[self.system.unit_index[self.unit]], upper=self.most_mw)


class OneUnit(Constraint):
    def add_rows(self, model):
        model.problem.add_rows("one unit", model.on[self.system.unit_flags("committed")].sum(), upper=1)


def two_units(hours=3):
    return build([gas("cheap", 10), gas("dear", 50)], [80] * hours)


def test_constraints_add_to_cap_and_to_each_other():
    system = fragile()
    first, second = pyfreq.run(system).dispatch.max().nlargest(2).items()
    limits = [Output(name, 0.9 * mw) for name, mw in (first, second)]
    run = pyfreq.run(system, constraints=limits)
    assert run.summary["secure"] and not run.summary["operating_violations"]
    assert all(run.dispatch[limit.unit].max() <= limit.most_mw + 1e-6 for limit in limits)


@pytest.mark.slow
def test_a_constraint_survives_the_fallback_as_do_the_rows_of_a_subclass_of_cap():
    class OneUnitCap(Cap):
        def add_rows(self, model):
            super().add_rows(model)
            OneUnit.add_rows(self, model)

    system = fragile()
    for arguments in ({"constraints": [OneUnit()]}, {"method": OneUnitCap()}):
        run = pyfreq.run(system, **arguments)
        assert run.commitment.loc[:, system.unit_flags("committed")].sum(axis=1).max() == 1
        assert run.summary["secure"] is False


def test_a_constraint_holds_in_a_coarse_lookahead_with_the_series_of_that_window():
    seen = []

    class HalfOfLoad(Constraint):
        def add_rows(self, model):
            load_mw = self.system.load_mw[0, model.window.steps]
            seen.append(load_mw.tolist())
            model.problem.add_rows("half", model.power[0], upper=load_mw / 2)

    system = build([gas("cheap", 10), gas("dear", 50)], [20, 40, 60, 80])
    run = pyfreq.run(system, constraints=[HalfOfLoad()], keep_hours=2, lookahead_minutes=120, **PLAIN)
    assert seen[0] == [20, 40, 70] and run.dispatch["cheap"].tolist() == pytest.approx([10, 20, 30, 40])
    assert not run.summary["operating_violations"]


@pytest.mark.slow
def test_constraints_reach_workers_comparisons_and_sweeps():
    system, given = two_units(24 * 5), {"constraints": [Output("cheap", 30)], "gap": 0}
    cost = 24 * 5 * (300 + 2500)
    assert pyfreq.run(system, method="none", jobs=2, **given).summary["cost"] == pytest.approx(cost)
    assert pyfreq.compare(system, ["none"], jobs=2, **given)["cost"].tolist() == pytest.approx([cost])
    swept = pyfreq.sweep(system, {"keep_hours": [12, 24]}, method="none", **given)
    assert swept["cost"].tolist() == pytest.approx([cost, cost])


def test_a_soft_constraint_that_cannot_be_met_is_reported_in_its_steps():
    class AtLeast(Constraint):
        def add_rows(self, model):
            model.problem.add_rows("least dear", model.power[1] + model.shortfall("short"), lower=60)

    run = pyfreq.run(build(two_units().units, [80, 50, 70]), constraints=[AtLeast()], **PLAIN)
    found = run.table("violations")
    assert run.dispatch["dear"].tolist() == pytest.approx([60, 50, 60])
    assert list(found.index) == [run.dispatch.index[1]]
    assert found.iloc[0].tolist() == ["own constraint", "least dear", pytest.approx(10)]


def test_rows_over_the_whole_window_and_own_variables_are_checked_without_false_alarms():
    class Energy(Constraint):
        def add_rows(self, model):
            peak = model.problem.add_variables("peak", (), upper=50, integer=True)
            model.problem.add_rows("under peak", model.power[0] - peak, upper=0)
            model.problem.add_rows("energy", model.power[1].sum(), lower=40 * len(model.window.steps))

    run = pyfreq.run(two_units(4), constraints=[Energy()], keep_hours=2, **PLAIN)
    assert run.dispatch["cheap"].max() <= 50 + 1e-6 and not run.summary["operating_violations"]
    plain = pyfreq.run(two_units(4), **PLAIN)
    checked = pyfreq.assess(two_units(4), plain.dispatch, constraints=[Energy()])
    assert set(checked.table("violations")["where"]) == {"under peak", "energy"}


def test_a_constraint_may_be_a_checker_or_only_a_test():
    class Lazy(Constraint):
        def checker(self, window):
            cuts = [Cut([Term("power", "cheap", column)], 70, "lazy") for column in range(window.kept_steps)]
            return lambda incumbent: [cut for cut in cuts if cut.excess(incumbent) > 1e-6]

    class Tested(Constraint):
        def excess(self, schedule):
            return schedule.power_mw[0] - np.array([75, 65, 75])

    run = pyfreq.run(two_units(), constraints=[Lazy(), Tested()], **PLAIN)
    assert run.dispatch["cheap"].tolist() == pytest.approx([70] * 3)
    assert run.table("violations").to_numpy().tolist() == [["own constraint", "Tested", pytest.approx(5)]]


def test_the_cost_of_security_leaves_out_what_the_constraints_cost(tmp_path):
    system = fragile()
    given = [Output(pyfreq.run(system, method="none").dispatch.max().idxmax(), 10)]
    plain = pyfreq.run(system, constraints=given, **PLAIN).summary["cost"]
    secure = pyfreq.run(system, tmp_path / "run", constraints=given, gap=0).summary
    assert secure["security_cost"]["unconstrained_cost"] == pytest.approx(plain)


def test_a_run_cannot_be_resumed_with_other_constraints(tmp_path):
    pyfreq.run(two_units(), tmp_path / "run", constraints=[Output("cheap", 30)], **PLAIN)
    for other in ([], [Output("cheap", 40)]):
        with pytest.raises(InputError, match="constraints was"):
            pyfreq.run(two_units(), tmp_path / "run", constraints=other, resume=True, **PLAIN)


@pytest.mark.parametrize(("given", "cause"), [([OneUnit], r"as OneUnit\(\)"), (["cap"], "pyfreq.Constraint")])
def test_what_is_not_a_constraint_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        pyfreq.run(two_units(), constraints=given, **PLAIN)
