"""Prices against finite differences of whole runs at a gap of zero, and payments against sums by hand."""

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Bus, Cut, Offer, Reserve, Rule, Term, Unit
from tests.commitment.small import build, gas, line, windows
from tests.methods.cap.test_method import infeed, machine
from tests.methods.cap.test_rules import case

SPARE_MW_S = 200


def spares(bus, cost_h, count=4):
    """Machines that give nothing but 200 MW s each, and cost so much an hour to run."""
    fields = {"min_mw": 1, "max_mw": 1, "rating_mva": 40, "inertia_s": 5, "damping_pu": 0, "can_trip": False}
    return [gas(f"{bus}{n}", cost_h + 10, bus=bus, **fields) for n in range(count)]


def condenser(bus, mw_s):
    fields = {"max_mw": 0, "rating_mva": mw_s / 5, "inertia_s": 5, "damping_pu": 0}
    return Unit(name=f"condenser {bus}", bus=bus, kind="condenser", **fields)


def supply(bus):
    return infeed(f"supply {bus}", bus, 10, 500).replace(can_trip=False)


def short_of_inertia(bus="a", cost_h=300):
    """At 1 Hz/s the loss of 26 MW needs 780 MW s: the 300 that always run, and 2.4 spare machines."""
    main = machine(f"supply {bus}", 10, bus, 200, rating_mva=20, inertia_s=5, droop_pu=0.02, damping_pu=0)
    cable = infeed(f"cable {bus}", bus, 0, 26).replace(curtailable=False)
    return [main, cable, condenser(bus, 200), *spares(bus, cost_h)]


def more_inertia(system, bus, mw_s):
    units = [condenser(bus, 200 + mw_s) if u.name == f"condenser {bus}" else u for u in system.units]
    return system.replace(units=units)


def cost(system, **settings):
    return sum(solved.objective for solved in windows(system, prices="none", **{"method": "cap"} | settings))


def local(run, commitments, service):
    rows = run.table("local_values").query("commitments == @commitments and service == @service")
    return dict(zip(rows["location"], rows["value"]))


FLOOR = {"method": "min-inertia", "method_options": {"inertia_mw_s": 780}}
ROCOF = {"rocof_limit_hz_s": 1, "rocof_window_s": 0.1}


@pytest.mark.parametrize(
    ("fields", "settings"),
    [
        pytest.param(ROCOF, {"method": "cap"}, marks=pytest.mark.slow),
        pytest.param(ROCOF, {"method": "cap", "physics": "paper"}, marks=pytest.mark.slow),
        (ROCOF, {"method": "system-rocof", "physics": "paper"}),
        ({}, FLOOR),
        ({"rules": [Rule(name="floor", quantity="inertia_mw_s", lower=780)]}, {"method": "none"}),
    ],
)
def test_inertia_that_forces_starts_has_a_price_only_with_commitments_relaxed(fields, settings):
    system = build(short_of_inertia(), [100], **fields)
    run = pyfreq.run(system, gap=0, **settings)
    assert run.summary["cost"] == pytest.approx(10 * 74 + 3 * 300)
    a_little, a_machine = (
        (run.summary["cost"] - cost(more_inertia(system, "a", mw_s), **settings)) / mw_s
        for mw_s in (10, SPARE_MW_S)
    )
    assert run.table("marginal_values")["inertia"].item() == pytest.approx(a_little, abs=1e-6) == 0
    assert run.table("marginal_values_relaxed")["inertia"].item() == pytest.approx(a_machine, rel=0.02)
    fixed, relaxed = (run.payments.loc[commitments] for commitments in ("fixed", "relaxed"))
    assert fixed["uplift"].sum() == pytest.approx(900) and relaxed["uplift"].sum() < 0.02 * 900
    assert relaxed.at["condenser a", "inertia"] == pytest.approx(300, rel=0.02)


@pytest.mark.slow
def test_each_island_has_its_own_price_of_inertia_and_each_contingency_its_own():
    system = build([*short_of_inertia("a", 300), *short_of_inertia("b", 100)], [[100], [100]], **ROCOF)
    run = pyfreq.run(system, gap=0)
    a, b = ((run.summary["cost"] - cost(more_inertia(system, bus, 200))) / 200 for bus in "ab")
    assert run.table("marginal_values_relaxed")["inertia"].item() == pytest.approx(a, rel=0.02)
    assert local(run, "relaxed", "inertia") == pytest.approx({"b": b}, rel=0.02)
    # A MW of loss needs 30 MW s.
    by_loss = {"cable a": 30 * a, "cable b": 30 * b}
    assert local(run, "relaxed", "smaller_loss") == pytest.approx(by_loss, rel=0.05)


