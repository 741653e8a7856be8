"""What security costs, and the prices that go with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyfreq.report import style
from pyfreq.report.style import BLUE, INK, Periods, plain
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import PARTS, dollars

_MARGINAL_VALUES = {"response": ("More response", BLUE), "smaller_loss": ("A smaller loss", style.ORANGE)}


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


def plot_prices(run: Run, *, ax: Axes | None = None) -> Axes:
    """The LMP over time: its mean over the buses, weighted by load, and the range between buses."""
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    prices, weights = run.prices.to_numpy(dtype=float), run.system.load_mw.T.clip(0) + 1e-9
    lowest, highest = (periods.mean(edge) for edge in (prices.min(axis=1), prices.max(axis=1)))
    if (highest - lowest).max() > 0.01:
        ax.stairs(
            highest, periods.edges, baseline=lowest, fill=True, color=BLUE, alpha=0.15, label="All buses"
        )
    mean = periods.mean(np.average(prices, axis=1, weights=weights))
    ax.stairs(mean, periods.edges, baseline=None, color=BLUE, linewidth=1.6, label="Load-weighted mean")
    ax.use_sticky_edges = False
    ax.update_datalim([(periods.edges[0], 0)])
    return periods.finish(ax, r"LMP, \$/MWh", "daily mean")


def plot_marginal_values(run: Run, *, ax: Axes | None = None) -> Axes:
    """What one more MW of response, and one MW less of the binding loss, would save in each hour."""
    values = run.table("marginal_values").reindex(run.system.times)
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    for name in values:
        label, colour = _MARGINAL_VALUES.get(name, (plain(name, 20), style.GREEN))
        by_period = periods.mean(values[name].fillna(0).to_numpy(dtype=float))
        ax.stairs(by_period, periods.edges, baseline=None, color=colour, linewidth=1.6, label=label)
    ax.update_datalim([(periods.edges[0], 0)])
    return periods.finish(ax, r"Marginal value, \$/MW for an hour", "daily mean")
