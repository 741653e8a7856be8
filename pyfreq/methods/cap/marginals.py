"""What one more MW of response or of a product, or one more MW s of inertia, would save in each step.

Each is a variable that is held at 0, and that the planes and cuts credit as they would the real thing. Its
value is then the sum, over their rows, of dual times coefficient.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.milp import Linear
from pyfreq.security.cuts import Cut, Term
from pyfreq.security.planes.secure_loss import LossPlanes, Tangent

_HAIR = 1e-7
"""A variable with no range at all would have no column."""
_TAKEN = ("smaller_loss", "response", "inertia")


class Marginals:
    """Publishes `response`, `inertia` and each product, per hour. They are NaN where a local cut binds."""

    def __init__(self, model: LabelledModel, response_hz: float) -> None:
        """`response` is in proportion to the deviation, and is fully delivered at `response_hz`."""
        system, self._model = model.system, model
        self._valued = np.flatnonzero([True, True, *(reserve.is_product for reserve in system.reserves)])
        self._scale = np.append([1 / response_hz, 2 / system.frequency_hz], np.ones(len(self._valued) - 2))
        products = [reserve.name for reserve in system.reserves if reserve.is_product]
        names = [
            "response",
            "inertia",
            *(f"{name} (product)" if name in _TAKEN else name for name in products),
        ]
        # The last marks the rows whose slopes are known.
        self._names = [f"extra {name}" for name in (*names, "")]
        shape = (len(self._names), len(model.window.steps))
        self._extra = model.problem.add_variables("extra", shape, lower=-_HAIR, upper=0)
        model.own |= {name: self._extra[row] for row, name in enumerate(self._names)}
        for row, name in enumerate(names):
            model.publish_marginal(name, partial(self._saving, row))

    def on_planes(self, planes: LossPlanes, chosen: Ints, steps: Ints, factor: Floats) -> Linear:
        """What to add to the loss that each chosen plane allows in its step."""
        slopes = planes.per_extra[chosen][:, self._valued] * self._scale * factor[:, None]
        return (self._extra[:-1, steps] * slopes.T).sum() + self._extra[-1, steps]

    def on_cut(self, cut: Cut, tangent: Tangent, scale: float) -> Cut:
        """A cut that was made from a tangent, with its slopes times `scale`."""
        slopes, column = (
            np.append(tangent.per_extra[self._valued] * self._scale * scale, 1),
            cut.terms[0].hour,
        )
        added = [
            Term("own", name, column, -float(slope)) for name, slope in zip(self._names, slopes) if slope
        ]
        return replace(cut, terms=[*cut.terms, *added])

    def _saving(self, row: int, row_duals: Floats) -> Floats:
        columns = self._extra[[row, -1]].columns.ravel()
        saved, known = (np.abs(row_duals) @ abs(self._model.problem.rows().matrix[:, columns])).reshape(2, -1)
        return np.where(self._model.security_duals(row_duals) > known * (1 + 1e-6) + 1e-6, np.nan, saved)
