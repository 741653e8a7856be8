"""Each formulation is either read as the real PowerSimulations.jl stores it, or refused by name."""

import re
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest

from pyfreq import Constraint, sienna
from pyfreq.errors import InputError
from pyfreq.sienna.formulations import REFUSED
from pyfreq.system import Bus, Link, Unit
from tests.io.sienna.builder import said

pytestmark = pytest.mark.slow
NAMES_REFUSED = [name for names in REFUSED.values() for name in names]


@pytest.fixture
def solve(jl, tmp_path, caplog):
    """Gives the audited solve, and a reader of PSI's own results: name by step, in MW."""

    def run(system, template, **settings):
        model = jl.built_alone(system, template, str(tmp_path / "model"))
        with sienna.attach(model, nadir=59, **settings) as windows:
            jl.solve_b(model)
        assert not said(caplog.messages, "stored")
        results = jl.OptimizationProblemResults(model)

        def stored(key, name, read=jl.read_variable):
            table = read(results, key)
            return np.array([value for own, value in zip(table.name, table.value) if own == name])

        return windows[0], stored

    return run


class Holds(Constraint):
    def __init__(self, unit, power_mw):
        self.unit, self.power_mw = unit, power_mw

    def add_rows(self, model):
        model.problem.add_rows("held", model.quantity("power", self.unit) - self.power_mw, lower=0, upper=0)


def of(solved, field, name):
    return getattr(solved.schedule, field)[solved.system.unit_index[name]]


@pytest.mark.parametrize(
    "formulation",
    [
        "ThermalStandardUnitCommitment",
        "ThermalCompactUnitCommitment",
        "ThermalBasicUnitCommitment",
        "ThermalBasicCompactUnitCommitment",
        "ThermalBasicDispatch",
        "ThermalStandardDispatch",
        "ThermalCompactDispatch",
    ],
)
def test_thermal_formulations(jl, case, in_julia, solve, formulation):
    template = jl.usual_template(jl.DCPPowerModel, getattr(jl, formulation))
    solved, stored = solve(in_julia(case), template)
    for name in ("steam_1", "gas_3"):
        if "Compact" in formulation:
            output_mw = stored("PowerOutput__ThermalStandard", name, jl.read_aux_variable)
        else:
            output_mw = stored("ActivePowerVariable__ThermalStandard", name)
        assert of(solved, "power_mw", name) == pytest.approx(output_mw, abs=1e-4)
        assert (of(solved, "on", name) == (output_mw > 1e-4)).all()
    assert solved.secure


def test_a_dispatch_that_does_not_say_what_is_online_is_refused(jl, case, in_julia, solve):
    with pytest.raises(InputError, match="does not say when 'steam_1'.* are online"):
        solve(in_julia(case), jl.usual_template(jl.DCPPowerModel, jl.ThermalDispatchNoMin))


@pytest.fixture
def linked(case):
    """A second island, with no load of its own, whose cheap unit would fill a 120 MW link."""
    cheap = Unit(name="cheap", bus="far", kind="wind", max_mw=200, can_trip=False)
    return case.replace(
        buses=[*case.buses, Bus(name="far")],
        load_mw=np.vstack([case.load_mw, np.zeros(case.step_count)]),
        units=[*case.units, cheap],
        links=[Link(name="dc", from_bus="far", to_bus="5", min_mw=-120, max_mw=120)],
    )


@pytest.mark.parametrize(
    ("network", "formulation"),
    [
        ("DCPPowerModel", "HVDCTwoTerminalLossless"),
        ("DCPPowerModel", "HVDCTwoTerminalDispatch"),
        ("PTDFPowerModel", "HVDCTwoTerminalLossless"),
        ("PTDFPowerModel", "HVDCTwoTerminalDispatch"),
        ("PTDFPowerModel", "HVDCTwoTerminalPiecewiseLoss"),
        ("PTDFPowerModel", "HVDCTwoTerminalUnbounded"),
        ("CopperPlatePowerModel", "HVDCTwoTerminalLossless"),
    ],
)
def test_a_link_carries_what_its_far_end_produces(jl, linked, in_julia, solve, network, formulation):
    template = jl.usual_template(getattr(jl, network))
    jl.set_device_model_b(template, jl.TwoTerminalGenericHVDCLine, getattr(jl.PowerSimulations, formulation))
    solved, stored = solve(in_julia(linked), template, method="none")
    assert solved.schedule.link_mw[0] == pytest.approx(
        stored("ActivePowerVariable__RenewableDispatch", "cheap")
    )
    assert solved.schedule.link_mw.max() > 50 and solved.secure is False


