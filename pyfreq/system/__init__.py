"""The validated, immutable power system and schedule, in MW, MVA, s and Hz."""

from pyfreq.system.components import Branch, Bus, Link, Reserve, Unit
from pyfreq.system.contingencies import Outage
from pyfreq.system.schedule import Schedule, State
from pyfreq.system.system import System

__all__ = ["Branch", "Bus", "Link", "Outage", "Reserve", "Schedule", "State", "System", "Unit"]
