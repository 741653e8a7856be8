"""Products, relays, timed sequences, load inertia and network losses, against a direct integration.

The integration shares no code with the simulator. It works in absolute angles from the power flow, and takes
equipment out at each small step at which it is due.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components

from pyfreq import InputError, Limits, NodalModel
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import Branch, Bus, Link, Offer, Outage, Relay, Reserve, System, Unit

STEP_S, END_S, NOMINAL_HZ, BUSES = 1e-3, 14, 50, 4
LINES = {"0-1": (0, 1), "0-1 b": (0, 1), "1-2": (1, 2), "2-3": (2, 3)}
LIMITS = Limits(physics="realistic", nadir_hz=47)
PRODUCTS = [
    Reserve(
        name="slope", dead_band_hz=0.015, knee_hz=0.2, knee_share=0.1, full_hz=0.6, delay_s=0.25, ramp_s=0.8
    ),
    Reserve(name="block", trigger_hz=0.25, delay_s=0.4),
    Reserve(name="down", direction="down", trigger_hz=0.15, delay_s=0.2, ramp_s=1),
]
EVENTS = {
    "unit": [("unit", "g3", 1, 0)],
    "part": [("unit", "g0", 0.4, 0)],
    "load": [("load", "2", 0.5, 0)],
    "sequence": [("unit", "wind", 0.5, 0), ("unit", "g1", 0.3, 1.234), ("unit", "battery", 1, 3.21)],
    "intertrip": [("branch", "0-1", 1, 0), ("unit", "g0", 0.5, 0.15)],
    "late line": [("unit", "wind", 1, 0), ("branch", "0-1 b", 1, 2.02)],
    "late split": [("load", "0", 0.2, 0.5), ("branch", "1-2", 1, 1.71)],
}


def case(seed, *, relays=(), products=False, **fields):
    """Four machines along a chain, a wind farm and a battery, and the step in which they meet the load."""
    rng, resistance_pu = np.random.default_rng(seed), fields.pop("resistance_pu", 0)
    machine = {"kind": "thermal", "max_mw": 600, "governor": "lag", "governor_s": 3, "dead_band_hz": 0}
    units = [Unit(name=f"g{n}", bus=str(n), inertia_s=rng.uniform(3, 7), **machine) for n in range(BUSES)]
    units += [Unit(name="wind", bus="2", kind="wind", max_mw=100)]
    units += [Unit(name="battery", bus="3", kind="storage", max_mw=90, charge_mw=90, energy_mwh=200)]
    offers = [{"unit": "battery"}, {"bus": "1"}, {"unit": "wind"}]
    system = System(
        name="chain",
        buses=[Bus(name=str(bus)) for bus in range(BUSES)],
        branches=[
            Branch(
                name=name,
                from_bus=str(a),
                to_bus=str(b),
                reactance_pu=rng.uniform(0.03, 0.1),
                loss_coefficient_pu=resistance_pu,
            )
            for name, (a, b) in LINES.items()
        ],
        units=units,
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=[[150], [300], [250], [170]],
        reserves=PRODUCTS if products else (),
        offers=[Offer(reserve=one.name, **offer) for one, offer in zip(PRODUCTS, offers) if products],
        relays=relays,
        contingencies=[
            Outage(contingency=name, **dict(zip(("kind", "element", "share", "time_s"), row)))
            for name, rows in EVENTS.items()
            for row in rows
        ],
        frequency_hz=NOMINAL_HZ,
        load_damping_pu=1,
        physics="realistic",
        **fields,
    )
    power_mw = np.array([[300.0], [200], [140], [120], [100], [10]])
    award_mw = np.array([[70.0], [40], [50]]) if products else None
    return ScheduledStep(Incumbent(system, 0, np.ones((6, 1)), power_mw, award_mw=award_mw), 0)


def integrate(step, events):
    """Each bus's deviation in Hz by time, and the time at which each relay trips, by name."""
    system, output_mw, load_mw = step.incumbent.system, step.power_mw, step.load_mw
    award_mw = step.award_mw if system.offers else np.zeros(3)
    inertia = np.array([2 * unit.inertia_s * 600 / NOMINAL_HZ for unit in system.units[:BUSES]])
    ends = np.array([np.eye(BUSES)[a] - np.eye(BUSES)[b] for a, b in LINES.values()])
    susceptance = np.array([100 / branch.reactance_pu for branch in system.branches])
    resistance = np.array([branch.loss_coefficient_pu / 100 for branch in system.branches])
    left = {"unit": np.ones(6), "load": np.ones(BUSES), "branch": np.ones(len(LINES))}
    index = {"unit": system.unit_index, "load": system.bus_index, "branch": system.flow_index}
    at_bus = np.eye(BUSES)[system.unit_bus].T
    bus_angle = np.linalg.pinv(ends.T * susceptance @ ends) @ (at_bus @ output_mw - load_mw)
    losses_before_mw = abs(ends).T / 2 @ (resistance * (susceptance * (ends @ bus_angle)) ** 2)
    angle, (speed, valve) = bus_angle + output_mw[:BUSES] / 2000, np.zeros((2, BUSES))
    waiting = [(time_s, kind, element, share) for kind, element, share, time_s in events]
    trace, tripped, latched_s, slope, changed = [], {}, {}, 0.0, True
    for now in range(round(END_S / STEP_S) + 1):
        time_s = now * STEP_S
        for event in [event for event in waiting if event[0] <= time_s + 1e-9]:
            waiting.remove(event)
            shares, at, changed = left[event[1]], index[event[1]][event[2]], True
            shares[at] = max(shares[at] - event[3], 0)
        if changed:
            on, network = left["unit"][:BUSES], ends.T * susceptance * left["branch"] @ ends
            inverse, changed = np.linalg.inv(network + np.diag(2000 * on)), False
            island = connected_components(network != 0)[1]
            mean = np.equal.outer(island, island) * on
            mean, divider = mean / mean.sum(axis=1, keepdims=True), inverse * 2000 * on
            mass = inertia * on + 2 * system.load_inertia_s * load_mw / NOMINAL_HZ @ divider
            per_mass = np.divide(1, mass, out=np.zeros(BUSES), where=on > 0)
        trace.append(bus_hz := divider @ speed)
        for relay in system.relays:
            bus = (
                index["load"][relay.element]
                if relay.kind == "load"
                else system.unit_bus[index["unit"][relay.element]]
            )
            hz, rocof = NOMINAL_HZ + bus_hz[bus], abs(bus_hz[bus] - trace[max(now - 500, 0)][bus]) / 0.5
            passed = (
                hz < (relay.under_hz or 0) or hz > (relay.over_hz or 99) or rocof > (relay.rocof_hz_s or 99)
            )
            if passed and relay.name not in tripped:
                tripped[relay.name] = time_s + relay.delay_s
                waiting.append((tripped[relay.name], relay.kind, relay.element, relay.share))
        order = np.interp(-trace[max(now - 250, 0)][3], [0.015, 0.2, 0.6], [0, 0.1, 1])
        slope += min(max(order - slope, -STEP_S / 0.8), STEP_S / 0.8)
        for name, passed in (("block", bus_hz[1] < -0.25), ("down", bus_hz[2] > 0.15)):
            if passed:
                latched_s.setdefault(name, time_s)
        others_mw = output_mw * [0, 0, 0, 0, 1, 1]
        others_mw[4:] += (
            -award_mw[2] * min(max(time_s - latched_s.get("down", 99) - 0.2, 0), 1),
            award_mw[0] * slope,
        )
        injection_mw = at_bus @ (left["unit"] * others_mw) - load_mw * (left["load"] + bus_hz / NOMINAL_HZ)
        injection_mw[1] += award_mw[1] * (time_s >= latched_s.get("block", 99) + 0.4)
        flow_mw = susceptance * left["branch"] * (ends @ bus_angle)
        injection_mw -= abs(ends).T / 2 @ (resistance * flow_mw**2) - losses_before_mw
        bus_angle = inverse @ (injection_mw + 2000 * on * angle)
        damping_mw = 600 / NOMINAL_HZ * (speed + 5 * (speed - mean @ speed))
        speed = speed + STEP_S * per_mass * on * (
            output_mw[:BUSES] + valve - damping_mw - 2000 * (angle - bus_angle)
        )
        angle = angle + STEP_S * 2 * np.pi * speed
        demand_mw = (-speed * 600 / NOMINAL_HZ / 0.05).clip(-output_mw[:BUSES], 600 - output_mw[:BUSES])
        valve += STEP_S * (demand_mw - valve) / 3
    return np.array(trace).T, tripped


