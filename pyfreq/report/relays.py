"""What the case's relays trip in the contingencies that the audit lists."""

import pandas as pd

from pyfreq.report.style import step_hours
from pyfreq.runs.results import Run


def tripped_relays(run: Run) -> pd.DataFrame:
    """A row for each `relay` and `kind` that trips, the most MW first.

    Returns:
        The `hours` in which some contingency trips it; and of the event in which it trips most, the
        `time`, `contingency` and `mw`, at how many `buses`, and the `bus` and `time_s` of its first trip.
    """
    trips, hours = (
        run.table("relay_trips").reset_index().sort_values("time_s", kind="stable"),
        step_hours(run),
    )
    events = trips.groupby(["relay", "kind", "time", "contingency"], as_index=False).agg(
        mw=("mw", "sum"), bus=("bus", "first"), time_s=("time_s", "first"), buses=("bus", "nunique")
    )
    events["hours"] = events.groupby(["relay", "kind"])["time"].transform(
        lambda times: hours[times.unique()].sum().round(2)
    )
    return events.sort_values("mw", ascending=False, kind="stable").drop_duplicates(["relay", "kind"])
