"""The page of a plan: what to build, and each option against building nothing."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from pyfreq.planning import findings
from pyfreq.planning.folder import NOTHING, RUNS, Plan
from pyfreq.report import style, wording
from pyfreq.report.rendering import full_width, panel, render
from pyfreq.report.style import BLUE, FAINT, GREY, INK, SKY, VERMILION, plain
from pyfreq.report.wording import Summary, Verdict, counted
from pyfreq.runs.security_cost import dollars

_MOST_BARS = 16


def plan_page(plan: Plan) -> str:
    """The page's HTML."""
    summary, options, days = plan.summary, plan.options, plan.table("days")
    audit, shortlist = wording.verdict(summary, plan.system), findings.shortlist(options)
    with_it = (
        f"{'With it' if summary['built'] else 'As it stands'}: {audit.title[0].lower()}{audit.title[1:]}."
    )
    sentences = [" ".join(findings.against_nothing(summary)), " ".join([with_it, *audit.sentences])]
    return render(
        "plan",
        summary=summary,
        case=summary["case"],
        subtitle=[
            "What to build",
            f"{counted(summary['hours'], 'hour')} from {days.index[0]:%Y-%m-%d %H:%M}",
        ],
        physics=plan.limits.physics,
        verdict=Verdict(audit.tone, findings.headline(summary), sentences),
        problems=summary["problems"],
        headlines=_headlines(summary),
        notes=[],
        warnings=summary["warnings"],
        basis=findings.basis(summary),
        shortlist=shortlist.to_dict("records"),
        options=options.to_dict("records"),
        built=plan.built.reset_index().to_dict("records"),
        pages={"plan": f"{RUNS}/{summary['run']}", "nothing": f"{RUNS}/{NOTHING}"},
        images={
            "ranking": full_width(partial(plot_ranking, shortlist.dropna(subset="cost").head(_MOST_BARS))),
            "tried": panel(partial(plot_tried, options), 3.4),
            "days": panel(partial(plot_days, days), 3.4) if summary["built"] and len(days) > 1 else None,
        },
        settings=wording.settings_rows(summary),
        provenance=wording.version_rows(summary),
        about_case=wording.about_case(summary),
    )


def _headlines(summary: Summary) -> list[tuple[str, str, str]]:
    nothing, low, high = summary["nothing"], summary["saving_low"], summary["saving_high"]
    gaps = ["" if run["gap_cost"] is None else f"± {dollars(run['gap_cost'])}" for run in (summary, nothing)]
    rows = [
        (
            "Total cost",
            dollars(summary["cost"]),
            f"{gaps[0]}; {dollars(summary['investment_cost'])} is investment",
        ),
        ("With nothing built", dollars(nothing["cost"]), gaps[1]),
        ("Saving", dollars(summary["saving"]), "" if low is None else f"{dollars(low)} to {dollars(high)}"),
    ][: 3 if summary["built"] else 1]
    if summary["insecure_hours"] is not None:
        before = f"{nothing['insecure_hours']:,} with nothing built" * bool(summary["built"])
        rows.append(("Insecure hours", f"{summary['insecure_hours']:,}", before))
    return [(label, value, remark.removeprefix("; ")) for label, value, remark in rows]


def plot_ranking(options: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each option's saving over building nothing, with its range. The first is the plan."""
    ax, rows = style.axes_or_new(ax, 1.1 + 0.32 * len(options)), range(len(options))
    ax.barh(rows, options["saving"], 0.62, color=_colours(options))
    ax.hlines(rows, options["saving_low"], options["saving_high"], color=INK, linewidth=1)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(rows, [plain(name, 56 if style.is_wide(ax) else 28) for name in options["option"]])
    ax.invert_yaxis()
    ax.grid(axis="x", color=FAINT)
    ax.xaxis.set(
        major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(8 if style.is_wide(ax) else 4)
    )
    ax.set_xlabel(r"Saving, \$")
    return ax


def plot_tried(options: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The total cost of every option against its investment."""
    ax = style.axes_or_new(ax)
    # The plan is drawn last, on top.
    ax.scatter(options["investment_cost"][::-1], options["cost"][::-1], c=_colours(options)[::-1], zorder=3)
    ax.annotate(
        "The plan", (options["investment_cost"][0], options["cost"][0]), (-8, -14), textcoords="offset points"
    )
    ax.margins(0.1)
    style.value_axis(ax, r"Total cost, \$")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(EngFormatter(sep=""))
    ax.set_xlabel(r"Investment, \$")
    return ax


def plot_days(days: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """What the plan saves in operation on each day, the most first."""
    ax = style.axes_or_new(ax)
    saving = (days["operating_cost_nothing"] - days["operating_cost"]).sort_values(ascending=False)
    tried = saving.index.isin(pd.to_datetime(days["represented_by"]))
    ax.bar(range(1, len(days) + 1), saving, 1, color=[BLUE if each else GREY for each in tried])
    style.value_axis(ax, r"Saving in operation, \$")
    ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("Days, best first" + "; representative ones are blue" * (not tried.all()))
    return ax


def _colours(options: pd.DataFrame) -> list[str]:
    return [
        VERMILION if verdict != "passes" else BLUE if row == 0 else SKY
        for row, verdict in enumerate(options["verdict"])
    ]
