"""The flows after outages in a run: their table, their keys in the summary and their line for the user."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from pyfreq.io.tabular.text_files import listed
from pyfreq.runs.figures import finite_or_none, hour_count
from pyfreq.security.outages.audit import overloads_after_outages
from pyfreq.security.splits import Splits
from pyfreq.settings import Limits
from pyfreq.system import Schedule, System

TABLE = "overloads"
CHECK = "emergency limit"


def outage_tables(
    system: System, schedule: Schedule, limits: Limits, violations: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """`overloads`, and under `secure_flows` the run's `violations` with a row for each overload."""
    found = overloads_after_outages(system, schedule, limits)
    if not limits.secure_flows or found.empty:
        return {TABLE: found}
    where = found["branch"] + " after the loss of " + found["outage"]
    rows = pd.DataFrame(
        {"check": CHECK, "where": where, "amount": found["flow_mw"].abs() - found["limit_mw"]}
    )
    # A run that was stopped while it was being finished has these rows already.
    others = violations[violations["check"] != CHECK]
    joined = pd.concat([others, rows] if len(others) else [rows]).sort_index(kind="stable")
    return {TABLE: found, "violations": joined}


def outage_summary(table: Callable[[str], pd.DataFrame], limits: Limits, system: System) -> dict[str, Any]:
    """The keys in `summary.json`, with their share of `warnings`."""
    found, worst = table(TABLE), None
    if len(found):
        row = found.iloc[int(found["loading"].argmax())]
        worst = {"branch": str(row["branch"]), "outage": str(row["outage"]), "time": row.name.isoformat()}
        worst |= {"loading": finite_or_none(row["loading"])}
    splits = Splits(system.under(limits.physics)) if limits.secure_flows else ()
    lost = [system.branches[each.branch].name for each in splits if each.has_load and not each.can_last]
    warning = (
        f"The loss of {listed(lost)} cuts off load that no schedule can keep supplied in every step. Only "
        "the rest of the grid is judged after it."
    )
    return {
        "overloaded_hours": hour_count(system, found.index.unique()),
        "worst_overload": worst,
        "unsavable_islands": lost,
        "warnings": [warning] if lost else [],
    }


def outage_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The hours with an overload after an outage, as a label and text. None if there are none to speak of."""
    secured, worst = summary["limits"].get("secure_flows"), summary.get("worst_overload")
    if worst is None:
        return [("After an outage", "no branch is past its emergency limit")] if secured else []
    hours = summary["overloaded_hours"]
    loading = "" if worst["loading"] is None else f" at {worst['loading']:.0%}"
    text = (
        f"{hours} hour{'s' * (hours != 1)} with a branch past its emergency limit; at worst {worst['branch']}"
        f"{loading} if {worst['outage']} is lost"
    )
    return [("After an outage", text if secured else f"{text} (see --secure-flows)")]
