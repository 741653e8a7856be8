"""What becomes of each parameter of each known dynamic model.

A parameter is modelled; or it cannot lessen the response to frequency, for a reason given here; or it draws a
warning at the values where it can. One that this table does not name always draws a warning.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import hypot

import numpy as np

from pyfreq.io.psse.responses.parameters import Parameters

# Voltages within which a plant must work as normal, and the time for which its response must last.
_NORMAL_PU = 0.9, 1.1
_LASTING_S = 120.0
_WIDEST_BAND_PU = 0.005


@dataclass(frozen=True)
class Caution:
    """Parameters that are not modelled in full, and that lessen response at some values.

    Attributes:
        names: Parted by blanks.
        applies: Whether a record has such values.
        effect: What is then missing from the model.
    """

    names: str
    applies: Callable[[Parameters], bool]
    effect: str


@dataclass(frozen=True)
class Treatment:
    """The parameters of one model, in groups whose names are parted by blanks.

    Attributes:
        harmless: For each reason why parameters cannot lessen response, their names.
    """

    modelled: str
    harmless: Mapping[str, str] = field(default_factory=dict)
    cautions: Sequence[Caution] = ()

    def __or__(self, other: "Treatment") -> "Treatment":
        harmless = {**self.harmless}
        for reason, names in other.harmless.items():
            harmless[reason] = f"{harmless.get(reason, '')} {names}"
        return Treatment(f"{self.modelled} {other.modelled}", harmless, (*self.cautions, *other.cautions))

    @property
    def names(self) -> set[str]:
        """Every parameter that it classifies."""
        groups = [self.modelled, *self.harmless.values(), *(caution.names for caution in self.cautions)]
        return set(" ".join(groups).split())

    def left_out(self, values: Parameters) -> list[str]:
        """The record's values other than 0 that are not modelled, by the names of its format."""
        modelled = set(map(values.own_name, self.modelled.split()))
        return [name for name in values.given if name not in modelled]

    def warnings(self, values: Parameters) -> list[str]:
        """A clause for each way in which the record may give less response than is modelled."""
        found = [
            f"{caution.effect} ({', '.join(map(values.own_name, caution.names.split()))})"
            for caution in self.cautions
            if all(name in values for name in caution.names.split()) and caution.applies(values)
        ]
        known = set(map(values.own_name, self.names))
        if unknown := [name for name in values.given if name not in known]:
            found.append(f"some parameters are not known, and may lessen response ({', '.join(unknown)})")
        return found


def _load_limiter_holds_back(p: Parameters) -> bool:
    """Whether GGOV1's load limiter keeps the valve more than a tenth short of a step to its set point.

    It lets the order exceed its own recent value by Kpload times the margin of temperature. That margin must
    not shrink faster than the recent value catches up.
    """
    if p["Kpload"] <= 0 or p["Kiload"] < 0:
        return True
    times_s, heating_s = np.linspace(0, 30, 61), max(p["Tfload"] + p["Tsb"] - p["Tsa"], 0.01)
    margin = p["Kpload"] * np.exp(-times_s / heating_s)
    return bool(np.max(np.exp(-times_s * p["Kiload"] / p["Kpload"]) - margin) > 0.1)


def _zero_rate(names: str) -> Caution:
    return Caution(
        names, lambda p: not all(p[name] for name in names.split()), "a rate limit of 0 is read as none"
    )


def _store_runs_out(p: Parameters) -> bool:
    """Whether a battery that can move at all is empty or full soon, at its highest power."""
    rooms = (p["SOCini"] - p["SOCmin"], p["PMAX"]), (p["SOCmax"] - p["SOCini"], -p["PMIN"])
    return any(room > 0 and room * p["T"] < _LASTING_S * power_pu for room, power_pu in rooms)


def _reactive_current_crowds(p: Parameters) -> bool:
    reactive_pu = max(abs(p["QMax"]), abs(p["QMin"]))
    return not p["PQFLAG"] and hypot(min(p.get("PMAX", 1), 1), reactive_pu) > p["Imax"]


_VOLTAGE = "they act on voltage and reactive power"
_FAULTS = "they act only during a fault"
_VARIANT = "DBH DBL TRATE"
_CURVE = "G0 G1 G2 P1 P2 P3"
_STAGES = "K T1 T2 T3 T4 T5 T6 T7 K1 K2 K3 K4 K5 K6 K7 K8"
_TABLES = [" ".join(f"V{axis}{point} I{axis}{point}" for point in range(1, 5)) for axis in "qp"]

