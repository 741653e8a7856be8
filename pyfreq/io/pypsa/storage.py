"""Storage units, and stores with any links that they stand behind, as units."""

from typing import Any, NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.findings import Finding
from pyfreq.io.pypsa.fleet import Fleet
from pyfreq.io.pypsa.kinds import identify
from pyfreq.io.pypsa.layout import Layout, Storage
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import Part, share_of, varies

_TOLERANCE = 1e-6


class _Way(NamedTuple):
    """Charging or discharging, by snapshot, in MW and MWh at the electric bus."""

    most_mw: Floats
    efficiency: Floats
    price_per_mwh: Floats


def add_storage(source: OpenNetwork, layout: Layout, fleet: Fleet) -> None:
    """Add a unit for each storage unit and each store."""
    for storage in layout.storage:
        part = storage.part
        lowest_mwh, highest_mwh = energy_range_mwh(source, part)
        fields: dict[str, Any] = {"bus": storage.bus, "technology": part["carrier"]}
        if part.kind == "StorageUnit":
            charging, discharging = _own_ways(source, part)
            max_mw = max(source.finite(part.capacity), discharging.most_mw.max())
        else:
            charging, discharging = _store_ways(source, storage, highest_mwh - lowest_mwh)
            part.size, part.size_unit = max(discharging.most_mw.max(), charging.most_mw.max()), "MW"
            max_mw = discharging.most_mw.max()
            if not storage.links and max_mw > highest_mwh - lowest_mwh:
                fields["rating_mva"] = highest_mwh - lowest_mwh
        if highest_mwh <= lowest_mwh or (part.kind == "StorageUnit" and not discharging.efficiency.all()):
            fleet.add(part, 0 * discharging.most_mw, **fields, kind="infeed", max_mw=0)
            if part.size:
                part.differs("Storage that can hold no energy, or give none back, so it produces nothing")
            continue
        fields |= _power_fields(storage, charging, discharging, fleet)
        fields |= _energy_fields(source, part, lowest_mwh, highest_mwh)
        fleet.add(part, discharging.most_mw, **fields, kind=_kind(part), max_mw=max_mw)
        if part.kind == "StorageUnit" and (inflow_mw := part.series("inflow")).any():
            fleet.inflow_mw[fleet.names[part]] = inflow_mw.clip(0)
            if (inflow_mw < 0).any():
                part.differs("A negative inflow")
    _name_burnt_energy(layout, fleet)


def energy_range_mwh(source: OpenNetwork, part: Part) -> tuple[float, float]:
    """The lowest and highest state of charge, as PyPSA counts it. A store's may be negative.

    Of limits that vary it is the tightest, unless they leave no room, as with a target at the end.
    """
    capacity = source.finite(part.capacity)
    if part.kind == "StorageUnit":
        return 0.0, capacity * min(part["max_hours"], 1e6)
    least, most = (share_of(part.series(f"e_{end}_pu"), capacity) for end in ("min", "max"))
    has_room = least.max() < most.min()
    return (
        part.held(least, "Store.e_min_pu", "highest" if has_room else "lowest"),
        part.held(most, "Store.e_max_pu", "lowest" if has_room else "highest"),
    )


def energy_offset_mwh(source: OpenNetwork, part: Part) -> float:
    """What is added to PyPSA's state of charge, so that pyfreq's is never negative."""
    return max(-energy_range_mwh(source, part)[0], 0)


def _kind(part: Part) -> str:
    identity = identify(part)
    if part.kind == "Store" or identity.kind != "hydro":
        return "storage"
    if identity.from_name:
        part.note("Plant with no carrier is taken as synchronous machines, by its name", Finding.GUESSED)
    return "hydro"


def _price_per_mwh(part: Part) -> Floats:
    if (curve := part.curve("marginal_cost")) is None:
        return part.series("marginal_cost")
    if varies(slopes := curve[1][1:]) or curve[0][0] > 0 or curve[0][-1] < 1 or part.kind != "StorageUnit":
        part.differs("A piecewise cost of storage, whose highest slope is used")
    return np.full(len(part.table.snapshots), slopes.max())


def _own_ways(source: OpenNetwork, part: Part) -> tuple[_Way, _Way]:
    capacity, price = source.finite(part.capacity), _price_per_mwh(part)
    stored = part.series("efficiency_store")
    # A reservoir that cannot pump is often given an efficiency of zero.
    return (
        _Way((-part.series("p_min_pu")).clip(0) * capacity * (stored > 0), stored, 0 * price),
        _Way(part.series("p_max_pu").clip(0) * capacity, part.series("efficiency_dispatch"), price),
    )


def _store_ways(source: OpenNetwork, storage: Storage, span_mwh: float) -> tuple[_Way, _Way]:
    """A store's own cost is on its net output, so it earns that much for charging."""
    price = _price_per_mwh(storage.part)
    ones = np.ones(len(price))
    if not storage.links:
        storage.part.note("A store on an electric bus can fill or empty in one step, or in an hour if sooner")
        most_mw = ones * span_mwh / min(source.snapshots.lengths_h.min(), 1)
        return _Way(most_mw, ones, -price), _Way(most_mw, ones, price)
    charging, discharging = [], []
    for outer, inner in storage.links:
        link, gain, inner_gain = outer.part, outer.gain(), inner.gain()
        link.accept("p_min_pu", "p_max_pu")
        least_mw, most_mw = (
            end.clip(-source.finite(np.inf), source.finite(np.inf)) if np.isinf(link.capacity) else end
            for end in outer.range_mw()
        )
        if (least_mw > 0).any() or (most_mw < 0).any():
            link.differs("The least flow of a link to a store")
        if not (gain * inner_gain < 0).all():
            link.differs("A link to a store whose efficiency is not always above 0")
            continue
        taken = -inner_gain / gain
        link_price = _price_per_mwh(link) / gain + price * taken
        if (least_mw < 0).any():
            charging.append(_Way(-least_mw.clip(max=0), taken, -link_price))
        if (most_mw > 0).any():
            discharging.append(_Way(most_mw.clip(0), -gain / inner_gain, link_price))
    return _as_one(storage.part, charging, ones), _as_one(storage.part, discharging, ones)


