"""Many runs of one case, each in a folder of its own, gathered into one table."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.commitment.search.solved import OnProgress
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.parallel import Executor, WorkerLost
from pyfreq.runs import integrity
from pyfreq.runs.assess import refuse_input_in
from pyfreq.runs.batch import findings
from pyfreq.runs.batch.points import Answer, Point, run_elsewhere, run_here
from pyfreq.runs.folder import REPORT, REQUEST, SUMMARY, Folder, RunFolder, refuse_both, remove
from pyfreq.runs.results import Run
from pyfreq.runs.runner import Progress
from pyfreq.runs.security_cost import UNCONSTRAINED
from pyfreq.runs.summary_format import INVENTORY, shape_fault
from pyfreq.settings import Limits
from pyfreq.system import System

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
_KINDS = ("comparison", "sweep")
_MANIFEST_SHAPE = {"kind": str, "runs": [str], "physics?": (str, None), "files?": INVENTORY}
_COUNTS = ("insecure_hours", "operating_violations", "hours", "timed_out_windows")


class StudyFolder(Folder):
    """The folder of a comparison or sweep: `study.json`, one table, and a run folder for each row."""

    marker = MANIFEST

    def __init__(self, path: str | Path, kind: str) -> None:
        super().__init__(path)
        self.kind = kind


@dataclass(frozen=True, eq=False)
class Study:
    """A comparison or sweep, read from its folder.

    Attributes:
        kind: `comparison` or `sweep`.
        table: A row for each run. The columns before `verdict` say what sets the runs apart.
        runs: The finished runs, by the name of their folder.
        other_runs: Folders that an earlier command made, and that the table leaves out.
    """

    folder: Path
    kind: str
    table: pd.DataFrame
    runs: Mapping[str, Run]
    other_runs: Sequence[str]

    @property
    def labels(self) -> list[str]:
        """The names of what was varied."""
        return list(self.table.columns[: self.table.columns.get_loc("verdict")])

    @staticmethod
    def open(path: str | Path) -> "Study":
        """Raises `InputError` if the table, or a run in it, is missing, short or changed."""
        folder = Folder(path)
        manifest = folder.read_json(MANIFEST)
        kind = str(manifest.get("kind"))
        remedy = "Repeat the command that made it with --resume, which writes the table again."
        folder.refuse_fault(MANIFEST, shape_fault(manifest, _MANIFEST_SHAPE), remedy)
        if kind not in _KINDS:
            folder.refuse_fault(MANIFEST, f"gives its kind as {kind!r}, not comparison or sweep", remedy)
        integrity.check_inventory(folder.path, manifest.get("files", {f"{kind}.csv": {}}), remedy)
        table = folder.read_table(kind)
        table = table.assign(**{k: v for k, v in findings.COLUMNS.items() if k not in table})
        texts = ["error", "violated", "within_gap_of"]
        table[texts] = table[texts].astype(object).fillna("")
        finished = table[table["cost"].notna()]
        runs = {name: Run(folder.path / name) for name in finished["folder"]}
        for (name, run), cost in zip(runs.items(), finished["cost"]):
            if run.summary["cost"] != cost:
                raise InputError(f"{folder.path / name} is not the run that {kind}.csv describes. {remedy}")
        others = sorted(set(manifest.get("runs", ())) - set(table["folder"]))
        return Study(folder.path, kind, table, runs, others)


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
        on_search: OnProgress | None = None,
        announce: Announce | None = None,
    ) -> pd.DataFrame:
        """Make the runs that are not yet finished. The table is written even if this is interrupted."""
        refuse_both(resume, overwrite)
        executor.check()
        if (fixed := self.points[0].fixed) is not None:
            refuse_input_in(path, fixed.files)
        study = StudyFolder(path, self.kind)
        with study.locked():
            manifest = self._claim(study, resume=resume, overwrite=overwrite)
            return self._run(
                study,
                manifest,
                executor,
                progress or (lambda done, total: None),
                on_search,
                announce or (lambda _: None),
            )

    def _run(
        self,
        study: StudyFolder,
        manifest: dict[str, Any],
        executor: Executor,
        progress: Progress,
        on_search: OnProgress | None,
        announce: Announce,
    ) -> pd.DataFrame:
        steps = {point: point.steps(self.system) for point in self.points}
        hours = {point: ceil(timeline.edges_h[-1]) for point, timeline in steps.items()}
        left = [point for point in self.points if not RunFolder(study.path / point.name).finished]
        announce(self._outline(left, executor, hours, {each.starts[0] for each in steps.values()}))
        total_h = sum(hours.values())
        done_h, errors = total_h - sum(hours[point] for point in left), {}
        answers = self._answers(
            study.path, left, executor, lambda done, _: progress(done_h + done, total_h), on_search
        )
        try:
            with closing(answers):
                for point, answer in answers:
                    if answer.files is not None:
                        with (folder := RunFolder(study.path / point.name)).locked():
                            folder.receive(answer.files)
                    errors[point], done_h = answer.error, done_h + hours[point]
                    announce(_outcome(point, _row(study.path, point, answer.error)))
                    if answer.error or not executor.serial or point.fixed is not None:
                        progress(done_h, total_h)
        finally:
            table = self._table(study.path, errors)
            study.write_table(self.kind, table)
            files = integrity.take_inventory(study.path, [study.path / f"{self.kind}.csv"])
            study.write_json(MANIFEST, manifest | {"files": files})
        return table

    def _answers(
        self,
        path: Path,
        points: Sequence[Point],
        executor: Executor,
        progress: Progress,
        on_search: OnProgress | None,
    ) -> Generator[tuple[Point, Answer], None, None]:
        """Make the runs, in this process or on workers, and yield each as it ends."""
        if executor.serial or not points:
            yield from (
                (point, run_here(self.system, (point, path / point.name), progress, on_search))
                for point in points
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

    def _claim(self, study: StudyFolder, *, resume: bool, overwrite: bool) -> dict[str, Any]:
        """Write the manifest and return it. Whatever is refused is refused before any run starts."""
        earlier: list[str] = []
        before = study.read_json(MANIFEST) if (study.path / MANIFEST).exists() else {}
        for kind in set(_KINDS) - {self.kind}:
            if before.get("kind") == kind or (
                before and (study.path / f"{kind}.csv").exists() and before.get("kind") != self.kind
            ):
                raise InputError(f"{study.path} holds a {kind}; choose another folder")
        if study.is_taken(resume=resume, overwrite=overwrite):
            # A damaged list is written anew, with this command's runs.
            listed_runs = () if shape_fault(before, {"runs": [str]}) else before["runs"]
            earlier = [run.name for run in study.path.iterdir() if run.name in listed_runs]
        if overwrite:
            self._discard(study.path, set(earlier) - {point.name for point in self.points})
            earlier = []
        for point in self.points:
            if ((folder := RunFolder(study.path / point.name)).path / REQUEST).exists():
                with folder.locked():
                    folder.claim(point.request(self.system), resume=resume, overwrite=overwrite)
            if folder.finished:
                folder.checked_summary(remedy="Delete that run's folder, and --resume makes it again.")
        runs = sorted({*earlier, *(point.name for point in self.points)})
        first = self.points[0]
        physics = None if "physics" in first.labels else first.settings.limits(self.system).physics
        manifest = {"kind": self.kind, "physics": physics, "runs": runs}
        # An earlier table and page would go stale if this command were killed.
        for name in (f"{self.kind}.csv", f"{self.kind}.png", REPORT):
            remove(study.path / name)
        study.write_json(MANIFEST, manifest)
        return manifest

    def _discard(self, path: Path, runs: set[str]) -> None:
        """Remove these runs, and the folder of each that holds none of the user's own files."""
        for folder in (RunFolder(path / name) for name in runs if (path / name).is_dir()):
            if (folder.path / REQUEST).exists():
                with folder.locked():
                    folder.clear()
            if not any(folder.path.iterdir()):
                folder.path.rmdir()

    def _outline(
        self, left: Sequence[Point], executor: Executor, hours: Mapping[Point, int], starts: set[pd.Timestamp]
    ) -> str:
        """Sentences on how much is about to be solved."""
        days = f"{sum(hours[point] for point in left) / 24:,.6g} days"
        when = ""
        if len(starts) == len(set(hours.values())) == 1:
            when = f", each of {hours[self.points[0]]:,} hours from {min(starts).isoformat()}"
        where = f"{executor.jobs} at a time" if executor.scheduler is None else f"on {executor.scheduler}"
        methods = listed(list(dict.fromkeys(point.settings.method for point in self.points)), most=20)
        fixed = self.points[0].fixed is not None
        how, work = ("under the given schedule", "audit") if fixed else (f"with {methods}", "solve")
        plan = f"A {self.kind} of {len(self.points):,} runs of {self.system.name!r}{when}, {how}. "
        if finished := len(self.points) - len(left):
            plan += f"Already finished: {finished:,}. "
        plan += f"To {work}: {days} in all, {where}." if left else f"Nothing is left to {work}."
        if not fixed and any(point.settings.days is None and hours[point] > 24 * 31 for point in left):
            plan += " That runs to the end of the case; --days N makes it shorter."
        return plan

    def _table(self, path: Path, errors: Mapping[Point, str]) -> pd.DataFrame:
        rows = [_row(path, point, errors.get(point, "")) for point in self.points]
        table = pd.DataFrame(rows, columns=["verdict", *_FIGURES, *findings.COLUMNS, "folder", "error"])
        table = table.astype(dict.fromkeys((*_FIGURES, "gap_cost"), float) | dict.fromkeys(_COUNTS, "Int64"))
        table["within_gap_of"] = findings.within_gap_of(table)
        labels = pd.DataFrame([dict(point.labels) for point in self.points])
        baselines = baseline_rows(labels.assign(method=[point.settings.method for point in self.points]))
        baseline = pd.Series([None if row is None else table["cost"][row] for row in baselines], dtype=float)
        table.insert(2, "premium", table["cost"] / baseline.where(baseline > 0) - 1)
        if "physics" not in labels:
            table.insert(1, "physics", self.points[0].settings.limits(self.system).physics)
        return pd.concat([labels, table], axis=1)


