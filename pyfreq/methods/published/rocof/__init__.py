"""RoCoF limits in the commitment model, after Tuo and Li (2022): system-wide, or at each bus."""

from pyfreq.methods.published.rocof.base import SystemRocof
from pyfreq.methods.published.rocof.locational import LocationalRocof

__all__ = ["LocationalRocof", "SystemRocof"]
