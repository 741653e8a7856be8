"""Public files: found under `PYFREQ_DATA`, or downloaded once and cached. The checksum always decides."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from pyfreq.errors import InputError

_TIMEOUT_S = 30


@dataclass(frozen=True)
class PublicFile:
    """A file at a fixed address, with its file name and SHA-256."""

    name: str
    url: str
    sha256: str

    def is_at(self, path: Path) -> bool:
        """Whether the path holds exactly this file."""
        return _sha256(path) == self.sha256


def find(name: str, sha256: str) -> Path | None:
    """A verified copy under `PYFREQ_DATA` of a file that has no address to download it from."""
    return next((path for path in _namesakes(name) if _sha256(path) == sha256), None)


def fetch(file: PublicFile) -> Path:
    """The path of a verified copy. Two files of one case may be in different folders.

    `PYFREQ_DATA` is searched first, at any depth. Then comes the cache, which `PYFREQ_CACHE` can move.
    """
    namesakes = _namesakes(file.name)
    for path in namesakes:
        if file.is_at(path):
            return path
    try:
        return _cached(file)
    except InputError as error:
        if not namesakes:
            raise
        raise InputError(f"{error} {namesakes[0]} has that name, but another checksum.") from None


def _sha256(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _namesakes(name: str) -> list[Path]:
    folder = os.environ.get("PYFREQ_DATA")
    if not folder:
        return []
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise InputError(f"PYFREQ_DATA is {folder!r}, which is not a folder")
    return sorted(Path(parent) / name for parent, _, names in os.walk(root) if name in names)


def _cached(file: PublicFile) -> Path:
    import pooch

    cache = Path(os.environ.get("PYFREQ_CACHE") or pooch.os_cache("pyfreq")).expanduser()
    folder = cache / file.sha256[:16]
    if file.is_at(folder / file.name):
        return folder / file.name
    remedy = "Put a copy anywhere in a folder, and set PYFREQ_DATA to that folder."
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_S)
        known_hash = f"sha256:{file.sha256}"
        return Path(pooch.retrieve(file.url, known_hash, fname=file.name, path=folder, downloader=downloader))
    except OSError as error:
        raise InputError(
            f"{file.name} could not be downloaded from {file.url} to {folder}: {_cause(error)}. {remedy}"
        ) from None
    except ValueError:
        raise InputError(
            f"{file.name} from {file.url} lacks the checksum {file.sha256}, and was discarded. {remedy}"
        ) from None


def _cause(error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code}"
    return error.strerror or f"the connection failed ({type(error).__name__})"
