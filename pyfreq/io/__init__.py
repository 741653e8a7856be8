"""One module per file format, each yielding the same system; named cases."""

from pyfreq.io.cases import case_names, load_case
from pyfreq.io.schedules import read_schedule
from pyfreq.io.tables import read_tables, write_tables

__all__ = ["case_names", "load_case", "read_schedule", "read_tables", "write_tables"]
