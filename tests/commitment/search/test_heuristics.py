"""Constructing a schedule that passes the checker."""

import pytest

from pyfreq import Cut, Term, Unit
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.commitment.search.heuristics import construct
from pyfreq.commitment.search.state import WindowSearch
from pyfreq.milp.solver import Deadline
from pyfreq.system import State
from tests.commitment.small import build, gas


def test_a_unit_whose_minimum_output_proves_too_large_a_loss_comes_off_again():
    def at_most_40_mw_from_cheap(incumbent):
        cuts = [Cut([Term("power", "cheap", hour)], 40, unit="cheap") for hour in range(3)]
        return [cut for cut in cuts if cut.excess(incumbent) > 1e-6]

    system = build([gas("cheap", 10, min_mw=50, min_up_h=2), gas("dear", 30, min_mw=10)], [80, 80, 80])
    model = WindowModel(Window(system, range(3), 3, State.initial(system)))
    search = WindowSearch(model, gap=0.01, deadline=Deadline(60))
    search.checker = at_most_40_mw_from_cheap

    construct(search)

    assert search.rejected and not search.best.failing.any()
    assert search.objective == pytest.approx(30 * 3 * 80)


def test_construction_ends_where_storage_could_waste_a_surplus_by_charging_and_discharging_at_once():
    losses = {"charge_efficiency": 0.7, "discharge_efficiency": 0.7}
    battery = Unit(
        name="battery",
        bus="a",
        kind="storage",
        max_mw=50,
        charge_mw=50,
        energy_mwh=5,
        initial_energy_mwh=0,
        **losses,
    )
    system = build([gas("base", 10, min_mw=50, must_run=True), battery], [40, 40, 40])
    model = WindowModel(Window(system, range(3), 3, State.initial(system)), shed_by_bus=True)
    search = WindowSearch(model, gap=0.01, deadline=Deadline(20))

    construct(search)

    charge_mw, discharge_mw = (flow.value(search.best.values) for flow in (model.charge, model.discharge))
    assert (charge_mw * discharge_mw).max() == pytest.approx(0, abs=1e-6)
    assert model.schedule(search.best.values).surplus_mw.sum() > 0
