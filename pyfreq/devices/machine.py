"""The synchronous machine, and the parameters that its governors share.

    2 H w' = governor - D w - swing_damping (w - w_mean) - electrical power

w_mean is the mean speed of the island's machines, weighted by their swing damping. That term stands for the
damper windings and stabilisers that a classical machine lacks. It does not move the centre of inertia.
"""

from math import inf

from pyfreq.arrays import Floats
from pyfreq.devices.family import DEAD_BAND, DROOP, REACTANCE, Family, Parameter, Values

INERTIA = Parameter("inertia_s", "Synchronous or grid-forming: inertia constant H.", 4, (0.5, 15))
DAMPING = Parameter("damping_pu", "Synchronous: damping D, against nominal frequency.", 1, (0, 5))
SWING_DAMPING = Parameter(
    "swing_damping_pu", "Synchronous: damping against the other machines' mean speed.", 0, (0, 50)
)
GAIN = Parameter(
    "governor_gain", "Synchronous: gain K of the governor and turbine. Condensers: 0.", 1, (0, 2)
)
VALVE = Parameter("valve_s", "Steam, gas and hydro governors: the lag of the valve or gate servo.", 0, (0, 5))
OPENING = Parameter(
    "opening_pu_s", "Fastest opening of the valve or gate. None: no limit.", None, (0.01, 100), positive=True
)
CLOSING = Parameter(
    "closing_pu_s",
    "Fastest closing of the valve or gate. None: as opening.",
    None,
    (0.01, 100),
    positive=True,
)
VALVE_MAX = Parameter(
    "valve_max_mw", "Output above which its response cannot take it. None: no such limit.", None, (0, inf)
)
VALVE_MIN = Parameter(
    "valve_min_mw",
    "Output below which its response cannot take it. None: no such limit.",
    None,
    (-inf, inf),
    signed=True,
)

MACHINE: dict[Parameter, float | None] = {INERTIA: 4, DAMPING: 1, SWING_DAMPING: 5, REACTANCE: 0.3}
"""The reactance is X'd of every GENROU machine in Kundur's two-area system and NREL's WECC 240-bus system."""
GOVERNED = MACHINE | {
    DROOP: 0.05,
    GAIN: 1,
    DEAD_BAND: 0.036,
    **dict.fromkeys((OPENING, CLOSING, VALVE_MAX, VALVE_MIN)),
}
"""The droop and dead band are the widest that FERC Order 842 allows."""


def starting_time_s(values: Values) -> Floats:
    """The mechanical starting time, 2H."""
    return 2 * values[INERTIA]


UNGOVERNED = Family(
    name="none",
    response="synchronous",
    description="synchronous, with no governor",
    typical=MACHINE,
    source="GENROU in Kundur's two-area system",
    inertia_s=starting_time_s,
    technologies=("nuclear", "condenser"),
)
