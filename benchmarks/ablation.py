"""What each step of the search is worth: the same windows, solved with one step left out at a time.

Everything is counted, and nothing is timed, so a busy machine gives the same table.
"""

from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Bench, Row, Task
from benchmarks.markdown import table, total
from benchmarks.optimality import small_case
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.search import plan, tuning, whole
from pyfreq.commitment.search.tree import Tree
from pyfreq.dynamics.simulator import Simulator
from pyfreq.io import load_case
from pyfreq.methods import named_method
from pyfreq.methods.attainable.best_states import BestStates
from pyfreq.methods.checking import ContingencyChecking
from pyfreq.settings import Settings
from pyfreq.system import System

NOTHING = "nothing"
_NATIONAL = Path(__file__).parents[1] / "tests" / "cases" / "national" / "hourly"
_RTS = {"days": 1, "nadir": 59.3}
FAMILIES: dict[str, list[tuple[Callable[[], System], Row]]] = {
    "small": [(partial(small_case, seed, hours=8), {}) for seed in range(6)],
    "small-exact": [(partial(small_case, seed, hours=3), {"method": "exact"}) for seed in range(4)],
    "national": [(partial(load_case, _NATIONAL), {"days": 1, "method": name}) for name in ("cap", "none")],
    "rts": [(partial(load_case, "rts-gmlc"), _RTS | {"start": day}) for day in ("2020-03-08", "2020-11-16")],
    "tight": [(partial(load_case, "rts-paper"), {"days": 1, "nadir": 59.5, "start": "2020-04-14"})],
}


def _without(name: str) -> AbstractContextManager[Any]:
    return patch.object(plan, "PLAN", [step for step in plan.PLAN if step.take.__name__ != name])


LEFT_OUT: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    NOTHING: nullcontext,
    "graded_lookahead": partial(patch.object, tuning, "GRADED_STATUSES", np.inf),
    "rounding_by_stake": partial(patch.object, tuning, "ROUNDING_STAKE", np.inf),
    "search_near_best": partial(patch.object, whole, "search_near_best", lambda search: None),
    "tree": partial(patch.object, Tree, "explore", lambda tree: None),
    "root_cuts": partial(patch.object, tuning, "ROOT_ROUNDS", 0),
    **{name: partial(_without, name) for name in ("construct", "decommit", "solve_whole", "mend")},
    "measured_ratios": partial(patch.object, tuning, "MEASUREMENTS", 0),
    "carried_ratios": partial(patch.object, tuning, "COARSE_UNITS", 10**6),
    "tried_commitments": partial(patch.object, tuning, "TRIAL_WORK", 0),
    "near_losses": partial(patch.multiple, tuning, NEAR_SHARE=0, SATURATING_NEAR_SHARE=0),
    "reference_state": partial(patch.object, BestStates, "_doubtful", lambda self, state, losses: losses),
    "fewer_units": partial(patch.object, tuning, "DESCENT_STATES", 0),
    "keep_off": partial(patch.object, ContingencyChecking, "keep_off", lambda self, window: None),
}


def counted(saved: list[Row], family: str, left_out: str, time_limit: float) -> Iterator[Row]:
    """The first window of each of a family's cases."""
    counts, extremes = Counter[str](), Simulator.extremes

    def simulated(self: Simulator, point: Any, disturbances: Any, *rest: Any, **more: Any) -> Any:
        counts["simulations"] += len(disturbances)
        return extremes(self, point, disturbances, *rest, **more)

    for make, given in FAMILIES[family][len(saved) :]:
        settings = Settings(prices="none", time_limit=time_limit, **given)
        system, method = settings.applied_to(make()), named_method(settings.method)
        counts.clear()
        with LEFT_OUT[left_out](), patch.object(Simulator, "extremes", simulated):
            method.prepare(system, settings, None)
            solved = next(solve_windows(system, settings.steps(system), settings, method))
        yield {
            "pivots": solved.pivots,
            "simulations": counts["simulations"],
            "objective": solved.objective,
            "met_gap": solved.met_gap,
            "insecure": len(solved.insecure),
            "timed_out": solved.timed_out,
        }


def part(bench: Bench, options: Namespace) -> str:
    """Each family's work and cost without each step, over those with every step."""
    rows = []
    for family in options.families:
        tasks = {
            name: Task(
                f"ablation-{family}-{name}",
                f"{__name__}:counted",
                {"family": family, "left_out": name, "time_limit": options.window_limit},
                len(FAMILIES[family]),
            )
            for name in dict.fromkeys([NOTHING, *options.left_out])
        }
        bench.measure(tasks.values())
        for name, task in tasks.items():
            if pairs := list(zip(bench.rows(task), bench.rows(tasks[NOTHING]))):
                rows.append({"cases": family, "left out": name, **_compared(*map(list, zip(*pairs)))})
    return table("One step left out", rows, "Work and cost are relative to the search with every step.")


def _compared(without: list[Row], full: list[Row]) -> Row:
    dearer = [100 * (one["objective"] / other["objective"] - 1) for one, other in zip(without, full)]
    return {
        **{name: total(without, name) / max(total(full, name), 1) for name in ("pivots", "simulations")},
        "dearer, %": float(np.mean(dearer)),
        "at most, %": max(dearer),
        "met the gap": f"{total(without, 'met_gap')} of {len(without)}",
        "insecure steps": total(without, "insecure"),
        "timed out": total(without, "timed_out"),
    }
