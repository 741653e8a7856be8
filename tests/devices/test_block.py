"""Every element of a `Diagram`, simulated, against Euler steps of the same governor's equations."""

import numpy as np
import pytest

import pyfreq
from pyfreq.devices import set_own_families
from pyfreq.devices.block import Diagram, interpolate
from pyfreq.devices.machine import GOVERNED, starting_time_s
from pyfreq.dynamics.disturbance import Disturbance
from pyfreq.dynamics.fleet import Devices
from pyfreq.dynamics.simulator import Simulator, beyond_linear
from pyfreq.errors import InputError
from tests.dynamics.unreduced import build, device, operating_point

STEP_S, LOADING, BAND = 2e-3, 0.6, 0.036 / 60
GATES, POWERS = [0, 0.4, 0.7, 1], [0, 0.55, 0.65, 0.8]


class ByHand:
    """States by name, advanced by Euler steps."""

    def __init__(self):
        self.x, self.past = {}, []

    def integral(self, name, rate, lowest=-np.inf, highest=np.inf):
        self.x[name] = min(max(self.x.get(name, 0) + STEP_S * rate, lowest), highest)
        return self.x[name]

    def lag(self, name, signal, time_s, **limits):
        return self.integral(name, (signal - self.x.get(name, 0)) / time_s, **limits)

    def delay(self, signal, time_s):
        self.past.append(signal)
        return self.past[-1 - steps] if len(self.past) > (steps := round(time_s / STEP_S)) else 0


def chain(d):
    signal = d.limit(20 * d.drop)
    for time_s in (0.1, 0.2, 0.1, 0.3, 0.1):
        signal = d.lag(signal, time_s)
    return d.lead_lag(signal, 2, 6)


def chain_by_hand(h, drop, _):
    signal = min(20 * drop, 0.4)
    for at, time_s in enumerate((0.1, 0.2, 0.1, 0.3, 0.1)):
        signal = h.lag(at, signal, time_s)
    return signal / 3 + 2 / 3 * h.lag("reheat", signal, 6)


def gated(d):
    gate = d.clip(d.lag(20 * d.drop, 0.5), upper=0.85 - interpolate(d.loading, POWERS, GATES), hold=True)
    return d.curve(gate, GATES, POWERS, at=interpolate(d.loading, POWERS, GATES))


def gated_by_hand(h, drop, _):
    return np.interp(0.55 + h.lag("gate", 20 * drop, 0.5, highest=0.3), GATES, POWERS) - LOADING


def latching_by_hand(h, drop, whole):
    h.x["since"] = h.x.get("since", 0) + STEP_S * (h.x.get("since", 0) > 0 or whole > 0.004)
    return h.lag("valve", 5 * drop, 1) + 0.05 * min(max((h.x["since"] - 0.3) / 0.5, 0), 1)


def looped(d, reset_per_s=0.0):
    """A PI governor with droop on its measured power, whose fuel flow follows speed."""
    measured, integral = d.state(), d.state()
    bias = d.state()
    error = d.drop - 0.05 * measured + d.clip(bias, lower=-0.003, upper=0.003, hold=True)
    d.integrate(bias, -reset_per_s * measured)
    d.integrate(integral, 2 * error)
    valve = d.lag(d.limit(10 * error + integral, rising=0.02), 0.4)
    power = d.lag(valve - d.loading * d.whole_drop - d.multiply(valve, d.whole_drop), 0.3)
    d.lag(power, 1, measured)
    return power


def looped_by_hand(h, drop, whole, reset_per_s=0.0):
    measured, before = h.x.get("measured", 0), h.x.get("order", 0)
    error = drop - 0.05 * measured + h.integral("bias", -reset_per_s * measured, -0.003, 0.003)
    order = h.x["order"] = min(10 * error + h.integral("integral", 2 * error), before + 0.02 * STEP_S, 0.4)
    h.x["integral"] = order - 10 * error
    power = h.lag("turbine", (LOADING + h.lag("valve", order, 0.4)) * (1 - whole) - LOADING, 0.3)
    h.lag("measured", power, 1)
    return power


def servo(d):
    position = d.state()
    d.integrate(position, d.clip((20 * d.drop - position) / 0.02, lower=-0.01, upper=0.01))
    return position


GOVERNORS = {
    "many states": (chain, chain_by_hand),
    "delay": (
        lambda d: d.lag(d.limit(d.delay(20 * d.drop, 0.3)), 0.5),
        lambda h, drop, _: h.lag("valve", h.delay(20 * drop, 0.3), 0.5),
    ),
    "curve": (gated, gated_by_hand),
    "latch": (
        lambda d: d.lag(5 * d.drop, 1) + 0.05 * d.latch(d.whole_drop, 0.004, delay_s=0.3, ramp_s=0.5),
        latching_by_hand,
    ),
    "own limits": (
        lambda d: d.limit(d.lag(20 * d.drop, 0.5), upper=0.15 * d.loading, rising=0.02),
        lambda h, drop, _: h.integral(
            "valve", min((20 * drop - h.x.get("valve", 0)) / 0.5, 0.02), highest=0.09
        ),
    ),
    "feedback": (looped, looped_by_hand),
    "withdrawn": (lambda d: looped(d, 0.002), lambda *given: looped_by_hand(*given, 0.002)),
    "stiff servo": (
        servo,
        lambda h, drop, _: h.integral("x", min(max((20 * drop - h.x.get("x", 0)) / 0.02, -0.01), 0.01)),
    ),
    "gain after the limiter": (
        lambda d: 100 * d.lag(d.limit(d.drop), 0.2),
        lambda h, drop, _: h.lag("valve", 100 * drop, 0.2),
    ),
}


