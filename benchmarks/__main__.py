"""pyfreq's benchmarks, as Markdown tables with each target beside its figure.

    python -m benchmarks [PART ...] [options]      with no PART, all of the first list

    contingencies  all contingencies of one hour, under each physics
    against        this checkout beside another one, such as the last release
    ablation       the search with one step left out at a time, counted in pivots and simulations
    limits         the time of cap against none, at the limits that operators use
    hurried        the hardest of those limits, stopped at three times the time of none
    security       cap against none under the linear model, and the share spent on building the model
    optimality     cap against exact and a local search, on seeded cases
    solvers        none against PyPSA, and against our model handed whole to HiGHS
    memory         whole runs of several lengths
    cuts           cap against critical and thermal, at several limits
    large          73 to about 2000 buses: an hour's contingencies, a secure window and a storage plan
    parallel       a serial run against two segments
    real-time      rts-gmlc in two stages, and the second stage's time against its audit's

    python -m benchmarks NAME ...      these run alone, with options of their own:
    andes, closed-loop, plan, psse, plexos, pypsa-examples, pypsa-random, sienna

Each contender runs in a fresh process, with one BLAS thread. Every day's result is saved in --out as it is
measured: the same command goes on from there, and so does one with more --days. Ratios cover only the days
that all their contenders have reached. After a change to the code, use a new folder.
"""

import argparse
import os
import platform
import runpy
import sys
from datetime import date
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    ablation,
    against,
    contingencies,
    large,
    optimality,
    real_time,
    scripts,
    security,
    solvers,
)
from benchmarks.days import GAP, limit_settings
from benchmarks.harness import Bench

PARTS = {
    "contingencies": contingencies.part,
    "against": against.part,
    "ablation": ablation.part,
    "limits": security.limits_part,
    "hurried": security.hurried_part,
    "optimality": optimality.optimality_part,
    "security": security.time_part,
    "solvers": solvers.part,
    "memory": security.memory_part,
    "cuts": security.cuts_part,
    "large": large.part,
    "parallel": scripts.parallel_part,
    "real-time": real_time.part,
}
OWN_OPTIONS = {
    "andes": "benchmarks.andes_validation",
    "plexos": "benchmarks.plexos_cost",
    "pypsa-examples": "benchmarks.pypsa_examples",
    "pypsa-random": "benchmarks.pypsa_random",
    "plan": "benchmarks.plan",
    "psse": "benchmarks.psse",
    "closed-loop": "benchmarks.andes_closed_loop",
    "sienna": "benchmarks.sienna",
}
WEEKS = ("2020-01-13", "2020-04-13", "2020-07-13", "2020-10-12")
_CUTS = ("critical", "thermal")


def count(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def seconds(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def day(text: str) -> str:
    return date.fromisoformat(text).isoformat()


def limit(text: str) -> str:
    limit_settings(text)
    return text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, shown = parser.add_argument, " (default: %(default)s)"
    add("parts", nargs="*", metavar="PART")
    add("--out", type=Path, default=Path("runs/benchmarks"), help="where results are saved" + shown)
    add("--jobs", type=count, default=1, help="processes at once; give each an idle core" + shown)
    add("--budget", type=float, default=float("inf"), help="seconds until all work stops; 0 only prints")
    add("--case", default="rts-paper", help="a named case, for all but large and real-time" + shown)
    add("--weeks", type=day, nargs="+", default=WEEKS, help="their first days" + shown)
    add("--days", type=count, default=7, help="of each week" + shown)
    add("--time-limit", type=seconds, default=60, help="seconds for each window" + shown)
    add("--limits", type=limit, nargs="+", help="security, cuts: such as 59.5 or 1Hz/s")
    add("--cuts", nargs="+", choices=_CUTS, default=_CUTS, help="cuts: the rivals of cap")
    add("--against", type=Path, help="against: the folder of another checkout")
    add("--families", nargs="+", choices=ablation.FAMILIES, default=list(ablation.FAMILIES), help="ablation")
    add("--left-out", nargs="+", choices=ablation.LEFT_OUT, default=list(ablation.LEFT_OUT), help="ablation")
    add("--seeds", type=count, default=optimality.SEEDS, help="optimality" + shown)
    add("--rivals", nargs="+", choices=solvers.RIVALS, default=list(solvers.RIVALS), help="solvers")
    add("--lengths", type=count, nargs="+", default=(1, 7, 28), help="memory: days" + shown)
    add("--parallel-days", type=count, default=28, help="parallel" + shown)
    add("--cases", nargs="+", default=large.CASES, help="large: named, or of pglib-opf" + shown)
    add("--work", nargs="+", choices=large.WORK, default=list(large.WORK), help="large")
    add("--window-limit", type=seconds, default=600, help="large, ablation: seconds a window" + shown)
    add("--stop-after", type=seconds, default=1200, help="large: seconds until a process is killed" + shown)
    return parser


def main(arguments: list[str]) -> int:
    if arguments and arguments[0] in OWN_OPTIONS:
        sys.argv = arguments
        runpy.run_module(OWN_OPTIONS[arguments[0]], run_name="__main__")
        return 0
    parser = _parser()
    options = parser.parse_args(arguments)
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(PARTS)}; the others run alone")
    bench = Bench(options.out, options.jobs, options.budget)
    print(
        f"{options.case}: up to {options.days} days from each of {', '.join(options.weeks)}; gap {GAP:.0%}. "
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, Python "
        f"{platform.python_version()}, HiGHS {version('highspy')}."
    )
    for part in options.parts or PARTS:
        print(f"\n{PARTS[part](bench, options)}", flush=True)
    for crash in bench.crashed:
        print(crash, file=sys.stderr)
    return 1 if bench.crashed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
