"""Schedules at a binding nadir limit under each physics, then trips the worst contingencies in ANDES.

    python -m benchmarks.andes_closed_loop --out DIR [--case NAME ...] [--physics NAME ...] [--margin SHARE]

Both physics schedule the same plant: every dynamic value is stated, at what `realistic` would assume. It
prints a summary, and writes each contingency's figures and a scatter plot to DIR. Schedules and batches of
simulations are saved as they finish, so the command resumes. After a change to the code, use a new folder.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pyfreq
from benchmarks.andes_rebuild import Event, deviations_hz
from benchmarks.harness import Bench, Row, Task
from pyfreq.system import System, Unit
from pyfreq.system.components import DYNAMIC_FIELDS

PHYSICS = ("realistic", "paper")
# The target: a secure hour passes the limit by at most this share of the allowed deviation.
TOLERANCE = 0.05
_CONTINGENCIES_AN_HOUR = 2
_BATCH = 24
_SHOWN_UP_TO = 2.5


def _by_technology(unit: Unit, *kept: str) -> Unit:
    """The unit without the dynamics that its case states, but for `kept`."""
    return Unit(**unit.model_dump(include=unit.model_fields_set - unit.stated.difference(kept)))


def wecc9() -> System:
    """Three days of `wecc9`: steam and gas turbines, and grid-forming wind and solar."""
    system = pyfreq.load_case("wecc9")
    return system.replace(units=[_by_technology(unit, "response") for unit in system.units])


def hydro_island() -> System:
    """Two days of `island`, with hydro for its steam and small diesel units, and constant-power loads.

    Its wind and solar are grid-following, and its batteries have fast droop.
    """
    system = pyfreq.load_case("island").during(range(2400, 2448))
    kept = [unit for unit in system.units if "steam" not in unit.name and "_diesel" not in unit.name]
    units = [
        _by_technology(unit) if unit.committed else _by_technology(unit, *DYNAMIC_FIELDS) for unit in kept
    ]
    units += [
        Unit(name=f"hydro_{number}", bus=bus, kind="hydro", max_mw=30, rating_mva=35, cost_per_mwh=5)
        for number, bus in enumerate(("upland", "north", "harbour"), 1)
    ]
    return system.replace(units=units, reserves=(), requirement_mw={}, load_damping_pu=0.0)


CASES: dict[str, tuple[Callable[[], System], float, float]] = {
    "wecc9": (wecc9, 59.0, 0.01),
    "hydro-island": (hydro_island, 59.5, 0.2),
}
"""Each system, its nadir limit in Hz and its optimality gap. The schedule need only be on the limit."""


def plant(name: str) -> System:
    """The system with every dynamic value stated."""
    system = CASES[name][0]()
    units = [
        unit.replace(**unit.model_dump(include={"response", "governor", *unit.family.fields}))
        for unit in system.under("realistic").modelled_units
    ]
    return system.replace(units=units, physics="realistic")


def _worst_contingencies(run: pyfreq.Run, system: System) -> pd.DataFrame:
    """Each hour's worst few by the audit, and its largest loss, with the deviation that the audit found."""
    table = run.table("contingencies").reset_index()
    nominal_hz = system.frequency_hz
    table["ours_hz"] = np.fmax(nominal_hz - table["nadir_hz"], table["zenith_hz"] - nominal_hz)
    worst = (
        table.sort_values("ours_hz", ascending=False, kind="stable")
        .groupby("time")
        .head(_CONTINGENCIES_AN_HOUR)
    )
    largest = table.loc[table["lost_mw"].abs().groupby(table["time"]).idxmax()]
    chosen = table.loc[worst.index.union(largest.index), ["time", "contingency", "lost_mw", "ours_hz"]]
    return chosen.assign(secure=run.frequency["secure"][chosen["time"]].to_numpy())


