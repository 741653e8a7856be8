"""When each of the case's stated rules binds, and when an outage would overload a branch."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from pyfreq.report import style
from pyfreq.report.style import BLUE, FAINT, VERMILION, Periods, plain
from pyfreq.runs.figures import hour_count
from pyfreq.runs.results import Run
from pyfreq.system.rules import SHARE, Rule

MOST_ROWS = 25

_STATES = {"Slack": FAINT, "Binds": BLUE, "Broken": VERMILION}
_SLACK, _BINDS, _BROKEN = range(len(_STATES))
_FORMS = {SHARE: "{:.1%}", "inertia_mw_s": "{:,.0f} MW s", "units_online": "{:,.0f} online"}


def rule_states(run: Run) -> pd.DataFrame:
    """By time and rule: 0 if it is slack, 1 if it binds and 2 if it is broken. The tightest comes first."""
    states = run.table("rules").pivot(columns="rule", values="binds").astype(int)
    violations = run.table("violations")
    for time, check, name in zip(violations.index, violations["check"], violations["where"]):
        if check.startswith("rule on "):
            states.loc[time, name] = _BROKEN
    return states[states.sum().sort_values(ascending=False, kind="stable").index]


def rule_rows(run: Run, states: pd.DataFrame) -> pd.DataFrame:
    """By rule: its `bounds` and its value's `range`, in words; `hours_binding`; and `hours_broken`."""
    table, hours, rules = run.table("rules"), style.step_hours(run), {r.name: r for r in run.system.rules}
    rows = {}
    for name in states:
        own = table[table["rule"] == name]
        bounds = [
            f"{words} {_span(rules[name], own[side])}"
            for side, words in (("lower", "at least"), ("upper", "at most"))
            if own[side].notna().any()
        ]
        durations_h = (hours[states[name] == state].sum().round(2) for state in (_BINDS, _BROKEN))
        rows[name] = (", ".join(bounds), _span(rules[name], own["value"]), *durations_h)
    return pd.DataFrame(list(rows.values()), list(rows), ["bounds", "range", "hours_binding", "hours_broken"])


def _span(rule: Rule, values: pd.Series) -> str:
    form = _FORMS.get(rule.quantity, "{:,.0f} MW")
    low, high = (form.format(value + 0.0) for value in (values.min(), values.max()))
    return low if low == high else f"{low.partition(' ')[0]} to {high}"


def plot_rules(run: Run, states: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """A strip over time for each rule of a `rule_states` table."""
    states = states.iloc[:, :MOST_ROWS]
    ax, periods = style.axes_or_new(ax, 1.2 + 0.24 * states.shape[1]), Periods(run.system.timeline)
    edges, colours = np.arange(states.shape[1] + 1) - 0.5, ListedColormap(list(_STATES.values()))
    tightest = np.maximum.reduceat(states.to_numpy(), periods.starts).T
    ax.pcolormesh(periods.edges, edges, tightest, cmap=colours, vmin=_SLACK, vmax=_BROKEN, rasterized=True)
    ax.hlines(edges, *periods.edges[[0, -1]], color="white", linewidth=3)
    ax.set_yticks(range(states.shape[1]), [plain(name, 22) for name in states], fontsize=9)
    ax.set_ylim(edges[-1], edges[0])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    periods.label(ax, "tightest hour")
    keys = [Patch(color=colour, label=label) for label, colour in _STATES.items()]
    style.legend_above(ax, handles=keys[: max(tightest.max(), _BINDS) + 1])
    return ax


def overloaded_branches(run: Run) -> pd.DataFrame:
    """By `branch`, the worst first: its `hours` overloaded, and its worst row of `overloads`."""
    found = run.table("overloads")
    hours = {name: hour_count(run.system, rows.index.unique()) for name, rows in found.groupby("branch")}
    worst = (
        found.reset_index().sort_values("loading", ascending=False, kind="stable").drop_duplicates("branch")
    )
    return worst.assign(hours=worst["branch"].map(hours)).set_index("branch")


def plot_overloads(run: Run, *, ax: Axes | None = None) -> Axes:
    """The highest loading after any one outage, in the steps where that is past an emergency limit."""
    ax, periods = style.axes_or_new(ax, 2.4), Periods(run.system.timeline)
    # A branch with a limit of 0 has no finite loading, and is drawn as high as any other.
    loading = run.table("overloads")["loading"].replace(np.inf, np.nan)
    loading = (
        loading.fillna(loading.max()).fillna(2).groupby(level=0).max().reindex(run.system.times, fill_value=1)
    )
    highest = 100 * np.maximum.reduceat(loading.to_numpy(dtype=float), periods.starts)
    ax.stairs(
        highest, periods.edges, baseline=100, fill=True, color=VERMILION, label="Worst branch and outage"
    )
    ax.set_ylim(100, 100 + max(1.1 * (highest.max() - 100), 1))
    return periods.finish(ax, "% of emergency limit", "worst hour")
