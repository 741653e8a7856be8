"""The one place where users' files are opened and decoded."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyfreq.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "surrogateescape") for byte in range(128, 256)}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file or a place before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def read_bytes(path: Path) -> bytes:
    """The file's content."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file") from None


def decode(content: bytes, path: Path) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be assumed."""
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or "utf-8", "strict" if marked else "surrogateescape")
    except UnicodeDecodeError as error:
        raise _undecodable(path, content.count(b"\n", 0, error.start) + 1) from None
    notes = []
    # Byte by byte, since a UTF-8 file that was edited on Windows holds both encodings.
    if not text.isascii() and _STRAY_BYTE.search(text):
        text = text.translate(_WINDOWS_1252)
        if unknown := _STRAY_BYTE.search(text):
            raise _undecodable(path, text.count("\n", 0, unknown.start()) + 1)
        notes.append(f"{path.name} is not UTF-8; it was read as Windows-1252. Check names with accents.")
    return text.lstrip("\ufeff").removesuffix("\x1a"), notes


def _undecodable(path: Path, line: int) -> InputError:
    return InputError(f"{path}, line {line}: not text in a known encoding. Save it as UTF-8.")


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    return decode(read_bytes(path), path)[0].replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> Any:
    """The file's JSON value. A key given twice is refused, since one of the two would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            raise ValueError(
                f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice"
            )
        return found

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
