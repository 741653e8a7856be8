"""Regional frequency conditions inside the commitment."""

from pyfreq.methods.published.regional.method import Regional

__all__ = ["Regional"]
