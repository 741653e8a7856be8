"""A commitment that another tool made, which leaves only the dispatch to choose."""

from zlib import crc32

import numpy as np

from pyfreq.arrays import Bools
from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.status import able_to_run, status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.settings import Settings
from pyfreq.system import Schedule, System
from pyfreq.system.timeline import ROUNDING_H, Timeline


class GivenCommitment(Constraint):
    """Holds each committed unit to its given status. A start or stop waits until the case allows it.

    Args:
        timeline: The steps of the commitment.
        on: Unit by those steps.
    """

    def __init__(self, timeline: Timeline, on: Bools, checksum: int | None = None) -> None:
        self._timeline, self._on = timeline, on
        self.checksum = checksum or crc32(timeline.edges.to_numpy().tobytes() + on.tobytes())

    def check(self, system: System, settings: Settings) -> None:
        planned, given = system.timeline.during(settings.steps(system)), self._timeline
        given.require_cover(planned, "the commitment runs")
        changes = (self._on[:, 1:] != self._on[:, :-1]) & (planned.containing(given.starts[1:]) >= 0)
        if len(between := np.argwhere((changes & ~given.starts[1:].isin(planned.starts)).T)):
            step, unit = between[0]
            raise InputError(
                f"the commitment of {system.units[unit].name!r} changes at {given.starts[step + 1]}, "
                f"which is within one of the run's {planned.describe()}"
            )

    def add_rows(self, model: LabelledModel) -> None:
        on = _allowed(model.window, self._during(model.system, model.window.steps))
        committed = model.system.unit_flags("committed")[:, None]
        model.problem.add_rows(
            "given commitment", model.on[:, : on.shape[1]] - on, lower=0, upper=0, where=committed
        )

    def warnings(self, system: System, schedule: Schedule) -> list[str]:
        """A sentence on where a finished schedule departs from the commitment, if it does."""
        departs = (schedule.on != self._during(system, schedule.steps)) & system.unit_flags("committed")[
            :, None
        ]
        if not departs.any():
            return []
        names = [unit.name for unit, own in zip(system.units, departs) if own.any()]
        first = system.times[schedule.steps[departs.any(axis=0).argmax()]].isoformat()
        return [
            f"The given commitment was not followed for {(departs @ schedule.lengths_h).sum():g} unit-hours, "
            f"first at {first}, where minimum times, ramps, outages or must-run forbid it: {listed(names)}."
        ]

    def _during(self, system: System, steps: range) -> Bools:
        """Unit by step, as far as the commitment goes. Any look-ahead beyond it is free."""
        columns = self._timeline.containing(system.times[steps.start : steps.stop])
        return self._on[:, columns[columns >= 0]]


def _allowed(window: Window, wanted: Bools) -> Bools:
    """The wanted statuses, with each start and stop put off until the unit's limits allow it."""
    system, timeline = window.system, window.system.timeline
    least, most = (bound > 0 for bound in status_bounds(window))
    least |= least_output_mw(window) > 0
    up_h, down_h = system.unit_values("min_up_h"), system.unit_values("min_down_h")
    on, was_on, lasted_h = wanted.copy(), window.state.on, window.state.hours_in_state
    for column, step in enumerate(window.steps[: wanted.shape[1]]):
        held = (lasted_h < np.where(was_on == 1, up_h, down_h) - ROUNDING_H) & ~np.isnan(was_on)
        now = np.where(held, was_on == 1, wanted[:, column])
        for unit in np.flatnonzero(now & (was_on == 0)):
            now[unit] = able_to_run(system, timeline.within(step, up_h[unit]))[unit].all()
        on[:, column] = (now | least[:, column]) & most[:, column]
        unchanged_h = np.where(np.isnan(was_on), np.inf, np.where(on[:, column] == was_on, lasted_h, 0))
        was_on, lasted_h = 1.0 * on[:, column], unchanged_h + window.lengths_h[column]
    return on
