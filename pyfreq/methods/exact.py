"""The method `exact`, whose cuts never remove a secure schedule and so give the optimum. For small cases."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.methods.cascades import Cascades, add_choices
from pyfreq.methods.centre import Centre
from pyfreq.methods.checking import (
    DIFFERENCE_STEP,
    FINE_TOLERANCE,
    ContingencyChecking,
    Failure,
    award_slopes,
    eased_mw,
    has_triggers,
    largest_possible_mw,
    one_way,
    tangent_cut,
)
from pyfreq.methods.dispatch_slopes import harm_terms
from pyfreq.security.cuts import Cut
from pyfreq.settings import Settings
from pyfreq.system import System, Unit

# These keep the tolerances of the solver, and of the simulation, on the safe side of the limit.
_LINEAR_SHARE, _SATURATING_SHARE, _MARGIN_MW = 1 - 1e-5, 1 - 5e-4, 2e-4
_OVERSHOOT = 1.5
"""A unit may be asked for more than its droop gives at the limit, since its rotor swings about its bus."""


class Exact(ContingencyChecking):
    """Each cut holds for one commitment only, and is lifted as soon as any status differs:

        loss <= largest secure loss + sum of slope * change of headroom or award + M * statuses that differ

    This is a combinatorial Benders cut. In the linear model there are no slopes. If response saturates they
    are finite differences, and the cut is valid so long as no MW of headroom is worth more than the last.
    """

    holds_headroom = True

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        timed = any(contingency.stages for contingency in self.security.contingencies)
        self.exact_cuts = self.best_states.assumptions.allow_exact_cuts and not timed
        if self.limits.trips != "all":
            self.notes.append(
                "With only the largest contingency tested, 'exact' is not guaranteed optimal: a loss stays "
                "constrained down even where another could have become the largest."
            )

    def add_rows(self, model: LabelledModel) -> None:
        add_choices(model)

    def cuts(self, failures: list[Failure]) -> Iterator[Cut]:
        committed = self.system.unit_flags("committed")
        cascades = Cascades(self.security, Centre(self.security))
        for failure in failures:
            if branches := cascades.branches(failure):
                yield from (branch.cut for branch in branches)
                continue
            step, size = failure.step, harm_terms(self.security, self.best_states.assumptions, failure)
            level_mw, slopes = failure.secure_mw * _LINEAR_SHARE, dict[str, Floats]()
            if self.security.simulator.saturating and failure.limit != "collapse":
                level_mw, slopes = self._saturating_tangent(failure)
            lift_mw = largest_possible_mw(self.system, size[0]) + max(size[1], 0) + 1 - level_mw
            lift_mw += sum(slope @ getattr(step, f"{quantity}_mw") for quantity, slope in slopes.items())
            slopes["on"] = max(lift_mw, 0) * committed * (1 - 2 * step.on)
            yield tangent_cut(failure, size, max(level_mw - _MARGIN_MW, 0), slopes)

    def _saturating_tangent(self, failure: Failure) -> tuple[float, dict[str, Floats]]:
        """The level and slopes of a cut. If no headroom would do, the slopes are not worth their cost."""
        step, ample = failure.step, SupposedStep.ample(failure.step, failure.step.on)
        ample_mw = self._secure_mw(failure, ample.headroom_mw, ample.footroom_mw)
        if ample_mw * failure.allowance < failure.loss.mw and not has_triggers(self.system):
            return ample_mw * _SATURATING_SHARE, {}
        level_mw = self._secure_mw(failure, step.headroom_mw, step.footroom_mw) * _SATURATING_SHARE
        slopes = {quantity: self._slopes(failure, quantity) for quantity in ("headroom", "footroom")}
        level_mw = eased_mw(failure, level_mw) if has_triggers(self.system) else level_mw
        return level_mw, slopes | {"award": award_slopes(self.security, failure)}

    def _slopes(self, failure: Failure, quantity: str) -> Floats:
        """By unit, the largest secure loss's central difference by its headroom or its footroom."""
        step, upward = failure.step, quantity == "headroom"
        slopes = np.zeros(len(step.on))
        if not any(mw * (1 if upward else -1) > 0 for mw in failure.loss.deficit_mw.values()):
            return slopes
        step_mw = DIFFERENCE_STEP * (failure.secure_mw or failure.loss.mw or 1.0)
        # Response that never nears its limit has no slope, and identical units have the same one.
        room_mw, devices = getattr(step, f"{quantity}_mw"), self.security.simulator.devices
        allowed = self.security.allowed(failure.loss.contingency)
        deviation_hz = allowed.drop_hz if upward else allowed.rise_hz
        limited = devices.beyond_linear | (
            (room_mw - step_mw) / deviation_hz < devices.gain_mw_hz * _OVERSHOOT
        )
        known: dict[tuple[Unit, float, float], float] = {}
        for unit in np.flatnonzero(limited & devices.responds & failure.others & (step.on > 0)):
            twin = self.system.modelled_units[unit].model_copy(update={"name": ""})
            if (key := (twin, step.power_mw[unit], room_mw[unit])) in known:
                slopes[unit] = known[key]
                continue
            spare_mw = np.repeat([[step.headroom_mw, step.footroom_mw]], 2, axis=0)
            ends_mw = spare_mw[:, 1 - upward, unit] = (
                spare_mw[:, 1 - upward, unit] + [-step_mw, step_mw]
            ).clip(0)
            less_mw, more_mw = (self._secure_mw(failure, *each) for each in spare_mw)
            slopes[unit] = known[key] = max(more_mw - less_mw, 0) / (ends_mw[1] - ends_mw[0])
        return slopes

    def _secure_mw(self, failure: Failure, headroom_mw: Floats, footroom_mw: Floats) -> float:
        step = failure.step
        supposed = SupposedStep(step.incumbent, step.column, step.on, headroom_mw, footroom_mw)
        near = failure.loss.scaled_to(failure.secure_mw) if failure.secure_mw else failure.loss
        return float(
            one_way(self.security, failure.rises).largest_secure_loss_mw(
                supposed, [near], tolerance=FINE_TOLERANCE
            )[0]
        )
