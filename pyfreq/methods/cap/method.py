"""The default method, `cap`, which holds every contingency under its largest secure loss."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import NO_RELIEF
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search import tuning
from pyfreq.methods.attainable.proofs import Attainable
from pyfreq.methods.base import Method
from pyfreq.methods.cap.constraints import PlaneConstraints
from pyfreq.methods.cap.correction import Correction
from pyfreq.methods.cap.cuts import StatusCuts, coarseness
from pyfreq.methods.cap.imbalances import Imbalances, Side
from pyfreq.methods.cap.relaxed import RelaxedCuts
from pyfreq.methods.cascades import add_choices
from pyfreq.methods.centre import Centre
from pyfreq.methods.checking import ContingencyChecking
from pyfreq.methods.exact import Exact
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import System


@dataclass
class _Latest:
    """What `add_rows` and the checkers of one window's model share."""

    window: Window
    constraints: PlaneConstraints | None
    correction: Correction | None = None


class Cap(ContingencyChecking):
    """Holds each loss under the centre of inertia's planes, and cuts wherever a bus still fails.

    The planes are in `security/planes/` and `constraints.py`. `correction.py` answers a failure with a lower
    plane, or with a local cut from `cuts.py`.
    """

    holds_headroom = True

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        vars(self).pop("_centre", None)
        self._coarseness = coarseness(system)
        levels = tuning.FEWEST_LEVELS + round(self._coarseness * (tuning.MOST_LEVELS - tuning.FEWEST_LEVELS))
        levels *= self.security.simulator.saturating
        self._imbalances = Imbalances.of(self.security)
        self._sides = Side.both(
            self._centre, self._imbalances, {1: levels, -1: levels * self.security.tests_surpluses}
        )
        self._latest: _Latest | None = None
        self._exact: Exact | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in super().__getstate__().items() if name != "_centre"} | {
            "_latest": None
        }

    def add_rows(self, model: LabelledModel) -> None:
        add_choices(model)
        if self._exact is not None:
            return
        window, imbalances = model.window, self._imbalances
        attainable = self.best_states.of(replace(window, kept_steps=len(window.steps)))
        if self.system.unit_flags("committed").sum() > tuning.MOST_DIFFERENCES:
            _hold_statuses(model, attainable)
        factor = np.array(
            [[step.allowance.get(name, 1.0) for step in attainable] for name in imbalances.names]
        )
        buys = self.system.offer_table.is_product.any()
        error = tuning.PLANE_ERROR_WITH_PRODUCTS if buys else tuning.PLANE_ERROR
        factor = factor.reshape(-1, len(attainable)) * (1 + self._coarseness * error)
        factor[:, ~_constrained_steps(window, tuning.LOOKAHEAD_STEP_H * (1 - self._coarseness))] = np.inf
        self._latest = _Latest(
            window, PlaneConstraints(model, self.security, self._sides, imbalances, factor)
        )

    def checker(self, window: Window) -> Checker:
        if self._exact is not None:
            return self._exact.checker(window)
        self.forget_caches()
        latest = self._of(window)
        latest.correction = Correction(self.security, self._centre, self._sides, latest.constraints)
        near = tuning.SATURATING_NEAR_SHARE if self.security.simulator.saturating else tuning.NEAR_SHARE
        return self.step_checker(window, latest.correction.cuts, near if self.limits.trips == "all" else 0)

    def relaxation_checker(self, window: Window) -> Checker | None:
        if self._exact is not None or self._coarseness == 1:
            return None
        if self.security.simulator.saturating:
            correcting = self._of(window).correction
            return None if correcting is None else correcting.measure
        allowances = [step.allowance for step in self.best_states.of(window)]
        return RelaxedCuts(self.security, StatusCuts(self.security), allowances)

    def fallback_method(self) -> Method | None:
        """A copy that cuts as `exact` does. It is not an `Exact`, which would lose what a subclass adds."""
        if self.system.unit_flags("committed").sum() > tuning.FALLBACK_UNITS:
            return None
        fallback = copy(self)
        fallback._exact = Exact()
        fallback._exact.prepare(self.system, self.settings.replace(method_options={}), None)
        fallback.exact_cuts = fallback._exact.exact_cuts
        return fallback

    @cached_property
    def _centre(self) -> Centre:
        return Centre(self.security)

    def _of(self, window: Window) -> _Latest:
        """A window that is only tested, not solved, has no model and so no constraints."""
        latest = self._latest
        return latest if latest is not None and latest.window is window else _Latest(window, None)


def _constrained_steps(window: Window, interval_h: float) -> Bools:
    """The kept steps and those just after them, and then one in each interval."""
    edges_h = np.append(0, window.lengths_h.cumsum()) - window.lengths_h[: window.kept_steps].sum() + 1e-9
    return np.asarray(
        (edges_h[:-1] < tuning.EVERY_STEP_AHEAD_H) | (np.diff(edges_h // max(interval_h, 1e-3)) > 0)
    )


def _hold_statuses(model: LabelledModel, attainable: list[Attainable]) -> None:
    """Keeps off the units that can never run securely, and holds each commitment that the best states found.

        min_mw * |status - wanted status| <= security_excess

    Cuts that cannot try every unit would not find these, since their slopes say that more units are better.
    """
    wanted = np.column_stack(
        [
            np.where(step.unable, 0, np.nan) if step.commitment is None else step.commitment
            for step in attainable
        ]
    )
    held = ~np.isnan(wanted) & model.system.unit_flags("committed")[:, None]
    on = wanted == 1
    departure = (model.on * np.where(on, -1, 1) + 1.0 * on) * model.system.unit_values("min_mw").clip(1)[
        :, None
    ]
    rows = model.problem.add_rows("security of units", departure - model.security_excess, upper=0, where=held)
    model.ledger.add_by_step(rows, NO_RELIEF)
