"""A solved PyPSA network as a schedule."""

from pathlib import Path

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork, PypsaNetwork
from pyfreq.io.pypsa.parts import Port, varies
from pyfreq.io.pypsa.storage import energy_offset_mwh
from pyfreq.io.tabular.text_files import listed
from pyfreq.system.system import ONLINE_THRESHOLD_MW

# Solvers return binaries to within a tolerance.
_STATUS_TOLERANCE = 1e-3


def solved_tables(network: PypsaNetwork | str | Path) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The schedule in a solved network.

    Returns:
        Tables of step by name, for `output`, `status`, `energy` and `link_flow`; and notes on them.

    Raises:
        InputError: If the network holds no dispatch.
    """
    source = OpenNetwork(network)
    if not source.solved:
        raise InputError(f"{source.label} holds no dispatch: solve it first, with `network.optimize()`")
    layout, snapshots = Layout(source), source.snapshots
    names, notes = layout.names, list(snapshots.notes)
    output = {names[port.part]: port.solved_mw() for port in layout.plants}
    output |= {names[storage.part]: storage.solved_mw() for storage in layout.storage}
    energy = {
        names[part]: np.nan_to_num(part.peek("e" if part.kind == "Store" else "state_of_charge"))
        + energy_offset_mwh(source, part)
        for part in (storage.part for storage in layout.storage)
    }
    tables = {
        "output": output,
        "status": _status(source, layout, notes),
        "energy": energy,
        "link_flow": {
            names[sending.part]: _link_flow_mw(sending, receiving) for sending, receiving in layout.dc_links
        },
    }
    if shed_mwh := sum(port.solved_mw().clip(0) @ snapshots.lengths_h for port in layout.shedding):
        notes.append(f"PyPSA sheds {shed_mwh:,.1f} MWh of load, which shows as a lack of output.")
    return {
        quantity: pd.DataFrame(columns).iloc[snapshots.of_step].set_axis(snapshots.timeline.starts)
        for quantity, columns in tables.items()
        if columns
    }, notes


def _link_flow_mw(sending: Port, receiving: Port) -> Floats:
    """A DC link's flow is what leaves the end that sends. In reverse that is `bus1`."""
    forward_mw = -sending.solved_mw()
    return np.where(forward_mw > 0, forward_mw, receiving.solved_mw())


def _status(source: OpenNetwork, layout: Layout, notes: list[str]) -> dict[str, Floats]:
    """PyPSA gives plant with no status a 0, and leaves out of its files a status that is always 1."""
    status, unclear = {}, []
    for port in layout.plants:
        part, producing = port.part, abs(port.solved_mw()) > ONLINE_THRESHOLD_MW
        name, least_mw = layout.names[part], np.fmax(port.range_mw()[0], part.peek("p_set"))
        if part.row["committable"]:
            given = part.peek("status") * (1 if source.optimised or part.has_series("status") else np.nan)
            is_binary = np.minimum(abs(given), abs(given - 1)) <= _STATUS_TOLERANCE
            status[name] = np.where(is_binary, np.round(given), producing)
            unclear += [] if np.all(is_binary) else [name]
        elif layout.identity(port).kind in ("thermal", "nuclear") and varies(least_mw):
            # The case has these online whenever they are available.
            status[name] = 1.0 * producing
    if unclear:
        notes.append(
            "Where PyPSA's status is missing or is not 0 or 1, as under linearized_unit_commitment, a "
            f"unit is taken as online if it produces: {listed(unclear)}."
        )
    return status
