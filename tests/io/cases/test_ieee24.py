import numpy as np
import pandas as pd
import pytest

from pyfreq.dynamics.locational import stored_energy_mw_s
from pyfreq.io import load_case, transform
from pyfreq.io.cases.ieee24 import ieee24_lrc
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.system import Schedule


@pytest.fixture(scope="module")
def system(public_file):
    public_file("ieee24-lrc")
    return load_case("ieee24-lrc")


def test_the_case_has_the_published_size_load_and_renewables(system):
    thermal, load_mw = system.unit_flags("committed"), system.load_mw.sum(axis=0)
    assert (len(system.buses), len(system.branches), thermal.sum(), system.hours) == (24, 38, 41, 24)
    assert (load_mw.min(), load_mw.max()) == pytest.approx((1432.2, 3222.45))
    assert system.must_take_mw(range(11, 12)).sum() == pytest.approx(1932.768)
    assert (system.unit_values("max_mw")[thermal].sum(), stored_energy_mw_s(system).sum()) == pytest.approx(
        (4606, 18599)
    )


def test_columns_that_the_authors_leave_out_are_listed_and_can_be_used(system):
    full = ieee24_lrc(no_load_cost=True, minimum_times=True)
    assert set(system.ignored) - set(full.ignored) == {
        f"column {name}" for name in ("genC_NLoad", "genD_minUP", "genD_minDN")
    }
    assert (system.units[29].min_up_h, full.units[29].min_up_h) == (0, 18)
    assert full.units[29].cost_curve[0][1] - system.units[29].cost_curve[0][1] == pytest.approx(215.08)


@pytest.mark.parametrize(
    ("model", "wind", "solar", "cost"),
    [("T", 1.1, 6, 813_591), ("ERC", 0.55, 0.6, 1_458_129), ("LRC", 0.96, 4, 1_053_598)],
)
def test_the_authors_stored_schedules_are_operable_at_their_cost(
    system, public_file, model, wind, solar, cost
):
    system = transform.scale_units(system, transform.of_kind("wind"), wind / 0.96)
    system = transform.scale_units(system, transform.of_kind("solar"), solar / 4)
    stored = pd.read_csv(public_file("ieee24-lrc/csv/schedules.csv"))
    on, power_mw, reserve_mw = (
        np.pad(
            stored[stored.model == model].pivot(index="gen", columns="hour", values=name), ((0, 11), (0, 0))
        )
        for name in ("on", "p_mw", "reserve_mw")
    )
    day, nothing = range(24), np.zeros((24, 24))
    schedule = Schedule(
        first_hour=0,
        on=(on > 0.5) | system.online_by_rule(day),
        power_mw=power_mw + system.must_take_mw(day),
        energy_mwh=np.zeros(on.shape),
        reserve_mw={"spinning": reserve_mw},
        link_mw=nothing[:0],
        unserved_mw=nothing,
        surplus_mw=nothing,
    )
    operation = check_feasibility(system, schedule)
    assert operation.violations.empty
    assert operation.cost == pytest.approx(cost, abs=1)