def assert_matches(step, name, share=0.015):
    test = SecurityTest(step.incumbent.system, LIMITS)
    [loss] = [loss for loss in test.losses(step) if loss.name == name]
    expected_hz, tripped = integrate(step, EVENTS[name])
    tolerance_hz, times_s = share * np.abs(expected_hz).max(), STEP_S * np.arange(expected_hz.shape[1])
    [found] = test.simulate(step, [loss])
    assert found.drop_hz.max() == pytest.approx(max(-expected_hz.min(), 0), abs=tolerance_hz)
    assert found.rise_hz.max() == pytest.approx(expected_hz.max(), abs=tolerance_hz)
    rocof_hz_s = np.abs(expected_hz[:, 500:] - expected_hz[:, :-500]).max() / 0.5
    assert found.rocof_hz_s.max() == pytest.approx(rocof_hz_s, rel=2 * share)
    names = [relay.name for relay in test.system.relays]
    assert {names[trip.relay]: trip.time_s for trip in found.trips} == pytest.approx(tripped, abs=0.03)
    history = test.simulator.history(test.operating_point(step), test.disturbance(step, loss), 200)
    early = history.times_s <= END_S
    on_own_steps_hz = np.array([np.interp(history.times_s[early], times_s, row) for row in expected_hz])
    assert (
        np.quantile(np.abs(history.frequency_hz[:, early] - NOMINAL_HZ - on_own_steps_hz), 0.99)
        < 2 * tolerance_hz
    )
    assert found.settled_drop_hz == pytest.approx(NOMINAL_HZ - history.frequency_hz[:, -1], abs=1e-3)
    return found


