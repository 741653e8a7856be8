"""The one reader of users' tables: CSV as any tool saves it, Excel workbooks and data frames."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.tabular.csv_files import TIME, escape, unescape
from pyfreq.io.tabular.margins import without_margins
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.text_files import decode, listed, read_bytes
from pyfreq.io.tabular.workbooks import read_sheets

TABLE_SUFFIXES = (".csv", ".xlsx")

_Row = tuple[int, Sequence[str]]
_ZIP_SIGNATURE = b"PK\x03\x04"
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 30
_BY_DAY = re.compile(rb'(?:\xef\xbb\xbf)?"?Year"?,"?Month"?,"?Day"?,[^\r]*\r?\n')
_ROWS_OF_A_DAY = re.compile(rb"\n((\d{4}),(\d\d?),(\d\d?),).*(?:\n\1.*)*+")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;]*(?=[\r\n])', re.IGNORECASE)


def read_table(source: Path | pd.DataFrame, expected: Collection[str], *, label: str = "table") -> Table:
    """The one table in a file or data frame, without any title, row of units or rows of totals.

    Args:
        source: A CSV or Excel file, or a data frame.
        expected: Names of which the header has at least one; they tell it from any title above it.
        label: What to call a data frame in messages.

    Raises:
        InputError: If the file cannot be read as a table, or several of its sheets could be the table.
    """
    if isinstance(source, pd.DataFrame):
        return without_margins(_from_frame(source, label))
    keys, content = {fold(name) for name in expected}, read_bytes(source)
    if not content.startswith(_ZIP_SIGNATURE):
        return _csv_table(content, source, keys)
    sheets = _filled_sheets(content, source)
    titles = [title for title, rows in sheets.items() if _find_header(rows, keys)[1]] or list(sheets)
    if len(titles) > 1:
        raise InputError(f"{source}: sheets {titles[0]!r} and {titles[1]!r} could both be the table")
    unread = [repr(title) for title in sheets if title not in titles]
    notes = [f"Not read in {source.name}: the sheets {listed(unread)}."] if unread else []
    return _build(str(source), sheets[titles[0]] if titles else [], keys, ".", notes)


def read_tables_in(path: Path, expected: Collection[str]) -> dict[str, Table]:
    """Every filled sheet of a workbook, by title. A CSV file gives one table, under the file's stem.

    A sheet of free text, which has no name from `expected` and is no table, is left out.
    """
    keys, content = {fold(name) for name in expected}, read_bytes(path)
    if not content.startswith(_ZIP_SIGNATURE):
        return {path.stem: _csv_table(content, path, keys)}
    tables = {}
    for title, rows in _filled_sheets(content, path).items():
        try:
            tables[title] = _build(f"{path}, sheet {title!r}", rows, keys, ".", [])
        except InputError:
            if _find_header(rows, keys)[1]:
                raise
    return tables


def is_by_day(path: Path) -> bool:
    """Whether a file is plain CSV whose first columns are Year, Month and Day."""
    with suppress(OSError, ValueError), path.open("rb") as file:
        return bool(_BY_DAY.match(file.readline()))
    return False


def read_days(path: Path, days: Iterable[date]) -> Table:
    """Some days of a file that `is_by_day`, without parsing the others.

    The whole file is read if it lacks one of them, or has rows that need a closer look.
    """
    content, wanted = read_bytes(path), {(day.year, day.month, day.day) for day in days}
    position = content.index(b"\n")
    lines, row_numbers, found, row = [content[:position]], list[int](), set[tuple[int, ...]](), 2
    while rows := _ROWS_OF_A_DAY.match(content, position):
        count, position = rows[0].count(b"\n"), rows.end()
        if (day := tuple(map(int, rows.groups()[1:]))) in wanted:
            found.add(day)
            lines.append(rows[0])
            row_numbers += range(row, row + count)
        row += count
    if found == wanted and not content[position:].strip():
        with suppress(InputError):
            table = _csv_table(b"".join(lines), path, {"year"})
            return replace(table, row_numbers=[row_numbers[number - 2] for number in table.row_numbers])
    return read_table(path, ("Year",))


def _csv_table(content: bytes, source: Path, keys: set[str]) -> Table:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: an old or encrypted Excel workbook. Save it as .xlsx or as CSV.")
    text, notes = decode(content, source)
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        head = "\n".join(text.lstrip().split("\n", 10 * _HEADER_SEARCH_ROWS)[: 10 * _HEADER_SEARCH_ROWS])
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter, keys))
    rows = list(_csv_rows(text, delimiter, source))
    return _build(str(source), rows, keys, "." if delimiter == "," else "", notes)


def _csv_rows(text: str, delimiter: str, source: Path) -> Iterator[_Row]:
    if delimiter in '"\r\n ':
        raise InputError(f"{source}, row 1: {delimiter!r} cannot separate cells")
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from io.StringIO(text, newline="")
        ended = True

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # Only an open quotation mark reads past the last line, taking all later rows as one cell.
            if ended:
                raise csv.Error("the row runs to the end of the file")
            if any(map(str.strip, cells)):
                yield number, tuple(cells)  # The garbage collector stops visiting tuples of text.
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}. Is a quotation mark left open?") from None


def _width(cells: Sequence[str]) -> int:
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1].strip()), 0)


def _find_header(rows: list[_Row], keys: set[str]) -> tuple[int, bool]:
    """The header's position among the rows, and whether it has an expected name."""
    head = [cells for _, cells in rows[:_HEADER_SEARCH_ROWS]]
    keyed = [position for position, cells in enumerate(head) if any(fold(cell) in keys for cell in cells)]
    if keyed:
        return max(keyed, key=lambda position: _width(head[position])), True
    widest = max(map(_width, head))
    return next(position for position, cells in enumerate(head) if 2 * _width(cells) > widest), False


