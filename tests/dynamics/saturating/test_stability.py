"""Poorly damped and unstable systems, against eigenvalues and against four minutes of direct integration."""

import numpy as np
import pytest

from pyfreq.dynamics.disturbance import Disturbance, Floors
from pyfreq.dynamics.linear.nodal.modes import Modes
from pyfreq.dynamics.saturating import stability
from pyfreq.dynamics.saturating.island import Grid, Island, Rotors
from pyfreq.dynamics.simulator import Simulator
from tests.dynamics.unreduced import build, device, integrate_disturbance, operating_point, rocof_of


def doubtful_case(seed):
    """Machines with little damping, stiff gas governors and long penstocks, near full load."""
    rng = np.random.default_rng(seed)
    count, swing_pu, units = int(rng.integers(2, 6)), [0, 1, 5][seed % 3], []
    for number in range(count):
        hydro = {"governor": "hydro", "water_s": rng.uniform(0.5, 4.5)}
        fields = [
            {"governor": "gas", "droop_pu": rng.uniform(0.025, 0.08)},
            hydro,
            hydro,
            {"governor": "steam"},
        ]
        own = {"inertia_s": rng.uniform(2, 6), "damping_pu": rng.choice([0, 1]), "swing_damping_pu": swing_pu}
        units.append(
            device(
                f"u{number}",
                number + 1,
                "synchronous",
                rng.uniform(100, 400),
                **own,
                **fields[rng.integers(4)],
            )
        )
    system = build(
        {(bus, bus + 1): rng.uniform(0.05, 0.4) for bus in range(1, count)}, units, physics="realistic"
    )
    max_mw = system.unit_values("max_mw")
    return (
        system,
        operating_point(system, np.ones(count), 0.8 * max_mw),
        Disturbance({0: 0.015 * max_mw.sum()}),
    )


def test_whatever_passes_the_quick_tests_has_only_stable_eigenvalues():
    verdicts = []
    for seed in range(100):
        system, point, loss = doubtful_case(seed)
        simulator, point = (
            Simulator(system),
            operating_point(system, point.online, system.unit_values("max_mw")),
        )
        grid = Grid.of(simulator.assembler, 0)
        island = Island(system, simulator.devices, simulator.schemes, grid.buses, point).after([loss])
        rotors = Rotors(island, grid)
        swings = stability.swings_are_damped(rotors)
        passes = (swings & stability.centre_is_damped(island)).item()
        verdicts.append((passes, Modes.of(simulator.assembler.assemble(point.online)).stable))
    assert (True, False) not in verdicts
    assert verdicts.count((True, True)) > 12 and verdicts.count((False, False)) > 12


@pytest.mark.slow
def test_poorly_damped_and_unstable_systems_match_direct_integration():
    kinds = []
    for seed in range(24):
        system, point, loss = doubtful_case(seed)
        simulator, window_s = Simulator(system), [0.05, 0.5, 2, 10][seed % 4]
        times_s, drop_hz = integrate_disturbance(system, point, loss, step_s=5e-3, end_s=240)
        earlier_hz, last_hz = (
            np.ptp(drop_hz[:, (times_s > at) & (times_s <= at + 60)], axis=1).max() for at in (120, 180)
        )
        [found] = simulator.extremes(point, [loss], window_s)
        [floored] = simulator.extremes(point, [loss], window_s, floors=Floors(5, 5, 50))
        assert floored.oscillates == found.oscillates, seed
        if last_hz > max(0.02, 0.99 * earlier_hz):
            assert found.oscillates, seed
        elif last_hz < max(0.8 * earlier_hz, 1e-4):
            assert not found.oscillates, seed
            judged_hz = drop_hz[:, times_s <= 60]
            assert found.drop_hz.max() == pytest.approx(judged_hz.max(), rel=0.01), seed
            assert found.rocof_hz_s.max() == pytest.approx(
                rocof_of(times_s, judged_hz, window_s).max(), rel=0.02
            ), seed
        kinds.append(found.oscillates)
    assert 5 <= sum(kinds) <= 19