@pytest.fixture
def system_with():
    def register(power):
        family = pyfreq.Family("own", "synchronous", "", GOVERNED, "", lambda d, _: power(d), starting_time_s)
        pyfreq.register_family(family)
        return build(
            {}, [device("g", 1, "synchronous", 1000, governor="own", inertia_s=6)], physics="realistic"
        )

    yield register
    set_own_families(())


@pytest.mark.parametrize("name", GOVERNORS)
def test_a_drawn_governor_matches_its_equations(system_with, name):
    power, by_hand = GOVERNORS[name]
    system, hand, drop, trace_hz = system_with(power), ByHand(), 0.0, [0.0]
    for _ in range(round((400 if name == "withdrawn" else 120) / STEP_S)):
        drop += STEP_S * (0.08 - drop - by_hand(hand, drop - min(max(drop, -BAND), BAND), drop)) / 12
        trace_hz.append(60 * drop)
    simulator, point, loss = Simulator(system), operating_point(system, [1], [600]), Disturbance({0: 80})
    times_s, frequency_hz, _ = simulator.traces(point, loss)
    expected_hz = np.interp(times_s, STEP_S * np.arange(len(trace_hz)), trace_hz)
    assert 60 - frequency_hz[0] == pytest.approx(expected_hz, abs=0.01 * expected_hz.max())
    [found] = simulator.extremes(point, [loss], 0.5)
    assert found.drop_hz[0] == pytest.approx(expected_hz.max(), rel=5e-3)
    assert found.settled_drop_hz[0] == pytest.approx(trace_hz[-1], rel=1e-2)
    assert not found.oscillates


def test_no_drawing_can_give_more_than_the_headroom(system_with):
    system = system_with(GOVERNORS["gain after the limiter"][0])
    [found] = Simulator(system).extremes(operating_point(system, [1], [950]), [Disturbance({0: 80})], 0.5)
    assert found.settled_drop_hz[0] == pytest.approx(30 / 1000 * 60)


@pytest.mark.parametrize(
    ("name", "beyond", "gain_pu"),
    [
        ("many states", False, 20),
        ("delay", True, 20),
        ("latch", True, 5),
        ("withdrawn", True, 0),
        ("curve", True, 0),
    ],
)
def test_the_linear_view_never_overstates_the_steady_response(system_with, name, beyond, gain_pu):
    system = system_with(GOVERNORS[name][0])
    assert bool(beyond_linear(system)) == beyond
    assert Devices.of(system).gain_mw_hz[0] * 60 / 1000 == pytest.approx(gain_pu, abs=1e-4)


@pytest.mark.parametrize("name", ["many states", "delay", "feedback"])
def test_the_linear_view_and_its_unlooped_form_have_the_drawings_transfer_function(name):
    diagram, s = Diagram(np.array([LOADING])), (0.1j, 1j)
    drawing = diagram.finish(GOVERNORS[name][0](diagram))
    for blocks in (drawing.linearised(), drawing.linearised().unlooped()):
        a, b, c, d = (part[0] for part in blocks.linear())
        response = [c @ np.linalg.solve(each * np.eye(len(a)) - a, b) + d for each in s]
        assert response == pytest.approx(drawing.response(s)[0], rel=5e-3)


def test_a_unit_for_which_the_elements_do_nothing_stays_plain():
    diagram, own = Diagram(np.ones(2)), np.array([[np.nan], [0.5]])
    order = diagram.curve(diagram.delay(diagram.drop, own), [0, own], [0, 1])
    assert diagram.finish(diagram.limit(diagram.clip(order, rising=own))).plain.tolist() == [True, False]


def integrator(d):
    d.integrate(state := d.state(), d.drop)
    return state


@pytest.mark.parametrize(
    ("power", "message"),
    [
        (integrator, "never comes to rest"),
        (lambda d: d.curve(d.drop, [1, 0], [0, 1]), "family 'own'.*rising order"),
        (lambda d: d.drop * np.nan, "parameter that is None"),
        (lambda d: d.integrate(d.drop, d.drop), "Diagram.state"),
        (lambda d: sum(d.lag(d.drop, 1) for _ in range(70)), "at most 62"),
    ],
)
def test_a_diagram_that_cannot_be_simulated_is_refused(system_with, power, message):
    with pytest.raises(InputError, match=message):
        Simulator(system_with(power))
