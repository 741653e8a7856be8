"""A user's own checker and method."""

from itertools import count

import numpy as np
import pytest

import pyfreq
from pyfreq import Cut, InputError, Method, Term
from tests.commitment.small import SOLVERS, fragile


@pytest.fixture(params=SOLVERS)
def solver(request):
    return request.param


def test_a_checkers_exception_is_not_swallowed(solver):
    calls = count()

    def fails_once(incumbent):
        return 1 / next(calls) and []

    with pytest.raises(ZeroDivisionError):
        pyfreq.run(fragile(), method="none", checker=fails_once, solver=solver)


def at_most_30_mw(incumbent):
    hours = np.flatnonzero(incumbent.power_mw[0] > 30 + 1e-6)
    return [Cut([Term("power", "g0", hour)], 30, "my rule", "g0") for hour in hours]


class AtMost30(Method):
    def add_rows(self, model):
        model.problem.add_rows("my rule", model.power[0], upper=30)


def test_ones_own_checker_and_ones_own_method_give_the_same_schedule(solver):
    system, settings = fragile(hours=6), {"gap": 0, "solver": solver, "window_hours": 3, "keep_hours": 3}
    assert pyfreq.run(system, method="none", **settings).dispatch["g0"].max() > 35
    checked = pyfreq.run(system, method="none", checker=at_most_30_mw, **settings)
    own = pyfreq.run(system, method=AtMost30(), **settings)
    assert checked.dispatch["g0"].max() == own.dispatch["g0"].max() == pytest.approx(30)
    assert checked.summary["cost"] == pytest.approx(own.summary["cost"])
    assert set(checked.table("cuts")["reason"]) == {"my rule"}
    assert own.settings.method == "AtMost30"


def test_ones_own_checker_adds_to_the_method():
    run = pyfreq.run(fragile(), checker=lambda _: [Cut([Term("power", "wind", 1)], 2)])
    assert run.summary["secure"] and run.dispatch["wind"].iloc[1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (False, "list of cuts"),
        (True, "list of cuts"),
        (Cut([Term("power", "g0", 0)], 1), "list of cuts"),
        (["g0"], "list of cuts"),
        ([Cut([("power", "g0", 0, 1)], 1)], "Term"),
        ([Cut([], 1)], "at least one term"),
        ([Cut([Term("power", "g00", 0)], 1)], "Did you mean 'g0'"),
        ([Cut([Term("mw", "g0", 0)], 1)], "'on'"),
        ([Cut([Term("power", "g0", 2)], 1)], "column of the incumbent"),
        ([Cut([Term("power", "g0", 0.5)], 1)], "column of the incumbent"),
        ([Cut([Term("power", "g0", 0)], np.nan)], "finite"),
    ],
)
def test_a_checkers_malformed_answer_is_explained(answer, message):
    with pytest.raises(InputError, match=message):
        pyfreq.run(fragile(), method="none", checker=lambda _: answer, keep_hours=2)


def test_a_checker_that_is_no_function_is_refused():
    with pytest.raises(InputError, match="must be a function"):
        pyfreq.run(fragile(), checker="cap")
