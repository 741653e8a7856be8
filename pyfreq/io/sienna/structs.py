"""Our components as the JSON of the structs of PowerSystems.jl 5, without identities or references."""

from math import pi
from typing import Any

from pyfreq.io.sienna.reserves import SECONDS_PER_MINUTE
from pyfreq.io.sienna.units import MINUTES_PER_HOUR
from pyfreq.system import Branch, Link, Reserve, Unit
from pyfreq.system.costs import CostCurve, cost_slopes

Struct = dict[str, Any]

# A DC flow divides by the reactance, and every line needs a rating.
TIE_REACTANCE_PU = 1e-5
UNLIMITED_PU = 1e4
_LONG_AGO_H = 10_000.0
_NOMINAL_KV = 230.0
_STRAIGHT_PER_MWH = 1e-7
_MOVER_OF_KIND = {
    "nuclear": "ST",
    "hydro": "HY",
    "wind": "WT",
    "solar": "PVe",
    "rooftop_solar": "PVe",
    "csp": "CP",
    "storage": "BA",
}
_MOVER_OF_WORD = {"CC": "CC", "CT": "CT", "GT": "GT", "IC": "IC", "ST": "ST", "STEAM": "ST"}
_FUEL_OF_WORD = {
    "COAL": "COAL",
    "GAS": "NATURAL_GAS",
    "NATURAL_GAS": "NATURAL_GAS",
    "OIL": "DISTILLATE_FUEL_OIL",
    "DIESEL": "DISTILLATE_FUEL_OIL",
    "DISTILLATE_FUEL_OIL": "DISTILLATE_FUEL_OIL",
}


def struct(kind: str, module: str = "PowerSystems", parameter: str = "", /, **fields: Any) -> Struct:
    """Fields, with the record of their Julia type."""
    parameters = {"parameters": [parameter]} if parameter else {}
    return {"__metadata__": {"module": module, "type": kind, **parameters}, **fields}


def area_struct(peak_pu: float) -> Struct:
    """An `Area`."""
    return struct("Area", peak_active_power=peak_pu, peak_reactive_power=0.0, load_response=0.0)


def bus_struct(number: int, bustype: str) -> Struct:
    """An `ACBus`. Its voltage is a placeholder."""
    voltage = {
        "angle": 0.0,
        "magnitude": 1.0,
        "voltage_limits": _range(0.9, 1.1),
        "base_voltage": _NOMINAL_KV,
    }
    return struct("ACBus", number=number, available=True, bustype=bustype, load_zone=None, **voltage)


def line_struct(branch: Branch, base_mva: float) -> Struct:
    """A lossless `Line`, whose one rating is the lower of the branch's limits."""
    limits_mw = [mw for mw in (branch.limit_mw, branch.reverse_limit_mw) if mw is not None]
    return struct(
        "Line",
        available=True,
        active_power_flow=0.0,
        reactive_power_flow=0.0,
        r=0.0,
        x=branch.reactance_pu or TIE_REACTANCE_PU,
        b={"from": 0.0, "to": 0.0},
        g={"from": 0.0, "to": 0.0},
        rating=min([UNLIMITED_PU, *(mw / base_mva for mw in limits_mw)]),
        rating_b=None if branch.emergency_limit_mw is None else branch.emergency_limit_mw / base_mva,
        rating_c=None,
        angle_limits=_range(-pi / 2, pi / 2),
        services=[],
    )


def link_struct(link: Link, base_mva: float) -> Struct:
    """A `TwoTerminalGenericHVDCLine`."""
    limits = _range(link.min_mw / base_mva, link.max_mw / base_mva)
    return struct(
        "TwoTerminalGenericHVDCLine",
        available=True,
        active_power_flow=0.0,
        active_power_limits_from=limits,
        active_power_limits_to=limits,
        reactive_power_limits_from=_range(0.0, 0.0),
        reactive_power_limits_to=_range(0.0, 0.0),
        loss=_linear(link.loss_share),
        services=[],
    )


def load_struct(first_pu: float, peak_pu: float, base_mva: float) -> Struct:
    """A `PowerLoad`."""
    powers = {"active_power": first_pu, "max_active_power": peak_pu, "max_reactive_power": 0.0}
    return _injection("PowerLoad", base_mva, conformity="UNDEFINED", **powers)