MACHINE = Treatment(
    "H D X'd",
    {
        "they shape the machine's voltage, and not its power": (
            "T'do T''do T'qo T''qo Xd Xq X'q X''d X''q Xl S(1.0) S(1.2) Kis AF"
        )
    },
)
TGOV1 = Treatment(f"R T1 T2 T3 VMAX VMIN Dt {_VARIANT}")
IEESGO = Treatment(f"T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN {_VARIANT}")
IEEEG1 = Treatment(f"JBUS {_STAGES} Uo Uc PMAX PMIN {_VARIANT}", cautions=[_zero_rate("Uo Uc")])
WSIEG1 = IEEEG1 | Treatment(
    "db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
    cautions=[
        Caution("db2", lambda p: p["db2"] != 0, "the valve's backlash is read as a dead band on speed"),
        Caution(
            "db1",
            lambda p: abs(p["db1"]) > _WIDEST_BAND_PU,
            "the dead band is read in per unit, but is so wide that it may be meant in Hz",
        ),
    ],
)
GAST = Treatment(
    f"R T1 T2 AT VMAX VMIN Dturb {_VARIANT}",
    {"the load limit applies at once, where they would delay it": "T3"},
    [Caution("KT", lambda p: p["KT"] < 0, "the load limiter's negative gain is not modelled")],
)
GGOV1 = Treatment(
    "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng "
    f"Ldref Dm Ropen Rclose Kimw Aset Ka Ta db {_VARIANT}",
    {"the load limit applies at once, where they would delay it": "Rdown"},
    [
        Caution(
            "Kpload Kiload Tfload Tsa Tsb",
            _load_limiter_holds_back,
            "the load limiter slows the response before its limit, which is not modelled",
        ),
        Caution(
            "db", lambda p: abs(p["db"]) > 0.001, "a wide dead band on the error is read as one on speed"
        ),
        Caution("Rup", lambda p: p["Rup"] < 1, "the load limit's slow rise is not modelled"),
        Caution("Ldref", lambda p: p["Ldref"] == 0, "a load limit of 0 is read as none"),
        Caution("Dm", lambda p: p["Dm"] < 0, "the load limit falls with speed, which is not modelled"),
        Caution("Ka", lambda p: p["Ka"] <= 0, "an acceleration limiter with no gain is read as none"),
        _zero_rate("Ropen Rclose"),
    ],
)
DEGOV1 = Treatment(f"feedback T1 T2 T3 K T4 T5 T6 TD TMAX TMIN R TE {_VARIANT}")
HYGOV = Treatment(f"R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL {_VARIANT}", cautions=[_zero_rate("VELM")])
IEEEG3 = Treatment(
    f"TG TP Uo Uc PMAX PMIN sigma delta TR TW a11 a13 a21 a23 {_VARIANT}", cautions=[_zero_rate("Uo Uc")]
)
_PID = Treatment(
    f"Treg Kp Ki Kd Ta Tb Dturb Gmax Gmin Tw Velmax Velmin {_CURVE} {_VARIANT}",
    cautions=[
        _zero_rate("Velmax Velmin"),
        Caution("P3", lambda p: p["P3"] == 0, "a gate-to-power curve with no power is read as straight"),
    ],
)
PIDGOV = _PID | Treatment("feedback Rperm Atw")
WPIDHY = _PID | Treatment(
    "REG PMAX PMIN",
    cautions=[Caution("REG", lambda p: p["REG"] > 0, "a droop of the wrong sign is reversed")],
)

REGCA = Treatment(
    "Tg Rrpwr",
    {
        _VOLTAGE: "Volim Iolim Khv Iqrmax Iqrmin",
        _FAULTS: "Zerox Lvpl1 Lvpnt0 Tfltr",
        "it is the solver's": "Accel",
    },
    [
        Caution(
            "Lvplsw Brkpt Lvpnt1",
            lambda p: max(p["Lvpnt1"], p["Brkpt"] if p["Lvplsw"] else 0) > _NORMAL_PU[0],
            "active current is cut at voltages near normal, which is not modelled",
        )
    ],
)
REEC = Treatment(
    f"dPmax dPmin PMAX PMIN Imax Tpord {_TABLES[1]} SOCini SOCmax SOCmin",
    {
        _VOLTAGE: "BUSR PFFLAG VFLAG QFLAG Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp VMAX VMIN Kqp Kqi Kvp Kvi "
        f"Vbias Tiq {_TABLES[0]}",
        _FAULTS: "Iqfrz Thld Thld2",
    },
    [
        Caution(
            "Vdip Vup",
            lambda p: p["Vdip"] > _NORMAL_PU[0] or p["Vup"] < _NORMAL_PU[1],
            "the power order freezes at voltages near normal, which is not modelled",
        ),
        Caution(
            "PQFLAG QMax QMin Imax",
            _reactive_current_crowds,
            "reactive current has priority and can crowd out active current, which is not modelled",
        ),
        Caution(
            "PFLAG", lambda p: p["PFLAG"] != 0, "power follows the turbine's speed, which is not modelled"
        ),
        Caution(
            "T SOCini SOCmax SOCmin",
            _store_runs_out,
            f"the battery can be empty or full within {_LASTING_S:g} s, which is not modelled",
        ),
    ],
)
REPCA = Treatment(
    "Fflag Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    {
        _VOLTAGE: "BUSR VCFlag RefFlag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin",
        "they name the branch that carries the plant's power": "FROM TO",
    },
)
REGFMA1 = Treatment(
    "TPf Imax Pmax Pmin mp",
    {
        _VOLTAGE: "VFlag QVFlag TQf TVf Emax Emin Qmax Qmin mq kpqmax kiqmax kpv kiv",
        "the power limits apply without the overload that they would allow": "kppmax kipmax",
    },
)
