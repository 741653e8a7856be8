"""What PowerSimulations.jl cannot see in a system that we write."""

from collections import Counter

from pyfreq.io.sienna.assembly import is_offered, native_providers
from pyfreq.io.sienna.structs import TIE_REACTANCE_PU, unit_type
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import Reserve, System, Unit

_UNIT_FIELDS = {
    "start_ramp_mw": "The limit on output in a unit's first step",
    "stop_ramp_mw": "The limit on output in a unit's last step",
    "reserve_cost_per_mw_h": "The price of reserve",
    "reserve_max_mw": "A unit's limit on reserve",
    "midnight_energy_mwh": "The state of charge to end each day at",
    "self_discharge_per_h": "Self-discharge",
    "charges_from": "Charging from one plant only",
}
_RESERVE_FIELDS = {
    "response_s": "A reserve's response time, which only the RampReserve formulation uses",
    "within_ramp": "A reserve's use of the ramp between steps",
    "stacks": "A reserve's sharing of headroom with others",
    "covers_any_unit": "A reserve's cover of each provider's output",
}


def unseen_by_julia(system: System) -> list[str]:
    """One sentence for each part of the scheduling problem that a Julia run would not see.

    The files keep all of it for `read_sienna`.
    Dynamics and relays, which only the checker uses, are not listed.
    """
    units = system.units
    found = {
        what: [part.name for part in parts if getattr(part, name) != model.model_fields[name].default]
        for model, parts, fields in ((Unit, units, _UNIT_FIELDS), (Reserve, system.reserves, _RESERVE_FIELDS))
        for name, what in fields.items()
    }
    providers = {
        reserve: native_providers(system, reserve)
        for reserve in system.reserves
        if not is_offered(system, reserve)
    }
    circuits = Counter((branch.from_bus, branch.to_bus) for branch in system.branches)
    found |= {
        "A response product, or a reserve with offers; it is written as not available": [
            reserve.name for reserve in system.reserves if reserve not in providers
        ],
        "A stated rule": [rule.name for rule in system.rules],
        "A price that varies": list(system.cost_per_mwh),
        "An infeed's export": [unit.name for unit in units if unit.min_mw < 0],
        "A link's ramp limit": [link.name for link in system.links if link.ramp_mw_h is not None],
        "A link's losses, under `HVDCTwoTerminalLossless`": [
            link.name for link in system.links if link.loss_share
        ],
        "Inflow to storage": [name for name, mw in system.inflow_mw.items() if mw.any()],
        "A minimum output that varies": [name for name, mw in system.minimum_mw.items() if mw.any()],
        "The varying availability of a committed unit or of storage": [
            unit.name
            for unit in units
            if unit.name in system.available_mw and (unit.committed or unit.stores_energy)
        ],
        "Cheaper hot starts; every start costs as much as a cold one": [
            unit.name for unit in units if len({cost for _, cost in unit.start_costs}) > 1
        ],
        "A free initial state; it is written as on, at minimum output": [
            unit.name for unit in units if unit.committed and unit.initial_on is None
        ],
        "A free initial output; it is written as the minimum": [
            unit.name for unit in units if unit.initial_on and unit.initial_mw is None
        ],
        "The cost of output that cannot be curtailed": [
            unit.name for unit in units if unit.cost_per_mwh and unit_type(unit) == "RenewableNonDispatch"
        ],
        "Reserve from a condenser or a plant that cannot be curtailed": [
            reserve.name for reserve, names in providers.items() if names and len(names) < len(reserve.units)
        ],
        "A reserve that no dispatchable unit provides": [
            r.name for r, names in providers.items() if not names
        ],
        "The joint capacity of parallel branches; `DCPPowerModel` holds their total to the lowest limit": [
            b.name for b in system.branches if b.limit_mw and circuits[b.from_bus, b.to_bus] > 1
        ],
        "A phase shift": [branch.name for branch in system.branches if branch.phase_shift_deg],
        "A limit for each direction; the lower holds in both": [
            b.name for b in system.branches if b.reverse_limit_mw not in (None, b.limit_mw)
        ],
        f"Zero reactance; it is written as {TIE_REACTANCE_PU:g} per unit": [
            branch.name for branch in system.branches if branch.reactance_pu == 0
        ],
    }
    uneven = [] if system.timeline.is_even else ["Steps of mixed length; they are split into equal ones."]
    return uneven + [f"{what}: {listed([*map(repr, names)])}." for what, names in found.items() if names]
