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
from pyfreq.methods.attainable.fewer_units import SMALL_FLEET
from pyfreq.methods.attainable.proofs import Attainable
from pyfreq.methods.base import Method
from pyfreq.methods.cap.constraints import PlaneConstraints
from pyfreq.methods.cap.correction import Correction
from pyfreq.methods.cap.cuts import NEAR_SHARE, StatusCuts
from pyfreq.methods.cap.imbalances import Imbalances, Side
from pyfreq.methods.cap.relaxed import RelaxedCuts
from pyfreq.methods.cascades import add_choices
from pyfreq.methods.centre import Centre
from pyfreq.methods.checking import ContingencyChecking
from pyfreq.methods.exact import Exact
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Checker
from pyfreq.settings import Settings
from pyfreq.system import System

_LEVELS, _SMALL_FLEET_LEVELS = 2, 6
_SATURATING_NEAR_SHARE = 0.02
"""Where response saturates, a loss that uses all but this share of a limit is cut too."""
_SAFE_SHARE, _RIGID_SAFE_SHARE = 0.4, 0.1
"""A bus seldom fails at under this share of the planes' loss. Without device reactances it fails sooner."""
_EVERY_STEP_AHEAD_H, _LOOKAHEAD_STEP_H = 4, 6
"""A large fleet has quick units, so its later look-ahead is constrained only enough to keep slow ones on."""
_SMALL_FLEET_FACTOR, _SMALL_FLEET_PRODUCTS_FACTOR = 1.02, 1.1
"""A small fleet's planes are raised by this much, lest their own error remove a secure schedule."""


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
        self._small = system.unit_flags("committed").sum() <= SMALL_FLEET
        levels = (_SMALL_FLEET_LEVELS if self._small else _LEVELS) * self.security.simulator.saturating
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

    def doubtful(self, best: ScheduledStep, losses: list[Loss]) -> list[Loss]:
        if self._small or 1 not in self._sides:
            return losses
        side, state = self._sides[1], (best.on[:, None], best.headroom_mw[:, None], best.award_mw[:, None])
        unpaid_mw = side.unpaid_mw(best.incumbent.system, range(best.step, best.step + 1))
        plane_mw = side.allowed_mw(unpaid_mw, *state).min(axis=(1, 2))
        share = (
            _SAFE_SHARE
            if np.isfinite(self.security.simulator.devices.tie_mw_rad).any()
            else _RIGID_SAFE_SHARE
        )
        safe_mw = dict(zip(self._imbalances.names, plane_mw * share))
        return [
            loss
            for loss in losses
            if loss.contingency.stated or len(loss.deficit_mw) > 1 or loss.mw >= safe_mw.get(loss.name, 0)
        ]

    def add_rows(self, model: LabelledModel) -> None:
        add_choices(model)
        if self._exact is not None:
            return
        window, imbalances = model.window, self._imbalances
        attainable = self.best_states.of(replace(window, kept_steps=len(window.steps)))
        _hold_statuses(model, attainable)
        factor = np.array(
            [[step.allowance.get(name, 1.0) for step in attainable] for name in imbalances.names]
        )
        factor = factor.reshape(-1, len(attainable))
        if self._small:
            buys = self.system.offer_table.is_product.any()
            factor *= _SMALL_FLEET_PRODUCTS_FACTOR if buys else _SMALL_FLEET_FACTOR
        else:
            factor[:, ~_constrained_steps(window)] = np.inf
        self._latest = _Latest(
            window, PlaneConstraints(model, self.security, self._sides, imbalances, factor)
        )

    def checker(self, window: Window) -> Checker:
        if self._exact is not None:
            return self._exact.checker(window)
        self.forget_caches()
        latest = self._of(window)
        latest.correction = Correction(self.security, self._centre, self._sides, latest.constraints)
        near = _SATURATING_NEAR_SHARE if self.security.simulator.saturating else NEAR_SHARE
        return self.step_checker(window, latest.correction.cuts, near if self.limits.trips == "all" else 0)

    def relaxation_checker(self, window: Window) -> Checker | None:
        if self._small:
            return None
        if self.security.simulator.saturating:
            correcting = self._of(window).correction
            return None if correcting is None else correcting.measure
        allowances = [step.allowance for step in self.best_states.of(window)]
        return RelaxedCuts(self.security, StatusCuts(self.security), allowances)

    def fallback_method(self) -> Method | None:
        """A copy that cuts as `exact` does. It is not an `Exact`, which would lose what a subclass adds."""
        if not self._small:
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


def _constrained_steps(window: Window) -> Bools:
    """For a large fleet: the kept steps and those just after them, and then one every few hours."""
    edges_h = np.append(0, window.lengths_h.cumsum()) - window.lengths_h[: window.kept_steps].sum() + 1e-9
    return np.asarray((edges_h[:-1] < _EVERY_STEP_AHEAD_H) | (np.diff(edges_h // _LOOKAHEAD_STEP_H) > 0))


def _hold_statuses(model: LabelledModel, attainable: list[Attainable]) -> None:
    """Keeps off the units that can never run securely, and holds each commitment that the best states found.

        min_mw * |status - wanted status| <= security_excess

    Cuts would not find such a commitment, since their slopes say that more units are better.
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
