"""PyPSA's generators, storage units and stores as units."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.system import Unit
from pyfreq.system.components import DYNAMIC_FIELDS
from pyfreq.system.costs import POLYNOMIAL_NOTE, polynomial_cost_curve

# The first pattern that a generator's carrier matches, or else its name, gives its kind.
_KINDS = {
    "rooftop_solar": r"rooftop",
    "csp": r"\bcsp\b|solar thermal",
    "wind": r"wind",
    "solar": r"solar|\bpv",
    "hydro": r"hydro(?!gen)|\bror\b|river|\bphs\b|pumped|reservoir",
    "nuclear": r"nuclear",
    "thermal": r"gas|cgt|coal|lignite|oil|diesel|bio|waste|geothermal|steam|chp|thermal",
}
_ASSUMED = {
    "thermal": "Generators of an unknown carrier are taken as thermal units",
    "infeed": "Generators of an unknown carrier with a varying p_max_pu are taken to have no response",
}


@dataclass
class Fleet:
    """The units of a network, and their hourly profiles by name."""

    units: list[Unit] = field(default_factory=list)
    available_mw: dict[str, Floats] = field(default_factory=dict)
    minimum_mw: dict[str, Floats] = field(default_factory=dict)
    inflow_mw: dict[str, Floats] = field(default_factory=dict)

    def add(self, name: str, row: pd.Series, most_mw: pd.Series, nominal_mw: float, **fields: Any) -> None:
        """Add a unit. Columns of the network that are named after a unit's dynamic fields set them."""
        max_mw = max(nominal_mw, most_mw.max())
        stated = {
            key: row[key]
            for key in (*DYNAMIC_FIELDS, "rating_mva", "can_trip")
            if key in row and pd.notna(row[key]) and row[key] != ""
        }
        self.units.append(Unit(name=name, technology=row["carrier"], max_mw=max_mw, **fields, **stated))
        if (most_mw != max_mw).any():
            self.available_mw[name] = most_mw.to_numpy()


def read_fleet(source: OpenNetwork) -> Fleet:
    """Every generator, storage unit and store on an electric bus."""
    fleet = Fleet()
    _add_generators(source, fleet)
    _add_storage_units(source, fleet)
    _add_stores(source, fleet)
    return fleet


def _kind_of(name: str, row: pd.Series) -> str | None:
    texts = (text.lower().replace("_", " ") for text in (row["carrier"], name))
    return next((kind for text in texts for kind, words in _KINDS.items() if re.search(words, text)), None)


def _add_generators(source: OpenNetwork, fleet: Fleet) -> None:
    table, nominal_mw = source.electric("Generator"), source.capacity("Generator")
    least_mw, most_mw = (source.by_hour("Generator", f"p_{end}_pu") * nominal_mw for end in ("min", "max"))
    fixed_mw = source.by_hour("Generator", "p_set")
    least_mw, most_mw = fixed_mw.fillna(least_mw), fixed_mw.fillna(most_mw).clip(lower=0)
    source.ignore("Consumption by generators", table.index[(least_mw[table.index] < 0).any()])
    least_mw = least_mw.clip(lower=0)
    costs = ("marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost", "shut_down_cost")
    table = table.assign(
        **{
            attribute: source.constant("Generator", attribute)[table.index]
            for attribute in (*costs, "ramp_limit_up", "ramp_limit_down")
            if attribute in source.network.generators_t
        }
    )
    found: dict[str, list[str]] = {}
    for name, own_name in source.names("Generator").items():
        row, least, most = table.loc[name], least_mw[name], most_mw[name]
        if (kind := _kind_of(name, row)) is None:
            kind = "infeed" if most.nunique() > 1 and not row["committable"] else "thermal"
            found.setdefault(_ASSUMED[kind], []).append(name)
        fields: dict[str, Any] = {"bus": row["bus"], "kind": kind, "cost_per_mwh": row["marginal_cost"]}
        if kind in ("thermal", "nuclear") or row["committable"]:
            fields |= _commitment(
                row, least.min(), max(nominal_mw[name], most.max()), source.timeline.snapshot_h
            )
            if kind not in ("thermal", "nuclear"):
                # Only thermal and nuclear units are committed.
                fields |= {"kind": "thermal"} | ({} if kind in ("hydro", "csp") else {"response": "none"})
            if least.nunique() > 1:
                source.ignore(
                    "The variation in time of a thermal unit's minimum, whose lowest is used", [name]
                )
            if row["marginal_cost_quadratic"]:
                found.setdefault(POLYNOMIAL_NOTE, []).append(name)
            if not row["committable"] and not least.min():
                text = "Thermal units that are not committable may run at zero output, at no cost"
                found.setdefault(text, []).append(name)
        else:
            if least.any():
                fleet.minimum_mw[own_name] = np.minimum(least, most).to_numpy()
            if row["marginal_cost_quadratic"] or row[["ramp_limit_up", "ramp_limit_down"]].notna().any():
                source.ignore(f"The quadratic cost or ramp limits of a {kind} unit", [name])
        fleet.add(own_name, row, most, nominal_mw[name], **fields)
    for text, names in found.items():
        source.note(text, names)


