"""The matrices and lists in a MATPOWER `.m` file. Nothing in the file is run."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from matpowercaseframes.constants import COLUMNS
from matpowercaseframes.reader import find_attributes, search_file

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import located, read_text
from pyfreq.system.system import check_size

_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_DECLARATION = re.compile(r"function\s+\[?mpc\]?\s*=|mpc\s*=\s*struct\s*(\(\))?\s*;")
_ASSIGNMENT = re.compile(r"\bmpc\b[^=;\n]{0,200}(?==)")
_FUEL_COMMENT = re.compile(r"%\s*([A-Z]+)\s*$")
_SIZES = {"bus": "buses", "gen": "units", "branch": "branches"}


class CaseFile:
    """Reads fields by name, and remembers which were never asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._commented = _BLOCK_COMMENT.sub("", read_text(path))
        self._text = re.sub(r"\.\.\..*\n", " ", re.sub("%.*", "", self._commented))
        # The library's pattern is quadratic in runs of empty lines.
        fields = find_attributes(re.sub(r"\s*\n\s*|;\s*(?=mpc\.)", "\n", self._text))
        plain = {f"mpc.{field}" for field in fields if re.fullmatch(r"[\w.]+", field)}
        targets = Counter(map(str.strip, _ASSIGNMENT.findall(_DECLARATION.sub("", self._text))))
        for target, count in targets.items():
            if count > 1 or target not in plain:
                raise InputError(
                    f"{path}: {target[:40]} is changed by code, which pyfreq does not run. "
                    "Load the case in MATPOWER and write it out with savecase."
                )
        if "bus" not in fields:
            raise InputError(f"{path}: there is no mpc.bus; it is not a MATPOWER case of format version 2")
        self.unread = dict.fromkeys(field for field in fields if field != "version")

    def place(self, field: str, row: int) -> str:
        """The file, matrix and row, for a message."""
        return f"{self.path}, mpc.{field} row {row + 1}"

    def base_mva(self) -> float:
        """The system's base."""
        self.unread.pop("baseMVA", None)
        try:
            return float(search_file("baseMVA", self._text) or "")
        except ValueError:
            raise InputError(f"{self.path}: mpc.baseMVA must be given as a plain number") from None

    def matrix(self, field: str, fewest_columns: int) -> list[Floats]:
        """A matrix's rows; none if the file lacks it."""
        if field not in self.unread:
            return []
        del self.unread[field]
        body = search_file(field, re.sub(r"\][ \t]*(?=\n|\Z)", "];", self._text))
        if body is None:
            raise InputError(f"{self.path}: mpc.{field} must be numbers between [ and ]")
        lines = [line for line in re.split("[;\n]", body.replace(",", " ")) if line.strip()]
        if field in _SIZES:
            with located(self.path):
                check_size(_SIZES[field], len(lines))
        rows = []
        for row, line in enumerate(lines):
            try:
                rows.append(np.array(line.split(), dtype=float))
            except ValueError as error:
                raise InputError(f"{self.place(field, row)}: {str(error)[:100]}") from None
            expected = max(fewest_columns, 0 if field == "gencost" else len(rows[0]))
            if len(rows[-1]) < expected or (field != "gencost" and len(rows[-1]) > expected):
                raise InputError(f"{self.place(field, row)}: {len(rows[-1])} numbers, not {expected}")
            if np.isnan(rows[-1]).any():
                raise InputError(f"{self.place(field, row)}: NaN is not a number")
        return rows

    def records(self, field: str, last_needed: str) -> list[dict[str, float]]:
        """A matrix's rows, by MATPOWER's column names."""
        names = COLUMNS[field]
        return [dict(zip(names, row.tolist())) for row in self.matrix(field, names.index(last_needed) + 1)]

    def labels(self, field: str, count: int) -> list[str]:
        """The first text in each row of a cell array, if it has `count` rows."""
        match = re.search(rf"mpc\.{field}\s*=\s*\{{([^}}]*)\}}", self._text)
        rows = re.findall(r"'((?:[^'\n]|'')*)'[^;\n]*", match[1]) if match else []
        if len(rows) != count:
            return []
        self.unread.pop(field, None)
        return [text.replace("''", "'").strip() for text in rows]

    def fuels(self, count: int) -> list[str]:
        """Each generator's fuel, from mpc.genfuel or from a comment on its row; else empty."""
        lines = (search_file("gen", self._commented) or "").splitlines()
        comments = [_FUEL_COMMENT.search(line) for line in lines if line.partition("%")[0].strip()]
        found = [match[1] if match else "" for match in comments]
        return self.labels("genfuel", count) or (found if len(found) == count else [""] * count)
