"""Frequency after an event."""

from pyfreq.dynamics.devices.fleet import ExtraDroop
from pyfreq.dynamics.nodal.model import LoadStep, NodalModel, Trip
from pyfreq.dynamics.nodal.response import Response

__all__ = ["ExtraDroop", "LoadStep", "NodalModel", "Response", "Trip"]
