"""How near `cap` comes to the optimum: seeded cases, also solved by `exact` or by a long local search."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from itertools import count
from math import ceil

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, Row, Task
from benchmarks.local_search import LocalSearch
from benchmarks.markdown import table, target
from pyfreq import Branch, Bus, Link, Settings, System, Unit
from pyfreq.commitment.horizon.rolling import window_at
from pyfreq.commitment.search.solve import solve_window
from pyfreq.methods import named_method
from pyfreq.runs.tables import window_tables
from pyfreq.system import Outage, State

SEEDS = 200
NEAR, NEAR_SHARE, NEVER_OVER = 0.02, 0.95, 0.05
FLEET_NEVER_OVER, FLEET_GAP = 0.01, 0.001
_TIME_LIMIT_S = 60


def small_case(seed: int, more: int = 0, *, weak: bool = False, hours: int = 2) -> System:
    """A ring of buses with four to six thermal units, wind and a battery, and a limit that usually binds.

    Some draws add a hydro plant, a DC link, two units that are lost together, or a RoCoF limit.

    Args:
        more: Further thermal units. The ring has three buses, and another for every eight of these.
            The limits tighten as the fleet grows, so that they still bind.
        weak: Whether lines have up to four times the reactance, and the battery is small and grid-forming.
    """
    rng, buses, scale = np.random.default_rng(seed), list("abcdefgh"[: 3 + more // 8]), 1 + more // 5
    units = []
    for k in range(rng.choice([4, 5, 5, 6]) + more):
        max_mw = float(rng.integers(100, 300))
        min_mw, idle_cost = max_mw * rng.uniform(0.04, 0.2), rng.uniform(300, 900)
        units.append(
            Unit(
                name=f"g{k}",
                bus=rng.choice(buses),
                kind="thermal",
                technology=rng.choice(["Coal", "Gas CT"]),
                min_mw=min_mw,
                max_mw=max_mw,
                cost_curve=(
                    (min_mw, idle_cost),
                    (max_mw, idle_cost + (max_mw - min_mw) * rng.uniform(15, 50)),
                ),
                start_costs=((0, rng.uniform(100, 2000)),),
                min_up_h=rng.integers(1, 3),
                min_down_h=rng.integers(1, 3),
                inertia_s=rng.uniform(2.4, 6),
            )
        )
    capacity_mw, battery_mw = sum(unit.max_mw for unit in units), rng.uniform(10, 40) / (4 if weak else 1)
    battery = {"max_mw": battery_mw, "charge_mw": battery_mw, "energy_mwh": 2 * battery_mw}
    response = rng.choice(["grid_forming", "grid_forming" if weak else "fast_droop"])
    units.append(Unit(name="wind", bus=rng.choice(buses), kind="wind", max_mw=150, response="none"))
    units.append(Unit(name="battery", bus=rng.choice(buses), kind="storage", response=response, **battery))
    has_hydro, has_link, has_pair, has_rocof = rng.random(4) < 0.25
    if has_hydro:
        units.append(Unit(name="hydro", bus=rng.choice(buses), kind="hydro", max_mw=60, cost_per_mwh=10))
    return System(
        name=f"seed {seed}",
        buses=[Bus(name=name) for name in buses],
        units=units,
        branches=[
            Branch(
                name=a + b,
                from_bus=a,
                to_bus=b,
                reactance_pu=rng.uniform(0.05, 2 if weak else 0.5) / scale,
                limit_mw=rng.uniform(80, 200) * scale,
            )
            for a, b in zip(buses, [*buses[1:], "a"])
        ],
        links=[Link(name="dc", from_bus="a", to_bus="c", min_mw=-80, max_mw=80)] * int(has_link),
        contingencies=[
            Outage(contingency="pair", kind="unit", element=name) for name in ("g0", "wind") if has_pair
        ],
        times=pd.date_range("2020-01-01", periods=hours, freq="h"),
        load_mw=rng.dirichlet([3] * len(buses))[:, None] * capacity_mw * rng.uniform(0.1, 0.22, hours),
        available_mw={"wind": rng.uniform(0, 150, hours)},
        frequency_hz=60,
        nadir_limit_hz=round(60 - rng.choice([1.0, 0.8, 0.7]) / scale**0.5, 3),
        rocof_limit_hz_s=rng.uniform(0.5, 1) / scale**0.5 if has_rocof else None,
    )


def _solved(system: System, method: str, physics: str, gap: float) -> tuple[Row, Callable[[], float]]:
    """The figures of a case's one window, and a local search from its schedule."""
    settings = Settings(method=method, physics=physics, gap=gap, time_limit=_TIME_LIMIT_S, prices="none")
    system, prepared = settings.applied_to(system), named_method(method)
    prepared.prepare(system, settings, None)
    window = window_at(system, settings.steps(system), settings, State.initial(system))
    solved = solve_window(window, prepared, settings)
    audit = window_tables(system, solved, window.state, settings.limits(system))
    secure = bool(audit["frequency"]["secure"].all()) and audit["violations"].empty and not solved.shed_mwh
    row = {"cost": solved.objective, "secure": secure, "timed_out": solved.timed_out}
    return row, lambda: LocalSearch(window, settings).least_cost(solved.schedule.on)


