"""Generators, storage and sources, as the fields of units."""

from collections.abc import Callable
from typing import Any

from pyfreq.io.sienna.costs import CostReader
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.dynamics import injector_fields, prime_mover
from pyfreq.io.sienna.extension import is_kept
from pyfreq.io.sienna.hydro import HYDRO_TYPES, hydro_fields
from pyfreq.io.sienna.node import Node
from pyfreq.system.components import COMMITTED_KINDS

Fields = dict[str, Any]

MINUTES_PER_HOUR = 60
_KIND_OF_MOVER = {
    **dict.fromkeys(("WT", "WS"), "wind"),
    **dict.fromkeys(("HY", "HA", "HB", "HK"), "hydro"),
    "PVe": "solar",
    "CP": "csp",
}


def unit_fields(document: Document, device: Node, fuel_price: float | None = None) -> Fields:
    """All that the native fields of a device say."""
    fields = _READERS[device.type](document, device)
    committed = fields["kind"] in COMMITTED_KINDS
    costs = CostReader(document, device, fields["min_mw"] if committed else 0.0, fields["max_mw"], fuel_price)
    if committed:
        fields |= costs.committed_fields()
    elif device.has("operation_cost"):
        fields["cost_per_mwh"] = costs.price_per_mwh()
    if device.has("rating"):
        fields["rating_mva"] = device.number("rating") * device.number("base_power")
    fields["bus"] = document.follow(device, "bus").name
    fields["technology"] = f"{device.text('fuel', '')} {prime_mover(device)}".strip()
    return fields | injector_fields(document, device)


def _thermal(document: Document, device: Node) -> Fields:
    base_mva, limits = device.positive("base_power"), device.child("active_power_limits")
    on = device.flag("status", True)
    if limits.number("min") < 0:
        document.findings.note("A negative minimum output is raised to 0, so the unit cannot pump", device)
    fields = {
        "kind": "nuclear" if device.text("fuel", "") == "NUCLEAR" else "thermal",
        "min_mw": max(limits.number("min"), 0.0) * base_mva,
        "max_mw": max(limits.number("max"), 0.0) * base_mva,
        "must_run": device.flag("must_run", False),
        "initial_on": on,
        "initial_hours": device.number("time_at_status") if device.has("time_at_status") else None,
        "initial_mw": max(device.number("active_power"), 0.0) * base_mva if on else None,
    }
    for key, names, scale in (
        ("ramp_limits", {"up": "ramp_up_mw_h", "down": "ramp_down_mw_h"}, base_mva * MINUTES_PER_HOUR),
        ("time_limits", {"up": "min_up_h", "down": "min_down_h"}, 1.0),
        ("power_trajectory", {"startup": "start_ramp_mw", "shutdown": "stop_ramp_mw"}, base_mva),
    ):
        if device.has(key):
            fields |= {name: device.child(key).number(side) * scale for side, name in names.items()}
    return fields


def _renewable(document: Document, device: Node) -> Fields:
    kind = _KIND_OF_MOVER.get(prime_mover(device), "infeed")
    curtailable = device.type == "RenewableDispatch"
    if kind == "solar" and not curtailable:
        kind = "rooftop_solar"
        if not is_kept(device, "can_trip"):
            document.findings.note(
                "Solar that cannot be dispatched is rooftop solar, and never trips", device
            )
    max_mw = device.number("rating") * device.number("power_factor", 1) * device.positive("base_power")
    return {"kind": kind, "max_mw": max_mw, "curtailable": curtailable}


def _storage(document: Document, device: Node) -> Fields:
    base_mva = device.positive("base_power")
    if device.has("storage_capacity"):
        scale_mwh = device.number("storage_capacity") * device.number("conversion_factor", 1) * base_mva
        levels, initial = (
            device.child("storage_level_limits"),
            device.number("initial_storage_capacity_level"),
        )
    else:
        scale_mwh = base_mva
        levels, initial = device.child("state_of_charge_limits"), device.number("initial_energy")
    low, high = levels.number("min"), levels.number("max")
    if not low <= initial <= high:
        document.findings.note("An initial state of charge outside its limits is moved to the nearer", device)
    output, charge = (device.child(f"{side}_active_power_limits") for side in ("output", "input"))
    if output.number("min") > 0 or charge.number("min") > 0:
        document.findings.ignore(device, "its lowest charging and discharging power")
    if device.number("storage_target", 0):
        document.findings.ignore(device, "storage_target")
    fields = {
        "kind": "storage",
        "max_mw": output.number("max") * base_mva,
        "charge_mw": charge.number("max") * base_mva,
        "energy_mwh": high * scale_mwh,
        "min_energy_mwh": low * scale_mwh,
        "initial_energy_mwh": min(max(initial, low), high) * scale_mwh,
        "charge_efficiency": device.child("efficiency").number("in"),
        "discharge_efficiency": device.child("efficiency").number("out"),
    }
    return fields | ({"response": "synchronous"} if prime_mover(device) == "PS" else {})


def _condenser(document: Document, device: Node) -> Fields:
    if device.number("rating") * device.number("base_power") == 0 and not is_kept(device, "response"):
        document.findings.note("A condenser whose rating or base_power is 0 gives no inertia", device)
    if device.number("active_power_losses", 0):
        document.findings.ignore(device, "active_power_losses")
    return {"kind": "condenser", "max_mw": 0.0}


def _source(document: Document, device: Node) -> Fields:
    limits = device.child("active_power_limits", optional=True)
    max_mw = max(limits.number("max", 0), 0.0) * device.number("base_power", document.base_mva)
    if not limits.raw:
        document.findings.ignore(device, "its power, as it has no active_power_limits")
    exports = {}
    if document.simulated and limits.number("min", 0) < 0:
        exports["min_mw"] = limits.number("min") * device.number("base_power", document.base_mva)
        document.findings.note("A source's exports are valued at the price of its imports", device)
    elif limits.number("min", 0):
        document.findings.ignore(device, "its exports and lowest power; it is read as an import from 0 MW")
    if device.child("operation_cost", optional=True).has("import_offer_curves"):
        offers, _ = CostReader(document, device, 0.0, max_mw).curve("import_offer_curves")
        max_mw = min(max_mw, max(power_mw for power_mw, _ in offers))
        document.findings.ignore(device, "its weekly energy limits")
    return {"kind": "infeed", "max_mw": max_mw} | exports


_READERS: dict[str, Callable[[Document, Node], Fields]] = {
    **dict.fromkeys(("ThermalStandard", "ThermalMultiStart"), _thermal),
    **dict.fromkeys(("RenewableDispatch", "RenewableFix", "RenewableNonDispatch"), _renewable),
    **dict.fromkeys(("GenericBattery", "BatteryEMS", "EnergyReservoirStorage"), _storage),
    **dict.fromkeys(HYDRO_TYPES, hydro_fields),
    "SynchronousCondenser": _condenser,
    "Source": _source,
}
UNIT_TYPES = tuple(_READERS)
