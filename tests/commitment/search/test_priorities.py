"""Security comes before cost, at any scale of cost, and an hour that stays insecure has a reason."""

from itertools import product

import numpy as np
import pytest

import pyfreq
from pyfreq import Cut, Method, Reserve, Term
from pyfreq.commitment.search.solved import Unattainable
from tests.commitment.small import CASES, SOLVERS, build, fragile, gas, windows


class Rule(Method):
    """A stand-in for security with a known answer: each output is at most 30 MW for each other unit on."""

    exact_cuts = True

    def checker(self, window):
        names = list(self.system.unit_index)

        def check(incumbent):
            cuts = [
                Cut(
                    [Term("power", name, hour), *(Term("on", o, hour, -30) for o in names if o != name)],
                    0,
                    "",
                    name,
                )
                for name, hour in product(names, range(len(incumbent.hours)))
            ]
            return [cut for cut in cuts if cut.excess(incumbent) > 1e-5]

        return check


def rule_optimum(system):
    """By enumeration, for units whose hours are independent: the cost of each hour, or infinity."""
    value, costs = system.unit_values, []
    no_load = np.array([unit.cost_curve[0][1] for unit in system.units])
    for load_mw in system.load_mw[0]:
        best = np.inf
        for on in map(np.array, product((0, 1), repeat=len(system.units))):
            least, most = on * value("min_mw"), on * np.minimum(value("max_mw"), 30 * (on.sum() - 1))
            if (least <= most).all() and least.sum() <= load_mw <= most.sum():
                power_mw = least.copy()
                for unit in np.argsort(value("cost_per_mwh")):
                    power_mw[unit] += min(most[unit] - least[unit], load_mw - power_mw.sum())
                best = min(best, power_mw @ value("cost_per_mwh") + on @ no_load)
        costs.append(best)
    return np.array(costs)


def drawn(seed, scale=1.0):
    rng = np.random.default_rng(seed)
    units = [
        gas(
            f"g{k}",
            scale * rng.uniform(10, 60),
            min_mw=(least := rng.uniform(5, 50)),
            cost_curve=((least, (idle := scale * 10 ** rng.uniform(1, 7))), (100, idle)),
        )
        for k in range(4)
    ]
    return build(units, rng.uniform(30, 200, 3))


@pytest.mark.parametrize("scale", [1e-2, 1, 1e5])
@pytest.mark.parametrize("seed", range(8))
def test_exactly_the_hours_that_enumeration_can_secure_are_secured_at_its_cost(seed, scale):
    system = drawn(seed, scale)
    optimum, (solved,) = rule_optimum(system), windows(system, Rule())
    assert solved.insecure_steps == set(np.flatnonzero(np.isinf(optimum)))
    assert all(found.reason == "infeasible" and not found.by_cuts for found in solved.insecure)
    if not solved.insecure:
        assert solved.kept_cost == pytest.approx(optimum.sum(), rel=1e-6)
    assert solved.objective == pytest.approx(solved.kept_cost) and solved.gap < 1e-6 and not solved.timed_out


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("start_cost", [3e4, 3e9])
def test_no_start_is_too_dear_for_a_hundredth_of_a_megawatt(solver, start_cost):
    dear = gas("dear", 12, min_mw=1, start_costs=((0, start_cost),), initial_on=False)
    system = build([gas("a", 10, must_run=True), gas("b", 10, must_run=True), dear], [60.01])
    (solved,) = windows(system, Rule(), solver=solver)
    assert not solved.insecure and solved.kept_cost == pytest.approx(start_cost + 602.1)


def test_no_start_is_too_dear_to_serve_the_last_of_the_load():
    dear = gas("dear", 12, start_costs=((0, 1e7),), initial_on=False, min_mw=1)
    (solved,) = windows(build([gas("a", 10), dear], [100.01]))
    assert solved.shed_mwh == 0 and solved.kept_cost > 1e7


@pytest.mark.parametrize("method", ["exact", "cap"])
def test_a_penalty_is_never_cheaper_than_a_start(method):
    run = pyfreq.run(CASES / "penalty-cheaper-than-a-start/case", method=method, gap=0, physics="paper")
    assert run.summary["secure"] and run.commitment["big"].all()