def _as_one(store: Part, ways: list[_Way], ones: Floats) -> _Way:
    if not ways:
        return _Way(0 * ones, ones, 0 * ones)
    most_mw, efficiency, price = np.array(ways).transpose(1, 0, 2)
    if np.ptp(efficiency, axis=0).any() or np.ptp(price, axis=0).any():
        store.differs(
            "The differences between a store's links, of which the worst efficiency and cost are used"
        )
    return _Way(most_mw.sum(axis=0), efficiency.min(axis=0), price.max(axis=0))


def _power_fields(storage: Storage, charging: _Way, discharging: _Way, fleet: Fleet) -> dict[str, Any]:
    part = storage.part
    # No less than PyPSA itself drew, or its own schedule could not be assessed.
    charge_mw = part.held(charging.most_mw, "a limit on charging", "lowest")
    charge_mw = float(np.clip(-storage.solved_mw().min(), charge_mw, charging.most_mw.max()))
    if charge_mw and discharging.most_mw.any() and not discharging.most_mw.all():
        part.differs("Charging in snapshots where storage cannot discharge")
    into = part.held(charging.efficiency, "an efficiency of storage", "lowest") or 1
    out_of = part.held(discharging.efficiency, "an efficiency of storage", "lowest")
    if max(into, out_of) > 1 + _TOLERANCE:
        part.differs("An efficiency above 1, as a lossy link has in reverse, so 1 is used")
    into, out_of = min(into, 1), min(out_of, 1)
    price = discharging.price_per_mwh
    if charge_mw and charging.price_per_mwh.any():
        part.differs("The cost of charging, which is added to that of discharging")
        price = price + charging.price_per_mwh.mean() / (into * out_of)
    fields = {"charge_mw": charge_mw, "charge_efficiency": into, "discharge_efficiency": out_of}
    return fields | fleet.priced(part, price)


def _energy_fields(source: OpenNetwork, part: Part, lowest_mwh: float, highest_mwh: float) -> dict[str, Any]:
    is_store, offset_mwh = part.kind == "Store", max(-lowest_mwh, 0)
    cyclic, level = ("e_cyclic", "e") if is_store else ("cyclic_state_of_charge", "state_of_charge")
    loss = part.constant("standing_loss", "highest")
    if loss and offset_mwh:
        part.differs("The standing loss of a negative state of charge, so it counts from the lowest")
    initial_mwh: float | None = part[f"{level}_initial"]
    if part[cyclic]:
        start = "where the solved network leaves it" if source.solved else "half full"
        part.differs(f"{part.kind}.{cyclic}, so storage starts {start} and may end empty")
        initial_mwh = float(np.nan_to_num(part.peek(level)[-1])) if source.solved else None
    elif loss and initial_mwh:
        part.note(
            "PyPSA has no standing loss in the first snapshot, so initial energy is raised by that loss"
        )
        initial_mwh /= (1 - min(loss, 1 - _TOLERANCE)) ** source.snapshots.lengths_h[0]
    if initial_mwh is not None:
        if not lowest_mwh - _TOLERANCE <= initial_mwh <= highest_mwh + _TOLERANCE:
            part.differs("An initial state of charge outside its limits, which is moved to the nearer")
        initial_mwh = float(np.clip(initial_mwh, lowest_mwh, highest_mwh)) + offset_mwh
    if offset_mwh:
        part.note("The state of charge of a store that can go negative is counted from its lowest")
    return {
        "energy_mwh": highest_mwh + offset_mwh,
        "min_energy_mwh": lowest_mwh + offset_mwh,
        "initial_energy_mwh": initial_mwh,
        "self_discharge_per_h": loss,
    }


def _name_burnt_energy(layout: Layout, fleet: Fleet) -> None:
    """PyPSA may get rid of a surplus by charging and discharging at once, which no battery does."""
    units = {unit.name: unit for unit in fleet.units}
    paid = {
        name for name, unit in units.items() if np.min(fleet.cost_per_mwh.get(name, unit.cost_per_mwh)) < 0
    }
    for storage in layout.storage:
        part, unit = storage.part, units[layout.names[storage.part]]
        ways_mw = [outer.solved_mw() for outer, _ in storage.links]
        ways_mw = ways_mw or [part.peek("p_dispatch"), -part.peek("p_store")]
        did = (np.minimum(np.max(ways_mw, axis=0), -np.min(ways_mw, axis=0)) > _TOLERANCE).any()
        is_lossy = unit.charge_efficiency * unit.discharge_efficiency < 1
        if unit.charge_mw and (unit.name in paid or (is_lossy and (did or paid))):
            part.differs("Charging and discharging at once, by which PyPSA may burn a surplus")
