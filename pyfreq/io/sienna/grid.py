"""Buses, branches, DC links and loads."""

from math import degrees, inf
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.extension import extension_of, is_kept, restore_fields, restore_profile
from pyfreq.io.sienna.node import Node
from pyfreq.io.sienna.series import Series
from pyfreq.system import Branch, Bus, Link

_BRANCH_TYPES = (
    "Line",
    "MonitoredLine",
    "Transformer2W",
    "TapTransformer",
    "PhaseShiftingTransformer",
    "DiscreteControlledACBranch",
    "GenericArcImpedance",
)
_THREE_WINDING_TYPES = ("Transformer3W", "PhaseShiftingTransformer3W")
_WINDING_BASES = {"primary": "base_power_12", "secondary": "base_power_23", "tertiary": "base_power_13"}
_LINK_TYPES = (
    "HVDCLine",
    "TwoTerminalHVDCLine",
    "TwoTerminalGenericHVDCLine",
    "TwoTerminalVSCLine",
    "TwoTerminalLCCLine",
)
_FLEXIBLE_LOAD_TYPES = (
    "InterruptibleLoad",
    "InterruptiblePowerLoad",
    "InterruptibleStandardLoad",
    "ShiftablePowerLoad",
)
LOAD_TYPES = ("PowerLoad", "StandardLoad", "ExponentialLoad", "MotorLoad", *_FLEXIBLE_LOAD_TYPES)


def bus_fields(document: Document, bus: Node) -> dict[str, Any]:
    """All that the native fields of a bus say."""
    return {"area": document.follow(bus, "area").name if bus.has("area") else ""}


def read_buses(document: Document, buses: list[Node]) -> list[Bus]:
    """The buses, placed by their `GeographicInfo` if they have one."""
    positions = _positions(document)
    return [
        Bus(
            **restore_fields(bus, bus_fields(document, bus) | positions.get(bus.uuid, {}))
            | {"name": bus.name}
        )
        for bus in buses
    ]


def _positions(document: Document) -> dict[str, dict[str, float]]:
    manager = document.data.child("supplemental_attribute_manager", optional=True)
    points, others = {}, set()
    for attribute in manager.children("attributes"):
        shape = attribute.child("geo_json", optional=True)
        if shape.raw.get("type") == "Point" and len(shape.items("coordinates")) >= 2:
            points[attribute.uuid] = dict(zip(("longitude", "latitude"), shape.numbers("coordinates")))
        else:
            others.add(attribute.type)
    document.findings.ignored += [f"Supplemental attributes of type {kind}" for kind in sorted(others)]
    return {
        association.text("component_uuid"): points[association.text("attribute_uuid")]
        for association in manager.children("associations")
        if association.text("attribute_uuid") in points
    }


def branch_fields(document: Document, branch: Node) -> dict[str, Any]:
    """All that the native fields of an AC branch say."""
    # Transformers gained a base of their own in format 5.
    base_mva = branch.positive("base_power", document.base_mva)
    limit_mw = branch.number(branch.first_of("rating", "rate", "max_flow"), 0) * base_mva
    # PowerSystems.jl takes a rating of 0 as none given. A flow limit of 0 is a limit.
    forward_mw = reverse_mw = limit_mw or inf
    if branch.has("flow_limits"):
        limits = branch.child("flow_limits")
        forward_mw = min(forward_mw, abs(limits.number("from_to")) * base_mva)
        reverse_mw = min(reverse_mw, abs(limits.number("to_from")) * base_mva)
    if branch.number("tap", 1) != 1:
        document.findings.note("Tap ratios do not change the reactance in the DC flow", branch)
    if forward_mw == inf and not extension_of(branch).raw:
        document.findings.note("A branch with no rating has no flow limit", branch)
    fields = _end_fields(document, branch) | {
        "reactance_pu": branch.number("x") * (document.base_mva / base_mva),
        "limit_mw": None if forward_mw == inf else forward_mw,
    }
    if emergency_mw := branch.number("rating_b", 0) * base_mva:
        fields["emergency_limit_mw"] = emergency_mw
    if reverse_mw != forward_mw:
        fields["reverse_limit_mw"] = reverse_mw
    if branch.type == "PhaseShiftingTransformer":
        fields["phase_shift_deg"] = degrees(branch.number("α", 0))
        document.findings.note("A phase shifter is held at its angle", branch)
    return fields


def link_fields(document: Document, link: Node) -> dict[str, Any]:
    """All that the native fields of a DC link say."""
    loss = link.child("loss", optional=True)
    terms = loss.child("function_data") if loss.has("function_data") else loss
    losses = {}
    if document.simulated and link.type in document.simulated.lossy_links:
        if terms.number("constant_term", 0) or not terms.has("proportional_term"):
            raise link.error("loss", "must be a plain share of the flow, unless its formulation is lossless")
        losses["loss_share"] = terms.number("proportional_term")
    elif not is_kept(link, "loss_share") and (
        any(value for key, value in terms.raw.items() if key != "__metadata__") or link.number("r", 0)
    ):
        document.findings.ignore(link, "its losses")
    (from_min, from_max), (to_min, to_max) = (
        (limits.number("min"), limits.number("max"))
        for limits in (link.child(f"active_power_limits_{end}") for end in ("from", "to"))
    )
    # Files count the receiving end's power either along the flow, or into the link as MATPOWER does. The
    # wrong reading leaves the two ends a narrower range in common, or none.
    along = max(from_min, to_min), min(from_max, to_max)
    inwards = max(from_min, -to_max), min(from_max, -to_min)
    low_pu, high_pu = max(along, inwards, key=lambda limits: limits[1] - limits[0])
    if (low_pu, high_pu) != (from_min, from_max):
        document.findings.note("The limits at a DC link's receiving end narrow its range", link)
    limits_mw = {"min_mw": low_pu * document.base_mva, "max_mw": high_pu * document.base_mva}
    return _end_fields(document, link) | limits_mw | losses


