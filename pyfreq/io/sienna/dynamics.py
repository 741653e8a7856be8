"""A unit's dynamics: from its dynamic injector, by the PSS/E reader's mappings, or by technology."""

from collections.abc import Mapping
from typing import Any

from pyfreq.io.psse import responses
from pyfreq.io.psse.responses import Fields, Machine, Mapped, Mapper, Parameters
from pyfreq.io.sienna.document import Document
from pyfreq.io.sienna.node import Node
from pyfreq.io.tabular.text_files import located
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
DEFAULTS_NOTE = "Default dynamics"


def _names(pairs: str = "", **ranges: tuple[str, str]) -> dict[str, str]:
    """Sienna's name for each PSS/E name, from `PSS/E=Sienna` pairs and the two ends of each range."""
    names = dict(pair.split("=") for pair in pairs.split())
    for field, (lowest, highest) in ranges.items():
        names |= {lowest: f"{field}.min", highest: f"{field}.max"}
    return names


_VALVE = _names(valve_position_limits=("VMIN", "VMAX"))
_GATE = _names("Treg=T_reg", G_lim=("Gmin", "Gmax"), V_lim=("Velmin", "Velmax"))
_GGOV1 = (
    "Kpgov=Kp_gov Kigov=Ki_gov Kdgov=Kd_gov Tdgov=Td_gov Tact=T_act Kturb=K_turb Wfnl=Wf_nl Teng=T_eng "
    "Ldref=Ld_ref Ropen=R_open Rclose=R_close TRATE=T_rate"
)
_GOVERNORS: dict[str, tuple[Mapper, dict[str, str]]] = {
    "TGTypeI": (responses.tg_type_1, _VALVE),
    "TGTypeII": (responses.tg_type_2, _names(τ_limits=("VMIN", "VMAX"))),
    "TGSimple": (responses.tg_simple, {}),
    "SteamTurbineGov1": (responses.tgov1, _VALVE | _names("Dt=D_T DBH=DB_h DBL=DB_l TRATE=T_rate")),
    "IEEETurbineGov1": (responses.ieeeg1, _names("Uo=U0 Uc=U_c", valve_position_limits=("PMIN", "PMAX"))),
    "GasTG": (responses.gast, _names("Dturb=D_turb", V_lim=("VMIN", "VMAX"))),
    "GeneralGovModel": (responses.ggov1, _names(_GGOV1, valve_position_limits=("Vmin", "Vmax"))),
    "HydroTurbineGov": (responses.hygov, _names("Dturb=D_T qNL=q_nl", gate_position_limits=("GMIN", "GMAX"))),
    "PIDGOV": (responses.pidgov, _GATE | _names("feedback=feedback_flag Dturb=D_turb Atw=A_tw")),
    "WPIDHY": (responses.wpidhy, _GATE | _names("REG=reg Dturb=D", P_lim=("PMIN", "PMAX"))),
    "DEGOV": (responses.degov1, _names("TD=Td")),
    "DEGOV1": (responses.degov1, _names("TD=Td TE=Te feedback=droop_flag", T_lim=("TMIN", "TMAX"))),
}
_REPCA = _names(
    "Fflag=Freq_Flag Kpg=K_pg Kig=K_ig Tp=T_p Tg=T_g Dup=D_up Ddn=D_dn Tpord=T_pord",
    fdbd_pnts=("fdbd1", "fdbd2"),
    P_lim=("Pmin", "Pmax"),
    P_lim_inner=("Pmin_inverter", "Pmax_inverter"),
)
# Set points and bookkeeping, which are no parameters of a response.
_NOT_PARAMETERS = ("P_ref", "n_states", "ext", "internal", "branch_id_control")
_MASSES = ("", "_hp", "_ip", "_lp", "_ex")
# A virtual oscillator has no power filter, and the grid-forming family needs one.
_OSCILLATOR_FILTER_S = 0.001


def prime_mover(device: Node) -> str:
    """The two-letter code of a device's prime mover, or an empty string."""
    return device.text(device.first_of("prime_mover_type", "prime_mover"), "")


def with_default_dynamics(document: Document, device: Node, fields: Fields) -> Unit:
    """The unit, with the inertia of its technology if `fields` has none. The physics assumes the rest."""
    unit = Unit(**fields)
    if unit.response != "synchronous" or "inertia_s" in fields:
        return unit
    technology: str = unit.kind
    if technology not in DEFAULT_INERTIA_S:
        technology = _TECHNOLOGY_OF_MOVER.get(prime_mover(device), "other synchronous")
    inertia_s = DEFAULT_INERTIA_S[technology]
    document.findings.note(f"{DEFAULTS_NOTE} for {technology} units (H = {inertia_s:g} s)", device)
    return unit.replace(inertia_s=inertia_s)


def injector_fields(document: Document, device: Node) -> Fields:
    """The fields that the device's dynamic injector gives. What they leave out is listed as ignored."""
    if not device.has("dynamic_injector"):
        return {}
    injector = document.follow(device, "dynamic_injector")
    if injector.type not in ("DynamicGenerator", "DynamicInverter"):
        return {}
    document.use(injector)
    reader = _Injector(document, device, injector)
    fields = reader.generator() if injector.type == "DynamicGenerator" else reader.inverter()
    return fields | {"rating_mva": reader.rating_mva}


