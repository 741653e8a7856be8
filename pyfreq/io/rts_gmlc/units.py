"""Units from the rows of gen.csv, storage.csv and Prescient's initial_status.csv."""

from itertools import accumulate, count, takewhile
from math import ceil, sqrt
from typing import Any

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.rts_gmlc.source import Row, Source
from pyfreq.io.tabular.text_files import located
from pyfreq.system import Unit
from pyfreq.system.components import COMMITTED_KINDS, DEFAULT_RESPONSE, Kind
from pyfreq.system.costs import CostCurve, fit_cost_curve

# RTS-GMLC's unit types, and the prime movers that Sienna's tables use in their place.
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("CT", "CC", "STEAM", "ST", "GT", "IC", "CA", "CS", "OT"), "thermal"),
    **dict.fromkeys(("HYDRO", "ROR", "HY"), "hydro"),
    **dict.fromkeys(("WIND", "WT", "WS"), "wind"),
    **dict.fromkeys(("PV", "PVE", "SOLAR"), "solar"),
    **dict.fromkeys(("STORAGE", "BA", "BATTERY"), "storage"),
    "NUCLEAR": "nuclear",
    "RTPV": "rooftop_solar",
    "CSP": "csp",
    "SYNC_COND": "condenser",
}
_PRESCIENT_FUELS = {"G": "Gas", "O": "Oil", "C": "Coal", "N": "", "H": "", "S": "", "W": ""}
# Output_pct_0 is PMin rounded, if it is this close to it as a share of PMax.
_ROUNDED_SHARE = 0.001


def read_unit(row: Row, max_mw: float, storage: Row | None, notes: list[str]) -> Unit:
    """The unit in one row of gen.csv. `storage` is its head row in storage.csv."""
    name, kind = row.text("GEN UID"), _kind(row, notes)
    fuel = row.text("Fuel") if row.has("Fuel") else ""
    described = f"{_PRESCIENT_FUELS.get(fuel, fuel)} {row.text('Unit Type')}".strip()
    fields: dict[str, Any] = {
        "bus": row.text("Bus ID"),
        "technology": row.text("Category") if row.has("Category") else described,
        "max_mw": max_mw,
        "cost_per_mwh": row.number("VOM", 0),
        "rating_mva": row.number("Base MVA", max_mw),
    }
    if DEFAULT_RESPONSE[kind] == "synchronous" and row.has("Inertia MJ/MW"):
        inertia_s = row.number("Inertia MJ/MW")
        fields |= {"inertia_s": inertia_s} if inertia_s else {"response": "none"}
    if kind in COMMITTED_KINDS:
        fields |= _commitment(row, max_mw, notes)
    elif kind in ("csp", "storage") and storage is not None:
        unit, mwh = ("MWh", 1) if storage.has("Max Volume MWh") else ("GWh", 1000)
        fields["energy_mwh"] = mwh * storage.number(f"Max Volume {unit}")
        fields["initial_energy_mwh"] = mwh * storage.number(f"Initial Volume {unit}")
    if kind == "storage":
        if storage is None:
            raise InputError(f"{row.place}: {name!r} has no head storage in storage.csv")
        if (percent := row.number("Storage Roundtrip Efficiency")) <= 1:
            raise InputError(f"{row.place}: Storage Roundtrip Efficiency is {percent:g}; give it in percent")
        fields |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), sqrt(percent / 100))
        fields["charge_mw"] = row.number("Pump Load MW")
    with located(row.place):
        return Unit(name=name, kind=kind, **fields)


def _kind(row: Row, notes: list[str]) -> Kind:
    unit_type = row.text("Unit Type")
    kind = _KINDS.get(unit_type.upper())
    if kind is None:
        # Prescient takes every other type as thermal. A near miss of a known one is more likely a slip.
        hint = did_you_mean(unit_type, [known for known in _KINDS if len(known) > 3])
        if hint or not row.number("HR_avg_0", 0):
            raise InputError(f"{row.place}: Unit Type {unit_type!r} is not known.{hint}")
        notes.append(f"Units of type {unit_type!r} are taken as thermal.")
        kind = "thermal"
    is_nuclear = kind == "thermal" and row.has("Fuel") and row.text("Fuel").upper() in ("N", "NUC", "NUCLEAR")
    return "nuclear" if is_nuclear else kind


