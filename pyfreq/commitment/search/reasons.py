"""Why the search left a step insecure. No reason claims more than was shown."""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Insecurity, Securing, Unattainable
from pyfreq.system import State


def free_state(state: State, units: Bools | bool = True) -> State:
    """A state in which these units, by default all, are not bound by their past. Storage keeps its charge."""
    return State(
        np.where(units, np.nan, state.on),
        np.where(units, np.inf, state.hours_in_state),
        np.where(units, np.nan, state.power_mw),
        state.energy_mwh,
    )


def proven(window: Window, method: Securing, proof: Unattainable) -> Insecurity:
    """`unattainable`, unless the proof rests on the state in which an earlier window left the units."""
    initial = State.initial(window.system)
    if not all(
        np.array_equal(getattr(window.state, name), getattr(initial, name), equal_nan=True)
        for name in ("on", "hours_in_state", "power_mw")
    ):
        alone = Window(window.system, range(proof.step, proof.step + 1), 1, free_state(window.state))
        if not method.unattainable(alone):
            return Insecurity(proof.step, "infeasible", proof)
    return Insecurity(proof.step, "unattainable", proof)


def unproven(
    step: int, suspicions: Sequence[Unattainable], *, shown: bool, by_cuts: bool, timed_out: bool
) -> Insecurity:
    """The reason for a step that has no proof of its own.

    Args:
        shown: Whether the search showed that no schedule meets the window's security constraints.
        by_cuts: Whether those constraints can remove a secure schedule.
    """
    suspicion = next((each for each in suspicions if each.step == step), None)
    if shown and not by_cuts:
        return Insecurity(step, "infeasible", suspicion=suspicion)
    if shown or suspicion is not None or not timed_out:
        return Insecurity(step, "not found", by_cuts=shown, suspicion=suspicion)
    return Insecurity(step, "time limit")
