"""The CSV files that pyfreq writes: exact when read back, and harmless in a spreadsheet.

Text that a spreadsheet would run (`=1+1`) or rewrite (`007`, `1-2`) gets a leading apostrophe. Text that
merely looks like a number (`101`) is quoted, which is how `read_own_csv` tells it from one.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import read_bytes

TIME = "time"

_MONTH = (
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_ALTERED = re.compile(
    rf"""[\s'=+\-@\#＝＋－＠\ufeff].* | .*\s | true | false | {TIME}
    | (?!(?:0|[1-9]\d{{0,10}})\Z) [$(]? [.,]? \d [\d.,:/ \-]* (?:e[+-]?\d+ | [%)] | [ap]m)?
    | {_MONTH} [ /-]? \d+ | \d+ [ /-]? {_MONTH}""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d")
_NEEDS_QUOTES = re.compile(rf'[",;\t\r\n]|\A(?:[\d_.eE+-]*|(?i:inf|infinity|nan)|{_ISO_TIME.pattern})\Z')
_CELL = re.compile(r'("(?:[^"]|"")*"|[^,\r\n]*)(,|\r?\n)')


def escape(text: str) -> str:
    """The text in a form that a spreadsheet leaves alone."""
    if not _ALTERED.fullmatch(text):
        return text
    # A closing apostrophe keeps trailing space from being trimmed.
    return f"'{text}'" if text[-1].isspace() or text[-1] == "'" else f"'{text}"


def unescape(cell: str) -> str:
    """The reverse of `escape`. An apostrophe that `escape` would not have put there stays."""
    if cell.startswith("'"):
        for text in (cell[1:], cell[1:-1]):
            if escape(text) == cell:
                return text
    return cell


def text_cell(text: str) -> str:
    """Text as it stands in the file."""
    cell = escape(text)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def write_rows(rows: Iterable[Sequence[str]], path: Path) -> None:
    """Write cells that are already in their final form."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(",".join(row) + "\n" for row in rows)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table. Its index is written, first, only if it has a name or holds times."""
    columns = [(str(name), values) for name, values in frame.items()]
    if isinstance(frame.index, pd.DatetimeIndex):
        columns.insert(0, (str(frame.index.name or TIME), frame.index.to_series()))
    elif any(name is not None for name in frame.index.names):
        levels = frame.index.to_frame(index=False)
        columns[:0] = [(str(name), levels[name]) for name in levels]
    header = [
        TIME
        if name == TIME and (values.dtype.kind == "M" or (position == 0 and values.empty))
        else text_cell(name)
        for position, (name, values) in enumerate(columns)
    ]
    write_rows([header, *zip(*(_cells(values) for _, values in columns))], Path(path))


def _cells(column: pd.Series) -> list[str]:
    values = column.to_numpy()
    if values.dtype.kind == "M":
        cells = np.datetime_as_string(values, unit="s").tolist()
    else:
        cells = list(map(repr if values.dtype.kind in "fiub" else _cell, values.tolist()))
    for position in np.flatnonzero(pd.isna(values)):
        cells[position] = ""
    return list(cells)


def _cell(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return value.isoformat(timespec="seconds")
    return str(value) if isinstance(value, int | float | np.number | np.bool_) else text_cell(str(value))


def read_own_csv(path: Path) -> pd.DataFrame:
    """Read what `write_csv` wrote. A first column named `time` becomes the index; missing cells are NaN."""
    try:
        header, *rows = _split(read_bytes(Path(path)).decode("utf-8-sig"))
    except ValueError as error:
        raise InputError(f"{path}: not a table written by pyfreq: {error}") from None
    for number, row in enumerate(rows, start=2):
        if len(row) != len(header):
            raise InputError(f"{path}, row {number}: {len(row)} cells under {len(header)} column names")
    if header == [""]:
        return pd.DataFrame()
    columns = [_values(cells) for cells in zip(*rows)] or [np.empty(0) for _ in header]
    index = None
    if header[0] == TIME and (not rows or columns[0].dtype.kind == "M"):
        index, header = pd.DatetimeIndex(columns.pop(0).astype("datetime64[s]"), name=TIME), header[1:]
    return pd.DataFrame(dict(enumerate(columns)), index=index).set_axis([_text(c) for c in header], axis=1)


def _split(text: str) -> list[list[str]]:
    if not text.endswith("\n"):
        raise ValueError("it is cut short")
    rows: list[list[str]] = [[]]
    # Most tables have quotes in their header at most; the rest is split far faster without a pattern.
    plain_from = text.index("\n", text.rfind('"') + 1) + 1
    for cell, end in _CELL.findall(text, 0, plain_from):
        rows[-1].append(cell)
        if end != ",":
            rows.append([])
    return rows[:-1] + [line.removesuffix("\r").split(",") for line in text[plain_from:].split("\n")[:-1]]


def _text(cell: str) -> str:
    return unescape(cell[1:-1].replace('""', '"') if cell.startswith('"') else cell)


def _values(cells: Sequence[str]) -> np.ndarray:
    first = next(filter(None, cells), "")
    try:
        if first and all(map(_ISO_TIME.fullmatch, filter(None, cells))):
            return np.array(cells, dtype="datetime64[s]")
        if first in ("True", "False"):
            return np.array([{"True": True, "False": False, "": None}[cell] for cell in cells])
        if first.lstrip("-").isdigit() and "".join(cells).replace("-", "").isdigit() and "" not in cells:
            return np.array(list(map(int, cells)))
        return np.array([float(cell) if cell else np.nan for cell in cells])
    except (ValueError, KeyError):
        return np.array([_text(cell) if cell else np.nan for cell in cells], dtype=object)
