"""What security costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyfreq.report import style
from pyfreq.report.style import BLUE, INK, plain
from pyfreq.runs.security_cost import PARTS, dollars


def plot_security_cost(cost: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """The summary's `security_cost` as a bar for each part, and one for the total."""
    amounts = {title: cost[part] for part, title in PARTS.items() if part != "reserves" or round(cost[part])}
    amounts["Total"] = cost["total"]
    ax, values = style.axes_or_new(ax, 2.4), np.array(list(amounts.values()))
    bars = ax.barh(list(amounts), values, height=0.6, color=[*[BLUE] * (len(values) - 1), INK])
    for bar, amount in zip(bars, values):
        end = (max(amount, 0), bar.get_center()[1])
        ax.annotate(plain(dollars(amount)), end, (5, 0), textcoords="offset points", va="center")
    low, high = values.min(initial=0), values.max(initial=0)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set(xlim=(low, high + (0.35 * (high - low) or 1)), xticks=[])
    ax.invert_yaxis()
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "bottom"]].set_visible(False)
    return ax