def _fit(head: str, delimiter: str, keys: set[str]) -> tuple[bool, bool, int]:
    """How well a delimiter explains the first rows."""
    rows: list[_Row] = []
    with suppress(InputError):
        rows.extend(islice(_csv_rows(head, delimiter, Path()), _HEADER_SEARCH_ROWS))
    if not rows:
        return False, False, 0
    position, keyed = _find_header(rows, keys)
    width = _width(rows[position][1])
    return keyed, all(_width(cells) <= width for _, cells in rows[position:]), width


def _build(source: str, rows: list[_Row], keys: set[str], usual_mark: str, notes: list[str]) -> Table:
    if not rows:
        raise InputError(f"{source}: the table is empty")
    position, _ = _find_header(rows, keys)
    names, body = rows[position][1], rows[position + 1 :]
    width = _width(names)
    flat: list[str] = []
    for number, values in body:
        if len(values) > width and _width(values) > width:
            raise InputError(
                f"{source}, row {number}: {_width(values)} cells under {width} column names. "
                "Is there a decimal comma, or a separator in text without quotation marks?"
            )
        flat += values[:width]
        flat += [""] * (width - len(values))
    cells = np.fromiter(flat, dtype=object, count=len(flat)).reshape(len(body), width)
    header = [unescape(name.strip()) for name in names[:width]]
    kept = [column for column, name in enumerate(header) if name or any(map(str.strip, cells[:, column]))]
    if len(kept) < width:
        header, cells = [header[column] for column in kept], cells[:, kept]
    # pandas and R write their row counter as a first column with no name.
    if not header[0] and list(cells[:, 0]) in (
        [str(n + first) for n in range(len(body))] for first in (0, 1)
    ):
        header, cells = header[1:], cells[:, 1:]
    row_numbers = [number for number, _ in body]
    return without_margins(Table(source, tuple(header), cells, row_numbers, usual_mark, tuple(notes)))


def _filled_sheets(content: bytes, source: Path) -> dict[str, list[_Row]]:
    sheets: dict[str, list[_Row]] = {}
    for title, values in read_sheets(content, source).items():
        rows = enumerate(map(_as_text, values), start=1)
        sheets[title] = [(number, cells) for number, cells in rows if _width(cells)]
    return {title: rows for title, rows in sheets.items() if rows}


def _as_text(values: Iterable[Any]) -> list[str]:
    return [_value_text(value) for value in values]


def _value_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if value == value else ""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime):  # Excel's fractions of a day are off by up to a few milliseconds.
        return (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _from_frame(frame: pd.DataFrame, label: str) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{label}: its columns have several levels; give it one name for each column")
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.rename_axis(frame.index.name or TIME) if frame.index.nlevels == 1 else frame
        frame = frame.copy().reset_index(allow_duplicates=True)  # pandas warns of a wide frame in pieces.
    cells = np.empty(frame.shape, dtype=object)
    for column in range(frame.shape[1]):
        values = frame.iloc[:, column].tolist()
        cells[:, column] = [escape(v) if isinstance(v, str) else _value_text(v) for v in values]
    return Table(label, tuple(map(str, frame.columns)), cells, range(1, len(frame) + 1), ".")
