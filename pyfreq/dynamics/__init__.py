"""Frequency after an event."""

from pyfreq.dynamics.devices import ExtraDroop
from pyfreq.dynamics.nodal import LoadStep, NodalModel, Trip
from pyfreq.dynamics.response import Response

__all__ = ["ExtraDroop", "LoadStep", "NodalModel", "Response", "Trip"]
