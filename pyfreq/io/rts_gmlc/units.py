"""Units from the rows of RTS-GMLC's gen.csv and storage.csv."""

from itertools import count, takewhile
from math import ceil, sqrt
from typing import Any

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.rts_gmlc.source import Row
from pyfreq.io.tabular.text_files import located
from pyfreq.system import Unit
from pyfreq.system.components import COMMITTED_KINDS, DEFAULT_RESPONSE, Kind
from pyfreq.system.costs import fit_cost_curve

_KINDS: dict[str, Kind] = {
    "CT": "thermal",
    "CC": "thermal",
    "STEAM": "thermal",
    "NUCLEAR": "nuclear",
    "HYDRO": "hydro",
    "ROR": "hydro",
    "WIND": "wind",
    "PV": "solar",
    "RTPV": "rooftop_solar",
    "CSP": "csp",
    "STORAGE": "storage",
    "SYNC_COND": "condenser",
}


def read_unit(row: Row, store: Row | None, notes: list[str]) -> Unit:
    """The unit in one row of gen.csv; `store` is its head row in storage.csv."""
    name, unit_type = row.text("GEN UID"), row.text("Unit Type")
    kind = _KINDS.get(unit_type.upper())
    if kind is None:
        raise InputError(
            f"{row.place}: Unit Type {unit_type!r} is not known.{did_you_mean(unit_type, _KINDS)}"
        )
    fields: dict[str, Any] = {
        "bus": row.text("Bus ID"),
        "technology": row.text("Category"),
        "max_mw": row.number("PMax MW"),
        "cost_per_mwh": row.number("VOM"),
        "rating_mva": row.number("Base MVA"),
    }
    if DEFAULT_RESPONSE[kind] == "synchronous":
        inertia_s = row.number("Inertia MJ/MW")
        fields |= {"inertia_s": inertia_s} if inertia_s else {"response": "none"}
    if kind in COMMITTED_KINDS:
        fields |= _commitment(row, notes)
    elif kind in ("csp", "storage"):
        if store is None:
            raise InputError(f"{row.place}: {name!r} has no head storage in storage.csv")
        fields["energy_mwh"] = 1000 * store.number("Max Volume GWh")
        fields["initial_energy_mwh"] = 1000 * store.number("Initial Volume GWh")
    if kind == "storage":
        one_way = sqrt(max(row.number("Storage Roundtrip Efficiency"), 0) / 100)
        fields |= {"charge_efficiency": one_way, "discharge_efficiency": one_way}
        fields["charge_mw"] = row.number("Pump Load MW")
    with located(row.place):
        return Unit(name=name, kind=kind, **fields)


def _commitment(row: Row, notes: list[str]) -> dict[str, Any]:
    min_mw, max_mw, price = row.number("PMin MW"), row.number("PMax MW"), row.number("Fuel Price $/MMBTU")
    # Heat rates are in BTU/kWh. The shares are rounded, so the first point is placed at the minimum itself.
    points = [(min_mw, min_mw * row.number("HR_avg_0") / 1000 * price)]
    for index in takewhile(lambda index: row.has(f"Output_pct_{index}"), count(1)):
        power_mw, (before_mw, cost) = round(max_mw * row.number(f"Output_pct_{index}"), 4), points[-1]
        points.append(
            (power_mw, cost + (power_mw - before_mw) * row.number(f"HR_incr_{index}") / 1000 * price)
        )
    curve, lowered = fit_cost_curve(points, min_mw, max_mw)
    if lowered > 0.01:
        name = row.text("GEN UID")
        notes.append(f"The cost curve of {name!r} is not convex; it was lowered by up to {lowered:.2f} $/h.")
    min_down_h, ramp_mw_h = row.number("Min Down Time Hr"), 60 * row.number("Ramp Rate MW/Min")
    # A colder start replaces a warmer one that the minimum down time rules out.
    starts = {
        max(ceil(row.number(f"Start Time {state} Hr")), ceil(min_down_h), 1): (
            row.number(f"Start Heat {state} MBTU") * price + row.number("Non Fuel Start Cost $")
        )
        for state in ("Hot", "Warm", "Cold")
    }
    return {
        "min_mw": min_mw,
        "cost_curve": curve,
        "start_costs": sorted(starts.items()),
        "stop_cost": row.number("Non Fuel Shutdown Cost $") if row.has("Non Fuel Shutdown Cost $") else 0,
        "ramp_up_mw_h": ramp_mw_h,
        "ramp_down_mw_h": ramp_mw_h,
        "min_up_h": row.number("Min Up Time Hr"),
        "min_down_h": min_down_h,
    }
