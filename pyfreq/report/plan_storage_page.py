"""The page of a storage plan that follows the paper's procedure."""

from functools import partial

from pyfreq.planning.storage import findings
from pyfreq.planning.storage.options import SETTINGS, PlanOptions
from pyfreq.planning.storage.storage_plan import StoragePlan
from pyfreq.report import plan_figures, wording
from pyfreq.report.rendering import full_width, panel, render
from pyfreq.report.wording import Summary, Verdict, counted
from pyfreq.runs.security_cost import dollars


def plan_storage_page(plan: StoragePlan) -> str:
    """The page's HTML."""
    summary, sites, traces = plan.summary, plan.sites, plan.table("traces")
    traces, hours = traces.set_index(traces.columns[0]), plan.table("hours")
    verdict = wording.verdict(summary)
    verdict = verdict._replace(title=f"With the storage: {verdict.title[0].lower()}{verdict.title[1:]}")
    if summary["problems"] and verdict.tone == "good":
        verdict = verdict._replace(tone="bad", title=f"{verdict.title}, but short of reserve")
    title, sentences, dearer = findings.against_scheduling_alone(summary)
    return render(
        "plan_storage",
        summary=summary,
        case=summary["case"],
        subtitle=[
            "A storage plan",
            f"{counted(summary['hours'], 'hour')} from {hours.index[0]:%Y-%m-%d %H:%M}",
        ],
        physics=plan.limits.physics,
        verdict=verdict,
        problems=summary["problems"],
        headlines=_headlines(summary, int((sites["storage_mw"] > 0).sum())),
        notes=[],
        warnings=[note for note in summary.get("warnings", []) if note not in sentences],
        alone=Verdict("bad" if dearer else "neutral", title, sentences),
        built=sites[sites["storage_mw"] > 0].sort_values("storage_mw", ascending=False),
        images={
            "map": full_width(partial(plan_figures.plot_sites, plan.system, sites)),
            "event": panel(partial(plan_figures.plot_event, traces, summary), 3.8),
            "duration": panel(partial(plan_figures.plot_nadir_duration, hours, summary), 3.8),
        },
        alternatives=findings.alternatives(summary),
        settings=wording.settings_rows(summary, only=SETTINGS, own=PlanOptions),
        provenance=wording.version_rows(summary),
        about_case=wording.about_case(summary),
    )


def _headlines(summary: Summary, site_count: int) -> list[tuple[str, str, str]]:
    return [
        (
            "Storage",
            f"{summary['storage_mw']:,.1f} MW",
            f"{summary['storage_mwh']:,.1f} MWh at {counted(site_count, 'site')}",
        ),
        (
            "Insecure hours",
            f"{summary['insecure_hours']:,}",
            f"{summary['insecure_hours_before']:,} without it",
        ),
        (
            "Lowest nadir",
            wording.hertz(summary["worst_nadir_hz"]),
            f"{wording.hertz(summary['worst_nadir_hz_before'])} without it",
        ),
        ("Cost", dollars(summary["cost"]), f"of which {dollars(summary['investment_cost'])} is investment"),
    ]
