"""Taking units off a schedule that has too many on."""

import numpy as np
import pytest

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search.decommitment import decommit
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.milp.solver import Deadline
from pyfreq.system import State
from tests.commitment.small import build, gas


@pytest.mark.parametrize(
    ("load_mw", "needed"), [([80, 80, 80, 80], [0, 0, 0, 0]), ([80, 80, 120, 80], [0, 0, 1, 0])]
)
def test_a_dear_unit_stays_on_only_in_the_hours_that_need_it(load_mw, needed):
    dear = gas("dear", 10, min_mw=10, cost_curve=((10, 500), (100, 500)))
    system = build([gas("cheap", 10, must_run=True), dear], load_mw)
    model = WindowModel(Window(system, range(4), 4, State.initial(system)))
    search = WindowSearch(model, gap=0.01, deadline=Deadline(60))
    relaxed = search.relax().values
    search.redispatch(np.ones(model.problem.column_count))
    assert search.objective == pytest.approx(10 * sum(load_mw) + 4 * 500)

    decommit(search, relaxed)

    assert model.on.value(search.best.values)[1].round().tolist() == needed
    assert search.objective == pytest.approx(10 * sum(load_mw) + 500 * sum(needed))