def _commitment(row: pd.Series, min_mw: float, max_mw: float, snapshot_h: float) -> dict[str, Any]:
    """The fields of a committed unit. PyPSA counts ramps and minimum times in snapshots, not hours."""
    no_load = row["stand_by_cost"] if row["committable"] else 0
    fields: dict[str, Any] = {"min_mw": min_mw}
    if no_load or row["marginal_cost_quadratic"]:
        terms = (row["marginal_cost_quadratic"], row["marginal_cost"], no_load)
        fields |= {"cost_curve": polynomial_cost_curve(terms, min_mw, max_mw), "cost_per_mwh": 0}
    for direction in ("up", "down"):
        if pd.notna(limit_pu := row[f"ramp_limit_{direction}"]):
            fields[f"ramp_{direction}_mw_h"] = limit_pu * max_mw / snapshot_h
    was_on = row["up_time_before"] > 0 or not row["committable"]
    if was_on and pd.notna(row.get("p_init")):
        fields |= {"initial_on": True, "initial_mw": row["p_init"]}
    if not row["committable"]:
        return fields | {"must_run": bool(min_mw > 0)}
    start_pu, stop_pu = (row[f"ramp_limit_{event}"] for event in ("start_up", "shut_down"))
    return fields | {
        "start_costs": ((0, row["start_up_cost"]),) if row["start_up_cost"] else (),
        "stop_cost": row["shut_down_cost"],
        "start_ramp_mw": max_mw * (start_pu if pd.notna(start_pu) else 1),
        "stop_ramp_mw": max_mw * (stop_pu if pd.notna(stop_pu) else 1),
        "min_up_h": row["min_up_time"] * snapshot_h,
        "min_down_h": row["min_down_time"] * snapshot_h,
        "initial_on": bool(was_on),
        "initial_hours": (row["up_time_before" if was_on else "down_time_before"] * snapshot_h) or None,
        **({} if was_on else {"initial_mw": 0}),
    }


def _initial_energy_mwh(source: OpenNetwork, kind: str, cyclic: str, initial: str, result: str) -> pd.Series:
    """A cyclic store starts where a solved network leaves it, and otherwise half full (NaN)."""
    table = source.electric(kind)
    source.ignore(f"{kind}.{cyclic}, so the final state of charge is free", table.index[table[cyclic]])
    final_mwh = source.by_snapshot(kind, result).iloc[-1].fillna(0) if source.solved else np.nan
    return table[initial].where(~table[cyclic], final_mwh)


def _energy_fields(energy_mwh: float, initial_mwh: float, least_mwh: float = 0) -> dict[str, Any]:
    initial = None if np.isnan(initial_mwh) else float(np.clip(initial_mwh, least_mwh, energy_mwh))
    return {"energy_mwh": energy_mwh, "min_energy_mwh": least_mwh, "initial_energy_mwh": initial}


