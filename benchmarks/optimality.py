"""How near `cap` comes to the optimum: seeded small cases, also solved by `exact`, under both physics."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import count

import numpy as np
import pandas as pd

import pyfreq
from benchmarks.harness import Bench, Row, Task
from benchmarks.markdown import table, target
from pyfreq import Branch, Bus, Link, System, Unit
from pyfreq.system import Outage

SEEDS = 200
NEAR, NEAR_SHARE, NEVER_OVER = 0.02, 0.95, 0.10
_TIME_LIMIT_S = 60


def small_case(seed: int, more: int = 0, *, weak: bool = False, hours: int = 2) -> System:
    """A ring of buses with four to six thermal units, wind and a battery, and a limit that usually binds.

    Some draws add a hydro plant, a DC link, two units that are lost together, or a RoCoF limit.

    Args:
        more: Further thermal units. The ring has three buses, and another for every eight of these.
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


def compared(seed: int, physics: str) -> Row:
    """The cost of `none`, `cap` and `exact` at a gap of 0, and whether each is secure and serves the load."""
    row: Row = {"seed": seed}
    for method in ("none", "cap", "exact"):
        run = pyfreq.run(small_case(seed), method=method, physics=physics, gap=0, time_limit=_TIME_LIMIT_S)
        row[f"{method}_cost"] = run.summary["cost"]
        row[f"{method}_secure"] = run.summary["secure"] and not run.summary["operating_violations"]
        row[f"{method}_timed_out"] = bool(run.table("windows")["timed_out"].any())
    return row


def compared_seeds(saved: list[Row], physics: str) -> Iterator[Row]:
    return (compared(seed, physics) for seed in count(len(saved)))


def optimality_part(bench: Bench, options: Namespace) -> str:
    """`cap` against `exact` on seeded small cases."""
    seeds = getattr(options, "seeds", SEEDS)
    tasks = {
        physics: Task(f"small-cases-{physics}", f"{__name__}:compared_seeds", {"physics": physics}, seeds)
        for physics in ("paper", "realistic")
    }
    bench.measure(tasks.values())
    rows = [
        {"physics": physics, **outcome(bench.rows(task))}
        for physics, task in tasks.items()
        if bench.rows(task)
    ]
    note = "The cost is compared where `exact` is secure and `none` is not. Both methods run at a gap of 0."
    return table("Distance from the optimum", rows, note)


def outcome(rows: list[Row]) -> Row:
    """The figures of one physics."""
    securable = [row for row in rows if row["exact_secure"]]
    stranded = sum(not row["cap_secure"] for row in securable)
    binding = [row for row in securable if row["cap_secure"] and not row["none_secure"]]
    excess = np.array([row["cap_cost"] / row["exact_cost"] - 1 for row in binding] or [0])
    met = not stranded and (excess <= NEAR).mean() >= NEAR_SHARE and excess.max() <= NEVER_OVER
    return {
        "cases": len(rows),
        "exact secure": len(securable),
        "of those, cap insecure": stranded,
        "limit binds": len(binding),
        "within 2 %, %": 100 * (excess <= NEAR).mean(),
        "mean excess, %": 100 * excess.mean(),
        "largest excess, %": 100 * excess.max(),
        "least excess, %": 100 * excess.min(),
        "exact timed out": sum(row["exact_timed_out"] for row in rows),
        "target": target("always secure, 95 % within 2 %, none over 10 %", bool(met)),
    }
