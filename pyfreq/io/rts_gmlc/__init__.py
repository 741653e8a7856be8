"""RTS-GMLC's source tables and day-ahead series, or any folder in that layout."""

from pyfreq.io.rts_gmlc.reader import read_rts_gmlc

__all__ = ["read_rts_gmlc"]
