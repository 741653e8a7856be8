"""A hydro turbine with a temporary-droop governor: PSS/E's HYGOV, linearised at the scheduled flow q.

    error = (drop - R order) / (1 + Tf s)        order = error (1 + Tr s) / (r Tr s), limited
    gate = order / (1 + Tg s)                    power = K gate (1 - q Tw s) / (1 + q Tw s / 2)

The water must accelerate before it gives more power, so the power first moves the wrong way. With Tw = 0
this is any PI governor with droop, such as GGOV1: r = 1 / Kp and Tr = Kp / Ki.
"""

import numpy as np

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, Family, Parameter, Values
from pyfreq.devices.machine import GAIN, GOVERNED, OPENING, VALVE, starting_time_s

TEMPORARY_DROOP = Parameter("temporary_droop_pu", "Hydro: temporary droop r.", 0.4, (0.02, 3), positive=True)
RESET = Parameter("reset_s", "Hydro: reset time Tr of the temporary droop.", 5, (0.2, 50), positive=True)
SPEED_FILTER = Parameter("speed_filter_s", "Hydro: lag Tf on the governor's error.", 0.05, (0, 2))
WATER = Parameter("water_s", "Hydro: water starting time Tw at rated flow.", 1, (0, 5))

_NO_LOAD_FLOW = 0.08  # HYGOV's qNL in the WECC 240-bus system: an idle turbine still passes water.


def _power(diagram: Diagram, values: Values) -> Signal:
    # The order is in power, so the turbine's gain K divides both droops.
    permanent, temporary = values[DROOP] / values[GAIN].clip(1e-9), values[TEMPORARY_DROOP]
    proportional = values[GAIN] / temporary
    filtered, integral = diagram.state(), diagram.state()
    unfiltered = (diagram.drop - permanent * integral) / (1 + permanent * proportional)
    error = np.where(values[SPEED_FILTER] > 0, filtered, unfiltered)
    order = proportional * error + integral
    diagram.lag(diagram.drop - permanent * order, values[SPEED_FILTER], filtered)
    diagram.integrate(integral, proportional * error / values[RESET])
    gate = diagram.lag(diagram.limit(order), values[VALVE])
    flow = np.maximum(diagram.loading, _NO_LOAD_FLOW)
    return 3 * diagram.lag(gate, flow * values[WATER] / 2) - 2 * gate


FAMILY = Family(
    name="hydro",
    response="synchronous",
    description="synchronous, with a hydro turbine",
    typical=GOVERNED
    | {TEMPORARY_DROOP: 0.4, RESET: 5, SPEED_FILTER: 0.05, VALVE: 0.2, WATER: 1, OPENING: 0.1},
    source="HYGOV in Kundur's two-area system, with the temporary droop and reset time of Nordic 44",
    power=_power,
    inertia_s=starting_time_s,
    technologies=("hydro", "hy", "ps", "pumped"),
)
