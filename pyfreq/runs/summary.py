"""A run in a few figures and sentences, taken from the audit and the feasibility check."""

import platform
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from pyfreq.runs.figures import hour_count, whole_if_possible
from pyfreq.runs.optimality import search_summary
from pyfreq.runs.verdict import verdict_summary
from pyfreq.settings import Limits
from pyfreq.system import System, plausibility
from pyfreq.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "highspy", "pyscipopt", "gurobipy", "juliacall")


def summarise(table: Callable[[str], pd.DataFrame], limits: Limits, system: System) -> dict[str, Any]:
    """The findings of `summary.json`, given a way to get each table by name."""
    violations, verdict, search = (
        table("violations"),
        verdict_summary(table, limits, system),
        search_summary(table, system),
    )
    costs, shed, lengths_h = table("costs"), table("shed"), pd.Series(system.timeline.lengths_h, system.times)
    return {
        "hours": hour_count(system, costs.index),
        "steps": len(costs),
        "step_minutes": whole_if_possible(60 * lengths_h[costs.index].min()),
        "cost": float(costs["total"].sum()),
        **verdict,
        "unserved_mwh": float(shed["unserved_mw"].to_numpy(dtype=float) @ lengths_h[shed.index]),
        "operating_violations": len(violations),
        **search,
        "problems": verdict["problems"] + _violation_sentences(violations),
        "warnings": plausibility.warnings(system) + verdict["warnings"] + search["warnings"],
        "limits": limits.model_dump(),
    }


def versions() -> dict[str, str]:
    """The versions of pyfreq, Python and the installed libraries that can change a result."""
    found = {"pyfreq": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = version(library)
        except PackageNotFoundError:
            continue
    return found


def _violation_sentences(violations: pd.DataFrame) -> list[str]:
    sentences = []
    for check, found in violations.groupby("check"):
        worst = found.iloc[int(found["amount"].argmax())]
        unit = {"minimum up time": " h", "minimum down time": " h", "must run": "", "own constraint": ""}.get(
            check, " MW"
        )
        unit = " MWh" if check.startswith(("storage", "midnight", "energy")) else unit
        unit = {"inertia_mw_s": " MW s", "units_online": "", "nonsynchronous_share": " %"}.get(
            check.split()[-1], unit
        )
        more = f" It is the worst of {len(found)} in violations.csv." if len(found) > 1 else ""
        sentences.append(
            f"{check[0].upper()}{check[1:]}: {worst['where']}, by {worst['amount']:.4g}{unit} at "
            f"{worst.name.isoformat()}.{more}"
        )
    return sentences
