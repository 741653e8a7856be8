"""A PID governor with all the parts of PSS/E's GGOV1, PIDGOV and WPIDHY.

    error = clip(drop + load control - (R / K) feedback)
    order = K (Kp + Ki / s + Kd s / (1 + Td s)) error / (1 + Tc s), within the acceleration limit
    power = curve(valve) speed exp(-delay s) (1 + lead s) / (1 + lag s)

Each part beyond the controller and the valve is there only if its parameters are given. A hydro turbine has a
lead of -Tw and a lag of Tw / 2.
"""

from math import inf

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, Family, Parameter, Values
from pyfreq.devices.machine import DAMPING, GAIN, GOVERNED, VALVE, starting_time_s
from pyfreq.devices.steam import TURBINE
from pyfreq.devices.valve import CURVE, Valve

PROPORTIONAL = Parameter(
    "proportional_gain_pu",
    "PID governor and fast droop: gain Kp. None: no PI loop.",
    None,
    (0, 100),
    signed=True,
)
INTEGRAL = Parameter("integral_gain_pu_s", "PID governor and fast droop: gain Ki.", 0, (0, 50))
DERIVATIVE = Parameter("derivative_gain_s", "PID: gain Kd.", 0, (-50, 50), signed=True)
DERIVATIVE_LAG = Parameter("derivative_s", "PID: lag Td of the derivative.", 0, (0, 10))
CONTROL_LAG = Parameter("control_lag_s", "PID: lag Tc of the whole controller.", 0, (0, 5))
ERROR_MAX = Parameter(
    "error_max_pu", "PID and fast droop: the loop's highest error. None: no limit.", None, (0, inf)
)
ERROR_MIN = Parameter("error_min_pu", "Its lowest error.", None, (-inf, 0), signed=True, at_most=0)
ANTI_WINDUP = Parameter(
    "anti_windup", "PID: 1 if the integral follows the limited order, or else 0.", 1, (0, 1), at_most=1
)
DROOP_SIGNAL = Parameter(
    "droop_signal",
    "PID: droop acts on electrical power (1), the valve (-1) or the order (-2).",
    1,
    (-2, 1),
    signed=True,
    at_most=1,
)
DROOP_FILTER = Parameter("droop_filter_s", "PID: the lag of that signal.", 0, (0, 10))
POWER_FILTER = Parameter(
    "power_filter_s", "Load control and fast droop: the lag of measured power.", 0, (0, 10)
)
LOAD_CONTROL = Parameter(
    "load_control_gain_pu_s", "PID: gain Kimw of the loop that restores the scheduled MW.", 0, (0, 1)
)
ACCELERATION = Parameter(
    "acceleration_limit_pu_s",
    "PID: acceleration Aset above which the order falls. None: no limit.",
    None,
    (0, 1),
)
ACCELERATION_GAIN = Parameter(
    "acceleration_gain_pu", "PID: gain Ka of that limiter.", 10, (0.1, 100), positive=True
)
ACCELERATION_FILTER = Parameter("acceleration_filter_s", "PID: the lag of that limiter.", 0.1, (0, 5))
NO_LOAD_FUEL = Parameter(
    "no_load_fuel_pu",
    "PID: fuel at no load, as power, if fuel flow follows speed. None: it does not.",
    None,
    (0, 1),
)
ENGINE_DELAY = Parameter("engine_delay_s", "PID: the delay from fuel to power.", 0, (0, 2))
TURBINE_LEAD = Parameter(
    "turbine_lead_s", "PID: the turbine's lead, beside `turbine_s`.", 0, (-10, 10), signed=True
)

_ON_POWER, _ON_VALVE = 0, -1.5  # The least `droop_signal` of each.


def as_state(time_s: Floats) -> Floats:
    """A lag that is never bypassed, for a signal that feeds back or is differentiated."""
    return np.maximum(time_s, 0.01)


def _inertial(diagram: Diagram, values: Values, time_s: Floats) -> Signal:
    """The rotor adds 2 H s drop to the electrical power. Filtered, that is this signal less its own lag."""
    return starting_time_s(values) / time_s * diagram.whole_drop


