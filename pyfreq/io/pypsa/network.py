"""A PyPSA network, opened by PyPSA itself, and the part of it that is an electric power system."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.pypsa.snapshots import Timeline
from pyfreq.io.tabular.text_files import listed

PypsaNetwork: TypeAlias = Any
"""A `pypsa.Network`. PyPSA is an extra, so its class cannot be named here."""

_ELECTRIC_CARRIERS = ("ac", "dc", "electricity", "elec", "el", "low voltage", "")
_LOAD_SHEDDING_CARRIERS = ("load", "load shedding", "load_shedding", "load-shedding")
# The columns that hold the buses of each type of component.
_TERMINALS = dict.fromkeys(("Generator", "StorageUnit", "Store", "Load"), ("bus",)) | dict.fromkeys(
    ("Line", "Transformer", "Link"), ("bus0", "bus1")
)
# Types whose names must differ from each other's in pyfreq, though not in PyPSA.
_NAMESPACES = (("Generator", "StorageUnit", "Store"), ("Line", "Transformer", "Link"))
_CAPACITY = dict.fromkeys(("Generator", "StorageUnit", "Link"), "p_nom") | {
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}


def is_pypsa(source: object) -> bool:
    """Whether something is a `pypsa.Network`, a netCDF file, or a folder that PyPSA exported."""
    if not isinstance(source, str | Path):
        return any(kind.__module__.partition(".")[0] == "pypsa" for kind in type(source).__mro__)
    path = Path(source).expanduser()
    exported = (path / "buses.csv").is_file() and any(
        (path / name).is_file() for name in ("network.csv", "snapshots.csv", "generators.csv")
    )
    return (exported and not (path / "case.toml").exists()) or (
        path.suffix.lower() == ".nc" and path.is_file()
    )


@dataclass(frozen=True)
class StoreWithLinks:
    """A store on a bus of its own, with the links that charge and discharge it. Each may be missing."""

    bus: str
    charger: str | None
    discharger: str | None


class OpenNetwork:
    """The active electric components of a network. The network itself is never changed.

    Attributes:
        notes: What was assumed while reading.
        ignored: What the network holds that pyfreq does not model.
    """

    def __init__(self, source: PypsaNetwork | str | Path) -> None:
        self.label = str(source) if isinstance(source, str | Path) else "the PyPSA network"
        self.network = _opened(Path(source).expanduser()) if isinstance(source, str | Path) else source
        self.notes: list[str] = []
        self.ignored: list[str] = []
        if getattr(self.network, "has_scenarios", False):
            raise InputError(f"{self.label} has scenarios; choose one with `network.get_scenario(name)`")
        weights = self.network.snapshot_weightings
        stores_energy = len(self.network.storage_units) or len(self.network.stores)
        duration_h = weights["stores" if stores_energy else "objective"].to_numpy(dtype=float)
        try:
            self.timeline = Timeline.of(self.network.snapshots, duration_h, weights["objective"].to_numpy())
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        self._electric: dict[str, pd.DataFrame] = {}

    def note(self, text: str, names: Any) -> None:
        """Add a note about some components, unless there are none."""
        if len(names):
            self.notes.append(f"{text}: {listed([str(name) for name in names])}.")

    def ignore(self, what: str, names: Any) -> None:
        """List some components, or one of their attributes, as not modelled."""
        if len(names):
            self.ignored.append(f"{what}: {listed([str(name) for name in names])}")

    @cached_property
    def buses(self) -> pd.DataFrame:
        """The electric buses: those with an electric carrier, and any that a line or transformer touches."""
        network, buses = self.network, self.network.buses
        wired = [
            branches[end] for branches in (network.lines, network.transformers) for end in ("bus0", "bus1")
        ]
        return buses[
            buses["carrier"].str.lower().isin(_ELECTRIC_CARRIERS) | buses.index.isin(pd.concat(wired))
        ]

    def active(self, kind: str) -> pd.DataFrame:
        """The static table of one type of component, without those that are switched off."""
        table = self.network.components[kind].static
        return table[table["active"].astype(bool)]

    def electric(self, kind: str) -> pd.DataFrame:
        """The active components of one type whose buses are all electric."""
        if kind not in self._electric:
            table = self.active(kind)
            kept = table[list(_TERMINALS[kind])].isin(list(self.buses.index)).all(axis=1)
            if kind == "Generator":
                # pyfreq sheds load by itself, and reports it.
                kept &= ~table["carrier"].str.lower().isin(_LOAD_SHEDDING_CARRIERS) & (table["sign"] == 1)
            if kind == "Store":
                kept |= table.index.isin(list(self.stores_with_links))
            self._electric[kind] = table[kept]
        return self._electric[kind]

    @cached_property
    def stores_with_links(self) -> dict[str, StoreWithLinks]:
        """By name, the stores that are PyPSA's usual model of a battery: alone on a bus, behind links."""
        links, found = self.active("Link"), {}
        users = Counter(
            bus for kind in ("Generator", "StorageUnit", "Store", "Load") for bus in self.active(kind)["bus"]
        )
        for name, bus in self.active("Store")["bus"].items():
            into, out_of = links[links["bus1"] == bus], links[links["bus0"] == bus]
            ends = {*into["bus0"], *out_of["bus1"]}
            alone = bus not in self.buses.index and users[bus] == 1 and max(len(into), len(out_of)) == 1
            if alone and len(ends) == 1 and (end := ends.pop()) in self.buses.index:
                found[name] = StoreWithLinks(
                    end, next(iter(into.index), None), next(iter(out_of.index), None)
                )
        return found

    def names(self, kind: str) -> dict[str, str]:
        """pyfreq's name for each electric component of a type. A name that two types share gains the type."""
        kinds = next(kinds for kinds in _NAMESPACES if kind in kinds)
        uses = Counter(name for each in kinds for name in self.electric(each).index)
        return {name: name if uses[name] == 1 else f"{name} ({kind})" for name in self.electric(kind).index}

    def capacity(self, kind: str) -> pd.Series:
        """Nominal MW, or MWh for stores. An extendable one in a solved network has its optimised value."""
        table, field = self.active(kind), _CAPACITY[kind]
        optimised = table[f"{field}_extendable"] & self.solved
        return table[f"{field}_opt"].where(optimised, table[field]).clip(lower=0)

    @cached_property
    def solved(self) -> bool:
        """Whether the network holds a dispatch."""
        return not (self.network.generators_t["p"].empty and self.network.storage_units_t["p"].empty)

    def by_snapshot(self, kind: str, attribute: str) -> pd.DataFrame:
        """An attribute of the active components, snapshot by name.

        PyPSA leaves out of its files each series that equals the attribute's default.
        """
        component, table = self.network.components[kind], self.active(kind)
        constant = table[attribute] if attribute in table else component.defaults.loc[attribute, "default"]
        constant = pd.Series(constant, table.index, dtype=float)
        varying = component.dynamic[attribute].reindex(index=self.network.snapshots, columns=table.index)
        return varying.astype(float).fillna(constant)

    def by_hour(self, kind: str, attribute: str) -> pd.DataFrame:
        """An attribute of the active components, hour by name."""
        return self.timeline.by_hour(self.by_snapshot(kind, attribute))

    def constant(self, kind: str, attribute: str) -> pd.Series:
        """An attribute that pyfreq holds constant. One that varies is averaged, and listed as ignored."""
        values = self.by_hour(kind, attribute)
        varies = values.max() - values.min() > 1e-9
        self.ignore(
            f"The variation in time of {kind}.{attribute}, whose mean is used", values.columns[varies]
        )
        return values.mean().where(varies, values.iloc[0])


@contextmanager
def quietly() -> Iterator[None]:
    """Hides PyPSA's progress messages and its warnings about future versions."""
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _opened(path: Path) -> PypsaNetwork:
    with quietly():
        try:
            pypsa = import_module("pypsa")
        except ImportError:
            raise InputError(f"{path}: a PyPSA network needs the package pypsa: pip install pypsa") from None
        try:
            # PyPSA would otherwise ask the internet whether it has a newer version.
            with pypsa.option_context("general.allow_network_requests", False):
                return pypsa.Network(path)
        except Exception as error:  # PyPSA lets through whatever pandas and xarray raise.
            raise InputError(f"{path}: PyPSA cannot read it: {error}") from None
