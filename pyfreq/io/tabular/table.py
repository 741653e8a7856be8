"""A user's table as text cells that remember where they came from."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pyfreq.arrays import Floats
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.csv_files import unescape
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.numbers import marks_in, parse_number
from pyfreq.io.tabular.text_files import listed

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0", "on", "wahr", "vrai", "verdadero"), True) | (
    dict.fromkeys(("false", "no", "n", "0", "0.0", "off", "falsch", "faux", "falso"), False)
)
_ZERO_FRACTION = re.compile(r"(?<=\d)[.,]0\Z")
_BRACKETED_UNIT = re.compile(r"\s*[(\[](MW|MWh|MVA)[)\]]\Z", re.IGNORECASE)
_COMMENT_COLUMNS = ("comment", "comments", "note", "notes", "remark", "remarks")
_MOST_HINTS = 25
_DROP_PLAIN = str.maketrans("", "", "0123456789eE+- \n")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A column name or keyword without its letter case, spacing and brackets."""
    return re.sub(r"[\s_\-()\[\]\u200b\ufeff]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip(
        "_"
    )


class Names:
    """Finds known names, exactly or else regardless of letter case and spacing where that leaves no doubt."""

    def __init__(self, known: Iterable[str]) -> None:
        self.known = dict.fromkeys(known)
        self._by_folded: dict[str, list[str]] = {}
        for name in self.known:
            self._by_folded.setdefault(fold(name), []).append(name)

    def get(self, text: str) -> str | None:
        """The known name that the text stands for."""
        if text in self.known:
            return text
        # A column of numbered buses or units that has passed through floating point reads `101.0`.
        spellings = (fold(text), _ZERO_FRACTION.sub("", text), fold(_BRACKETED_UNIT.sub("", text)))
        matches = next(filter(None, map(self._by_folded.get, spellings)), [])
        return matches[0] if len(matches) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    """Rows and columns are addressed by position; messages give the file's own row numbers.

    Attributes:
        source: The file, for messages.
        cells: Text, row by column, as in the file.
        usual_mark: The decimal mark that the file's type implies, if any.
        notes: What was assumed while reading.
        units: The table's row of units in lower case, if it has one.
        scales: For each column, the factor that this row asks for, such as 0.001 for kW.
    """

    source: str
    header: tuple[str, ...]
    cells: NDArray[np.object_]
    row_numbers: Sequence[int]
    usual_mark: str = ""
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    scales: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def file_name(self) -> str:
        """The source without its folder, for notes, which are saved with a case."""
        return Path(self.source).name

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """The file, row and column, for a message."""
        row_part = "" if row is None else f", row {self.row_numbers[row]}"
        return self.source + row_part + ("" if column is None else f", column {self.header[column]!r}")

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        """An error that names the place."""
        return InputError(f"{self.place(row, column)}: {cause}")

    def select(self, rows: Sequence[int]) -> "Table":
        """Some of the rows."""
        return replace(
            self, cells=self.cells[list(rows)], row_numbers=[self.row_numbers[row] for row in rows]
        )

    @cached_property
    def folded_header(self) -> list[str]:
        """Each column's name after `fold`."""
        return [fold(name) for name in self.header]

    def find(self, *names: str) -> int | None:
        """The first column that has one of the names."""
        wanted = {fold(name) for name in names}
        return next((column for column, name in enumerate(self.folded_header) if name in wanted), None)

    def column(self, name: str) -> int:
        """The column of that name, which must be there once."""
        column = self.find(name)
        if column is None:
            raise self.error(f"there is no column {name!r}.{did_you_mean(name, self.header)}")
        if self.folded_header.count(fold(name)) > 1:
            raise self.error(f"two columns are named {name!r}")
        return column

    def is_comment(self, column: int, known: Names) -> bool:
        """Whether a column holds the user's own remarks."""
        return self.folded_header[column] in _COMMENT_COLUMNS and known.get(self.header[column]) is None

    def named_columns(self, known: Iterable[str], what: str, skip: Collection[int] = ()) -> dict[str, int]:
        """The position of every column but `skip` and comments, by the known name that it must have."""
        names, columns, faults = Names(known), dict[str, int](), Faults()
        unused = set(names.known) - set(map(names.get, self.header))
        for column, heading in enumerate(self.header):
            if column not in skip and not self.is_comment(column, names):
                name = names.get(heading)
                if name is None:
                    hint = did_you_mean(heading, unused) if len(faults) < _MOST_HINTS else ""
                    faults.add(self.error(f"there is no such {what}.{hint}", None, column))
                elif columns.setdefault(name, column) != column:
                    faults.add(self.error(f"two columns are named {name!r}"))
        faults.raise_all()
        return columns

    def text(self, row: int, column: int) -> str:
        """One cell as text, which may be empty."""
        return unescape(self.cells[row, column].strip())

    def texts(self, column: int) -> list[str]:
        """One column as text; no cell may be empty."""
        texts = [unescape(cell.strip()) for cell in self.cells[:, column]]
        if "" in texts:
            raise self.error("the cell is empty", texts.index(""), column)
        return texts

    def flag(self, row: int, column: int) -> bool:
        """One cell as true or false."""
        text = self.text(row, column)
        flag = _FLAGS.get(text.casefold().replace(",", "."))
        if flag is None:
            raise self.error(f"{text!r} is neither true nor false", row, column)
        return flag

    def number(self, row: int, column: int, text: str | None = None, *, share: bool = False) -> float:
        """One cell, or the given part of it, as a finite number. A `share` may be written as `4%`."""
        if text is not None and self._scale(column) != 1:
            raise self.error(f"a list cannot be given in {self.units[column]}", row, column)
        text = self.text(row, column) if text is None else text
        try:
            if share and text.endswith("%"):
                return parse_number(text[:-1], self._marks) / 100
            return parse_number(text, self._marks) * self._scale(column)
        except ValueError as error:
            raise self.error(str(error), row, column) from None

    def numbers(self, columns: Sequence[int], *, share: bool = False) -> Floats:
        """Some columns as finite numbers, column by row. One error lists all cells that are not."""
        values = self._plain_numbers(self.cells[:, list(columns)].ravel().tolist())
        if values is not None:
            scales = [self._scale(column) for column in columns]
            return (values.reshape(len(self), len(columns)) * scales).T
        values, faults = np.empty((len(columns), len(self))), Faults()
        for position, column in enumerate(columns):
            rows_of: dict[str, list[int]] = {}
            for row, cell in enumerate(self.cells[:, column]):
                rows_of.setdefault(cell, []).append(row)
            for rows in rows_of.values():
                try:
                    values[position, rows] = self.number(rows[0], column, share=share)
                except InputError as error:
                    faults.add(InputError(f"{error}{self.likewise(rows[1:])}"))
        faults.raise_all()
        return values

    def likewise(self, rows: Sequence[int]) -> str:
        """The end of a message, naming further rows with the same fault."""
        numbers = [str(self.row_numbers[row]) for row in rows]
        return f" (also in row{'s' * (len(rows) > 1)} {listed(numbers)})" if numbers else ""

    def _scale(self, column: int) -> float:
        return self.scales[column] if self.scales else 1.0

    def _plain_numbers(self, cells: list[str]) -> Floats | None:
        """All cells at once, if none needs a closer look."""
        lines = "\n".join(cells)
        marks = lines.translate(_DROP_PLAIN)
        if marks and (marks.strip(marks[0]) or marks[0] not in ".,"):
            return None
        if marks and marks[0] not in marks_in(lines) and marks[0] != self._marks:
            return None
        with suppress(ValueError):
            pointed = (cell.replace(",", ".") for cell in cells) if "," in marks else cells
            values = np.fromiter(map(float, pointed), dtype=float, count=len(cells))
            if np.isfinite(values).all():
                return values
        return None

    @cached_property
    def _marks(self) -> str:
        # Lists such as cost curves hold several numbers in a cell.
        found = marks_in("\n".join(self.cells.ravel().tolist()).replace("|", "\n").replace("@", "\n"))
        return found[0] if len(found) == 1 else self.usual_mark
