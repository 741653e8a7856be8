"""A PyPSA network, opened by PyPSA itself."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.pypsa.findings import Finding, Findings
from pyfreq.io.pypsa.parts import CONVERTERS, Part, Table
from pyfreq.io.pypsa.snapshots import Snapshots

PypsaNetwork: TypeAlias = Any
"""A `pypsa.Network`. PyPSA is an extra, so its class cannot be named here."""

# Catalogues, drawings and what PyPSA derives for itself.
_NOT_EQUIPMENT = ("LineType", "TransformerType", "Shape", "SubNetwork")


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


class OpenNetwork:
    """The components and the snapshots of a network. The network itself is never changed.

    Attributes:
        optimised: Whether its results come from `optimize`, and not from a power flow or `write_pypsa`.
        tables: By type of component.
    """

    def __init__(self, source: PypsaNetwork | str | Path) -> None:
        self.label = str(source) if isinstance(source, str | Path) else "the PyPSA network"
        network = _opened(Path(source).expanduser()) if isinstance(source, str | Path) else source
        self.network, self.findings = network, Findings()
        if getattr(network, "has_scenarios", False):
            raise InputError(f"{self.label} has scenarios; choose one with `network.get_scenario(name)`")
        components = [each for each in network.components.values() if each.name not in _NOT_EQUIPMENT]
        self.optimised = any(each.static.filter(like="_nom_opt").to_numpy().any() for each in components)
        self.tables = {
            each.name: Table(each, network.snapshots, self.findings, optimised=self.optimised)
            for each in components
        }
        try:
            stores_energy = bool(self.active("StorageUnit", "Store"))
            self.snapshots = Snapshots(
                network.snapshots, network.snapshot_weightings, stores_energy=stores_energy
            )
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None
        for text in self.snapshots.differences:
            self.findings.add(Finding.DIFFERS, text)

    def active(self, *kinds: str) -> list[Part]:
        """The components of some types, without those that are switched off."""
        return [
            part for kind in kinds if kind in self.tables for part in self.tables[kind].parts if part.active
        ]

    @cached_property
    def solved(self) -> bool:
        """Whether the network holds a dispatch."""
        results = {"Generator": "p", "StorageUnit": "p", "Store": "p"} | dict.fromkeys(CONVERTERS, "p0")
        return any(name in self.tables[kind].series for kind, name in results.items() if kind in self.tables)

    @cached_property
    def peak_load_mw(self) -> float:
        """The highest sum of all loads."""
        return float(np.max(sum(abs(load.peek("p_set")) for load in self.active("Load"))))

    def finite(self, capacity: float) -> float:
        """A capacity, or in place of an infinite one, more than the whole network can take or give."""
        return self._ample_mw if np.isinf(capacity) else capacity

    @cached_property
    def _ample_mw(self) -> float:
        sizes = [part.size for part in self.active("Load", "Generator", "StorageUnit", "Store", *CONVERTERS)]
        return 10 * sum(size for size in sizes if np.isfinite(size))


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
