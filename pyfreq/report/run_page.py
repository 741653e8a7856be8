"""The page of a run or an assessment."""

from functools import partial
from typing import Any

from pyfreq.report import rules, wording
from pyfreq.report.buses import plot_bus_nadirs, plot_network, weak_buses
from pyfreq.report.commitment import adequacy, plot_commitment, plot_headroom, plot_inertia
from pyfreq.report.costs import plot_security_cost
from pyfreq.report.dispatch import plot_dispatch
from pyfreq.report.hourly import plot_nadir, plot_rocof
from pyfreq.report.prices import price_section
from pyfreq.report.relays import tripped_relays
from pyfreq.report.rendering import Image, full_width, panel, render
from pyfreq.report.reserves import held_reserves, plot_held
from pyfreq.report.restrictions import held_back
from pyfreq.report.stages import both_stages
from pyfreq.report.traces import plot_traces
from pyfreq.report.wording import counted
from pyfreq.runs.explain import explain
from pyfreq.runs.results import Run
from pyfreq.runs.sensitivity import SPREAD, sensitivity

# With no RoCoF limit, inertia is shown against a common grid-code figure.
_REFERENCE_ROCOF_HZ_S = 1.0
_SMALL_MAP_BUSES = 25
_MOST_PRODUCTS_DRAWN = 12
# An explanation takes some hundreds of simulations, which on a larger system would hold up every run.
_MOST_UNITS_EXPLAINED = 300


def run_page(run: Run) -> str:
    """The page's HTML."""
    summary, system = run.summary, run.system
    explainable = bool(summary["worst_trip"]) and summary["secure"] is not None
    return render(
        "run",
        summary=summary,
        case=summary["case"],
        subtitle=_subtitle(run),
        physics=run.limits.physics if system.has_dynamics else "",
        verdict=wording.verdict(summary, system),
        problems=summary["problems"],
        headlines=wording.headlines(summary, system),
        warnings=summary["warnings"],
        notes=summary.get("method_notes", []),
        assessment=wording.is_assessment(summary),
        limits=run.limits,
        saturates=wording.saturates(summary),
        own_limits=list(wording.own_limits(system)),
        step="hour" if system.timeline.describe() == "hours" else "step",
        explanation=explain(run) if explainable and len(system.units) <= _MOST_UNITS_EXPLAINED else None,
        explainable=explainable,
        spread=SPREAD,
        step_count=system.step_count,
        firmness=sensitivity(run) if len(system.units) <= _MOST_UNITS_EXPLAINED else None,
        images=_schedule_images(run) | _frequency_images(run),
        **_operator_rules(run),
        stages=both_stages(run),
        cost=summary.get("security_cost"),
        prices=price_section(run),
        constrained=held_back(run),
        weak=weak_buses(run) if summary["worst_trip"] else None,
        settings=wording.settings_rows(summary),
        provenance=wording.provenance_rows(summary),
        about_case=wording.about_case(summary),
    )


def _subtitle(run: Run) -> list[str]:
    summary, system = run.summary, run.system
    size = f"{counted(len(system.buses), 'bus', 'buses')}, {counted(len(system.units), 'unit')}"
    if summary.get("power_flow"):
        return ["Assessment of the power flow's operating point", size]
    steps = "" if (length := system.timeline.describe()) == "hours" else f" in {length}"
    return [
        "Assessment of a given schedule"
        if wording.is_assessment(summary)
        else f"Scheduled by the method {summary['settings']['method']}",
        f"{counted(summary['hours'], 'hour')}{steps} from {system.times[0]:%Y-%m-%d %H:%M}",
        size,
    ]


def _operator_rules(run: Run) -> dict[str, Any]:
    """The content of the sections on products, relays, stated rules and outages."""
    held, over_time = held_reserves(run), run.system.step_count > 1
    drawn = [one for one in held if one.shares and one.reserve.is_product and over_time][
        :_MOST_PRODUCTS_DRAWN
    ]
    states = rules.rule_states(run) if run.has_table("rules") else None
    speaks_of_outages = run.summary.get("overloaded_hours") or run.limits.secure_flows
    overloaded = rules.overloaded_branches(run) if speaks_of_outages and run.has_table("overloads") else None
    is_overloaded = over_time and overloaded is not None and len(overloaded) > 0
    return {
        "held": held,
        "held_images": {one.reserve.name: panel(partial(plot_held, run, one), 2.6) for one in drawn},
        "rules": None if states is None else rules.rule_rows(run, states),
        "rules_image": None if states is None else full_width(partial(rules.plot_rules, run, states)),
        "relays": tripped_relays(run) if run.has_table("relay_trips") else None,
        "most_rows": rules.MOST_ROWS,
        "overloaded": overloaded,
        "overloads_image": full_width(partial(rules.plot_overloads, run)) if is_overloaded else None,
    }


def _schedule_images(run: Run) -> dict[str, Image]:
    if run.summary.get("power_flow"):
        return {}
    images = {"dispatch": full_width(partial(plot_dispatch, run))}
    if run.schedule.on[run.system.unit_flags("committed")].any():
        images["commitment"] = full_width(partial(plot_commitment, run))
    if cost := run.summary.get("security_cost"):
        images["cost"] = panel(partial(plot_security_cost, cost), 2.0)
    return images


def _frequency_images(run: Run) -> dict[str, Image]:
    summary, limits = run.summary, run.limits
    if not summary["worst_trip"]:
        return {}
    draw_map = partial(plot_network, run)
    images = {
        "map": panel(draw_map, 3.6) if len(run.system.buses) <= _SMALL_MAP_BUSES else full_width(draw_map),
        "traces": panel(partial(plot_traces, run), 3.8),
    }
    hour = run.frequency.iloc[int(run.frequency["rocof_hz_s"].argmax())]
    is_another = (hour.name.isoformat(), hour["rocof_trip"]) != (summary["worst_time"], summary["worst_trip"])
    if limits.rocof_hz_s is not None and is_another:
        images["rocof_traces"] = panel(
            partial(plot_traces, run, time=hour.name, trip=hour["rocof_trip"]), 3.8
        )
    if (
        limits.zenith_hz is not None
        and (summary.get("worst_zenith_hz") or 0) > (run.system.frequency_hz + limits.zenith_hz) / 2
    ):
        hour = run.frequency.iloc[int(run.frequency["zenith_hz"].argmax())]
        images["zenith_traces"] = panel(
            partial(plot_traces, run, time=hour.name, trip=hour["zenith_trip"]), 3.8
        )
    if summary.get("power_flow"):
        return images
    online, rocof_hz_s = adequacy(run), limits.rocof_hz_s or _REFERENCE_ROCOF_HZ_S
    return images | {
        "nadir": panel(partial(plot_nadir, run)),
        "rocof": panel(partial(plot_rocof, run)),
        "heat": full_width(partial(plot_bus_nadirs, run)),
        "headroom": panel(partial(plot_headroom, online, run.system.timeline)),
        "inertia": panel(
            partial(plot_inertia, online, run.system.timeline, run.system.frequency_hz, rocof_hz_s)
        ),
    }
