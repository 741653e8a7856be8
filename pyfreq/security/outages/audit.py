"""The check of a finished schedule's flows after every outage."""

import numpy as np
import pandas as pd

from pyfreq.security.cuts import Incumbent
from pyfreq.security.feasibility.check import TOLERANCE
from pyfreq.security.outages.branches import BranchOutages
from pyfreq.security.outages.imbalances import ImbalanceOutages
from pyfreq.security.outages.overloads import Overloads, emergency_limits_mw
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

COLUMNS = ("branch", "outage", "with_response", "flow_mw", "limit_mw", "loading")
_STEPS_AT_ONCE = 24


def overloads_after_outages(system: System, schedule: Schedule, limits: Limits) -> pd.DataFrame:
    """By `time`, each `branch` that some outage takes past its emergency limit, with the worst `outage`.

    `with_response` is whether that outage leaves an imbalance, so that `flow_mw` includes its pickup.
    `loading` is the flow as a share of `limit_mw`. The worst of each step comes first.
    """
    names, parts = [branch.name for branch in system.branches], []
    if np.isfinite(emergency_limits_mw(system)).any():
        branches, imbalances = BranchOutages(system), ImbalanceOutages(system, limits)
        names += imbalances.names
        for start in range(0, len(schedule.steps), _STEPS_AT_ONCE):
            kept = Incumbent.of(system, schedule.during(schedule.steps[start : start + _STEPS_AT_ONCE]))
            opened = branches.overloads(kept.flow_mw[: len(system.branches)], TOLERANCE)
            lost = imbalances.overloads(kept, range(len(kept.steps)), TOLERANCE)
            both = Overloads.joined([opened, lost._replace(outage=lost.outage + len(system.branches))])
            parts.append(both._replace(column=both.column + kept.first_hour).worst())
    found, by_position = Overloads.joined(parts), np.array(names, dtype=object)
    with np.errstate(divide="ignore"):
        loading = abs(found.flow_mw) / found.limit_mw
    values = (
        by_position[found.branch],
        by_position[found.outage],
        found.outage >= len(system.branches),
        found.flow_mw.round(4),
        found.limit_mw,
        loading.round(5),
    )
    return pd.DataFrame(dict(zip(COLUMNS, values)), system.times[found.column])
