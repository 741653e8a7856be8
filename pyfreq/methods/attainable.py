"""What can be secured at best: the hours that cannot be, and the units that can never run securely.

A contingency is tested in the hour's *best state*: every unit that can be on is on, each has all the headroom
and footroom that it could ever have, and the loss is the least that the schedule can make it. No real
schedule is as good, so one that fails there cannot be secured.

That argument takes it that no unit makes a contingency worse by being on. A machine on a weak bus can, so in
a small fleet every commitment is tried.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.status import status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.milp.solver import raise_if_late
from pyfreq.security.contingencies import Loss, ScheduledHour
from pyfreq.security.cuts import Incumbent
from pyfreq.security.hourly import LimitViolation, SecurityTest
from pyfreq.system.contingencies import Contingency

SMALL_FLEET = 10
"""With at most this many committed units, other commitments are few enough to be tested one by one."""
_MOST_COMMITMENTS = 63
_NEARLY_UNABLE = 0.1
_CLEARED_USAGE = 0.7
"""In a large fleet, a loss that uses under this share of its limits is not tested in stronger hours."""
_REACHABLE_SHARE = 0.9
"""Of the best state's largest secure loss: what is asked of a schedule that cannot be secure."""
_AMPLE_MW = 1e9


@dataclass(frozen=True, eq=False)
class SupposedHour(ScheduledHour):
    """A scheduled hour with other statuses, headroom and footroom in place of its own."""

    supposed_on: Floats
    supposed_headroom_mw: Floats
    supposed_footroom_mw: Floats

    @staticmethod
    def ample(hour: ScheduledHour, on: Floats) -> "SupposedHour":
        """The hour with these statuses, and so much headroom and footroom that nothing saturates."""
        return SupposedHour(hour.incumbent, hour.column, on, _AMPLE_MW * on, _AMPLE_MW * on)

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
    def eased_mw(self) -> tuple[Floats, Floats]:
        """More headroom stands for a lower output, as far as the unit's range allows, and footroom likewise.

        Without this, an inverter scheduled at full output would stay at its current limit in every state.
        """
        system, scheduled = self.incumbent.system, ScheduledHour(self.incumbent, self.column)
        lowest_mw = self.on * (system.unit_values("min_mw") - system.unit_values("charge_mw"))
        highest_mw = self.on * system.unit_values("max_mw")
        return (
            np.minimum(self.headroom_mw - scheduled.headroom_mw, self.power_mw - lowest_mw),
            np.minimum(self.footroom_mw - scheduled.footroom_mw, highest_mw - self.power_mw),
        )


def scaled(loss: Loss, factor: float) -> Loss:
    """The same contingency with every deficit multiplied by `factor`."""
    return Loss(loss.contingency, {bus: mw * factor for bus, mw in loss.deficit_mw.items()})


def neighbours(on: Floats, switchable: Ints) -> Iterator[Floats]:
    """Other commitments, by how many units they switch, for as long as all of that many are few enough."""
    room = _MOST_COMMITMENTS
    for count in range(1, len(switchable) + 1):
        chosen = list(combinations(switchable.tolist(), count))
        if (room := room - len(chosen)) < 0:
            return
        for units in map(list, chosen):
            switched = on.copy()
            switched[units] = 1 - on[units]
            yield switched


@dataclass
class Attainable:
    """What one hour's best state shows.

    Attributes:
        unable: By unit, whether its loss at minimum output fails even then.
        nearly_unable: Likewise, whether that loss uses over 90 % of some limit.
        proofs: The contingencies that no schedule of the hour survives.
        allowance: By the name of each of those, how many times the secure loss is tolerated, so that the
            search asks only for what it can reach. Infinite if no loss at all is secure.
    """

    unable: Bools
    nearly_unable: Bools
    proofs: list[Unattainable] = field(default_factory=list)
    allowance: dict[str, float] = field(default_factory=dict)


