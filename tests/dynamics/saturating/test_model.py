import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pyfreq.dynamics import NodalModel, Trip, saturating
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.saturating.model import Loss, SaturatingModel
from tests.dynamics.unreduced import WECC9, build, device, random_case, rocof_of, wecc9


def extremes(system, online, unit, lost_mw, headroom_mw, window_s=0.5):
    loss = Loss(unit, lost_mw, np.array(online, float), np.array(headroom_mw, float), system.load_mw[:, 0])
    return SaturatingModel(Assembler(system)).extremes([loss], window_s)[0]


def integrate_saturating(system, online, tripped, lost_mw, headroom_mw):
    """Bus drops in Hz by an adaptive Runge-Kutta method on the unreduced network, unit by unit."""
    f0, buses = system.frequency_hz, len(system.buses)
    kept = [i for i in np.flatnonzero(online) if i != tripped and system.units[i].response != "none"]
    units = [system.units[i] for i in kept]

    def of(field):
        return np.array([getattr(unit, field) for unit in units])

    rating, node, nodes = online[kept] * of("rating_mva"), system.unit_bus[kept], buses
    machine, forming = of("response") == "synchronous", of("response") == "grid_forming"
    edges = [(int(b.from_bus) - 1, int(b.to_bus) - 1, 100 / b.reactance_pu) for b in system.branches]
    for i in np.flatnonzero((machine | forming) & (of("reactance_pu") > 0)):
        edges.append((node[i], nodes, rating[i] / units[i].reactance_pu))
        node[i], nodes = nodes, nodes + 1
    network = np.zeros((nodes, nodes))
    for a, b, weight in edges:
        network[[a, b, a, b], [a, b, b, a]] += [weight, weight, -weight, -weight]
    seconds = machine * 2 * of("inertia_s") + forming * of("filter_s") / of("droop_pu")
    mass = np.bincount(node, rating * seconds, nodes)
    spins, count = mass > 0, np.count_nonzero(mass)
    solve = np.linalg.inv(np.where(spins[:, None], np.eye(nodes), network))
    gain = rating / of("droop_pu") * np.where(machine, of("governor_gain"), 1)
    lag_s, reheat = np.where(machine, of("governor_s"), of("filter_s")), machine * of("reheat_fraction")
    damping = np.bincount(node, machine * of("damping_pu") * rating, nodes)
    damping[:buses] += system.load_damping_pu * system.load_mw[:, 0]
    step_mw, limit_mw = lost_mw * (np.arange(nodes) == system.unit_bus[tripped]), headroom_mw[kept]
    spread, passive = solve[:, spins], solve * ~spins

    def rates(_, state):
        speed, lagged = spread @ state[:count], state[2 * count :]
        asked = -gain * speed[node]
        allowed = np.minimum(asked, limit_mw)
        given = np.where(forming, asked - lagged, reheat * allowed + (1 - reheat) * lagged)
        injection = np.bincount(node, given, nodes) - damping * speed - step_mw
        angle = spread @ state[count : 2 * count] + passive @ injection
        target = np.where(forming, asked - allowed, allowed)
        swing = (injection - network @ angle)[spins] / mass[spins]
        return np.concatenate([swing, 2 * np.pi * f0 * (state[:count] - state[0]), (target - lagged) / lag_s])

    times_s, start = np.arange(20001) * 1e-3, np.zeros(2 * count + len(units))
    states = solve_ivp(rates, (0, 20), start, t_eval=times_s, rtol=1e-6, atol=1e-8).y
    return times_s, -f0 * spread[:buses] @ states[:count]


@pytest.mark.parametrize("seed", range(12))
def test_with_ample_headroom_it_is_the_linear_model(seed):
    system, online, power_mw = random_case(seed)
    window_s = [0.5, 0.1, 2.0][seed % 3]
    for unit in np.flatnonzero(power_mw)[:3]:
        linear = NodalModel(system).simulate(online, Trip(unit, power_mw[unit]), system.load_mw[:, 0])
        found = extremes(system, online, unit, power_mw[unit], np.full(len(online), 1e9), window_s)
        assert found.drop_hz == pytest.approx(system.frequency_hz - linear.nadir_hz, rel=3e-3)
        assert found.coi_drop_hz == pytest.approx(system.frequency_hz - linear.coi_nadir_hz, rel=1e-4)
        assert found.rocof_hz_s.max() == pytest.approx(linear.rocof_hz_s(window_s).max(), rel=3e-3)


