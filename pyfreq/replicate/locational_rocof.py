"""Tuo and Li's 24-bus study: five commitment models, a sweep of renewables, and prices.

Published figures are those of the preprint, arXiv:2110.11498, Tables II to VII.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pyfreq.dynamics.locational import Probe, scan_times_s, stored_energy_mw_s, worst_rocof_hz_s
from pyfreq.io.cases.ieee24 import ieee24_lrc
from pyfreq.io.renewables import scale_renewables_to_share
from pyfreq.io.transform import of_kind, set_unit_fields
from pyfreq.parallel import Executor
from pyfreq.replicate.study import PlannedRun, Replication, run_all
from pyfreq.runs.results import Run
from pyfreq.security import audit

_NOON = range(11, 12)
_REFERENCE_BUS = "13"
_TRANSIENT_PU = 0.3
_RELEASED_PERCENT, _PERCENTS = 60, (20, 40, 60, 80)
_VIRTUAL = {"virtual_inertia_mw_s": 2000, "virtual_inertia_price": 0.1}
_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "T": ("none", {}),
    "ERC": ("system-rocof", {}),
    "VI-ERC": ("system-rocof", _VIRTUAL),
    "LRC": ("locational-rocof", {}),
    "VI-LRC": ("locational-rocof", _VIRTUAL),
    "LRC-conservative": ("locational-rocof", {"conservative": True}),
}
_SWEPT = ("T", "ERC", "LRC")

# The optima of the authors' released models, as github.com/gtopt-community/gtopt reports them.
_RELEASED_COST = {"T": 940_841.602, "ERC": 1_000_489.883}
_PAPER_COSTS = pd.DataFrame(
    [
        (891_391, 56_704, 744_973, 89_714),
        (988_524, 59_462, 881_633, 47_429),
        (1_050_989, 66_810, 955_983, 28_196),
    ],
    _SWEPT,
    ["total", "start_stop", "energy", "reserve"],
)
_PAPER_TRIP = pd.DataFrame([(400, 58.30), (182.9, 59.33), (155, 59.74)], _SWEPT, ["lost_mw", "nadir_hz"])
_PAPER_SWEEP = pd.DataFrame(
    {
        "cost": [1_357_203, 1_077_439, 891_391, 750_199]
        + [1_459_983, 1_181_493, 988_524, 845_606]
        + [1_546_833, 1_253_221, 1_050_989, 908_353],
        "inertia_mw_s": [11706, 10434, 9342, 7792, 14639, 13063, 12275, 10880, 15599, 14503, 13235, 13095],
        "rocof_hz_s": [1.26, 1.32, 1.45, 1.65, 0.74, 0.65, 0.63, 0.61, 0.30, 0.34, 0.35, 0.38],
    },
    pd.MultiIndex.from_product([_SWEPT, _PERCENTS], names=["model", "percent"]),
)
_PRICE_COLUMNS = ["mean_price", "congestion_price", "energy_price"]
_MONEY_COLUMNS = [
    "load_payment",
    "generator_revenue",
    "generator_cost",
    "generator_rent",
    "congestion_revenue",
]
_PAPER_MARKET = pd.DataFrame.from_dict(
    {
        "T": (37.56, 23.31, 14.25, 80_476, 72_589, 37_141, 35_448, 7_887),
        "ERC": (41.44, 24.20, 17.24, 82_975, 59_651, 41_189, 18_462, 23_324),
        "VI-ERC": (40.41, 23.17, 17.24, 83_202, 62_005, 40_475, 21_530, 21_197),
        "LRC": (45.89, 29.09, 16.80, 127_770, 52_882, 43_791, 9_091, 74_888),
        "VI-LRC": (37.88, 21.08, 16.80, 81_112, 61_827, 43_315, 18_512, 19_285),
    },
    orient="index",
    columns=_PRICE_COLUMNS + _MONEY_COLUMNS,
)
_NOTES = [
    "T is the method none, ERC is system-rocof and LRC is locational-rocof; VI adds virtual inertia. All use "
    "the data as the authors' released models do, with no no-load cost and no minimum times.",
    "The paper gives no price for virtual inertia. Ours is an assumption, not a fit: "
    f"${_VIRTUAL['virtual_inertia_price']:g} per MW s for an hour, for up to 2,000 MW s.",
    "LRC follows the paper's equations with the Laplacian in MW/rad. The released code has it per unit, "
    "which makes the swings ten times too slow, and fits its planes to four points. So its caps differ from "
    "ours, and with them the inertia that is worth committing.",
    "The paper's RoCoF and nadir come from a full TSAT simulation of the largest unit's trip in hour 12. "
    "Ours come from the linear nodal model with default governors and each machine directly on its bus, "
    "where a bus with little inertia of its own swings much faster. behind_reactance repeats the trip "
    f"with each machine behind {_TRANSIENT_PU:g} per unit, a typical transient reactance.",
    "In the table security, two_modes is the paper's expression at its two test times, for every unit and "
    "hour. all_modes scans every mode over 2 s, and audit puts each unit's inertia at its own bus. Two modes "
    "at two times bound neither, so LRC can meet its own limit and still fail the audit.",
    "LMPs are duals with the commitment fixed, averaged over buses and hours, with bus 13 as the "
    "reference, where the released code fixes the angle. The split into parts depends on that choice, and "
    "prices move far more than costs do between schedules within the gap, so compare them loosely.",
]


def replicate(out: Path, *, quick: bool, jobs: int) -> Replication:
    """Run the study. The quick form stops at a gap of 0.5 % (1 % in the sweep) in place of 0.01 %."""
    released = ieee24_lrc()
    tasks = {}
    for percent in _PERCENTS:
        as_released = percent == _RELEASED_PERCENT
        system = released if as_released else scale_renewables_to_share(released, percent / 100, hours=_NOON)
        gap, seconds = (1e-4, 600) if not quick else (0.005, 25) if as_released else (0.01, 12)
        for model in _MODELS if as_released else _SWEPT:
            method, options = _MODELS[model]
            settings = {"method": method, "method_options": options, "gap": gap, "time_limit": seconds}
            tasks[model, percent] = PlannedRun(system, out / f"{model}-{percent}", settings)
    runs = run_all(tasks, Executor(jobs))
    main = {model: runs[model, _RELEASED_PERCENT] for model in _MODELS}
    sweep = _beside({key: _sweep_row(runs[key]) for key in _PAPER_SWEEP.index}, _PAPER_SWEEP)
    market = {model: _market_row(run) for model, run in main.items()}
    tables = {
        "released": _beside({model: _released_row(model, main[model]) for model in _RELEASED_COST}),
        "costs": _beside({model: _cost_row(run) for model, run in main.items()}, _PAPER_COSTS),
        "security": _beside({model: _security_row(run) for model, run in main.items()}, _PAPER_TRIP),
        "sweep": sweep,
        "prices": _beside(market, _PAPER_MARKET)[_with_paper(_PRICE_COLUMNS)].round(2),
        "settlement": _beside(market, _PAPER_MARKET)[_with_paper(_MONEY_COLUMNS)].round(),
    }
    _draw_sweep(sweep, out / "sweep.png")
    return Replication(tables, [*_findings(tables["released"], runs), *_NOTES])


def _with_paper(columns: list[str]) -> list[str]:
    """Each column name, followed by that of its published counterpart."""
    return [name for column in columns for name in (column, f"paper_{column}")]


def _beside(rows: dict[Any, dict[str, Any]], paper: pd.DataFrame | None = None) -> pd.DataFrame:
    """A table of our results by model, with each published column after our own."""
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.index.names = ["model", "percent"][: table.index.nlevels]
    for column, published in () if paper is None else paper.items():
        table.insert(table.columns.get_loc(column) + 1, f"paper_{column}", published)
    return table


def _released_row(model: str, run: Run) -> dict[str, Any]:
    """Whether the optimum of the authors' released model lies between our bound and our cost."""
    cost, bound, optimum = run.summary["cost"], run.table("windows")["bound"].sum(), _RELEASED_COST[model]
    return {
        "cost": round(cost),
        "bound": round(bound),
        "released_optimum": round(optimum),
        # The reported optimum was itself found to a gap of 0.01 %.
        "agrees": bool(bound <= optimum + 1 and optimum * (1 - 1e-4) <= cost),
        "paper_cost": _PAPER_COSTS.at[model, "total"],
    }


