"""Badesa, Teng and Strbac's regional conditions: Part I's claims, our conditions, and schedules.

Part I has no tables of results, so what stands beside our figures is what its text and figures state.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfreq.io import load_case
from pyfreq.methods.published.regional import Regional
from pyfreq.methods.published.regional.dynamics.analytic import (
    TwoRegions,
    energy_balance,
    least_inertia_times_response,
    tie_mw_hz_s,
)
from pyfreq.methods.published.regional.dynamics.limits import RegionalJudge
from pyfreq.methods.published.regional.dynamics.model import Points
from pyfreq.methods.published.regional.trial import try_conditions
from pyfreq.parallel import Executor
from pyfreq.replicate.study import PlannedRun, Replication, run_all
from pyfreq.runs.results import Run
from pyfreq.settings import Settings

_TIE = tie_mw_hz_s(345, 50)
_DROP_HZ, _SETTLED_HZ, _RAMP_S = 0.8, 0.5, 10.0
_EVEN = TwoRegions((2250, 2250), (75, 75), (1250, 1250), 1800, _TIE)
_UNEVEN = TwoRegions((1500, 3000), (50, 100), (1000, 2000), 1800, _TIE)
_POINTS = {
    "even, strong tie": _EVEN,
    "even, tie / 10": replace(_EVEN, tie_mw_hz_s=_TIE / 10),
    "0.6 GW in the 10 % region": TwoRegions((450, 4050), (15, 135), (300, 2700), 600, _TIE),
    "1.8 GW in the 90 % region": TwoRegions((4050, 450), (135, 15), (2700, 300), 1800, _TIE),
    "uneven damping": TwoRegions((1500, 3000), (100, 50), (2000, 1000), 1800, _TIE),
}
_PUBLISHED = (
    "stays within 0.8 Hz",
    "a weaker tie takes the nadir past 0.8 Hz",
    "extreme local RoCoF",
    "close to the centre of inertia",
    "centre of inertia plus one oscillation",
)
_PRIMARY = {"name": "primary", "ramp_s": 10}
_SCHEDULES: dict[str, tuple[str, dict[str, Any]]] = {
    "none": ("none", {}),
    "one-region": ("regional", {"regions": 1}),
    "regional": ("regional", {}),
    "no-fast-service": ("regional", {"services": [_PRIMARY]}),
    "delayed-primary": (
        "regional",
        {"services": [{"name": "fast", "ramp_s": 1}, _PRIMARY | {"delay_s": 2}]},
    ),
}
_NOTES = [
    "Part I publishes figures and no tables, and we have not seen Part II, which holds the regressions and "
    "the schedules. So only the statements in the table claims can be compared. Its operating points are "
    "ours, chosen to show each statement at the paper's scale, tie and limits.",
    "The paper prints the response energy as R t^2 / Tg, twice the ramp's integral, and the damping energy "
    "with the wrong sign. The table energy shows that only the corrected terms balance. We use those.",
    "single_area sets H R at the single-area limit on the grid of the authors' code, and simulates both "
    "regions. It shows why regional conditions are needed.",
    "The authors' code fits the integrals in the energy balance. Taken at an interval's end, that balance is "
    "not sufficient, so we fit the largest secure loss itself from below, in each interval. The table "
    "conditions tries it on fresh points, against the regional model; shortfall is the share of the secure "
    "loss that is refused where a fitted plane binds.",
    "two-region is our own synthetic fleet, so its costs have no published counterpart. Schedules are judged "
    "by the nodal audit, in which governors follow the frequency instead of a ramp.",
]


def replicate(out: Path, *, quick: bool, jobs: int) -> Replication:
    """Run the study. The quick form schedules one day in place of seven, and tests a tenth of the points."""
    executor, system, days = Executor(jobs), load_case("two-region"), 1 if quick else 7
    planned = {
        name: PlannedRun(system, out / name, {"method": method, "method_options": options, "days": days})
        for name, (method, options) in _SCHEDULES.items()
    }
    runs = run_all(planned, executor)
    folders = {"two-region": out / "regional", "rts-gmlc": out / "rts-gmlc-fit"}
    trials = executor.map(_test_conditions, [(*case, 5_000 if quick else 50_000) for case in folders.items()])
    _draw(out / "regions.png")
    tables = {
        "claims": claims_table(),
        "energy": energy_table(),
        "single_area": single_area_table(),
        "conditions": pd.concat(trials),
        "schedules": _schedules_table(runs),
    }
    return Replication(tables, list(_NOTES))


def claims_table() -> pd.DataFrame:
    """The paper's statements beside the closed form's figures; the errors are against the N-region model."""
    rows = []
    for case, published in zip(_POINTS.values(), _PUBLISHED):
        traces = case.model.simulate(case.point, 0, step_s=0.002)
        ramping = traces.time_s <= case.ramp_s
        time_s, exact = traces.time_s[ramping], traces.deviation_hz(case.loss_mw)[ramping, :, 0]
        closed, centre = case.deviation_hz(time_s), case.centre.deviation_hz(time_s)
        split = centre[:, None] + case.oscillation_hz(time_s)
        rows.append(
            {
                "published": published,
                "drop_hz": round(-closed.min(), 3),
                "coi_drop_hz": round(-centre.min(), 3),
                "rocof_hz_s": round(-np.diff(closed, axis=0).min() / time_s[1], 3),
                "coi_rocof_hz_s": round(case.loss_mw / (2 * sum(case.inertia_mw_s_hz)), 3),
                "closed_form_error_hz": float(f"{np.abs(closed - exact).max():.0e}"),
                "split_error_hz": round(np.abs(split - exact).max(), 4),
            }
        )
    return pd.DataFrame(rows, pd.Index(_POINTS, name="point"))


def energy_table() -> pd.DataFrame:
    """The balance at each region's nadir in MW s, and what is left over, corrected and as printed."""
    terms = energy_balance(_UNEVEN.model, _UNEVEN.point, 0, _UNEVEN.loss_mw)
    table = pd.DataFrame(terms, pd.Index(["faulted", "healthy"], name="region"))
    table["left_over"] = table[["inertia", "response", "damping", "import"]].sum(axis=1) - table["loss"]
    table["left_over_as_printed"] = table["left_over"] + table["response"] - 2 * table["damping"]
    return table.round(1) + 0.0


