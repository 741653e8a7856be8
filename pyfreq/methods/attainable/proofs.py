"""What follows from the contingencies that fail in a step's best state."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.search import tuning
from pyfreq.commitment.search.solved import Unattainable
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods.attainable.certainty import Certainty
from pyfreq.methods.attainable.fewer_units import FewerUnits
from pyfreq.methods.attainable.serving_load import Doubtful, shortfall
from pyfreq.methods.attainable.supposed import SupposedStep
from pyfreq.security.contingencies import Loss
from pyfreq.security.step_test import LimitViolation, SecurityTest


@dataclass
class Attainable:
    """What one step's best state shows.

    Attributes:
        unable: By unit, whether it should stay off, since its loss at minimum output fails even then.
        nearly_unable: Likewise, whether that loss uses over 90 % of some limit.
        commitment: Every unit's status, where the step was found to do better with some of them off.
        proofs: The contingencies that no schedule of the step survives.
        suspected: Those that fail in every state that was tried, though that proves nothing.
        allowance: By the name of each proven one, how many times the secure loss is tolerated, so that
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
        best: The step's best state.
        switchable: The positions of the units that may be on or off.
    """

    def __init__(
        self,
        test: SecurityTest,
        doubtful: Doubtful,
        fewer: FewerUnits,
        certainty: Certainty,
        best: SupposedStep,
        switchable: Ints,
    ) -> None:
        self._test, self._doubtful, self._fewer, self._certainty = test, doubtful, fewer, certainty
        self._best, self._switchable = best, switchable
        self._unable: dict[int, LimitViolation] = {}
        count = len(test.system.units)
        self._found = Attainable(np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))

    def find(
        self,
        at_minimum: dict[int, LimitViolation],
        unavoidable: list[Loss],
        failing: list[LimitViolation],
    ) -> Attainable:
        """Tests the best state, and then that state without the units that can never run securely.

        Args:
            at_minimum: By switchable unit, its loss at minimum output, if that comes near a limit.
            unavoidable: The losses that every schedule has, each at its least.
            failing: Those of them that fail in the best state.
        """
        self._unable = {unit: each for unit, each in at_minimum.items() if each.insecure}
        found, best, unable = self._found, self._best, self._unable.values()
        found.nearly_unable[list(at_minimum)] = found.unable[list(self._unable)] = True
        able = [each.loss for each in at_minimum.values() if not each.insecure]
        if unable and len(self._switchable) > tuning.ENUMERATED_UNITS:
            # A descent takes long, so it waits for the state without the unable units.
            failing = [each for each in failing if not self._fewer.is_local(best, each)]
        if self._prove(best, failing, able) or not unable:
            return found

        without = best.with_only(best.on * ~found.unable)
        usage = self._prove(
            without, self._test.violations(without, self._doubtful(without, unavoidable)), able
        )
        mildest = min(unable, key=lambda each: each.usage)
        if usage > mildest.usage:
            detail = "Its minimum output is too large a loss, and the hour is worse with all such units off."
            claims = found.proofs or found.suspected
            claim = Unattainable(best.step, mildest.loss.name, mildest.limit, mildest.value, detail)
            claims[:] = [replace(claim, doubt=claims[0].doubt)]
            found.allowance = {}
            found.free_all_units()
        return found

    def _prove(self, state: SupposedStep, failing: list[LimitViolation], able: list[Loss]) -> float:
        """Records the unavoidable losses that fail in a state, and whether its units can serve the load.

        Returns the most that any of these claims uses of its limit; 0 if there is none.
        """
        found, fewer, usage = self._found, self._fewer, 0.0
        switchable = self._switchable[state.on[self._switchable] > 0]
        for violation in failing:
            if (trial := fewer.mildest(state, violation, switchable, able)) is None:
                continue
            if (trial[0].on != state.on).any():
                found.commitment = trial[0].on
            if trial[1].insecure and trial[1].loss is violation.loss:
                self._record(*trial)
                usage = max(usage, trial[1].usage)
        short = shortfall(self._test, state, found.unable, self._doubtful)
        if short is None:
            return usage
        worst = short.violation
        detail = (
            f"The load needs {short.load_mw:.4g} MW, and the units can give at most {short.secure_mw:.4g} MW "
            "without one of them being too large a loss."
        )
        self._claim(worst, detail, short.losses)
        found.free_all_units()
        return max(usage, worst.usage)

    def _record(self, state: SupposedStep, violation: LimitViolation) -> None:
        loss = violation.loss
        secure_mw = float(self._test.largest_secure_loss_mw(state, [loss])[0]) if loss.mw else 0.0
        detail = f"It loses at least {loss.mw:.4g} MW, and at best {secure_mw:.4g} MW is secure."
        if self._claim(violation, detail if loss.mw else "It fails even if it loses no power.", [loss]):
            allowance = loss.mw / (tuning.REACHABLE_SHARE * secure_mw) if secure_mw else np.inf
            self._found.allowance[loss.name] = allowance

    def _claim(self, worst: LimitViolation, detail: str, losses: list[Loss]) -> bool:
        """Records a proof if each of the losses is sure to fail, and else a suspicion. True for a proof."""
        doubts = (self._certainty.doubt(self._best, loss, self._switchable) for loss in losses)
        doubt = next(filter(None, doubts), "")
        if doubt and (self._able.on < self._best.on).any():
            left = [loss for loss in losses if loss.name not in self._surely_unable]
            doubts = (self._certainty.doubt(self._able, loss, self._switchable) for loss in left)
            doubt = next(filter(None, doubts), "")
        if relays := dict.fromkeys(self._test.system.relays[trip.relay].name for trip in worst.trips):
            detail += f" Even at best it trips the relays {listed(list(relays))}."
        claim = Unattainable(self._best.step, worst.loss.name, worst.limit, worst.value, detail, doubt)
        (self._found.suspected if doubt else self._found.proofs).append(claim)
        return not doubt

    @cached_property
    def _surely_unable(self) -> dict[str, int]:
        """By the name of its loss, each unit that is on in no secure schedule."""
        return {
            each.loss.name: unit
            for unit, each in self._unable.items()
            if not self._certainty.doubt(self._best, each.loss, self._switchable)
        }

    @cached_property
    def _able(self) -> SupposedStep:
        """The best state without those units."""
        on = self._best.on.copy()
        on[list(self._surely_unable.values())] = 0
        return self._best.with_only(on)
