"""PyPSA networks as cases and as schedules. Importing this package does not import PyPSA."""

from pyfreq.io.pypsa.reader import read_pypsa

__all__ = ["read_pypsa"]
