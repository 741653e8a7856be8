"""Many runs of one case, each in a folder of its own, gathered into one table."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.parallel import Executor, WorkerLost
from pyfreq.runs.batch.points import Answer, Point, run_elsewhere, run_here
from pyfreq.runs.batch.variants import varied
from pyfreq.runs.folder import FORMAT_VERSION, REQUEST, SUMMARY, RunFolder
from pyfreq.runs.runner import Progress, run_request
from pyfreq.system import System

BASELINE = "none"
FAILED = "failed"
MANIFEST = "study.json"

# Called with a sentence: what is about to be done, and then each run's outcome.
Announce = Callable[[str], None]

_FIGURES = (
    "cost",
    "insecure_hours",
    "worst_nadir_hz",
    "worst_rocof_hz_s",
    "unserved_mwh",
    "operating_violations",
    "hours",
    "max_gap",
    "solve_seconds",
    "prepare_seconds",
)
_COUNTS = ("insecure_hours", "operating_violations", "hours")


@dataclass(frozen=True, eq=False)
class Batch:
    """A comparison or a sweep, checked and ready to run.

    Attributes:
        kind: `comparison` or `sweep`, which is also the name of its table.
    """

    kind: str
    system: System
    points: Sequence[Point]

    def run_into(
        self,
        path: Path,
        executor: Executor,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: Progress | None = None,
        announce: Announce | None = None,
    ) -> pd.DataFrame:
        """Make the runs that are not yet finished. The table is written even if this is interrupted."""
        progress, announce = progress or (lambda done, total: None), announce or (lambda sentence: None)
        hours = {point: len(point.settings.hours(self.system)) for point in self.points}
        executor.check()
        study = RunFolder(path)
        self._claim(study, resume=resume, overwrite=overwrite)
        left = [point for point in self.points if not RunFolder(study.path / point.name).finished]
        announce(self._plan(left, executor))
        total_h = sum(hours.values())
        done_h, errors = total_h - sum(hours[point] for point in left), {}
        answers = self._answers(study.path, left, executor, lambda done, _: progress(done_h + done, total_h))
        try:
            with closing(answers):
                for point, answer in answers:
                    if answer.files is not None:
                        RunFolder(study.path / point.name).receive(answer.files)
                    errors[point], done_h = answer.error, done_h + hours[point]
                    announce(_outcome(point, _row(study.path, point, answer.error)))
                    if answer.error or not executor.serial:
                        progress(done_h, total_h)
        finally:
            table = self._table(study.path, errors)
            study.write_table(self.kind, table)
        return table

    def _answers(
        self, path: Path, points: Sequence[Point], executor: Executor, progress: Progress
    ) -> Generator[tuple[Point, Answer], None, None]:
        if executor.serial or not points:
            yield from (
                (point, run_here(self.system, (point, path / point.name), progress)) for point in points
            )
            return
        if executor.scheduler is None:
            # Local workers save each window themselves, so an interruption loses no more than in one run.
            here = [(point, path / point.name) for point in points]
            outcomes = executor.outcomes(partial(run_here, self.system), here)
        else:
            sent = ((point, path / point.name, RunFolder(path / point.name).files()) for point in points)
            outcomes = executor.outcomes(partial(run_elsewhere, self.system), sent)
        with closing(outcomes):
            for position, outcome in outcomes:
                try:
                    answer = outcome()
                except (WorkerLost, InputError) as error:
                    answer = Answer(str(error))
                yield points[position], answer

    def _claim(self, study: RunFolder, *, resume: bool, overwrite: bool) -> None:
        """Refuses before any run starts, and before anything is discarded."""
        if resume and overwrite:
            raise InputError("resume keeps what is in the folder, and overwrite discards it: choose one")
        earlier: list[str] = []
        if (study.path / MANIFEST).exists():
            manifest = study.read_json(MANIFEST)
            if manifest.get("kind") != self.kind:
                raise InputError(f"{study.path} holds a {manifest.get('kind')}; choose another folder")
            if not (resume or overwrite):
                raise InputError(
                    f"{study.path} already holds a {self.kind}. Use --resume to continue it, --overwrite to "
                    "replace it, or another folder."
                )
            earlier = [run.name for run in study.path.iterdir() if run.name in manifest.get("runs", ())]
        elif study.path.is_dir() and any(entry.suffix != ".draft" for entry in study.path.iterdir()):
            raise InputError(f"{study.path} holds files but no {self.kind}; choose a new or empty folder")
        if overwrite:
            self._discard(study.path, set(earlier) - {point.name for point in self.points})
            earlier = []
        for point in self.points:
            if (study.path / point.name / REQUEST).exists():
                request = run_request(varied(self.system, point.changes), point.settings)
                RunFolder(study.path / point.name).claim(request, resume=resume, overwrite=overwrite)
        runs = sorted({*earlier, *(point.name for point in self.points)})
        study.create()
        study.write_json(MANIFEST, {"format_version": FORMAT_VERSION, "kind": self.kind, "runs": runs})

    def _discard(self, path: Path, runs: set[str]) -> None:
        for suffix in (".csv", ".png"):
            (path / self.kind).with_suffix(suffix).unlink(missing_ok=True)
        for folder in (path / name for name in runs if (path / name).is_dir()):
            if (folder / REQUEST).exists():
                RunFolder(folder).release()
            if not any(folder.iterdir()):
                folder.rmdir()

    def _plan(self, left: Sequence[Point], executor: Executor) -> str:
        spans = {point.settings.hours(self.system) for point in self.points}
        days = f"{sum(len(point.settings.hours(self.system)) for point in left) / 24:,.6g} days"
        when = ""
        if len(spans) == 1:
            span = spans.pop()
            when = f", each of {len(span):,} hours from {self.system.times[span.start].isoformat()}"
        where = f"{executor.jobs} at a time" if executor.scheduler is None else f"on {executor.scheduler}"
        methods = listed(list(dict.fromkeys(point.settings.method for point in self.points)), most=20)
        plan = f"A {self.kind} of {len(self.points):,} runs of {self.system.name!r}{when}, with {methods}. "
        if finished := len(self.points) - len(left):
            plan += f"Already finished: {finished:,}. "
        plan += f"To solve: {days} in all, {where}." if left else "Nothing is left to solve."
        if any(
            point.settings.days is None and len(point.settings.hours(self.system)) > 24 * 31 for point in left
        ):
            plan += " That runs to the end of the case; --days N makes it shorter."
        return plan

    def _table(self, path: Path, errors: Mapping[Point, str]) -> pd.DataFrame:
        rows = [_row(path, point, errors.get(point, "")) for point in self.points]
        table = pd.DataFrame(rows, columns=["verdict", *_FIGURES, "folder", "error"])
        table = table.astype(dict.fromkeys(_FIGURES, float) | dict.fromkeys(_COUNTS, "Int64"))
        baselines = {
            _apart_from_method(point): cost
            for point, cost in zip(self.points, table["cost"])
            if point.settings.method == BASELINE and cost > 0
        }
        baseline = pd.Series([baselines.get(_apart_from_method(point)) for point in self.points], dtype=float)
        table.insert(2, "premium", table["cost"] / baseline - 1)
        return pd.concat([pd.DataFrame([dict(point.labels) for point in self.points]), table], axis=1)


def _apart_from_method(point: Point) -> str:
    return repr(
        [pair for pair in point.labels.items() if pair[0].partition(".")[0] not in ("method", "option")]
    )


def _row(path: Path, point: Point, error: str) -> dict[str, Any]:
    folder = RunFolder(path / point.name)
    if not folder.finished:
        return {"verdict": FAILED if error else "unfinished", "folder": point.name, "error": error}
    summary = folder.read_json(SUMMARY)
    figures = {name: summary.get(name) for name in _FIGURES}
    return {"verdict": _verdict(summary), **figures, "folder": point.name, "error": ""}


def _verdict(summary: Mapping[str, Any]) -> str:
    """A schedule that sheds load or cannot be operated is never called secure."""
    if summary["secure"] is False:
        return "insecure"
    if summary["unserved_mwh"] > 0:
        return "sheds load"
    if summary["operating_violations"]:
        return "breaks limits"
    return "secure" if summary["secure"] else "not judged"


def _outcome(point: Point, row: Mapping[str, Any]) -> str:
    if row["verdict"] == FAILED:
        return f"{point.name} failed: {row['error']}"
    return f"{point.name}: {row['verdict']}, ${row['cost']:,.0f}"
