"""Steps and losses other than those scheduled, for asking what would be secure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.security.contingencies import Loss, ScheduledStep
from pyfreq.security.cuts import Incumbent

_AMPLE_MW = 1e9


class FullyAwarded(Incumbent):
    """Each offer of a product has all that its provider could ever give, whatever else that holds."""

    @cached_property
    def backed_award_mw(self) -> Floats:
        system, steps, offers = self.system, self.steps, self.system.offer_table
        room_mw = system.load_mw[offers.bus, steps.start : steps.stop].clip(0)
        span_mw = self.on * (system.max_output_mw(steps) - system.lowest_output_mw(steps)).clip(0)
        room_mw[offers.unit >= 0] = span_mw[offers.unit[offers.unit >= 0]]
        for offer in np.flatnonzero(offers.link >= 0).tolist():
            link = system.links[offers.link[offer]]
            room_mw[offer] = (link.max_mw - link.min_mw) / abs(offers.flow_per_mw[offer])
        return np.asarray(np.minimum(room_mw, offers.max_mw[:, None]) * offers.is_product[:, None])


@dataclass(frozen=True, eq=False)
class SupposedStep(ScheduledStep):
    """A scheduled step with other statuses, headroom and footroom in place of its own."""

    supposed_on: Floats
    supposed_headroom_mw: Floats
    supposed_footroom_mw: Floats

    @staticmethod
    def ample(step: ScheduledStep, on: Floats) -> "SupposedStep":
        """The step with these statuses, and so much headroom and footroom that nothing saturates."""
        return SupposedStep(step.incumbent, step.column, on, _AMPLE_MW * on, _AMPLE_MW * on)

    def with_only(self, on: Floats) -> "SupposedStep":
        """The step with only these of its units on."""
        return SupposedStep(self.incumbent, self.column, on, self.headroom_mw * on, self.footroom_mw * on)

    def without_room(self, units: Bools) -> "SupposedStep":
        """The step in which these units give inertia, but no response."""
        room_mw = self.headroom_mw * ~units, self.footroom_mw * ~units
        return SupposedStep(self.incumbent, self.column, self.on, *room_mw)

    @property
    def on(self) -> Floats:
        return self.supposed_on

    @property
    def headroom_mw(self) -> Floats:
        return self.supposed_headroom_mw

    @property
    def footroom_mw(self) -> Floats:
        return self.supposed_footroom_mw

    @property
    def award_mw(self) -> Floats:
        """By offer. A unit that is off delivers nothing."""
        delivers = np.append(self.on > 0, True)[self.incumbent.system.offer_table.unit]
        return np.asarray(self.incumbent.backed_award_mw[:, self.column] * delivers)

    @property
    def eased_mw(self) -> tuple[Floats, Floats]:
        """More headroom stands for a lower output, as far as the unit's range allows, and footroom likewise.

        Without this, an inverter scheduled at full output would stay at its current limit in every state.
        """
        system, scheduled = self.incumbent.system, ScheduledStep(self.incumbent, self.column)
        lowest_mw = self.on * (system.unit_values("min_mw") - system.unit_values("charge_mw"))
        highest_mw = self.on * system.unit_values("max_mw")
        return (
            np.minimum(self.headroom_mw - scheduled.headroom_mw, self.power_mw - lowest_mw),
            np.minimum(self.footroom_mw - scheduled.footroom_mw, highest_mw - self.power_mw),
        )


def scaled(loss: Loss, factor: float) -> Loss:
    """The same contingency with every deficit multiplied by `factor`."""
    return Loss(loss.contingency, {bus: mw * factor for bus, mw in loss.deficit_mw.items()})