def _end_fields(document: Document, node: Node, key: str = "arc") -> dict[str, Any]:
    return dict(zip(("from_bus", "to_bus"), (bus.name for bus in document.ends(node, key))))


def read_connections(document: Document, *, power_flow: bool = False) -> tuple[list[Branch], list[Link]]:
    """The AC branches and the DC links. `power_flow` also reads resistances and each link's flow."""
    closed = []
    for node in document.take(_BRANCH_TYPES):
        if node.text("branch_status", "CLOSED") == "CLOSED":
            closed.append(node)
        else:
            document.findings.ignore(node, "it is open")
    link_nodes = document.take(_LINK_TYPES)
    names = document.unique_names(closed + link_nodes)
    branches = [Branch(**restore_fields(n, branch_fields(document, n)) | {"name": names[n]}) for n in closed]
    if power_flow:
        bases = [document.base_mva / node.positive("base_power", document.base_mva) for node in closed]
        branches = [
            b.replace(loss_coefficient_pu=n.number("r", 0) * base)
            for b, n, base in zip(branches, closed, bases)
        ]
    for transformer in document.take(_THREE_WINDING_TYPES):
        branches += _windings(document, transformer)
    links = [Link(**restore_fields(n, link_fields(document, n)) | {"name": names[n]}) for n in link_nodes]
    if power_flow:
        flows_mw = [node.number("active_power_flow", 0) * document.base_mva for node in link_nodes]
        links = [link.replace(initial_mw=flow_mw) for link, flow_mw in zip(links, flows_mw)]
    return branches, links


def _windings(document: Document, transformer: Node) -> list[Branch]:
    document.findings.note(
        "A three-winding transformer is three branches to its star bus, without taps", transformer
    )
    branches = []
    for winding, base_key in _WINDING_BASES.items():
        if not transformer.flag(f"available_{winding}", True):
            document.findings.ignore(transformer, f"its {winding} winding is not available")
            continue
        base_mva = transformer.positive(base_key)
        branches.append(
            Branch(
                name=f"{transformer.name} ({winding})",
                reactance_pu=transformer.number(f"x_{winding}") * document.base_mva / base_mva,
                limit_mw=transformer.number(f"rating_{winding}", 0) * base_mva or None,
                phase_shift_deg=degrees(transformer.number(f"α_{winding}", 0)),
                **_end_fields(document, transformer, f"{winding}_star_arc"),
            )
        )
    return branches


def read_load_mw(
    document: Document, series: Series, loads: list[Node], buses: list[Node], *, power_flow: bool = False
) -> Floats:
    """The load of each bus, by step. `power_flow` reads each load's present power, not its maximum."""
    by_bus: dict[Node, Floats] = {}
    for load in loads:
        prefix = "" if power_flow else "max_"
        parts = [f"{prefix}{part}_active_power" for part in ("constant", "impedance", "current")]
        peak_pu = sum(
            load.number(key) for key in (parts if load.has(parts[0]) else [f"{prefix}active_power"])
        )
        peak_mw = peak_pu * load.positive("base_power")
        native_mw = series.values(load, "max_active_power", peak_mw)
        profile_mw = restore_profile(native_mw, series.exact_mw(load, "load_mw"))
        if profile_mw is None:
            profile_mw = np.full(len(series.times), peak_mw)
            if series:
                document.findings.note("A load with no series stays at its maximum", load)
        if load.type in _FLEXIBLE_LOAD_TYPES:
            document.findings.ignore(load, "its flexibility; it is served in full")
        bus = document.follow(load, "bus")
        if bus not in buses:
            raise load.error("bus", f"refers to {bus.owner}, which is not an AC bus")
        by_bus[bus] = by_bus[bus] + profile_mw if bus in by_bus else profile_mw
    no_load_mw = np.zeros(len(series.times))
    for shunt in () if document.simulated else document.components:
        if shunt.type == "FixedAdmittance" and (shunt_mw := _conductance_mw(document, shunt)):
            document.use(shunt)
            document.findings.note("A shunt's conductance is a constant load", shunt)
            bus = document.follow(shunt, "bus")
            by_bus[bus] = by_bus.get(bus, no_load_mw) + shunt_mw
    return np.array([by_bus.get(bus, no_load_mw) for bus in buses])


def _conductance_mw(document: Document, shunt: Node) -> float:
    """What a shunt in service draws at 1 per unit of voltage."""
    if not (shunt.flag("available", True) and shunt.holds_object("Y")):
        return 0.0
    admittance = shunt.child("Y")
    return admittance.number(admittance.first_of("real", "re"), 0) * document.base_mva