@pytest.mark.parametrize("formulation", ["HVDCTwoTerminalLossless", "HVDCTwoTerminalDispatch"])
def test_a_link_is_held_to_a_secure_flow(jl, linked, in_julia, solve, formulation):
    template = jl.usual_template()
    jl.set_device_model_b(template, jl.TwoTerminalGenericHVDCLine, getattr(jl, formulation))
    solved, stored = solve(in_julia(linked), template)
    assert solved.secure and 20 < stored("ActivePowerVariable__RenewableDispatch", "cheap").max() < 100


@pytest.mark.parametrize("ends", [("far", "5"), ("5", "far")])
def test_a_link_has_the_losses_of_psi_and_the_ramp_of_the_case(jl, linked, in_julia, solve, ends):
    link = linked.links[0].replace(from_bus=ends[0], to_bus=ends[1], loss_share=0.05, ramp_mw_h=1)
    available_mw = {"cheap": np.append(25, np.full(15, 200))} | dict.fromkeys(
        linked.available_mw, np.zeros(16)
    )
    system = in_julia(linked.replace(links=[link], available_mw=available_mw))
    template = jl.usual_template(jl.PTDFPowerModel)
    jl.set_device_model_b(template, jl.TwoTerminalGenericHVDCLine, jl.HVDCTwoTerminalDispatch)
    solved, stored = solve(system, template, method="none", gap=0)
    assert stored("ActivePowerVariable__RenewableDispatch", "cheap") == pytest.approx([25, 26, 27, 28])
    assert np.abs(solved.schedule.link_mw[0]) == pytest.approx([25, 26, 27, 28])


def test_losses_that_the_model_leaves_out_are_refused(jl, linked, in_julia, solve):
    template, link = jl.usual_template(), linked.links[0].replace(loss_share=0.05)
    jl.set_device_model_b(template, jl.TwoTerminalGenericHVDCLine, jl.HVDCTwoTerminalLossless)
    with pytest.raises(InputError, match="leaves out the losses of 'dc'"):
        solve(in_julia(linked.replace(links=[link])), template)


@pytest.mark.parametrize("formulation", ["HydroTurbineEnergyDispatch", "HydroTurbineEnergyCommitment"])
def test_a_turbine_has_the_level_and_the_inflow_of_its_reservoir(jl, case, in_julia, solve, formulation):
    system, template = in_julia(case), jl.usual_template()
    jl.add_dam_b(system)
    jl.set_device_model_b(template, jl.HydroTurbine, getattr(jl.HPS, formulation))
    jl.set_device_model_b(template, jl.HydroReservoir, jl.HPS.HydroEnergyModelReservoir)
    solved, stored = solve(system, template)
    level_mwh, power_mw = of(solved, "energy_mwh", "turbine"), of(solved, "power_mw", "turbine")
    assert level_mwh == pytest.approx(stored("EnergyVariable__HydroReservoir", "lake"), abs=1e-4)
    gained_mwh = np.diff(level_mwh, prepend=50) + power_mw  # Water may be spilled.
    assert gained_mwh.max() == pytest.approx(solved.system.inflow_mw["turbine"][0], abs=1e-4)
    assert solved.schedule.energy_before_mwh.max() == pytest.approx(50) and power_mw.any() and solved.secure


def test_a_turbine_whose_reservoir_is_not_modelled_is_refused(jl, case, in_julia, solve):
    system, template = in_julia(case), jl.usual_template()
    jl.add_dam_b(system)
    jl.set_device_model_b(template, jl.HydroTurbine, jl.HPS.HydroTurbineEnergyDispatch)
    with pytest.raises(InputError, match="no state of charge for 'turbine'"):
        solve(system, template)


@pytest.mark.parametrize(
    "formulation",
    ["HydroDispatchRunOfRiver", "HydroDispatchRunOfRiverBudget", "HydroCommitmentRunOfRiver", "FixedOutput"],
)
def test_run_of_river_formulations(jl, case, in_julia, solve, formulation):
    river = Unit(name="river", bus="4", kind="hydro", max_mw=20, cost_per_mwh=500)
    template = jl.usual_template()
    jl.set_device_model_b(
        template, jl.HydroDispatch, getattr(jl if formulation == "FixedOutput" else jl.HPS, formulation)
    )
    system = in_julia(case.replace(units=[*case.units, river]))
    jl.add_flat_series_b(system, jl.get_component(jl.HydroDispatch, system, "river"), 0.5, "hydro_budget")
    solved, stored = solve(system, template, constraints=[Holds("river", 8)] * (formulation != "FixedOutput"))
    expected_mw = (
        20 if formulation == "FixedOutput" else stored("ActivePowerVariable__HydroDispatch", "river")
    )
    assert of(solved, "power_mw", "river") == pytest.approx(expected_mw, abs=1e-4)
    if "Commitment" in formulation:
        assert (of(solved, "on", "river") == stored("OnVariable__HydroDispatch", "river").round()).all()
    assert solved.secure


