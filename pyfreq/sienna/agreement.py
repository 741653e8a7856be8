"""Compare the two engines on `wecc9`, for `pyfreq doctor --sienna`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyfreq.commitment.horizon import rolling
from pyfreq.commitment.search.solved import Solved
from pyfreq.io import load_case
from pyfreq.methods import named_method
from pyfreq.security.cuts import Incumbent
from pyfreq.security.feasibility.check import check_feasibility
from pyfreq.security.frequency_audit import audit_incumbent
from pyfreq.settings import Settings
from pyfreq.sienna import engine
from pyfreq.system import Schedule, System

# Without cuts the two solve one problem. With them, each meets other candidates and so gets other cuts.
_COST_TOLERANCE = {"none": 0.005, "cap": 0.05}
_ENGINES: dict[str, Callable[..., Iterator[Solved]]] = {
    "native": rolling.solve_windows,
    "sienna": engine.solve_windows,
}


@dataclass(frozen=True, eq=False)
class Agreement:
    """What the feasibility check and the audit found, by method and engine, and what is wrong with it."""

    table: pd.DataFrame
    faults: list[str]


def compare_engines(settings: Settings | None = None) -> Agreement:
    """Schedule two days of `wecc9` in each engine, with no security and with the method `cap`."""
    settings = (settings or Settings(days=2)).replace(gap=1e-3)
    system = settings.applied_to(load_case("wecc9"))
    engine.require_engine(system, settings, named_method("cap"))
    rows = {
        (method, name): _findings(system, settings.replace(method=method, engine=name))
        for method in _COST_TOLERANCE
        for name in _ENGINES
    }
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["method", "engine"]))
    faults = []
    for (method, name), row in rows.items():
        if row["violations"]:
            faults.append(f"{name} with method {method} violates {row['violations']} operating limits")
        if method != "none" and row["insecure_hours"]:
            faults.append(f"{name} with method {method} leaves {row['insecure_hours']} hours insecure")
    for method, tolerance in _COST_TOLERANCE.items():
        difference = abs(rows[method, "sienna"]["cost"] / rows[method, "native"]["cost"] - 1)
        if not difference <= tolerance:
            faults.append(f"with method {method} the costs differ by {difference:.2%}, over {tolerance:.1%}")
    return Agreement(table, faults)


def _findings(system: System, settings: Settings) -> dict[str, float]:
    method = named_method(settings.method)
    method.prepare(system, settings, None)
    windows = _ENGINES[settings.engine](system, settings.steps(system), settings, method)
    schedule = Schedule.join([solved.schedule for solved in windows])
    operation = check_feasibility(system, schedule)
    hours = audit_incumbent(Incumbent.of(system, schedule), settings.limits(system)).hours
    return {
        "cost": operation.cost,
        "violations": len(operation.violations),
        "insecure_hours": int(np.sum(~hours["secure"])),
        "worst_nadir_hz": float(hours["nadir_hz"].min()),
    }
