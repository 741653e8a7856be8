"""The linear model's nadir and RoCoF against ANDES, for every unit loss and every bus of five cases.

    python -m benchmarks.andes_validation --out DIR [--case NAME ...] [--refine N]

Prints a summary, and writes it to DIR with each bus's figures and a picture of the traces. An error is
ours / ANDES - 1, so a negative one is on the unsafe side. Times are CPU times on one thread.
"""

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any, get_args

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks import andes_cases
from benchmarks.andes_cases import NOMINAL_HZ, Simulated, Tables, Variant
from pyfreq.arrays import Floats
from pyfreq.dynamics import NodalModel, Response, Trip

WINDOW_S = 0.5
_STEP_S = 1 / 30


@dataclass(frozen=True)
class Study:
    """A case and how ANDES runs it.

    Attributes:
        shown: The unit lost and the bus to draw.
        blank_s: ANDES's frequency is not read this soon after the trip. Subtransient flux and current loops
            are still completing the jump of the angles, whose slope is no device's frequency.
    """

    tables: Callable[[], Tables]
    shown: tuple[str, str]
    constant_power: bool = True
    early_step_s: float = 1 / 300
    blank_s: float = 0.05


STUDIES = {
    "ieee39": Study(andes_cases.ieee39, ("GENROU_9", "38")),
    "ieee39-impedance": Study(andes_cases.ieee39, ("GENROU_9", "38"), constant_power=False),
    "ieee39-gfm": Study(partial(andes_cases.ieee39, inverters=True), ("GENROU_6", "36")),
    "wecc9-mixed": Study(andes_cases.wecc9, ("gfm_a", "2"), early_step_s=1e-3, blank_s=0),
    "wecc9-gfm": Study(
        partial(andes_cases.wecc9, machines=False), ("gfm_a", "2"), early_step_s=1e-3, blank_s=0
    ),
}
_STYLES = {
    "paper": {"label": "paper's model", "color": "#E69F00", "linewidth": 0.9},
    "reactance": {"label": "behind reactances", "color": "#0072B2", "linewidth": 1.4, "linestyle": "--"},
}


@dataclass(frozen=True, eq=False)
class Traces:
    """One bus after one contingency: ANDES's frequency, and ours for each variant."""

    times_s: Floats
    andes_hz: Floats
    ours_hz: dict[str, Floats]


def frequency_hz(run: Simulated) -> tuple[Floats, Floats]:
    """Times, and each bus's frequency as the slope of its angle."""
    steps_s = np.diff(run.times_s)
    slope_hz = np.diff(run.angles_rad) / (2 * np.pi * steps_s)
    whole = steps_s > 1e-5  # Over a sliver of a step, the slope is the solver's tolerance.
    return (run.times_s[:-1] + steps_s / 2)[whole], NOMINAL_HZ + slope_hz[:, whole]


def andes_figures(run: Simulated, blank_s: float) -> dict[str, Floats]:
    """Each bus's drop and RoCoF, and its drop had nothing been blanked."""
    times_s, all_hz = frequency_hz(run)
    seen = times_s >= blank_s
    times_s, traces_hz = np.append(0, times_s[seen]), np.insert(all_hz[:, seen], 0, NOMINAL_HZ, axis=1)
    starts = times_s <= times_s[-1] - WINDOW_S
    later_hz = np.array([np.interp(times_s[starts] + WINDOW_S, times_s, trace) for trace in traces_hz])
    return {
        "andes_drop_hz": NOMINAL_HZ - traces_hz.min(axis=1),
        "andes_unblanked_drop_hz": NOMINAL_HZ - all_hz.min(axis=1),
        "andes_rocof_hz_s": np.abs(later_hz - traces_hz[:, starts]).max(axis=1) / WINDOW_S,
    }


