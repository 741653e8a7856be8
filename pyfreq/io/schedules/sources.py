"""The tables of a schedule, from files, workbooks, data frames, result folders and PyPSA networks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.pypsa.network import PypsaNetwork, is_pypsa
from pyfreq.io.pypsa.results import solved_tables
from pyfreq.io.tabular.table import Table, fold
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES, read_table, read_tables_in
from pyfreq.io.tabular.text_files import listed
from pyfreq.io.tabular.times import TIME_COLUMNS

Source: TypeAlias = str | Path | pd.DataFrame | PypsaNetwork
Sources: TypeAlias = Source | Sequence[Source]
Quantity = Literal["output", "charging", "above_minimum", "fixed_output", "status", "energy", "link_flow"]

POWER: tuple[Quantity, ...] = ("output", "charging", "above_minimum", "fixed_output")
NAME_COLUMNS = ("name", "unit", "unit_name", "generator", "gen", "gen_uid", "device", "object", "child_name")
OUTPUT_WORDS = ("power_mw", "mw", "power", "output", "output_mw", "dispatch", "dispatch_mw", "generation")
STATUS_WORDS = ("on", "status", "commitment", "committed", "online")
ENERGY_WORDS = ("soc", "soc_mwh", "state_of_charge", "state_of_charge_mwh", "stored_mwh")
# Beside output these could mean what was produced, so they count only in a table that is given as storage.
LOOSE_ENERGY_WORDS = ("energy_mwh", "mwh", "energy", "storage", "level")

# PowerSimulations.jl names each result `<quantity>__<device type>`.
_SIENNA_QUANTITIES: dict[str, Quantity] = {
    "FlowActivePowerVariable": "link_flow",
    "ActivePowerVariable": "output",
    "ActivePowerOutVariable": "output",
    "ActivePowerInVariable": "charging",
    "ActivePowerPumpVariable": "charging",
    "PowerAboveMinimumVariable": "above_minimum",
    "ActivePowerTimeSeriesParameter": "fixed_output",
    "OnVariable": "status",
    "EnergyVariable": "energy",
}
_SIENNA_FIXED_TYPES = ("RenewableNonDispatch", "RenewableFix", "HydroDispatch")
_OWN_TABLES: dict[str, Quantity] = {"dispatch": "output", "commitment": "status"}
_RUN_TABLES: dict[str, Quantity] = _OWN_TABLES | {"storage": "energy", "flows": "link_flow"}
_LABELS: dict[Quantity, str] = {"output": "dispatch", "status": "commitment", "energy": "storage"}


class ScheduleSources(NamedTuple):
    """Where each part of a schedule is read from."""

    dispatch: Sources | None = None
    commitment: Sources | None = None
    storage: Sources | None = None
    reserves: Sources | None = None

    def paths(self) -> dict[str, list[Path]]:
        """By part, the sources that are files or folders."""
        return {
            part: [Path(one).expanduser() for one in as_list(sources) if isinstance(one, str | Path)]
            for part, sources in self._asdict().items()
        }

    def require_dispatch(self) -> None:
        """Raise `InputError` if another part is given without the dispatch."""
        given = [part for part, sources in self._asdict().items() if sources is not None]
        if given and self.dispatch is None:
            raise InputError(f"a {given[0]} table was given without a dispatch")


class SourceTable(NamedTuple):
    """A table and the quantity that it holds.

    Attributes:
        device_type: If its file's name gives one.
        asked_for: Whether the user gave it for this quantity, and it did not just come with the dispatch.
    """

    table: Table
    quantity: Quantity
    device_type: str = ""
    asked_for: bool = False


def as_list(sources: Sources | None) -> list[Source]:
    """One source, several or none, as a list."""
    if sources is None:
        return []
    return list(sources) if isinstance(sources, Sequence) and not isinstance(sources, str) else [sources]


def source_tables(source: Source, default: Quantity, notes: list[str]) -> list[SourceTable]:
    """The tables of one source. `default` is what a table holds if neither its file nor its sheet says.

    Raises:
        InputError: If a folder holds no table of that quantity.
    """
    label = _LABELS[default]
    if isinstance(source, pd.DataFrame):
        return [SourceTable(read_table(source, (), label=f"the {label} table"), default)]
    if is_pypsa(source):
        return _pypsa_tables(source, notes)
    if not isinstance(source, str | Path):
        raise InputError(f"the {label} is a {type(source).__name__}: give a path, a data frame or a network")
    path = Path(source).expanduser()
    if path.name.startswith(("generators-", "storage_units-")) and path.is_file() and is_pypsa(path.parent):
        notes.append(f"{path.name} is part of a PyPSA export, so all the results in its folder were read.")
        return _pypsa_tables(path.parent, notes)
    tables = list(
        _folder_tables(path, default, notes) if path.is_dir() else _file_tables(path, default, notes)
    )
    if path.is_dir() and not any(
        one.quantity in (POWER if default == "output" else (default,)) for one in tables
    ):
        raise InputError(f"{path}: it holds no {label} table, going by the names of files")
    return tables


def _pypsa_tables(network: PypsaNetwork | Path, notes: list[str]) -> list[SourceTable]:
    frames, time_notes = solved_tables(network)
    notes += time_notes
    quantities: tuple[Quantity, ...] = ("output", "status", "energy", "link_flow")
    return [
        SourceTable(read_table(frames[quantity], (), label=f"PyPSA's {quantity.replace('_', ' ')}"), quantity)
        for quantity in quantities
        if quantity in frames
    ]


def _file_tables(path: Path, default: Quantity, notes: list[str]) -> Iterator[SourceTable]:
    """A file's one table, or those sheets of a workbook whose titles say what they hold."""
    sheets = read_tables_in(path, (*TIME_COLUMNS, *NAME_COLUMNS))
    named: dict[str, Quantity] = {}
    if len(sheets) > 1:
        for title in sheets:
            words = {fold(title), *fold(title).split("_")}
            if words & {*ENERGY_WORDS} or (default == "energy" and fold(title) in LOOSE_ENERGY_WORDS):
                named[title] = "energy"
            elif words & {*STATUS_WORDS, *OUTPUT_WORDS}:
                named[title] = "status" if words & {*STATUS_WORDS} else "output"
    if not named or (default != "energy" and set(named.values()) == {"energy"}):
        table = next(iter(sheets.values())) if len(sheets) == 1 else read_table(path, TIME_COLUMNS)
        yield SourceTable(table, *(_sienna_result(path) or (default,)))
        return
    if unread := [repr(title) for title in sheets if title not in named]:
        notes.append(f"Not read in {path.name}: the sheets {listed(unread)}.")
    yield from (SourceTable(sheets[title], quantity) for title, quantity in named.items())


