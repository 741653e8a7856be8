"""The hours that cannot be secured, and the units that can never run securely.

A contingency is tested in the hour's *best state*: every unit that can be on is on, each has all the headroom
and footroom that it could ever have, and the loss is the least that the schedule can make it. No real
schedule is as good, so one that fails there cannot be secured.

That argument takes it that no unit makes a contingency worse by being on, which `fewer_units.py` checks.
"""

from dataclasses import dataclass, field

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation.status import status_bounds
from pyfreq.commitment.formulation.thermal import least_output_mw
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.methods.attainable.fewer_units import SMALL_FLEET, FewerUnits
from pyfreq.methods.attainable.serving_load import Doubtful, shortfall
from pyfreq.methods.attainable.supposed import SupposedHour, scaled
from pyfreq.milp.solver import raise_if_late, share_of_time_left
from pyfreq.security.contingencies import Loss, ScheduledHour
from pyfreq.security.cuts import Incumbent
from pyfreq.security.hourly import LimitViolation, SecurityTest
from pyfreq.system.contingencies import Contingency

_NEARLY_UNABLE = 0.1
_CLEARED_USAGE = 0.7
"""In a large fleet, a loss that uses under this share of its limits is not tested in stronger hours."""
_REACHABLE_SHARE = 0.9
"""Of the best state's largest secure loss: what is asked of a schedule that cannot be secure."""
_DESCENT_SHARE = 0.3
"""Of the window's time that is left: what the search for a commitment with fewer units may take."""


@dataclass
class Attainable:
    """What one hour's best state shows.

    Attributes:
        unable: By unit, whether it must stay off, since its loss at minimum output fails even then.
        nearly_unable: Likewise, whether that loss uses over 90 % of some limit.
        commitment: Every unit's status, where a large fleet was found to do better with some of them off.
        proofs: The contingencies that no schedule of the hour survives.
        allowance: By the name of each unavoidable one, how many times the secure loss is tolerated, so that
            the search asks only for what it can reach. Infinite if no loss at all is secure.
    """

    unable: Bools
    nearly_unable: Bools
    commitment: Floats | None = None
    proofs: list[Unattainable] = field(default_factory=list)
    allowance: dict[str, float] = field(default_factory=dict)