def compare(name: str, *, refine: int = 1) -> tuple[pd.DataFrame, Traces | None]:
    """A row for each loss, variant of our model and bus. ANDES's figures are NaN if it did not finish."""
    study, rows, traces = STUDIES[name], [], None
    tables, steps = study.tables(), {"early_step_s": study.early_step_s / refine, "step_s": _STEP_S / refine}
    for unit in andes_cases.unit_names(tables):
        run = andes_cases.simulate(tables, unit, constant_power=study.constant_power, **steps)
        theirs: dict[str, Any] = {"andes_s": run.cpu_s, "lowest_voltage_pu": run.lowest_voltage_pu}
        theirs |= andes_figures(run, study.blank_s) if run.finished else {"andes_drop_hz": np.nan}
        responses: dict[str, Response] = {}
        for variant in get_args(Variant):
            system, start = andes_cases.to_system(tables, variant), process_time()
            response = NodalModel(system).simulate(np.ones(len(system.units)), Trip(unit, run.lost_mw))
            ours = {"drop_hz": NOMINAL_HZ - response.nadir_hz, "rocof_hz_s": response.rocof_hz_s(WINDOW_S)}
            timing = {"nadir_time_s": response.nadir_time_s, "ours_s": process_time() - start}
            key = {"case": name, "model": variant, "trip": unit, "lost_mw": run.lost_mw}
            rows.append(pd.DataFrame(key | {"bus": list(system.bus_index)} | ours | timing | theirs))
            responses[variant] = response
        if unit == study.shown[0] and run.finished:
            (times_s, andes_hz), bus = frequency_hz(run), system.bus_index[study.shown[1]]
            ours_hz = {variant: found.frequency_hz(times_s)[bus] for variant, found in responses.items()}
            traces = Traces(times_s, andes_hz[bus], ours_hz)
    return pd.concat(rows, ignore_index=True), traces


def summarise(buses: pd.DataFrame) -> pd.DataFrame:
    """Errors in %, by case and model. A margin is the least that covers ANDES's worst bus in every loss."""
    rows = {}
    for key, every in buses.groupby(["case", "model"], sort=False):
        done = every.dropna(subset="andes_drop_hz")
        worst = done.groupby("trip").max(numeric_only=True)
        row = {"trips": every["trip"].nunique(), "finished": len(worst)}
        for what, column in (("drop", "drop_hz"), ("rocof", "rocof_hz_s")):
            error = 100 * (done[column] / done[f"andes_{column}"] - 1)
            row |= {f"{what}_min": error.min(), f"{what}_median": error.median(), f"{what}_max": error.max()}
            row[f"{what}_within_10"] = 100 * (error.abs() <= 10).mean()
            row[f"{what}_margin"] = max(100 * (worst[f"andes_{column}"] / worst[column] - 1).max(), 0)
        rows[key] = row | {"speedup": worst["andes_s"].sum() / worst["ours_s"].sum()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["case", "model"])


def draw(traces: dict[str, Traces]) -> Figure:
    """For each case, the first 0.6 s with the blanked time shaded, and the first 12 s without it."""
    figure = Figure(figsize=(9, 0.5 + 1.9 * len(traces)), layout="constrained")
    grid = figure.subplots(len(traces), 2, squeeze=False, width_ratios=[2, 3], sharex="col")
    for row, (name, found) in zip(grid, traces.items()):
        for axes, start_s, end_s in zip(row, (0, STUDIES[name].blank_s), (0.6, 12)):
            shown = (found.times_s >= start_s) & (found.times_s <= end_s)
            axes.plot(found.times_s[shown], found.andes_hz[shown], color="0.1", linewidth=1.6, label="ANDES")
            for variant, style in _STYLES.items():
                axes.plot(found.times_s[shown], found.ours_hz[variant][shown], **style)
            axes.spines[["top", "right"]].set_visible(False)
            axes.ticklabel_format(useOffset=False)
        unit, bus = STUDIES[name].shown
        row[0].axvspan(0, STUDIES[name].blank_s, color="0.9", linewidth=0)
        row[0].set_ylim(top=max(found.ours_hz["paper"].max(), NOMINAL_HZ) + 0.05)
        row[0].set_title(f"{name}: {unit} trips; bus {bus}", loc="left", fontsize=10)
        row[0].set_ylabel("Frequency, Hz")
    for axes in grid[-1]:
        axes.set_xlabel("Time after the trip, s")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--case", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--refine", type=int, default=1, help="divides ANDES's time steps")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    logging.getLogger("andes").setLevel(logging.ERROR)
    with threadpool_limits(1):
        found = {name: compare(name, refine=options.refine) for name in options.case}
    buses = pd.concat(table for table, _ in found.values())
    buses.to_csv(options.out / "andes-buses.csv", index=False)
    summary = summarise(buses)
    summary.to_csv(options.out / "andes-summary.csv")
    print(summary.round(1).to_string())
    if traces := {name: shown for name, (_, shown) in found.items() if shown}:
        draw(traces).savefig(options.out / "andes-traces.png", dpi=90)


if __name__ == "__main__":
    main()
