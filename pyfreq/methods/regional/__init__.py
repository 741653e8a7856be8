"""Regional frequency conditions inside the commitment."""

from pyfreq.methods.regional.method import Regional

__all__ = ["Regional"]
