"""Which units are online, and the inertia and headroom that they bring against the largest loss."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from pyfreq.dynamics.fleet import Devices
from pyfreq.report import style
from pyfreq.report.style import BLUE, INK, VERMILION, Periods, plain
from pyfreq.runs.results import Run
from pyfreq.security.contingencies import ScheduledStep, credible_contingencies
from pyfreq.security.cuts import Incumbent
from pyfreq.system.timeline import Timeline

_NAMED_ROWS, _MOST_ROWS = 30, 300
_LOADING = LinearSegmentedColormap.from_list("loading", ["#c6dfef", BLUE, "#003553"]).with_extremes(
    bad="white"
)


def plot_commitment(run: Run, *, ax: Axes | None = None) -> Axes:
    """Plot the committed units over time: blank while off, and darker as output nears the maximum.

    The unit that is online longest is at the top. Units that never start are left out.

    Args:
        run: A finished run.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    system, schedule = run.system, run.schedule
    committed = system.unit_flags("committed")
    rows = np.flatnonzero(committed & schedule.on.any(axis=1))
    lengths_h = system.timeline.lengths_h
    rows = rows[np.lexsort((-schedule.power_mw[rows] @ lengths_h, -(schedule.on[rows] @ lengths_h)))]
    ax, periods = (
        style.axes_or_new(ax, float(np.clip(1.2 + 0.17 * len(rows), 2.2, 5.5))),
        Periods(run.system.timeline),
    )
    shown = rows[:: -(-len(rows) // _MOST_ROWS) or 1]
    output_mw, online = (
        np.add.reduceat(x[shown] * lengths_h, periods.starts, axis=1)
        for x in (schedule.power_mw, schedule.on)
    )
    capacity_mw = online * system.unit_values("max_mw")[shown, None].clip(1e-9)
    loading = np.divide(100 * output_mw, capacity_mw, out=np.full(online.shape, np.nan), where=online > 0)
    edges = np.arange(len(shown) + 1) - 0.5
    mesh = ax.pcolormesh(periods.edges, edges, loading, cmap=_LOADING, vmin=0, vmax=100, rasterized=True)
    if len(shown) <= 2 * _NAMED_ROWS:
        ax.hlines(edges, *periods.edges[[0, -1]], color="white", linewidth=1)
    named = np.arange(0, len(shown), -(-len(shown) // _NAMED_ROWS) or 1)
    ax.set_yticks(named, [plain(system.units[row].name, 18) for row in shown[named]], fontsize=8)
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    if len(named) < len(rows):
        ax.set_ylabel(f"{len(rows):,} units that run ({len(named)} named)")
    periods.label(ax, "mean while online")
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.015, fraction=0.04, aspect=22)
    bar.set_label("Output, % of max")
    return ax


def adequacy(run: Run) -> pd.DataFrame:
    """By time: the largest loss, and the inertia and headroom that are left to meet it.

    Returns:
        `largest_loss_mw`, the largest deficit of any contingency tested; `inertia_mw_s`, the kinetic energy
        of the synchronous machines that remain; and `headroom_mw`, of the remaining units that respond.
    """
    system, limits = run.system, run.limits
    units, incumbent = system.modelled_units, Incumbent.of(system, run.schedule)
    inertia_mw_s = np.array([u.inertia_s * u.rating_mva * (u.response == "synchronous") for u in units])
    responds = Devices.of(system).gain_mw_hz > 0
    contingencies = credible_contingencies(system, limits)
    # A unit's own contingency loses its output, so of those only each step's largest needs to be looked at.
    own = {c.name: c for c in contingencies if not c.stated and c.name in system.unit_index}
    others = [c for c in contingencies if c.name not in own]
    at_risk_mw = incumbent.power_mw * np.array([unit.name in own for unit in units])[:, None]
    rows = []
    for step, unit in zip(ScheduledStep.all_of(incumbent), at_risk_mw.argmax(axis=0)):
        candidates = [*others, *filter(None, [own.get(units[unit].name)])]
        deficits = [loss for loss in map(step.loss, candidates) if loss.sign > 0 and loss.mw > 0]
        left, lost_mw = incumbent.on[:, step.column].copy(), 0.0
        if deficits:
            largest = max(deficits, key=lambda loss: loss.mw)
            left[[system.unit_index[name] for name in largest.contingency.units]], lost_mw = 0, largest.mw
        rows.append((lost_mw, left @ inertia_mw_s, (left * responds) @ step.headroom_mw))
    return pd.DataFrame(rows, system.times, ["largest_loss_mw", "inertia_mw_s", "headroom_mw"])


def plot_headroom(table: pd.DataFrame, timeline: Timeline, *, ax: Axes | None = None) -> Axes:
    """The headroom of an `adequacy` table against its largest loss."""
    ax, periods = style.axes_or_new(ax), Periods(timeline)
    table = table.iloc[periods.lowest_steps((table["headroom_mw"] - table["largest_loss_mw"]).to_numpy())]
    ax.stairs(table["headroom_mw"], periods.edges, fill=True, color=BLUE, alpha=0.15)
    ax.stairs(table["headroom_mw"], periods.edges, baseline=None, color=BLUE, linewidth=1.6, label="Headroom")
    ax.stairs(
        table["largest_loss_mw"],
        periods.edges,
        baseline=None,
        color=VERMILION,
        linewidth=1.4,
        label="Largest loss",
    )
    return periods.finish(ax, "Power, MW", "tightest hour")


def plot_inertia(
    table: pd.DataFrame, timeline: Timeline, nominal_hz: float, rocof_hz_s: float, *, ax: Axes | None = None
) -> Axes:
    """The inertia of an `adequacy` table against what would hold its largest loss to some initial RoCoF.

    By the swing equation, a loss of P MW needs a kinetic energy of P * nominal_hz / (2 * rocof_hz_s) MW s.
    """
    ax, periods = style.axes_or_new(ax), Periods(timeline)
    online, needed = (
        table["inertia_mw_s"].to_numpy(),
        table["largest_loss_mw"].to_numpy() * nominal_hz / 2 / rocof_hz_s,
    )
    tightest = periods.lowest_steps(online - needed)
    online, needed = online[tightest] / 1000, needed[tightest] / 1000
    ax.stairs(online, periods.edges, fill=True, color=INK, alpha=0.08)
    ax.stairs(online, periods.edges, baseline=None, color=INK, linewidth=1.6, label="Online")
    label = f"Largest loss at {rocof_hz_s:g} Hz/s"
    ax.stairs(needed, periods.edges, baseline=None, color=VERMILION, linewidth=1.4, label=label)
    return periods.finish(ax, "Synchronous inertia, GW s", "tightest hour")
