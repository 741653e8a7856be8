"""A `.raw` file cut into its sections, and its network as powerio parses it.

powerio finds a section by the comment that PSS/E writes before it, and returns an empty network from a
file without those comments. It also refuses versions 30, 31 and 36, and the minus sign that marks a branch's
metered end. So the sections are found here, by their order, and powerio is given a copy in the form that
it expects.
"""

import io
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import powerio

from pyfreq.errors import InputError
from pyfreq.io.psse.free_format import as_number, as_text, is_comment, split_fields
from pyfreq.io.tabular.text_files import located, read_text

_EQUIPMENT = ("GENERATOR", "BRANCH", "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE")
_GROUPS = (
    *("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"),
    *("ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS"),
)
_ORDER_30 = ("BUS", "LOAD", *_EQUIPMENT, "SWITCHED SHUNT", *_GROUPS)
_ORDER_31 = (
    *("BUS", "LOAD", "FIXED SHUNT", *_EQUIPMENT, *_GROUPS),
    *("SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)
_ORDER_34 = (*_ORDER_31[:5], "SYSTEM SWITCHING DEVICE", *_ORDER_31[5:], "SUBSTATION")
_ORDER_36 = (
    *(*_ORDER_34[:3], "VOLTAGE DROOP CONTROL", "GENERATOR", "SWITCHING DEVICE RATING SET", *_ORDER_34[4:-1]),
    *("LOAD TYPE", "INTERFACE", "INTERFACE ELEMENT", "SUBSTATION"),
)
_ORDERS = {
    30: _ORDER_30,
    **dict.fromkeys((31, 32, 33), _ORDER_31),
    **dict.fromkeys((34, 35), _ORDER_34),
    36: _ORDER_36,
}
_READABLE = "versions 30 to 36 can be read"
_FOR_POWERIO = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "TWO-TERMINAL DC")
_BUS_FIELDS_IN_30 = 11
_RATINGS = 12
# A bus's number, quoted name, voltage and type.
_BUS_ENTRY = re.compile(r"\s*[0-9]+[\s,]+'[^']*'[\s,]+[0-9.]+[\s,]+[1-4][\s,]")


@dataclass(frozen=True)
class Line:
    """One line of data, with its number in the file."""

    number: int
    fields: Sequence[str]

    def text(self, position: int, default: str = "") -> str:
        """A text field, or its default if it is left out."""
        return as_text(self.fields[position]) or default if position < len(self.fields) else default

    def value(self, position: int, name: str, default: float = 0.0) -> float:
        """A numeric field, or its default if it is left out."""
        return as_number(self.fields[position], name) if self.text(position) else default


Entry = list[Line]
"""The lines of one piece of equipment."""


class RawFile:
    """The content of a power flow file.

    Attributes:
        version: PSS/E's version, from 30 to 36.
        frequency_hz: None if the file does not state it.
        sections: The entries of each section that has any, by the section's name.
        network: What powerio read. Its lists are in the order of the entries.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = [pair for pair in enumerate(read_text(path).split("\n"), 1) if not is_comment(pair[1])]
        if len(lines) < 4:
            raise InputError(f"{path}: not a PSS/E power flow file: it ends within its three heading lines")
        for number, text in lines[1:3]:
            if _BUS_ENTRY.match(text):
                raise InputError(
                    f"{path}, line {number}: this is a bus, but it stands in the place of a title. Two lines "
                    "of title, which may be blank, must follow the first line"
                )
        self.title = " ".join(text.strip() for _, text in lines[1:3]).strip()
        data = [(number, text) for number, text in lines[3:] if text.strip()]
        with located(f"{path}, line {lines[0][0]}"):
            self._read_heading(lines[0][1], data[0][1] if data else "")
        self.sections: dict[str, list[Entry]] = {}
        self._read_sections(iter(data))
        if self.version == 30:
            self._upgrade_version_30()
        if self.version == 36:
            self._spell_out_rating_sets()
        self.network = self._parse()

    def entries(self, section: str) -> list[Entry]:
        """The entries of a section, which may be none."""
        return self.sections.get(section, [])

    def place(self, entry: Entry) -> str:
        """The file and the entry's first line, for a message."""
        return f"{self.path}, line {entry[0].number}"

    def _read_heading(self, text: str, first_bus: str) -> None:
        heading = Line(1, split_fields(text)[0])
        if heading.value(0, "IC, the first field of a PSS/E power flow file,"):
            raise InputError("IC is not 0, so this file holds changes to another case. Save the whole case")
        self.base_mva = heading.value(1, "SBASE", 100.0)
        self.frequency_hz = heading.value(5, "BASFRQ") or None
        # Version 30 has no field for its number. Its buses, which hold their shunts, give it away.
        if heading.text(2):
            self.version = int(heading.value(2, "REV"))
        elif named := re.search(r"PSS\S{0,4}E[- ]([0-9]{2})\b", text, re.IGNORECASE):
            self.version = int(named.group(1))
        elif any(field.startswith("'") for field in split_fields(first_bus)[0][8:10]):
            raise InputError(
                f"the file is of a PSS/E version before 30, since a bus's name comes late; {_READABLE}"
            )
        else:
            self.version = 30 if len(split_fields(first_bus)[0]) == _BUS_FIELDS_IN_30 else 33
        if self.version not in _ORDERS:
            raise InputError(f"the file is of PSS/E version {self.version}; {_READABLE}")

    def _read_sections(self, lines: Iterator[tuple[int, str]]) -> None:
        order, position = _ORDERS[self.version], 0
        in_preamble = self.version >= 34
        for number, text in lines:
            line = self._line(number, text)
            if line.text(0).upper() == "Q" and len(line.fields) == 1:
                return
            # Solver settings, which begin with a word, may come before the buses.
            if not line.fields or (in_preamble and line.text(0)[:1].isalpha()):
                continue
            if line.fields[0] != "0":
                section = order[position] if position < len(order) else "UNKNOWN"
                rest = [self._continuation(lines, line) for _ in range(_extra_lines(section, line))]
                self.sections.setdefault(section, []).append([line, *rest])
            elif not in_preamble:
                position = _next_section(order, position, text)
            in_preamble = False
        if position <= order.index("TRANSFORMER"):
            raise InputError(f"{self.path}: the file is cut short: it ends in the {order[position]} data")

    def _line(self, number: int, text: str) -> Line:
        with located(f"{self.path}, line {number}"):
            return Line(number, split_fields(text)[0])

    def _continuation(self, lines: Iterator[tuple[int, str]], first: Line) -> Line:
        following = next(lines, None)
        line = self._line(*following) if following else None
        if line is None or list(line.fields) in ([], ["0"], ["Q"]):
            raise InputError(f"{self.place([first])}: the entry that starts here lacks some of its lines")
        return line

    def _upgrade_version_30(self) -> None:
        """Moves the buses' shunts to their own section, and drops the branch fields that later shifted."""
        for entry in self.entries("BUS"):
            number, fields = entry[0].number, entry[0].fields
            shunt = Line(number, [fields[0], "'1'", "1", *fields[4:6]])
            self.sections.setdefault("FIXED SHUNT", []).append([shunt])
            entry[0] = Line(number, [*fields[:4], *fields[6:8], "1", *fields[8:10]])
        for entry in self.entries("BRANCH"):
            entry[0] = Line(entry[0].number, entry[0].fields[:14])

    def _spell_out_rating_sets(self) -> None:
        """Gives each switching device its ratings, as version 35 did, in place of the name of their set."""
        sets = {line.text(0): line.fields[2:] for [line] in self.entries("SWITCHING DEVICE RATING SET")}
        for entry in self.entries("SYSTEM SWITCHING DEVICE"):
            line = entry[0]
            name = line.text(4)
            if name and name not in sets:
                raise InputError(f"{self.place(entry)}: there is no switching device rating set {name!r}")
            ratings = [*sets.get(name, ()), *[""] * _RATINGS][:_RATINGS]
            entry[0] = Line(line.number, [*line.fields[:4], *ratings, *line.fields[5:]])

    def _parse(self) -> powerio.BalancedNetwork:
        entries = [(name, entry) for name in _FOR_POWERIO for entry in self.entries(name)]

        def attempt(count: int) -> powerio.BalancedNetwork | str:
            try:
                text = io.StringIO(self._rewritten(entries[:count]))
                network: powerio.BalancedNetwork = powerio.parse(text, format="psse", name="case.raw").value
            except powerio.PowerIOError as error:
                return str(error)
            return network

        result = attempt(len(entries))
        if not isinstance(result, str):
            return result
        # powerio's messages name no line, so bisect for the first entry that brings on the same one.
        count = bisect_left(range(len(entries)), True, key=lambda count: attempt(count) == result)
        place = self.place(entries[count - 1][1]) if count else self.path
        raise InputError(f"{place}: {result.rpartition('read error: ')[2]}")

    def _rewritten(self, entries: Sequence[tuple[str, Entry]]) -> str:
        lines = [f"0, {self.base_mva!r}, {min(max(self.version, 32), 35)}, 0, 0, 60", "", ""]
        for section in _FOR_POWERIO:
            if section != "BUS" or self.version >= 34:
                lines.append(f"0 / BEGIN {section} DATA")
            for entry in (entry for name, entry in entries if name == section):
                rows = [[_plain(field) for field in line.fields] for line in entry]
                if section == "BRANCH":
                    rows[0][:2] = [bus.removeprefix("-") for bus in rows[0][:2]]
                # The last comma keeps powerio from reading a line of one field as parted by blanks.
                lines += [",".join(row) + "," for row in rows]
        return "\n".join([*lines, "0 / END OF DATA", "Q", ""])


def _extra_lines(section: str, first: Line) -> int:
    if section == "TRANSFORMER":
        return 3 if first.text(2, "0") == "0" else 4
    return 2 if section in ("TWO-TERMINAL DC", "VSC DC LINE") else 0


def _next_section(order: Sequence[str], position: int, terminator: str) -> int:
    """The position of the section that follows. Some programs skip one, and say so in the comment."""
    if order[position:] == ("SUBSTATION",):  # Its own parts end with a 0 too.
        return position
    named = terminator.upper().partition("BEGIN ")[2].lstrip()
    later = (index for index in range(position + 1, len(order)) if named.startswith(order[index]))
    return next(later, position + 1)


def _plain(field: str) -> str:
    """A field as powerio wants it: text in single quotes, and exponents with an E."""
    if field.startswith(("'", '"')):
        return "'" + as_text(field).replace("'", " ") + "'"
    return re.sub(r"^([+-]?[0-9.]+)[Dd](?=[+-]?[0-9]+$)", r"\1E", field)
