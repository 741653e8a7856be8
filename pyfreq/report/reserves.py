"""The MW of each response product and reserve that is held, by time and by type of provider."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pyfreq.arrays import Floats
from pyfreq.report import style
from pyfreq.report.dispatch import KINDS
from pyfreq.report.style import INK, Periods
from pyfreq.runs.results import Run
from pyfreq.system import Reserve

_PROVIDERS = KINDS | {"link": ("DC links", "#117733"), "load": ("Load", "#882255")}
_VISIBLE_MW = 1e-3


class Held(NamedTuple):
    """One product or reserve over a run.

    Attributes:
        by_provider: MW by time and type of provider, for the types that hold any.
        shares: Each of those types' share of the MWh, the largest first.
        cost: At the prices offered, in $.
    """

    reserve: Reserve
    by_provider: pd.DataFrame
    mean_mw: float
    highest_mw: float
    shares: dict[str, float]
    cost: float


def held_reserves(run: Run) -> list[Held]:
    """Every response product, even if none was bought, and then the other reserves held beside them."""
    system, schedule, offers = run.system, run.schedule, run.system.offer_table
    if not any(reserve.is_product for reserve in system.reserves):
        return []
    kinds, lengths_h = np.array([unit.kind for unit in system.units]), system.timeline.lengths_h
    found = []
    for reserve in sorted(system.reserves, key=lambda reserve: not reserve.is_product):
        unit_mw, offered = schedule.reserve_mw[reserve.name], offers.of_reserve(reserve.name)
        by_type: dict[str, Floats] = {kind: unit_mw[kinds == kind].sum(axis=0) for kind in KINDS}
        by_type["link"] = schedule.award_mw[offered & (offers.link >= 0)].sum(axis=0)
        by_type["load"] = schedule.award_mw[offered & offers.from_load].sum(axis=0)
        table = pd.DataFrame(
            {kind: mw for kind, mw in by_type.items() if mw.max() > _VISIBLE_MW}, system.times
        )
        if table.columns.empty and not reserve.is_product:
            continue
        unoffered_mw = unit_mw - offers.by_unit(schedule.award_mw, offered)
        cost_h = system.unit_values("reserve_cost_per_mw_h") @ unoffered_mw
        cost_h += (offered * offers.price_per_mw_h) @ schedule.award_mw
        total_mw, mwh = table.sum(axis=1), (lengths_h @ table).sort_values(ascending=False)
        shares = {_PROVIDERS[str(kind)][0]: one / mwh.sum() for kind, one in mwh.items()}
        mean_mw = float(np.average(total_mw, weights=lengths_h))
        found.append(Held(reserve, table, mean_mw, total_mw.max(), shares, float(cost_h @ lengths_h)))
    return found


def plot_held(run: Run, held: Held, *, ax: Axes | None = None) -> Axes:
    """One product's MW over time, stacked by type of provider, with any requirement."""
    ax, periods = style.axes_or_new(ax), Periods(run.system.timeline)
    top_mw = np.zeros(len(periods.starts))
    for kind, mw in held.by_provider.items():
        label, colour = _PROVIDERS[str(kind)]
        low_mw, top_mw = top_mw, top_mw + periods.mean(mw.to_numpy())
        ax.stairs(top_mw, periods.edges, baseline=low_mw, fill=True, color=colour, linewidth=0, label=label)
    if (required_mw := run.system.required_mw(held.reserve, range(run.system.step_count))).any():
        ax.stairs(periods.mean(required_mw), periods.edges, baseline=None, color=INK, label="Required")
    ax.use_sticky_edges = False
    ax.set_ylim(bottom=0)
    return periods.finish(ax, f"{style.plain(held.reserve.name, 24)}, MW", "daily mean")
