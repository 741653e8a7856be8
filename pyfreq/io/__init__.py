"""Reads named cases and files in every known format into a `System`, and writes cases back."""

from pyfreq.io.load import case_names, load_case
from pyfreq.io.native import read_tables, write_tables
from pyfreq.io.schedules.reader import read_schedule

__all__ = ["case_names", "load_case", "read_schedule", "read_tables", "write_tables"]
