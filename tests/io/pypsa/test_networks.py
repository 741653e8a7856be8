"""PyPSA networks as cases and schedules. The expected values are PyPSA's own solutions."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pyfreq
from pyfreq import InputError

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def solved(network):
    status = network.optimize(solver_options={"output_flag": False, "mip_rel_gap": 0})
    assert status == ("ok", "optimal")
    return network


def cheapest(network):
    return pyfreq.run(network, method="none", gap=0)


def meshed(weight_h=1, seed=0):
    """Three voltage levels in a loop, an island behind a DC link, and each kind of storage."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(pd.date_range("2025-06-01", periods=6, freq=f"{weight_h}h"))
    network.snapshot_weightings.loc[:, :] = weight_h
    network.add("Bus", ["a", "b", "c", "isle"], v_nom=[380, 380, 220, 220])
    network.add("Bus", "cells", carrier="battery")
    network.add("Line", "0", bus0="a", bus1="b", x=30, s_nom=150, s_max_pu=0.8)
    network.add("Transformer", ["0", "1"], bus0=["a", "b"], bus1="c", x=0.1, s_nom=200, tap_ratio=[1.05, 1])
    network.add("Link", "0", bus0="b", bus1="isle", p_nom=40, p_min_pu=-0.5)
    network.add("Generator", "coal", bus="a", carrier="coal", p_nom=400, p_min_pu=0.1, marginal_cost=20)
    network.add("Generator", ["gas", "oil"], bus=["b", "isle"], p_nom=[300, 90], marginal_cost=[60, 140])
    network.add("Generator", "wind", bus="c", carrier="onwind", p_nom=150, p_max_pu=rng.uniform(0, 1, 6))
    network.add("Load", "town", bus="b", p_set=rng.uniform(120, 420, 6))
    network.add("Load", ["mill", "port"], bus="isle", p_set=[20, 35])
    storage = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 30}
    network.add("StorageUnit", "wind", bus="b", p_nom=30, max_hours=4, marginal_cost=1, **storage)
    network.add("StorageUnit", "dam", bus="c", carrier="hydro", p_nom=25, max_hours=9, p_min_pu=0, inflow=8)
    network.add("Store", "cells", bus="cells", e_nom=60, e_initial=10)
    network.add("Link", ["in", "out"], bus0=["b", "cells"], bus1=["cells", "b"], p_nom=20, efficiency=0.95)
    return network


def committed(seed):
    """Three committable units with every commitment attribute, over unlabelled snapshots."""
    rng, network = np.random.default_rng(seed), pypsa.Network(snapshots=range(8))
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=rng.uniform(60, 330, 8).round())
    network.add("Generator", "import", bus="bus", p_nom=400, marginal_cost=300)
    for number in range(3):
        network.add(
            "Generator",
            f"unit {number}",
            bus="bus",
            committable=True,
            p_nom=130,
            p_min_pu=rng.uniform(0.1, 0.15),
            marginal_cost=rng.uniform(20, 80),
            stand_by_cost=rng.uniform(0, 600),
            start_up_cost=rng.uniform(0, 2000),
            shut_down_cost=rng.uniform(0, 200),
            min_up_time=rng.integers(0, 4),
            min_down_time=rng.integers(0, 4),
            **({"up_time_before": 1}, {"up_time_before": 0, "down_time_before": 1})[number % 2],
            ramp_limit_up=rng.uniform(0.4, 0.6),
            ramp_limit_down=rng.uniform(0.4, 0.6),
            ramp_limit_start_up=rng.uniform(0.2, 0.5),
            ramp_limit_shut_down=rng.uniform(0.2, 0.5),
        )
    return network


@pytest.fixture(scope="module")
def network():
    return solved(meshed())


def test_the_cheapest_schedule_of_a_meshed_network_costs_what_pypsa_finds(network):
    assert cheapest(network).summary["cost"] == pytest.approx(network.objective, rel=1e-6)


