"""Hydro plants and their reservoirs."""

from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.series import Series

HYDRO_TYPES = (
    "HydroDispatch",
    "HydroEnergyReservoir",
    "HydroPumpedStorage",
    "HydroTurbine",
    "HydroPumpTurbine",
)
_OLD_LEVELS = ("storage_capacity", "initial_storage")
_PUMP_TYPES = ("HydroPumpedStorage", "HydroPumpTurbine")


def reservoir_of(document: Document, device: Node) -> Node | None:
    """The component that describes the plant's reservoir: itself up to format 4, then a `HydroReservoir`.

    A reservoir counts only if it is measured in energy and feeds this plant alone.
    """
    if device.type in ("HydroEnergyReservoir", "HydroPumpedStorage"):
        return device
    if device.type not in ("HydroTurbine", "HydroPumpTurbine"):
        return None
    feeding = [
        node
        for node in document.components
        if node.type == "HydroReservoir"
        and node.flag("available", True)
        and device in document.follow_all(node, "downstream_turbines")
    ]
    if len(feeding) != 1 or len(feeding[0].items("downstream_turbines")) != 1:
        return None
    return feeding[0] if feeding[0].text("level_data_type") == "ENERGY" else None


def hydro_fields(document: Document, device: Node) -> dict[str, Any]:
    """The fields of a hydro unit. It is not committed: it runs whenever it has water."""
    findings, base_mva = document.findings, device.positive("base_power")
    limits = device.child("active_power_limits")
    fields = {"kind": "hydro", "max_mw": max(limits.number("max"), 0.0) * base_mva}
    if limits.number("min") < 0:
        findings.note("A negative minimum output is raised to 0, so the unit cannot pump", device)
    ramps, times = (device.child(key, optional=True) for key in ("ramp_limits", "time_limits"))
    if any(ramps.number(side) * 60 < limits.number("max") for side in ramps.raw):
        findings.ignore(device, "ramp_limits")
    if any(times.number(side) > 1 for side in times.raw):
        findings.ignore(device, "time_limits")
    reservoir = reservoir_of(document, device)
    storage = {} if reservoir is None else _storage_fields(document, reservoir)
    if not storage.get("energy_mwh"):
        if device.type in _PUMP_TYPES:
            findings.ignore(device, "all of it, as it has no reservoir of its own that is measured in energy")
            return fields | {"max_mw": 0.0}
        if device.type != "HydroDispatch":
            findings.note(
                "Water does not limit a turbine without its own reservoir measured in energy", device
            )
        return fields
    if limits.number("min") > 0:
        findings.ignore(device, "its lowest output")
    if device.type in _PUMP_TYPES:
        efficiency = device.child("efficiency", optional=True)
        storage["charge_mw"] = device.child("active_power_limits_pump").number("max") * base_mva
        storage["charge_efficiency"] = efficiency.number("pump", device.number("pump_efficiency", 1))
        storage["discharge_efficiency"] = efficiency.number("turbine", 1)
        findings.ignore(device, "its lower reservoir")
    elif device.type == "HydroTurbine" and not document.simulated:
        storage["discharge_efficiency"] = device.number("efficiency", 1)
    return fields | storage


def _storage_fields(document: Document, reservoir: Node) -> dict[str, float]:
    document.use(reservoir)
    if reservoir.type == "HydroReservoir":
        levels = reservoir.child("storage_level_limits")
        low, high = levels.number("min"), levels.number("max")
        initial = reservoir.number("initial_level") * high
    else:
        scale_mwh = _inflow_unit_mw(reservoir)
        low, high, initial = (0.0, *(_upper(reservoir, key) * scale_mwh for key in _OLD_LEVELS))
    for key in ("storage_target", "level_targets", "outflow", "upstream_turbines", "upstream_reservoirs"):
        if reservoir.raw.get(key):
            document.findings.ignore(reservoir, key)
    if not low <= initial <= high:
        document.findings.note(
            "An initial state of charge outside its limits is moved to the nearer", reservoir
        )
    return {"energy_mwh": high, "min_energy_mwh": low, "initial_energy_mwh": min(max(initial, low), high)}


def _upper(reservoir: Node, key: str) -> float:
    return reservoir.child(key).number("up") if reservoir.holds_object(key) else reservoir.number(key)


def _inflow_unit_mw(reservoir: Node) -> float:
    if reservoir.type == "HydroReservoir":
        return 1.0
    return reservoir.number("conversion_factor", 1) * reservoir.positive("base_power")


def inflow_mw(document: Document, series: Series, device: Node) -> Floats | None:
    """What flows into the plant's reservoir, if it has one."""
    reservoir = reservoir_of(document, device)
    level_mw = 0.0 if reservoir is None else reservoir.number("inflow") * _inflow_unit_mw(reservoir)
    if reservoir is None or not level_mw:
        return None
    if reservoir.type == "HydroReservoir":
        scale = document.base_mva / series.timeline.lengths_h[0]
        taken = "in per unit for each step" if document.simulated else "in MW"
        level_mw *= scale if document.simulated else 1
        document.findings.note(
            f"Inflow is read {taken}. HydroPowerSimulations.jl takes it as {scale:g} times the MW that "
            "PowerSystems.jl documents",
            reservoir,
        )
    profile_mw = series.values(reservoir, "inflow", level_mw)
    return np.full(len(series.times), level_mw) if profile_mw is None else profile_mw


def minimum_mw(device: Node, available_mw: Floats) -> Floats | None:
    """The least that a plant with no reservoir must produce: its lower limit, while it has that much."""
    if device.type not in HYDRO_TYPES:
        return None
    lowest_mw = device.child("active_power_limits").number("min") * device.positive("base_power")
    return np.minimum(lowest_mw, available_mw) if lowest_mw > 0 else None
