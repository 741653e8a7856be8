"""Numbers as people write them: with a decimal point or comma, and perhaps grouped in thousands."""

import re
from math import isfinite

_SPACES = "[ \u00a0\u202f\u2009'’]"
_PLAIN_FORMS = str.maketrans("\u2212－＋．０１２３４５６７８９", "--+.0123456789")
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]|{_SPACES})\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# Whole cells, one to a line, that can be read with only one of the two marks.
_EVIDENCE = {
    mark: re.compile(
        rf"^ *[+-]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *$)"
        rf"\d*(?:(?:[{group}]|{_SPACES})\d{{3}})*[{mark}]\d+{_EXPONENT} *$",
        re.ASCII | re.MULTILINE,
    )
    for mark, group in (".,", ",.")
}


def marks_in(lines: str) -> list[str]:
    """The decimal marks that some cell, one to a line, certainly uses."""
    return [mark for mark, pattern in _EVIDENCE.items() if mark in lines and pattern.search(lines)]


def parse_number(cell: str, marks: str) -> float:
    """The cell's value; `marks` are the decimal marks that settle a cell such as `1,234`.

    Raises `ValueError` with the cause.
    """
    text = cell.strip().translate(_PLAIN_FORMS)
    if not text:
        raise ValueError("the cell is empty; it needs a number")
    readings = {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        for mark, pattern in _SPELLINGS.items()
        if pattern.fullmatch(text)
    }
    if not readings or not all(map(isfinite, readings.values())):
        raise ValueError(f"{text[:60]!r} is not a number")
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if len(marks) == 1:
        return readings[marks]
    low, high = sorted(readings.values(), key=abs)
    raise ValueError(f"{text!r} could be {low:g} or {high:g}; write it as {text}0 or as {high:g}")
