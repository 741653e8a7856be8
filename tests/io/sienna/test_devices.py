import numpy as np
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case
from tests.io.sienna.builder import Builder, curve, line, ref, said, span, typed


@pytest.fixture
def case(tmp_path):
    return Builder(tmp_path)


def steps(xs, ys):
    return typed("PiecewiseStepData", x_coords=xs, y_coords=ys)


def points(*pairs):
    return typed("PiecewiseLinearData", points=[{"x": x, "y": y} for x, y in pairs])


QUADRATIC = typed("QuadraticFunctionData", quadratic_term=0.1, proportional_term=10, constant_term=5)
KINKED = [300, 700, 1500]
# Each variable cost, and its $/h at 20, 60 and 100 MW.
COSTS = {
    "old price": ({"cost": 12}, [240, 720, 1200]),
    "old quadratic": ({"cost": [0.1, 10]}, [240, 960, 2000]),
    "old points": ({"cost": [[300, 20], [700, 60], [1500, 100]]}, KINKED),
    "old points above the minimum": ({"cost": [[300, 0], [700, 40], [1500, 80]]}, KINKED),
    "linear": (curve(line(12, 5)), [245, 725, 1205]),
    "quadratic": (curve(QUADRATIC), [245, 965, 2005]),
    "points": (curve(points((20, 300), (60, 700), (100, 1500))), KINKED),
    "incremental steps": (curve(steps([20, 60, 100], [10, 20]), "IncrementalCurve", 300), KINKED),
    "incremental line": (curve(line(0.2, 10), "IncrementalCurve", 5), [245, 965, 2005]),
    "average steps": (curve(steps([20, 60, 100], [700 / 60, 15]), "AverageRateCurve", 300), KINKED),
    "average line": (curve(line(0.1, 10), "AverageRateCurve", 5), [245, 965, 2005]),
    "fuel": (curve(line(4, 10), kind="FuelCurve", fuel_cost=3), [270, 750, 1230]),
    "upkeep": (curve(line(10), vom_cost={"function_data": line(2)}), [240, 720, 1200]),
    "system base": (curve(points((0.2, 300), (0.6, 700), (1, 1500)), power_units="SYSTEM_BASE"), KINKED),
    "device base": (curve(line(2400), power_units="DEVICE_BASE"), [240, 720, 1200]),
}


@pytest.mark.parametrize(("variable", "expected"), COSTS.values(), ids=COSTS)
def test_every_kind_of_cost_curve(case, variable, expected):
    case.gas["operation_cost"] = {"variable": variable, "fixed": 7, "start_up": 50, "shut_down": 9}
    unit, mw = case.unit(), np.array([20, 60, 100])
    cost = np.interp(mw, *zip(*unit.cost_curve)) + unit.cost_per_mwh * mw
    assert cost == pytest.approx(np.add(expected, 7), rel=1e-3)
    assert (unit.start_costs, unit.stop_cost) == (((0, 50),), 9)


def test_a_concave_cost_gives_way_to_its_envelope_with_a_note(case):
    case.gas["operation_cost"] = {"variable": curve(points((20, 200), (60, 900), (100, 1000)))}
    assert case.unit().cost_curve == ((20, 200), (100, 1000))
    assert said(case.read().notes, "'gas' is not convex", "300 $/h")


def test_a_fixed_bid_is_read_and_a_changing_one_refused(case):
    offer = curve(steps([20, 100], [10]), "IncrementalCurve", 200)
    case.gas["operation_cost"] = typed("MarketBidCost", incremental_offer_curves=offer, no_load_cost=5)
    assert case.unit().cost_curve == ((20, 205), (100, 1005))
    case.gas["operation_cost"]["incremental_offer_curves"] = typed("ForecastKey", name="bid")
    with pytest.raises(InputError, match="'gas'.*change with time"):
        case.read()


def test_a_series_of_fuel_prices_is_taken_at_its_mean(case):
    case.gas["operation_cost"] = {"variable": curve(line(1), kind="FuelCurve", fuel_cost={"name": "price"})}
    case.add_series("gas", [2, 4], "price")
    assert case.unit().cost_curve == ((20, 60), (100, 300))
    assert said(case.read().notes, "fuel price", "mean")


def test_thermal_fields_are_on_the_device_base(case):
    case.gas |= {
        "__metadata__": {"type": "ThermalMultiStart"},
        "must_run": True,
        "time_at_status": 3,
        "ramp_limits": {"up": 0.005, "down": 0.0025},
        "time_limits": {"up": 4, "down": 2},
        "power_trajectory": {"startup": 0.15, "shutdown": 0.2},
        "start_time_limits": {"hot": 2, "warm": 6, "cold": 12},
        "operation_cost": {"start_up": {"hot": 10, "warm": 20, "cold": 40}},
    }
    unit = case.unit()
    assert (unit.min_mw, unit.max_mw, unit.rating_mva, unit.initial_mw) == (20, 100, 120, 50)
    assert (unit.ramp_up_mw_h, unit.ramp_down_mw_h) == (60, 30)
    assert (unit.start_ramp_mw, unit.stop_ramp_mw) == (30, 40)
    assert (unit.must_run, unit.min_up_h, unit.min_down_h, unit.initial_hours) == (True, 4, 2, 3)
    assert unit.start_costs == ((2, 10), (6, 20), (12, 40))


