"""Result folders on disk: locking, claiming, atomic writes and checks for damage.

Every file is written as a draft and then renamed, so it appears whole or not at all. `summary.json` is
written last and marks a finished run.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from filelock import FileLock, Timeout

from pyfreq.errors import InputError
from pyfreq.io.tabular.csv_files import read_own_csv, write_csv
from pyfreq.io.tabular.text_files import read_json
from pyfreq.runs import integrity, optimality, price_tables, verdict
from pyfreq.runs.summary_format import INVENTORY, Shape, sealed, shape_fault, summary_fault
from pyfreq.settings import Settings

FORMAT_VERSION = 1
TABLES = (
    "dispatch",
    "commitment",
    *verdict.TABLES,
    "storage",
    "reserves",
    "flows",
    "shed",
    "costs",
    *price_tables.TABLES,
    "congestion_prices",
    "settlement",
    "unit_settlement",
    "services",
    "violations",
    "rules",
    "overloads",
    *optimality.TABLES,
    *optimality.OPTIONAL_TABLES,
    "unconstrained",
)
REQUEST, SUMMARY, REPORT = "request.json", "summary.json", "report.html"
CASE, METHOD, UNSOLVED, REAL_TIME = "case", "method", "unsolved", "real_time"
_WINDOWS, _WINDOW_FILES, _LOCK, _DRAFT = "unfinished", "files.json", ".pyfreq.lock", ".draft"
_SIENNA_LOGS = "sienna"
_START_AGAIN = "Restore it from a copy, or start again with --overwrite."
_HAS_PHYSICS = {"physics?": (str, None), "settings?": {"physics?": (str, None)}}


class Folder:
    """A folder that pyfreq writes results into. Writers hold its lock; readers need none.

    Attributes:
        kind: What it holds, as messages name it.
        marker: The file that is written first, and that shows the folder to be pyfreq's.
    """

    kind, marker = "run", REQUEST

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Create the folder if need be, and keep every other writer out.

        The operating system holds the lock, and so frees it if the process is killed.

        Raises:
            InputError: The folder is in use, or cannot be written.
        """
        lock = FileLock(self.path / _LOCK)
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                raise InputError(
                    f"{self.path} is in use: another pyfreq command is writing to it. Wait for that to end, "
                    "or choose another folder."
                ) from None
        try:
            yield
        finally:
            # Unlinking before the release is safe, because filelock rejects a lock on an unlinked file.
            with suppress(OSError):
                (self.path / _LOCK).unlink()
            lock.release()

    def is_taken(self, *, resume: bool, overwrite: bool) -> bool:
        """Whether the folder holds earlier results, which the user has asked to resume or overwrite.

        Raises:
            InputError: It holds results and the user asked for neither, or it holds only other files.
        """
        if not (self.path / self.marker).exists():
            if any(entry.suffix != _DRAFT and entry.name != _LOCK for entry in self.path.iterdir()):
                raise InputError(
                    f"{self.path} holds files but no {self.kind}, since it has no {self.marker}; choose a "
                    "new or empty folder"
                )
            return False
        self.read_json(self.marker)  # Another program's file of that name does not make its folder ours.
        if not (resume or overwrite):
            raise InputError(
                f"{self.path} already holds a {self.kind}. Use --resume to continue it, --overwrite to "
                "replace it, or another folder."
            )
        return True

    def resumed_settings(self, settings: Settings) -> Settings:
        """The settings for resuming: with the physics that this folder was begun under, unless one is given.

        A folder that records none is from before there was a choice, and so is `paper`.
        """
        if settings.physics is not None or not (self.path / self.marker).is_file():
            return settings
        physics = _flat(self.read_checked(self.marker, _HAS_PHYSICS, _START_AGAIN)).get("physics", "paper")
        return settings if physics is None else settings.replace(physics=physics)

    def read_json(self, name: str) -> dict[str, Any]:
        """One of pyfreq's JSON files. Raises `InputError` for another program's, or a later format's."""
        content = read_json(self.path / name)
        version = content.get("format_version") if isinstance(content, dict) else None
        if not isinstance(version, int):
            raise InputError(f"{self.path / name}: not written by pyfreq, since it has no format_version")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path / name} has format {version}, which needs a newer pyfreq")
        return dict(content)

    def read_checked(self, name: str, shape: Shape, remedy: str) -> dict[str, Any]:
        """As `read_json`, and raises `InputError` too if a key is missing or of the wrong type."""
        content = self.read_json(name)
        self.refuse_fault(name, shape_fault(content, shape), remedy)
        return content

    def refuse_fault(self, name: str, fault: str, remedy: str) -> None:
        """Raise `InputError` if there is a fault in the named file."""
        if fault:
            raise InputError(f"{self.path} is damaged: {name} {fault}. {remedy}")

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        """Write a JSON file, headed by the format's version."""
        text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2, allow_nan=False)
        self.write_bytes(name, f"{text}\n".encode())

    def write_bytes(self, name: str, content: bytes) -> None:
        with self._replacing(self.path / name) as draft:
            draft.write_bytes(content)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        with self._replacing(self.path / f"{name}.csv") as draft:
            write_csv(table, draft)

    def read_table(self, name: str) -> pd.DataFrame:
        return read_own_csv(self.path / f"{name}.csv")

    @contextmanager
    def _replacing(self, target: Path) -> Iterator[Path]:
        draft = target.with_name(target.name + _DRAFT)
        with self._writing():
            remove(draft)
            yield draft
            for file in _files_under(draft):
                with file.open("r+b") as handle:
                    os.fsync(handle)
            draft.replace(target)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror or error}") from None