def reserve_struct(reserve: Reserve, peak_pu: float) -> Struct:
    """A `VariableReserve`."""
    fields = struct(
        "VariableReserve",
        "PowerSystems",
        "ReserveUp" if reserve.direction == "up" else "ReserveDown",
        available=True,
        time_frame=(reserve.response_s or 0.0) / SECONDS_PER_MINUTE,
        requirement=peak_pu,
        sustained_time=3600.0,
        max_output_fraction=1.0,
        max_participation_factor=1.0,
        deployed_fraction=0.0,
    )
    fields["__metadata__"]["construct_with_parameters"] = True
    return fields


def unit_type(unit: Unit) -> str:
    """The Sienna type that behaves most like the unit."""
    if unit.committed:
        return "ThermalStandard"
    if unit.stores_energy:
        return "EnergyReservoirStorage"
    if unit.kind == "condenser" and unit.max_mw == 0:
        return "SynchronousCondenser"
    if not unit.curtailable:
        return "RenewableNonDispatch"
    return "HydroDispatch" if unit.kind == "hydro" else "RenewableDispatch"


def unit_struct(unit: Unit, system_base_mva: float, step_h: float) -> Struct:
    """The unit as its `unit_type`, in per unit of its rating."""
    kind, base_mva = unit_type(unit), unit.rating_mva or system_base_mva
    fields = _injection(kind, base_mva, rating=unit.rating_mva / base_mva)
    if kind != "RenewableNonDispatch":
        fields["reactive_power_limits"] = _range(0.0, 0.0)
    if kind == "SynchronousCondenser":
        return fields | {"active_power_losses": 0.0}
    mover = _MOVER_OF_KIND.get(unit.kind) or _by_technology(unit, _MOVER_OF_WORD, "OT")
    fields |= {"active_power": 0.0, "prime_mover_type": mover}
    if kind == "ThermalStandard":
        return fields | _thermal(unit, base_mva, step_h)
    if kind == "EnergyReservoirStorage":
        return fields | _storage(unit, base_mva)
    if kind == "HydroDispatch":
        return fields | _hydro(unit, base_mva)
    rating_mva = max(unit.rating_mva, unit.max_mw)
    fields |= {
        "rating": rating_mva / base_mva,
        "power_factor": unit.max_mw / rating_mva if rating_mva else 1.0,
    }
    if kind == "RenewableDispatch":
        # PowerSimulations.jl takes a renewable's main curve as a reward, and only its upkeep as a cost.
        variable = _cost_curve(_linear(0.0), unit.cost_per_mwh)
        costs = {"variable": variable, "curtailment_cost": _cost_curve(_linear(0.0)), "fixed": 0.0}
        fields["operation_cost"] = struct("RenewableGenerationCost", **costs)
    return fields


def _thermal(unit: Unit, base_mva: float, step_h: float) -> Struct:
    on = unit.initial_on is not False
    initial_mw = min(max(unit.initial_mw or 0.0, unit.min_mw), unit.max_mw)
    long_enough_h = max(_LONG_AGO_H, unit.min_up_h, unit.min_down_h)
    ramps_mw_h = {"up": unit.ramp_up_mw_h, "down": unit.ramp_down_mw_h}
    unlimited_mw_h = unit.max_mw / min(step_h, 1)
    ramps = {
        side: (unlimited_mw_h if mw_h is None else mw_h) / base_mva / MINUTES_PER_HOUR
        for side, mw_h in ramps_mw_h.items()
    }
    curve = _corners(unit.cost_curve)
    points = struct(
        "PiecewiseLinearData", "InfrastructureSystems", points=[{"x": x, "y": y} for x, y in curve]
    )
    return {
        "status": on,
        "time_at_status": long_enough_h if unit.initial_hours is None else unit.initial_hours,
        "active_power": initial_mw / base_mva if on else 0.0,
        "active_power_limits": _range(unit.min_mw / base_mva, unit.max_mw / base_mva),
        "ramp_limits": None if set(ramps_mw_h.values()) == {None} else ramps,
        "time_limits": {"up": float(unit.min_up_h), "down": float(unit.min_down_h)},
        "must_run": unit.must_run,
        "fuel": "NUCLEAR" if unit.kind == "nuclear" else _by_technology(unit, _FUEL_OF_WORD, "OTHER"),
        "operation_cost": struct(
            "ThermalGenerationCost",
            variable=_cost_curve(_value_curve(points) if len(curve) > 1 else _linear(0.0), unit.cost_per_mwh),
            fixed=curve[0][1] if len(curve) == 1 else 0.0,
            start_up=unit.start_costs[-1][1] if unit.start_costs else 0.0,
            shut_down=float(unit.stop_cost),
        ),
    }


