import numpy as np
import pytest

from pyfreq import InputError, Limits, Link, Unit
from pyfreq.security.contingencies import ScheduledStep, credible_contingencies
from pyfreq.security.cuts import Cut, Incumbent
from pyfreq.system import Outage
from tests.commitment.small import build, gas, line

REALISTIC = Limits(physics="realistic", nadir_hz=59)


def scheduled(*rows, link="dc", link_mw=((-20.0,),)):
    """Buses a, b and c in a line, with a link from a to c. The branches carry 110 and 70 MW."""
    pump = Unit(name="pump", bus="b", kind="storage", max_mw=50, charge_mw=50, energy_mwh=100)
    system = build(
        [gas("big", 1), gas("small", 1, bus="c"), gas("idle", 1), gas("firm", 1, can_trip=False), pump],
        [[10], [10], [90]],
        branches=[line("ab"), line("bc")],
        links=[Link(name=link, from_bus="a", to_bus="c", min_mw=-50, max_mw=50)],
        contingencies=[Outage(**dict(zip(Outage.model_fields, row))) for row in rows],
    )
    power_mw = np.array([[80.0], [40], [0], [20], [-30]])
    return ScheduledStep(Incumbent(system, 0, np.ones((5, 1)), power_mw, link_mw and np.array(link_mw)), 0)


def losses(hour, limits=REALISTIC):
    return {x.name: x for x in hour.losses(credible_contingencies(hour.incumbent.system, limits), limits)}


def test_realistic_physics_adds_charging_and_links_to_the_papers_contingencies():
    assert list(losses(scheduled(), Limits())) == ["big", "small"]
    assert {name: loss.deficit_mw for name, loss in losses(scheduled()).items()} == {
        "big": {0: 80},
        "small": {2: 40},
        "pump": {1: -30},
        "dc": {0: 20, 2: -20},
    }


def test_the_cases_own_are_tested_under_both_physics_and_with_only_the_largest():
    hour = scheduled(("mill", "load", "c", 0.1), ("idle", "unit", "idle"))
    assert list(losses(hour, Limits(trips="largest"))) == ["big", "idle", "mill"]
    assert list(losses(hour, REALISTIC.replace(trips="largest"))) == ["big", "pump", "idle", "mill"]


@pytest.mark.parametrize(
    ("rows", "deficit_mw", "size_mw"),
    [
        ([("unit", "big"), ("unit", "firm")], {0: 100}, 100),
        ([("load", "c", 0.5)], {2: -45}, 45),
        ([("link", "dc", 0.5)], {0: 10, 2: -10}, 10),
        ([("branch", "bc")], {1: -70, 2: 70}, 70),
        ([("branch", "ab"), ("branch", "bc"), ("unit", "pump")], {0: -110, 1: 10, 2: 70}, 110),
        ([("unit", "small"), ("load", "c")], {2: -50}, 50),
    ],
)
def test_an_own_contingency_has_the_imbalance_and_linear_size_that_the_schedule_gives(
    rows, deficit_mw, size_mw
):
    hour = scheduled(*(("own", *row) for row in rows))
    loss = losses(hour)["own"]
    assert loss.deficit_mw == pytest.approx(deficit_mw) and loss.mw == pytest.approx(size_mw)
    terms, constant_mw = hour.size_terms(loss)
    assert Cut(terms, -constant_mw).excess(hour.incumbent) == pytest.approx(size_mw)


def test_a_link_that_shares_a_units_name_is_still_tested():
    assert list(losses(scheduled(link="big"))) == ["big", "small", "pump", "big (link)"]


def test_a_link_whose_flow_is_unknown_is_never_taken_as_idle():
    assert list(losses(scheduled(link_mw=None), Limits())) == ["big", "small"]
    with pytest.raises(InputError, match="give their flows as link_mw"):
        losses(scheduled(link_mw=None))