def _commitment(row: Row, max_mw: float, notes: list[str]) -> dict[str, Any]:
    min_mw, min_down_h = row.number("PMin MW", 0), row.number("Min Down Time Hr", 0)
    if min_mw < 0:
        notes.append(f"The negative PMin of {row.text('GEN UID')!r} was raised to 0.")
        min_mw = 0.0
    ramp_mw_h = 60 * row.number("Ramp Rate MW/Min") if row.has("Ramp Rate MW/Min") else None
    return {
        "min_mw": min_mw,
        "cost_curve": _cost_curve(row, min_mw, max_mw, notes),
        "start_costs": _start_costs(row, min_down_h, notes),
        "stop_cost": row.number("Non Fuel Shutdown Cost $", 0),
        "ramp_up_mw_h": ramp_mw_h,
        "ramp_down_mw_h": ramp_mw_h,
        "min_up_h": row.number("Min Up Time Hr", 0),
        "min_down_h": min_down_h,
    }


def _cost_curve(row: Row, min_mw: float, max_mw: float, notes: list[str]) -> CostCurve:
    """Fuel cost: HR_avg_0 up to Output_pct_0, then each HR_incr up to its point. Rates are in BTU/kWh."""
    name = row.text("GEN UID")
    if not row.has("HR_avg_0"):
        notes.append(f"{name!r} has no HR_avg_0, and so no fuel cost.")
        return ()
    price = row.number("Fuel Price $/MMBTU")
    first_mw = max_mw * row.number("Output_pct_0") if row.has("Output_pct_0") else min_mw
    if first_mw > max_mw * (1 + _ROUNDED_SHARE):
        raise InputError(f"{row.place}: Output_pct_0 is above 1; give it as a share of PMax MW")
    first_mw = min_mw if abs(first_mw - min_mw) <= _ROUNDED_SHARE * max_mw else first_mw
    points = [(first_mw, first_mw * row.number("HR_avg_0") / 1000 * price)]
    for index in takewhile(lambda index: row.has(f"Output_pct_{index}"), count(1)):
        power_mw, (before_mw, cost) = round(max_mw * row.number(f"Output_pct_{index}"), 4), points[-1]
        if power_mw > before_mw:
            rise = (power_mw - before_mw) * row.number(f"HR_incr_{index}") / 1000 * price
            points.append((power_mw, cost + rise))
    if len(points) == 1:  # The average heat rate then holds at any output.
        points = [
            (power_mw, power_mw * row.number("HR_avg_0") / 1000 * price) for power_mw in (min_mw, max_mw)
        ]
    curve, lowered = fit_cost_curve(points, min_mw, max_mw)
    if lowered > 0.01:
        notes.append(f"The cost curve of {name!r} is not convex; it was lowered by up to {lowered:.2f} $/h.")
    return curve


def _start_costs(row: Row, min_down_h: float, notes: list[str]) -> list[tuple[float, float]]:
    non_fuel, soonest_h = row.number("Non Fuel Start Cost $", 0), max(ceil(min_down_h), 1)
    # A colder start replaces a warmer one that the minimum down time rules out.
    starts = {
        max(ceil(row.number(f"Start Time {state} Hr", 0)), soonest_h): (
            row.number(f"Start Heat {state} MBTU") * row.number("Fuel Price $/MMBTU") + non_fuel
        )
        for state in ("Hot", "Warm", "Cold")
        if row.has(f"Start Heat {state} MBTU")
    } or {soonest_h: non_fuel}
    lags_h, costs = zip(*sorted(starts.items()))
    if (rising := tuple(accumulate(costs, max))) != costs:
        notes.append(f"No start of {row.text('GEN UID')!r} costs less than one after a shorter stop.")
    return list(zip(lags_h, rising))


def with_initial_status(source: Source, units: list[Unit]) -> list[Unit]:
    """The units with the state in initial_status.csv: hours on (or off, if negative), then output in MW."""
    table = source.table("initial_status", [unit.name for unit in units])
    if table is None or not len(table):
        source.notes.append("The tables give no initial status: it is free, with no start or stop cost.")
        return units
    columns, changed = table.named_columns([unit.name for unit in units], "unit"), []
    for unit in units:
        if unit.committed and unit.name in columns:
            column = columns[unit.name]
            hours = table.number(0, column)
            has_output = hours > 0 and len(table) > 1 and table.text(1, column)
            output_mw = table.number(1, column) if has_output else None
            with located(table.place(column=column)):
                unit = unit.replace(initial_on=hours > 0, initial_hours=abs(hours), initial_mw=output_mw)
        changed.append(unit)
    return changed
