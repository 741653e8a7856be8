"""The values in an Excel workbook. No formula is evaluated."""

import io
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyfreq.errors import InputError


def read_sheets(content: bytes, source: Path) -> dict[str, list[list[Any]]]:
    """Each sheet's rows, by title. A formula gives its saved result, or its own text if it has none."""
    if find_spec("openpyxl") is None:
        raise InputError(f"{source}: Excel files need `pip install openpyxl`")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, never about values.
            typed = saved = _cells(content, results=False)
            if any(cell.data_type == "f" for rows in typed.values() for row in rows for cell in row):
                saved = _cells(content, results=True)
            return {
                title: [list(map(_value, *pair)) for pair in zip(rows, saved[title])]
                for title, rows in typed.items()
            }
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError(f"{source}: not a readable Excel workbook: {error}") from None


def _cells(content: bytes, *, results: bool) -> dict[str, list[Any]]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results).worksheets:
        sheet.reset_dimensions()  # Some tools record them wrongly.
        sheets[sheet.title] = list(sheet.iter_rows())
    return sheets


def _value(typed: Any, saved: Any) -> Any:
    # Libraries save any text that starts with `=` as a formula, with no result. Empty text is a result.
    never_computed = typed.data_type == "f" and saved.value is None and saved.data_type == "n"
    return typed.value if never_computed else saved.value
