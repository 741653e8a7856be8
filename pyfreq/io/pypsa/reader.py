"""A PyPSA network as a case."""

from pathlib import Path

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.pypsa.network import OpenNetwork, PypsaNetwork, quietly
from pyfreq.io.pypsa.units import read_fleet
from pyfreq.system import Branch, Bus, Link, System

_BASE_MVA = 100.0
# Inputs that would change PyPSA's dispatch and have no counterpart here. Others are read, or concern only
# investment, losses and reactive power.
_NOT_MODELLED = {
    "Generator": ("e_sum_min", "e_sum_max", "maintainable", "p_nom_mod"),
    "StorageUnit": (
        *("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "sign"),
        *("spill_cost", "marginal_cost_quadratic", "marginal_cost_storage"),
    ),
    "Store": ("p_set", "e_set", "sign", "marginal_cost", "marginal_cost_quadratic", "marginal_cost_storage"),
    "Link": (
        *("efficiency", "marginal_cost", "marginal_cost_quadratic", "committable", "maintainable"),
        *("p_set", "ramp_limit_up", "ramp_limit_down", "delay"),
    ),
    "Line": ("v_ang_min", "v_ang_max"),
    "Transformer": ("v_ang_min", "v_ang_max", "phase_shift_min", "phase_shift_max"),
}


def read_pypsa(network: PypsaNetwork | str | Path) -> System:
    """The electric power system of a PyPSA network.

    Args:
        network: A `pypsa.Network`, a netCDF file, or a folder from `export_to_csv_folder`.

    Returns:
        The system. Its `notes` and `ignored` say what was assumed and what was left out.

    Raises:
        InputError: If PyPSA is missing or cannot read the files, or the data are not a valid case.
    """
    source = OpenNetwork(network)
    try:
        return _system(source)
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None


def _system(source: OpenNetwork) -> System:
    _name_what_is_left_out(source)
    fleet, branches, links, buses = read_fleet(source), _branches(source), _links(source), source.buses
    source.note(
        "DC buses have no frequency, but are audited as an AC island", buses.index[buses["carrier"] == "DC"]
    )
    located = buses[["x", "y"]].to_numpy().any()
    return System(
        name=source.network.name or "PyPSA network",
        buses=[
            Bus(name=name, area=row.get("country") if isinstance(row.get("country"), str) else "").replace(
                **({"longitude": row["x"], "latitude": row["y"]} if located else {})
            )
            for name, row in buses.iterrows()
        ],
        units=fleet.units,
        branches=branches,
        links=links,
        times=source.timeline.hours,
        load_mw=_load_mw(source),
        available_mw=fleet.available_mw,
        minimum_mw=fleet.minimum_mw,
        inflow_mw=fleet.inflow_mw,
        base_mva=_BASE_MVA,
        notes=[*source.timeline.notes, *source.notes],
        ignored=source.ignored,
    )


def _load_mw(source: OpenNetwork) -> Floats:
    loads = source.electric("Load")
    drawn_mw = source.by_hour("Load", "p_set")[loads.index] * -loads["sign"]
    return (
        drawn_mw.T.groupby(loads["bus"]).sum().reindex(source.buses.index, fill_value=0).to_numpy(dtype=float)
    )


def _branches(source: OpenNetwork) -> list[Branch]:
    """Lines and transformers, with the per-unit reactances that PyPSA derives from types and taps."""
    with quietly():
        # PyPSA derives them in place, and cannot copy a network that has been solved.
        derived = type(source.network)()
        for kind in ("LineType", "TransformerType", "Bus", "Line", "Transformer"):
            table = source.network.components[kind].static
            derived.add(kind, table.index, overwrite=True, **table)
        derived.calculate_dependent_values()
    branches = []
    for kind in ("Line", "Transformer"):
        table = derived.components[kind].static
        limit_mw = source.capacity(kind) * source.constant(kind, "s_max_pu")
        if kind == "Transformer":
            # A standard type sets the rating.
            limit_mw = limit_mw.where(limit_mw > 0, table["s_nom"])
        for name, own_name in source.names(kind).items():
            row = table.loc[name]
            # Flows in a DC grid divide by resistance, as those in an AC grid do by reactance.
            impedance = "r_pu_eff" if source.buses.loc[row["bus0"], "carrier"] == "DC" else "x_pu_eff"
            branches.append(
                Branch(
                    name=own_name,
                    from_bus=row["bus0"],
                    to_bus=row["bus1"],
                    reactance_pu=row[impedance] * _BASE_MVA,
                    limit_mw=limit_mw[name] if np.isfinite(limit_mw[name]) else None,
                    phase_shift_deg=row.get("phase_shift", 0),
                )
            )
    return branches


def _links(source: OpenNetwork) -> list[Link]:
    table, nominal_mw = source.electric("Link"), source.capacity("Link")
    least_mw, most_mw = (source.constant("Link", f"p_{end}_pu") * nominal_mw for end in ("min", "max"))
    return [
        Link(
            name=own_name,
            from_bus=table.loc[name, "bus0"],
            to_bus=table.loc[name, "bus1"],
            min_mw=least_mw[name],
            max_mw=most_mw[name],
        )
        for name, own_name in source.names("Link").items()
    ]


def _name_what_is_left_out(source: OpenNetwork) -> None:
    network = source.network
    of_stores = {
        link for behind in source.stores_with_links.values() for link in (behind.charger, behind.discharger)
    }
    for kind in ("Load", *_NOT_MODELLED):
        component, active, electric = network.components[kind], source.active(kind), source.electric(kind)
        source.ignore(f"{kind}, not active", component.static.index.difference(active.index))
        others = [n for n in active.index.difference(electric.index) if kind != "Link" or n not in of_stores]
        shedding = " or that sheds load" if kind == "Generator" else ""
        source.ignore(f"{kind} of another energy carrier{shedding}", others)
        for attribute in component.defaults.index.intersection(_NOT_MODELLED.get(kind, ())):
            default, values = component.defaults.loc[attribute, "default"], electric[attribute]
            is_set = values.notna() & (values != default)
            if attribute in component.dynamic:
                is_set |= electric.index.isin(component.dynamic[attribute].columns)
            source.ignore(f"{kind}.{attribute}", electric.index[is_set])
        extendable = electric.filter(like="_nom_extendable").any(axis=1)
        which = "optimised" if source.solved else "present, since the network is not solved"
        source.note(f"Extendable {kind} capacities are fixed as {which}", electric.index[extendable])
    ports = source.electric("Link").filter(regex=r"^bus([2-9]|\d\d+)$")
    source.ignore("Further outputs of links", ports.index[(ports != "").any(axis=1)])
    for component in network.components.values():
        if component.name in ("GlobalConstraint", "ShuntImpedance", "Process"):
            source.ignore(component.name, component.static.index)
