"""The cut of the method `cap`: a unit's safe output, and what committing any other unit adds to it."""

from collections.abc import Iterator

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.methods.checking import reason
from pyfreq.security import LargestSecureLoss, Violation
from pyfreq.security.cuts import Cut, Term
from pyfreq.settings import Limits
from pyfreq.system import System

# Leaves room for the solver's tolerances, and for the small changes of cap from one online set to the next.
_CAP_SHARE = 1 - 1e-3
_NEGLIGIBLE_SHARE = 1e-3
_NEARLY = 0.1
# Each costs one more model of the hour.
_MOST_CHORDS = 16


def near_share(limits: Limits) -> float:
    """Units this near their cap are cut too: they usually cross it once their neighbours are held back."""
    return _NEARLY if limits.trips == "all" else 0.0


def cap_cuts(
    safe: LargestSecureLoss, column: int, hour: int, on: Floats, breaches: list[Violation]
) -> Iterator[Cut]:
    """A cut for each breach, at a whole commitment."""
    for breach, slope_mw in zip(breaches, cap_slopes_mw(safe, hour, on, breaches)):
        if _near_minimum(safe.system, breach):
            # Lowering this unit's output cannot make up for a derivative that promises too much.
            steepest = np.argsort(-slope_mw * (1 - on), kind="stable")[:_MOST_CHORDS]
            for other in steepest[((slope_mw > 0) & (on == 0))[steepest]]:
                slope_mw[other] = chords_mw(safe, hour, on, [breach], other)[0]
        yield cap_cut(safe.system, column, on, breach, slope_mw)


def cap_slopes_mw(safe: LargestSecureLoss, hour: int, on: Floats, breaches: list[Violation]) -> Floats:
    """Violation by unit: the derivative of the cap by each committed unit's status."""
    committed = safe.system.unit_flags("committed")
    slopes_mw = safe.sensitivities(hour, on, [breach.unit for breach in breaches])
    for breach, slope_mw in zip(breaches, slopes_mw):
        if _near_minimum(safe.system, breach):
            # A sliver of a machine beside a weak bus deepens its ringing, where the whole machine cures it.
            falling = np.argsort(slope_mw * (1 - on) * committed, kind="stable")[:_MOST_CHORDS]
            for other in falling[(committed & (on == 0) & (slope_mw < -_NEARLY * breach.cap_mw))[falling]]:
                slope_mw[other] = chords_mw(safe, hour, on, [breach], other)[0]
        # That a start lowers the cap is seldom true of the whole unit, and would cut off good schedules.
        counted = np.where(on > 0, np.abs(slope_mw), slope_mw) > _NEGLIGIBLE_SHARE * breach.cap_mw
        slope_mw[~(committed & counted)] = slope_mw[breach.unit] = 0
        if breach.cap_mw == 0:
            slope_mw[:] = _any_other_responder_mw(safe.system, breach.unit, on)
    return slopes_mw


def chords_mw(
    safe: LargestSecureLoss, hour: int, on: Floats, breaches: list[Violation], other: int
) -> Floats:
    """Each cap's slope over the whole of another unit, which its derivative can overstate a hundredfold."""
    switched = on.copy()
    switched[other] = 1 - on[other]
    caps_mw = safe.caps_mw(hour, switched, [breach.unit for breach in breaches])
    change_mw = np.nan_to_num(caps_mw - [breach.cap_mw for breach in breaches], posinf=0)
    return -change_mw if on[other] else change_mw.clip(min=0)


def cap_cut(system: System, column: int, on: Floats, breach: Violation, slope_mw: Floats) -> Cut:
    """The row that holds the breach's unit at its cap, give or take the slopes of changes from `on`."""
    unit, why = system.units[breach.unit], reason(system, breach)
    level_mw = breach.cap_mw * _CAP_SHARE - float(slope_mw @ on)
    off_mw = -float(slope_mw.clip(max=0).sum())
    # A start that lifts the cap past the unit's maximum need lift it no further.
    slope_mw = np.where(on == 0, np.minimum(slope_mw, max(unit.max_mw - level_mw + off_mw, 0)), slope_mw)
    terms = [Term("power", unit.name, column)]
    terms += [
        Term("on", system.units[u].name, column, -slope_mw[u]) for u in np.flatnonzero(slope_mw).tolist()
    ]
    if not unit.committed:
        return Cut(terms, level_mw, why, unit.name)
    # Tied to the unit's own status, the row is tighter on the relaxation and idle while the unit is off.
    terms.append(Term("on", unit.name, column, off_mw - level_mw))
    return Cut(terms, off_mw, why, unit.name)


def _near_minimum(system: System, breach: Violation) -> bool:
    return 0 < breach.cap_mw * (1 - _NEARLY) < system.units[breach.unit].min_mw


def _any_other_responder_mw(system: System, unit: int, on: Floats) -> Floats:
    """An island that would collapse has no sensitivities: any responder that starts there lifts the cap."""
    island = system.network.island_of_bus[system.unit_bus]
    helps = np.array([other.committed and other.response != "none" for other in system.units])
    helps &= (island == island[unit]) & (on == 0)
    helps[unit] = False
    return helps * system.units[unit].max_mw
