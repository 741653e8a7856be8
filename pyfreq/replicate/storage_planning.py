"""The modified RTS-79 of Wang, Zhang, Yang, Wang and Zhang.

"Nodal frequency-constrained energy storage planning via hybrid data-model driven methods", iEnergy, 2025,
DOI 10.23919/IEN.2025.0005 (CC BY 4.0).
"""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.api import plan_storage
from pyfreq.io import load_case
from pyfreq.planning.storage.folder import MAP, TRACES
from pyfreq.planning.storage.storage_plan import StoragePlan
from pyfreq.replicate.study import Replication
from pyfreq.system import System

# The paper's Table 1, for buses 1 to 24.
PUBLISHED_MW = (
    *(0.1, 179.1, 0.4, 1.4, 0.2, 0.7, 39.6, 1.4, 1.0, 0.5, 1.4, 1.4),
    *(37.8, 2.3, 26.6, 23.4, 13.4, 11.4, 20.4, 19.7, 12.3, 11.8, 19.0, 1.0),
)
_PUBLISHED = {
    "hours": 8760,
    "modes": 75,
    "storage, MW": 426.3,
    "insecure hours after": 0,
    "commitment, s": 601.8,
    "planning step, s": 221,
}
_SHORT: dict[str, Any] = {"start": "2020-01-01", "days": 4}
_NOTES = [
    "The paper's unit models, costs, profiles and line data are unpublished, so sizes and sites can only be "
    "compared in kind. `pyfreq info rts79-hvdc` lists what we assumed; none of it was fitted to the paper.",
    "The paper tests the loss of an HVDC infeed. We also test the trip of every unit.",
    "Our times are CPU seconds with HiGHS and a 3 % gap in the commitment; the paper's are Gurobi's on its "
    "own machine. The planning step covers the nodal constraints, the sizing and its repair, not the audits.",
    "The main plan holds the centre of inertia to the nodal limit. The paper holds it to 49.55 Hz: that is a "
    "row of `variants`, which all cover four days.",
    "Where storage stands matters more as the network weakens: `variants` doubles and triples every line's "
    "reactance. The even spread is given the advantage of holding no secondary reserve.",
]


def replicate(out: Path, *, quick: bool, jobs: int) -> Replication:
    """Plan for a year, or for four days in the quick form, and for some variants of those four days."""
    system = load_case("rts79-hvdc")

    def plan(name: str, case: System = system, **options: Any) -> StoragePlan:
        return plan_storage(case, out / name, resume=True, compare=True, jobs=jobs, **options)

    short = plan("four-days", **_SHORT)
    variants = {
        "sensitivity cuts": short,
        "the paper's loop": plan("paper-loop", cuts="paper", commitment=short.folder, **_SHORT),
        "centre of inertia at 49.55 Hz": plan("coi-margin", coi_nadir=49.55, **_SHORT),
    }
    for factor in (2, 3):
        lines = [line.replace(reactance_pu=factor * line.reactance_pu) for line in system.branches]
        weaker = system.replace(branches=lines)
        variants[f"line reactances times {factor}"] = plan(f"reactance-{factor}", weaker, **_SHORT)
    main = short if quick else plan("year")
    for figure in (MAP, TRACES):
        shutil.copyfile(main.folder / figure, out / figure)
    buses = pd.Index([bus.name for bus in system.buses], name="bus")
    tables = {
        "headline": pd.DataFrame({"ours": _headline(main.summary), "published": _PUBLISHED}).rename_axis(
            "figure"
        ),
        "by_bus": pd.DataFrame(
            {"ours_mw": main.sites["storage_mw"].reindex(buses, fill_value=0.0), "published_mw": PUBLISHED_MW}
        ),
        "variants": pd.DataFrame.from_dict(
            {name: _variant(variant.summary) for name, variant in variants.items()}, orient="index"
        ).rename_axis("variant"),
    }
    partial = ["The quick form plans for four days, so its modes and times are not the year's."]
    return Replication(tables, partial * quick + _NOTES)


def _headline(summary: Mapping[str, Any]) -> dict[str, float]:
    cpu_s, coi = summary["cpu_seconds"], summary["coi_alone"]
    return {
        "hours": summary["hours"],
        "modes": summary["modes"],
        "storage, MW": summary["storage_mw"],
        "even spread, MW": summary["even_spread_mw"],
        "centre of inertia alone, MW": coi["primary_mw"],
        "insecure hours before": summary["insecure_hours_before"],
        "insecure hours after": summary["insecure_hours"],
        "insecure hours, centre of inertia alone": coi["insecure_hours"],
        "commitment, s": cpu_s["planes"] + cpu_s["commitment"],
        "planning step, s": sum(cpu_s.get(stage, 0) for stage in ("modes", "sizing", "repair")),
        "audits before and after, s": cpu_s["audit_before"] + cpu_s["audit_after"],
    }


def _variant(summary: Mapping[str, Any]) -> dict[str, float]:
    return {
        "storage_mw": summary["storage_mw"],
        "insecure_hours": summary["insecure_hours"],
        "even_spread_mw": summary["even_spread_mw"],
        "coi_alone_mw": summary["coi_alone"]["primary_mw"],
        "coi_alone_insecure_hours": summary["coi_alone"]["insecure_hours"],
        "cost": summary["cost"],
    }