@pytest.mark.parametrize("elements", [("north",), ("a0", "a1", "a2", "a3", "condenser a", "supply a")])
def test_a_rule_pays_only_for_the_inertia_that_it_counts(elements):
    rule = Rule(name="floor", quantity="inertia_mw_s", elements=elements, lower=780)
    system = build([*short_of_inertia(), condenser("b", 200)], [[100], [0]], branches=[line("ab")])
    system = system.replace(buses=[Bus(name="a", area="north"), Bus(name="b")], rules=[rule])
    run = pyfreq.run(system, method="none", gap=0)
    earned = run.payments.loc["relaxed", "inertia"]
    assert (earned["condenser a"], earned["condenser b"]) == pytest.approx((300, 0))
    by_name = {"a": 0} | dict.fromkeys(elements, 1.5) if len(elements) > 1 else {}
    assert local(run, "relaxed", "inertia") == pytest.approx({"b": 0} | by_name)


def test_a_machine_earns_nothing_for_its_inertia_against_its_own_loss():
    cheap = gas("cheap", 0, max_mw=100, rating_mva=100, inertia_s=5, must_run=True)
    system = build([supply("a"), cheap, condenser("a", 200)], [100], **ROCOF)
    settings = {"method": "system-rocof", "physics": "paper"}
    run = pyfreq.run(system, gap=0, **settings)
    saving = run.summary["cost"] - cost(more_inertia(system, "a", 1), **settings)
    assert run.table("marginal_values")["inertia"].item() == pytest.approx(saving, rel=1e-4) and saving > 0.3
    assert local(run, "fixed", "inertia") == {"cheap": 0}


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_relaxed_price_of_energy_is_what_a_whole_unit_more_costs(minutes):
    units = [gas(f"g{n}", 0, min_mw=10, max_mw=50, cost_curve=((10, 700), (50, 1500))) for n in range(4)]
    system = build(units, [70, 70]).replace(times=pd.date_range("2020", periods=2, freq=f"{minutes}min"))
    run, hours = pyfreq.run(system, method="none", gap=0), 2 * minutes / 60
    for table, mw in (("prices", 1), ("prices_relaxed", 50)):
        rise = cost(system.replace(load_mw=system.load_mw + mw), method="none") - run.summary["cost"]
        assert run.table(table)["a"].tolist() == pytest.approx([rise / mw / hours] * 2)
    # The no-load cost of two units is $1,000 an hour, and the relaxed price of $30 adds $10 to 70 MW.
    uplift = run.payments["uplift"].groupby("commitments").sum() / hours
    assert uplift.to_dict() == pytest.approx({"fixed": 1000, "relaxed": 300})


@pytest.mark.parametrize("method", ["cap", "exact"])
@pytest.mark.slow
def test_a_products_price_is_what_a_free_offer_saves(method):
    system = case("two-products")
    run = pyfreq.run(system, gap=0, method=method)
    for name in ("fast", "slow"):
        free = Offer(reserve=name, bus=system.buses[0].name, max_mw=40)
        saving = run.summary["cost"] - cost(system.replace(offers=[*system.offers, free]), method=method)
        price = run.table("marginal_values")[name].item()
        assert price == pytest.approx(saving / 40, rel=0.05)
        paid = run.payments.loc["fixed", f"reserve {name}"].sum()
        assert paid == pytest.approx(price * run.reserve_mw[name].item())
    assert run.payments.loc["fixed", "uplift"].sum() == pytest.approx(0, abs=1e-2)


@pytest.mark.parametrize("physics", ["realistic", "paper"])
@pytest.mark.slow
def test_with_commitments_fixed_inertia_is_worth_the_larger_loss_that_it_allows(physics):
    units = [machine("g", 50, "a", 600), infeed("cheap", "a", 10), condenser("a", 200)]
    system = build(units, [200], nadir_limit_hz=59.3)
    run = pyfreq.run(system, gap=0, physics=physics)
    less, more = (cost(more_inertia(system, "a", mw_s), physics=physics) for mw_s in (-150, 150))
    assert run.table("marginal_values")["inertia"].item() == pytest.approx((less - more) / 300, rel=0.1)
    assert local(run, "fixed", "smaller_loss") == pytest.approx({"cheap": 40}, rel=0.01)


