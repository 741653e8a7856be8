"""Hydro plants and their reservoirs."""

from typing import Any

from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.node import Node

HYDRO_TYPES = ("HydroDispatch", "HydroTurbine")


def hydro_fields(document: Document, device: Node) -> dict[str, Any]:
    """The fields of a hydro unit."""
    max_mw = device.child("active_power_limits").number("max") * device.positive("base_power")
    return {"kind": "hydro", "max_mw": max_mw}
