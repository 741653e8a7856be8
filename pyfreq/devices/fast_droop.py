"""A grid-following inverter with frequency-watt control, such as REPCA: a limited droop and two lags."""

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DEAD_BAND, DROOP, FILTER, Family, Parameter, Values
from pyfreq.devices.machine import VALVE_MAX, VALVE_MIN

PLANT_LAG = Parameter("plant_lag_s", "Fast droop: a second lag, that of the plant controller.", 0, (0, 30))


def _power(diagram: Diagram, values: Values) -> Signal:
    order = diagram.limit(diagram.lag(diagram.drop / values[DROOP], values[PLANT_LAG]))
    return diagram.lag(order, values[FILTER])


FAMILY = Family(
    name="fast_droop",
    response="fast_droop",
    description="grid-following, with frequency-watt response",
    typical={DROOP: 0.05, FILTER: 0.0318, PLANT_LAG: 0, DEAD_BAND: 0.036, VALVE_MAX: None, VALVE_MIN: None},
    source="the droop and dead band of FERC Order 842",
    power=_power,
)