def test_lines_are_on_the_system_base_and_new_transformers_on_their_own(case):
    case.add("Transformer2W", "new", arc=ref("arc"), x=0.1, rating=0.5, base_power=400)
    case.add("TapTransformer", "old", arc=ref("arc"), x=0.1, rate=0.5)
    found = {branch.name: (branch.reactance_pu, branch.limit_mw) for branch in case.read().branches}
    assert found == {"line": (0.1, 150), "new": (0.025, 200), "old": (0.1, 50)}


@pytest.mark.parametrize("kind", ["HVDCLine", "TwoTerminalHVDCLine", "TwoTerminalGenericHVDCLine"])
def test_a_dc_link_keeps_the_tighter_limits_and_lists_its_losses(case, kind):
    limits = {"active_power_limits_from": span(-1, 2), "active_power_limits_to": span(-0.5, 3)}
    case.add(kind, "dc", arc=ref("arc"), loss={"l0": 0, "l1": 0.1}, **limits)
    system = case.read()
    assert [(k.from_bus, k.to_bus, k.min_mw, k.max_mw) for k in system.links] == [("a", "b", -50, 200)]
    assert said(system.ignored, "'dc'", "losses")


@pytest.mark.parametrize(
    ("sending", "receiving", "expected_mw"),
    [
        ((0, 0.8), (-0.8, 0), (0, 80)),
        ((0, 0.8), (0, 0.8), (0, 80)),
        ((0.2, 0.8), (-0.75, -0.19), (20, 75)),
        ((-0.5, 0), (0, 0.5), (-50, 0)),
        ((0, 0), (-1, 1), (0, 0)),
    ],
)
def test_a_one_way_link_is_read_in_either_sign_convention(case, sending, receiving, expected_mw):
    limits = {"active_power_limits_from": span(*sending), "active_power_limits_to": span(*receiving)}
    case.add("TwoTerminalGenericHVDCLine", "dc", arc=ref("arc"), **limits)
    [link] = case.read().links
    assert (link.min_mw, link.max_mw) == pytest.approx(expected_mw)


@pytest.mark.parametrize(("from_to", "to_from"), [(1, 0), (0, 1), (0.25, 0.5), (0, 0)])
def test_each_flow_limit_of_a_monitored_line_holds_in_its_own_direction(case, from_to, to_from):
    limits = {"from_to": from_to, "to_from": to_from}
    case.add("MonitoredLine", "line", arc=ref("arc"), x=0.1, rating=1.5, flow_limits=limits)
    assert case.read().network.directed_limit_mw.ravel().tolist() == [100 * from_to, 100 * to_from]


def test_phase_shifts_and_shunt_conductance_are_used(case):
    case.add("PhaseShiftingTransformer", "shifter", arc=ref("arc"), x=0.1, rating=1, α=0.1)
    case.add("FixedAdmittance", "shunt", bus=ref("b"), Y={"real": 0.02, "imag": 0.5})
    system = case.read()
    assert system.load_mw[:, 0].tolist() == [0, 82]
    # 0.1 rad around a loop of 0.2 per unit drives 50 MW.
    assert system.network.flows_mw(np.zeros((2, 1))).ravel() == pytest.approx([50, -50])


def test_the_files_own_operating_point(case):
    case.parts["load"]["active_power"] = 0.2
    case.thermal("pump", active_power=-0.05, active_power_limits=span(-0.1, 0))
    case.thermal("spare", status=False)
    system = load_case(case.write(), power_flow=True)
    assert system.load_mw[:, 0].tolist() == [10, 40]
    assert [(u.name, u.initial_on, u.initial_mw) for u in system.units] == [
        ("gas", True, 50),
        ("pump", True, 0),
        ("spare", False, 0),
    ]


OLD_STORE = {"state_of_charge_limits": span(0.2, 2), "initial_energy": 0.5}
NEW_STORE = {
    "storage_capacity": 1,
    "conversion_factor": 2,
    "storage_level_limits": span(0.1, 1),
    "initial_storage_capacity_level": 0.25,
}


@pytest.mark.parametrize(
    ("kind", "store"),
    [("GenericBattery", OLD_STORE), ("BatteryEMS", OLD_STORE), ("EnergyReservoirStorage", NEW_STORE)],
)
def test_storage_is_the_same_in_old_and_new_formats(case, kind, store):
    limits = {"input_active_power_limits": span(0, 0.2), "output_active_power_limits": span(0, 0.25)}
    case.device(kind, "store", efficiency={"in": 0.9, "out": 0.8}, **limits, **store)
    unit = case.unit("store")
    assert (unit.min_energy_mwh, unit.initial_energy_mwh, unit.energy_mwh) == (40, 100, 400)
    assert (unit.charge_mw, unit.max_mw) == (40, 50)
    assert (unit.charge_efficiency, unit.discharge_efficiency) == (0.9, 0.8)