class _Injector:
    """Reads the blocks of one dynamic injector."""

    def __init__(self, document: Document, device: Node, injector: Node) -> None:
        self.findings, self.node = document.findings, injector
        self.rating_mva = injector.positive("base_power")
        self.frequency_hz = document.root.positive("frequency", 60)
        output_mw = device.number("active_power", 0) * device.number("base_power", 0)
        self.loading = output_mw / self.rating_mva or None

    def generator(self) -> Fields:
        shaft, machine = self.node.child("shaft"), self.node.child("machine", optional=True)
        self._ignore("Dynamic generators: exciters, stabilisers, shaft torsion and all reactances but Xd_p")
        inertia_s = shaft.number("H") + sum(shaft.number(f"H{mass}", 0) for mass in _MASSES[1:])
        damping_pu = shaft.number("D") + sum(shaft.number(f"D{mass}", 0) for mass in _MASSES[1:])
        block, governor = self.node.child("prime_mover"), None
        if block.type in _GOVERNORS:
            mapper, names = _GOVERNORS[block.type]
            governor = self._mapped(block, mapper, _parameters(block, names), inertia_s)
        elif block.type != "TGFixed":
            self._not_known("governor", block)
        fields = responses.machine_fields(inertia_s, damping_pu, governor)
        windings = machine.child("base_machine") if machine.has("base_machine") else machine
        if windings.has("Xd_p"):
            fields["reactance_pu"] = windings.number("Xd_p")
        return fields | ({"swing_damping_pu": 0.0} if machine.type == "BaseMachine" else {})

    def inverter(self) -> Fields:
        self._ignore("Dynamic inverters: reactive control, inner loops, frequency estimators and DC sources")
        outer = self.node.child("outer_control")
        control = outer.child(outer.first_of("active_power_control", "active_power"))
        if control.type == "ActiveRenewableControllerAB":
            converter_s = self.node.child("converter", optional=True).number("T_g", 0)
            values = _parameters(control, _REPCA).extended({"Tconverter": converter_s})
            return self._mapped(control, responses.repca, values).fields
        if control.type in _GRID_FORMING:
            fields = self._mapped(control, _GRID_FORMING[control.type], _parameters(control)).fields
            return fields | self._output_stage()
        if control.type != "ActivePowerPI":
            self._not_known("active power control", control)
        return {"response": "none"}

    def _output_stage(self) -> Fields:
        """A grid-forming inverter's reactance and current limit, where its blocks give them."""
        circuit, inner, limiter = (
            self.node.child(name, optional=True) for name in ("filter", "inner_control", "limiter")
        )
        fields: Fields = {"current_limit_pu": limiter.number("I_max")} if limiter.has("I_max") else {}
        # The inner loops hold the filter capacitor's voltage, behind a virtual reactance.
        if reactance_pu := circuit.number(circuit.first_of("lg", "lf"), 0) + inner.number("lv", 0):
            fields["reactance_pu"] = reactance_pu
        return fields

    def _mapped(self, block: Node, mapper: Mapper, values: Parameters, inertia_s: float = 0.0) -> Mapped:
        with located(f"{self.node.owner}: {block.type}"):
            mapped = mapper(values, Machine(self.rating_mva, self.frequency_hz, inertia_s, self.loading))
        if values.unused:
            self._ignore(f"Parameters of {block.type}: {', '.join(sorted(values.unused))}")
        for remark in mapped.remarks:
            self.findings.note(f"In {block.type}, {remark}", self.node)
        if sentence := responses.reduction_note(block.type, mapped.fit_error or 0):
            self.findings.note(sentence, self.node)
        return mapped

    def _ignore(self, what: str) -> None:
        self.findings.ignored.append(what)

    def _not_known(self, role: str, block: Node) -> None:
        what = f"its {role} {block.type} is not known, so its {self.rating_mva:,.0f} MVA give no response"
        self.findings.ignore(self.node, what)


def _parameters(block: Node, names: Mapping[str, str] | None = None) -> Parameters:
    """A block's numbers. The ends of a range, or of a pair, are `NAME.min` and `NAME.max`."""
    values: dict[str, float] = {}
    for name, value in block.raw.items():
        if name in _NOT_PARAMETERS or name.startswith(("__", "states")) or value is None:
            continue
        parts: dict[str, Any] = {name: value}
        if isinstance(value, list):
            value = dict(zip(("min", "max") if len(value) == 2 else map(str, range(len(value))), value))
        if isinstance(value, dict):
            parts = {f"{name}.{end}": number for end, number in value.items()}
        values |= {key: block.as_number(key, number) for key, number in parts.items()}
    return Parameters(values, names)


def _grid_forming(droop_pu: float, filter_s: float) -> Mapped:
    return Mapped({"response": "grid_forming", "droop_pu": droop_pu, "filter_s": filter_s})


_GRID_FORMING: dict[str, Mapper] = {
    "ActivePowerDroop": lambda p, machine: _grid_forming(p.positive("Rp"), 1 / p.positive("ωz")),
    "VirtualInertia": lambda p, machine: _grid_forming(1 / p.positive("kω"), p.positive("Ta") / p["kω"]),
    "ActiveVirtualOscillator": lambda p, machine: _grid_forming(p.positive("k1"), _OSCILLATOR_FILTER_S),
}
