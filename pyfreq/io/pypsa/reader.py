"""A PyPSA network as a case."""

from pathlib import Path
from typing import Any

from pyfreq.errors import InputError
from pyfreq.io.pypsa.fleet import Fleet
from pyfreq.io.pypsa.fuel import Fuel
from pyfreq.io.pypsa.grid import BASE_MVA, read_branches, read_buses, read_links, read_load_mw
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork, PypsaNetwork
from pyfreq.io.pypsa.plants import add_plants
from pyfreq.io.pypsa.storage import add_storage
from pyfreq.io.pypsa.unread import name_what_was_not_read
from pyfreq.system import System


def read_pypsa(network: PypsaNetwork | str | Path) -> System:
    """The electric power system of a PyPSA network.

    Args:
        network: A `pypsa.Network`, a netCDF file, or a folder from `export_to_csv_folder`.

    Returns:
        The system. Its `notes` and `ignored` say what was assumed and what was left out, and its `warnings`
        repeat those that could change the cost or the verdict.

    Raises:
        InputError: If PyPSA is missing or cannot read the files, or the data are not a valid case.
    """
    source = OpenNetwork(network)
    try:
        return _system(source)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None


def _system(source: OpenNetwork) -> System:
    layout, snapshots, findings = Layout(source), source.snapshots, source.findings
    fuel, fleet = Fuel(source, layout), Fleet(layout.names)
    add_plants(source, layout, fuel, fleet)
    add_storage(source, layout, fleet)
    parts: dict[str, Any] = {
        "buses": read_buses(layout),
        "units": fleet.units,
        "branches": read_branches(source, layout),
        "links": read_links(source, layout),
        "load_mw": read_load_mw(source, layout)[:, snapshots.of_step],
    }
    for field in ("available_mw", "minimum_mw", "inflow_mw", "cost_per_mwh"):
        parts[field] = {name: values[snapshots.of_step] for name, values in getattr(fleet, field).items()}
    name_what_was_not_read(source, layout, fuel)
    return System(
        name=source.network.name or "PyPSA network",
        times=snapshots.timeline.starts,
        end=snapshots.timeline.end,
        base_mva=BASE_MVA,
        notes=[*snapshots.notes, *findings.notes],
        ignored=findings.ignored,
        warnings=findings.warnings,
        **parts,
    )