@pytest.mark.slow
def test_multiplying_every_cost_changes_no_commitment():
    system = fragile()
    dearer = [
        unit.replace(
            cost_per_mwh=unit.cost_per_mwh * 1e5,
            cost_curve=tuple((mw, cost * 1e5) for mw, cost in unit.cost_curve),
            start_costs=tuple((lag, cost * 1e5) for lag, cost in unit.start_costs),
        )
        for unit in system.units
    ]
    settings = {"method": "exact", "gap": 0, "physics": "paper"}
    plain, scaled = (pyfreq.run(case, **settings) for case in (system, system.replace(units=dearer)))
    assert scaled.summary["secure"] and scaled.commitment.equals(plain.commitment)
    assert scaled.summary["cost"] == pytest.approx(1e5 * plain.summary["cost"], rel=1e-6)


def test_load_comes_before_security_and_security_before_reserve():
    units = [gas("a", 10, must_run=True), gas("b", 20, must_run=True)]
    (solved,) = windows(build(units, [100]), Rule())
    assert solved.shed_mwh == 0 and solved.insecure_steps == {0}
    reserve = {"reserves": [Reserve(name="r", units=("b",))], "requirement_mw": {"r": [100]}}
    (solved,) = windows(build(units, [50], **reserve), Rule())
    assert not solved.insecure and solved.schedule.power_mw[:, 0] == pytest.approx([30, 20])


def test_a_contingency_that_cannot_be_secured_does_not_excuse_the_others_of_its_hour():
    units = [
        gas("big", 5, min_mw=90, must_run=True),
        gas("a", 10, must_run=True),
        gas("b", 20, must_run=True),
    ]
    (solved,) = windows(build(units, [190]), Rule())
    assert solved.schedule.power_mw[:, 0] == pytest.approx([90, 60, 40])
    assert solved.excess_mw == pytest.approx(30) and solved.objective == pytest.approx(450 + 600 + 800)


def test_a_methods_proof_is_carried_and_the_other_hours_are_secured():
    class Proving(Rule):
        def unattainable(self, window):
            return [Unattainable(1, "a", "nadir", 58.5)]

    (solved,) = windows(build([gas("a", 10, min_mw=5), gas("b", 20, min_mw=5)], [50, 100, 50]), Proving())
    assert [(found.step, found.reason) for found in solved.insecure] == [(1, "unattainable")]
    assert solved.schedule.power_mw[0, [0, 2]] == pytest.approx([30, 30])


@pytest.mark.parametrize(("exact", "reason"), [(True, "infeasible"), (False, "not found")])
def test_a_suspicion_excuses_no_hour_and_only_exact_cuts_show_one_infeasible(exact, reason):
    class Suspecting(Rule):
        exact_cuts = exact

        def unpromising(self, window):
            return [Unattainable(step, "a", "nadir", 58.5, doubt="it is a guess") for step in (0, 1)]

    (solved,) = windows(build([gas("a", 10, min_mw=5), gas("b", 20, min_mw=5)], [50, 100, 50]), Suspecting())
    assert [(found.step, found.reason, found.suspicion.step) for found in solved.insecure] == [(1, reason, 1)]
    assert solved.schedule.power_mw[0, [0, 2]] == pytest.approx([30, 30])


def test_cuts_that_are_too_cautious_give_way_to_the_fallback_method():
    class TooCautious(Rule):
        exact_cuts = False

        def checker(self, window):
            check = super().checker(window)
            return lambda found: [
                Cut([Term("power", "a", 0), Term("power", "b", 0)], 10) for _ in check(found)
            ]

        def fallback_method(self):
            rule = Rule()
            rule.prepare(self.system, self.settings, None)
            return rule

    (solved,) = windows(build([gas("a", 10, min_mw=5), gas("b", 20, min_mw=5)], [50]), TooCautious())
    assert not solved.insecure and solved.kept_cost == pytest.approx(700) and solved.bound_is_valid


def test_a_unit_that_is_better_kept_off_still_runs_where_load_needs_it():
    class KeepsOff(Rule):
        def keep_off(self, window):
            return np.ones((3, 1), dtype=bool)

    (solved,) = windows(build([gas(name, 10, min_mw=5) for name in "abc"], [150]), KeepsOff())
    assert not solved.insecure and solved.shed_mwh == 0
