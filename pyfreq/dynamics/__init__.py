"""Frequency after a disturbance."""

from pyfreq.dynamics.fleet import ExtraDroop
from pyfreq.dynamics.linear.nodal.model import LoadStep, NodalModel, Trip
from pyfreq.dynamics.linear.nodal.response import Response

__all__ = ["ExtraDroop", "LoadStep", "NodalModel", "Response", "Trip"]
