"""The folder of a plan, and the finished plan that is read from it."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io import read_tables
from pyfreq.planning.search import Operation
from pyfreq.runs.folder import CASE, REQUEST, RunFolder
from pyfreq.runs.results import Results, Run
from pyfreq.runs.summary_format import CHECKSUM, sealed
from pyfreq.system import System

RUNS, NOTHING = "runs", "nothing"
_TRIALS = "unfinished/trials.json"


class PlanFolder(RunFolder):
    """It is locked, claimed and checked as a run's is. Each option that is run in full has a folder inside.

    Attributes:
        studies: The commands whose folders it opens.
    """

    kind = "plan"
    studies: ClassVar[tuple[str, ...]] = ("plan", "plan-storage")
    tables: ClassVar[tuple[str, ...]] = ("built", "options", "days")
    extras: ClassVar[tuple[str, ...]] = (*RunFolder.extras, RUNS)

    def request(self) -> dict[str, Any]:
        """What the plan in this folder was asked for."""
        found = self.read_json(REQUEST) if (self.path / REQUEST).is_file() else {}
        if found.get("study") not in self.studies:
            raise InputError(f"{self.path}: not the folder of a {'storage ' * (len(self.studies) == 1)}plan")
        return found

    def saved_trials(self) -> dict[str, Operation]:
        if not (self.path / _TRIALS).exists():
            return {}
        saved = self.read_json(_TRIALS)
        if sealed(saved)[CHECKSUM] != saved.get(CHECKSUM):
            self.refuse_fault(
                _TRIALS, "has been changed", "Delete it, and --resume tries those options again."
            )
        return {key: Operation(*map(float, figures)) for key, figures in saved["trials"].items()}

    def save_trials(self, trials: Mapping[str, Operation]) -> None:
        with self._writing():
            (self.path / _TRIALS).parent.mkdir(exist_ok=True)
        # As text, since JSON has no infinity.
        self.write_json(_TRIALS, sealed({"trials": {k: list(map(repr, v)) for k, v in trials.items()}}))

    def windows(self) -> list[Path]:
        runs = [RunFolder(path) for path in sorted((self.path / RUNS).glob("*"))]
        return [run.path for run in runs if run.finished or run.windows()]

    def _refuse_changes(self, request: Mapping[str, Any]) -> None:
        self.request()
        super()._refuse_changes(request)


class Plan(Results):
    """The results of `plan`. Sums of money are in $, for the hours that were planned.

    Args:
        folder: A finished plan's folder.

    Raises:
        InputError: The plan has not finished, or one of its files is missing, short or changed.
    """

    def __init__(self, folder: str | Path) -> None:
        on_disk = PlanFolder(folder)
        on_disk.request()
        super().__init__(on_disk)
        if "built" not in self.summary:
            raise InputError(f"{self.folder} follows the paper's procedure: open it as a StoragePlan")

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Plan for {summary['case']!r}: {summary['option']}, cost {summary['cost']:,.0f}, "
            f"{summary['insecure_hours']} of {summary['hours']} hours insecure>"
        )

    @cached_property
    def built(self) -> pd.DataFrame:
        """By candidate: the size to build, and its investment."""
        return self.table("built").set_index("candidate")

    @cached_property
    def options(self) -> pd.DataFrame:
        """Every option that was tried, the best first, with its saving over building nothing."""
        return self.table("options").fillna({"within_gap_of": ""})

    @cached_property
    def system(self) -> System:
        """The case with the plan built."""
        return read_tables(self.folder / CASE)

    @property
    def run(self) -> Run:
        """The run of every hour with the plan built."""
        return self._inside(self.summary["run"])

    @property
    def nothing(self) -> Run:
        """The run of every hour with nothing built."""
        return self._inside(NOTHING)

    def _inside(self, name: str) -> Run:
        run = Run(self.folder / RUNS / name)
        # A temporary folder lasts as long as this plan does.
        vars(run)["_plan"] = self
        return run
