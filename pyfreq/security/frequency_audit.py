"""The frequency audit: what every contingency does to every bus, step by step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats
from pyfreq.dynamics.disturbance import Extremes, RelayTrip
from pyfreq.dynamics.simulator import beyond_linear
from pyfreq.errors import InputError
from pyfreq.security.contingencies import Loss, ScheduledStep, largest
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import LimitViolation, SecurityTest
from pyfreq.settings import Limits
from pyfreq.system import System
from pyfreq.system.contingencies import OwnLimits
from pyfreq.system.labels import by_name_and_time

STEP_COLUMNS = {
    "worst_trip": "The contingency with the lowest nadir.",
    "worst_bus": "Where that nadir is.",
    "nadir_hz": "The lowest frequency at any bus; 0 if an island collapses.",
    "coi_nadir_hz": "The nadir of the centre of inertia in that contingency.",
    "rocof_hz_s": "The highest RoCoF at any bus in any contingency; infinite if an island collapses.",
    "secure": "Whether every contingency stays within every limit.",
    "rocof_trip": "The contingency with the highest RoCoF.",
    "rocof_bus": "Where that RoCoF is.",
    "lost_mw": "What `worst_trip` loses.",
    "mean_nadir_hz": "The nadir of the plain mean frequency in `worst_trip`.",
    "largest_trip": "The worst of the contingencies that lose the most.",
    "largest_nadir_hz": "Its nadir.",
    "largest_secure": "The verdict if only the largest loss were tested.",
    "headroom_short_mw": "For `headroom_short_trip`, the response that droops demand beyond headroom.",
    "headroom_short_units": "How many units lack some.",
    "headroom_short_trip": "`worst_trip` if it saturates a unit, and otherwise another one that does.",
    "zenith_hz": "The highest frequency at any bus.",
    "zenith_trip": "The contingency that causes it.",
    "zenith_bus": "Where it is.",
    "settled_hz": "The lowest frequency at which any contingency settles; 0 if one never does.",
    "limit_used": "The largest deviation as a share of what its limit allows. Above 1 is insecure.",
    "secure_with_saturation": "The verdict once response saturates.",
}
"""The columns of `Audit.hours`, which is a run's frequency.csv."""

CONTINGENCY_COLUMNS = {
    "contingency": "Its name. The loss of one unit or link bears that element's name.",
    "lost_mw": "The power that it loses; negative for the loss of load or charging.",
    "nadir_hz": "The lowest frequency at any bus.",
    "coi_nadir_hz": "The nadir of the centre of inertia.",
    "zenith_hz": "The highest frequency at any bus.",
    "rocof_hz_s": "The highest RoCoF at any bus.",
    "secure": "Whether it stays within every limit.",
    "settled_hz": "Where frequency settles; 0 or infinite if it never does.",
    "violation": "If insecure, why: `collapse`, `nadir`, `zenith`, `rocof`, `shedding` or `settling`.",
    "bus": "Where that violation is.",
    "oscillates": "Whether it leaves an oscillation that grows, or never dies away.",
    "tripped_mw": "The output that relays trip.",
    "shed_mw": "The load that relays shed.",
}
"""The columns of `Audit.contingencies`, which is a run's contingencies.csv."""

RELAY_COLUMNS = {
    "contingency": "One of those in contingencies.csv.",
    "relay": "The relay that trips in it.",
    "kind": "What that trips: `unit` or `load`.",
    "element": "The unit, or the load's bus.",
    "bus": "Where it is.",
    "time_s": "When it trips, from the start of the contingency.",
    "mw": "The output or load that it takes away.",
}
"""The columns of `Audit.relay_trips`, which is a run's relay_trips.csv."""

_WORST_FEW = 3
_SHORT_MW = 1e-3
# Neither swings nor saturation bring a deviation this far past its limit back within it.
_SURELY_INSECURE = 1.1
_SAME_SHARE = 1 - 4e-7
_Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Audit:
    """The findings for a schedule. Frequencies are the model's own: the margin enters only the verdicts.

    Attributes:
        hours: By `time`, the worst values and the verdict. A name is empty where there is nothing to name.
        bus_nadir_hz: Time by bus: the lowest frequency over all contingencies.
        contingencies: By `time`, each step's worst few contingencies, the worst first. With
            `limits.every_contingency`, all of them.
        relay_trips: By `time`, what relays trip in those contingencies, where and when.
    """

    hours: pd.DataFrame
    bus_nadir_hz: pd.DataFrame
    contingencies: pd.DataFrame
    relay_trips: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=list(RELAY_COLUMNS)))


