"""A grid-following inverter with frequency-watt control, such as REPCA: a limited droop and two lags.

Given a proportional gain, a PI loop on the plant's measured power stands between the droop and the lags.
"""

import numpy as np

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DEAD_BAND, DROOP, FILTER, Family, Parameter, Values
from pyfreq.devices.machine import CLOSING, OPENING, VALVE_MAX, VALVE_MIN
from pyfreq.devices.pid import ERROR_MAX, ERROR_MIN, INTEGRAL, POWER_FILTER, PROPORTIONAL, as_state

PLANT_LAG = Parameter("plant_lag_s", "Fast droop: a second lag, that of the plant controller.", 0, (0, 30))
ORDER_LAG = Parameter(
    "order_lag_s", "Fast droop: a third lag, that of the inverter's power order.", 0, (0, 30)
)
OVER_FREQUENCY = Parameter(
    "over_frequency_share", "Fast droop: its gain above nominal frequency, over that below.", 1, (0, 10)
)


def _power(diagram: Diagram, values: Values) -> Signal:
    share, looped = values[OVER_FREQUENCY], np.isfinite(values[PROPORTIONAL])
    below = diagram.clip(diagram.drop, lower=np.where(share != 1, 0, np.nan))
    wanted = (share * diagram.drop + (1 - share) * below) / values[DROOP]
    if looped.any():
        metered = diagram.state()
        wanted = np.where(looped, _controlled(diagram, values, wanted - metered), wanted)
    order = diagram.lag(wanted, values[PLANT_LAG])
    if values[ORDER_LAG].any():
        order = diagram.lag(order, values[ORDER_LAG])
    power = diagram.lag(diagram.limit(order), values[FILTER])
    if looped.any():
        diagram.lag(power, as_state(values[POWER_FILTER]), metered)
    return power


def _controlled(diagram: Diagram, values: Values, error: Signal) -> Signal:
    """The PI controller's order, which is held within the plant's limits."""
    error, integral = diagram.clip(error, lower=values[ERROR_MIN], upper=values[ERROR_MAX]), diagram.state()
    diagram.integrate(integral, values[INTEGRAL] * error)
    order = np.nan_to_num(values[PROPORTIONAL]) * error + integral
    lower, upper = (values[limit] / diagram.rating_mva - diagram.loading for limit in (VALVE_MIN, VALVE_MAX))
    has_integral = values[INTEGRAL] > 0
    held = diagram.clip(order, lower=lower, upper=upper, hold=True)
    return np.where(has_integral, held, order - integral)


FAMILY = Family(
    name="fast_droop",
    response="fast_droop",
    description="grid-following, with frequency-watt response",
    typical={DROOP: 0.05, FILTER: 0.0318, PLANT_LAG: 0, DEAD_BAND: 0.036, VALVE_MAX: None, VALVE_MIN: None}
    | {ORDER_LAG: 0, OVER_FREQUENCY: 1, INTEGRAL: 0, POWER_FILTER: 0}
    | dict.fromkeys((OPENING, CLOSING, PROPORTIONAL, ERROR_MAX, ERROR_MIN)),
    source="the droop and dead band of FERC Order 842",
    power=_power,
)
