"""What more inertia, response or product would do for a plane or a cut, by the centre of inertia."""

from dataclasses import replace

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import INERTIA, RESPONSE, Entry, service_name
from pyfreq.methods.cap.imbalances import Side
from pyfreq.methods.centre import lost_shares, provider_bus
from pyfreq.security.cuts import Cut, Relief
from pyfreq.security.planes.secure_loss import Tangent
from pyfreq.system.contingencies import Contingency


class Marginals:
    """Enters one window's planes and cuts in its model's ledger."""

    def __init__(self, model: LabelledModel, response_hz: float) -> None:
        """`response` is in proportion to the deviation, and is fully delivered at `response_hz`."""
        self._system, self._ledger = model.system, model.ledger
        reserves = model.system.reserves
        # By service: its position in `Tangent.per_extra`, and how much of that quantity one MW or MW s is.
        self._extras = {RESPONSE: (0, 1 / response_hz), INERTIA: (1, 2 / model.system.frequency_hz)} | {
            service_name(reserve.name): (2 + n, 1.0)
            for n, reserve in enumerate(reserves)
            if reserve.is_product
        }
        model.ledger.declare(self._extras)

    def on_planes(
        self, rows: Ints, side: Side, chosen: Ints, planes: Ints, steps: Ints, factor: Floats
    ) -> None:
        """Each row holds a chosen imbalance under a plane times a factor, in one step."""

        def describe(n: int) -> Entry:
            contingency, buses = side.imbalances.contingencies[chosen[n]], side.imbalances.buses[chosen[n]]
            relief = self._relief(side.planes.per_extra[planes[n]] * factor[n], contingency, buses)
            return Entry(steps[n], relief, contingency.name)

        self._ledger.add(rows, describe)

    def on_cut(self, cut: Cut, tangent: Tangent, scale: float, contingency: Contingency, buses: Bools) -> Cut:
        """A cut for the island of some buses, that was made from a tangent with its slopes times `scale`."""
        return replace(cut, relief=self._relief(tangent.per_extra * scale, contingency, buses))

    def _relief(self, per_extra: Floats, contingency: Contingency, buses: Bools) -> Relief:
        left = buses[provider_bus(self._system)] * (1 - lost_shares(self._system, contingency))
        slopes = {name: float(per_extra[position] * size) for name, (position, size) in self._extras.items()}
        return Relief(slopes, np.append(buses, left))