def test_a_cut_that_comes_after_the_first_secure_schedule_is_priced():
    """Such a cut has no slack."""

    class Late(pyfreq.Method):
        def add_rows(self, model):
            model.add_cuts([Cut([Term("power", "cheap", 0)], 30, "a limit", "cheap")], hard=np.array([True]))

    run = pyfreq.run(build([gas("cheap", 10), gas("dear", 25)], [80]), method=Late(), gap=0)
    assert run.table("marginal_values")["smaller_loss"].item() == 15
    assert local(run, "fixed", "smaller_loss") == {"cheap": 15}


def test_inertia_has_no_price_where_a_cut_of_unknown_relief_binds():
    def checker(incumbent):
        cut = Cut([Term("power", "supply a", 1)], 60)
        return [cut] if cut.excess(incumbent) > 1e-6 else []

    system = build([*short_of_inertia(), supply("a").replace(name="dear", cost_per_mwh=20)], [100, 100])
    run = pyfreq.run(system, gap=0, checker=checker, **FLOOR)
    assert run.table("marginal_values_relaxed")["inertia"].isna().tolist() == [False, True]
    assert run.payments.notna().all(axis=None)


def convex_case(seed):
    """No start or no-load cost and no minimum, so that prices alone should cover every cost."""
    rng = np.random.default_rng(seed)
    units = [infeed(f"u{n}", "ab"[n % 2], rng.uniform(5, 60), rng.uniform(70, 120)) for n in range(6)]
    offers = [Offer(reserve="inertia", unit=unit.name, price_per_mw_h=rng.uniform(0, 9)) for unit in units]
    offers += [Offer(reserve=name, bus="b", price_per_mw_h=1, max_mw=9) for name in ("inertia", "cover")]
    reserves = [
        Reserve(name="inertia"),
        Reserve(name="cover", units=["u0", "u1", "u2"], covers_any_unit=True),
    ]
    required_mw = {"inertia": rng.uniform(20, 60, 3), "cover": rng.uniform(0, 30, 3)}
    fields = {"reserves": reserves, "offers": offers, "requirement_mw": required_mw}
    return build(units, rng.uniform(50, 130, (2, 3)), branches=[line("ab", limit_mw=30)], **fields)


@pytest.mark.parametrize("seed", range(3))
def test_a_reserves_price_is_what_more_of_it_costs_and_a_convex_case_needs_no_uplift(seed):
    system = convex_case(seed)
    run = pyfreq.run(system, method="none", gap=0)
    more = dict(system.requirement_mw) | {"inertia": system.requirement_mw["inertia"] + 0.01}
    rise = cost(system.replace(requirement_mw=more), method="none") - run.summary["cost"]
    assert run.table("marginal_values")["inertia (product)"].sum() == pytest.approx(rise / 0.01, rel=1e-3)
    paid = run.payments.loc["fixed"]
    assert paid["uplift"].sum() == pytest.approx(0, abs=1e-2) and paid.at["load at b", "reserve inertia"] > 0
    assert paid["cost"].sum() == pytest.approx(run.summary["cost"])
    assert paid["energy"].sum() == pytest.approx(run.settlement["generator_revenue"].sum())


def test_storage_gets_no_uplift_for_energy_that_it_sells_in_the_next_window():
    store = Unit(name="store", bus="a", kind="storage", max_mw=10, charge_mw=10, energy_mwh=10)
    system = build([gas("cheap", 10), gas("dear", 90), store.replace(initial_energy_mwh=0)], [50, 150])
    run = pyfreq.run(system, method="none", gap=0, keep_hours=1, window_hours=2)
    rows = run.table("payments").query("provider == 'store' and commitments == 'fixed'")
    assert rows["energy"].iloc[0] < 0 < rows["energy"].iloc[1] and not rows["uplift"].any()


@pytest.mark.parametrize(("prices", "tables"), [("fixed", ["prices", "payments"]), ("none", [])])
def test_prices_can_be_left_out(prices, tables):
    run = pyfreq.run(build(short_of_inertia(), [100]), gap=0, prices=prices, **FLOOR)
    assert [name for name in ("prices", "prices_relaxed", "payments") if run.has_table(name)] == tables
    assert run.summary["cost"] == pytest.approx(10 * 74 + 3 * 300)


def test_a_constraint_can_publish_the_price_of_its_own_rows():
    class Connection(pyfreq.Constraint):
        def add_rows(self, model):
            rows = model.problem.add_rows("connection", model.power[0], upper=60)
            model.publish_marginal("connection", lambda row_duals: np.abs(row_duals[rows]))

    system = build([gas("cheap", 10), gas("dear", 35)], [50, 100])
    run = pyfreq.run(system, method="none", constraints=[Connection()], gap=0)
    assert run.table("marginal_values")["connection"].tolist() == pytest.approx([0, 35 - 10])
