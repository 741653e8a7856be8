"""The profiles of units."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna import hydro
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.extension import exact_series_name, restore_profile
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.series import Series
from pyfreq.system import Unit

UNIT_PROFILES = ("available_mw", "minimum_mw", "inflow_mw")
UNIT_SERIES = (*UNIT_PROFILES, "cost_per_mwh")
# These have no maximum for a series to be a fraction of.
TYPES_WITHOUT_AVAILABILITY = ("EnergyReservoirStorage", "SynchronousCondenser")
_TOLERANCE_MW = 1e-6


def fuel_series_name(device: Node) -> str:
    """The name of the device's series of fuel prices, or an empty string."""
    curve = device.child("operation_cost", optional=True).child("variable", optional=True)
    return curve.child("fuel_cost").text("name", "fuel_cost") if curve.holds_object("fuel_cost") else ""


def wanted_series(document: Document, devices: list[Node]) -> dict[Node, list[str]]:
    """The names of the series that are read for units, by owner."""
    wanted = {}
    for device in devices:
        wanted[device] = [
            "max_active_power",
            fuel_series_name(device),
            *map(exact_series_name, UNIT_SERIES),
        ]
        if reservoir := hydro.reservoir_of(document, device):
            wanted.setdefault(reservoir, []).append("inflow")
    return wanted


def unit_profiles(document: Document, series: Series, device: Node, unit: Unit) -> dict[str, Floats]:
    """Those of `UNIT_SERIES` that the unit has."""
    exact = {name: series.exact_mw(device, name) for name in UNIT_SERIES}
    available_mw = restore_profile(_available_mw(document, series, device, unit), exact["available_mw"])
    native: dict[str, Floats | None] = {}
    if unit.stores_energy:
        native["inflow_mw"] = hydro.inflow_mw(document, series, device)
    else:
        most_mw = np.full(len(series.times), unit.max_mw) if available_mw is None else available_mw
        native["minimum_mw"] = hydro.minimum_mw(device, most_mw)
    if available_mw is not None and (
        exact["available_mw"] is not None or (available_mw != unit.max_mw).any()
    ):
        native["available_mw"] = available_mw
    if device.type not in TYPES_WITHOUT_AVAILABILITY:
        del exact["available_mw"]
    return {name: mw for name, mw in (*exact.items(), *native.items()) if mw is not None}


def _available_mw(document: Document, series: Series, device: Node, unit: Unit) -> Floats | None:
    available_mw = series.values(device, "max_active_power", unit.max_mw)
    if available_mw is None:
        if series and unit.max_mw and not (unit.committed or unit.stores_energy):
            document.findings.note("A plant with no series is always fully available", device)
        return None
    outside = (available_mw < 0) | (available_mw > unit.max_mw + _TOLERANCE_MW)
    if not outside.any() or not np.isfinite(available_mw).all():
        return available_mw
    document.findings.note("Availability below 0 or above the unit's maximum is cut to that", device)
    return np.clip(available_mw, 0.0, unit.max_mw)
