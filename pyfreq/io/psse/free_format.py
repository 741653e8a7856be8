"""The free format that `.raw` and `.dyr` files share: fields, quotes, slashes and Fortran numbers."""

import re
from math import isfinite

from pyfreq.errors import InputError

# The first pattern is for a name with an apostrophe in it, such as 'O'BRIEN'.
_TOKEN = re.compile(r"""'[^',]*'[A-Za-z][^',]*'(?=\s*,)|'[^']*'|"[^"]*"|[,/'"]|[^\s,/'"]+""")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([EeDd][+-]?[0-9]+)?")
# Far above any real value, and low enough that products of values stay finite.
_LARGEST = 1e15


def split_fields(line: str) -> tuple[list[str], bool]:
    """A line's fields, and whether a slash ended them. What follows the slash is a comment.

    Fields are parted by blanks or a comma, and keep their quotes. Two commas in a row give an empty field.
    """
    fields: list[str] = []
    after_comma = False
    for match in _TOKEN.finditer(line):
        token = match.group()
        if token == "/":
            return fields, True
        if token in ("'", '"'):
            raise InputError("a quote is not closed")
        if token != ",":
            fields.append(token)
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields, False


def as_text(field: str) -> str:
    """A field without its quotes and padding."""
    return field.strip("'\"").strip()


def as_number(field: str, name: str) -> float:
    """The value of a numeric field, which is called `name` in the error message."""
    if _NUMBER.fullmatch(field):
        value = float(field.lower().replace("d", "e"))
        if isfinite(value) and abs(value) <= _LARGEST:
            return value
    raise InputError(f"{name} is {field[:40]!r}: it must be a number within ±{_LARGEST:g}")


def is_comment(line: str) -> bool:
    """Whether the line is one of the column headings that PSS/E writes from version 34 on."""
    return line.lstrip().startswith("@!")