def against_exact(system: System, physics: str) -> Row:
    """The figures of `none`, `cap` and `exact`, at a gap of 0."""
    methods = {"none": "none", "cap": "cap", "best": "exact"}
    return {role: _solved(system, method, physics, 0)[0] for role, method in methods.items()}


def against_local_search(system: System, physics: str) -> Row:
    """Likewise, with the cost to which a local search brings `cap`'s schedule."""
    (none, _), (cap, search) = (_solved(system, method, physics, FLEET_GAP) for method in ("none", "cap"))
    return {
        "none": none,
        "cap": cap,
        "best": cap | {"cost": min(search(), cap["cost"])} if cap["secure"] else cap,
    }


def compared_seeds(saved: list[Row], physics: str, large: bool) -> Iterator[Row]:
    """Every other case is weak. Small fleets have 4 to 8 committed units, and large ones 15 to 40."""
    for seed in count(len(saved)):
        system = small_case(seed, 11 + seed * 7 % 24 if large else seed % 3, weak=seed % 2 == 1)
        yield (against_local_search if large else against_exact)(system, physics)


def optimality_part(bench: Bench, options: Namespace) -> str:
    """`cap` against `exact` on small fleets, and against a local search on a fifth as many large ones."""
    seeds, function = getattr(options, "seeds", SEEDS), f"{__name__}:compared_seeds"
    tasks = {
        (physics, large): Task(
            f"optimality-{physics}-{'large' if large else 'small'}",
            function,
            {"physics": physics, "large": large},
            ceil(seeds / 5) if large else seeds,
        )
        for large in (False, True)
        for physics in ("paper", "realistic")
    }
    bench.measure(tasks.values())
    rows = [
        {"units": "15 to 40" if large else "4 to 8", "physics": physics, **outcome(bench.rows(task), large)}
        for (physics, large), task in tasks.items()
        if bench.rows(task)
    ]
    return table(
        "Distance from the best", rows, "The cost is compared where the best is secure and `none` is not."
    )


def outcome(rows: list[Row], large: bool) -> Row:
    """The figures of one physics and size."""
    securable = [row for row in rows if row["best"]["secure"]]
    stranded = sum(not row["cap"]["secure"] for row in securable)
    binding = [row for row in securable if row["cap"]["secure"] and not row["none"]["secure"]]
    excess = np.array([row["cap"]["cost"] / row["best"]["cost"] - 1 for row in binding] or [0])
    most = FLEET_NEVER_OVER if large else NEVER_OVER
    met = not stranded and (excess <= NEAR).mean() >= NEAR_SHARE and excess.max() <= most
    return {
        "cases": len(rows),
        "best secure": len(securable),
        "of those, cap insecure": stranded,
        "limit binds": len(binding),
        "within 2 %, %": 100 * (excess <= NEAR).mean(),
        "mean excess, %": 100 * excess.mean(),
        "largest excess, %": 100 * excess.max(),
        "least excess, %": 100 * excess.min(),
        "timed out": sum(row["best"]["timed_out"] for row in rows),
        "target": target(f"always secure, 95 % within 2 %, none over {100 * most:g} %", bool(met)),
    }