class BestStates:
    """Tests the best state of each hour, and remembers the answers.

    Args:
        doubtful: Picks out the losses that are worth simulating.
    """

    def __init__(
        self, test: SecurityTest, doubtful: Callable[[ScheduledHour, list[Loss]], list[Loss]]
    ) -> None:
        self._test, self._system, self._doubtful = test, test.system, doubtful
        self._known: dict[tuple[int, bytes], Attainable] = {}
        self._committed = self._system.unit_flags("committed")
        responds = [unit.response != "none" for unit in self._system.modelled_units]
        self._rating_mva = self._system.modelled_values("rating_mva") * responds

    def of(self, window: Window) -> list[Attainable]:
        """For each kept hour, given the statuses and outputs that the window's starting state forces."""
        system, hours, kept = self._system, window.kept, slice(window.keep_hours)
        must_run, can_run = (bound[:, kept] * self._committed[:, None] for bound in status_bounds(window))
        on = can_run + system.online_by_rule(hours)
        min_mw = system.unit_values("min_mw")[:, None]
        least_mw = on * np.maximum(system.must_take_mw(hours), min_mw)
        least_mw = np.where(must_run > 0, np.maximum(least_mw, least_output_mw(window)[:, kept]), least_mw)
        charge_mw = on * system.unit_values("charge_mw")[:, None]
        lowest_mw = np.where(self._committed[:, None], on * min_mw, least_mw) - charge_mw
        span_mw = (on * system.max_output_mw(hours) - lowest_mw).clip(0)
        link_mw = np.array([[np.clip(0, link.min_mw, link.max_mw)] * len(hours) for link in system.links])
        optional = (can_run > must_run) * 1.0
        running, forced = (
            Incumbent(system, hours.start, on, power_mw, link_mw.reshape(-1, len(hours)))
            for power_mw in (least_mw, least_mw * (1 - optional))
        )
        self._known = {key: found for key, found in self._known.items() if key[0] >= hours.start - 48}
        states = np.array([on, least_mw, optional])
        keys = [(hour, states[:, :, column].tobytes()) for column, hour in enumerate(hours)]
        cleared_mw: dict[str, float] = {}
        for column in np.argsort(self._rating_mva @ on, kind="stable").tolist():
            if keys[column] not in self._known:
                raise_if_late()
                best = SupposedHour(running, column, on[:, column], span_mw[:, column], span_mw[:, column])
                switchable = np.flatnonzero(optional[:, column])
                self._known[keys[column]] = self._judged(
                    best, ScheduledHour(forced, column), switchable, cleared_mw
                )
        return [self._known[key] for key in keys]

    def _judged(
        self, best: SupposedHour, forced: ScheduledHour, switchable: Ints, cleared_mw: dict[str, float]
    ) -> Attainable:
        """Tests one hour. Hours come weakest first, and `cleared_mw` gathers the losses that pass easily."""
        index, optional = self._system.unit_index, set(switchable.tolist())
        unavoidable = [
            loss if self._grows_with_each_element(loss.contingency) else scaled(loss, 0)
            for loss in self._test.losses(forced)
        ]
        # With only the largest loss tested, a unit could still run so long as another produces more.
        avoidable = [
            loss
            for loss in self._test.losses(best)
            if len(loss.contingency.deficits) == len(loss.contingency.units) == 1
            and index[loss.contingency.units[0]] in optional
        ]
        found = Attainable(*np.zeros((2, len(index)), dtype=bool))
        losses = [loss for loss in unavoidable + avoidable if loss.mw > cleared_mw.get(loss.name, -1)]
        losses = self._doubtful(best, losses)
        near = self._test.violations(best, losses, within=1 - _CLEARED_USAGE)
        if self._committed.sum() > SMALL_FLEET:
            suspect = {violation.loss.name for violation in near}
            cleared_mw |= {
                loss.name: loss.mw
                for loss in losses
                if loss.name not in suspect and not loss.contingency.stated
            }
        for violation in (each for each in near if each.usage > 1 - _NEARLY_UNABLE):
            loss, (state, violation) = violation.loss, self._mildest(best, violation, switchable)
            if loss in avoidable:
                unit = index[loss.contingency.units[0]]
                found.nearly_unable[unit], found.unable[unit] = True, violation.insecure
            elif violation.insecure:
                secure_mw = float(self._test.largest_secure_loss_mw(state, [loss])[0]) if loss.mw else 0.0
                found.allowance[loss.name] = loss.mw / (_REACHABLE_SHARE * secure_mw) if secure_mw else np.inf
                detail = f"It loses at least {loss.mw:.4g} MW, and at best {secure_mw:.4g} MW is secure."
                if not loss.mw:
                    detail = "It fails even if it loses no power."
                found.proofs.append(
                    Unattainable(best.hour, loss.name, violation.limit, violation.value, detail)
                )
        return found

    def _mildest(
        self, best: SupposedHour, violation: LimitViolation, switchable: Ints
    ) -> tuple[SupposedHour, LimitViolation]:
        """The commitment, among those near everything on, in which a contingency uses least of its limits."""
        removed = [self._system.unit_index[name] for name in violation.loss.contingency.units]
        state, others = best, np.setdiff1d(switchable, removed)
        for on in neighbours(best.on, others) if len(others) <= SMALL_FLEET else ():
            if not violation.insecure:
                break
            fewer = SupposedHour(
                best.incumbent, best.column, on, best.headroom_mw * on, best.footroom_mw * on
            )
            for milder in self._test.violations(fewer, [violation.loss], within=1):
                if milder.usage < violation.usage:
                    state, violation = fewer, milder
        return state, violation

    def _grows_with_each_element(self, contingency: Contingency) -> bool:
        """Whether the loss is least when each element is nearest to 0, as it is unless two can cancel."""
        if contingency.branches:
            return False
        elements = {(deficit.quantity, deficit.element) for deficit in contingency.deficits}
        quantities, units = {quantity for quantity, _ in elements}, self._system.units
        charges = any(units[self._system.unit_index[name]].charge_mw for name in contingency.units)
        return len(elements) == 1 or (quantities in ({"power"}, {"load"}) and not charges)
