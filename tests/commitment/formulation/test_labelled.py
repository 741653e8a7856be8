"""What cuts can name, and must-run units with outages."""

import numpy as np
import pytest

import pyfreq
from pyfreq import Cut, Link, Settings, Term, Unit
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.model import WindowModel
from pyfreq.errors import InputError
from pyfreq.milp.highs import Relaxation
from pyfreq.system import State
from tests.commitment.small import CASES, build, gas, line, random_system


def first_window(system):
    return window_at(system, range(system.hours), Settings(), State.initial(system))


def under(system, term, upper):
    return pyfreq.run(system, method="none", gap=0, checker=lambda _: [Cut([term], upper)])


def test_a_cut_holds_down_a_link_or_a_branch():
    units = [gas("cheap", 10), gas("dear", 50, bus="c")]
    meshed = build(units, [[0], [0], [90]], branches=[line("ab"), line("bc"), line("ac")])
    # Two thirds of a transfer take the direct line.
    assert under(meshed, Term("flow", "ac", 0), 40).dispatch["cheap"].item() == pytest.approx(60)
    link = Link(name="dc", from_bus="c", to_bus="a", min_mw=-99, max_mw=99)
    linked = meshed.replace(branches=[line("ab")], links=[link])
    assert under(linked, Term("flow", "dc", 0, -1), 25).dispatch["cheap"].item() == pytest.approx(25)
    with pytest.raises(InputError, match="link or branch 'acc'.*Did you mean 'ac'"):
        under(meshed, Term("flow", "acc", 0), 1)


def test_a_cut_holds_down_charging_or_asks_for_headroom_that_the_energy_can_sustain():
    battery = Unit(
        name="b", bus="a", kind="storage", max_mw=50, charge_mw=50, energy_mwh=50, initial_energy_mwh=0
    )
    system = build([gas("base", 10), gas("peak", 90), battery], [50, 130])
    assert under(system, Term("power", "b", 0, -1), 12).dispatch["b"].tolist() == pytest.approx([-12, 12])
    # 20 MW for a quarter of an hour leaves 5 MWh in it.
    assert under(system, Term("headroom", "b", 1, -1), -20).table("storage")["b"].iloc[1] == pytest.approx(5)


@pytest.mark.parametrize("seed", range(4))
def test_every_term_has_the_value_that_the_incumbent_gives_it(seed):
    system = random_system(seed).replace(available_mw={}, inflow_mw={})
    model = WindowModel(first_window(system), shed_by_bus=True)
    values = Relaxation(model.problem).solve().values
    incumbent = model.incumbent(values, system.hours, relaxed=True)
    terms = [Term("flow", name, hour) for name in system.flow_index for hour in (0, 5)]
    terms += [
        Term(quantity, name, 2) for quantity in ("on", "power", "headroom") for name in system.unit_index
    ]
    left, _, _ = model.cut_sides([Cut([term], 0) for term in terms], values)
    assert left.value(values) == pytest.approx([incumbent.value(*term[:3]) for term in terms], abs=1e-6)


def test_storage_that_is_out_of_service_does_not_charge():
    battery = Unit(
        name="b", bus="a", kind="storage", max_mw=50, charge_mw=50, energy_mwh=50, initial_energy_mwh=0
    )
    system = build([gas("base", 10), gas("peak", 90), battery], [50, 130], available_mw={"b": [0, 50]})
    assert pyfreq.run(system, method="none").dispatch["b"].tolist() == [0, 0]


def test_the_least_output_follows_the_ramp_until_the_unit_can_stop():
    slow = gas("slow", 10, min_mw=20, ramp_down_mw_h=25, stop_ramp_mw=30, initial_on=True, initial_mw=100)
    system = build([slow, gas("free", 1, max_mw=200)], [100] * 5)
    assert least_output_mw(first_window(system))[0].tolist() == [75, 50, 25, 0, 0]
    assert pyfreq.run(system, method="none", gap=0).dispatch["slow"].tolist() == pytest.approx(
        [75, 50, 25, 0, 0]
    )


def test_a_must_run_unit_runs_while_it_is_available():
    summary = pyfreq.run(CASES / "must-run-with-outage/case", method="none").summary
    assert summary["cost"] == pytest.approx(3 * 100 * 10 + 100 * 50) and summary["problems"] == []


@pytest.mark.parametrize("keep_hours", [1, 3, 9])
def test_a_must_run_unit_returns_after_its_minimum_down_time_whatever_its_minimum_up_time(keep_hours):
    dear = gas("dear", 90, min_mw=10, must_run=True, min_down_h=3, min_up_h=5)
    available_mw = np.array([100, 0, 100, 100, 100, 5, 0, 100, 100])
    system = build([dear, gas("base", 10)], [50] * 9, available_mw={"dear": available_mw})
    run = pyfreq.run(system, method="none", keep_hours=keep_hours)
    assert run.commitment["dear"].tolist() == [1, 0, 0, 0, 1, 0, 0, 0, 1] and run.summary["problems"] == []
