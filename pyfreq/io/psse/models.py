"""The PSS/E models that are known: their parameters in the order of a record, and their mappings."""

import re
from dataclasses import dataclass
from typing import Literal

from pyfreq.errors import InputError
from pyfreq.io.psse import treatments
from pyfreq.io.psse.dyr_file import DyrRecord
from pyfreq.io.psse.free_format import as_number
from pyfreq.io.psse.responses import gas, hydro, steam
from pyfreq.io.psse.responses.mapping import Mapper
from pyfreq.io.psse.responses.parameters import Parameters
from pyfreq.io.psse.treatments import MACHINE, Treatment

Role = Literal["machine", "governor", "converter", "electrical control", "plant control", "grid-forming"]


@dataclass(frozen=True)
class Model:
    """One model.

    Attributes:
        role: A unit has at most one model in each role.
        layout: The names of its values, parted by blanks. A name that starts with $ holds text.
        treatment: What becomes of each of them.
        mapper: For a governor.
    """

    role: Role
    layout: str
    treatment: Treatment
    mapper: Mapper | None = None

    def read(self, record: DyrRecord) -> Parameters:
        """The record's numbers by name."""
        names = self.layout.split()
        if len(record.values) != len(names):
            raise InputError(f"it has {len(record.values)} values, and needs {len(names)}: {self.layout}")
        values = zip(names, record.values)
        return Parameters({name: as_number(text, name) for name, text in values if name[0] != "$"})


_ROUND_ROTOR = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d Xl S(1.0) S(1.2)"
_SALIENT_POLE = "T'do T''do T''qo H D Xd Xq X'd X''d Xl S(1.0) S(1.2)"
_GENTPJ = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d X''q Xl S(1.0) S(1.2) Kis"
_IEEEG1 = "K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_WSIEG1 = "db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK"
_GGOV1 = (
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload "
    "Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta TRATE db Tsa Tsb Rup Rdown"
)
_PIDGOV = "feedback Rperm Treg Kp Ki Kd Ta Tb Dturb G0 G1 P1 G2 P2 P3 Gmax Gmin Atw Tw Velmax Velmin"
_WPIDHY = "Treg REG Kp Ki Kd Ta Tb Velmax Velmin Gmax Gmin Tw PMAX PMIN Dturb G0 G1 P1 G2 P2 P3"
_REGCA = "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
_REEC_START = "Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0"
_REEC_LOOPS = "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_REEC_POWER = "Tiq dPmax dPmin PMAX PMIN Imax Tpord"
_REEC_CURVES = " ".join(f"V{axis}{point} I{axis}{point}" for axis in "qp" for point in range(1, 5))
_REECA = (
    f"BUSR PFFLAG VFLAG QFLAG PFLAG PQFLAG {_REEC_START} Iqfrz Thld Thld2 {_REEC_LOOPS} Vbias {_REEC_POWER} "
    f"{_REEC_CURVES}"
)
_REECB = f"BUSR PFFLAG VFLAG QFLAG PQFLAG {_REEC_START} {_REEC_LOOPS} {_REEC_POWER}"
_REECC = f"{_REECB} {_REEC_CURVES} T SOCini SOCmax SOCmin"
_REPCA = (
    "BUSR FROM TO $CKT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin "
    "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup"
)
_REGFMA = (
    "VFlag QVFlag TPf TQf TVf Imax Emax Emin Pmax Pmin Qmax Qmin mp mq kppmax kipmax kpqmax kiqmax kpv kiv"
)

_GOVERNORS = {
    "TGOV1": ("R T1 VMAX VMIN T2 T3 Dt", treatments.TGOV1, steam.tgov1),
    "IEESGO": ("T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN", treatments.IEESGO, steam.ieesgo),
    "GAST": ("R T1 T2 T3 AT KT VMAX VMIN Dturb", treatments.GAST, gas.gast),
    "HYGOV": ("R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL", treatments.HYGOV, hydro.hygov),
    "IEEEG3": ("TG TP Uo Uc PMAX PMIN sigma delta TR TW a11 a13 a21 a23", treatments.IEEEG3, hydro.ieeeg3),
    "PIDGOV": (_PIDGOV, treatments.PIDGOV, hydro.pidgov),
    "WPIDHY": (_WPIDHY, treatments.WPIDHY, hydro.wpidhy),
    "DEGOV1": ("feedback T1 T2 T3 K T4 T5 T6 TD TMAX TMIN R TE", treatments.DEGOV1, gas.degov1),
}

