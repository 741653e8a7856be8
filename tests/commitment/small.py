"""Small systems, and short ways to solve them."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyfreq import Branch, Bus, Link, Reserve, Settings, System, Unit
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.methods import named_method
from pyfreq.milp.solver import SOLVER_MODULES
from pyfreq.system import Schedule

CASES = Path(__file__).parents[1] / "cases" / "search"
SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not find_spec(module), reason=f"needs {module}"))
    for name, module in SOLVER_MODULES.items()
]


def gas(name, cost, *, bus="a", max_mw=100, **fields):
    return Unit(name=name, bus=bus, kind="thermal", max_mw=max_mw, cost_per_mwh=cost, **fields)


def line(ends, reactance_pu=0.1, limit_mw=None):
    return Branch(name=ends, from_bus=ends[0], to_bus=ends[1], reactance_pu=reactance_pu, limit_mw=limit_mw)


def build(units, load_mw, *, start="2020-01-01", **fields):
    """A system on buses a, b, ...: one for each row of the load."""
    load_mw = np.atleast_2d(np.array(load_mw, dtype=float))
    return System(
        name="small",
        buses=[Bus(name=name) for name in "abcdef"[: len(load_mw)]],
        units=units,
        times=pd.date_range(start, periods=load_mw.shape[1], freq="h"),
        load_mw=load_mw,
        **fields,
    )


def windows(system, method="none", **settings):
    chosen = Settings(**{"gap": 0} | settings)
    method = named_method(method) if isinstance(method, str) else method
    system = chosen.applied_to(system)
    method.prepare(system, chosen, None)
    return list(solve_windows(system, chosen.hours(system), chosen, method))


def schedule(system, method="none", **settings):
    return Schedule.join([solved.schedule for solved in windows(system, method, **settings)])


def fragile(seed=0, hours=3, windy=False):
    """Three buses whose cheapest schedule breaks the nadir limit, and a dearer one does not.

    The trip that breaks it is a thermal unit's, or if it is windy the wind plant's: thermal output is then
    held to a fifth of each rating.
    """
    rng = np.random.default_rng(seed)
    units = [
        gas(
            f"g{k}",
            15 + 12 * k + rng.uniform(0, 8),
            bus="abca"[k],
            rating_mva=(rating := float(rng.integers(120, 200))),
            max_mw=(most := rating / 5 if windy else rating),
            min_mw=8,
            cost_curve=((8, (idle := rng.uniform(100, 400))), (most, idle)),
            start_costs=((0, rng.uniform(50, 400)),),
            min_up_h=1 + k % 2,
            inertia_s=rng.uniform(3, 6),
            initial_on=k == 0,
        )
        for k in range(4)
    ]
    return build(
        [*units, Unit(name="wind", bus="c", kind="wind", max_mw=120 if windy else 60)],
        rng.uniform(15, 40, (3, hours)),
        branches=[line("ab", 0.1, 45), line("bc", 0.3), line("ac", 0.2)],
        available_mw={"wind": rng.uniform(5, 40, hours) + 75 * windy},
        nadir_limit_hz=59.2,
    )


def random_system(seed, hours=6):
    """Every feature of the model at random. A dear infeed at each bus keeps most draws feasible."""
    rng = np.random.default_rng(seed)

    def maybe(low, high, otherwise=None, chance=0.5):
        return float(rng.uniform(low, high)) if rng.random() < chance else otherwise

    def bus():
        return "abc"[rng.integers(3)]

    units, available_mw = [], {}
    for k in range(4):
        least, most = maybe(5, 25, 0, 0.8), rng.uniform(40, 90)
        points = np.linspace(least, most, rng.integers(2, 5))
        rises = np.diff(points) * np.sort(rng.uniform(10, 60, len(points) - 1))
        lags = np.sort(rng.choice([1, 2, 2.5, 3, 4, 6], rng.integers(4), replace=False))
        was_on = [None, True, False, False][rng.integers(4)]
        units.append(
            gas(
                f"g{k}",
                maybe(0, 5, 0),
                bus=bus(),
                min_mw=least,
                max_mw=most,
                cost_curve=tuple(zip(points, rng.uniform(100, 900) + np.append(0, rises.cumsum()))),
                start_costs=tuple(zip(lags, np.sort(rng.uniform(0, 500, len(lags))))),
                stop_cost=maybe(0, 80, 0),
                ramp_up_mw_h=maybe(8, 70),
                ramp_down_mw_h=maybe(8, 70),
                start_ramp_mw=maybe(least, most + 10),
                stop_ramp_mw=maybe(least, most + 10),
                min_up_h=maybe(0, 3.5, 0),
                min_down_h=maybe(0, 3.5, 0),
                must_run=bool(was_on is not False and rng.random() < 0.1),
                initial_on=was_on,
                initial_hours=None if was_on is None else maybe(0.5, 4),
                initial_mw=maybe(least, 40) if was_on else 0 if rng.random() < 0.6 else None,
                reserve_max_mw=maybe(3, 20, chance=0.3),
                reserve_cost_per_mw_h=maybe(0, 5, 0, 0.3),
            )
        )
        if rng.random() < 0.3:
            available_mw[f"g{k}"] = most * np.append([1, 1, 1], rng.choice([0, 0.7, 1], hours - 3))
    units += [
        Unit(name="wind", bus=bus(), kind="wind", max_mw=60, cost_per_mwh=maybe(-30, 0, 0)),
        Unit(name="river", bus=bus(), kind="hydro", max_mw=8, curtailable=bool(rng.integers(2))),
        Unit(name="tank", bus=bus(), kind="csp", max_mw=15, energy_mwh=25, discharge_efficiency=0.9),
        Unit(
            name="battery",
            bus=bus(),
            kind="storage",
            max_mw=15,
            charge_mw=12,
            energy_mwh=30,
            min_energy_mwh=maybe(0, 5, 0),
            midnight_energy_mwh=maybe(8, 18),
            charge_efficiency=maybe(0.7, 1, 1),
            discharge_efficiency=maybe(0.7, 1, 1),
            self_discharge_per_h=maybe(0, 0.03, 0),
            cost_per_mwh=maybe(0, 3, 0),
            charges_from="wind" if rng.random() < 0.3 else None,
        ),
    ]
    offering = [unit.name for unit in units]
    spares = [
        Unit(name=f"spare {b}", bus=b, kind="infeed", max_mw=300, cost_per_mwh=150, reserve_cost_per_mw_h=40)
        for b in "abc"
    ]
    reserves = []
    for k in range(rng.integers(4)):
        upward, stacks = rng.random() < 0.65, rng.random() < 0.7
        reserves.append(
            Reserve(
                name=f"r{k}",
                direction="up" if upward else "down",
                units=(*(name for name in offering if rng.random() < 0.6), "spare a", "spare b"),
                response_s=maybe(600, 1800, chance=0.3),
                stacks=stacks,
                within_ramp=stacks and rng.random() < 0.5,
                covers_any_unit=upward and rng.random() < 0.25,
            )
        )
    return build(
        units + spares,
        rng.uniform(20, 60, (3, hours)) * rng.uniform(0.6, 1.4, hours),
        start="2020-01-01T20:00",
        branches=[
            line(ends, rng.uniform(0.05, 0.3), maybe(10, 50))
            for ends in ("ab", "bc", "ac")[: rng.integers(1, 4)]
        ],
        links=[Link(name="dc", from_bus="a", to_bus="c", min_mw=maybe(-20, 3, 0), max_mw=20)],
        reserves=reserves,
        requirement_mw={reserve.name: rng.uniform(0, 18, hours) for reserve in reserves},
        available_mw=available_mw | {"wind": rng.uniform(0, 60, hours) * (rng.random(hours) < 0.8)},
        minimum_mw={"river": rng.uniform(0, 4, hours)},
        inflow_mw={"tank": rng.uniform(0, 12, hours)},
    )
