"""RTS-GMLC's tables and day-ahead series, and Prescient's and Sienna's folders in that layout."""

from pyfreq.io.rts_gmlc.reader import read_rts_gmlc

__all__ = ["read_rts_gmlc"]
