"""The governor of the published linear model: (K / R) (F + (1 - F) / (1 + T s)), limited at its input."""

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, Family, Parameter, Values
from pyfreq.devices.machine import GAIN, GOVERNED, starting_time_s

TIME = Parameter(
    "governor_s", "Lag governor: time constant T. Steam: that of the reheater.", 5, (0.1, 30), positive=True
)
FRACTION = Parameter(
    "reheat_fraction", "Lag and steam governors: share F of the response that skips T.", 0, (0, 1), at_most=1
)


def reheat(diagram: Diagram, values: Values, flow: Signal) -> Signal:
    """The power from a flow of steam: a share at once, and the rest after the reheater."""
    return values[FRACTION] * flow + (1 - values[FRACTION]) * diagram.lag(flow, values[TIME])


def _power(diagram: Diagram, values: Values) -> Signal:
    return reheat(diagram, values, diagram.limit(values[GAIN] / values[DROOP] * diagram.drop))


FAMILY = Family(
    name="lag",
    response="synchronous",
    description="synchronous, with a first-order governor",
    typical=GOVERNED | {TIME: 5, FRACTION: 0},
    source="the model of Trujillo, Cole and Hodge, with our values",
    power=_power,
    inertia_s=starting_time_s,
)