def _cost_row(run: Run) -> dict[str, Any]:
    costs = run.table("costs").sum().round()
    row = dict(costs[["total", "start_stop", "energy", "reserve"]])
    return row | {"virtual_inertia": costs["services"], "gap_percent": round(100 * run.summary["max_gap"], 2)}


def _largest_trip(run: Run, reactance_pu: float = 0.0) -> pd.Series:
    """The audit of the largest unit's loss in hour 12."""
    system = set_unit_fields(run.system, of_kind("thermal"), reactance_pu=reactance_pu)
    noon, limits = run.schedule.during(_NOON), run.limits.replace(trips="largest")
    return audit(system, _NOON.start, noon.on, noon.power_mw, limits).hours.iloc[0]


def _security_row(run: Run) -> dict[str, Any]:
    """A schedule's worst RoCoF by the paper's two modes, by all modes, and by the nodal audit."""
    system, schedule, trip, scan = run.system, run.schedule, _largest_trip(run), scan_times_s(2)
    bought = run.settings.method_options.get("virtual_inertia_mw_s")
    virtual_mw_s = run.table("services")["virtual_inertia_mw_s"].to_numpy() if bought else 0.0
    probes = {"two_modes": Probe(), "all_modes": Probe(modes=None, local_s=scan, nonlocal_s=scan)}
    row = {"lost_mw": round(trip["lost_mw"], 1), "nadir_hz": round(trip["nadir_hz"], 2)}
    for name, probe in probes.items():
        worst = worst_rocof_hz_s(system, schedule.on, schedule.power_mw, probe, virtual_mw_s=virtual_mw_s)
        row[f"{name}_hz_s"] = round(worst.max(), 3)
    return row | {
        "audit_hz_s": round(run.frequency["rocof_hz_s"].max(), 3),
        "insecure_hours": run.summary["insecure_hours"],
    }


