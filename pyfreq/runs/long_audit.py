"""The audit of a long schedule, shared among workers."""

from functools import partial

import pandas as pd

from pyfreq.parallel import Executor
from pyfreq.runs.tables import Tables
from pyfreq.runs.verdict import audit_tables
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

_PART_H = 168


def audit_in_parts(system: System, schedule: Schedule, limits: Limits, executor: Executor) -> Tables:
    """What `audit_tables` gives. Hours are audited independently, so the parts need no joining up."""
    hours = schedule.hours
    parts = [schedule.during(hours[first : first + _PART_H]) for first in range(0, len(hours), _PART_H)]
    found = executor.map(partial(audit_tables, system, limits=limits), parts)
    return {name: pd.concat([tables[name] for tables in found]) for name in found[0]}