def _power(diagram: Diagram, values: Values) -> Signal:
    gain, valve = values[GAIN], Valve(diagram, values)
    feedback, metered, reset, integral = (diagram.state() for _ in range(4))
    feedback_s, meter_s = as_state(values[DROOP_FILTER]), as_state(values[POWER_FILTER])
    on_power = values[DROOP_SIGNAL] > _ON_POWER

    measured = feedback + on_power * _inertial(diagram, values, feedback_s)
    error = diagram.drop + (values[LOAD_CONTROL] > 0) * reset - values[DROOP] / gain.clip(1e-9) * measured
    error = gain * diagram.clip(error, lower=values[ERROR_MIN], upper=values[ERROR_MAX])
    proportional, derivative_s = np.nan_to_num(values[PROPORTIONAL]), as_state(values[DERIVATIVE_LAG])
    change = (error - diagram.lag(error, derivative_s)) / derivative_s
    order: Signal = proportional * error + (values[INTEGRAL] > 0) * integral + values[DERIVATIVE] * change
    order = diagram.lag(order, values[CONTROL_LAG])

    # The order may rise by Ka (Aset - acceleration) in each second.
    rising = values[ACCELERATION_GAIN] * values[ACCELERATION]
    slowing = diagram.lag(diagram.whole_drop, values[ACCELERATION_FILTER])
    slowing = np.isfinite(rising) * values[ACCELERATION_GAIN] * slowing
    allowed: Signal = slowing + diagram.clip(order - slowing, rising=rising)
    tracks = values[ANTI_WINDUP] > 0
    lower, upper = (np.where(tracks, limit, np.nan) for limit in valve.travel())
    allowed = diagram.clip(allowed, lower=lower, upper=upper)
    refused = tracks * (order - allowed) / proportional.clip(1e-2) * (gain > 0)
    diagram.integrate(integral, values[INTEGRAL] * (error - refused))

    position, flow = valve.move(allowed, as_state(values[VALVE]))
    if (follows := np.isfinite(values[NO_LOAD_FUEL])).any():
        scheduled = np.nan_to_num(diagram.loading + values[NO_LOAD_FUEL])
        flow = flow - scheduled * diagram.whole_drop - diagram.multiply(flow, follows * diagram.whole_drop)
    turbine_s = np.where(values[TURBINE_LEAD] != 0, as_state(values[TURBINE]), values[TURBINE])
    power = diagram.lead_lag(diagram.delay(flow, values[ENGINE_DELAY]), values[TURBINE_LEAD], turbine_s)

    fed_back = np.where(values[DROOP_SIGNAL] > _ON_VALVE, position, allowed)
    electrical = power + values[DAMPING] * diagram.whole_drop
    diagram.lag(
        np.where(on_power, electrical - _inertial(diagram, values, feedback_s), fed_back),
        feedback_s,
        feedback,
    )
    diagram.lag(electrical - _inertial(diagram, values, meter_s), meter_s, metered)
    diagram.integrate(reset, -values[LOAD_CONTROL] * (metered + _inertial(diagram, values, meter_s)))
    return power


FAMILY = Family(
    name="pid",
    response="synchronous",
    description="synchronous, with a PID governor",
    typical=GOVERNED
    | {PROPORTIONAL: 15, INTEGRAL: 3, VALVE: 0.5, TURBINE: 0.1, DROOP_FILTER: 1}
    | {
        parameter: parameter.default
        for parameter in (
            *(DERIVATIVE, DERIVATIVE_LAG, CONTROL_LAG, ERROR_MAX, ERROR_MIN, ANTI_WINDUP, DROOP_SIGNAL),
            *(POWER_FILTER, LOAD_CONTROL, ACCELERATION, ACCELERATION_GAIN, ACCELERATION_FILTER),
            *(NO_LOAD_FUEL, ENGINE_DELAY, TURBINE_LEAD),
        )
    }
    | CURVE,
    source="the defaults of GGOV1 in OpenIPSL",
    power=_power,
    inertia_s=starting_time_s,
)
