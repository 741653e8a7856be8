"""The validated, immutable power system and schedule, in MW, MVA, s and Hz."""

from pyfreq.system.components import Branch, Bus, Link, Unit
from pyfreq.system.contingencies import Outage
from pyfreq.system.relays import Relay
from pyfreq.system.reserves import Offer, Reserve
from pyfreq.system.rules import Rule
from pyfreq.system.schedule import Schedule, State
from pyfreq.system.system import System

__all__ = [
    "Branch",
    "Bus",
    "Link",
    "Offer",
    "Outage",
    "Relay",
    "Reserve",
    "Rule",
    "Schedule",
    "State",
    "System",
    "Unit",
]