MODELS: dict[str, Model] = {
    "GENCLS": Model("machine", "H D", MACHINE),
    **dict.fromkeys(("GENROU", "GENROE"), Model("machine", _ROUND_ROTOR, MACHINE)),
    **dict.fromkeys(("GENSAL", "GENSAE"), Model("machine", _SALIENT_POLE, MACHINE)),
    **dict.fromkeys(("GENTPJ1", "GENTPJU1"), Model("machine", _GENTPJ, MACHINE)),
    "GENTRA": Model("machine", "T'do H D Xd Xq X'd S(1.0) S(1.2) AF", MACHINE),
    **{name: Model("governor", *model) for name, model in _GOVERNORS.items()},
    # A name that ends in D, or DU as a user-written model, adds a dead band and a turbine rating.
    **{
        name + ending: Model("governor", f"{layout} DBH DBL TRATE", treatment, mapper)
        for name, (layout, treatment, mapper) in _GOVERNORS.items()
        for ending in ("D", "DU")
    },
    "IEEEG1": Model("governor", f"JBUS $M {_IEEEG1}", treatments.IEEEG1, steam.ieeeg1),
    "WSIEG1": Model("governor", f"JBUS $M {_IEEEG1} {_WSIEG1}", treatments.WSIEG1, steam.ieeeg1),
    "IEEEG1SDU": Model("governor", f"{_IEEEG1} DBH DBL TRATE", treatments.IEEEG1, steam.ieeeg1),
    "GGOV1": Model("governor", _GGOV1, treatments.GGOV1, gas.ggov1),
    **dict.fromkeys(
        ("GGOV1D", "GGOV1DU"), Model("governor", f"{_GGOV1} DBH DBL", treatments.GGOV1, gas.ggov1)
    ),
    "DEGOV": Model("governor", "T1 T2 T3 K T4 T5 T6 TD TMAX TMIN", treatments.DEGOV1, gas.degov1),
    **dict.fromkeys(("REGCA1", "REGCAU1"), Model("converter", _REGCA, treatments.REGCA)),
    **dict.fromkeys(("REECA1", "REECAU1"), Model("electrical control", _REECA, treatments.REEC)),
    **dict.fromkeys(("REECB1", "REECBU1"), Model("electrical control", _REECB, treatments.REEC)),
    **dict.fromkeys(("REECC1", "REECCU1"), Model("electrical control", _REECC, treatments.REEC)),
    **dict.fromkeys(
        ("REPCA1", "REPCAU1", "REPCTA1", "REPCTAU1"), Model("plant control", _REPCA, treatments.REPCA)
    ),
    "REGFMA1": Model("grid-forming", _REGFMA, treatments.REGFMA1),
}

# Models that are recognised by name, and have no part in the frequency model.
_NOT_MODELLED = {
    "Exciters and their limiters": (
        r"ES(AC|DC|ST|UR).*|EX(AC|BAS|DC|EL|NEBB|NI|PIC|ST).*|(AC|DC|ST)\d+[A-C](U\d)?|IEEE[TX]\d.*|IEE[TX]\d.*|"
        r"SEXS|SCRX|URST5T|URHIDT|REXS.*|BBSEX1|BUDCZT|CELIN|EMAC1T|IVOEX|EX2000|IEEEVC|COMP(CC)?|REMCMP|"
        r"MAXEX\d|MNLEX\d|[OU]EL.*|SCL\d.*"
    ),
    "Stabilisers": r"PSS\d.*|STAB.*|IEEEST|IEE2ST|ST2CUT|PTIST\d|OSTB.*|IVOST|BEPSST",
    "Load models and load shedding": (
        r"(CLOD|IEEL|LDFR|CIM[56W]|CMLD|ACMT|EXTL|LDS[HT3]|LVS[H3]|DLSH|UVUF)(BL|OW|ZN|AR|AL).*|USRLOD"
    ),
}
_PATTERNS = {group: re.compile(pattern) for group, pattern in _NOT_MODELLED.items()}


def group_not_modelled(model: str) -> str | None:
    """What kind of equipment a model is, if it is of a kind that the frequency model leaves out."""
    return next((group for group, pattern in _PATTERNS.items() if pattern.fullmatch(model)), None)


# Models of a unit that are recognised by name and not modelled, though they can lessen its response.
_HINDRANCES = {
    r"LCFB.*|ULCFB.*": "is a load controller, which withdraws the governor's response",
    r"WT(DT|AR|PT|TQ).*": "is part of a wind turbine, whose wind and rotor speed limit its response",
    r"FRQ[TD].*": "is a relay that trips on frequency",
}
# The types of user-written model that are a compensator, a stabiliser, an exciter or one of its limiters.
_VOLTAGE_TYPES = ("2", "3", "4", "6", "7")


def hindrance(model: str) -> str | None:
    """What a model does, if it is of a kind that is not modelled but can take away a unit's response."""
    return next((what for pattern, what in _HINDRANCES.items() if re.fullmatch(pattern, model)), None)


def acts_on_voltage(record: DyrRecord) -> bool:
    """Whether a user-written model says that it is part of the excitation system."""
    return record.user_type in _VOLTAGE_TYPES
