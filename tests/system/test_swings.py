"""The first swings of a solved power flow, against the exact solution of the equations that define them."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from pyfreq.dynamics.disturbance import Disturbance, OperatingPoint
from pyfreq.dynamics.simulator import Simulator
from pyfreq.system import Branch, Bus, System, Unit
from pyfreq.system.swings import CLASSICAL, OF_SOLVED_FLOW, is_solved, swings_of

BUSES, LOST_MW, STEP_S = 5, 50.0, 1 / 256


def chain(seed: int) -> System:
    """A machine at each bus of a long line, with damping in place of a governor."""
    random = np.random.default_rng(seed)
    machines = [
        Unit(
            name=f"g{bus}",
            bus=str(bus),
            kind="thermal",
            max_mw=random.uniform(300, 2000),
            governor="none",
            inertia_s=random.uniform(2, 7),
            damping_pu=4,
            swing_damping_pu=random.choice([0, 5, 10]) if bus else 5,
            reactance_pu=random.uniform(0.2, 0.4),
        )
        for bus in range(BUSES)
    ]
    lines = [
        Branch(name=f"l{bus}", from_bus=str(bus - 1), to_bus=str(bus), reactance_pu=random.uniform(0.02, 0.2))
        for bus in range(1, BUSES)
    ]
    return System(
        name="chain",
        buses=[Bus(name=str(bus)) for bus in range(BUSES)],
        units=machines,
        branches=lines,
        times=pd.DatetimeIndex(["2030-01-01"]),
        load_mw=np.zeros((BUSES, 1)),
        frequency_hz=60,
        physics="realistic",
        solved_flow=True,
    )


def exact_drops_hz(system: System, end_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The reported drop (bus by time) and that of the centre of inertia, after a deficit at bus 0."""
    rating, inertia, damping, swing, reactance = map(
        system.unit_values, ("rating_mva", "inertia_s", "damping_pu", "swing_damping_pu", "reactance_pu")
    )
    mass, damping, swing = (value * rating / 60 for value in (2 * inertia, damping, swing))
    ties, across = np.diag(rating / reactance), np.diff(np.eye(BUSES), axis=0)
    lines = across.T @ np.diag([100 / line.reactance_pu for line in system.branches]) @ across
    to_buses = np.linalg.solve(lines + ties, ties)
    slip = np.eye(BUSES) - to_buses

    def one_step(on_swings: np.ndarray) -> np.ndarray:
        rates = np.zeros((2 * BUSES + 1, 2 * BUSES + 1))  # Speeds, angles and the constant 1.
        forces = [-np.diag(damping) - on_swings, -ties @ slip, LOST_MW * to_buses[:1].T]
        rates[:BUSES] = np.hstack(forces) / mass[:, None]
        rates[BUSES:-1, :BUSES] = 2 * np.pi * np.eye(BUSES)
        return expm(rates * STEP_S)

    early = one_step(slip.T @ np.diag(OF_SOLVED_FLOW.damper_ratio * swing) @ slip)
    late = one_step(np.diag(swing) - np.outer(swing, swing) / swing.sum())
    states = [np.eye(2 * BUSES + 1)[-1]]
    for time_s in np.arange(0, end_s, STEP_S):
        states.append((early if time_s < OF_SOLVED_FLOW.first_s else late) @ states[-1])
    rotors_hz = np.array(states).T[:BUSES]
    centre_hz = mass @ rotors_hz / mass.sum()
    return centre_hz + (1 + OF_SOLVED_FLOW.allowance) * (to_buses @ rotors_hz - centre_hz), centre_hz


@pytest.mark.parametrize("seed", range(6))
def test_the_simulator_follows_the_equations(seed):
    system, room_mw = chain(seed), np.zeros(BUSES)
    point = OperatingPoint(np.ones(BUSES), np.zeros(BUSES), room_mw, room_mw, room_mw)
    times_s, buses_hz, centre_hz = Simulator(system).traces(point, Disturbance({0: LOST_MW}))
    exact_hz, exact_centre_hz = exact_drops_hz(system, 4)
    seen = np.flatnonzero(times_s <= 4)
    at = np.round(times_s[seen] / STEP_S).astype(int)
    widest_hz = np.abs(exact_hz - exact_centre_hz).max()
    assert 60 - centre_hz[seen] == pytest.approx(exact_centre_hz[at], abs=0.002 * exact_centre_hz.max())
    swings_hz = centre_hz[seen] - buses_hz[:, seen]
    assert swings_hz == pytest.approx((exact_hz - exact_centre_hz)[:, at], abs=0.03 * widest_hz)


def test_only_realistic_physics_of_a_solved_flow_is_changed():
    system = chain(0)
    assert swings_of(system) == OF_SOLVED_FLOW
    assert swings_of(system.under("paper")) == swings_of(system.replace(solved_flow=False)) == CLASSICAL


def test_a_flat_start_is_not_a_solved_flow():
    assert is_solved([0.0, -3.2, 0.0])
    assert not any(map(is_solved, ([], [0.0, -0.0], [30.0, 30.0])))