class BestStates:
    """Tests the best state of each hour, and remembers the answers."""

    def __init__(self, test: SecurityTest, doubtful: Doubtful) -> None:
        self._test, self._system, self._doubtful = test, test.system, doubtful
        self._known: dict[tuple[int, bytes], Attainable] = {}
        self._committed = self._system.unit_flags("committed")
        self._small = self._committed.sum() <= SMALL_FLEET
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
        fewer = FewerUnits(self._test, share_of_time_left(_DESCENT_SHARE))
        for column in np.argsort(self._rating_mva @ on, kind="stable").tolist():
            if keys[column] not in self._known:
                raise_if_late()
                best = SupposedHour(running, column, on[:, column], span_mw[:, column], span_mw[:, column])
                switchable = np.flatnonzero(optional[:, column])
                self._known[keys[column]] = self._judged(
                    best, ScheduledHour(forced, column), switchable, cleared_mw, fewer
                )
        return [self._known[key] for key in keys]

    def _judged(
        self,
        best: SupposedHour,
        forced: ScheduledHour,
        switchable: Ints,
        cleared_mw: dict[str, float],
        fewer: FewerUnits,
    ) -> Attainable:
        """Tests one hour. Hours come weakest first, and `cleared_mw` gathers the losses that pass easily."""
        index, optional = self._system.unit_index, set(switchable.tolist())
        unavoidable = [
            loss if self._grows_with_each_element(loss.contingency) else scaled(loss, 0)
            for loss in self._test.losses(forced)
        ]
        # With only the largest loss tested, a unit could still run so long as another produces more.
        avoidable = {
            loss: index[loss.contingency.units[0]]
            for loss in self._test.losses(best)
            if len(loss.contingency.deficits) == len(loss.contingency.units) == 1
            and index[loss.contingency.units[0]] in optional
        }
        losses = [loss for loss in (*unavoidable, *avoidable) if loss.mw > cleared_mw.get(loss.name, -1)]
        losses = self._doubtful(best, losses)
        near = self._test.violations(best, losses, within=1 - _CLEARED_USAGE)
        if not self._small:
            suspect = {violation.loss.name for violation in near}
            cleared_mw |= {
                loss.name: loss.mw
                for loss in losses
                if loss.name not in suspect and not loss.contingency.stated
            }

        found = Attainable(np.zeros(len(index), dtype=bool), np.zeros(len(index), dtype=bool))
        at_minimum = {avoidable[each.loss]: each for each in near if each.loss in avoidable}
        for unit, violation in at_minimum.items():
            found.nearly_unable[unit] = violation.usage > 1 - _NEARLY_UNABLE
        failing = {unit: each for unit, each in at_minimum.items() if each.insecure}
        for (unit, violation), local in zip(failing.items(), fewer.are_local(best, [*failing.values()])):
            if local:
                at_minimum[unit] = fewer.by_enumeration(best, violation, switchable)[1]
            found.unable[unit] = at_minimum[unit].insecure

        able = [each.loss for each in at_minimum.values() if not each.insecure]
        unavoided = [each for each in near if each.insecure and each.loss not in avoidable]
        if not self._small and found.unable.any():
            # A descent takes long, so it waits for the state without the unable units.
            unavoided = [
                each for each, local in zip(unavoided, fewer.are_local(best, unavoided)) if not local
            ]
        if self._prove(found, best, unavoided, switchable, able, fewer) or not found.unable.any():
            return found

        # No secure schedule has the unable units, so the rest must do without their help.
        without = best.with_only(best.on * ~found.unable)
        unavoided = self._test.violations(without, self._doubtful(without, unavoidable))
        usage = self._prove(found, without, unavoided, switchable[~found.unable[switchable]], able, fewer)
        mildest = min((each for each in at_minimum.values() if each.insecure), key=lambda each: each.usage)
        if usage <= mildest.usage:
            return found
        detail = "Even its minimum output is too large a loss, and the hour is worse with all such units off."
        proof = Unattainable(best.hour, mildest.loss.name, mildest.limit, mildest.value, detail)
        return Attainable(np.zeros(len(index), dtype=bool), np.zeros(len(index), dtype=bool), proofs=[proof])

    def _prove(
        self,
        found: Attainable,
        state: SupposedHour,
        failing: list[LimitViolation],
        switchable: Ints,
        able: list[Loss],
        fewer: FewerUnits,
    ) -> float:
        """Records the unavoidable losses that fail in a state, and whether its units can serve the load.

        Returns the most that any of these proofs uses of its limit; 0 if there is none.
        """
        usage = 0.0
        for violation in failing:
            if (trial := fewer.mildest(state, violation, switchable, able)) is None:
                continue
            if not self._small and (trial[0].on != state.on).any():
                found.commitment = trial[0].on
            if trial[1].insecure and trial[1].loss is violation.loss:
                self._record(found, *trial)
                usage = max(usage, trial[1].usage)
        short = shortfall(self._test, state, found.unable, self._doubtful)
        if short is None or fewer.could_serve(state, short, switchable):
            return usage
        # Some unit must be too large a loss, and the search is left to choose which.
        found.unable, found.nearly_unable = np.zeros((2, len(state.on)), dtype=bool)
        found.commitment, worst = None, short.violation
        detail = (
            f"The load needs {short.load_mw:.4g} MW, and the units can give at most {short.secure_mw:.4g} MW "
            "without one of them being too large a loss."
        )
        found.proofs.append(Unattainable(state.hour, worst.loss.name, worst.limit, worst.value, detail))
        return max(usage, worst.usage)

    def _record(self, found: Attainable, state: SupposedHour, violation: LimitViolation) -> None:
        loss = violation.loss
        secure_mw = float(self._test.largest_secure_loss_mw(state, [loss])[0]) if loss.mw else 0.0
        found.allowance[loss.name] = loss.mw / (_REACHABLE_SHARE * secure_mw) if secure_mw else np.inf
        detail = f"It loses at least {loss.mw:.4g} MW, and at best {secure_mw:.4g} MW is secure."
        if not loss.mw:
            detail = "It fails even if it loses no power."
        found.proofs.append(Unattainable(state.hour, loss.name, violation.limit, violation.value, detail))

    def _grows_with_each_element(self, contingency: Contingency) -> bool:
        """Whether the loss is least when each element is nearest to 0, as it is unless two can cancel."""
        if contingency.branches:
            return False
        elements = {(deficit.quantity, deficit.element) for deficit in contingency.deficits}
        quantities, units = {quantity for quantity, _ in elements}, self._system.units
        charges = any(units[self._system.unit_index[name]].charge_mw for name in contingency.units)
        return len(elements) == 1 or (quantities in ({"power"}, {"load"}) and not charges)
