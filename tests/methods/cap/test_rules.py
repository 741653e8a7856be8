"""The search under an operator's rules, against a separate one-bus integration and brute force."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import pyfreq
from benchmarks.products import NEAR, Shapes, compared, integrate
from pyfreq import Bus, Link, Offer, Relay, Reserve, Unit
from pyfreq.system import Outage
from tests.methods.cap.test_method import large_fleet

RULES = Path(__file__).parents[2] / "cases" / "rules"
NO_RELAY = np.array([np.inf, 0, 0])
FAST = Reserve(name="fast", dead_band_hz=0.015, full_hz=0.5, delay_s=0.1, ramp_s=0.5)
BLOCK = Reserve(name="block", trigger_hz=0.2, delay_s=0.3)


def case(name):
    return pyfreq.load_case(RULES / name / "case")


def grid(*more, reserves=(FAST,), offers=None, cable_mw=400, **fields):
    """35,000 MW s and 180 MW/Hz, with a cable that must be taken, and a battery that offers at $10."""
    system = case("two-products")
    units = [*system.units[:2], system.units[2].replace(max_mw=cable_mw), system.units[3], *more]
    offers = (
        [Offer(reserve=reserves[0].name, unit="battery_1", price_per_mw_h=10)] if offers is None else offers
    )
    return system.replace(units=units, reserves=reserves, offers=offers, load_damping_pu=3, **fields)


def least_mw(loss_mw, *, inertia=1400.0, relay=NO_RELAY, drop_hz=0.8):
    """Of `FAST`, by direct integration."""

    def beyond_hz(mw):
        return integrate(inertia, 180.0, loss_mw, np.array([mw]), Shapes.of([FAST]), relay, 60)[0] - drop_hz

    return brentq(beyond_hz, 0, 1500)


def secured(system, **settings):
    run = pyfreq.run(system, gap=0, **settings)
    assert (
        run.summary["secure"] and not run.summary["operating_violations"] and not run.summary["unserved_mwh"]
    )
    return run


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.parametrize(
    ("name", "cost", "awards_mw"), [("two-products", 3112, [123, 408]), ("load-on-a-relay", 1140, [45, 230])]
)
@pytest.mark.slow
def test_two_products_are_bought_at_the_least_cost(name, cost, awards_mw, method):
    run = secured(case(name), method=method)
    assert run.summary["cost"] == pytest.approx(cost, rel=0.02)
    # The cost of the first case changes by 0.1 % over this range of the mix.
    assert run.schedule.award_mw[:, 0] == pytest.approx(awards_mw, rel=0.17)


def test_products_and_inertia_have_their_marginal_values():
    values = secured(case("two-products")).table("marginal_values").iloc[0]
    assert (values["fast"], values["slow"]) == pytest.approx((12, 4), rel=1e-3)
    assert values["inertia"] == pytest.approx(0.068, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "products", "relay"), [(1, 2, False), (0, 3, False), (1, 2, True), (3, 2, True)]
)
def test_a_seeded_case_is_near_a_brute_force_search(seed, products, relay):
    secure, ratio = compared(seed, products, relay=relay)
    assert secure and ratio == pytest.approx(1, abs=NEAR)


def test_each_class_of_loss_is_held_to_its_own_limit():
    output_mw = secured(case("limits-by-class")).dispatch.iloc[0]
    assert (output_mw["cable"], output_mw["nuclear"]) == pytest.approx((279.5, 447.2), rel=0.01)


def test_a_cascade_that_nothing_can_stop_is_reported():
    run = pyfreq.run(case("relays-cascade"))
    assert not run.summary["secure"] and not run.summary["unserved_mwh"]
    assert run.table("insecure_hours")["reason"].iloc[0] in ("unattainable", "not found", "infeasible")


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.parametrize(("condenser_cost", "avoids"), [(500, True), (5000, False)])
@pytest.mark.slow
def test_a_relay_is_avoided_or_covered_whichever_is_cheaper(condenser_cost, avoids, method):
    """The loss gives 0.27 Hz/s, or 0.2 Hz/s with the condenser."""
    spare = (
        case("two-products")
        .units[0]
        .replace(name="spare", rating_mva=3000, cost_curve=((0, condenser_cost),))
    )
    roofs = Unit(
        name="roofs", bus="grid", kind="solar", max_mw=150, curtailable=False, can_trip=False, response="none"
    )
    relay = Relay(name="roofs", kind="unit", element="roofs", rocof_hz_s=0.24, delay_s=0.1)
    run = secured(grid(spare, roofs, relays=[relay], available_mw={"roofs": [150]}), method=method)
    assert bool(run.commitment["spare"].iloc[0]) == avoids
    # It must also settle within 0.5 Hz, where load damping gives 90 MW.
    assert run.schedule.award_mw.sum() == pytest.approx(310 if avoids else 460, rel=0.01)


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.slow
def test_a_block_of_load_is_kept_small_enough_not_to_overshoot_a_smaller_loss(method):
    small = case("two-products").units[2].replace(name="small", max_mw=100)
    offers = [
        Offer(reserve="fast", unit="battery_1", price_per_mw_h=10),
        Offer(reserve="block", bus="grid", price_per_mw_h=1),
    ]
    run = secured(grid(small, reserves=(FAST, BLOCK), offers=offers), method=method)
    # Above nominal only load damping acts, with 144 MW at the limit. The large loss needs 310 MW.
    assert run.schedule.award_mw[:, 0] == pytest.approx([310 - 244, 244], rel=0.03)


def test_a_delayed_product_is_kept_from_oscillating():
    twitchy = Reserve(name="twitchy", full_hz=0.05, delay_s=1)
    offers = [
        Offer(reserve="fast", unit="battery_1", price_per_mw_h=10),
        Offer(reserve="twitchy", bus="grid", price_per_mw_h=1),
    ]
    system = grid(reserves=(FAST, twitchy), offers=offers)
    assert 20 < secured(system).schedule.award_mw[1, 0] <= 315


def test_a_downward_product_covers_the_loss_of_an_export():
    export = Unit(
        name="export", bus="grid", kind="infeed", min_mw=-300, max_mw=0, cost_per_mwh=50, can_trip=True
    )
    run = secured(grid(export, reserves=(FAST.replace(direction="down"),), cable_mw=10))
    assert run.dispatch["export"].iloc[0] == pytest.approx(-300)
    assert run.schedule.award_mw.sum() == pytest.approx(least_mw(300), rel=0.02)


def test_the_inertia_of_load_counts():
    system = grid(load_inertia_s=3, rocof_limit_hz_s=0.24)
    assert secured(system).schedule.award_mw.sum() == pytest.approx(310, rel=0.01)
    assert secured(system.replace(load_inertia_s=0)).schedule.award_mw.sum() > 500


def test_a_link_from_a_neighbour_keeps_room_for_its_product():
    abroad = Unit(name="abroad", bus="far", kind="infeed", max_mw=2000, can_trip=False)
    system = grid(cable_mw=200)
    system = system.replace(
        buses=[*system.buses, Bus(name="far", external=True)],
        load_mw=[[3000], [500]],
        units=[
            *(unit.replace(cost_per_mwh=5) if unit.name == "supply" else unit for unit in system.units),
            abroad,
        ],
        links=[Link(name="dc", from_bus="far", to_bus="grid", min_mw=0, max_mw=190)],
        offers=[*system.offers, Offer(reserve="fast", link="dc", price_per_mw_h=1)],
    )
    run = secured(system)
    # The link's own loss takes its product along, so load damping alone must cover its flow.
    assert run.schedule.award_mw[:, 0] == pytest.approx([0, 110], abs=2)
    assert run.schedule.link_mw[0, 0] == pytest.approx(80, abs=2)


def test_part_of_a_unit_is_a_smaller_loss():
    system = grid(contingencies=[Outage(contingency="half", kind="unit", element="cable", share=0.5)])
    system = system.replace(units=[unit.replace(can_trip=False) for unit in system.units])
    assert secured(system).schedule.award_mw.sum() == pytest.approx(110, rel=0.01)


@pytest.mark.parametrize("shed_mw", [300, 400])
@pytest.mark.slow
def test_an_intertrip_that_comes_late_needs_response_until_it_does(shed_mw):
    rows = [
        Outage(contingency="cable", kind="unit", element="cable"),
        Outage(contingency="cable", kind="load", element="grid", share=shed_mw / 3000, time_s=3),
    ]
    run = secured(grid(contingencies=rows), nadir=49.5)

    def beyond_hz(mw):
        return integrate(1400.0, 180.0, 400.0, np.array([mw]), Shapes.of([FAST]), NO_RELAY, 3)[0] - 0.5

    assert run.schedule.award_mw.sum() == pytest.approx(brentq(beyond_hz, 0, 600), rel=0.03)


@pytest.mark.parametrize(("may_shed_mw", "award_mw"), [(0, least_mw), (150, lambda *_, **__: 160)])
def test_shedding_is_a_limit_unless_the_contingency_may_shed(may_shed_mw, award_mw):
    stage = Relay(name="stage 1", kind="load", element="grid", share=0.05, under_hz=49.55, delay_s=0.2)
    row = Outage(contingency="cable", kind="unit", element="cable", may_shed_mw=may_shed_mw)
    run = secured(grid(relays=[stage], contingencies=[row]))
    assert run.schedule.award_mw.sum() == pytest.approx(award_mw(400.0, drop_hz=0.45), rel=0.03)


@pytest.mark.slow
def test_a_large_fleet_buys_response_in_place_of_running_more_units():
    system = large_fleet()
    block = Offer(reserve="fast", bus=system.buses[0].name, price_per_mw_h=2, max_mw=200)
    without, bought = (pyfreq.run(one) for one in (system, system.replace(reserves=[FAST], offers=[block])))
    assert bought.summary["secure"] and bought.schedule.award_mw.min() > 0
    assert bought.summary["cost"] < 0.99 * without.summary["cost"]
