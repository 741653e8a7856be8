"""MATPOWER case files, format version 2."""

from pyfreq.io.matpower.reader import read_matpower

__all__ = ["read_matpower"]
