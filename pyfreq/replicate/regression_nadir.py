"""The study of Liu and others (2024), on the synthetic case `island`: their data are not public.

Published figures are those of IEEE Open Access Journal of Power and Energy 11, p. 141, Tables 2 and 4 to 6.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pyfreq.io import load_case
from pyfreq.methods.published.regression_nadir.fit import Fit
from pyfreq.methods.published.regression_nadir.samples import simulate_largest_trips
from pyfreq.methods.published.regression_nadir.training import Training
from pyfreq.parallel import Executor
from pyfreq.replicate.study import PlannedRun, Replication, run_all
from pyfreq.runs.results import Run

_QUICK_DAYS = 14
_SETTINGS: dict[str, Any] = {"window_hours": 24, "trips": "largest", "gap": 0.005, "headroom": True}
_LIMIT_HZ = 59.0
_MARGIN_QUANTILE = 0.95
_PAPER_FIT = Fit(
    intercept_hz=59.86421,
    hz_per_inertia_mw_s=0.000847,
    hz_per_headroom_mw=0.006293,
    hz_per_largest_mw=-0.04737,
)
_PAPER = pd.DataFrame(
    [(112_997_029, 159, 326.4, 91.35), (126_814_813, 50, 404.6, 351.1), (113_864_047, 18, 332.3, 91.35)],
    ["baseline", "min-inertia", "nadir"],
    ["cost", "hours_below", "mean_mw_s", "least_mw_s"],
)
_NOTES = [
    "The paper's system is Maui, whose data are not public. Ours is synthetic and only at the same scale, "
    "so compare the order of the rows, not their figures. Nothing in it was tuned to the published results.",
    "As in the paper, each day is scheduled alone, and an hour is below the limit if the trip of the unit "
    "with the highest output takes the frequency under 59 Hz. We take the worst bus of the saturating nodal "
    "model; the paper used PSS/E. Smaller contingencies are not tested here.",
    "nadir is the published constraint, whose headroom leaves out the batteries. nadir-batteries adds "
    "theirs as a fourth feature. nadir-refit is then fitted again with its own hours, and holds a margin of "
    "the 95% quantile of the held-out over-estimate.",
    "The published features cannot see a battery that is empty or at full output, which is what makes most "
    "of the island's bad hours, as it makes the two misses of the paper's Table 8. And once the loss exceeds "
    "the headroom the nadir falls off a cliff, which no plane follows.",
    "Held-out errors come from cross-validation on whole days. run_rms_hz is the error on the schedule that "
    "the fit itself produced, which lies at the edge of the training data. The paper quotes a largest fit "
    "error of 0.0128 Hz, though its Table 8 shows an hour that is 0.78 Hz off.",
]


def replicate(out: Path, *, quick: bool, jobs: int) -> Replication:
    """Run the study over a year, or over its first two weeks in the quick form."""
    system, days = load_case("island"), _QUICK_DAYS if quick else None
    training, runs, fits = Training(system), dict[str, Run](), dict[str, Fit]()

    def solve(**methods: tuple[str, dict[str, Any]]) -> None:
        planned = {
            name: PlannedRun(
                system, out / name, {"method": method, "method_options": options, "days": days, **_SETTINGS}
            )
            for name, (method, options) in methods.items()
        }
        runs.update(run_all(planned, Executor(jobs)))

    def constrained(name: str, fit: Fit, **options: float) -> dict[str, tuple[str, dict[str, Any]]]:
        fits[name], path = fit, out / f"{name}.json"
        fit.save(path)
        return {name: ("regression-nadir", {"fit": str(path.resolve()), **options})}

    solve(**{"baseline": ("none", {}), "min-inertia": ("min-inertia", {"inertia_mw_s": 350})})
    samples = {"baseline": training.add([runs["baseline"].schedule])}
    solve(
        **constrained("nadir", training.fit("excluded")),
        **constrained("nadir-batteries", training.fit("separate")),
    )
    samples["nadir-batteries"] = training.add([runs["nadir-batteries"].schedule])
    solve(**constrained("nadir-refit", training.fit("separate"), margin_quantile=_MARGIN_QUANTILE))
    samples = {
        name: samples[name] if name in samples else simulate_largest_trips(system, run.schedule)
        for name, run in runs.items()
    }
    _draw(samples, out / "nadirs.png")
    tables = {
        "comparison": _comparison(runs, samples),
        "inertia": _inertia(samples),
        "fits": _fits(fits, samples),
    }
    span = f"Ours covers {runs['baseline'].summary['hours']:,} hours, and the paper 8,760."
    return Replication(tables, [span, *_NOTES])


def _comparison(runs: dict[str, Run], samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    cost = pd.Series({name: run.summary["cost"] for name, run in runs.items()})
    below = pd.Series({name: (rows["nadir_hz"] < _LIMIT_HZ).sum() for name, rows in samples.items()})
    columns = {
        "cost": cost.round(),
        "premium_pct": 100 * (cost / cost["baseline"] - 1),
        "paper_premium_pct": 100 * (_PAPER["cost"] / _PAPER.at["baseline", "cost"] - 1),
        "hours_below": below,
        "below_pct": 100 * below / runs["baseline"].summary["hours"],
        "paper_below_pct": 100 * _PAPER["hours_below"] / 8760,
        "worst_nadir_hz": pd.Series({name: rows["nadir_hz"].min() for name, rows in samples.items()}),
    }
    return pd.DataFrame(columns, pd.Index(list(runs), name="run")).round(2)


def _inertia(samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    ours = pd.DataFrame({name: rows["inertia_mw_s"].agg(["mean", "min"]) for name, rows in samples.items()}).T
    ours.columns = ["mean_mw_s", "least_mw_s"]
    return ours.join(_PAPER[ours.columns].add_prefix("paper_")).round(1).rename_axis("run")


def _fits(fits: dict[str, Fit], samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    rows = {}
    for name, fit in (fits | {"paper": _PAPER_FIT}).items():
        rows[name] = dict(zip(("a", "b", "b_battery", "c", "d"), (*fit.coefficients, fit.intercept_hz)))
        if name in samples:
            errors_hz = fit.nadir_hz(samples[name]) - samples[name]["nadir_hz"]
            rows[name] |= {
                "held_out_rms_hz": fit.held_out_rms_error_hz,
                "held_out_most_over_hz": fit.margin_hz(1),
                "run_rms_hz": (errors_hz**2).mean() ** 0.5,
            }
    return pd.DataFrame(rows).round(6).rename_axis("quantity")


def _draw(samples: dict[str, pd.DataFrame], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    colours = ("#000000", "#E69F00", "#0072B2", "#009E73", "#CC79A7")
    for (name, rows), colour in zip(samples.items(), colours):
        axes.semilogx(range(1, len(rows) + 1), sorted(rows["nadir_hz"]), color=colour, label=name)
    axes.axhline(_LIMIT_HZ, color="grey", linestyle="--", label="limit")
    axes.set(
        xlabel="Hours, worst first", ylabel="Nadir after the largest trip (Hz)", title="Synthetic island"
    )
    axes.legend()
    figure.savefig(path, dpi=150)