class RunFolder(Folder):
    """A run's folder. Solved windows wait in `unfinished/` until the last, and are then joined into tables.

    Attributes:
        tables: The names of the tables that it may hold.
        extras: Its other files and subfolders, apart from the request and the summary.
    """

    tables: ClassVar[tuple[str, ...]] = TABLES
    extras: ClassVar[tuple[str, ...]] = (_WINDOWS, REPORT, CASE, METHOD, UNSOLVED, REAL_TIME, _SIENNA_LOGS)

    @property
    def finished(self) -> bool:
        return (self.path / SUMMARY).is_file()

    @contextmanager
    def claimed(
        self, request: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False
    ) -> Iterator[None]:
        """Lock the folder and `claim` it, for as long as the results are being written.

        If bad input stops a run that has saved nothing, the folder is left free for the corrected command.
        """
        refuse_both(resume, overwrite)
        with self.locked():
            self.claim(request, resume=resume, overwrite=overwrite)
            try:
                yield
            except InputError:
                if not self.finished and not self.windows():
                    self.clear()
                raise
            finally:
                if (fitted := self.path / METHOD).is_dir() and not any(fitted.iterdir()):
                    fitted.rmdir()

    def claim(self, request: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False) -> None:
        """Record the request, or hold a resumed one to the record. The caller holds the lock.

        Raises:
            InputError: Something would be lost unasked, or a resumed run's request has changed.
        """
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            if self.is_taken(resume=resume, overwrite=overwrite):
                if resume:
                    self._refuse_changes(json.loads(json.dumps(request)))
                    return
                self._discard_results()
            self.write_json(REQUEST, request)

    def clear(self) -> None:
        """Remove the run, and nothing else that is in the folder."""
        with self._writing():
            self._discard_results()
            remove(self.path / REQUEST)

    def checked_summary(self, remedy: str = "") -> dict[str, Any]:
        """The content of `summary.json`, once every file that it vouches for has been found whole.

        Args:
            remedy: What the message about damage tells the user to do, in place of the usual advice.

        Raises:
            InputError: The run has not finished, or a file is missing, short or changed.
        """
        if not self.finished:
            started = (self.path / REQUEST).exists()
            cause = f"this {self.kind} has not finished (it has no {SUMMARY}); continue it with --resume"
            raise InputError(f"{self.path}: {cause if started else f'not a {self.kind} folder'}")
        remedy = remedy or f"Restore it from a copy, or make the {self.kind} again with --overwrite."
        summary = read_json(self.path / SUMMARY)
        if isinstance(summary, dict) and "case_checksum" in summary:
            self.refuse_fault(SUMMARY, shape_fault(summary, {"format_version": int}), remedy)
        summary = self.read_json(SUMMARY)
        is_plan = self.kind == "plan" or isinstance(summary.get("study"), str)
        self.refuse_fault(SUMMARY, summary_fault(summary, is_plan), remedy)
        integrity.check_inventory(self.path, integrity.inventory_of(summary), remedy)
        return summary

    def files(self) -> dict[str, bytes]:
        """The run's files by relative path, for a machine that cannot see this folder."""
        found = (file for name in (REQUEST, *self._results) for file in _files_under(self.path / name))
        return {file.relative_to(self.path).as_posix(): file.read_bytes() for file in found}

    def receive(self, files: Mapping[str, bytes]) -> None:
        """Write what `files` returned elsewhere: the request first, and the summary last."""
        entries = {name.partition("/")[0] for name in files}
        for entry in sorted(entries, key=lambda entry: (entry == SUMMARY, entry != REQUEST)):
            with self._replacing(self.path / entry) as draft:
                for name, content in files.items():
                    if name.partition("/")[0] == entry:
                        file = draft / name.partition("/")[2]
                        file.parent.mkdir(parents=True, exist_ok=True)
                        file.write_bytes(content)
                remove(self.path / entry)
        for name in {_WINDOWS, UNSOLVED} - entries:
            remove(self.path / name)

    def add_window(self, first_step: int, tables: Mapping[str, pd.DataFrame]) -> None:
        """Save a solved window's tables, with a list of them by which damage is found later."""
        with self._replacing(self.path / _WINDOWS / f"{first_step:07d}") as draft:
            draft.mkdir(parents=True)
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv")
            files = integrity.take_inventory(draft, draft.iterdir())
            Folder(draft).write_json(_WINDOW_FILES, {"files": files})

    def windows(self) -> list[Path]:
        """The folders of the saved windows, in order."""
        return sorted((self.path / _WINDOWS).glob("[0-9]" * 7))

    def check_window(self, window: Path, audited: bool) -> bool:
        """Raise `InputError` if a saved window is damaged, and return whether it lists its own files.

        One that does not is from the first release. `audited` says whether it must have frequency tables.
        """
        remedy = "Delete this window's folder and those after it, and --resume solves them again."
        if is_listed := (window / _WINDOW_FILES).exists():
            inventory = Folder(window).read_checked(_WINDOW_FILES, {"files": INVENTORY}, remedy)["files"]
        else:
            integrity.check_inventory(window, {"windows.csv": {"rows": 1}}, remedy)
            hours = int(Folder(window).read_table("windows")["hours"].iloc[0])
            inventory = integrity.inventory_of_unlisted_window(hours, audited)
        integrity.check_inventory(window, inventory, remedy)
        return is_listed

    def join_windows(self) -> None:
        """Write each table from its windows, one at a time so that memory stays flat."""
        for name in TABLES:
            parts = [part for window in self.windows() if (part := window / f"{name}.csv").exists()]
            if not parts:
                continue
            headers = [_header(part) for part in parts]
            if len(set(headers)) > 1:
                self.write_table(name, pd.concat(map(read_own_csv, parts)))
                continue
            with self._replacing(self.path / f"{name}.csv") as draft, draft.open("wb") as joined:
                joined.write(headers[0])
                for part in parts:
                    joined.write(part.read_bytes()[len(headers[0]) :])

    def finish(self, summary: Mapping[str, Any]) -> None:
        """Mark the run as finished, by writing its summary with a list of its tables and case files."""
        tables = [file for name in self.tables if (file := self.path / f"{name}.csv").exists()]
        files = integrity.take_inventory(self.path, [*tables, *_files_under(self.path / CASE)])
        self.write_json(SUMMARY, sealed({**summary, "files": files}))
        self.tidy()

    def tidy(self) -> None:
        """Remove what a finished run no longer needs, with any draft of the case that a kill left."""
        for pattern in (_WINDOWS, UNSOLVED, f".{CASE}.*.new", f".{CASE}.*.old"):
            for entry in list(self.path.glob(pattern)):
                remove(entry)

    def _refuse_changes(self, request: Mapping[str, Any]) -> None:
        now, defaults = _flat(request), Settings(physics="paper").model_dump(mode="json")
        defaults |= {"constraints": [], "real_time": None}
        # Without these, any change would pass for none.
        needed: Shape = {
            key: shape for key, shape in (("case_checksum", str), ("settings", {})) if key in request
        }
        recorded = self.read_checked(REQUEST, needed, _START_AGAIN)
        # A key that the folder lacks is a setting of a later release, which was then at its default.
        before = {key: defaults[key] for key in now if key in defaults} | _flat(recorded)
        changes = [
            f"{key} was {before[key]!r} and is now {now.get(key)!r}"
            for key in before
            if before[key] != now.get(key) and key not in ("jobs", "format_version")
        ]
        if changes:
            raise InputError(f"{self.path} cannot be resumed with other settings: {'; '.join(changes)}")

    @property
    def _results(self) -> tuple[str, ...]:
        return (SUMMARY, *self.extras, *(f"{table}.csv" for table in self.tables))

    def _discard_results(self) -> None:
        """The summary goes first, so that a half-emptied folder does not count as finished."""
        for name in self._results:
            remove(self.path / name)


def refuse_both(resume: bool, overwrite: bool) -> None:
    """Raise `InputError` if both are asked for."""
    if resume and overwrite:
        raise InputError("resume keeps what is in the folder, and overwrite discards it: choose one")


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _files_under(path: Path) -> list[Path]:
    return [file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]


def _header(table: Path) -> bytes:
    header = b""
    with table.open("rb") as file:
        for line in file:
            header += line
            if header.count(b'"') % 2 == 0:  # A quoted name may hold a line break.
                break
    return header


def _flat(request: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in request.items() if key != "settings"} | request.get("settings", {})
