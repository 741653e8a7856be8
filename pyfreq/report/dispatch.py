"""Who produces what, step by step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from pyfreq.arrays import Floats
from pyfreq.report.style import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    VERMILION,
    Periods,
    axes_or_new,
    is_wide,
    legend_above,
    plain,
    value_axis,
)
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import curtailed_mw

_STORAGE = "#CC79A7"
# From the bottom of the stack up.
KINDS = {
    "nuclear": ("Nuclear", "#332288"),
    "thermal": ("Thermal", "#92979d"),
    "infeed": ("Infeed", "#009E73"),
    "hydro": ("Hydro", BLUE),
    "wind": ("Wind", SKY),
    "csp": ("Concentrating solar", "#8c5a00"),
    "rooftop_solar": ("Rooftop solar", "#F0E442"),
    "solar": ("Solar", ORANGE),
    "storage": ("Storage", _STORAGE),
    "condenser": ("Condensers", "#44AA99"),
}
_THERMAL_GREYS = ("#62676d", "#92979d", "#bcc0c5", "#dfe1e4")
_VISIBLE_MW = 1e-3


def plot_dispatch(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot output in MW, stacked by kind of unit, with load, charging, curtailment and shed load.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    ax, periods = axes_or_new(ax, 3.6), Periods(run.system.timeline)

    def fill(low_mw: Floats, high_mw: Floats, **style: Any) -> None:
        low_mw, high_mw = (np.append(edge, edge[-1]) for edge in (low_mw, high_mw))
        ax.fill_between(periods.edges, low_mw, high_mw, step="post", linewidth=0, **style)

    top_mw = np.zeros(len(periods.starts))
    charging_mw = run.dispatch.clip(upper=0).sum(axis=1).to_numpy()
    if charging_mw.min() < -_VISIBLE_MW:
        fill(periods.mean(charging_mw), top_mw, label=_drawing_label(run), facecolor=_STORAGE, alpha=0.45)
    for label, layer_mw, style in _layers(run):
        if layer_mw.max() > _VISIBLE_MW:
            fill(top_mw, top_mw := top_mw + periods.mean(layer_mw), label=label, **style)
    load_mw = periods.mean(run.system.load_mw.sum(axis=0))
    ax.stairs(load_mw, periods.edges, baseline=None, color=INK, linewidth=1.2, label="Load")
    ax.set_ylim(bottom=None if charging_mw.min() < -_VISIBLE_MW else 0)
    value_axis(ax, "Power, MW")
    if ax.get_ylim()[1] >= 1000:
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    periods.label(ax, "daily mean")
    if is_wide(ax):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, reverse=True)
    else:
        legend_above(ax, reverse=True)
    return ax


def _drawing_label(run: Run) -> str:
    drawing = run.dispatch.min().to_numpy() < -_VISIBLE_MW
    exports = run.system.unit_values("min_mw")[drawing] < 0
    return "Exports" if exports.all() else "Charging and exports" if exports.any() else "Charging"


def _layers(run: Run) -> Iterator[tuple[str, Floats, dict[str, str]]]:
    system, output_mw = run.system, run.dispatch.to_numpy(dtype=float).T.clip(0)
    kinds = np.array([unit.kind for unit in system.units])
    for kind, (label, colour) in KINDS.items():
        if kind == "thermal":
            technologies = np.array([unit.technology for unit in system.units])[kinds == kind]
            for (name, mw), grey in zip(
                _by_technology(technologies, output_mw[kinds == kind]), _THERMAL_GREYS
            ):
                yield f"{label}: {plain(name, 20)}" if name else label, mw, {"facecolor": grey}
        else:
            yield label, output_mw[kinds == kind].sum(axis=0), {"facecolor": colour}
    shed_mw = run.table("shed")["unserved_mw"].groupby(level=0).sum().reindex(system.times, fill_value=0)
    yield "Load shed", shed_mw.to_numpy(), {"facecolor": VERMILION, "edgecolor": "white", "hatch": "xxx"}
    spare_mw = curtailed_mw(system, 0, output_mw)
    yield "Curtailed", spare_mw, {"facecolor": "#eef7fd", "edgecolor": SKY, "hatch": "////"}


def _by_technology(technologies: np.ndarray, output_mw: Floats) -> list[tuple[str, Floats]]:
    """Output by technology, the largest first. Those with no shade left are taken together."""
    totals = pd.DataFrame(output_mw).groupby(technologies).sum()
    groups = [(str(name), mw.to_numpy()) for name, mw in totals.iterrows() if mw.max() > _VISIBLE_MW]
    groups.sort(key=lambda group: -group[1].sum())
    if len(groups) > len(_THERMAL_GREYS):
        last = len(_THERMAL_GREYS) - 1
        groups[last:] = [("other", np.sum([mw for _, mw in groups[last:]], axis=0))]
    return groups
