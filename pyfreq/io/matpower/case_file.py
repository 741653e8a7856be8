"""The matrices and lists in a MATPOWER `.m` file. Nothing in the file is run."""

import re
from pathlib import Path

import numpy as np
from matpowercaseframes.constants import COLUMNS

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.matpower.statements import Conversions, number
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.text_files import located, read_text
from pyfreq.system.system import check_size

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_STRING = r"(?<![\w)\]}.'])'(?:[^'\n]|'')*'"
_COMMENT_OR_STRING = re.compile(rf"({_STRING})|%.*")
_DECLARATION = re.compile(r"function\b.*|mpc ?= ?struct ?(\(\))?")
# A field that is given as a matrix, a cell array or one value, and nothing else.
_FIELD = re.compile(
    rf"(?:^|(?<=;))[ \t]*mpc\.([\w.]+)[ \t]*=[ \t]*"
    rf"(\[[^\[\]=]*\]|\{{(?:{_STRING}|[^{{}}'=])*\}}|{_STRING}|(?![^;\n]*mpc)[^;\n\[{{]+)[ \t]*(?=[;\n]|\Z)",
    re.MULTILINE,
)
_FUEL_COMMENT = re.compile(r"%\s*([A-Z]+)\s*$")
_SIZES = {"bus": "buses", "gen": "units", "branch": "branches"}
_LAST_NEEDED = {"bus": "BUS_AREA", "gen": "PMIN", "branch": "BR_STATUS", "dcline": "PMAX"}


class CaseFile:
    """Reads fields by name, and remembers which were never asked for.

    Attributes:
        base_mva: The system's base.
        conversions: The file's statements that scale columns, which have been applied.
        unread: The fields that nothing has asked for.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._commented = _BLOCK_COMMENT.sub("", read_text(path))
        text = re.sub(r"\.\.\..*\n", " ", _COMMENT_OR_STRING.sub(r"\1", self._commented))
        self._fields: dict[str, str] = {}
        self._matrices: dict[str, Floats] = {}
        statements = self._split(text)
        if "bus" not in self._fields:
            if changing := [statement for statement in statements if re.match(r"mpc(\.bus)? ?=", statement)]:
                raise self._changed_by_code(changing[0])
            raise InputError(f"{path}: there is no mpc.bus; it is not a MATPOWER case of format version 2")
        self.unread = dict.fromkeys(field for field in self._fields if field not in ("version", "baseMVA"))
        try:
            self.base_mva = number(self._fields.get("baseMVA", "").strip("[]"))
        except ValueError:
            raise InputError(f"{path}: mpc.baseMVA must be given as a plain number") from None
        conversions = Conversions(self._matrix, self.base_mva)
        try:
            conversions.follow(statements)
        except InputError:
            raise
        except ValueError as error:
            raise self._changed_by_code(str(error)) from None
        self.conversions = conversions.applied

    def _split(self, text: str) -> list[str]:
        """Keep the plainly given fields, and return all other statements."""
        statements: list[str] = []
        parts = _FIELD.split(text)
        for code, field, value in zip(parts[::3], [*parts[1::3], ""], [*parts[2::3], ""]):
            pieces = (" ".join(piece.split()) for piece in re.split(r"[;\n]|,(?=\s*end\b)", code))
            statements += [piece for piece in pieces if piece and not _DECLARATION.fullmatch(piece)]
            opened = sum(bool(re.match(r"(if|for|while|switch|try)\b", s)) for s in statements)
            in_block = opened > sum(statement.startswith("end") for statement in statements)
            if field and (field in self._fields or in_block or any(f"mpc.{field}(" in s for s in statements)):
                raise self._changed_by_code(f"mpc.{field}")
            if field:
                self._fields[field] = value.strip()
        return statements[:-1] if statements[-1:] == ["return"] else statements

    def _changed_by_code(self, statement: str) -> InputError:
        return InputError(
            f"{self.path}: the case is changed by code, which pyfreq does not run: {statement[:60]!r}. "
            "Load the case in MATPOWER and write it out with savecase."
        )

    def place(self, field: str, row: int) -> str:
        """The file, matrix and row, for a message."""
        return f"{self.path}, mpc.{field} row {row + 1}"

    def rows(self, field: str, fewest_columns: int) -> list[Floats]:
        """A matrix's rows, which may differ in length only in gencost; none if the file lacks it."""
        self.unread.pop(field, None)
        body = self._fields.get(field, "[]")
        if not body.startswith("["):
            raise InputError(f"{self.path}: mpc.{field} must be numbers between [ and ]")
        lines = [cells for line in re.split("[;\n]", body[1:-1].replace(",", " ")) if (cells := line.split())]
        if field in _SIZES:
            with located(self.path):
                check_size(_SIZES[field], len(lines))
        rows, faults, ragged = [], Faults(), field == "gencost"
        for row, cells in enumerate(lines):
            expected = max(fewest_columns, 0 if ragged else len(lines[0]))
            try:
                if len(cells) < expected or (len(cells) > expected and not ragged):
                    raise ValueError(f"{len(cells)} numbers, not {expected}")
                rows.append(_numbers(cells))
            except ValueError as error:
                faults.add(InputError(f"{self.place(field, row)}: {error}"))
        faults.raise_all()
        return rows

    def _matrix(self, field: str) -> Floats:
        if field not in self._matrices:
            rows = self.rows(field, COLUMNS[field].index(_LAST_NEEDED[field]) + 1)
            self._matrices[field] = np.array(rows) if rows else np.empty((0, 0))
        return self._matrices[field]

    def records(self, field: str) -> list[dict[str, float]]:
        """The rows of bus, gen, branch or dcline, by MATPOWER's column names."""
        return [dict(zip(COLUMNS[field], row)) for row in self._matrix(field).tolist()]

    def labels(self, field: str, count: int) -> list[str]:
        """The first text in each row of a cell array, if it has `count` rows."""
        rows = re.findall(r"'((?:[^'\n]|'')*)'[^;\n]*", self._fields.get(field, "")[1:-1])
        if len(rows) != count:
            return []
        self.unread.pop(field, None)
        return [text.replace("''", "'").strip() for text in rows]

    def fuels(self, count: int) -> list[str]:
        """Each generator's fuel, from mpc.genfuel or from a comment on its row; else empty."""
        matrix = re.search(r"^[ \t]*mpc\.gen\s*=\s*\[((?:%.*|[^\]%])*)", self._commented, re.MULTILINE)
        lines = [
            line for line in (matrix[1] if matrix else "").splitlines() if line.partition("%")[0].strip()
        ]
        found = [match[1] if (match := _FUEL_COMMENT.search(line)) else "" for line in lines]
        return self.labels("genfuel", count) or (found if len(found) == count else [""] * count)


def _numbers(cells: list[str]) -> Floats:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        values = np.array([number(cell) for cell in cells])
    if np.isnan(values).any():
        raise ValueError("NaN is not a number")
    return values
