"""What every replication shares: how its runs are made, and the form of its result."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from pyfreq import api
from pyfreq.parallel import Executor
from pyfreq.runs.results import Run
from pyfreq.system import System

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Replication:
    """Our figures beside the published ones.

    Attributes:
        tables: By name. Each is also saved as `NAME.csv`.
        notes: What was assumed, and why the figures differ.
    """

    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)


class PlannedRun(NamedTuple):
    """One run of a study: its case, its folder and its settings."""

    system: System
    folder: Path
    settings: dict[str, Any]


def run_all(planned: Mapping[Key, PlannedRun], executor: Executor) -> dict[Key, Run]:
    """Make each run under the papers' linear physics. A folder that is already finished is only opened."""
    return dict(zip(planned, map(Run, executor.map(_run, list(planned.values())))))


def _run(planned: PlannedRun) -> Path:
    system = planned.system.replace(physics="paper")
    return api.run(system, planned.folder, resume=True, **planned.settings).folder
