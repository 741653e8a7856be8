"""A solved PyPSA network as a schedule, and a schedule written back into a network."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.pypsa.network import OpenNetwork, PypsaNetwork
from pyfreq.io.tabular.text_files import listed


def solved_tables(network: PypsaNetwork | str | Path) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The schedule in a solved network.

    Returns:
        Tables of time by name, for `output`, `status`, `energy` and `link_flow`; and notes on the times.

    Raises:
        InputError: If the network holds no dispatch.
    """
    source = OpenNetwork(network)
    if not source.solved:
        raise InputError(f"{source.label} holds no dispatch: solve it first, with `network.optimize()`")

    def result(kind: str, attribute: str) -> pd.DataFrame:
        names = source.names(kind)
        return source.by_snapshot(kind, attribute)[list(names)].fillna(0).rename(columns=names)

    stores_mw = result("Store", "p")
    drawn_mw, delivered_mw = source.by_snapshot("Link", "p0"), -source.by_snapshot("Link", "p1")
    for name, behind in source.stores_with_links.items():
        net_mw = delivered_mw.get(behind.discharger, 0) - drawn_mw.get(behind.charger, 0)
        stores_mw[source.names("Store")[name]] = net_mw
    tables = {
        "output": pd.concat([result("Generator", "p"), result("StorageUnit", "p"), stores_mw], axis=1),
        # PyPSA writes a status of 0 for generators that have none.
        "status": result("Generator", "status").loc[
            :, source.electric("Generator")["committable"].to_numpy()
        ],
        "energy": pd.concat([result("StorageUnit", "state_of_charge"), result("Store", "e")], axis=1),
        "link_flow": result("Link", "p0"),
    }
    timeline = source.timeline
    notes = [note for note in timeline.notes if "end to end" in note or "not times" in note]
    return {name: timeline.by_step(table) for name, table in tables.items() if len(table.columns)}, notes


def write_results(network: PypsaNetwork, tables: Mapping[str, pd.DataFrame]) -> None:
    """Replace a network's results with a run's tables. Snapshots outside the run are left as they are.

    Args:
        network: The `pypsa.Network` that the case was read from.
        tables: The run's `dispatch`, `commitment`, `storage` and `flows`, and its `prices` if it has any.

    Raises:
        InputError: If the run lacks one of the network's components or covers none of its snapshots.
            The network is then unchanged.
    """
    source = OpenNetwork(network)
    steps, results = source.timeline.steps, {}

    def by_snapshot(name: str, kind: str, how: str = "mean") -> pd.DataFrame:
        table, names = (
            tables[name],
            source.names(kind) if kind != "Bus" else {b: b for b in source.buses.index},
        )
        if name != "storage" and (missing := [own for own in names.values() if own not in table]):
            raise InputError(f"the run is of another network: it has no {kind} {listed(missing)}")
        times = steps.where(steps.isin(table.index), steps.floor("h"))
        covered = times.isin(table.index)
        if not covered.any():
            raise InputError(
                f"the run starts at {table.index[0]}, and covers none of the network's snapshots"
            )
        values = table.loc[times[covered]].reindex(columns=list(names.values()), fill_value=0)
        values = (
            values.set_axis(list(names), axis=1).groupby(source.timeline.snapshot_of_step[covered]).agg(how)
        )
        return values.set_axis(network.snapshots[values.index])

    results["Generator", "p"] = by_snapshot("dispatch", "Generator")
    status = by_snapshot("commitment", "Generator", "max")
    results["Generator", "status"] = status.loc[:, source.electric("Generator")["committable"]]
    results["StorageUnit", "p"] = net_mw = by_snapshot("dispatch", "StorageUnit")
    results["StorageUnit", "p_dispatch"], results["StorageUnit", "p_store"] = (
        net_mw.clip(0),
        (-net_mw).clip(0),
    )
    results["StorageUnit", "state_of_charge"] = by_snapshot("storage", "StorageUnit", "last")
    results["Store", "p"] = stores_mw = by_snapshot("dispatch", "Store")
    results["Store", "e"] = by_snapshot("storage", "Store", "last")
    for kind in ("Line", "Transformer", "Link"):
        results[kind, "p0"] = flow_mw = by_snapshot("flows", kind)
        results[kind, "p1"] = -flow_mw
    efficiency = source.active("Link")["efficiency"]
    for name, behind in source.stores_with_links.items():
        net, stores_mw[name] = stores_mw[name].copy(), 0.0
        if link := behind.charger:
            results["Link", "p0"][link] = drawn_mw = (-net).clip(0)
            results["Link", "p1"][link] = -drawn_mw * efficiency[link]
            stores_mw[name] -= drawn_mw * efficiency[link]
        if link := behind.discharger:
            results["Link", "p0"][link] = drawn_mw = net.clip(0) / efficiency[link]
            results["Link", "p1"][link] = -net.clip(0)
            stores_mw[name] += drawn_mw
    if "prices" in tables:
        results["Bus", "marginal_price"] = by_snapshot("prices", "Bus")
    for (kind, attribute), values in results.items():
        dynamic = network.components[kind].dynamic
        merged = values.astype(float).combine_first(dynamic[attribute]).reindex(network.snapshots)
        dynamic[attribute] = merged.rename_axis(columns=dynamic[attribute].columns.name)
