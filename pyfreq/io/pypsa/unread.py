"""Names everything in a network that was not read, by walking PyPSA's own table of attributes.

An input is a warning unless it is known here to leave PyPSA's dispatch alone, so one that a later PyPSA adds
is a warning too.
"""

from pyfreq.io.pypsa.findings import Finding
from pyfreq.io.pypsa.fuel import Fuel
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork
from pyfreq.io.pypsa.parts import Part

_LABELS = ("carrier", "type", "unit", "location", "color", "nice_name", "weight")
_INVESTMENT = (
    *(f"{letter}_nom_{what}" for letter in "pes" for what in ("min", "max", "set", "mod")),
    *("capital_cost", "overnight_cost", "discount_rate", "fom_cost", "build_year", "lifetime"),
    *("length", "terrain_factor", "max_growth", "max_relative_growth"),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period"),
)
_POWER_FLOW = ("control", "q_set", "r", "g", "b", "v_mag_pu_set", "v_mag_pu_min", "v_mag_pu_max", "v_ang_min")
_HARMLESS = {*_LABELS, *_INVESTMENT, *_POWER_FLOW, "co2_emissions"}
# Inputs that have an effect only where another one switches them on.
_SWITCHED_BY = {
    **dict.fromkeys(
        ("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"), "committable"
    ),
    **dict.fromkeys(
        ("up_time_before", "down_time_before", "ramp_limit_start_up", "ramp_limit_shut_down"), "committable"
    ),
    **dict.fromkeys(("maintenance_duration", "maintenance_pu", "maintenance_events"), "maintainable"),
}


def name_what_was_not_read(source: OpenNetwork, layout: Layout, fuel: Fuel) -> None:
    """List each component that has no place in the case, and each unread input of those that have one."""
    modelled = {
        *layout.buses.values(),
        *layout.names,
        *(port.part for port in layout.loads),
        *(outer.part for storage in layout.storage for outer, _ in storage.links),
        *(part for suppliers in fuel.suppliers.values() for parts in suppliers for part in parts),
    }
    shedding, consumers = ({port.part for port in ports} for ports in (layout.shedding, layout.consumers))
    for kind, table in source.tables.items():
        for part in table.parts:
            if "active" in table.inputs and not part.active:
                part.note(f"{kind}, not active", Finding.UNUSED)
            elif part in modelled or kind == "Carrier":
                _name_inputs(part)
            elif part in shedding:
                part.size *= abs(part.row["sign"])
                part.differs(
                    "Generators that shed load, since pyfreq sheds only what it must, and reports it"
                )
            elif kind in ("Bus", "ShuntImpedance"):
                part.note("Bus that is not electric" if kind == "Bus" else kind, Finding.UNUSED)
            elif part not in consumers:
                is_elsewhere = any(port.bus not in layout.buses for port in part.ports)
                why = (
                    " of another energy carrier"
                    if is_elsewhere
                    else " whose sign is not 1" * ("sign" in table.inputs)
                )
                part.differs(kind + why)


def _name_inputs(part: Part) -> None:
    if part.extendable and part.table.optimised:
        part.note(f"Extendable {part.kind} capacities are fixed as optimised")
    elif part.extendable:
        part.differs(
            f"The choice of {part.kind} capacities, which stay as they are since it is not optimised"
        )
    for name in part.unread():
        if name in part.table.extra_columns:
            part.note(f"The extra column {part.kind}.{name}", Finding.UNUSED)
        else:
            part.note(f"{part.kind}.{name}", Finding.DIFFERS if _matters(part, name) else Finding.UNUSED)


def _matters(part: Part, name: str) -> bool:
    if name in _SWITCHED_BY:
        return bool(part.row[_SWITCHED_BY[name]])
    # A generator's efficiency only counts its emissions, for a global constraint.
    is_idle = (part.kind, name) == ("Generator", "efficiency") or name.startswith("cyclic_delay")
    return not (is_idle or name in _HARMLESS)
