"""A rolling run, measured day by day, so that it can stop and go on after any day."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, Task, stopwatch
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.io import load_case
from pyfreq.methods import named_method
from pyfreq.runs.tables import window_tables
from pyfreq.settings import Settings
from pyfreq.system import State

GAP = 0.01
ROCOF_SUFFIX = "Hz/s"


def limit_settings(limit: str) -> dict[str, float]:
    """`59` is a nadir limit; `1Hz/s` is a RoCoF limit, with no nadir limit beside it."""
    return {"rocof" if limit.endswith(ROCOF_SUFFIX) else "nadir": float(limit.removesuffix(ROCOF_SUFFIX))}


def limit_label(limit: str) -> str:
    return f"{limit.removesuffix(ROCOF_SUFFIX)} {ROCOF_SUFFIX if limit.endswith(ROCOF_SUFFIX) else 'Hz'}"


def days_task(options: Namespace, start: str, method: str, limit: str = "58", *, extra_days: int = 0) -> Task:
    """`none` does not depend on the limit, so one run of it serves them all."""
    limits = {} if method == "none" else limit_settings(limit)
    name = "-".join([options.case, start, method, *(f"{key}{value:g}" for key, value in limits.items())])
    settings = {"start": start, "method": method, "time_limit": options.time_limit, **limits}
    return Task(
        f"{name}-{options.time_limit:g}s",
        f"{__name__}:scheduled_days",
        {"case": options.case, "settings": settings},
        options.days + extra_days,
    )


def settings_task(options: Namespace, case: str, settings: Row) -> Task:
    """Days of any case, with every limit as given. The time limit is the options', unless one is given."""
    settings = settings | {"time_limit": settings.get("time_limit", options.time_limit)}
    name = "-".join([case, *(f"{key}={value}" for key, value in settings.items())])
    return Task(name, f"{__name__}:scheduled_days", {"case": case, "settings": settings}, options.days)


def state_in(row: Row) -> State:
    """The state at the end of a saved day."""
    arrays = {name: np.array(values) for name, values in row["state"].items()}
    return State(**arrays, reserve_mw={name: np.array(mw) for name, mw in row["reserve_mw"].items()})


def scheduled_days(saved: list[Row], case: str, settings: Row) -> Iterator[Row]:
    """`solve_` times are the window's alone. The others add the feasibility check and the audit."""
    system, chosen = load_case(case), Settings(gap=GAP, **settings)
    if chosen.rocof is not None and chosen.nadir is None:
        system = system.replace(nadir_limit_hz=None)
    system = chosen.applied_to(system)
    method, hours = named_method(chosen.method), chosen.hours(system)[24 * len(saved) :]
    method.prepare(system, chosen, None)
    state = state_in(saved[-1]) if saved else State.initial(system)
    watch = stopwatch()
    for solved in solve_windows(system, hours, chosen, method, state):
        solving = {f"solve_{name}": seconds for name, seconds in watch().items()}
        tables = window_tables(system, solved, state, chosen.limits(system))
        state = state.after(solved.schedule)
        yield {
            **solving,
            **watch(),
            "build_s": solved.build_seconds,
            "objective": solved.objective,
            "gap": solved.gap,
            "timed_out": solved.timed_out,
            "cost": tables["costs"]["total"].sum(),
            "unserved_mwh": solved.schedule.unserved_mw.sum(),
            "violations": len(tables["violations"]),
            "insecure_hours": int((~tables["frequency"]["secure"]).sum()),
            "unproven_hours": sum(found.reason != "unattainable" for found in solved.insecure),
            "nadir_hz": tables["frequency"]["nadir_hz"].tolist(),
            "rocof_hz_s": tables["frequency"]["rocof_hz_s"].tolist(),
            "state": {name: values.tolist() for name, values in vars(state).items() if name != "reserve_mw"},
            "reserve_mw": {name: mw.tolist() for name, mw in state.reserve_mw.items()},
        }
        watch = stopwatch()
