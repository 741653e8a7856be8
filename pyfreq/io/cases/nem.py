"""Australia's National Electricity Market in June 2017, from the open grid model of Xenophon and Hill (2018).

The model has no dynamic data and no operator's rules. Those here are assumptions and examples, and the case's
notes list them.
"""

from typing import Any

import numpy as np
import pandas as pd

from pyfreq.io.cases.download import PublicFile, fetch
from pyfreq.system import Branch, Bus, Link, Offer, Outage, Reserve, Rule, System, Unit

_URL = "https://raw.githubusercontent.com/akxen/egrimod-nem/abf3cc39ec1c04b5d77f0572cc4ef674f2408578/src"
_FILES = {
    "1_network": {
        "network_nodes": "9d11d3bde095f98459ebbcfa2be963884507628a9ab7cb116a01f80060b9e302",
        "network_edges": "d37c17845e265c7bd9aab86ed9c613f7e4f57ce39613fe3112e566d7519f8559",
        "network_hvdc_links": "ff6a0126cfa6e94754b8da16cc1515c639057dabfc63b50e513d207903ddbbce",
        "network_ac_interconnector_links": "845786e482286f0ba3cce08079c0da761c63817d732ca055ccd1b928019df662",
        "network_ac_interconnector_flow_limits": (
            "574e1318711a799228a222ff7f2e78e7ff23c59ffb0c5de30c876fd54e691cc1"
        ),
    },
    "2_generators": {"generators": "295fd3dcc3e992f76db6904f6fa9e94da4813afeb4ecef0fbd2cafd507ef9da2"},
    "3_load_and_dispatch_signals": {
        "signals_dispatch": "2ce77e8da8cfa6bc4cb66efb87de8fd889d72e3654f281be226a4295631825ac",
        "signals_regional_load": "41c3996068c62474083225a452e0791e17cbdb45c651c03c7011de4196335ccf",
    },
}
_TASMANIA, _BASSLINK = "TAS1", "T-V-MNSP1"
_WATER_VALUE_PER_MWH = 60.0
_RUNNING_MW = 1.0
_HOURS_OFF = {"SU_COST_HOT": 0, "SU_COST_WARM": 8, "SU_COST_COLD": 40}
_LOADS_ON_RELAYS = 6
_NOTES = (
    "The source has no dynamic data. Every unit's is assumed, wind and solar give no response, and the "
    "load's damping is taken as 1.",
    "The source has no outages, so every thermal unit is always available. Wind and solar have their real "
    "output available.",
    f"Hydro is priced at an assumed water value of ${_WATER_VALUE_PER_MWH:g}/MWh. A hydro unit is available, "
    "and gives inertia, only in the half hours in which it really ran.",
    "A unit whose real output passed its registered capacity has that output as its max_mw.",
    "A start is taken to be warm after 8 hours off, and cold after 40.",
    "The rules named 'example', the products, their prices and all frequency limits are EXAMPLES of what can "
    "be stated. They are not the market operator's.",
)


def nem() -> System:
    """912 buses and 203 units, half-hourly, with example rules."""
    nodes, edges, generators = _table("network_nodes"), _table("network_edges"), _table("generators")
    regional_mw, real_mw = _series("signals_regional_load"), real_dispatch()
    units = [_unit(row, real_mw[row["DUID"]].max()) for row in generators.to_dict("records")]
    load_mw = regional_mw[nodes["NEM_REGION"]].to_numpy().T * nodes["PROP_REG_D"].to_numpy()[:, None]
    buses = [
        Bus(name=str(row.NODE_ID), area=row.NEM_REGION, longitude=row.LONGITUDE, latitude=row.LATITUDE)
        for row in nodes.itertuples()
    ]
    system = System(
        name="nem",
        description="Australia's National Electricity Market in June 2017, with example rules.",
        frequency_hz=50,
        load_damping_pu=1,
        utc_offset_h=10,
        times=regional_mw.index,
        buses=buses,
        units=units,
        load_mw=load_mw,
        branches=[
            Branch(name=row.LINE_ID, **_ends(row), reactance_pu=row.X_PU / row.NUM_LINES)
            for row in edges.itertuples()
        ],
        links=[
            Link(
                name=row.HVDC_LINK_ID, **_ends(row), min_mw=-row.REVERSE_LIMIT_MW, max_mw=row.FORWARD_LIMIT_MW
            )
            for row in _table("network_hvdc_links").itertuples()
        ],
        available_mw={
            unit.name: real_mw[unit.name] if unit.kind != "hydro" else unit.max_mw * (real_mw[unit.name] > 0)
            for unit in units
            if not unit.committed
        },
        rules=_interconnector_limits(edges),
        notes=_NOTES,
        ignored=[
            "The lines' resistance and charging",
            "The real output of units that the model does not place",
        ],
    )
    return _with_example_rules(system)


