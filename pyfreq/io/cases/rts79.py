"""The modified RTS-79 of Wang and others (iEnergy, 2025), built from area 1 of RTS-GMLC."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.rts_gmlc import read_rts_gmlc
from pyfreq.system import Branch, System, Unit
from pyfreq.system.components import Kind

_PEAK_MW = 15_000.0
_RENEWABLE_MW: dict[Kind, float] = {"solar": 5_000.0, "wind": 3_000.0}
_HVDC_BUSES, _HVDC_DAY_MW, _HVDC_NIGHT_MW = ("4", "19"), 1_200.0, 800.0
_POWER_FACTOR = 0.85
_SPREAD = 0.05


class _Type(NamedTuple):
    technology: str
    max_mw: float
    inertia_s: float
    min_share: float = 0.0
    cost_per_mwh: float = 0.0
    start_cost_per_mw: float = 0.0
    min_time_h: float = 0.0


_TYPES = {
    "TB3": _Type("Steam, single reheat", 300, 4.0, 0.35, 34, 200, 24),
    "TB6": _Type("Steam, single reheat", 660, 4.0, 0.35, 30, 200, 24),
    "TC6": _Type("Steam, double reheat", 660, 5.0, 0.35, 26, 200, 24),
    "TG3": _Type("Gas", 300, 5.0, 0.2, 60, 40),
    "GH3": _Type("Hydro", 300, 3.5),
}
# The 32 units and the condenser of RTS-79 keep their buses; the larger ones become the larger types.
_FLEET = {
    "1": "TG3 TG3 TB3 TB6",
    "2": "TG3 TG3 TB3 TB6",
    "7": "TB6 TB6 TB6",
    "13": "TB6 TB6 TB6",
    "14": "TB3",
    "15": "TB3 TB3 TB3 TB3 TB3 TB6",
    "16": "TB6",
    "18": "TC6",
    "21": "TC6",
    "22": "GH3 GH3 TB3 TB3 TB3 TB3",
    "23": "TB6 TB6 TB6",
}
_NOTES = (
    "From the paper: 50 Hz, the 49.5 Hz limit, the count and size of each type of unit, 15 GW of peak load, "
    "5 GW of solar, 3 GW of wind, and the buses and profile of both HVDC infeeds. The rest is assumed.",
    "The network and the shapes of load, solar, wind and hydro are those of RTS-GMLC's area 1 in 2020, "
    "a year of 8784 hours. Line ratings and susceptances grow in proportion to the peak load.",
    "Units stand where RTS-79's do. Their costs, minimum outputs and minimum times are synthetic, "
    "and they have no ramp limits.",
    "Every unit has 5 % droop, a reheat governor (0.3 at once, the rest in 8 s), a power factor of 0.85 and "
    "a reactance of 0.3 per unit. H is 3.5 to 5 s. H, governor times and costs vary by up to 5 %.",
    "Load damping is 1 per unit. Wind and solar are many small plants: they neither respond nor trip.",
)


def rts79_hvdc() -> System:
    """24 buses, 33 units and two HVDC infeeds, over a year."""
    source = read_rts_gmlc()
    names = {bus.name: str(int(bus.name) - 100) for bus in source.buses if bus.area == "1"}
    load_mw = source.load_mw[[source.bus_index[name] for name in names]]
    growth = _PEAK_MW / load_mw.sum(axis=0).max()
    branches = [
        Branch(
            name=branch.name,
            from_bus=names[branch.from_bus],
            to_bus=names[branch.to_bus],
            reactance_pu=branch.reactance_pu / growth,
            limit_mw=branch.limit_mw and round(branch.limit_mw * growth),
        )
        for branch in source.branches
        if branch.from_bus in names and branch.to_bus in names
    ]
    units = _fleet()
    hydro = next(unit for unit in source.units if unit.kind == "hydro" and unit.bus in names)
    hydro_share = source.available_mw[hydro.name] / hydro.max_mw
    available_mw = {unit.name: hydro_share * unit.max_mw for unit in units if unit.kind == "hydro"}
    for unit, profile_mw in (*_renewables(source, names), *_infeeds(source)):
        units.append(unit)
        available_mw[unit.name] = profile_mw
    return System(
        name="rts79-hvdc",
        description="RTS-79 with 15 GW of load and two HVDC infeeds, after Wang and others (iEnergy, 2025). "
        "Network and profiles from RTS-GMLC (DOE/NREL/Alliance).",
        buses=[
            source.buses[source.bus_index[old]].replace(name=new, area="south" if int(new) <= 12 else "north")
            for old, new in names.items()
        ],
        units=units,
        branches=branches,
        times=source.times,
        load_mw=load_mw * growth,
        available_mw=available_mw,
        physics="paper",
        frequency_hz=50.0,
        load_damping_pu=1.0,
        nadir_limit_hz=49.5,
        notes=_NOTES,
    )


def _fleet() -> list[Unit]:
    units: list[Unit] = []
    for bus, labels in _FLEET.items():
        seen: Counter[str] = Counter()
        for label in labels.split():
            seen[label] += 1
            # Multiples of irrational numbers spread evenly, and are the same on every machine.
            factors = 1 + _SPREAD * (2 * ((len(units) + 1) * np.sqrt([2, 3, 5]) % 1) - 1)
            units.append(_unit(f"{label}_{bus}_{seen[label]}", bus, _TYPES[label], *factors.tolist()))
    return units


def _unit(name: str, bus: str, of: _Type, inertia: float, lag: float, cost: float) -> Unit:
    fields: dict[str, Any] = {"kind": "hydro"}
    if of.cost_per_mwh:
        min_mw, full_per_h = round(of.min_share * of.max_mw), of.cost_per_mwh * cost * of.max_mw
        # A tenth of the full-load cost is paid whatever the output.
        fields = {
            "kind": "thermal",
            "min_mw": min_mw,
            "cost_curve": tuple(
                (mw, round(full_per_h * (0.1 + 0.9 * mw / of.max_mw))) for mw in (min_mw, of.max_mw)
            ),
            "start_costs": ((1, of.start_cost_per_mw * of.max_mw),),
            "min_up_h": of.min_time_h,
            "min_down_h": of.min_time_h,
        }
    return Unit(
        name=name,
        bus=bus,
        technology=of.technology,
        max_mw=of.max_mw,
        rating_mva=round(of.max_mw / _POWER_FACTOR),
        inertia_s=round(of.inertia_s * inertia, 2),
        governor_s=round(8 * lag, 2),
        reheat_fraction=0.3,
        reactance_pu=0.3,
        **fields,
    )


def _renewables(source: System, names: dict[str, str]) -> list[tuple[Unit, Floats]]:
    merged = []
    for kind, total_mw in _RENEWABLE_MW.items():
        plants = [unit for unit in source.units if unit.kind == kind and unit.bus in names]
        growth = total_mw / sum(plant.max_mw for plant in plants)
        for bus in sorted({plant.bus for plant in plants}):
            here = [plant for plant in plants if plant.bus == bus]
            max_mw = growth * sum(plant.max_mw for plant in here)
            profile_mw = growth * np.sum([source.available_mw[plant.name] for plant in here], axis=0)
            name = f"{kind}_{names[bus]}"
            unit = Unit(name=name, bus=names[bus], kind=kind, max_mw=max_mw, response="none", can_trip=False)
            merged.append((unit, profile_mw.round(2).clip(max=max_mw)))
    return merged


def _infeeds(source: System) -> list[tuple[Unit, Floats]]:
    by_day = (source.times.hour >= 7) & (source.times.hour < 21)
    return [
        (
            Unit(
                name=f"HVDC_{bus}",
                bus=bus,
                kind="infeed",
                technology="HVDC",
                max_mw=_HVDC_DAY_MW,
                curtailable=False,
            ),
            np.where(by_day, _HVDC_DAY_MW, _HVDC_NIGHT_MW),
        )
        for bus in _HVDC_BUSES
    ]
