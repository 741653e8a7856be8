"""MATPOWER case files, format version 2."""

from pyfreq.io.matpower.reader import generator_rows, read_matpower

__all__ = ["generator_rows", "read_matpower"]