def test_run_of_river_gives_its_minimum_while_it_has_water(case):
    case.device("HydroDispatch", "river", active_power_limits=span(0.1, 0.5))
    case.add_series("river", [0.1, 0.8])
    system = case.read()
    assert list(system.available_mw["river"]) == [10, 80]
    assert list(system.minimum_mw["river"]) == [10, 20]


@pytest.mark.parametrize("layout", ["one component", "turbine and reservoir"])
def test_a_reservoir_becomes_a_store_with_inflow(case, layout):
    limits = {"active_power_limits": span(0, 0.5)}
    if layout == "one component":
        case.device(
            "HydroEnergyReservoir", "dam", storage_capacity=5, initial_storage=2, inflow=0.1, **limits
        )
    else:
        case.device("HydroTurbine", "dam", **limits)
        levels = {"storage_level_limits": span(0, 1000), "initial_level": 0.4, "level_data_type": "ENERGY"}
        case.add("HydroReservoir", "lake", inflow=20, downstream_turbines=[ref("dam")], **levels)
    case.add_series("dam" if layout == "one component" else "lake", [1, 0.5], "inflow")
    unit, system = case.unit("dam"), case.read()
    assert (unit.kind, unit.energy_mwh, unit.initial_energy_mwh) == ("hydro", 1000, 400)
    assert list(system.inflow_mw["dam"]) == [20, 10]
    assert not system.ignored


def test_a_reservoir_measured_in_water_is_listed_as_ignored(case):
    case.device("HydroTurbine", "dam", active_power_limits=span(0, 0.5))
    case.add("HydroReservoir", "lake", downstream_turbines=[ref("dam")], level_data_type="HEAD")
    system = case.read()
    assert system.ignored == ("HydroReservoir 'lake': not modelled",)
    assert said(system.notes, "Water does not limit", "'dam'")


def test_pumped_hydro_charges(case):
    limits = {"active_power_limits": span(0, 0.5), "active_power_limits_pump": span(0, 0.4)}
    levels = {"storage_capacity": {"up": 4, "down": 4}, "initial_storage": {"up": 1, "down": 3}}
    case.device("HydroPumpedStorage", "pump", pump_efficiency=0.75, inflow=0, **limits, **levels)
    unit = case.unit("pump")
    assert (unit.charge_mw, unit.charge_efficiency, unit.energy_mwh) == (80, 0.75, 800)


def test_reserves_have_a_direction_providers_and_a_requirement(case):
    case.thermal("other")
    case.reserve("spin", time_frame=10)
    case.reserve("down", "ReserveDown", "ConstantReserve", time_frame=300)
    case.reserve("both", "ReserveSymmetric")
    case.add_series("spin", [1, 0.5], "requirement")
    system = case.read()
    found = {r.name: (r.direction, r.units, r.response_s) for r in system.reserves}
    assert found == {"spin": ("up", ("gas",), 600), "down": ("down", ("gas",), 300)}
    assert {name: list(mw) for name, mw in system.requirement_mw.items()} == {
        "spin": [30, 15],
        "down": [30, 30],
    }
    assert said(system.ignored, "'both'") and said(system.notes, "read as seconds", "'down'")


def test_unavailable_and_unknown_components_are_left_out_and_listed(case):
    case.thermal("broken", available=False)
    case.add("ACBus", "dead", available=False)
    case.thermal("stranded", bus=ref("dead"))
    case.add("Line", "spare", arc=ref("arc"), x=0.1, available=False)
    case.device("FusionReactor", "future")
    system = case.read()
    assert [part.name for part in (*system.units, *system.branches)] == ["gas", "line"]
    assert set(system.ignored) == {
        "ACBus 'dead': not available",
        "FusionReactor 'future': not modelled",
        "Line 'spare': not available",
        "ThermalStandard 'broken': not available",
        "ThermalStandard 'stranded': its bus is not available",
    }


@pytest.mark.parametrize(
    ("fields", "inertia_s"),
    [
        ({"prime_mover_type": "CT"}, 2.8),
        ({"prime_mover": "CC"}, 5),
        ({"prime_mover_type": "ST"}, 3),
        ({"prime_mover_type": "ST", "fuel": "NUCLEAR"}, 5),
        ({}, 4),
    ],
)
def test_default_dynamics_follow_the_technology_and_are_reported(case, fields, inertia_s):
    case.gas |= fields
    assert case.unit().inertia_s == inertia_s
    assert said(case.read().notes, "Default dynamics", f"H = {inertia_s} s", "'gas'")


def test_a_table_overrides_the_defaults(case, tmp_path):
    (tmp_path / "dynamics.csv").write_text("name,inertia_s\ngas,6.5\n")
    assert load_case(case.write(), dynamics=tmp_path / "dynamics.csv").units[0].inertia_s == 6.5
