"""A run's prices, with commitments fixed and relaxed, and what is paid at them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.ledger import INERTIA, RESPONSE, SMALLER_LOSS
from pyfreq.report import style
from pyfreq.report.rendering import panel
from pyfreq.report.style import Periods, plain
from pyfreq.runs.price_tables import COMMITMENTS, table_name
from pyfreq.runs.results import Run

_TITLES = {SMALLER_LOSS: "A smaller loss", RESPONSE: "Response", INERTIA: "Inertia"}
_LINES: dict[str, dict[str, Any]] = {
    "fixed": {"color": style.BLUE, "linewidth": 1.6},
    "relaxed": {"color": style.ORANGE, "linewidth": 1.6, "linestyle": "--"},
}
_MOST_DRAWN, _MOST_PLACES = 7, 10


def price_section(run: Run) -> dict[str, Any] | None:
    """The content of the page's section on prices; None for a run that has none."""
    lmps, values = (_by_commitments(run, name) for name in ("prices", "marginal_values"))
    if not lmps and not values:
        return None
    names = list(dict.fromkeys(name for table in values.values() for name in table))
    priced = [name for name in names if any(table[name].any() for table in values.values() if name in table)]
    images = {"LMPs": panel(partial(plot_prices, run, lmps))} if lmps else {}
    for name in priced[:_MOST_DRAWN]:
        images[f"The price of {name}"] = panel(partial(plot_marginal_value, run, values, name))
    paid = run.payments.groupby("commitments", sort=False).sum().T if run.has_table("payments") else None
    return {
        "images": images,
        "pricings": list(lmps | values),
        "free": [_TITLES.get(name, name) for name in names if name not in priced and _is_known(values, name)],
        "unknown": [_TITLES.get(name, name) for name in names if not _is_known(values, name)],
        "unpriced": {kind: steps for kind, table in lmps.items() if (steps := table.iloc[:, 0].isna().sum())},
        "paid": paid,
        "losses": _dearest_losses(run),
    }


def plot_prices(run: Run, lmps: Mapping[str, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """Under each pricing, the LMP's mean over the buses, weighted by load, and its range between them."""
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    for commitments, table in lmps.items():
        prices, weights = table.to_numpy(dtype=float), run.system.load_mw.T.clip(0) + 1e-9
        lowest, highest = (periods.mean(edge) for edge in (prices.min(axis=1), prices.max(axis=1)))
        if (highest - lowest > 0.01).any():
            ax.stairs(
                highest,
                periods.edges,
                baseline=lowest,
                fill=True,
                color=_LINES[commitments]["color"],
                alpha=0.15,
            )
        _draw(ax, periods, np.average(prices, axis=1, weights=weights), commitments)
    return periods.finish(ax, r"LMP, \$/MWh", "daily mean")


def plot_marginal_value(
    run: Run, values: Mapping[str, pd.DataFrame], name: str, *, ax: Axes | None = None
) -> Axes:
    """One column of `marginal_values` under each pricing. The line breaks where it is not known."""
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    for commitments, table in values.items():
        _draw(ax, periods, table.reindex(columns=[name])[name].to_numpy(dtype=float), commitments)
    unit = "MW s" if name == INERTIA else "MW"
    return periods.finish(ax, rf"{_TITLES.get(name, plain(name, 20))}, \$/{unit} an hour", "daily mean")


def _draw(ax: Axes, periods: Periods, by_step: Floats, commitments: str) -> None:
    """A day's mean is over the steps that have a price."""
    known = periods.mean(1.0 * np.isfinite(by_step))
    mean = periods.mean(np.nan_to_num(by_step)) / np.where(known > 0, known, np.nan)
    ax.stairs(mean, periods.edges, baseline=None, label=f"Commitments {commitments}", **_LINES[commitments])
    ax.use_sticky_edges = False
    ax.update_datalim([(periods.edges[0], 0)])


def _by_commitments(run: Run, name: str) -> dict[str, pd.DataFrame]:
    tables = {kind: run.table(own) for kind in COMMITMENTS if run.has_table(own := table_name(name, kind))}
    return {kind: table.reindex(run.system.times) for kind, table in tables.items() if table.size}


def _is_known(values: Mapping[str, pd.DataFrame], name: str) -> bool:
    return all(name in table and table[name].notna().all() for table in values.values())


def _dearest_losses(run: Run) -> pd.DataFrame | None:
    """By contingency and pricing, the saving in $ if it lost 1 MW less throughout the run."""
    if not run.has_table("local_values"):
        return None
    rows = run.table("local_values")
    if (rows := rows[rows["kind"] == "contingency"]).empty:
        return None
    saving = rows["value"] * run.system.timeline.lengths_h[run.system.times.get_indexer(rows.index)]
    totals = rows.assign(value=saving).pivot_table("value", "location", "commitments", "sum", fill_value=0)
    return totals.loc[totals.max(axis=1).nlargest(_MOST_PLACES).index]
