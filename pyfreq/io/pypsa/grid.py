"""The buses, load, branches and DC links of a network."""

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.commitment import ramp_mw_h
from pyfreq.io.pypsa.layout import Layout
from pyfreq.io.pypsa.network import OpenNetwork, quietly
from pyfreq.io.pypsa.parts import Part, Port, share_of
from pyfreq.system import Branch, Bus, Link

BASE_MVA = 100.0
_MOST_LINK_LOSS = 0.5
_IMPEDANCE_INPUTS = ("type", "x", "length", "num_parallel", "model", "tap_ratio", "tap_side", "tap_position")


def read_buses(layout: Layout) -> list[Bus]:
    """The electric buses."""
    located, buses = any(bus["x"] or bus["y"] for bus in layout.buses.values()), []
    for name, bus in layout.buses.items():
        bus.accept("v_nom", "x", "y")
        if bus["carrier"] == "DC":
            bus.note("DC buses have no frequency, but are audited as an AC island")
        place = {"longitude": bus["x"], "latitude": bus["y"]} if located else {}
        area = bus.stated(["country"]).get("country", "")
        buses.append(Bus(name=name, area=str(area), **place, **bus.stated(["external"])))
    return buses


def read_load_mw(source: OpenNetwork, layout: Layout) -> Floats:
    """Bus by snapshot: the loads, and what is drawn for other carriers."""
    load_mw = {name: np.zeros(len(source.snapshots)) for name in layout.buses}
    for port in layout.loads:
        load_mw[port.bus] -= port.gain() * port.part.series("p_set")
    for port in layout.consumers:
        load_mw[port.bus] += drawn_mw(source, layout, port)
    return np.array(list(load_mw.values()))


def drawn_mw(source: OpenNetwork, layout: Layout, port: Port) -> Floats:
    """What a heat pump or the like draws: as solved, or else the least that its limits and load allow."""
    part = port.part
    if source.solved and part.has_series(f"p{port.label}"):
        part.differs("The dispatch of links that draw power for another carrier, so they are load as solved")
        return -port.solved_mw()
    part.differs("The dispatch of links that draw power for another carrier, so they are load at their least")
    most_mw, least_mw = (-end for end in port.range_mw())
    least_mw = least_mw.clip(0) * (not part.row["committable"])
    for far in part.ports:
        others = [each for each in layout.at_bus[far.bus] if each != far]
        loads = [each.part for each in others if each.part.kind == "Load"]
        is_alone = all(
            each.part.kind in ("Load", "Store") or (each.label and each.gain(read=False).max() < 0)
            for each in others
        )
        if far.bus not in layout.buses and is_alone and (gain := far.gain(read=False)).min() > 0:
            wanted_mw = sum(-load.row["sign"] * load.peek("p_set") for load in loads)
            least_mw = np.maximum(least_mw, np.minimum(-wanted_mw / gain * port.gain(read=False), most_mw))
    fixed_mw = -port.gain(read=False) * part.peek("p_set")
    return np.where(np.isnan(fixed_mw), least_mw, fixed_mw)


def read_branches(source: OpenNetwork, layout: Layout) -> list[Branch]:
    """Lines and transformers, with the reactances and ratings that PyPSA derives from types and taps."""
    if not layout.branches:
        return []
    with quietly():
        # PyPSA derives them in place, and cannot copy a network that has been solved.
        derived = type(source.network)(ignore_standard_types=True)
        for kind in ("LineType", "TransformerType", "Bus", "Line", "Transformer"):
            table = source.network.components[kind].static
            if len(table):
                derived.add(kind, table.index, overwrite=True, **table)
        derived.calculate_dependent_values()
    rows = {kind: derived.components[kind].static.to_dict("index") for kind in ("Line", "Transformer")}
    return [_branch(layout, part, rows[part.kind][part.name]) for part in layout.branches]


