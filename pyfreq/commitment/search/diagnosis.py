"""Why a window has no schedule. Balance, lines, reserves and security are soft, so the cause is in a unit."""

import numpy as np

from pyfreq.commitment.formulation.status import status_bounds
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.model import WindowModel
from pyfreq.errors import SolveError
from pyfreq.milp.highs import Relaxation

_OUT_OF_TIME = "the time limit passed before one was found; a longer time limit may help"


class Unsolved(SolveError):
    """A window with no schedule, and its likely cause."""

    def __init__(self, window: Window, cause: str) -> None:
        super().__init__(window, cause)
        self.window, self.cause = window, cause

    @property
    def timed_out(self) -> bool:
        return self.cause == _OUT_OF_TIME

    def __str__(self) -> str:
        return f"{self.window.label} has no schedule: {self.cause}"


def likely_cause(window: Window, *, infeasible: bool) -> str:
    """One sentence, which names a unit and a step where it can."""
    if not infeasible:
        return _OUT_OF_TIME
    cause = _status_conflict(window) or _ramp_conflict(window) or _leaking_store(window)
    if cause:
        return cause
    if Relaxation(WindowModel(window, shed_by_bus=True).problem).solve().values is not None:
        return (
            "the case's own relaxation is feasible, so the constraints that were added to it, the method's "
            "own constraints, or whole commitments rule it out"
        )
    return "some unit's minimum times, ramps and availability cannot all hold from its starting state"


def _time(window: Window, column: int) -> str:
    return str(window.system.times[window.steps[column]].isoformat())


def _status_conflict(window: Window) -> str | None:
    system = window.system
    least, most = status_bounds(window)
    for index, column in np.argwhere((least > most) & system.unit_flags("committed")[:, None]):
        unit = system.units[index]
        available_mw = system.max_output_mw(window.steps)[index, column]
        return (
            f"unit {unit.name!r} must stay on for its minimum up time of {unit.min_up_h:g} h at "
            f"{_time(window, column)}, but has only {available_mw:g} MW available against a minimum of "
            f"{unit.min_mw:g} MW"
        )
    return None


def _ramp_conflict(window: Window) -> str | None:
    system = window.system
    ramp_mw = system.unit_values("ramp_down_mw_h", missing=np.inf)[:, None]
    lowest_mw = window.state.power_mw[:, None] - ramp_mw * system.timeline.ramping_h(window.steps).cumsum()
    available_mw = system.max_output_mw(window.steps)
    stuck = lowest_mw > np.maximum(available_mw, system.unit_values("min_mw")[:, None]) + 1e-6
    for index, column in np.argwhere(stuck):
        return (
            f"unit {system.units[index].name!r} cannot ramp down from {window.state.power_mw[index]:g} MW "
            f"to the {available_mw[index, column]:g} MW available at {_time(window, column)}"
        )
    return None


def _leaking_store(window: Window) -> str | None:
    for unit, level_mwh in zip(window.system.units, window.state.energy_mwh):
        left_mwh = level_mwh * (1 - unit.self_discharge_per_h) ** window.lengths_h.sum()
        refill_mw = unit.charge_mw * unit.charge_efficiency
        if left_mwh < unit.min_energy_mwh and refill_mw < unit.self_discharge_per_h * unit.min_energy_mwh:
            return f"unit {unit.name!r} leaks to under its min_energy_mwh faster than it can charge"
    return None