def _sweep_row(run: Run) -> dict[str, Any]:
    return {
        "cost": round(run.summary["cost"]),
        "inertia_mw_s": round(stored_energy_mw_s(run.system)[run.schedule.on[:, _NOON.start]].sum()),
        "rocof_hz_s": round(_largest_trip(run)["rocof_hz_s"], 2),
        "behind_reactance_hz_s": round(_largest_trip(run, _TRANSIENT_PU)["rocof_hz_s"], 2),
    }


def _market_row(run: Run) -> dict[str, Any]:
    energy, congestion = (np.mean(part.to_numpy()) for part in run.price_parts(reference_bus=_REFERENCE_BUS))
    return dict(run.settlement.mean()) | {"energy_price": energy, "congestion_price": congestion}


def _findings(released: pd.DataFrame, runs: dict[tuple[str, int], Run]) -> list[str]:
    notes = []
    for model, row in released.iterrows():
        verdict = "lies between" if row["agrees"] else "does NOT lie between"
        note = f"{model}: the released model's reported optimum {verdict} our bound and our cost."
        if row["paper_cost"] < row["bound"]:
            note += (
                f" The paper's cost is {1 - row['paper_cost'] / row['bound']:.1%} under our bound, so no "
                "schedule of the released data reaches it; no-load costs would only widen the difference."
            )
        notes.append(note)
    for (model, percent), run in runs.items():
        window = run.table("windows").iloc[0]
        if window["timed_out"]:
            notes.append(f"{model} at {percent} % reached its time limit at a gap of {window['gap']:.2%}.")
        if window["objective"] > run.summary["cost"] + 1:
            notes.append(f"{model} at {percent} % could not meet all its limits: see {run.folder.name}.")
    return notes


def _draw_sweep(sweep: pd.DataFrame, path: Path) -> None:
    labels = {
        "cost": "Cost of the day, $",
        "inertia_mw_s": "Inertia in hour 12, MW s",
        "rocof_hz_s": "RoCoF of hour 12's largest trip, Hz/s",
    }
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for axes, (column, label) in zip(figure.subplots(1, len(labels)), labels.items()):
        for colour, model in enumerate(_SWEPT):
            axes.plot(sweep.loc[model, column], "o-", color=f"C{colour}", label=model)
            axes.plot(sweep.loc[model, f"paper_{column}"], "x:", color=f"C{colour}", label=f"{model}, paper")
        axes.set(xlabel="Renewables in hour 12, % of load", ylabel=label, xticks=_PERCENTS)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=150)
