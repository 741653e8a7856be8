"""Inertia, damping and droop: from a device's dynamic injector, or else by its technology."""

from typing import Any

from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.node import Node
from pyfreq.system import Unit

# Generators take the value that RTS-GMLC gives their technology. The condenser's is our assumption.
DEFAULT_INERTIA_S = {
    "combustion turbine": 2.8,
    "combined cycle": 5.0,
    "steam turbine": 3.0,
    "nuclear": 5.0,
    "hydro": 3.5,
    "condenser": 2.0,
    "other synchronous": 4.0,
}
_TECHNOLOGY_OF_MOVER = {
    **dict.fromkeys(("CT", "GT"), "combustion turbine"),
    **dict.fromkeys(("CC", "CA", "CS"), "combined cycle"),
    **dict.fromkeys(("ST", "CP"), "steam turbine"),
    "PS": "hydro",
}
_SYMBOLS = {
    "inertia_s": "H = {:g} s",
    "damping_pu": "D = {:g}",
    "droop_pu": "R = {:g}",
    "governor_s": "T = {:g} s",
    "filter_s": "Tc = {:g} s",
}
RESPONSE_FIELDS = {
    "synchronous": ("inertia_s", "damping_pu", "droop_pu", "governor_s"),
    "grid_forming": ("droop_pu", "filter_s"),
    "fast_droop": ("droop_pu", "filter_s"),
    "none": (),
}
DEFAULTS_NOTE = "Default dynamics"
# The time constants of each governor's (lags, leads).
_GOVERNOR_TIMES = {
    "TGTypeI": (("Ts", "Tc", "T5"), ("T3", "T4")),
    "TGTypeII": (("T2",), ("T1",)),
    "SteamTurbineGov1": (("T1", "T3"), ("T2",)),
    "GasTG": (("T1", "T2"), ()),
    "TGSimple": (("Tm",), ()),
}
_GOVERNOR_GAINS = {"IEEETurbineGov1": "K", "TGSimple": "d_t"}


def prime_mover(device: Node) -> str:
    """The two-letter code of a device's prime mover, or an empty string."""
    return device.text(device.first_of("prime_mover_type", "prime_mover"), "")


def with_default_dynamics(document: Document, device: Node, fields: dict[str, Any]) -> Unit:
    """The unit, with the defaults of its technology for what `fields` lacks. Each default is noted."""
    unit = Unit(**fields)
    technology = unit.kind.replace("_", " ")
    if unit.response == "synchronous":
        if technology not in DEFAULT_INERTIA_S:
            technology = _TECHNOLOGY_OF_MOVER.get(prime_mover(device), "other synchronous")
        unit = Unit(**{"inertia_s": DEFAULT_INERTIA_S[technology]} | fields)
    used = RESPONSE_FIELDS[unit.response]
    if unit.response == "synchronous" and not unit.governor_gain:
        used = ("inertia_s", "damping_pu")
    assumed = [_SYMBOLS[name].format(getattr(unit, name)) for name in used if name not in fields]
    if "response" not in fields and unit.response != "synchronous":
        assumed.insert(0, "no response" if unit.response == "none" else "grid-forming")
    if assumed:
        document.findings.note(f"{DEFAULTS_NOTE} for {technology} units ({', '.join(assumed)})", device)
    return unit


def injector_fields(document: Document, device: Node) -> dict[str, Any]:
    """The fields that the device's dynamic injector gives."""
    if not device.has("dynamic_injector"):
        return {}
    injector = document.follow(device, "dynamic_injector")
    if injector.type not in ("DynamicGenerator", "DynamicInverter"):
        return {}
    fields = (_generator if injector.type == "DynamicGenerator" else _inverter)(document, injector)
    if not fields:
        return {}
    document.use(injector)
    document.findings.note(
        "A dynamic injector gives the rating, inertia, damping and droop; its electrical model, voltage "
        "control and limits are not used",
        device,
    )
    return fields | {"rating_mva": injector.positive("base_power")}


def _generator(document: Document, injector: Node) -> dict[str, Any]:
    shaft, governor = injector.child("shaft"), injector.child("prime_mover")
    masses = ("_hp", "_ip", "_lp", "_ex")
    fields = {
        "response": "synchronous",
        "inertia_s": shaft.number("H") + sum(shaft.number(f"H{mass}", 0) for mass in masses),
        "damping_pu": shaft.number("D") + sum(shaft.number(f"D{mass}", 0) for mass in masses),
    }
    if governor.type == "TGFixed":
        return fields | {"governor_gain": 0.0}
    if governor.type in _GOVERNOR_GAINS:
        gain = governor.number(_GOVERNOR_GAINS[governor.type])
        fields |= {"droop_pu": 1 / gain} if gain else {"governor_gain": 0.0}
    elif droop_pu := governor.number(governor.first_of("R", "Rperm", "reg"), 0):
        fields["droop_pu"] = droop_pu
    else:
        document.findings.ignore(injector, f"its governor {governor.type}, which gives no droop")
    if governor.type not in _GOVERNOR_TIMES:
        return fields
    lags_s, leads_s = ([governor.number(key) for key in keys] for keys in _GOVERNOR_TIMES[governor.type])
    delay_s = max(sum(lags_s) - sum(leads_s), 0.0)
    governor_s = max(*lags_s, delay_s)
    if governor_s <= 0:
        return fields | {"reheat_fraction": 1.0}
    document.findings.note("A governor is reduced to one lag with the same mean delay", injector)
    return fields | {"governor_s": governor_s, "reheat_fraction": 1 - delay_s / governor_s}


def _inverter(document: Document, injector: Node) -> dict[str, Any]:
    outer = injector.child("outer_control")
    control = outer.child(outer.first_of("active_power_control", "active_power"))
    if control.type == "VirtualInertia":
        gain = control.positive("kω")
        if control.number("kd", 0):
            document.findings.ignore(injector, "kd, its damping against the measured frequency")
        return {"response": "grid_forming", "droop_pu": 1 / gain, "filter_s": control.positive("Ta") / gain}
    if control.type == "ActivePowerDroop":
        filter_s = 1 / control.positive("ωz")
        return {"response": "grid_forming", "droop_pu": control.positive("Rp"), "filter_s": filter_s}
    if control.type == "ActiveRenewableControllerAB":
        if not (control.number("Freq_Flag") and control.number("D_up")):
            return {"response": "none"}
        lag_s = sum(control.number(key, 0) for key in ("T_g", "T_pord"))
        fields = {"response": "fast_droop", "droop_pu": 1 / abs(control.number("D_up"))}
        return fields | ({"filter_s": lag_s} if lag_s else {})
    return {"response": "none"} if control.type == "ActivePowerPI" else {}
