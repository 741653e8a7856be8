"""`plan` on the national test case: against a sweep of one battery's size, and its time over many days.

    python -m benchmarks plan [DAYS] [--jobs N] [--out FOLDER]

The case has two days. Longer ones are made from them: each day's wind is a seeded blend of the windy day's
and the calm day's, and its load is scaled by up to 10 %. With no DAYS, only the sweep is compared.
"""

import argparse
import io
from pathlib import Path

import numpy as np
import pandas as pd

import pyfreq
from benchmarks.harness import stopwatch
from pyfreq import System, Unit

CASE = Path(__file__).parents[1] / "tests" / "cases" / "national" / "hourly"
CANDIDATES = """\
name,kind,bus,max_mw,duration_h,efficiency,cost_per_mw_year,droop_pu,filter_s,dead_band_hz,inertia_s
battery,grid_following,North,800,2,0.95,100000,0.02,0.1,0,
forming,grid_forming,CityN,800,2,0.95,115000,0.02,,,5
condenser,condenser,SouthEast,800,,,25000,,,,8
"""


def seeded_days(system: System, days: int) -> System:
    """One day more than is asked for, so that the last has a look-ahead."""
    rng, hours = np.random.default_rng(0), np.arange(24 * (days + 1))

    def wandering(low: float, high: float) -> np.ndarray:
        return np.interp(hours / 24, np.arange(days + 2), rng.uniform(low, high, days + 2))

    windy, level = wandering(0, 1), wandering(0.9, 1.1)
    return system.replace(
        times=pd.date_range(system.times[0], periods=len(hours), freq="h"),
        load_mw=system.load_mw[:, hours % 24] * level,
        available_mw={
            name: np.minimum(windy * mw[hours % 24] + (1 - windy) * mw[24 + hours % 24], mw.max())
            for name, mw in system.available_mw.items()
        },
    )


def total_by_hand(system: System, size_mw: float) -> float:
    """The first day's cost with the first candidate written into the case, and its investment."""
    battery = Unit(
        **{"name": "battery", "bus": "North", "kind": "storage", "response": "fast_droop"},
        **{"max_mw": size_mw, "charge_mw": size_mw, "energy_mwh": 2 * size_mw},
        **{"charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        **{"droop_pu": 0.02, "filter_s": 0.1, "dead_band_hz": 0},
    )
    summary = pyfreq.run(system.replace(units=[*system.units, battery]), days=1, prices="none").summary
    return summary["cost"] + size_mw * 100_000 / 365 if summary["secure"] else np.inf


def against_the_sweep(system: System, candidates: pd.DataFrame) -> None:
    totals = {size_mw: total_by_hand(system, size_mw) for size_mw in (50, 100, 150, 200, 300)}
    print(*(f"{size_mw} MW by hand: ${total:,.0f}" for size_mw, total in totals.items()), sep="\n")
    summary = pyfreq.plan(system, candidates[:1], days=1).summary
    excess = summary["cost"] / min(totals.values()) - 1
    print(f"plan: {summary['option']}, ${summary['cost']:,.0f}, {excess:+.1%} (target: at most 3 %)")


def timed(system: System, candidates: pd.DataFrame, days: int, jobs: int, out: Path | None) -> None:
    watch = stopwatch()

    def say(words: str) -> None:
        print(f"{watch()['wall_s']:6.0f} s  {words}", flush=True)

    case = seeded_days(system, days)
    plan = pyfreq.plan(case, candidates, out, days=days, jobs=jobs, resume=out is not None, say=say)
    say(repr(plan))
    keys = ("saving", "saving_low", "saving_high", "options_tried", "days_tried", "sampling_error")
    print({key: plan.summary[key] for key in keys}, watch())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("days", type=int, nargs="?")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keeps the plan, so that the same command resumes it")
    options = parser.parse_args()
    given = pyfreq.load_case(CASE), pd.read_csv(io.StringIO(CANDIDATES))
    if options.days:
        timed(*given, options.days, options.jobs, options.out)
    else:
        against_the_sweep(*given)