def _sienna_result(path: Path) -> tuple[Quantity, str] | None:
    """The quantity and the device type in the name of a PowerSimulations.jl result."""
    key, separator, device_type = path.stem.partition("__")
    quantity = next((held for name, held in _SIENNA_QUANTITIES.items() if key.endswith(name)), None)
    return (quantity, device_type) if separator and quantity else None


def _folder_tables(folder: Path, default: Quantity, notes: list[str]) -> Iterator[SourceTable]:
    """The tables of a run folder, or the results of PowerSimulations.jl at any depth."""
    files = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in TABLE_SUFFIXES]
    files = [path for path in files if not path.name.startswith((".", "~$"))]
    known = _RUN_TABLES if (folder / "summary.json").is_file() or default == "energy" else _OWN_TABLES
    if own := [path for path in files if path.parent == folder and fold(path.stem) in known]:
        yield from (SourceTable(read_table(path, TIME_COLUMNS), known[fold(path.stem)]) for path in own)
        return
    unread = []
    for path in files:
        quantity, device_type = _sienna_result(path) or (None, "")
        is_forecast = quantity == "fixed_output" and not device_type.startswith(_SIENNA_FIXED_TYPES)
        if quantity is None or is_forecast or "Load" in device_type:
            unread.append(path.name)
        else:
            yield SourceTable(read_table(path, TIME_COLUMNS), quantity, device_type)
    if unread:
        notes.append(f"Not read in {folder}: {listed(unread)}.")
