"""Which units the cuts constrained down, and why."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyfreq.report.style import BLUE, FAINT, INK, axes_or_new, plain
from pyfreq.runs.results import Run
from pyfreq.security.contingencies import credible_contingencies

NO_UNIT = "(no single unit)"

_BINDING_MW = 0.01
_MOST_BARS = 12


def held_back(run: Run) -> pd.DataFrame:
    """The units that were constrained down: online, in an hour in which a cut on them binds.

    Args:
        run: A finished run.

    Returns:
        By unit, the most hours first: `hours`; `mean_mw`, its output in those hours; `unused_mwh`, what more
        it had available; and the `reason` that binds most often, of `reasons` in all. A DC link or one of the
        case's own contingencies has a row with no output. Cuts that name none of these share a last row.
    """
    cuts, system = run.table("cuts"), run.system
    binding = cuts[cuts["slack"] <= _BINDING_MW].fillna({"unit": "", "reason": ""})
    known = [*system.unit_index, *(c.name for c in credible_contingencies(system, run.limits))]
    names = binding["unit"].where(binding["unit"].isin(known), NO_UNIT)
    available_mw, rows = system.max_output_mw(range(system.hours)), {}
    for name, found in binding.groupby(names.to_numpy()):
        mean_mw = unused_mwh = np.nan
        if name in system.unit_index:
            found = found[run.commitment[name].loc[found.index].to_numpy() > 0]
            if found.empty:
                continue
            hours = system.times.get_indexer(found.index.unique())
            output_mw = run.dispatch[name].to_numpy()[hours]
            mean_mw = output_mw.mean()
            unused_mwh = (available_mw[system.unit_index[name], hours] - output_mw.clip(0)).clip(0).sum()
        reasons = found["reason"].value_counts()
        rows[name] = (found.index.nunique(), mean_mw, unused_mwh, reasons.index[0], len(reasons))
    columns = ["hours", "mean_mw", "unused_mwh", "reason", "reasons"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"), columns)
    table = table.sort_values(["hours", "unused_mwh"], ascending=False)
    return table.iloc[np.argsort(table.index == NO_UNIT, kind="stable")]


def plot_held_back(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot the units that were constrained down for the most hours, each with its commonest reason.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    table = held_back(run).head(_MOST_BARS)
    ax = axes_or_new(ax, 0.9 + 0.27 * max(len(table), 1))
    bars = ax.barh(range(len(table)), table["hours"].to_numpy(dtype=float), height=0.65, color=BLUE)
    ax.bar_label(bars, [plain(reason, 44) for reason in table["reason"]], padding=5, fontsize=9, color=INK)
    ax.set_yticks(range(len(table)), [plain(name, 28) for name in table.index], fontsize=9)
    ax.tick_params(axis="y", length=0)
    ax.set(xlim=(0, 1.45 * max([1, *table["hours"]])), ylim=(max(len(table), 1) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(axis="x", color=FAINT)
    ax.set_xlabel("Time constrained down, h")
    if table.empty:
        ax.text(0.5, 0.5, "No cut binds", transform=ax.transAxes, ha="center", va="center")
    return ax
