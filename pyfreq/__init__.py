"""Rolling unit commitment that keeps every bus inside its frequency and RoCoF limits.

The names in `__all__` are the public API. Each is imported on first use, so `import pyfreq` is quick.
"""

from importlib import import_module
from typing import Any

from pyfreq.version import __version__

_MODULES = {
    "run": "api",
    "assess": "api",
    "explain": "runs.explain",
    "Explanation": "runs.explain",
    "Remedy": "runs.explain",
    "plan": "api",
    "Plan": "planning.folder",
    "plan_storage": "api",
    "StoragePlan": "planning.storage.storage_plan",
    "compare": "api",
    "sweep": "api",
    "open_run": "runs.results",
    "Run": "runs.results",
    "Simulated": "runs.traces",
    "write_report": "report",
    "replicate_study": "replicate",
    "Settings": "settings",
    "Limits": "settings",
    "load_case": "io",
    "case_names": "io",
    "write_tables": "io",
    "write_sienna": "io.sienna",
    "write_pypsa": "runs.to_pypsa",
    "describe": "system.summary",
    "System": "system",
    "Bus": "system",
    "Branch": "system",
    "Link": "system",
    "Reserve": "system",
    "Offer": "system",
    "Relay": "system",
    "Rule": "system",
    "Outage": "system",
    "Unit": "system",
    "register_family": "system.families",
    "Family": "devices.family",
    "Parameter": "devices.family",
    "Diagram": "devices.block",
    "NodalModel": "dynamics",
    "Trip": "dynamics",
    "LoadStep": "dynamics",
    "Constraint": "commitment.constraints.base",
    "Method": "methods",
    "Incumbent": "security.cuts",
    "Cut": "security.cuts",
    "Term": "security.cuts",
    "PyfreqError": "errors",
    "InputError": "errors",
    "SolveError": "errors",
}
__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'pyfreq' has no attribute {name!r}")
    return getattr(import_module(f"pyfreq.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
