"""A steam turbine with reheat: valve, steam chest and reheater in series.

It is PSS/E's TGOV1 when the chest has no lag, and IEEEG1 with its later stages lumped into the reheater.
"""

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, Family, Parameter, Values
from pyfreq.devices.lag import FRACTION, TIME, reheat
from pyfreq.devices.machine import GAIN, GOVERNED, VALVE, starting_time_s
from pyfreq.devices.valve import CURVE, Valve

TURBINE = Parameter(
    "turbine_s", "Steam: the lag of the steam chest. Gas and PID: that of the fuel system.", 0, (0, 5)
)


def _power(diagram: Diagram, values: Values) -> Signal:
    _, flow = Valve(diagram, values).move(values[GAIN] / values[DROOP] * diagram.drop, values[VALVE])
    return reheat(diagram, values, diagram.lag(flow, values[TURBINE]))


FAMILY = Family(
    name="steam",
    response="synchronous",
    description="synchronous, with a reheat steam turbine",
    typical=GOVERNED | {VALVE: 0.49, TURBINE: 0, TIME: 7, FRACTION: 0.3} | CURVE,
    source="TGOV1 in Kundur's two-area system",
    power=_power,
    inertia_s=starting_time_s,
    technologies=("steam", "st", "coal", "lignite", "csp"),
)
