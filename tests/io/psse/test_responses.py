"""Each model against a direct integration of its block diagram, with each limit set to bind in turn."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.dynamics.simulator import Simulator
from pyfreq.io.psse import apply_dyr
from pyfreq.system import Bus, System, Unit
from tests.io.psse import block_diagrams
from tests.io.psse.records import plant_values, unit_records, values

START, DEFICIT, UNTIL_S = 0.6, 0.12, 24
DOWN, UP = 1, -1
"""Which way frequency goes."""
EQUATIONS = {"TGOV1D": "tgov1", "WSIEG1": "ieeeg1"}
VALVE_CURVE = {
    "GV2": 0.3,
    "PGV2": 0.45,
    "GV3": 0.5,
    "PGV3": 0.62,
    "GV4": 0.7,
    "PGV4": 0.68,
    "GV5": 1,
    "PGV5": 0.8,
}
GATE_CURVE = {"G0": 0.1, "G1": 0.5, "P1": 0.55, "G2": 0.6, "P2": 0.62, "P3": 0.7}

# The model, which way frequency goes, the values that make a part act, and any others that it needs.
CASES = [
    *(
        (model, DOWN, {})
        for model in ("TGOV1", "TGOV1D", "GAST", "IEESGO", "IEEEG1", "WSIEG1", "HYGOV", "IEEEG3")
    ),
    *((model, DOWN, {}) for model in ("GGOV1", "PIDGOV", "WPIDHY", "DEGOV1", "plant")),
    ("TGOV1", DOWN, {"VMAX": 0.64}),
    ("TGOV1", UP, {"VMIN": 0.56}),
    ("GAST", DOWN, {"VMAX": 0.63}),
    ("GAST", UP, {"VMIN": 0.57}),
    ("GAST", DOWN, {"AT": 0.62}),
    ("IEESGO", DOWN, {"PMAX": 0.64}),
    ("IEESGO", UP, {"PMIN": 0.56}),
    ("IEEEG1", DOWN, {"PMAX": 0.64}),
    ("IEEEG1", UP, {"PMIN": 0.56}),
    ("IEEEG1", DOWN, {"Uo": 0.01}),
    ("IEEEG1", UP, {"Uc": -0.01}),
    ("IEEEG1", DOWN, {"K5": 0, "K6": 0.3}),
    ("WSIEG1", DOWN, {"db1": 0.004, "err": 0.004}),
    ("WSIEG1", DOWN, {"db2": 0.05}),
    ("WSIEG1", DOWN, VALVE_CURVE),
    ("WSIEG1", DOWN, {"Uo": 0.01}, VALVE_CURVE),
    ("WSIEG1", DOWN, {"PMAX": 0.5}, VALVE_CURVE),
    ("WSIEG1", DOWN, {"IBLOCK": 2, "PMAX": 0}),
    ("WSIEG1", UP, {"IBLOCK": 1}),
    ("HYGOV", DOWN, {"GMAX": 0.635}),
    ("HYGOV", UP, {"GMIN": 0.615}),
    ("HYGOV", DOWN, {"VELM": 0.002}),
    ("IEEEG3", DOWN, {"PMAX": 0.61}),
    ("IEEEG3", UP, {"PMIN": 0.59}),
    ("IEEEG3", DOWN, {"Uo": 0.002}),
    ("IEEEG3", UP, {"Uc": -0.002}),
    ("GGOV1", DOWN, {"Flag": 1}),
    ("GGOV1", DOWN, {"Kimw": 0.01}),
    ("GGOV1", DOWN, {"maxerr": 0.002}),
    ("GGOV1", UP, {"minerr": -0.002}),
    ("GGOV1", DOWN, {"Aset": 0.0002}, {"Ka": 2}),
    ("GGOV1", DOWN, {"db": 0.003}),
    ("GGOV1", DOWN, {"Ldref": 0.62}),
    *(
        ("GGOV1", way, limit, flag)
        for flag in ({}, {"Flag": 1})
        for way, limit in [
            (DOWN, {"Vmax": 0.615}),
            (UP, {"Vmin": 0.585}),
            (DOWN, {"Ropen": 0.004}),
            (UP, {"Rclose": -0.004}),
        ]
    ),
    *(("GGOV1", DOWN, {"Rselect": signal}, {"Flag": 1, "Kpgov": 8}) for signal in (-1, -2)),
    ("GGOV1", DOWN, {"Teng": 0.4, "Tb": 1, "Tc": 0.2, "Kdgov": 1, "Dm": 0.5}, {"Flag": 1}),
    *(
        ("PIDGOV", way, limit, curve)
        for curve in ({}, {"G0": 0.1, "P3": 0.9})
        for way, limit in [
            (DOWN, {"Gmax": 0.61}),
            (UP, {"Gmin": 0.59}),
            (DOWN, {"Velmax": 0.002}),
            (UP, {"Velmin": -0.002}),
        ]
    ),
    ("PIDGOV", DOWN, GATE_CURVE),
    ("PIDGOV", DOWN, GATE_CURVE, {"feedback": 0}),
    ("WPIDHY", DOWN, GATE_CURVE),
    ("WPIDHY", DOWN, {"Gmax": 0.61}),
    ("WPIDHY", DOWN, {"PMAX": 0.61}),
    ("WPIDHY", UP, {"PMIN": 0.59}),
    ("WPIDHY", DOWN, {"Velmax": 0.002}),
    ("DEGOV1", DOWN, {"TMAX": 0.63}),
    ("DEGOV1", UP, {"TMIN": 0.57}),
    *(("plant", DOWN, {name: 0.63}) for name in ("Pmax", "ePMAX", "eImax")),
    *(("plant", UP, {name: 0.57}) for name in ("Pmin", "ePMIN")),
    *(("plant", DOWN, {name: 0.005}) for name in ("femax", "edPmax", "gRrpwr")),
    *(("plant", UP, {name: -0.005}) for name in ("femin", "edPmin")),
    ("plant", DOWN, {"femax": 0.02}, {"Kig": 0, "Kpg": 1}),
    ("plant", UP, {"Ddn": 5}),
    ("plant", DOWN, {"fdbd1": -0.003, "fdbd2": 0.003}),
]


@cache
def integrated(model, way, changes):
    """The deviation away from nominal, in Hz."""
    changes = dict(changes)
    given = plant_values(**changes) if model == "plant" else values(model, **changes)
    equations = getattr(block_diagrams, EQUATIONS.get(model, model.lower()))
    inertia_s = 0 if model == "plant" else 5
    speeds = block_diagrams.deviation(
        equations, given, start=START, inertia_s=inertia_s, others_s=5, deficit=way * DEFICIT, until_s=UNTIL_S
    )
    return -60 * way * speeds


def simulated(folder, model, way, changes):
    size = {"bus": "1", "kind": "thermal", "max_mw": 200, "rating_mva": 100, "initial_on": True}
    plain = {"inertia_s": 5, "damping_pu": 1, "governor": "lag", "governor_s": 4, "dead_band_hz": 0}
    units = [
        Unit(name="1_G", initial_mw=100 * START, **size),
        Unit(name="other", initial_mw=100, **size, **plain),
    ]
    times = pd.date_range("2020-01-01", periods=1, freq="h")
    system = System(name="case", buses=[Bus(name="1")], units=units, times=times, load_mw=np.zeros((1, 1)))
    (folder / "case.dyr").write_text(unit_records(model, **changes))
    system = apply_dyr(system, folder / "case.dyr")
    # Rotors directly on the bus move as one, as the integration takes them to.
    rigid = [
        unit.replace(reactance_pu=0) if unit.response == "synchronous" else unit for unit in system.units
    ]
    output_mw = system.unit_values("initial_mw")
    point = OperatingPoint(np.ones(2), np.zeros(1), output_mw, 200 - output_mw, output_mw)
    simulator = Simulator(system.replace(units=rigid).under("realistic"))
    times_s, _, centre_hz = simulator.traces(point, Disturbance({0: 100 * way * DEFICIT}))
    steps_s = np.arange(0, UNTIL_S, block_diagrams.STEP_S)
    return way * (60 - np.interp(steps_s, times_s, centre_hz)), system


def label(case):
    return " ".join([case[0], *(name for changes in case[2:] for name in changes)])


@pytest.mark.parametrize("case", CASES, ids=label)
@pytest.mark.slow
def test_frequency_follows_the_block_diagram(tmp_path, case):
    model, way, acting, *rest = case
    needed = rest[0] if rest else {}
    true_hz = integrated(model, way, tuple((needed | acting).items()))
    ours_hz, system = simulated(tmp_path, model, way, needed | acting)
    peak_hz, [unit, _] = true_hz.max(), system.units
    if acting:
        assert np.abs(true_hz - integrated(model, way, tuple(needed.items()))).max() > 0.04 * peak_hz
    if system.warnings:
        assert ours_hz.max() == pytest.approx(peak_hz, rel=0.06)
        return
    if acting.keys() & {"AT", "Ldref"}:  # A load limit that acts at once forgoes a brief overload.
        assert peak_hz <= ours_hz.max() <= 1.15 * peak_hz
        return
    assert 0.99 * peak_hz <= ours_hz.max() <= 1.03 * peak_hz
    # A fitted model can recover differently from a limit, since it winds up differently.
    fitted = unit.proportional_gain_pu is None and model in ("IEEEG3", "GGOV1", "PIDGOV", "plant")
    compared = slice(np.argmax(true_hz) if acting and (fitted or model == "plant") else None)
    assert np.max((true_hz - ours_hz)[compared]) < 0.02 * peak_hz
    if not fitted:
        assert np.max((ours_hz - true_hz)[compared]) < 0.025 * peak_hz
