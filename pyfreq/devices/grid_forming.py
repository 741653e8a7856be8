"""A grid-forming inverter with droop control: Tc w' = -w - R (electrical power).

That is a machine with 2H = Tc / R whose droop has no lag and no dead band. A stated `inertia_s` replaces that
H, as in a virtual synchronous machine. It is a voltage source, so it sheds what exceeds its headroom only as
fast as its filter measures it. Clipping the droop at once would also remove all damping from its swing
against the network.

Its current limit caps all of its output, inertial power included. The controller keeps measuring the power
that it would deliver without the cap, which keeps it synchronised.
"""

import numpy as np

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, FILTER, REACTANCE, Family, Parameter, Values
from pyfreq.devices.machine import INERTIA, VALVE_MAX, VALVE_MIN, starting_time_s

CURRENT_LIMIT = Parameter(
    "current_limit_pu",
    "Grid-forming: its most current, even briefly. None: no limit.",
    None,
    (1, 3),
    positive=True,
)
CURRENT_LIMITER_S = 0.02
"""The lag with which the current limiter acts: about one cycle."""


def _power(diagram: Diagram, values: Values) -> Signal:
    demand = diagram.drop / values[DROOP]
    return demand - diagram.lag(demand - diagram.limit(demand), values[FILTER])


FAMILY = Family(
    name="grid_forming",
    response="grid_forming",
    description="grid-forming",
    typical={
        DROOP: 0.05,
        FILTER: 0.0318,
        INERTIA: 0,
        REACTANCE: 0.15,
        CURRENT_LIMIT: 1.11,
        VALVE_MAX: None,
        VALVE_MIN: None,
    },
    source="the current limit of REECB1 in NREL's WECC 240-bus system, and our values",
    power=_power,
    inertia_s=lambda values: np.where(
        values[INERTIA] > 0, starting_time_s(values), values[FILTER] / values[DROOP]
    ),
)