def audit(
    system: System,
    first_hour: int,
    on: ArrayLike,
    power_mw: ArrayLike,
    limits: Limits,
    *,
    energy_mwh: ArrayLike | None = None,
    link_mw: ArrayLike | None = None,
    award_mw: ArrayLike | None = None,
) -> Audit:
    """Test every contingency in every step of a schedule. A frame is matched by its labels.

    Args:
        system: The case.
        first_hour: The index into `system.times` of the schedule's first step.
        on: Each unit's status, unit by step.
        power_mw: Each unit's output, negative while charging; unit by step.
        limits: What counts as secure, and under which physics.
        energy_mwh: The state of charge at the end of each step, unit by step. Where it is missing or NaN,
            the response of storage is limited by its power alone.
        link_mw: Each DC link's flow, link by step. Needed if a link or branch can be lost.
        award_mw: What each of `system.offers` was awarded, offer by step. Default: nothing.

    Raises:
        InputError: If the arrays do not fit the system, or a limit does not suit its nominal frequency.
    """
    count = np.size(power_mw) // len(system.units)
    if first_hour < 0 or first_hour + max(count, 1) > system.step_count:
        last = first_hour + max(count, 1) - 1
        raise InputError(f"steps {first_hour} to {last} are outside the case's {system.step_count}")
    times = system.times[first_hour : first_hour + count]
    units, links = list(system.unit_index), [link.name for link in system.links]
    power = _checked("power_mw", power_mw, "unit", units, times)
    status = _checked("on", on, "unit", units, times, lowest=-1e-6)
    energy = (
        None if energy_mwh is None else _checked("energy_mwh", energy_mwh, "unit", units, times, lowest=None)
    )
    flows = None if link_mw is None else _checked("link_mw", link_mw, "link", links, times)
    offers = [offer.name for offer in system.offers]
    awards = None if award_mw is None else _checked("award_mw", award_mw, "offer", offers, times, lowest=0)
    return audit_incumbent(
        Incumbent(system, first_hour, status, power, flows, energy, award_mw=awards), limits
    )


def audit_incumbent(incumbent: Incumbent, limits: Limits) -> Audit:
    """As `audit`, for a schedule whose arrays are known to fit its system."""
    system, auditor = incumbent.system, _Auditor(incumbent.system, limits)
    rows, listed, trips, nadirs_hz = zip(*(auditor.step(step) for step in ScheduledStep.all_of(incumbent)))
    times = system.times[incumbent.steps.start : incumbent.steps.stop]
    return Audit(
        hours=pd.DataFrame(list(rows), times, list(STEP_COLUMNS)),
        bus_nadir_hz=pd.DataFrame(np.array(nadirs_hz), times, pd.Index(list(system.bus_index), name="bus")),
        contingencies=_rows_by_time(listed, times, list(CONTINGENCY_COLUMNS)),
        relay_trips=_rows_by_time(trips, times, list(RELAY_COLUMNS)),
    )


def relay_rows(system: System, trips: Sequence[RelayTrip]) -> list[dict[str, Any]]:
    """A row for each trip, with all of `RELAY_COLUMNS` but the contingency."""
    rows = []
    for position, time_s, mw in trips:
        relay = system.relays[position]
        bus = relay.element if relay.kind == "load" else system.units[system.unit_index[relay.element]].bus
        rows.append(
            dict(zip(list(RELAY_COLUMNS)[1:], (relay.name, relay.kind, relay.element, bus, time_s, mw)))
        )
    return rows


