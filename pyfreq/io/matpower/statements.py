"""The few MATLAB statements with which MATPOWER's own cases convert ohms, kW and MVA.

Nothing is run. A statement is either recognised as scaling whole columns by a plain number, or as having no
effect on the case. Any other statement that changes the case is refused.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matpowercaseframes.constants import COLUMNS

from pyfreq.arrays import Floats

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos", "asin", "atan")}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
_LONGEST_EXPRESSION = 200
_COLUMNS_OF = r"mpc\.(\w+)\( ?: ?, ?\[?([\w ,]+)\]? ?\)"
_SCALING = re.compile(rf"{_COLUMNS_OF} ?= ?{_COLUMNS_OF} ?\.?([*/].+)")
_CELL = re.compile(r"mpc\.(\w+)\( ?(\d{1,9}) ?, ?(\w+) ?\)")
_CHANGE = re.compile(r"\bmpc\b[^=]*=(?!=)")
_OPENERS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile")
_KEYWORDS = (*_OPENERS, "else", "elseif", *_ENDS)
_VARIABLE = re.compile(r"([A-Za-z]\w*) ?= ?(.+)")
_COLUMN_NAMES = re.compile(r"\[[\w ,]+\] ?= ?idx_\w+|define_constants")


def number(text: str, variables: Mapping[str, float] | None = None) -> float:
    """The value of plain arithmetic, such as `50/3` or `12/sqrt(3)`.

    Raises:
        ValueError: If the text is anything else.
    """
    names = _CONSTANTS | dict(variables or {})

    def value(node: Any) -> float:
        match node:
            case ast.Constant(value=int() | float() as constant):
                return float(constant)
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(node.operand))
            # Python reads a^b^c from the right, and MATLAB from the left.
            case ast.BinOp(op=op) if type(op) in _OPERATORS and text.count("^") < 2:
                return _OPERATORS[type(op)](value(node.left), value(node.right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return float(_FUNCTIONS[name](value(argument)))
        raise ValueError

    try:
        if len(text) <= _LONGEST_EXPRESSION and re.fullmatch(r"[\w .+*/^()-]+", text.strip(), re.ASCII):
            return value(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
        pass
    raise ValueError(f"{text.strip()[:40]!r} is not a number")


@dataclass
class Conversions:
    """Applies a file's statements, in order, to its matrices.

    Attributes:
        matrix: Gives a field's matrix, which is changed in place.
        base_mva: The value of mpc.baseMVA.
    """

    matrix: Callable[[str], Floats]
    base_mva: float

    def __post_init__(self) -> None:
        self.applied: list[str] = []
        self._variables: dict[str, float] = {}

    def follow(self, statements: list[str]) -> None:
        """Apply the statements.

        Raises:
            ValueError: With the first statement that could change the case and is not a plain scaling.
        """
        # One entry for each open block: whether it is certain to be skipped, as `if 0` is.
        skipped: list[bool] = []
        for statement in statements:
            keyword, _, rest = statement.replace("(", " (", 1).partition(" ")
            if keyword in _KEYWORDS and _CHANGE.search(statement):
                raise ValueError(statement)
            if keyword in _OPENERS:
                skipped.append(keyword == "if" and self._value(rest) == 0)
            elif keyword in ("else", "elseif") and skipped:
                skipped[-1] = False
            elif keyword in _ENDS:
                skipped = skipped[:-1]
            elif not any(skipped):
                self._follow_one(statement, certain=not skipped)

    def _follow_one(self, statement: str, *, certain: bool) -> None:
        if certain and (scaling := _SCALING.fullmatch(statement)) and self._scale(*scaling.groups()):
            self.applied.append(statement)
        elif _CHANGE.search(statement) or statement.startswith(("eval", "return")):
            raise ValueError(statement)
        elif (assignment := _VARIABLE.fullmatch(statement)) and certain:
            self._variables[assignment[1]] = self._value(assignment[2])
        elif not _COLUMN_NAMES.fullmatch(statement):
            # What it assigns is unknown from here on.
            self._variables |= dict.fromkeys(
                re.findall(r"[A-Za-z]\w*", statement.partition("=")[0]), math.nan
            )

    def _scale(self, field: str, targets: str, source_field: str, sources: str, operation: str) -> bool:
        # A sum after the factor, as in `* 2 + 1`, is no scaling. It shows as a value other than 0 at 0.
        factor, at_zero = self._value(f"1{operation}"), self._value(f"0{operation}")
        to, origin = ([self._column(field, n) for n in re.findall(r"\w+", s)] for s in (targets, sources))
        if field != source_field or len(to) != len(origin) or -1 in to + origin:
            return False
        if at_zero != 0 or not math.isfinite(factor):
            return False
        matrix = self.matrix(field)
        with np.errstate(all="ignore"):
            matrix[:, to] = matrix[:, origin] * factor
        return True

    def _column(self, field: str, name: str) -> int:
        """The position of a column given by MATPOWER's name or number, or -1."""
        if field not in ("bus", "gen", "branch", "dcline") or name in self._variables:
            return -1
        names = COLUMNS[field]
        column = int(name[:9]) - 1 if name.isdecimal() else names.index(name) if name in names else -1
        return column if column < self.matrix(field).shape[1] else -1

    def _value(self, expression: str) -> float:
        """The value of arithmetic on numbers, earlier variables and single cells; NaN if it is not that."""

        def cell(match: re.Match[str]) -> str:
            row, column = int(match[2]) - 1, self._column(match[1], match[3])
            known = column >= 0 and 0 <= row < len(self.matrix(match[1]))
            return f"({float(self.matrix(match[1])[row, column])!r})" if known else "?"

        try:
            text = _CELL.sub(cell, expression).replace("mpc.baseMVA", f"({self.base_mva!r})")
            return number(text, self._variables)
        except ValueError:
            return math.nan
