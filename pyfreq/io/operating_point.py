"""A file's own dispatch: made to meet its load if it is not solved, and checked for hidden infeeds."""

from collections.abc import Iterable, Mapping

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System

# Generation in a solved AC power flow exceeds the load by the losses.
_MOST_LOSSES = 0.08
_ROUNDING_MW = 1e-3


def balanced(system: System, reference_buses: set[str]) -> System:
    """The one-hour system, with `initial_mw` changed in each island where it does not match the load.

    The units at a reference bus take up the mismatch, as in a power flow. What they cannot take is shared
    among the island's online units, in proportion to their headroom or footroom.
    """
    output_mw, island_of_bus = system.unit_values("initial_mw", 0), system.network.island_of_bus
    lowest_mw, highest_mw = system.unit_values("min_mw"), system.unit_values("max_mw")
    online = system.unit_flags("initial_on")
    at_reference = np.array([unit.bus in reference_buses for unit in system.units])
    demand_mw = system.load_mw[:, 0].copy()
    for link in system.links:
        demand_mw[system.bus_index[link.from_bus]] += link.initial_mw or 0
        demand_mw[system.bus_index[link.to_bus]] -= link.initial_mw or 0
    notes = []
    for island in range(system.network.island_count):
        inside: Bools = island_of_bus[system.unit_bus] == island
        load_mw, given_mw = demand_mw[island_of_bus == island].sum(), output_mw[inside].sum()
        if -_ROUNDING_MW <= given_mw - load_mw <= _MOST_LOSSES * abs(load_mw) + _ROUNDING_MW:
            continue
        for movers in (inside & online & at_reference, inside & online):
            missing_mw = load_mw - output_mw[inside].sum()
            output_mw += _shares_mw(
                missing_mw, (highest_mw if missing_mw > 0 else lowest_mw) - output_mw, movers
            )
        notes.append(
            f"Output adds up to {given_mw:,.1f} MW against a load of {load_mw:,.1f} MW, so it is not a "
            f"solved power flow. It was moved to {output_mw[inside].sum():,.1f} MW, at the reference "
            "bus first."
        )
    units = [
        u.replace(initial_mw=max(mw, -u.charge_mw) + 0.0) for u, mw in zip(system.units, output_mw.tolist())
    ]
    return system.replace(units=units, notes=[*system.notes, *notes]) if notes else system


def untripped_infeeds(infeed_mw: Mapping[str, float], losses_mw: Iterable[float]) -> list[str]:
    """A warning, if any infeed that is written as a negative load exceeds the largest of these losses."""
    largest_mw = max([0.0, *losses_mw])
    names = [name for name in sorted(infeed_mw, key=lambda n: -infeed_mw[n]) if infeed_mw[name] > largest_mw]
    if not names:
        return []
    return [
        f"A negative load is an infeed that is not a contingency, and these are larger than any unit's "
        f"{largest_mw:,.0f} MW: {listed([f'{name} ({infeed_mw[name]:,.0f} MW)' for name in names])}. "
        "If one can trip, write it as a generator."
    ]


def _shares_mw(missing_mw: float, room_mw: Floats, movers: Bools) -> Floats:
    """Each unit's change. `room_mw` has the sign of `missing_mw` where the unit can move that way."""
    usable_mw = np.where(movers & (room_mw * missing_mw > 0), room_mw, 0.0)
    return usable_mw * min(1.0, missing_mw / usable_mw.sum()) if usable_mw.any() else usable_mw
