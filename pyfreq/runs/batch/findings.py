"""What qualifies a row of a comparison or sweep: violated limits, a time limit, and the gap's noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.runs.folder import RunFolder
from pyfreq.runs.optimality import gap_cost

# With the value of each in a table that an earlier release wrote.
COLUMNS = {"violated": "", "timed_out_windows": 0, "gap_cost": np.nan, "within_gap_of": ""}


def run_findings(folder: RunFolder, summary: Mapping[str, Any]) -> dict[str, Any]:
    """`violated`, `timed_out_windows` and `gap_cost` of a finished run."""
    violated = _frequency_limits(folder, summary) if summary["secure"] is False else []
    if summary["operating_violations"]:
        violated += list(folder.read_table("violations")["check"].unique())
    windows = folder.read_table("windows")
    gaps = gap_cost(windows)
    return {
        "violated": ", ".join(violated),
        "timed_out_windows": int(windows["timed_out"].sum()),
        "gap_cost": gaps if len(windows) and np.isfinite(gaps) else np.nan,
    }


def _frequency_limits(folder: RunFolder, summary: Mapping[str, Any]) -> list[str]:
    """The limit that is violated most often comes first."""
    if (folder.path / "contingencies.csv").is_file():
        found = folder.read_table("contingencies")
        return list(found.loc[~found["secure"].astype(bool), "violation"].value_counts().index)
    # The first release kept only each hour's worst figures.
    limits, rocof_hz_s = summary["limits"], summary["worst_rocof_hz_s"] or np.inf
    too_steep = rocof_hz_s * (1 + limits["margin"]) > (limits["rocof_hz_s"] or np.inf)
    too_low = summary["worst_nadir_hz"] < (limits["nadir_hz"] or 0) or not too_steep
    return ["nadir"] * too_low + ["rocof"] * too_steep


def within_gap_of(table: pd.DataFrame) -> list[str]:
    """For each run, the cheapest run of the same length that a tighter gap might bring its cost down to.

    The order of the two, and of any between them, is noise. A run that has no such other gets no name.
    """
    names = pd.Series("", table.index)
    for _, runs in table[table["cost"].notna()].sort_values("cost", kind="stable").groupby("hours"):
        cheapest = runs["cost"].searchsorted(runs["cost"] - runs["gap_cost"].fillna(0))
        marked = (cheapest < np.arange(len(runs))) & (runs["gap_cost"] > 0).to_numpy()
        names[runs.index[marked]] = runs["folder"].to_numpy()[cheapest[marked]]
    return list(names)


def finding_sentence(row: Mapping[Any, Any]) -> str:
    """All that qualifies a finished run's row, or nothing."""
    parts = []
    if row["verdict"] == "insecure":
        parts.append(f"fails the audit in {row['insecure_hours']:,.0f} of {row['hours']:,.0f} hours")
    if row["unserved_mwh"] > 0:
        parts.append(f"sheds {row['unserved_mwh']:,.1f} MWh of load, which its cost leaves out")
    elif row["operating_violations"]:
        parts.append(f"has {row['operating_violations']:,.0f} operating violations")
    sentences = [" and ".join(parts) + (f" (violated: {row['violated']})" if row["violated"] else "")] * bool(
        parts
    )
    if late := row["timed_out_windows"]:
        sentences.append(f"reached its time limit in {late:,.0f} window{'s' * int(late != 1)}")
    return f"{row['folder']} {'; it '.join(sentences)}." if sentences else ""