def baseline_rows(labels: pd.DataFrame) -> list[int | None]:
    """For each run, the row of the run that differs from it only in having the method `none`, if any."""
    apart = labels[[name for name in labels if name.partition(".")[0] not in ("method", "option")]]
    keys = [tuple(map(label_text, row)) for row in apart.to_numpy(dtype=object)]
    rows = {keys[row]: row for row, method in enumerate(labels.get("method", ())) if method == UNCONSTRAINED}
    return [rows.get(key) for key in keys]


def label_text(value: object) -> str:
    """A value that a sweep varies, as tables and figures show it."""
    if value is None or value != value:
        return "-"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _row(path: Path, point: Point, error: str) -> dict[str, Any]:
    folder = RunFolder(path / point.name)
    if not folder.finished:
        return {
            "verdict": FAILED if error else "unfinished",
            "violated": "",
            "folder": point.name,
            "error": error,
        }
    summary = folder.read_json(SUMMARY)
    figures = {name: summary.get(name) for name in _FIGURES} | findings.run_findings(folder, summary)
    physics = Limits(**summary["limits"]).physics
    return {"verdict": _verdict(summary), "physics": physics, **figures, "folder": point.name, "error": ""}


def _verdict(summary: Mapping[str, Any]) -> str:
    """A run's verdict in a word or two. One that sheds load or is infeasible is never called secure."""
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
    late = ", at its time limit" if row["timed_out_windows"] else ""
    return f"{point.name}: {row['verdict']} ({row['physics']} physics), ${row['cost']:,.0f}{late}"
