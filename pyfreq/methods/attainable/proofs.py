"""What follows from the contingencies that fail in a step's best state."""

from dataclasses import dataclass, field

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.methods.attainable.fewer_units import FewerUnits
from pyfreq.methods.attainable.serving_load import Doubtful, shortfall
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import LimitViolation, SecurityTest

_NEARLY_UNABLE = 0.1
_REACHABLE_SHARE = 0.9
"""Of the best state's largest secure loss: what is asked of a schedule that cannot be secure."""


@dataclass
class Attainable:
    """What one step's best state shows.

    Attributes:
        unable: By unit, whether it must stay off, since its loss at minimum output fails even then.
        nearly_unable: Likewise, whether that loss uses over 90 % of some limit.
        commitment: Every unit's status, where a large fleet was found to do better with some of them off.
        proofs: The contingencies that no schedule of the step survives.
        suspected: Those that fail in every state that was tried, though that proves nothing.
        allowance: By the name of each unavoidable one, how many times the secure loss is tolerated, so that
            the search asks only for what it can reach. Infinite if no loss at all is secure.
    """

    unable: Bools
    nearly_unable: Bools
    commitment: Floats | None = None
    proofs: list[Unattainable] = field(default_factory=list)
    suspected: list[Unattainable] = field(default_factory=list)
    allowance: dict[str, float] = field(default_factory=dict)

    def free_all_units(self) -> None:
        """Leaves every status to the search, as is right once some unit must be too large a loss."""
        self.unable, self.nearly_unable = np.zeros((2, len(self.unable)), dtype=bool)
        self.commitment = None


class StepProofs:
    """Works out what is attainable in one step.

    Args:
        switchable: The positions of the units that may be on or off.
    """

    def __init__(self, test: SecurityTest, doubtful: Doubtful, fewer: FewerUnits, switchable: Ints) -> None:
        self._test, self._doubtful, self._fewer, self._switchable = test, doubtful, fewer, switchable
        count = len(test.system.units)
        self._found = Attainable(np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))

    def find(
        self,
        best: SupposedStep,
        at_minimum: dict[int, LimitViolation],
        unavoidable: list[Loss],
        failing: list[LimitViolation],
    ) -> Attainable:
        """Tests the best state, and then that state without the units that can never run securely.

        Args:
            best: The step's best state.
            at_minimum: By switchable unit, its loss at minimum output, if that comes near a limit.
            unavoidable: The losses that every schedule has, each at its least.
            failing: Those of them that fail in the best state.
        """
        found, fewer, unable = self._found, self._fewer, self._find_unable(best, at_minimum)
        able = [each.loss for unit, each in at_minimum.items() if not found.unable[unit]]
        if unable and not fewer.small_fleet:
            # A descent takes long, so it waits for the state without the unable units.
            failing = [each for each, local in zip(failing, fewer.are_local(best, failing)) if not local]
        if self._prove(best, failing, able) or not unable:
            return found

        without = best.with_only(best.on * ~found.unable)
        usage = self._prove(
            without, self._test.violations(without, self._doubtful(without, unavoidable)), able
        )
        mildest = min(unable, key=lambda each: each.usage)
        if usage > mildest.usage:
            detail = "Its minimum output is too large a loss, and the hour is worse with all such units off."
            found.proofs = [Unattainable(best.step, mildest.loss.name, mildest.limit, mildest.value, detail)]
            found.allowance = {}
            found.free_all_units()
        return found

    def _find_unable(self, best: SupposedStep, at_minimum: dict[int, LimitViolation]) -> list[LimitViolation]:
        """Marks the units that can never run securely, and returns each one's mildest violation."""
        found, unable = self._found, []
        for unit, violation in at_minimum.items():
            found.nearly_unable[unit] = violation.usage > 1 - _NEARLY_UNABLE
        failing = {unit: each for unit, each in at_minimum.items() if each.insecure}
        for (unit, violation), local in zip(
            failing.items(), self._fewer.are_local(best, [*failing.values()])
        ):
            mildest = self._fewer.by_enumeration(best, violation, self._switchable)[1] if local else violation
            if mildest.insecure:
                found.unable[unit] = True
                unable.append(mildest)
        return unable

    def _prove(self, state: SupposedStep, failing: list[LimitViolation], able: list[Loss]) -> float:
        """Records the unavoidable losses that fail in a state, and whether its units can serve the load.

        Returns the most that any of these proofs uses of its limit; 0 if there is none.
        """
        found, fewer, usage = self._found, self._fewer, 0.0
        switchable = self._switchable[state.on[self._switchable] > 0]
        for violation in failing:
            if (trial := fewer.mildest(state, violation, switchable, able)) is None:
                continue
            if not fewer.small_fleet and (trial[0].on != state.on).any():
                found.commitment = trial[0].on
            if trial[1].insecure and trial[1].loss is violation.loss:
                self._record(*trial)
                usage = max(usage, trial[1].usage)
        short = shortfall(self._test, state, found.unable, self._doubtful)
        if short is None or fewer.could_serve(state, short, switchable):
            return usage
        worst = short.violation
        detail = (
            f"The load needs {short.load_mw:.4g} MW, and the units can give at most {short.secure_mw:.4g} MW "
            "without one of them being too large a loss."
        )
        found.proofs.append(Unattainable(state.step, worst.loss.name, worst.limit, worst.value, detail))
        found.free_all_units()
        return max(usage, worst.usage)

    def _record(self, state: SupposedStep, violation: LimitViolation) -> None:
        found, loss = self._found, violation.loss
        secure_mw = float(self._test.largest_secure_loss_mw(state, [loss])[0]) if loss.mw else 0.0
        found.allowance[loss.name] = loss.mw / (_REACHABLE_SHARE * secure_mw) if secure_mw else np.inf
        detail = f"It loses at least {loss.mw:.4g} MW, and at best {secure_mw:.4g} MW is secure."
        if not loss.mw:
            detail = "It fails even if it loses no power."
        found.proofs.append(Unattainable(state.step, loss.name, violation.limit, violation.value, detail))