@pytest.mark.parametrize(("seed", "name"), list(enumerate(EVENTS)))
@pytest.mark.slow
def test_every_kind_of_event_with_products_and_load_inertia(seed, name):
    assert_matches(case(seed, products=True, load_inertia_s=2 * (seed % 2)), name)


@pytest.mark.parametrize(("name", "count"), [("unit", 3), ("load", 1), ("late split", 1)])
def test_relays_cascade_each_on_its_own_bus(name, count):
    relays = [
        Relay(name="rocof", kind="unit", element="wind", share=0.6, rocof_hz_s=0.25, delay_s=0.1),
        Relay(name="machine", kind="unit", element="g2", share=0.3, under_hz=49.6, delay_s=0.3),
        Relay(name="shed", kind="load", element="3", share=0.4, under_hz=49.45, delay_s=0.15),
        Relay(name="over", kind="unit", element="g0", share=0.2, over_hz=50.25),
        Relay(name="never", kind="load", element="0", under_hz=47.5),
    ]
    assert len(assert_matches(case(1, relays=relays), name).trips) >= count


def test_a_relay_that_only_its_own_buses_swing_reaches_still_trips():
    step = case(1)
    test = SecurityTest(step.incumbent.system, LIMITS)
    [loss] = [loss for loss in test.losses(step) if loss.name == "unit"]
    [centre] = test.simulator.centre_of_inertia(
        test.operating_point(step), [test.disturbance(step, loss)], 0.5
    )
    threshold = 1.1 * centre.rocof_hz_s.max()
    relays = [Relay(name=bus, kind="load", element=bus, share=0.1, rocof_hz_s=threshold) for bus in "03"]
    step = case(1, relays=relays)
    assert [trip.relay for trip in assert_matches(step, "unit").trips] == [1]
    [violation] = SecurityTest(step.incumbent.system, LIMITS).violations(step, [loss])
    assert (violation.limit, violation.bus, violation.value) == ("shedding", 3, pytest.approx(17))


@pytest.mark.parametrize("name", ["unit", "intertrip", "late line"])
@pytest.mark.slow
def test_the_change_in_network_losses_is_counted(name):
    lossy, lossless = (assert_matches(case(2, resistance_pu=pu), name, share=0.03) for pu in (0.02, 0))
    assert abs(lossy.settled_drop_hz[0] - lossless.settled_drop_hz[0]) > 0.002


def test_an_external_bus_is_simulated_but_not_judged():
    step = case(1)
    system = step.incumbent.system
    outside = system.replace(buses=[bus.replace(external=bus.name in "23") for bus in system.buses])
    test = SecurityTest(outside, LIMITS)
    [found] = test.simulate(step, [loss for loss in test.losses(step) if loss.name == "unit"])
    expected_hz = integrate(step, EVENTS["unit"])[0]
    rocof_hz_s = np.abs(expected_hz[:, 500:] - expected_hz[:, :-500]).max(axis=1) / 0.5
    assert found.rocof_hz_s.max() == pytest.approx(rocof_hz_s[:2].max(), rel=0.02)
    assert rocof_hz_s[3] > 1.05 * found.rocof_hz_s.max() and not found.drop_hz[2:].any()