def _corners(curve: CostCurve) -> CostCurve:
    # Sienna's test of convexity has almost no tolerance, and a curve that fails it needs SOS constraints.
    slopes = cost_slopes(curve)
    straight = {i + 1 for i in range(len(slopes) - 1) if slopes[i + 1] - slopes[i] < _STRAIGHT_PER_MWH}
    return _corners(tuple(p for i, p in enumerate(curve) if i not in straight)) if straight else curve


def _storage(unit: Unit, base_mva: float) -> Struct:
    middle_mwh = (unit.min_energy_mwh + unit.energy_mwh) / 2
    initial_mwh = middle_mwh if unit.initial_energy_mwh is None else unit.initial_energy_mwh
    no_costs = ("fixed", "start_up", "shut_down", "energy_shortage_cost", "energy_surplus_cost")
    return {
        "storage_technology_type": "OTHER_CHEM",
        "storage_capacity": unit.energy_mwh / base_mva,
        "storage_level_limits": _range(unit.min_energy_mwh / unit.energy_mwh, 1.0),
        "initial_storage_capacity_level": initial_mwh / unit.energy_mwh,
        "input_active_power_limits": _range(0.0, unit.charge_mw / base_mva),
        "output_active_power_limits": _range(0.0, unit.max_mw / base_mva),
        "efficiency": {"in": float(unit.charge_efficiency), "out": float(unit.discharge_efficiency)},
        "conversion_factor": 1.0,
        "storage_target": 0.0,
        "cycle_limits": 10_000,
        "operation_cost": struct(
            "StorageCost",
            charge_variable_cost=_cost_curve(_linear(0.0)),
            discharge_variable_cost=_cost_curve(_linear(unit.cost_per_mwh)),
            **dict.fromkeys(no_costs, 0.0),
        ),
    }


def _hydro(unit: Unit, base_mva: float) -> Struct:
    variable = _cost_curve(_linear(unit.cost_per_mwh))
    return {
        "active_power_limits": _range(0.0, unit.max_mw / base_mva),
        "ramp_limits": None,
        "time_limits": None,
        "status": True,
        "time_at_status": _LONG_AGO_H,
        "operation_cost": struct("HydroGenerationCost", variable=variable, fixed=0.0),
    }


def _injection(kind: str, base_mva: float, **fields: Any) -> Struct:
    common = {"available": True, "reactive_power": 0.0, "services": [], "dynamic_injector": None}
    return struct(kind, base_power=float(base_mva), **common, **fields)


def _by_technology(unit: Unit, code_of_word: dict[str, str], other: str) -> str:
    return next(
        (code_of_word[word] for word in unit.technology.upper().split() if word in code_of_word), other
    )


def _range(low: float, high: float) -> Struct:
    return {"min": low, "max": high}


def _value_curve(data: Struct) -> Struct:
    kind = data["__metadata__"]["type"]
    return struct("InputOutputCurve", "InfrastructureSystems", kind, function_data=data, input_at_zero=None)


def _linear(slope: float) -> Struct:
    terms = {"proportional_term": float(slope), "constant_term": 0.0}
    return _value_curve(struct("LinearFunctionData", "InfrastructureSystems", **terms))


def _cost_curve(value_curve: Struct, upkeep_per_mwh: float = 0.0) -> Struct:
    fields = {"value_curve": value_curve, "power_units": "NATURAL_UNITS", "vom_cost": _linear(upkeep_per_mwh)}
    return struct("CostCurve", "InfrastructureSystems", "InputOutputCurve", **fields)
