"""The run folder on disk. A window appears whole or not at all, and `summary.json` marks a finished run."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.tabular.csv_files import read_own_csv, write_csv
from pyfreq.io.tabular.text_files import read_json
from pyfreq.runs import optimality, verdict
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
    "prices",
    "congestion_prices",
    "settlement",
    "unit_settlement",
    "services",
    "violations",
    *optimality.TABLES,
)
REQUEST, SUMMARY, REPORT = "request.json", "summary.json", "report.html"
CASE, METHOD, UNSOLVED, _PARTS = "case", "method", "unsolved", "unfinished"
_RESULTS = (SUMMARY, _PARTS, REPORT, CASE, METHOD, UNSOLVED, *(f"{table}.csv" for table in TABLES))
_DRAFT = ".draft"


class RunFolder:
    """Finished windows wait in `unfinished/` until the last one, and are then joined into the tables."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()

    @property
    def finished(self) -> bool:
        return (self.path / SUMMARY).is_file()

    def claim(self, request: Mapping[str, Any], *, resume: bool = False, overwrite: bool = False) -> None:
        """Make the folder this request's. Raises `InputError` rather than lose anything unasked."""
        if resume and overwrite:
            raise InputError("resume keeps what is in the folder, and overwrite discards it: choose one")
        request = json.loads(json.dumps({"format_version": FORMAT_VERSION, **request}))
        with self._writing():
            if not (self.path / REQUEST).exists():
                if self.path.is_dir() and any(entry.suffix != _DRAFT for entry in self.path.iterdir()):
                    raise InputError(f"{self.path} holds files but no run; choose a new or empty folder")
            elif resume:
                self._refuse_changes(request)
                return
            elif overwrite:
                self.read_json(REQUEST)  # Another program's request.json does not make its folder ours.
                self._discard()
            else:
                raise InputError(
                    f"{self.path} already holds a run. Use --resume to continue it, --overwrite to replace "
                    "it, or another folder."
                )
            self.create()
            self.write_json(REQUEST, request)

    def create(self) -> None:
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def released_if_unused(self) -> Iterator[None]:
        """If bad input stops a run that has saved nothing, the corrected command finds the folder free."""
        try:
            yield
        except InputError:
            if not self.windows():
                self.release()
            raise
        finally:
            if (fitted := self.path / METHOD).is_dir() and not any(fitted.iterdir()):
                fitted.rmdir()

    def release(self) -> None:
        """Remove the run, and nothing else that is in the folder."""
        with self._writing():
            self._discard()
            _remove(self.path / REQUEST)

    def files(self) -> dict[str, bytes]:
        """The run's files by relative path, for a machine that cannot see this folder."""
        found = (file for name in (REQUEST, *_RESULTS) for file in _files_under(self.path / name))
        return {file.relative_to(self.path).as_posix(): file.read_bytes() for file in found}

    def receive(self, files: Mapping[str, bytes]) -> None:
        """The reverse of `files`. Each entry appears whole: the request first, and the summary last."""
        entries = {name.partition("/")[0] for name in files}
        for entry in sorted(entries, key=lambda entry: (entry == SUMMARY, entry != REQUEST)):
            with self._replacing(self.path / entry) as draft:
                for name, content in files.items():
                    if name.partition("/")[0] == entry:
                        file = draft / name.partition("/")[2]
                        file.parent.mkdir(parents=True, exist_ok=True)
                        file.write_bytes(content)
                _remove(self.path / entry)
        for name in {_PARTS, UNSOLVED} - entries:
            _remove(self.path / name)

    def read_json(self, name: str) -> dict[str, Any]:
        content = read_json(self.path / name)
        version = content.get("format_version") if isinstance(content, dict) else None
        if not isinstance(version, int):
            raise InputError(f"{self.path / name}: not written by pyfreq, since it has no format_version")
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path / name} has format {version}, which needs a newer pyfreq")
        return dict(content)

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        with self._replacing(self.path / name) as draft:
            draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")

    def write_bytes(self, name: str, content: bytes) -> None:
        with self._replacing(self.path / name) as draft:
            draft.write_bytes(content)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        with self._replacing(self.path / f"{name}.csv") as draft:
            write_csv(table, draft)

    def add_window(self, first_hour: int, tables: Mapping[str, pd.DataFrame]) -> None:
        with self._replacing(self.path / _PARTS / f"{first_hour:07d}") as draft:
            draft.mkdir(parents=True)
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv")

    def windows(self) -> list[Path]:
        """The folders of the finished windows, in order."""
        return sorted((self.path / _PARTS).glob("[0-9]" * 7))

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
        self.write_json(SUMMARY, {"format_version": FORMAT_VERSION, **summary})
        self.tidy()

    def tidy(self) -> None:
        """Remove what a finished run no longer needs, with any draft of the case that a kill left."""
        for pattern in (_PARTS, UNSOLVED, f".{CASE}.*.new", f".{CASE}.*.old"):
            for entry in list(self.path.glob(pattern)):
                _remove(entry)

    def _refuse_changes(self, request: Mapping[str, Any]) -> None:
        now, defaults = _flat(request), Settings().model_dump(mode="json")
        # A key that the folder lacks is a setting of a later release, which was then at its default.
        before = {key: defaults[key] for key in now if key in defaults} | _flat(self.read_json(REQUEST))
        changes = [
            f"{key} was {before[key]!r} and is now {now.get(key)!r}"
            for key in before
            if before[key] != now.get(key) and key != "jobs"
        ]
        if changes:
            raise InputError(f"{self.path} cannot be resumed with other settings: {'; '.join(changes)}")

    def _discard(self) -> None:
        """Only what a run writes goes; the summary first, so that a half-emptied folder is not finished."""
        for name in _RESULTS:
            _remove(self.path / name)

    @contextmanager
    def _replacing(self, target: Path) -> Iterator[Path]:
        draft = target.with_name(target.name + _DRAFT)
        with self._writing():
            _remove(draft)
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


def _remove(path: Path) -> None:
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
