"""pyfreq's own editable case format: CSV tables and one TOML file."""

from pyfreq.io.native.reading import read_tables
from pyfreq.io.native.writing import write_tables

__all__ = ["read_tables", "write_tables"]
