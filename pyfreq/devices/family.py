"""What defines a family of devices: its parameters, its swing equation and its block diagram."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.devices.block import Diagram, Signal


@dataclass(frozen=True)
class Parameter:
    """A dynamic field of a unit. Its name ends in its unit; per-unit values are on the unit's `rating_mva`.

    Attributes:
        default: The value under `paper` physics. None means that there is no such limit.
        plausible: The range of real equipment. A value outside it is allowed, but is probably a mistake.
        positive: Whether 0 is refused. A negative value is refused unless `signed`.
        at_most: The highest value that is allowed.
    """

    name: str
    description: str
    default: float | None
    plausible: tuple[float, float]
    positive: bool = False
    signed: bool = False
    at_most: float | None = None


Values = Mapping[Parameter, Floats]
"""The parameters of all units of one family, each as a column with one row for each unit."""


@dataclass(frozen=True, eq=False)
class Family:
    """One kind of response to frequency.

    Attributes:
        name: The value of a unit's `governor`, or for an inverter of its `response`.
        typical: Each parameter that it uses, with the value that `realistic` physics assumes.
        source: Where the typical values come from.
        power: Draws the block diagram on a `Diagram`, and returns the extra power in per unit.
        inertia_s: The mechanical starting time 2H, or its equivalent; 0 for a grid-following device.
        technologies: Words in a unit's `technology` or `kind` for which this governor is assumed.
    """

    name: str
    response: str
    description: str
    typical: Mapping[Parameter, float | None]
    source: str
    power: Callable[[Diagram, Values], Signal] = lambda diagram, values: 0 * diagram.drop
    inertia_s: Callable[[Values], Floats] = lambda values: np.zeros((1, 1))
    technologies: tuple[str, ...] = ()

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of its parameters."""
        return tuple(parameter.name for parameter in self.typical)


UNRESPONSIVE = Family("unresponsive", "none", "grid-following, with no response to frequency", {}, "")

DROOP = Parameter("droop_pu", "Permanent droop R.", 0.05, (0.005, 0.25), positive=True)
DEAD_BAND = Parameter(
    "dead_band_hz", "Governors and fast droop ignore this much deviation, either way.", 0, (0, 0.5)
)
REACTANCE = Parameter("reactance_pu", "Between a machine or grid-forming inverter and its bus.", 0, (0, 1))
FILTER = Parameter(
    "filter_s",
    "Grid-forming: power filter Tc. Fast droop: the lag of its output.",
    0.0318,
    (0.001, 10),
    positive=True,
)