def test_a_contingency_with_limits_of_its_own_replaces_the_default_one_and_is_held_to_them():
    step, limits = case(1), LIMITS.replace(nadir_hz=49.6)
    own = [Outage(contingency="g1", kind="unit", element="g1", nadir_limit_hz=49)]
    sizes_mw = []
    for system, given in (
        (step.incumbent.system.replace(contingencies=own), limits),
        (step.incumbent.system, limits.replace(nadir_hz=49, zenith_hz=50.4)),
    ):
        test = SecurityTest(system, given)
        [loss] = [loss for loss in test.losses(step) if loss.name == "g1"]
        sizes_mw += test.largest_secure_loss_mw(step, [loss]).tolist()
    assert sizes_mw[0] == pytest.approx(sizes_mw[1], rel=3e-3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"nadir_limit_hz": 0.8}], "nadir_limit_hz is 0.8.*under the nominal 50"),
        ([{"zenith_limit_hz": 49}], "above the nominal"),
        ([{"may_shed_mw": 1}, {"may_shed_mw": 2, "element": "g1"}], "two values of may_shed_mw"),
    ],
)
def test_limits_of_its_own_that_cannot_be_meant_are_refused(rows, message):
    outages = [Outage(**{"contingency": "own", "kind": "unit", "element": "g0"} | row) for row in rows]
    with pytest.raises(InputError, match=message):
        SecurityTest(case(0).incumbent.system.replace(contingencies=outages), LIMITS)


def two_islands(*, external, award_mw):
    """Island b imports 100 MW over a link that loses 5 %, and can lose 80 MW of wind."""
    machine = {
        "kind": "thermal",
        "max_mw": 1000,
        "governor": "gas",
        "dead_band_hz": 0,
        "damping_pu": 0,
        "can_trip": False,
    }
    system = System(
        name="islands",
        buses=[Bus(name="a", external=external), Bus(name="b")],
        links=[Link(name="dc", from_bus="a", to_bus="b", min_mw=-200, max_mw=200, loss_share=0.05)],
        units=[
            *(Unit(name=bus, bus=bus, **machine) for bus in "ab"),
            Unit(name="wind", bus="b", kind="wind", max_mw=80),
        ],
        reserves=[Reserve(name="help", trigger_hz=0.05)],
        offers=[Offer(reserve="help", link="dc")],
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=[[400], [675]],
        frequency_hz=NOMINAL_HZ,
        physics="realistic",
    )
    power_mw, link_mw = np.array([[500.0], [500], [80]]), np.array([[100.0]])
    step = ScheduledStep(
        Incumbent(system, 0, np.ones((3, 1)), power_mw, link_mw, award_mw=np.array([[award_mw]])), 0
    )
    test = SecurityTest(system, LIMITS)
    losses = test.losses(step)
    # Each machine gives 400 MW/Hz.
    return {
        loss.name: 400 * found.settled_drop_hz for loss, found in zip(losses, test.simulate(step, losses))
    }


@pytest.mark.parametrize("external", [False, True])
def test_a_link_delivers_its_award_from_its_other_end_and_loses_it_when_it_trips(external):
    missing_mw = two_islands(external=external, award_mw=38.0)
    assert missing_mw["wind"] == pytest.approx([0 if external else 40, 42])
    assert missing_mw["dc"] == pytest.approx([0 if external else -100, 95])


def test_the_linear_model_refuses_relays():
    with pytest.raises(InputError, match="has relays"):
        NodalModel(
            case(0, relays=[Relay(name="wind", kind="unit", element="wind", rocof_hz_s=1)]).incumbent.system
        )


def test_a_grid_forming_unit_has_the_inertia_that_it_states():
    step = case(0)
    system, rocofs_hz_s = step.incumbent.system, []
    for fields in ({"inertia_s": 5}, {"filter_s": 0.5}, {}):
        battery = system.units[-1].replace(response="grid_forming", rating_mva=900, **fields)
        test = SecurityTest(
            system.replace(units=[*system.units[:-1], battery]), LIMITS.replace(rocof_window_s=0.1)
        )
        [loss] = [loss.scaled_to(10) for loss in test.losses(step) if loss.name == "unit"]
        rocofs_hz_s.append(test.simulate(step, [loss])[0].rocof_hz_s.max())
    assert rocofs_hz_s[0] == pytest.approx(rocofs_hz_s[1], rel=1e-3) and rocofs_hz_s[0] < 0.8 * rocofs_hz_s[2]