def real_dispatch() -> pd.DataFrame:
    """The real MW of each of the case's units, by the start of the half hour, to give to `assess`.

    Under 1 MW, which is a station's own metering, counts as off.
    """
    real_mw = _series("signals_dispatch").reindex(columns=_table("generators")["DUID"].tolist())
    return real_mw.where(real_mw >= _RUNNING_MW, 0.0)


def _table(name: str) -> pd.DataFrame:
    folder, sha256 = next((folder, files[name]) for folder, files in _FILES.items() if name in files)
    return pd.read_csv(fetch(PublicFile(f"{name}.csv", f"{_URL}/{folder}/output/{name}.csv", sha256)))


def _series(name: str) -> pd.DataFrame:
    """The market's times end each half hour."""
    table = _table(name)
    starts = pd.DatetimeIndex(table.pop("SETTLEMENTDATE"), name="time") - pd.Timedelta(minutes=30)
    return table.set_axis(starts)


def _ends(row: Any) -> dict[str, Any]:
    return {"from_bus": str(row.FROM_NODE), "to_bus": str(row.TO_NODE)}


def _unit(row: dict[Any, Any], highest_mw: float) -> Unit:
    max_mw, kind = max(row["REG_CAP"], highest_mw), row["FUEL_CAT"].lower()
    common = {
        "name": row["DUID"],
        "bus": str(int(row["NODE"])),
        "max_mw": max_mw,
        "technology": row["FUEL_TYPE"],
    }
    if kind == "hydro":
        return Unit(**common, kind=kind, cost_per_mwh=_WATER_VALUE_PER_MWH)
    if kind != "fossil":
        return Unit(**common, kind=kind, cost_per_mwh=row["SRMC_2016-17"], response="none")
    if "coal" not in row["FUEL_TYPE"].split()[1:]:
        common["technology"] = f"Gas turbine ({row['FUEL_TYPE'].replace('Coal seam ', '')})"
    no_load_cost = row["NL_FUEL_CONS"] * row["REG_CAP"] * row["HEAT_RATE"] * row["FC_2016-17"]
    return Unit(
        **common,
        kind="thermal",
        min_mw=row["MIN_GEN"],
        cost_per_mwh=row["SRMC_2016-17"],
        cost_curve=[(row["MIN_GEN"], no_load_cost), (max_mw, no_load_cost)],
        start_costs=[(off_h, row[column]) for column, off_h in _HOURS_OFF.items()],
        ramp_up_mw_h=row["RR_UP"],
        ramp_down_mw_h=row["RR_DOWN"],
        min_up_h=row["MIN_ON_TIME"],
        min_down_h=row["MIN_OFF_TIME"],
    )


def _interconnector_limits(edges: pd.DataFrame) -> list[Rule]:
    """Only the lines between regions have limits, which they share."""
    lines, rules = _table("network_ac_interconnector_links"), []
    for limit in _table("network_ac_interconnector_flow_limits").itertuples():
        own = lines[lines["INTERCONNECTOR_ID"] == limit.INTERCONNECTOR_ID]
        pairs, elements = set(zip(own["FROM_NODE"], own["TO_NODE"])), []
        for edge in edges.itertuples():
            if (edge.FROM_NODE, edge.TO_NODE) in pairs or (edge.TO_NODE, edge.FROM_NODE) in pairs:
                elements.append(f"{'-' * ((edge.FROM_NODE, edge.TO_NODE) not in pairs)}{edge.LINE_ID}")
        bounds = {"lower": -limit.REVERSE_LIMIT_MW, "upper": limit.FORWARD_LIMIT_MW}
        rules.append(Rule(name=limit.INTERCONNECTOR_ID, quantity="flow_mw", elements=elements, **bounds))
    return rules


def _with_example_rules(system: System) -> System:
    """Tasmania, an island behind one link, gets wider limits and load that drops out on a relay."""
    in_tasmania = np.array([bus.area == _TASMANIA for bus in system.buses])
    wider = {"nadir_limit_hz": 48, "zenith_limit_hz": 52, "settled_limit_hz": 49}
    local = [("unit", unit.name) for unit, bus in zip(system.units, system.unit_bus) if in_tasmania[bus]]
    largest = np.argsort(-system.load_mw.mean(axis=1) * in_tasmania)[:_LOADS_ON_RELAYS]
    relay = Reserve(name="example load on relays", trigger_hz=0.5, delay_s=0.2)
    return system.replace(
        nadir_limit_hz=49.5,
        contingencies=[
            Outage(contingency=name, kind=kind, element=name, **wider)
            for kind, name in (("link", _BASSLINK), *local)
        ],
        reserves=[relay],
        offers=[Offer(reserve=relay.name, bus=system.buses[bus].name, price_per_mw_h=5) for bus in largest],
        rules=[
            *system.rules,
            Rule(name="example inertia floor", quantity="inertia_mw_s", elements=["SA1"], lower=4400),
            Rule(name="example least units", quantity="units_online", elements=["SA1"], lower=4),
        ],
    )
