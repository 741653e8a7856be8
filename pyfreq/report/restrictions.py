"""Which units were constrained down for security, and why."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pyfreq.report.style import BLUE, FAINT, INK, axes_or_new, plain, step_hours
from pyfreq.report.wording import own_limits
from pyfreq.runs.assess import METHOD as ASSESSMENT
from pyfreq.runs.results import Run
from pyfreq.runs.security_cost import UNCONSTRAINED
from pyfreq.security.contingencies import credible_contingencies
from pyfreq.security.scope import Allowed

NO_UNIT = "(no single unit)"

_BINDING_MW = 0.01
_AT_LIMIT = 0.98
_MOST_BARS = 12


def held_back(run: Run) -> pd.DataFrame:
    """The units that were constrained down: online, with a binding cut or a loss at its limit.

    Args:
        run: A finished run.

    Returns:
        By unit, the most hours first: `hours`; `mean_mw`, its output in those hours; `unused_mwh`, what more
        it had available; and the `reason` that binds most often, of `reasons` in all. A DC link or one of the
        case's own contingencies has a row with no output. Cuts that name none of these share a last row.
    """
    cuts, system = run.table("cuts"), run.system
    cuts = cuts.fillna({"unit": "", "reason": ""}).set_index("unit", append=True)
    binding = cuts[cuts["slack"] <= _BINDING_MW][["reason"]]
    at_limit = _at_their_limit(run)
    binding = pd.concat([binding, at_limit[~at_limit.index.isin(binding.index)]]).reset_index("unit")
    known = [*system.unit_index, *(c.name for c in credible_contingencies(system, run.limits))]
    names = binding["unit"].where(binding["unit"].isin(known), NO_UNIT)
    available_mw, rows = system.max_output_mw(range(system.step_count)), {}
    lengths_h = step_hours(run)
    for name, found in binding.groupby(names.to_numpy()):
        mean_mw = unused_mwh = np.nan
        if name in system.unit_index:
            found = found[run.commitment[name].loc[found.index].to_numpy() > 0]
            if found.empty:
                continue
            steps = system.times.get_indexer(found.index.unique())
            output_mw = run.dispatch[name].to_numpy()[steps]
            mean_mw = np.average(output_mw, weights=lengths_h.iloc[steps])
            unused_mw = (available_mw[system.unit_index[name], steps] - output_mw.clip(0)).clip(0)
            unused_mwh = unused_mw @ lengths_h.iloc[steps]
        reasons = found["reason"].value_counts()
        rows[name] = (
            lengths_h[found.index.unique()].sum().round(2),
            mean_mw,
            unused_mwh,
            reasons.index[0],
            len(reasons),
        )
    columns = ["hours", "mean_mw", "unused_mwh", "reason", "reasons"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"), columns)
    table = table.sort_values(["hours", "unused_mwh"], ascending=False)
    return table.iloc[np.argsort(table.index == NO_UNIT, kind="stable")]


def _at_their_limit(run: Run) -> pd.DataFrame:
    """By time and `unit`, the `reason` why a secure contingency is within 2 % of a limit.

    A method may hold a loss down by other constraints than its cuts, so the audit shows what binds. Units
    that produce all that they can are left out, and so are schedules that were not made for security.
    """
    system, secured = run.system, run.settings.method not in (UNCONSTRAINED, ASSESSMENT)
    if not (secured and run.has_table("contingencies")):
        return pd.DataFrame(
            {"reason": []}, pd.MultiIndex.from_arrays([system.times[:0], []], names=["time", "unit"])
        )
    found, own, limits = run.table("contingencies"), own_limits(system), run.limits
    allowed = {name: Allowed.of(system, limits, own.get(name))[:3] for name in found["contingency"].unique()}
    drop_hz, rise_hz, rocof_hz_s = np.reshape([allowed[name] for name in found["contingency"]], (-1, 3)).T
    usage = np.array(
        [
            (system.frequency_hz - found["nadir_hz"]) / drop_hz,
            (found["zenith_hz"] - system.frequency_hz) / rise_hz,
            found["rocof_hz_s"].replace(np.inf, 0) / rocof_hz_s,
        ],
        dtype=float,
    )
    spare_mw = system.max_output_mw(range(system.step_count)) - run.schedule.power_mw
    units = pd.Index(list(system.unit_index)).get_indexer(found["contingency"])
    has_more = (units < 0) | (spare_mw[units, system.times.get_indexer(found.index)] > _BINDING_MW)
    reasons = np.array(["the nadir limit", "the zenith limit", "the RoCoF limit"])[usage.argmax(axis=0)]
    found = found.assign(unit=found["contingency"], reason=reasons).set_index("unit", append=True)
    return found[["reason"]][
        found["secure"].to_numpy(dtype=bool) & has_more & (usage.max(axis=0) >= _AT_LIMIT)
    ]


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
        ax.text(0.5, 0.5, "No unit is constrained down", transform=ax.transAxes, ha="center", va="center")
    return ax