@pytest.mark.slow
def test_a_snapshot_lasts_as_long_as_its_weighting():
    network = solved(meshed(weight_h=3, seed=1))
    summary = cheapest(network).summary
    assert summary["hours"] == 18 and summary["cost"] == pytest.approx(network.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_commitment_costs_what_pypsa_finds(seed):
    network = solved(committed(seed))
    assert cheapest(network).summary["cost"] == pytest.approx(network.objective, rel=1e-6)


def test_a_solved_network_is_assessed_with_its_own_flows_and_cost(network):
    run = pyfreq.assess(network, nadir=59)
    assert run.summary["operating_violations"] == 0 and run.summary["secure"] is False
    assert run.summary["cost"] == pytest.approx(network.objective, rel=1e-6)
    flows = run.table("flows")
    np.testing.assert_allclose(flows["0 (Line)"], network.lines_t.p0["0"], atol=1e-3)
    np.testing.assert_allclose(flows["0 (Transformer)"], network.transformers_t.p0["0"], atol=1e-3)
    np.testing.assert_allclose(flows["0 (Link)"], network.links_t.p0["0"], atol=1e-6)
    np.testing.assert_allclose(run.table("storage")["cells"], network.stores_t.e["cells"], atol=1e-6)


@pytest.mark.slow
def test_files_give_the_same_case_as_the_network(network, tmp_path):
    network.export_to_netcdf(tmp_path / "grid.nc")
    network.export_to_csv_folder(tmp_path / "grid")
    expected = pyfreq.load_case(network)
    for path in (tmp_path / "grid.nc", tmp_path / "grid"):
        system = pyfreq.load_case(path)
        assert (system.units, system.links) == (expected.units, expected.links)
        np.testing.assert_allclose(system.load_mw, expected.load_mw)


@pytest.mark.slow
def test_a_schedule_written_back_satisfies_pypsas_own_power_flow():
    network = meshed(weight_h=2)
    run = cheapest(network)
    pyfreq.write_pypsa(run, network)
    assert pyfreq.assess(network).summary["cost"] == pytest.approx(run.summary["cost"])
    written = network.lines_t.p0.copy()
    for kind in ("generators_t", "storage_units_t", "stores_t"):
        getattr(network, kind)["p_set"] = getattr(network, kind)["p"].copy()
    network.links_t["p_set"] = network.links_t["p0"].copy()
    network.lpf()
    np.testing.assert_allclose(network.lines_t.p0, written, atol=1e-3)


def test_a_run_of_another_network_is_not_written(network):
    other = committed(0)
    with pytest.raises(InputError, match="another network"):
        pyfreq.write_pypsa(pyfreq.assess(network), other)
    assert other.generators_t.p.empty


def test_what_is_not_modelled_is_named_and_dynamic_columns_are_read():
    network = meshed()
    network.add("Bus", "steam", carrier="heat")
    network.add("Link", "boiler", bus0="a", bus1="steam", p_nom=10)
    network.add("Generator", "shed", bus="a", carrier="load", p_nom=1e5)
    network.add("GlobalConstraint", "co2", sense="<=", constant=5)
    network.links.loc["0", "efficiency"] = 0.97
    network.generators.loc["gas", ["active", "inertia_s"]] = False, 3
    network.generators.loc["coal", ["e_sum_max", "inertia_s"]] = 900, 6.5
    network.storage_units.loc["dam", "cyclic_state_of_charge"] = True
    system = pyfreq.load_case(network)
    for what in (
        "boiler",
        "shed",
        "co2",
        "lossy links gain in reverse, so they lose it both ways: 0 (40 MW)",
        "not active: gas",
        "e_sum_max: coal",
        "cyclic",
    ):
        assert any(what in line for line in system.ignored), what
    assert system.units[0].inertia_s == 6.5 and "inertia_s" not in system.units[1].stated


@pytest.mark.slow
def test_networks_that_cannot_be_a_case_or_a_schedule_are_refused(tmp_path):
    with pytest.raises(InputError, match="solve it first"):
        pyfreq.assess(meshed())
    stray = meshed()
    stray.generators.loc["coal", "bus"] = "nowhere"
    with pytest.raises(InputError, match="'coal' is at bus 'nowhere', which does not exist"):
        pyfreq.load_case(stray)
    (tmp_path / "broken.nc").write_bytes(b"not netCDF")
    with pytest.raises(InputError, match="broken.nc: PyPSA cannot read it"):
        pyfreq.load_case(tmp_path / "broken.nc")