@pytest.mark.parametrize("formulation", ["RenewableFullDispatch", "RenewableConstantPowerFactor"])
def test_renewable_formulations(jl, case, in_julia, solve, formulation):
    template, wind = jl.usual_template(), next(unit.name for unit in case.units if unit.kind == "wind")
    jl.set_device_model_b(template, jl.RenewableDispatch, getattr(jl, formulation))
    solved, stored = solve(in_julia(case), template)
    output_mw = stored("ActivePowerVariable__RenewableDispatch", wind)
    assert of(solved, "power_mw", wind) == pytest.approx(output_mw, abs=1e-4)
    assert output_mw.any() and solved.secure


@pytest.mark.parametrize("formulation", ["StaticBranch", "StaticBranchBounds", "StaticBranchUnbounded"])
def test_the_flows_that_the_checks_compute_are_those_stored(jl, case, in_julia, solve, formulation):
    template = jl.usual_template()
    jl.set_device_model_b(template, jl.Line, getattr(jl, formulation))
    solved, stored = solve(in_julia(case), template)
    flows_mw = solved.system.network.flows_mw(solved.schedule.injection_mw(solved.system))
    for branch, flow_mw in zip(solved.system.branches, flows_mw):
        assert stored("FlowActivePowerVariable__Line", branch.name) == pytest.approx(flow_mw, abs=1e-3)


def test_a_condenser_has_no_output_and_is_online(jl, case, in_julia, solve):
    system, template = in_julia(case), jl.usual_template()
    jl.add_condenser_b(system)
    jl.set_device_model_b(template, jl.SynchronousCondenser, jl.SynchronousCondenserBasicDispatch)
    solved, _ = solve(system, template)
    assert of(solved, "on", "spinner").all() and not of(solved, "power_mw", "spinner").any() and solved.secure


@pytest.mark.parametrize("formulation", ["PowerLoadDispatch", "PowerLoadInterruption"])
def test_what_a_flexible_load_goes_without_is_unserved(jl, case, in_julia, solve, formulation):
    system, template = in_julia(case), jl.usual_template()
    jl.add_flexible_load_b(system)
    jl.set_device_model_b(template, jl.InterruptiblePowerLoad, getattr(jl, formulation))
    solved, stored = solve(system, template)
    short_mw = 20 - stored("ActivePowerVariable__InterruptiblePowerLoad", "smelter")
    assert solved.schedule.unserved_mw[case.bus_index["5"]] == pytest.approx(short_mw, abs=1e-4)
    assert short_mw.max() > 1 and solved.secure


def test_a_load_that_psi_leaves_out_is_refused(jl, case, in_julia, solve):
    system = in_julia(case)
    jl.add_flexible_load_b(system)
    with pytest.raises(InputError, match="-20.00 MW from the load"):
        solve(system, jl.usual_template())


@pytest.mark.parametrize("network", ["CopperPlatePowerModel", "PTDFPowerModel", "NFAPowerModel"])
def test_a_battery_on_each_network(jl, case, in_julia, solve, network):
    battery = Unit(name="battery", bus="8", kind="storage", max_mw=20, charge_mw=20, energy_mwh=40)
    template = jl.usual_template(getattr(jl, network))
    jl.set_device_model_b(template, jl.EnergyReservoirStorage, jl.SSS.StorageDispatchWithReserves)
    solved, stored = solve(in_julia(case.replace(units=[*case.units, battery])), template)
    out_mw, in_mw, level_mwh = (
        stored(f"{kind}Variable__EnergyReservoirStorage", "battery")
        for kind in ("ActivePowerOut", "ActivePowerIn", "Energy")
    )
    assert of(solved, "power_mw", "battery") == pytest.approx(out_mw - in_mw, abs=1e-4)
    assert of(solved, "energy_mwh", "battery") == pytest.approx(level_mwh, abs=1e-4)
    assert solved.secure


@pytest.mark.parametrize("network", ["AreaBalancePowerModel", "AreaPTDFPowerModel"])
def test_area_networks(jl, case, in_julia, solve, network):
    system = in_julia(case.replace(buses=[bus.replace(area="all") for bus in case.buses]))
    solved, stored = solve(system, jl.usual_template(getattr(jl, network)))
    output_mw = stored("ActivePowerVariable__ThermalStandard", "steam_1")
    assert of(solved, "power_mw", "steam_1") == pytest.approx(output_mw, abs=1e-4) and solved.secure