@pytest.mark.parametrize("seed", range(50, 56))
def test_it_matches_direct_integration_of_the_unreduced_network(seed):
    system, online, power_mw = random_case(seed)
    rng, unit = np.random.default_rng(seed), int(np.argmax(power_mw))
    headroom_mw = rng.choice([0, 0.2, 0.6], len(online)) * power_mw[unit]
    times_s, drop_hz = integrate_saturating(system, online, unit, power_mw[unit], headroom_mw)
    found = extremes(system, online, unit, power_mw[unit], headroom_mw)
    assert found.drop_hz == pytest.approx(drop_hz.max(axis=1), rel=3e-3)
    assert found.rocof_hz_s.max() == pytest.approx(rocof_of(times_s, drop_hz, 0.5).max(), rel=1e-2)
    ample = extremes(system, online, unit, power_mw[unit], headroom_mw + 1e9)
    assert found.coi_drop_hz > 1.01 * ample.coi_drop_hz


@pytest.mark.parametrize(
    ("lost_mw", "battery_mw", "nadir_hz", "time_s"),
    [(20, 11.2, 59.146426, 2.065), (20, 35.5, 59.390681, 1.028), (31.1, 35.5, 59.020735, 1.168)],
)
def test_one_machine_and_a_battery_give_the_reference_nadirs(lost_mw, battery_mw, nadir_hz, time_s):
    # 384.8 MW s of inertia, 3 MW/Hz of damping, a 40 MW/Hz governor and 25 MW/Hz of battery droop.
    machine = device("machine", 1, "synchronous", 120, inertia_s=384.8 / 120, damping_pu=1.5)
    units = [machine, device("battery", 1, "fast_droop", 75, filter_s=0.1), device("lost", 1, "none", 40)]
    found = extremes(build({}, units), [1, 1, 1], 2, lost_mw, [20, battery_mw, 0])
    assert 60 - found.drop_hz[0] == pytest.approx(nadir_hz, abs=5e-5)
    assert found.time_s[0] == pytest.approx(time_s, abs=2e-3)


def test_batching_and_stopping_early_change_nothing(monkeypatch):
    system, online, power_mw = random_case(7)
    model, rng = SaturatingModel(Assembler(system)), np.random.default_rng(0)
    losses = [
        Loss(unit, power_mw[unit], online, rng.uniform(0, 150, len(online)), system.load_mw[:, 0])
        for unit in np.flatnonzero(power_mw)
    ]
    together = model.extremes(losses, 0.5)
    monkeypatch.setattr(saturating, "_SWING_GROWTH", 1e12)
    for loss, found in zip(losses, together):
        [alone] = model.extremes([loss], 0.5)
        assert found.drop_hz == pytest.approx(alone.drop_hz, rel=1e-9)
        assert found.rocof_hz_s.max() == pytest.approx(alone.rocof_hz_s.max(), rel=1e-9)
        assert system.frequency_hz - model.traces(loss)[1].min(axis=1) == pytest.approx(
            found.drop_hz, rel=1e-2
        )


def test_with_no_governor_and_no_damping_frequency_ramps():
    flywheel = device("flywheel", 1, "synchronous", 300, governor_gain=0, damping_pu=0)
    found = extremes(build({}, [flywheel, device("lost", 1, "none", 9)]), [1, 1], 1, 8, [0, 0])
    assert (found.drop_hz[0], found.rocof_hz_s[0], found.time_s[0]) == pytest.approx((4, 0.2, 20))


def test_losing_an_islands_last_rotor_collapses_that_island_alone():
    system = build(WECC9, [*wecc9().units, device("alone", 10, "synchronous", 50)])
    found = extremes(system, np.ones(5), 4, 10, np.zeros(5))
    assert found.drop_hz.tolist() == [0] * 9 + [np.inf]
    assert extremes(system, np.ones(5), 0, 10, np.zeros(5)).drop_hz[9] == 0
