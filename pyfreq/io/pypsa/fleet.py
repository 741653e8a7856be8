"""The units of a network, as they are gathered."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.parts import Part, varies
from pyfreq.system import Unit
from pyfreq.system.components import dynamic_fields


@dataclass
class Fleet:
    """Units, and their series by name and snapshot."""

    names: dict[Part, str]
    units: list[Unit] = field(default_factory=list)
    available_mw: dict[str, Floats] = field(default_factory=dict)
    minimum_mw: dict[str, Floats] = field(default_factory=dict)
    inflow_mw: dict[str, Floats] = field(default_factory=dict)
    cost_per_mwh: dict[str, Floats] = field(default_factory=dict)

    def add(self, part: Part, most_mw: Floats, **fields: Any) -> None:
        """Add a unit. Columns of the network that are named after a unit's dynamic fields set them."""
        name = self.names[part]
        self.units.append(
            Unit(name=name, **fields | part.stated((*dynamic_fields(), "rating_mva", "can_trip")))
        )
        if (most_mw != fields["max_mw"]).any():
            self.available_mw[name] = np.asarray(most_mw)

    def priced(self, part: Part, price_per_mwh: Floats) -> dict[str, Any]:
        """The fields that give a unit a price. One that varies is kept as a series instead."""
        if not varies(price_per_mwh):
            return {"cost_per_mwh": price_per_mwh[0]}
        self.cost_per_mwh[self.names[part]] = price_per_mwh
        return {}