def _branch(layout: Layout, part: Part, derived: dict[str, float]) -> Branch:
    part.accept(*_IMPEDANCE_INPUTS)
    is_dc = layout.buses[part["bus0"]]["carrier"] == "DC"
    # Flows in a DC grid divide by resistance, as those in an AC grid do by reactance.
    impedance = derived["r_pu_eff" if is_dc else "x_pu_eff"]
    part.accept(*["r"] * is_dc)
    shift_deg = 0.0
    if part.kind == "Transformer":
        is_typed = part["type"] and not part.has_series("phase_shift")
        shift_deg = part.constant("phase_shift")
        shift_deg = derived["phase_shift"] if is_typed else shift_deg
    if not (part.extendable and part.table.optimised) and part.kind == "Transformer" and part["type"]:
        part.size = derived["s_nom"]
    limit_mw = reverse_mw = part.held(
        share_of(part.series("s_max_pu"), part.size), f"{part.kind}.s_max_pu", "lowest"
    )
    if np.isfinite(angle_deg := part["v_ang_max"]) and impedance > 0 and not is_dc:
        ends_mw = np.radians([angle_deg - shift_deg, angle_deg + shift_deg]) / impedance
        if ends_mw.min() < 0:
            part.differs("The flow that is forced by a phase shift above v_ang_max")
        limit_mw, reverse_mw = ends_mw.clip(0, limit_mw)
    return Branch(
        name=layout.names[part],
        from_bus=part["bus0"],
        to_bus=part["bus1"],
        reactance_pu=impedance * BASE_MVA,
        limit_mw=limit_mw if np.isfinite(limit_mw) else None,
        reverse_limit_mw=None if reverse_mw == limit_mw else reverse_mw,
        phase_shift_deg=shift_deg,
        **part.stated(["emergency_limit_mw"]),
    )


def read_links(source: OpenNetwork, layout: Layout) -> list[Link]:
    """Links between electric buses."""
    return [_link(source, layout.names[ports[0].part], *ports) for ports in layout.dc_links]


def _link(source: OpenNetwork, name: str, sending: Port, receiving: Port) -> Link:
    part, drawn = sending.part, -sending.gain()
    rated_mw = drawn * source.finite(part.capacity)
    fixed_mw = drawn * part.series("p_set")
    least_mw, most_mw = (
        np.where(np.isnan(fixed_mw), part.series(f"p_{end}_pu") * rated_mw, fixed_mw)
        for end in ("min", "max")
    )
    if part.row["committable"]:
        least_mw = np.where(np.isnan(fixed_mw), least_mw.clip(max=0), least_mw)
    # The tightest limits, unless no one flow meets them all.
    has_room = least_mw.max() <= most_mw.min()
    min_mw = part.held(least_mw, f"a {part.kind.lower()}'s least flow", "highest" if has_room else "lowest")
    max_mw = part.held(most_mw, f"a {part.kind.lower()}'s highest flow", "lowest" if has_room else "highest")
    efficiency = np.divide(receiving.gain(), drawn, out=0 * drawn, where=drawn > 0)
    loss = round(1 - part.held(efficiency, f"{part.kind}.{receiving.attribute}"), 12)
    if not 0 <= loss <= _MOST_LINK_LOSS:
        part.differs("The efficiency of a DC link, where it is above 1 or under 0.5")
    elif loss and min_mw < 0:
        part.differs("The power that PyPSA's lossy links gain in reverse, so they lose it both ways")
    up_mw, down_mw = (part.series(f"ramp_limit_{direction}") * rated_mw for direction in ("up", "down"))
    if not np.allclose(np.fmin(up_mw, max_mw - min_mw), np.fmin(down_mw, max_mw - min_mw)):
        part.differs("The difference between a DC link's ramps up and down, so the slower is used")
    return Link(
        name=name,
        from_bus=sending.bus,
        to_bus=receiving.bus,
        min_mw=min_mw,
        max_mw=max_mw,
        loss_share=np.clip(loss, 0, _MOST_LINK_LOSS),
        ramp_mw_h=ramp_mw_h(source, part, np.fmin(up_mw, down_mw), max_mw - min_mw, first=False),
    )
