"""The Sienna engine against the native one. It needs Julia.

    python -m benchmarks sienna [--days 7] [--studies ...]

Each run has a fresh process, so the Sienna engine's time includes starting Julia. Compile it first, with
`pyfreq doctor --sienna`.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyfreq
from benchmarks.harness import Bench, Row, Task, stopwatch
from benchmarks.markdown import table, target
from pyfreq import sienna

# "DC in PSI" is the case written as a Sienna system, loaded by PowerSystems.jl and run on PSI's own network.
ROUTES = ("native", "sienna", "DC in PSI")
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "secure": ("rts-gmlc", {"method": "cap", "nadir": 59.3, "physics": "realistic"}),
    "none": ("rts-gmlc", {"method": "none", "nadir": 59.3, "physics": "realistic"}),
    "paper": ("rts-paper", {"method": "cap"}),
    "two-area": ("sienna/v5_two_area/test_system.json", {"method": "cap", "nadir": 59.0}),
}
_MOST_SLOWDOWN, _MOST_COST_DIFFERENCE = 2, 0.01


def measure(saved: list[Row], study: str, route: str, start: str, days: int, limit_s: float) -> Iterator[Row]:
    """One whole run, with its audit."""
    case, settings = STUDIES[study]
    watch = stopwatch()
    if route != "native":
        jl = sienna.start_julia()
        jl.seval("using PowerSystems")
    start_up_s = watch()["cpu_s"]
    if case.endswith(".json"):
        jl = sienna.start_julia()
        jl.seval("using PowerSystems")
        loaded = jl.System(str(Path(os.environ["PYFREQ_DATA"]) / case))
        for source in jl.get_components(jl.Source, loaded):  # The default template has no model for imports.
            jl.set_available_b(source, False)
        system = sienna.from_julia(loaded)
    else:
        system, settings = pyfreq.load_case(case), settings | {"start": start, "days": days}
        if route == "DC in PSI":
            first = pyfreq.Settings(start=start).hours(system).start
            with TemporaryDirectory() as folder:
                path = pyfreq.write_sienna(system.during(range(first, first + 24 * (days + 1))), folder)
                system = sienna.from_julia(jl.System(str(path)))
    run = pyfreq.run(
        system, engine="native" if route == "native" else "sienna", time_limit=limit_s, **settings
    )
    kept = ("cost", "hours", "insecure_hours", "operating_violations", "max_gap")
    yield watch() | {"start_up_s": start_up_s} | {name: run.summary[name] for name in kept}


def _row(study: str, route: str, found: Row, native: Row) -> Row:
    ratio, difference = found["cpu_s"] / native["cpu_s"], found["cost"] / native["cost"] - 1
    row = {
        "study": study,
        "route": route,
        "hours": found["hours"],
        "insecure": found["insecure_hours"],
        "violations": found["operating_violations"],
        "cost": found["cost"],
        "against native, %": 100 * difference,
        "largest gap, %": 100 * found["max_gap"],
        "CPU s": found["cpu_s"],
        "of it starting Julia": found["start_up_s"],
        "times native": ratio,
    }
    if (study, route) == ("secure", "sienna"):
        sound = not found["insecure_hours"] and not found["operating_violations"]
        row["target"] = target("secure, in twice the time", sound and ratio <= _MOST_SLOWDOWN)
    if (study, route) == ("none", "sienna"):
        row["target"] = target("cost within 1 %", abs(difference) <= _MOST_COST_DIFFERENCE)
    return row


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks sienna", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="where results are saved")
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--routes", nargs="+", choices=ROUTES[1:], default=["sienna"])
    parser.add_argument("--start", default="2020-07-13")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each window")
    options = parser.parse_args(arguments)
    bench, rows = Bench(options.out), []
    span = {"start": options.start, "days": options.days, "limit_s": options.time_limit}
    for study in options.studies:
        tasks = {
            route: Task(
                "-".join(map(str, ["sienna", study, route.replace(" ", "_"), *span.values()])),
                "benchmarks.sienna:measure",
                {"study": study, "route": route, **span},
            )
            for route in ("native", *options.routes)
        }
        bench.measure(tasks.values())
        found = {route: row for route, task in tasks.items() for row in bench.rows(task)}
        if "native" in found:
            rows += [_row(study, route, row, found["native"]) for route, row in found.items()]
    print(table(f"The Sienna engine, {options.days} days from {options.start}", rows))
    for crash in bench.crashed:
        print(crash, file=sys.stderr)
    return 1 if bench.crashed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
