"""What each component becomes, and what is said about whatever does not fit."""

import numpy as np
import pytest

import pyfreq
from benchmarks import pypsa_random
from pyfreq.system import Relay, Rule

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
COAL = {"carrier": "coal", "p_nom": 120, "marginal_cost": 10}


def cost(network):
    return pyfreq.run(network, method="none", gap=0).summary["cost"]


def unit(system, name):
    return system.units[system.unit_index[name]]


def warned(system, *words):
    return any(all(word in warning for word in words) for warning in system.warnings)


def with_gas(network, **supply):
    network.add("Bus", "gas", carrier="gas")
    network.add("Generator", "well", bus="gas", **{"p_nom": np.inf, "marginal_cost": 10} | supply)
    return network


# The next three costs are PyPSA's own optima.
def test_a_piecewise_cost_is_read(town):
    network = town()
    network.add("Generator", "coal", bus="town", **COAL | {"marginal_cost": {0.0: 0, 0.5: 120, 1.0: 200}})
    assert cost(network) == pytest.approx(45_000)
    assert unit(pyfreq.load_case(network), "coal").cost_curve == ((0, 0), (60, 7200), (120, 19_200))


def test_a_store_that_goes_negative_is_read_and_written_back(town):
    network = town()
    network.add("Generator", "coal", bus="town", **COAL)
    network.add("Store", "debt", bus="town", e_nom=50, e_min_pu=-1, e_max_pu=0)
    run = pyfreq.run(network, method="none", gap=0)
    assert run.summary["cost"] == pytest.approx(4000)
    pyfreq.write_pypsa(run, network)
    np.testing.assert_allclose(network.stores_t.e["debt"], -network.stores_t.p["debt"].cumsum(), atol=1e-5)


def test_a_typed_transformer_keeps_its_s_max_pu(town):
    network = town()
    network.add("Bus", "pit", v_nom=220)
    network.add("Generator", "coal", bus="pit", **COAL)
    network.add("Transformer", "t", bus0="pit", bus1="town", type="100 MVA 220/110 kV", s_max_pu=0.5)
    assert cost(network) == pytest.approx(27_000)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 5, 6])
def test_random_networks_cost_what_pypsa_finds_or_are_warned_of(batch):
    outcomes = pypsa_random.compare(batch, size=5)
    assert [one.draft.seed for one in outcomes if not (one.agrees or one.warnings)] == []
    assert any(one.agrees and not one.warnings for one in outcomes)


def test_only_what_is_known_to_be_a_machine_has_inertia(town):
    plants = {
        "Riverside battery": ("battery", 200, False),
        "Las Vegas import": ("import", 200, False),
        "Las Vegas": ("", 200, False),
        "Coal Creek": ("widget", 200, False),
        "Quebec": ("hydro import", 200, False),
        "electrolysis": ("hydrogen", 200, False),
        "backstop": ("gas", 1e5, False),
        "endless": ("gas", np.inf, False),
        "GasPlant_2": ("", 200, True),
        "Wind River": ("CCGT", 200, True),
        "Watershed": ("ror", 200, True),
    }
    network = town()
    carriers, ratings_mw, _ = zip(*plants.values())
    network.add("Generator", list(plants), bus="town", carrier=list(carriers), p_nom=list(ratings_mw))
    network.add("Generator", "stated", bus="town", p_nom=50, inertia_s=4)
    network.add("Generator", ["VOLL", "unserved_1", "x"], bus="town", carrier=["", "", "load"], p_nom=9)
    system = pyfreq.load_case(network)
    machines = {each.name for each in system.under("realistic").modelled_units if each.response != "none"}
    assert machines == {"peak", "stated", *(name for name, (*_, is_one) in plants.items() if is_one)}
    assert warned(system, "unknown kind", "Las Vegas, Coal Creek, electrolysis (600 MW)")
    assert warned(system, "by its name", "GasPlant_2 (200 MW)")
    assert warned(system, "shed load", "VOLL, unserved_1, x (27 MW)") and "x" not in system.unit_index


def test_every_input_is_read_or_listed_and_one_that_pypsa_adds_is_a_warning(town):
    network = town()
    network.add(
        "Generator", "coal", bus="town", **COAL, capital_cost=5, min_up_time=3, e_sum_max=9, inertia=4
    )
    attributes = network.components["Generator"].defaults
    attributes.loc["novelty"] = attributes.loc["e_sum_max"]
    try:
        network.generators["novelty"] = [np.inf, 1]
        system = pyfreq.load_case(network)
    finally:
        attributes.drop("novelty", inplace=True)
    names = ("Generator.e_sum_max", "Generator.novelty", "Generator.capital_cost", "Generator.min_up_time")
    assert list(system.ignored) == [
        f"{what}: coal (120 MW)" for what in (*names, "The extra column Generator.inertia")
    ]
    assert [warned(system, name) for name in names] == [True, True, False, False]