def single_area_table() -> pd.DataFrame:
    """Points that just meet the single-area nadir limit, by the faulted region's share of the inertia."""
    judge = RegionalJudge(_EVEN.model, 0, _DROP_HZ, np.inf, 0)
    rows = {}
    for inertia_share in np.linspace(0.25, 0.75, 5):
        points, losses_mw = [], []
        for loss_mw, damping, share, more_mw in product(
            (1200, 1500, 1800), (100, 225), (0.25, 0.5, 0.75), range(0, 4001, 500)
        ):
            response_mw = loss_mw - damping * _SETTLED_HZ + more_mw
            inertia = least_inertia_times_response(loss_mw, damping, _DROP_HZ, _RAMP_S) / response_mw
            shares = np.array([inertia_share, share, share])
            points.append(np.column_stack([shares, 1 - shares]) * [[inertia], [damping], [response_mw]])
            losses_mw.append(loss_mw)
        drop_hz, _ = judge.worst(Points.of(points), np.array(losses_mw, dtype=float))
        rows[inertia_share] = len(points), (drop_hz > _DROP_HZ).sum(), round(drop_hz.max(), 3)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["points", "insecure", "worst_drop_hz"])
    return table.rename_axis("inertia_share")


def _test_conditions(task: tuple[str, Path, int]) -> pd.DataFrame:
    """Fit a case's regional conditions, and test them on operating points that the fit has not seen."""
    case, folder, count = task
    method = Regional()
    method.prepare(load_case(case).replace(physics="paper"), Settings(method="regional"), folder)
    rows = {
        (case, fit.region, choice): try_conditions(fit.conditions, count, choose=choose, seed=1).model_dump()
        for fit in method.fits[0]
        for choice, choose in (("all", False), ("binary", True))
    }
    table = pd.DataFrame.from_dict(rows, orient="index").round(3)
    return table.rename_axis(["case", "loss_in", "interval_choice"])


def _schedules_table(runs: dict[str, Run]) -> pd.DataFrame:
    rows = {
        name: {
            "cost": round(run.summary["cost"]),
            "premium_percent": round(100 * (run.summary["cost"] / runs["none"].summary["cost"] - 1), 1),
            "gap_percent": round(100 * run.summary["max_gap"], 1),
            "insecure_hours": run.summary["insecure_hours"],
            "worst_nadir_hz": round(run.summary["worst_nadir_hz"], 3),
            "worst_rocof_hz_s": round(run.summary["worst_rocof_hz_s"], 3),
            "largest_unit_mw": round(run.dispatch["england_nuclear_1"].mean()),
        }
        for name, run in runs.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("schedule")


def _draw(path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    time_s = np.linspace(0, _RAMP_S, 500)
    for axes, (name, case) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, _POINTS.items()):
        axes.plot(time_s, case.deviation_hz(time_s), label=["faulted region", "healthy region"])
        axes.plot(time_s, case.centre.deviation_hz(time_s), "k--", label="centre of inertia")
        axes.axhline(-_DROP_HZ, color="red", linewidth=0.8, label="limit")
        axes.set_title(name)
    figure.supxlabel("Time after the loss, s")
    figure.supylabel("Frequency deviation, Hz")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=130)