def batches(saved: list[Row], name: str, physics: str, margin: float, folder: str) -> Iterator[Row]:
    """Schedules the case, and yields ANDES's figures for each batch of contingencies not yet saved."""
    system, limits = plant(name), {"nadir": CASES[name][1], "margin": margin, "physics": physics}
    search = {"days": system.hours // 24, "gap": CASES[name][2]}
    run = pyfreq.run(system, folder, resume=True, every_contingency=True, **search, **limits)
    chosen, highest_mw = _worst_contingencies(run, system), system.max_output_mw(range(system.hours))
    schedule, hopeless_hz = run.schedule, _SHOWN_UP_TO * (system.frequency_hz - CASES[name][1])
    load_mw = system.load_mw - schedule.unserved_mw + schedule.surplus_mw
    for start in range(_BATCH * len(saved), len(chosen), _BATCH):
        part = chosen.iloc[start : start + _BATCH]
        events = [
            Event(
                lost, schedule.on[:, hour], schedule.power_mw[:, hour], highest_mw[:, hour], load_mw[:, hour]
            )
            for lost, hour in zip(part["contingency"], system.times.get_indexer(part["time"]))
        ]
        andes_hz, finished = zip(*deviations_hz(system, events, hopeless_hz))
        found = part.assign(time=part["time"].astype(str), andes_hz=andes_hz, finished=finished)
        yield {"contingencies": found.to_dict("records")}


def by_hour(table: pd.DataFrame) -> pd.DataFrame:
    """Each hour's worst deviation by the audit and by ANDES, as a share of the allowed one."""
    worst = {"ours": "max", "andes": "max", "secure": "all", "finished": "all"}
    return table.groupby(["physics", "case", "time"], sort=False).agg(worst)


def summarise(hours: pd.DataFrame) -> pd.DataFrame:
    """By physics and case, over the hours called secure. A simulation that stopped early is a failure."""
    rows = {}
    for key, every in hours.groupby(["physics", "case"], sort=False):
        secure = every[every["secure"]]
        rows[key] = {
            "hours": len(every),
            "called_secure": len(secure),
            "binding": int((secure["ours"] > 0.9).sum()),
            "failed_in_andes": int(((secure["andes"] > 1 + TOLERANCE) | ~secure["finished"]).sum()),
            "stopped_early": int((~secure["finished"]).sum()),
            "most_past_limit_%": 100 * (secure["andes"].max() - 1),
            "median_caution_%": 100 * (secure["ours"] / secure["andes"] - 1).median(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["physics", "case"])


def draw(table: pd.DataFrame) -> Figure:
    """For each physics, ANDES against the audit for the contingencies of the hours called secure."""
    groups = table[table["secure"]].groupby("physics", sort=False)
    figure = Figure(figsize=(4.4 * groups.ngroups, 4.2), layout="constrained")
    for axes, (physics, points) in zip(
        figure.subplots(1, groups.ngroups, squeeze=False, sharey=True)[0], groups
    ):
        axes.axhspan(1 + TOLERANCE, _SHOWN_UP_TO + 0.1, color="#D55E00", alpha=0.08, linewidth=0)
        axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
        axes.axhline(1, color="#D55E00", linewidth=0.8)
        for name, colour in zip(CASES, ("#0072B2", "#E69F00")):
            own = points[points["case"] == name]
            shown = own["andes"].where(own["finished"], np.inf).clip(upper=_SHOWN_UP_TO)
            for marker, part in (("o", shown < _SHOWN_UP_TO), ("^", shown == _SHOWN_UP_TO)):
                label = name if marker == "o" else None
                axes.scatter(
                    own["ours"][part],
                    shown[part],
                    s=14,
                    c=colour,
                    marker=marker,
                    alpha=0.6,
                    linewidths=0,
                    label=label,
                )
        axes.set(xlim=(0, 1.1), ylim=(0, _SHOWN_UP_TO + 0.1), title=f"{physics} physics")
        axes.set_xlabel("Audit: deviation / allowed deviation")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("ANDES: deviation / allowed deviation")
    figure.axes[0].legend(loc="upper left", frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--physics", nargs="+", choices=PHYSICS, default=list(PHYSICS))
    parser.add_argument("--margin", type=float, default=0.0, help="the audit's margin")
    options, tables = parser.parse_args(), []
    bench = Bench(options.out)
    for physics in options.physics:
        for name in options.case:
            label = f"{name}-{physics}-{options.margin:g}"
            arguments = {"name": name, "physics": physics, "margin": options.margin}
            arguments["folder"] = str(options.out.resolve() / label)
            task = Task(label, "benchmarks.andes_closed_loop:batches", arguments, rows=1000)
            bench.measure([task])
            if rows := [row for batch in bench.rows(task) for row in batch["contingencies"]]:
                table = pd.DataFrame(rows).assign(physics=physics, case=name)
                allowed_hz = CASES[name][0]().frequency_hz - CASES[name][1]
                tables.append(
                    table.assign(ours=table["ours_hz"] / allowed_hz, andes=table["andes_hz"] / allowed_hz)
                )
    if tables:
        table = pd.concat(tables, ignore_index=True)
        table.to_csv(options.out / "andes-closed-loop.csv", index=False)
        print(summarise(by_hour(table)).round(1).to_string())
        draw(table).savefig(options.out / "andes-closed-loop.png", dpi=100)
    if bench.crashed:
        raise SystemExit("\n".join(bench.crashed))


if __name__ == "__main__":
    main()