def _rows_by_time(by_step: Sequence[_Rows], times: pd.DatetimeIndex, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(
        [row for rows in by_step for row in rows], times.repeat([*map(len, by_step)]), columns
    )


class _Outcome:
    """One simulated contingency, and its verdict."""

    def __init__(self, test: SecurityTest, loss: Loss, extremes: Extremes) -> None:
        self.loss, self.extremes = loss, extremes
        self.drop_hz, self.rise_hz = float(extremes.drop_hz.max()), float(extremes.rise_hz.max())
        # The simulation runs on below 0 Hz. A slope that would lose all frequency in one window means
        # nothing.
        steepest_hz_s = float(extremes.rocof_hz_s.max())
        at_once = steepest_hz_s * test.limits.rocof_window_s >= test.system.frequency_hz
        self.rocof_hz_s = np.inf if at_once else steepest_hz_s
        self.tripped_mw, self.shed_mw = test.relay_mw(extremes)
        self.settled_drop_hz = np.full(1, np.inf) if extremes.oscillates else extremes.settled_drop_hz
        if extremes.collapsed:
            self.rise_hz = float(np.nan_to_num(extremes.rise_hz, posinf=0).max())
        judged = test.judge_each(loss, extremes) if test.judges else []
        self.usage = max((one.usage for one in judged), default=0.0)
        # A frequency that passes a limit within the simulation says more than where it would end up.
        violated = sorted((v for v in judged if v.insecure), key=lambda v: (v.limit == "settling", -v.usage))
        self.violation: LimitViolation | None = violated[0] if violated else None


class _Auditor:
    """Turns the simulation of each step into its rows of the audit's tables."""

    def __init__(self, system: System, limits: Limits) -> None:
        self._test = SecurityTest(system, limits)
        self._system, self._limits = self._test.system, self._test.limits
        self._has_linear_model = not (self._test.scope.surpluses or beyond_linear(self._system))
        self._saturating = (
            None if self._limits.saturates else SecurityTest(system, limits.replace(headroom=True))
        )

    def step(self, step: ScheduledStep) -> tuple[dict[str, Any], _Rows, _Rows, Floats]:
        """The step's row, the rows of its worst contingencies and of their relays, and each bus's nadir."""
        outcomes = self._simulate(step)
        if not outcomes:
            return self._uneventful(), [], [], np.full(len(self._system.buses), self._system.frequency_hz)
        deepest = _worst(outcomes, "drop_hz")
        steepest = _worst(outcomes, "rocof_hz_s")
        highest = _worst([one for one in outcomes if one.extremes.exact], "rise_hz")
        biggest = _largest(outcomes)
        deepest_of_biggest = _worst(biggest, "drop_hz")
        short, short_mw = self._shortfall(step, deepest, outcomes)
        secure = not any(one.violation for one in outcomes)
        row = {
            "worst_trip": deepest.loss.name,
            "worst_bus": self._bus(step, deepest, deepest.extremes.drop_hz),
            "nadir_hz": self._hz(deepest.drop_hz),
            "coi_nadir_hz": self._hz(deepest.extremes.coi_drop_hz),
            "rocof_hz_s": steepest.rocof_hz_s,
            "secure": secure,
            "rocof_trip": steepest.loss.name,
            "rocof_bus": self._bus(step, steepest, steepest.extremes.rocof_hz_s),
            "lost_mw": deepest.loss.sign * deepest.loss.mw,
            "mean_nadir_hz": self._hz(deepest.extremes.mean_drop_hz),
            "largest_trip": deepest_of_biggest.loss.name,
            "largest_nadir_hz": self._hz(deepest_of_biggest.drop_hz),
            "largest_secure": not any(one.violation for one in biggest),
            "headroom_short_mw": float(short_mw.sum()),
            "headroom_short_units": int(np.count_nonzero(short_mw)),
            "headroom_short_trip": "" if short is None else short.loss.name,
            "zenith_hz": self._hz(-highest.rise_hz),
            "zenith_trip": highest.loss.name if highest.rise_hz > 0 else "",
            "zenith_bus": self._bus(step, highest, highest.extremes.rise_hz) if highest.rise_hz > 0 else "",
            "settled_hz": self._hz(max(0, *(one.settled_drop_hz.max() for one in outcomes))),
            "limit_used": max(one.usage for one in outcomes),
            "secure_with_saturation": secure if short is None else self._with_saturation(step, outcomes),
        }
        bus_drop_hz = np.max([one.extremes.drop_hz for one in outcomes], axis=0)
        listed = self._listed(outcomes)
        trips = [
            {"contingency": one.loss.name} | trip
            for one in listed
            for trip in relay_rows(self._system, one.extremes.trips)
        ]
        return (
            row,
            [self._row(step, one) for one in listed],
            trips,
            np.maximum(self._system.frequency_hz - bus_drop_hz, 0),
        )

    def _simulate(self, step: ScheduledStep) -> list[_Outcome]:
        """Every contingency, the largest loss first. Only those that the tables show need exact figures."""
        test = self._test
        losses = sorted(test.losses(step), key=lambda loss: -loss.mw)
        extremes = test.simulate(
            step,
            losses,
            worst=None if self._limits.every_contingency else _WORST_FEW,
            by_bus=True,
        )
        outcomes = [_Outcome(test, loss, result) for loss, result in zip(losses, extremes)]
        # Exact figures can change which rows are listed, so this goes on until all that are shown are exact.
        while True:
            shown = {*_largest(outcomes), *self._listed(outcomes)}
            again = [index for index, one in enumerate(outcomes) if one in shown and not one.extremes.exact]
            if not again:
                return outcomes
            for index, result in zip(again, test.simulate(step, [losses[index] for index in again])):
                # The first pass may have found the step's lowest frequency at some bus in this contingency.
                np.maximum(result.drop_hz, extremes[index].drop_hz, out=result.drop_hz)
                outcomes[index] = _Outcome(test, losses[index], replace(result, exact=True))

    def _listed(self, outcomes: list[_Outcome]) -> list[_Outcome]:
        """Worst first: the deepest few, and the worst by each other figure and for each violated limit."""
        ranked = sorted(outcomes, key=lambda one: (-one.usage, -one.drop_hz))
        if self._limits.every_contingency or not outcomes:
            return ranked
        chosen = {
            *sorted(outcomes, key=lambda one: -one.drop_hz)[:_WORST_FEW],
            _worst(outcomes, "rocof_hz_s"),
        }
        for figure in ("rise_hz", "tripped_mw", "shed_mw"):
            if getattr(worst := _worst(outcomes, figure), figure) > 0:
                chosen.add(worst)
        if any(one.loss.contingency.limits != OwnLimits() for one in outcomes):
            # With several classes of loss, the deepest need not be the nearest to any of its limits.
            chosen |= {ranked[0], max(outcomes, key=lambda one: float(one.settled_drop_hz.max()))}
        chosen.update({one.violation.limit: one for one in reversed(ranked) if one.violation}.values())
        return [one for one in ranked if one in chosen]

    def _row(self, step: ScheduledStep, outcome: _Outcome) -> dict[str, Any]:
        extremes, violation = outcome.extremes, outcome.violation
        settled_hz = outcome.settled_drop_hz
        bus = "" if violation is None else self._system.buses[violation.bus].name
        if violation is not None and violation.limit == "nadir":
            bus = self._bus(step, outcome, extremes.drop_hz)
        return {
            "contingency": outcome.loss.name,
            "lost_mw": outcome.loss.sign * outcome.loss.mw,
            "nadir_hz": self._hz(outcome.drop_hz),
            "coi_nadir_hz": self._hz(extremes.coi_drop_hz),
            "zenith_hz": self._hz(-outcome.rise_hz),
            "rocof_hz_s": outcome.rocof_hz_s,
            "secure": violation is None,
            "settled_hz": self._hz(settled_hz[abs(settled_hz).argmax()]),
            "violation": "" if violation is None else violation.limit,
            "bus": bus,
            "oscillates": extremes.oscillates,
            "tripped_mw": outcome.tripped_mw,
            "shed_mw": outcome.shed_mw,
        }

    def _uneventful(self) -> dict[str, Any]:
        """The row of a step in which there is nothing to lose."""
        row: dict[str, Any] = {name: "" if name.endswith(("trip", "bus")) else 0.0 for name in STEP_COLUMNS}
        row |= {name: float(self._system.frequency_hz) for name in STEP_COLUMNS if name.endswith("_hz")}
        return row | {name: True for name in STEP_COLUMNS if "secure" in name} | {"headroom_short_units": 0}

    def _with_saturation(self, step: ScheduledStep, outcomes: list[_Outcome]) -> bool:
        """Whether the step is secure once response saturates.

        A network whose devices have no reactance is stiff, and slow to simulate. So each loss is first run on
        a one-bus model. It is cleared if that deviation, plus twice the linear model's at the worst bus to
        allow for swings, is within the limits.
        """
        test = self._saturating
        if test is None or not test.judges:
            return not any(one.violation for one in outcomes)
        if any(one.usage > _SURELY_INSECURE for one in outcomes):
            return False
        losses, usages = [one.loss for one in outcomes], list[float]()
        for some in (losses[:_WORST_FEW], losses[_WORST_FEW:]):
            disturbances = [test.disturbance(step, loss) for loss in some]
            point, window_s = test.operating_point(step), self._limits.rocof_window_s
            centres = test.simulator.centre_of_inertia(point, disturbances, window_s)
            usages += [test.judge(loss, centre).usage for loss, centre in zip(some, centres)]
            if max(usages) > _SURELY_INSECURE:
                return False
        enlarged = {x.scaled_to(2 * x.mw / max(1 - usage, 1e-3)): x for x, usage in zip(losses, usages)}
        unsure = [enlarged[one.loss] for one in self._test.violations(step, list(enlarged))]
        return not any(test.violations(step, some) for some in (unsure[:_WORST_FEW], unsure[_WORST_FEW:]))

    def _shortfall(
        self, step: ScheduledStep, deepest: _Outcome, outcomes: list[_Outcome]
    ) -> tuple[_Outcome | None, Floats]:
        """A contingency that saturates some unit, the deepest if that does, and what each unit lacks in it.

        Where the linear model applies, a unit's demand is its peak there. Otherwise it is what the unit's
        droop asks for at the nadir of its bus.
        """
        test, devices = self._test, self._test.simulator.devices
        gain_mw_hz = step.on * devices.gain_mw_hz

        def at_nadir_mw(outcome: _Outcome) -> Floats:
            drop_hz = outcome.extremes.drop_hz[self._system.unit_bus]
            demand_mw = gain_mw_hz * (np.where(np.isinf(drop_hz), 0, drop_hz) - devices.dead_band_hz)
            demand_mw[[self._system.unit_index[name] for name in outcome.loss.contingency.units]] = 0
            return np.asarray(demand_mw - step.headroom_mw)

        def lacking_mw(outcome: _Outcome) -> Floats:
            if not self._has_linear_model or outcome.extremes.collapsed:
                return at_nadir_mw(outcome)
            disturbance = test.disturbance(step, outcome.loss)
            return test.simulator.peak_demand_mw(test.operating_point(step), disturbance) - step.headroom_mw

        def likeliest_first() -> Iterator[_Outcome]:
            yield deepest
            yield from sorted(
                (one for one in outcomes if one is not deepest), key=lambda o: -at_nadir_mw(o).max()
            )

        # No demand exceeds the gain times the deepest drop at its bus, unless the unit is behind a reactance.
        lowest_hz = np.max([one.extremes.drop_hz for one in outcomes], axis=0)[self._system.unit_bus]
        responds = gain_mw_hz > 0
        most_lacking_mw = gain_mw_hz[responds] * lowest_hz[responds] - step.headroom_mw[responds]
        if np.isfinite(devices.tie_mw_rad[responds]).any() or (most_lacking_mw > _SHORT_MW).any():
            for outcome in likeliest_first():
                if (short := (short_mw := lacking_mw(outcome)) > _SHORT_MW).any():
                    return outcome, short_mw * short
        return None, np.zeros(len(gain_mw_hz))

    def _hz(self, drop_hz: float) -> float:
        return float(max(self._system.frequency_hz - drop_hz, 0))

    def _bus(self, step: ScheduledStep, outcome: _Outcome, deviation: Floats) -> str:
        """The bus with the largest deviation. Of equals, the one with a rotor, which the rest follow."""
        equal = np.flatnonzero(deviation >= deviation.max() * _SAME_SHARE)
        spinning = step.on * self._test.simulator.devices.inertia_mw_s_hz > 0
        spinning[[self._system.unit_index[name] for name in outcome.loss.contingency.units]] = False
        preferred = (
            list(outcome.loss.deficit_mw) if outcome.extremes.collapsed else self._system.unit_bus[spinning]
        )
        return self._system.buses[equal[np.isin(equal, preferred).argmax()]].name


def _worst(outcomes: Sequence[_Outcome], figure: str) -> _Outcome:
    return max(outcomes, key=lambda one: float(getattr(one, figure)))


def _largest(outcomes: Sequence[_Outcome]) -> list[_Outcome]:
    losses = set(largest([one.loss for one in outcomes]))
    return [one for one in outcomes if one.loss in losses]


def _checked(
    name: str,
    values: ArrayLike,
    what: str,
    names: list[str],
    times: pd.DatetimeIndex,
    lowest: float | None = -np.inf,
) -> Floats:
    """An argument as an array of name by step. With `lowest` None, NaN is allowed."""
    try:
        array = np.asarray(by_name_and_time(values, what, names, times), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None
    if array.shape != (len(names), len(times)) or not len(times):
        raise InputError(
            f"{name} must have shape {len(names)} {what}s by one or more steps, as many as power_mw has, "
            f"but its shape is {array.shape}"
        )
    if lowest is not None and (bad := ~np.isfinite(array) | (array < lowest)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{name} of {what} {names[row]!r} at {times[column].isoformat()} is {array[row, column]:g}: "
            f"it must be a number{', 0 or more' if lowest > -np.inf else ''}"
        )
    return array
