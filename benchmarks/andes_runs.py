"""Running the nonlinear simulator ANDES 2.0.0, and reading frequencies from it."""

import logging
from dataclasses import dataclass
from itertools import count
from time import process_time
from typing import Any

import andes
import numpy as np

from pyfreq.arrays import Floats

EVENT_S = 0.1
"""When the contingency happens."""
BLANK_S = 0.1
"""Bus frequency is not read this soon after it. The angles are still completing their jump, whose slope is
no device's frequency."""
_SPARE_STEPS = 100

logging.getLogger("andes").setLevel(logging.CRITICAL)


@dataclass(frozen=True, eq=False)
class Trace:
    """What ANDES gave, from the contingency on.

    Attributes:
        finished: False if it stopped early, because the network equations had no solution.
        bus_hz: Deviation from nominal frequency, bus by time: the slope of each bus's angle.
        speed_pu: Deviation of speed, by the `idx` of each synchronous machine.
        cpu_s: Of the integration alone.
    """

    finished: bool
    times_s: Floats
    bus_hz: Floats
    speed_pu: dict[Any, Floats]
    cpu_s: float


def simulate(case: andes.System, horizon_s: float, step_s: float = 1 / 30, *, patient: bool = True) -> Trace:
    """Solves a case that holds its events but is not yet set up. Active loads draw constant power.

    ANDES creeps into a voltage collapse in ever shorter steps, for minutes. Unless `patient`, such a run is
    given up as unfinished.
    """
    case.PQ.config.p2p, case.PQ.config.p2z, case.PQ.config.pq2z = 1.0, 0.0, 0
    case.setup()
    if not case.PFlow.run():
        raise RuntimeError("ANDES found no power flow")
    config = case.TDS.config
    # ANDES's test for lost synchronism would count the tripped rotor, which runs away.
    config.no_tqdm, config.criteria, config.tf = 1, 0, EVENT_S + horizon_s
    config.tstep = step_s
    case.TDS.init()
    attempts = count()

    def give_up_if_stalled(time_s: float, _: andes.System) -> None:
        if next(attempts) > _SPARE_STEPS + 2 * time_s / step_s:
            case.TDS.busted = True

    if not patient:
        case.TDS.callpert = give_up_if_stalled
    began = process_time()
    finished = bool(case.TDS.run())
    cpu_s, series = process_time() - began, case.dae.ts
    # On an even grid, since over a sliver of a step the slope is only the solver's tolerance.
    times_s = np.arange(EVENT_S + BLANK_S, series.t[-1], step_s)
    angles_rad = np.array([np.interp(times_s, series.t, angle) for angle in series.y[:, case.Bus.a.a].T])
    speed_pu = {
        idx: np.interp(times_s[1:], series.t, series.x[:, address]) - 1
        for model in case.SynGen.models.values()
        for idx, address in zip(model.idx.v, model.omega.a)
    }
    return Trace(finished, times_s[1:] - EVENT_S, np.diff(angles_rad) / (2 * np.pi * step_s), speed_pu, cpu_s)


def standard_hygov(values: dict[str, float], rating_mva: float, base_mva: float) -> dict[str, float]:
    """The parameters with which ANDES's HYGOV obeys PSS/E's block diagram for `values`.

    ANDES integrates the governor's error with a gain of 1 on the system's base, where PSS/E has 1 / (r Tr) on
    the machine's, and it applies Tw to the flow on the system's base. Measuring the gate in another unit
    puts both right.
    """
    gate = rating_mva / base_mva / (values["r"] * values["Tr"])
    return values | {
        "R": values["R"] * gate,
        "r": values["r"] * gate,
        "At": values["At"] * gate,
        "Dt": values["Dt"] * gate,
        "Tw": values["Tw"] * gate * base_mva / rating_mva,
        **{name: values[name] / gate for name in ("GMAX", "GMIN", "VELM", "qNL")},
    }