@pytest.mark.parametrize("formulation", ["HydroPumpEnergyDispatch", "HydroPumpEnergyCommitment"])
def test_pumping_counts_against_output(jl, case, in_julia, solve, formulation):
    system, template = in_julia(case), jl.usual_template()
    jl.add_pumped_storage_b(system)
    jl.add_dam_b(system)  # The reservoirs' formulation fails in a system with no plain turbine.
    jl.set_device_model_b(template, jl.HydroTurbine, jl.HPS.HydroTurbineEnergyDispatch)
    jl.set_device_model_b(template, jl.HydroPumpTurbine, getattr(jl.HPS, formulation))
    jl.set_device_model_b(template, jl.HydroReservoir, jl.HPS.HydroEnergyModelReservoir)
    solved, stored = solve(system, template, constraints=[Holds("pump", -5)])
    given_mw, drawn_mw = (
        stored(f"ActivePower{kind}Variable__HydroPumpTurbine", "pump") for kind in ("", "Pump")
    )
    assert given_mw - drawn_mw == pytest.approx(-5) and solved.secure
    assert of(solved, "energy_mwh", "pump") == pytest.approx(
        stored("EnergyVariable__HydroReservoir", "upper")
    )


def test_a_source_exports(jl, case, in_julia, solve):
    system, template = in_julia(case), jl.usual_template()
    jl.add_source_b(system)
    jl.set_device_model_b(template, jl.Source, jl.ImportExportSourceModel)
    solved, stored = solve(system, template, constraints=[Holds("cable", -5)])
    given_mw, drawn_mw = (stored(f"ActivePower{way}Variable__Source", "cable") for way in ("Out", "In"))
    assert given_mw - drawn_mw == pytest.approx(-5) and solved.secure


def test_a_multi_start_unit(jl, case, in_julia, solve):
    system, template = in_julia(case), jl.usual_template()
    jl.add_multi_start_b(system)
    jl.set_device_model_b(template, jl.ThermalMultiStart, jl.ThermalMultiStartUnitCommitment)
    solved, stored = solve(system, template, constraints=[Holds("multi", 15)])
    assert stored("PowerOutput__ThermalMultiStart", "multi", jl.read_aux_variable) == pytest.approx(15)
    assert solved.secure


def test_a_load_that_shifts_in_time_is_refused(jl, case, in_julia, solve):
    system, template = in_julia(case), jl.usual_template(jl.CopperPlatePowerModel)
    jl.add_shiftable_load_b(system)
    jl.set_device_model_b(template, jl.ShiftablePowerLoad, jl.PowerLoadShift)
    with pytest.raises(InputError, match="PowerLoadShift shifts load in time"):
        solve(system, template)


def test_a_refused_formulation_is_named_unless_no_component_has_it(jl, linked, in_julia):
    system, shipped = in_julia(linked), dict(jl.shipped_formulations())
    template = jl.usual_template()
    jl.set_device_model_b(template, jl.PhaseShiftingTransformer, jl.PhaseAngleControl)
    assert len(sienna.from_julia(system, template).units) == len(linked.units)
    jl.add_dam_b(system)
    jl.add_converter_b(system)
    template = jl.usual_template(jl.ACPPowerModel)
    refused = {
        "PhaseAngleControl": jl.Line,
        "HVDCTwoTerminalLCC": jl.TwoTerminalGenericHVDCLine,
        "LosslessConverter": jl.InterconnectingConverter,
        "HydroWaterModelReservoir": jl.HydroReservoir,
        "HydroTurbineWaterLinearDispatch": jl.HydroTurbine,
    }
    for name, component in refused.items():
        jl.set_device_model_b(template, component, shipped[name])
    with pytest.raises(InputError, match="cannot check this Julia template: ACPPowerModel has") as refusal:
        sienna.from_julia(system, template)
    assert all(name in str(refusal.value) for name in refused)


def test_every_formulation_that_is_shipped_is_tested_or_refused(jl):
    here = Path(__file__)
    tested = set(re.findall(r"\w+", here.read_text() + here.with_name("models.jl").read_text()))
    shipped = set(dict(jl.shipped_formulations()))
    assert shipped > set(NAMES_REFUSED) and shipped - tested - set(NAMES_REFUSED) == set()
    manual = (here.parents[2] / "docs" / "sienna.md").read_text().partition("## Formulations")[2]
    patterns = re.findall(r"`([\w*]+)`", "".join(re.findall(r"^\| \w.*", manual, re.MULTILINE)))
    assert {name for name in shipped if any(fnmatch(name, each) for each in patterns)} == shipped - set(
        NAMES_REFUSED
    )
