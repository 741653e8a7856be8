"""A unit's dynamics: from its dynamic injector, by the PSS/E reader's mappings, or by technology."""

from collections.abc import Mapping
from math import pi
from typing import Any

from pyfreq.io.psse import treatments
from pyfreq.io.psse.responses import gas, hydro, inverters, steam
from pyfreq.io.psse.responses.mapping import Fields, Machine, Mapped, Mapper, reduction_note, with_machine
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.treatments import Caution, Treatment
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
_GATE = _names(
    "Treg=T_reg G0=gate_openings.0 G1=gate_openings.1 G2=gate_openings.2 P1=power_gate_openings.0 "
    "P2=power_gate_openings.1 P3=power_gate_openings.2",
    G_lim=("Gmin", "Gmax"),
    V_lim=("Velmin", "Velmax"),
)
_GGOV1 = _names(
    "Flag=fuel_flag Kpgov=Kp_gov Kigov=Ki_gov Kdgov=Kd_gov Tdgov=Td_gov Tact=T_act Kturb=K_turb Wfnl=Wf_nl "
    "Teng=T_eng Tfload=Tf_load Kpload=Kp_load Kiload=Ki_load Ldref=Ld_ref Ropen=R_open Rclose=R_close "
    "Kimw=Ki_mw Aset=A_set Rup=R_lim.up Rdown=R_lim.down TRATE=T_rate",
    speed_error_signal=("minerr", "maxerr"),
    valve_position_limits=("Vmin", "Vmax"),
)
_GOVERNORS: dict[str, tuple[Mapper, Treatment, dict[str, str]]] = {
    "TGTypeI": (steam.tg_type_1, Treatment("R Ts Tc T3 T4 T5 VMIN VMAX"), _VALVE),
    "TGTypeII": (steam.tg_type_2, Treatment("R T1 T2 VMIN VMAX"), _names(τ_limits=("VMIN", "VMAX"))),
    "TGSimple": (gas.tg_simple, Treatment("d_t Tm"), {}),
    "SteamTurbineGov1": (
        steam.tgov1,
        treatments.TGOV1,
        _VALVE | _names("Dt=D_T DBH=DB_h DBL=DB_l TRATE=T_rate"),
    ),
    "IEEETurbineGov1": (
        steam.ieeeg1,
        treatments.IEEEG1,
        _names("Uo=U0 Uc=U_c", valve_position_limits=("PMIN", "PMAX")),
    ),
    "GasTG": (gas.gast, treatments.GAST, _names("Dturb=D_turb KT=Kt", V_lim=("VMIN", "VMAX"))),
    "GeneralGovModel": (gas.ggov1, treatments.GGOV1, _GGOV1),
    "HydroTurbineGov": (
        hydro.hygov,
        treatments.HYGOV,
        _names("Dturb=D_T qNL=q_nl", gate_position_limits=("GMIN", "GMAX")),
    ),
    "PIDGOV": (
        hydro.pidgov,
        treatments.PIDGOV,
        _GATE | _names("feedback=feedback_flag Dturb=D_turb Atw=A_tw"),
    ),
    "WPIDHY": (
        hydro.wpidhy_on_gate_speed,
        treatments.WPIDHY,
        _GATE | _names("REG=reg Dturb=D", P_lim=("PMIN", "PMAX")),
    ),
    "DEGOV": (gas.degov1, treatments.DEGOV1, _names("TD=Td")),
    "DEGOV1": (
        gas.degov1,
        treatments.DEGOV1,
        _names("TD=Td TE=Te feedback=droop_flag", T_lim=("TMIN", "TMAX")),
    ),
}
# Sienna's active power control holds REPCA's loop and REEC's power order.
_PLANT = _names(
    "Fflag=Freq_Flag Kpg=K_pg Kig=K_ig Tp=T_p Tg=T_g Dup=D_up Ddn=D_dn Tpord=T_pord BUSR=bus_control "
    "FROM=from_branch_control TO=to_branch_control",
    fdbd_pnts=("fdbd1", "fdbd2"),
    fe_lim=("femin", "femax"),
    P_lim=("Pmin", "Pmax"),
    dP_lim=("dPmin", "dPmax"),
    P_lim_inner=("PMIN", "PMAX"),
)
_CURRENT_CONTROL = _names(
    "QFLAG=Q_Flag PQFLAG=PQ_Flag Trv=T_rv Kqv=K_qv Vref0=V_ref0 Kvp=K_vp Kvi=K_vi Tiq=T_iq Imax=I_max",
    Vdip_lim=("Vdip", "Vup"),
    dbd_pnts=("dbd1", "dbd2"),
    Iqinj_lim=("Iql1", "Iqh1"),
)
_CONVERTER = _names(
    "Tg=T_g Volim=Vo_lim Iolim=Io_lim Tfltr=T_fltr Khv=K_hv Lvplsw=Lvpl_sw",
    Lv_pnts=("Lvpnt0", "Lvpnt1"),
    Iqr_lims=("Iqrmin", "Iqrmax"),
)
_SOURCE = Treatment("", {"a current source's impedance does not limit its power": "R_source X_source"})
# Set points and bookkeeping, which are no parameters of a response.
_NOT_PARAMETERS = ("P_ref", "Q_ref", "n_states", "ext", "internal", "branch_id_control")
_MASSES = ("", "_hp", "_ip", "_lp", "_ex")
# A virtual oscillator has no power filter, and the grid-forming family needs one.
_OSCILLATOR_FILTER_S = 0.001
_ROTATED = "the droop acts on reactive power too, which is not modelled"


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
        self.output_mw = device.number("active_power", 0) * device.number("base_power", 0)
        self.size_mw = _highest_pu(device) * device.number("base_power", 0) or self.rating_mva
        self.loading = self.output_mw / self.rating_mva or None

    def generator(self) -> Fields:
        shaft, machine = self.node.child("shaft"), self.node.child("machine", optional=True)
        self._ignore("Dynamic generators: exciters, stabilisers, shaft torsion and all reactances but Xd_p")
        inertia_s = shaft.number("H") + sum(shaft.number(f"H{mass}", 0) for mass in _MASSES[1:])
        damping_pu = shaft.number("D") + sum(shaft.number(f"D{mass}", 0) for mass in _MASSES[1:])
        block, governor = self.node.child("prime_mover"), None
        if block.type in _GOVERNORS:
            mapper, treatment, names = _GOVERNORS[block.type]
            values = _parameters(block, names)
            governor = self._mapped(block, mapper, treatment, values, inertia_s)
            if mapper is steam.ieeeg1 and steam.drives_second_shaft(values):
                self.findings.note(f"In {block.type}, {steam.NO_SECOND_SHAFT}", self.node)
        elif block.type != "TGFixed":
            self._not_known("governor", block)
        whole = with_machine(inertia_s, damping_pu, governor)
        for warning in whole.warnings:
            self._warn(f"In DynamicGenerator, {warning}")
        fields = whole.fields
        windings = machine.child("base_machine") if machine.has("base_machine") else machine
        if windings.has("Xd_p"):
            fields["reactance_pu"] = windings.number("Xd_p")
        return fields | ({"swing_damping_pu": 0.0} if machine.type == "BaseMachine" else {})

    def inverter(self) -> Fields:
        self._ignore("Dynamic inverters: reactive control, inner loops, frequency estimators and DC sources")
        outer = self.node.child("outer_control")
        control = outer.child(outer.first_of("active_power_control", "active_power"))
        if control.type == "ActiveRenewableControllerAB":
            return self._with_source(self._plant(outer, control))
        if control.type in _GRID_FORMING:
            mapper, treatment = _GRID_FORMING[control.type]
            fields = self._mapped(control, mapper, treatment, _parameters(control)).fields
            return self._with_source(fields | self._output_stage())
        if control.type != "ActivePowerPI":
            self._not_known("active power control", control)
        return {"response": "none"}

    def _plant(self, outer: Node, control: Node) -> Fields:
        """A plant's frequency control, through its current control and its converter."""
        own = _parameters(control, _PLANT)
        inner, converter = (self.node.child(name, optional=True) for name in ("inner_control", "converter"))
        current, bridge = _parameters(inner, _CURRENT_CONTROL), _parameters(converter, _CONVERTER)
        reactive = outer.child(outer.first_of("reactive_power_control", "reactive_power"), optional=True)
        if reactive.has("Q_lim_inner"):
            ends = reactive.child("Q_lim_inner")
            current = current.extended({"QMin": ends.number("min"), "QMax": ends.number("max")})
        electrical = own.extended({"Imax": current["Imax"]}) if "Imax" in current else own
        treatment = treatments.REPCA | Treatment("Tpord dPmin dPmax PMIN PMAX")
        mapped = self._mapped(
            control, lambda p, machine: inverters.plant(p, electrical, bridge, machine), treatment, own
        )
        if mapped.responds:
            self._review(inner, treatments.REEC, current)
            self._review(converter, treatments.REGCA | _SOURCE, bridge)
        return mapped.fields

    def _with_source(self, fields: Fields) -> Fields:
        """The fields, with a warning if what feeds the inverter can hold its response back."""
        source = self.node.child("dc_source", optional=True)
        if fields["response"] != "none" and source.raw and source.type != "FixedDCSource":
            self._warn(f"The DC source {source.type} is taken to give any power at once")
        return fields

    def _output_stage(self) -> Fields:
        """A grid-forming inverter's reactance and current limit, where its blocks give them."""
        circuit, inner, limiter = (
            self.node.child(name, optional=True) for name in ("filter", "inner_control", "limiter")
        )
        limits_pu = [limiter.number(name) for name in ("I_max", "Id_max") if limiter.has(name)]
        fields: Fields = {"current_limit_pu": min(limits_pu)} if limits_pu else {}
        if limiter.raw and not limits_pu:
            self._warn(f"The current limiter {limiter.type} is not known, and is left out")
        # The inner loops hold the filter capacitor's voltage, behind a virtual reactance.
        if reactance_pu := circuit.number(circuit.first_of("lg", "lf"), 0) + inner.number("lv", 0):
            fields["reactance_pu"] = reactance_pu
        return fields

    def _mapped(
        self, block: Node, mapper: Mapper, treatment: Treatment, values: Parameters, inertia_s: float = 0.0
    ) -> Mapped:
        with located(f"{self.node.owner}: {block.type}"):
            mapped = mapper(values, Machine(self.rating_mva, self.frequency_hz, inertia_s, self.loading))
        if mapped.responds:
            self._review(block, treatment, values)
        for warning in mapped.all_warnings(self.output_mw):
            self._warn(f"In {block.type}, {warning}")
        for remark in mapped.remarks:
            self.findings.note(f"In {block.type}, {remark}", self.node)
        if sentence := reduction_note(block.type, mapped.fit_error or 0):
            self.findings.note(sentence, self.node)
        return mapped

    def _review(self, block: Node, treatment: Treatment, values: Parameters) -> None:
        if names := treatment.left_out(values):
            self._ignore(f"Parameters of {block.type}: {', '.join(sorted(names))}")
        for warning in treatment.warnings(values):
            self._warn(f"In {block.type}, {warning}")

    def _ignore(self, what: str) -> None:
        self.findings.ignored.append(what)

    def _warn(self, sentence: str) -> None:
        self.findings.warn(sentence, self.node, self.size_mw)

    def _not_known(self, role: str, block: Node) -> None:
        self._warn(f"The {role} {block.type} is not known, and gives no response")


def _highest_pu(device: Node) -> float:
    """The device's most output on its own base, or 0 if it gives none."""
    limits = device.child(device.first_of("active_power_limits", "output_active_power_limits"), optional=True)
    return limits.number("max", 0) or device.number("rating", 0)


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


_GRID_FORMING: dict[str, tuple[Mapper, Treatment]] = {
    "ActivePowerDroop": (
        lambda p, machine: _grid_forming(p.positive("Rp"), 1 / p.positive("ωz")),
        Treatment("Rp ωz"),
    ),
    "VirtualInertia": (
        lambda p, machine: _grid_forming(1 / p.positive("kω"), p.positive("Ta") / p["kω"]),
        Treatment("Ta kω", {"it damps only the swing against the measured frequency": "kd"}),
    ),
    "ActiveVirtualOscillator": (
        lambda p, machine: _grid_forming(p.positive("k1"), _OSCILLATOR_FILTER_S),
        Treatment("k1", cautions=[Caution("ψ", lambda p: abs(p["ψ"] - pi / 2) > 0.01, _ROTATED)]),
    ),
}
