"""The public import path of the modified IEEE 24-bus case."""

from pyfreq.io.cases.ieee24 import ieee24_lrc

__all__ = ["ieee24_lrc"]