def _add_storage_units(source: OpenNetwork, fleet: Fleet) -> None:
    kind = "StorageUnit"
    nominal_mw, inflow_mw = source.capacity(kind), source.by_hour(kind, "inflow")
    most_mw = source.by_hour(kind, "p_max_pu").clip(lower=0) * nominal_mw
    held = ("p_min_pu", "marginal_cost", "efficiency_store", "efficiency_dispatch", "standing_loss")
    value = {attribute: source.constant(kind, attribute) for attribute in held}
    initial_mwh = _initial_energy_mwh(
        source, kind, "cyclic_state_of_charge", "state_of_charge_initial", "state_of_charge"
    )
    for name, own_name in source.names(kind).items():
        row = source.electric(kind).loc[name]
        if not (energy_mwh := nominal_mw[name] * row["max_hours"]) or not value["efficiency_dispatch"][name]:
            fleet.add(own_name, row, 0 * most_mw[name], 0, bus=row["bus"], kind="infeed")
            continue
        # A reservoir that cannot pump is often given an efficiency of zero.
        charge_efficiency = value["efficiency_store"][name]
        fleet.add(
            own_name,
            row,
            most_mw[name],
            nominal_mw[name],
            bus=row["bus"],
            kind="hydro" if _kind_of(name, row) == "hydro" else "storage",
            cost_per_mwh=value["marginal_cost"][name],
            charge_mw=max(-value["p_min_pu"][name], 0) * nominal_mw[name] * bool(charge_efficiency),
            charge_efficiency=charge_efficiency or 1,
            discharge_efficiency=value["efficiency_dispatch"][name],
            self_discharge_per_h=value["standing_loss"][name],
            **_energy_fields(energy_mwh, initial_mwh[name]),
        )
        if inflow_mw[name].any():
            fleet.inflow_mw[own_name] = inflow_mw[name].to_numpy()


def _add_stores(source: OpenNetwork, fleet: Fleet) -> None:
    """A store behind links has their ratings. One on an electric bus can fill or empty in an hour."""
    nominal_mwh, links = source.capacity("Store"), source.active("Link")
    value = {name: source.constant("Store", name) for name in ("e_min_pu", "e_max_pu", "standing_loss")}
    initial_mwh = _initial_energy_mwh(source, "Store", "e_cyclic", "e_initial", "e")
    link_mw = source.capacity("Link") * links["p_max_pu"]
    for name, own_name in source.names("Store").items():
        row, energy_mwh = source.electric("Store").loc[name], nominal_mwh[name] * value["e_max_pu"][name]
        bus, max_mw = row["bus"], energy_mwh
        fields: dict[str, Any] = {"charge_mw": energy_mwh}
        if behind := source.stores_with_links.get(name):
            bus, max_mw, fields = behind.bus, 0, {}
            if behind.charger:
                fields["charge_mw"] = link_mw[behind.charger]
                fields["charge_efficiency"] = links.loc[behind.charger, "efficiency"]
            if behind.discharger:
                # A link's rating and cost apply to what it draws, not to what it delivers.
                efficiency, cost = links.loc[behind.discharger, ["efficiency", "marginal_cost"]]
                max_mw = link_mw[behind.discharger] * efficiency
                fields |= {"discharge_efficiency": efficiency, "cost_per_mwh": cost / efficiency}
        if energy_mwh:
            fields |= _energy_fields(
                energy_mwh, initial_mwh[name], nominal_mwh[name] * value["e_min_pu"][name]
            )
            fields |= {"kind": "storage", "self_discharge_per_h": value["standing_loss"][name]}
        else:
            fields, max_mw = {"kind": "infeed"}, 0
        fleet.add(own_name, row, pd.Series(max_mw, source.timeline.hours), max_mw, bus=bus, **fields)
