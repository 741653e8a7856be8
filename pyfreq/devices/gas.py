"""A gas turbine or engine: fuel valve and fuel system in series.

It is PSS/E's GAST, with the exhaust temperature limit as a fixed `valve_max_mw`.
"""

from pyfreq.devices.block import Diagram, Signal
from pyfreq.devices.family import DROOP, Family, Values
from pyfreq.devices.machine import GAIN, GOVERNED, VALVE, starting_time_s
from pyfreq.devices.steam import TURBINE


def _power(diagram: Diagram, values: Values) -> Signal:
    valve = diagram.limit(diagram.lag(values[GAIN] / values[DROOP] * diagram.drop, values[VALVE]))
    return diagram.lag(valve, values[TURBINE])


FAMILY = Family(
    name="gas",
    response="synchronous",
    description="synchronous, with a gas turbine",
    typical=GOVERNED | {VALVE: 0.3, TURBINE: 0.3},
    source="GAST in NREL's WECC 240-bus system",
    power=_power,
    inertia_s=starting_time_s,
    technologies=(
        "gas",
        "ng",
        "ct",
        "gt",
        "cc",
        "ccgt",
        "ocgt",
        "combustion",
        "combined",
        "diesel",
        "engine",
        "ic",
    ),
)
