"""Frequency after a disturbance."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyfreq.dynamics.devices.fleet import ExtraDroop
    from pyfreq.dynamics.nodal.model import LoadStep, NodalModel, Trip
    from pyfreq.dynamics.nodal.response import Response

__all__ = ["ExtraDroop", "LoadStep", "NodalModel", "Response", "Trip"]


def __getattr__(name: str) -> Any:
    # Imported on first use: `pyfreq.system` imports `dynamics.devices`, and the models import the system.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("pyfreq.dynamics.nodal.model"), name)