def test_scarce_fuel_is_never_counted_twice_as_headroom(town):
    network = with_gas(town(), p_nom=150)
    network.add("Link", ["one", "two"], bus0="gas", bus1="town", p_nom=[200, 100], efficiency=0.5)
    system = pyfreq.load_case(network)
    np.testing.assert_allclose([system.available_mw[name] for name in ("one", "two")], [[50] * 4, [25] * 4])
    assert warned(system, "scarce fuel", "one, two (150 MW)")


def test_a_sector_coupled_network_is_assessed_at_its_own_dispatch(town):
    network = with_gas(town())
    network.add("Bus", ["heat", "air", "H2"], carrier=["heat", "co2", "H2"])
    network.add("Store", "air", bus="air", e_nom=np.inf, marginal_cost=-50)
    network.add(
        "Link", "CCGT", bus0="gas", bus1="town", bus2="air", p_nom=300, efficiency=0.5, efficiency2=0.2
    )
    network.add("Link", "heat pump", bus0="town", bus1="heat", p_nom=40, efficiency=3)
    network.add("Link", "fuel cell", bus0="H2", bus1="town", p_nom=40, efficiency=0.5)
    network.add("Load", "homes", bus="heat", p_set=60)
    unsolved = pyfreq.load_case(network)
    assert unit(unsolved, "CCGT").cost_per_mwh == pytest.approx((10 + 0.2 * 50) / 0.5)
    assert unsolved.load_mw.tolist() == [[120, 170, 80, 160]] and not unsolved.available_mw["fuel cell"].any()
    assert warned(unsolved, "draw power for another carrier", "heat pump (40 MW)")
    network.optimize(solver_options={"output_flag": False})
    summary = pyfreq.assess(network).summary
    assert summary["operating_violations"] == 0 and summary["cost"] == pytest.approx(network.objective)


def test_a_neighbour_a_lossy_link_and_extra_columns_are_read(town):
    network = town()
    network.add("Bus", ["abroad", "coast"], v_nom=220, external=[True, False])
    network.add("Line", "line", bus0="coast", bus1="town", x=9, s_nom=99, emergency_limit_mw=120)
    ramps = {"ramp_limit_up": 0.5, "ramp_limit_down": 0.5}
    network.add("Link", "cable", bus0="abroad", bus1="coast", p_nom=80, efficiency=0.97, **ramps)
    network.add(
        "Generator",
        "market",
        bus="abroad",
        carrier="import",
        p_nom=70,
        p_min_pu=-1,
        marginal_cost=[1, 2, 3, 4],
    )
    system = pyfreq.load_case(network)
    assert (system.links[0].loss_share, system.links[0].ramp_mw_h) == (0.03, 40)
    assert unit(system, "market").min_mw == -70 and system.cost_per_mwh["market"].tolist() == [1, 2, 3, 4]
    assert system.buses[1].external and system.branches[0].emergency_limit_mw == 120 and not system.warnings


def test_every_bus_balances_in_a_schedule_that_is_written_back(town):
    network = with_gas(town([100, 250, 60, 900]))
    network.add("Bus", ["cells", "coast"], carrier=["battery", "AC"])
    network.add(
        "Link",
        "CCGT",
        bus0="gas",
        bus1="town",
        p_nom=300,
        efficiency={0.0: 0.5, 0.5: 0.5, 1.0: 0.4},
        committable=True,
    )
    network.add("Link", "cable", bus0="coast", bus1="town", p_nom=40, efficiency=0.9)
    network.add("Link", "inverter", bus0="cells", bus1="town", p_nom=30, p_min_pu=-1)
    network.add("Store", "cells", bus="cells", e_nom=60)
    network.add(
        "Generator", ["wind", "shed"], bus=["coast", "town"], carrier=["wind", "load"], p_nom=[50, 1e4]
    )
    pyfreq.write_pypsa(pyfreq.run(network, method="none", gap=0), network)
    injections = [(network.generators_t.p, network.generators.bus), (network.stores_t.p, network.stores.bus)]
    injections += [(-network.links_t[f"p{end}"], network.links[f"bus{end}"]) for end in (0, 1)]
    for bus in network.buses.index:
        net_mw = sum(table[buses.index[buses == bus]].sum(axis=1) for table, buses in injections)
        np.testing.assert_allclose(net_mw, network.loads_t.p_set.get(bus, 0), atol=1e-4)
    assert network.generators_t.p["shed"].iloc[-1] > 0 and network.links_t.p0["inverter"].min() < 0
    assert network.links_t.status["CCGT"].all() and network.links_t.p1["cable"].tolist() == pytest.approx(
        [-36] * 4
    )


def test_what_pypsa_cannot_hold_of_a_run_is_named(town):
    network = town()
    system = pyfreq.load_case(network).replace(
        relays=[Relay(name="stage 1", kind="load", element="town", share=0.1, under_hz=58)],
        rules=[Rule(name="floor", quantity="units_online", lower=1)],
    )
    with pytest.warns(UserWarning, match="the relays stage 1; nor the rules floor"):
        pyfreq.write_pypsa(pyfreq.run(system, method="none"), network)
    assert network.generators_t.p["peak"].tolist() == pytest.approx([100, 150, 60, 140])
