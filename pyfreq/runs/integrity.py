"""Detects result files that are missing, cut short or changed since they were written.

A finished folder lists its tables in `summary.json`, and a saved window in `files.json`, each with its row
count and CRC-32. Folders from before those lists are checked against the counts that their summary holds.
"""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyfreq.errors import InputError

# By path relative to the folder: `rows` and `crc32`. Either may be absent, and is then not checked.
Inventory = Mapping[str, Mapping[str, int]]

_HOURLY = ("dispatch", "commitment", "storage")
_HOURLY_IN_A_RUN = ("flows", "costs")
_HOURLY_IF_SOLVED = ("prices", "congestion_prices", "settlement")
_HOURLY_IN_A_PLAN = ("hours", "droop", "secondary")


def take_inventory(folder: Path, files: Iterable[Path]) -> Inventory:
    """The row count and checksum of each of these files of a folder."""
    return {file.relative_to(folder).as_posix(): _fingerprint(file) for file in sorted(files)}


def check_inventory(folder: Path, inventory: Inventory, remedy: str) -> None:
    """Raise `InputError`, naming every file that differs from the inventory and ending with the remedy."""
    faults = [fault for name, expected in inventory.items() if (fault := _fault(folder, name, expected))]
    if faults:
        raise InputError(f"{folder} is damaged: {'; '.join(faults)}. {remedy}")


def inventory_of(summary: Mapping[str, Any]) -> Inventory:
    """The files that a finished run or plan must have."""
    if "files" in summary:
        return dict(summary["files"])
    hours = summary["hours"]
    if "study" in summary:
        rows = dict.fromkeys((*_HOURLY, *_HOURLY_IN_A_PLAN, "frequency"), hours) | {"modes": summary["modes"]}
        others = ["sites", "traces", "reserves", "shed"]
    else:
        audited = summary["insecure_hours"] is not None
        rows = dict.fromkeys((*_HOURLY, *_HOURLY_IN_A_RUN), hours)
        rows |= {"frequency": hours, "bus_nadir": hours} if audited else {"frequency": 0}
        others = ["reserves", "shed", "cuts", "windows"]
        if "assessed" not in summary:
            rows |= dict.fromkeys(_HOURLY_IF_SOLVED, hours)
            others.append("unit_settlement")
    rows["violations"] = summary["operating_violations"]
    case: dict[str, Mapping[str, int]] = {
        f"case/{name}": {} for name in ("case.toml", "buses.csv", "units.csv")
    }
    return _expecting(rows, others) | case


def inventory_of_unlisted_window(hours: int, audited: bool) -> Inventory:
    """The files that a window of this many hours must have, if it was saved with no list of them."""
    hourly = (*_HOURLY, *_HOURLY_IN_A_RUN, *_HOURLY_IF_SOLVED, *(("frequency", "bus_nadir") * audited))
    others = ("reserves", "shed", "cuts", "violations", "unit_settlement")
    return _expecting(dict.fromkeys(hourly, hours) | {"windows": 1}, others)


def _expecting(rows: Mapping[str, int], others: Iterable[str]) -> dict[str, Mapping[str, int]]:
    counted: dict[str, Mapping[str, int]] = {f"{name}.csv": {"rows": count} for name, count in rows.items()}
    return counted | {f"{name}.csv": {} for name in others}


def _fingerprint(file: Path) -> dict[str, int]:
    """Line endings are normalised first, since version control may convert them."""
    crc32 = records = quotes = 0
    with file.open("rb") as lines:
        for line in lines:
            crc32 = zlib.crc32(line.replace(b"\r\n", b"\n"), crc32)
            quotes += line.count(b'"')
            # A line break inside a quoted name ends no row, and a last line without one is cut short.
            records += quotes % 2 == 0 and line.endswith(b"\n")
    return {"rows": records - 1, "crc32": crc32} if file.suffix == ".csv" else {"crc32": crc32}


def _fault(folder: Path, name: str, expected: Mapping[str, int]) -> str:
    try:
        found = _fingerprint(folder / name)
    except FileNotFoundError:
        return f"{name} is missing"
    except OSError as error:
        return f"{name} cannot be read ({error.strerror})"
    rows, expected_rows = found.get("rows", 0), expected.get("rows")
    if rows < 0:
        return f"{name} is empty or cut short in its header"
    if expected_rows is not None and rows < expected_rows:
        return f"{name} is short, with {rows:,} of its {expected_rows:,} rows"
    if any(found.get(key) != value for key, value in expected.items()):
        return f"{name} has been changed since it was written"
    return ""
