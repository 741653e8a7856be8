"""The records of a `.dyr` file, each of the form `BUS 'MODEL' ID values /`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.io.psse.free_format import as_text, is_comment, split_fields
from pyfreq.io.tabular.text_files import located, read_text

_MODEL_NAME = re.compile(r"[A-Z][A-Z0-9_]*")
_BUS_NUMBER = re.compile(r"[0-9]{1,9}")
# After its name, a user-written model gives its type and its numbers of ICONs, CONs, states and variables.
_USER_MODEL_COUNTS = 6


@dataclass(frozen=True)
class DyrRecord:
    """One model of one device.

    Attributes:
        line: Where the record starts.
        bus: The bus number, or the name of a device such as a DC line.
        model: In capitals. For a user-written model, its own name.
        machine_id: In capitals.
        values: The model's ICONs and then its CONs, as they are written.
        user_type: For a user-written model, the code of its kind of equipment.
    """

    line: int
    bus: str
    model: str
    machine_id: str
    values: Sequence[str]
    user_type: str = ""

    @property
    def machine(self) -> str:
        """The name of its unit, `BUS_ID`."""
        return f"{self.bus}_{self.machine_id}"


def read_dyr(path: Path) -> list[DyrRecord]:
    """The records of a dynamics file, in order.

    Raises:
        InputError: If the file is empty, or a record is malformed or lacks its closing slash.
    """
    records = []
    for line, fields in _field_lists(path):
        with located(f"{path}, line {line}"):
            records.append(_record(line, fields))
    if not records:
        raise InputError(f"{path}: there are no records of the form BUS 'MODEL' ID values /")
    return records


def _field_lists(path: Path) -> Iterator[tuple[int, list[str]]]:
    start, fields = 0, list[str]()
    for number, text in enumerate(read_text(path).split("\n"), 1):
        # Between records, PSS/E skips a line that starts with a slash. Other programs use these marks too.
        if is_comment(text) or (not fields and text.lstrip().startswith(("#", "!"))):
            continue
        with located(f"{path}, line {number}"):
            more, closed = split_fields(text)
        if fields and _starts_record(more):
            break
        start, fields = start if fields else number, fields + more
        if closed and fields:
            yield start, fields
            fields = []
    if fields:
        raise InputError(f"{path}, line {start}: the record that starts here does not end with a slash")


def _starts_record(fields: Sequence[str]) -> bool:
    """Whether a line begins with a bus and a quoted model name, which is longer than any quoted ID."""
    return (
        len(fields) > 2
        and bool(_BUS_NUMBER.fullmatch(fields[0]))
        and int(fields[0]) > 0
        and bool(re.fullmatch(r"""['"][A-Za-z][A-Za-z0-9]{3,}\s*['"]""", fields[1]))
    )


def _record(line: int, fields: Sequence[str]) -> DyrRecord:
    model = as_text(fields[1]).upper() if len(fields) > 1 else ""
    if not _MODEL_NAME.fullmatch(model):
        raise InputError("a record must have the form BUS 'MODEL' ID values /")
    bus = as_text(fields[0])
    machine_id, values = as_text(fields[2]).upper() if len(fields) > 2 else "", fields[3:]
    user_type = ""
    if model == "USRMDL" and values:
        user_type = "".join(values[1:2])
        model, values = as_text(values[0]).upper(), values[1 + _USER_MODEL_COUNTS :]
    elif model.startswith("FRQ") and len(values) > 1:  # A relay's number and its own bus come first.
        bus, machine_id, values = as_text(values[0]), as_text(values[1]).upper(), values[2:]
    bus = str(int(bus)) if _BUS_NUMBER.fullmatch(bus) else bus
    return DyrRecord(line, bus, model, machine_id, values, user_type)
