"""How far a verdict moves with the values that the case does not state.

Only the tightest few steps are simulated again, each for its own worst contingencies, so this is an
indication. A sweep under the same schedule audits every step.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pyfreq.runs.results import Run
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import System, Unit

SPREAD = 0.25
"""Each value is moved this share down, and this share up."""
CHARGE = "state of charge"

_TIME_CONSTANTS = "time constants"
_TIGHTEST_STEPS = 3
# These are estimates even where they are stated. Left out, they are 0, which is the safe side.
_OF_THE_LOAD = ("load_damping_pu", "load_inertia_s")
# A gain only scales the droop.
_NOT_VARIED = ("governor_gain",)


class Outcome(NamedTuple):
    """The worst over the steps that were simulated.

    Attributes:
        limit_used: The largest deviation as a share of what its limit allows.
        limit: Which limit that is.
    """

    limit_used: float
    limit: str
    nadir_hz: float
    insecure_steps: int


class Movement(NamedTuple):
    """What one kind of value does to the verdict.

    Attributes:
        name: A field of units or of the case, `time constants`, or `CHARGE`.
        units: The units for which it is assumed.
        harmful: The change that leaves less margin, such as `25% lower`.
    """

    name: str
    units: list[str]
    harmful: str
    worse: Outcome
    better: Outcome

    @property
    def matters(self) -> bool:
        """Whether it moves the nadir or the use of a limit by as much as a table would show."""
        worse, better = self.worse, self.better
        unmoved = np.isclose(worse.limit_used, better.limit_used, atol=0.002, rtol=0)
        return not unmoved or abs(worse.nadir_hz - better.nadir_hz) > 0.002


@dataclass(frozen=True)
class Sensitivity:
    """The tightest steps as they were audited, and with each value moved; the largest effect first."""

    times: pd.DatetimeIndex
    audited: Outcome
    movements: list[Movement]


def sensitivity(run: Run) -> Sensitivity | None:
    """None if there is no verdict, nothing to vary, or a collapse, which no such value changes."""
    if not (
        run.summary["secure"] is not None and run.summary["worst_trip"] and run.summary["worst_nadir_hz"]
    ):
        return None
    steps = run.frequency[run.frequency["worst_trip"].fillna("") != ""]
    tightness = steps["limit_used"] if "limit_used" in steps else -steps["nadir_hz"]
    # The lowest nadir is the headline figure, even where another limit is tighter.
    tightest_first = [
        tightness.idxmax(),
        steps["nadir_hz"].idxmin(),
        *tightness.nlargest(_TIGHTEST_STEPS).index,
    ]
    times = pd.DatetimeIndex(tightest_first).unique()[:_TIGHTEST_STEPS]
    tightest, movements = _TightestSteps(run, times), []
    for name, units, variants in _variants(run, Incumbent.of(run.system, run.schedule)):
        outcomes = {change: tightest.outcome(incumbent) for change, incumbent in variants.items()}
        ranked = sorted(
            outcomes, key=lambda change: (outcomes[change].limit_used, -outcomes[change].nadir_hz)
        )
        movements.append(Movement(name, units, ranked[-1], outcomes[ranked[-1]], outcomes[ranked[0]]))
    if not movements:
        return None
    movements.sort(key=lambda one: (-round(one.worse.limit_used, 3), one.worse.nadir_hz))
    return Sensitivity(times, tightest.outcome(Incumbent.of(run.system, run.schedule)), movements)


class _TightestSteps:
    """Puts some steps of a run through the audit's test, for the contingencies that the audit found worst."""

    def __init__(self, run: Run, times: pd.DatetimeIndex) -> None:
        self._limits, self._worst = run.limits, dict[int, set[str]]()
        listed = run.table("contingencies") if run.has_table("contingencies") else None
        for time in times:
            names = set(run.frequency.loc[time].filter(["worst_trip", "rocof_trip", "zenith_trip"]).dropna())
            if listed is not None:
                names.update(listed.loc[listed.index == time, "contingency"][:1])
            self._worst[int(run.system.times.searchsorted(time))] = names

    def outcome(self, incumbent: Incumbent) -> Outcome:
        test, used, drop_hz = SecurityTest(incumbent.system, self._limits), [], 0.0
        for column, names in self._worst.items():
            step = ScheduledStep(incumbent, column)
            losses = [loss for loss in test.losses(step) if loss.name in names] or test.losses(step)
            extremes = test.simulate(step, losses)
            used.append(max(map(test.judge, losses, extremes), key=lambda one: one.usage))
            drop_hz = max(drop_hz, *(float(one.drop_hz.max()) for one in extremes))
        worst, nadir_hz = (
            max(used, key=lambda one: one.usage),
            max(incumbent.system.frequency_hz - drop_hz, 0),
        )
        return Outcome(worst.usage, worst.limit, nadir_hz, sum(one.insecure for one in used))


def _variants(run: Run, incumbent: Incumbent) -> Iterator[tuple[str, list[str], dict[str, Incumbent]]]:
    """Each kind of value, the units that it concerns, and the schedule under each change to it."""
    system = run.system
    factors = {f"{SPREAD:.0%} lower": 1 - SPREAD, f"{SPREAD:.0%} higher": 1 + SPREAD}
    for name, fields in _assumed(system, np.asarray(run.schedule.on.any(axis=1))).items():
        scaled = {change: _scaled(system, fields, factor) for change, factor in factors.items()}
        yield name, list(fields), {change: replace(incumbent, system=one) for change, one in scaled.items()}
    for name in (name for name in _OF_THE_LOAD if getattr(system, name)):
        scaled = {
            change: system.replace(**{name: x * getattr(system, name)}) for change, x in factors.items()
        }
        yield name, [], {change: replace(incumbent, system=one) for change, one in scaled.items()}
    if unknown := run.summary.get("unknown_charge"):
        given_mwh, levels = run.schedule.energy_mwh, {"empty": "min_energy_mwh", "full": "energy_mwh"}
        for change, field in levels.items():
            filled_mwh = np.where(np.isnan(given_mwh), system.unit_values(field)[:, None], given_mwh)
            yield CHARGE, unknown, {"enough": incumbent, change: replace(incumbent, energy_mwh=filled_mwh)}


def _assumed(system: System, ever_on: np.ndarray) -> dict[str, dict[str, list[str]]]:
    """By kind of value and by unit, the fields that the physics fills in."""
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for unit, model, is_on in zip(system.units, system.modelled_units, ever_on):
        for field in model.family.fields if is_on else ():
            if field not in (*unit.stated, *_NOT_VARIED) and getattr(model, field):
                is_lag = field.endswith("_s") and not field.endswith(("inertia_s", "_pu_s"))
                found[_TIME_CONSTANTS if is_lag else field][unit.name].append(field)
    return found


def _scaled(system: System, fields: dict[str, list[str]], factor: float) -> System:
    def scaled(unit: Unit, model: Unit) -> Unit:
        most = {p.name: np.inf if p.at_most is None else p.at_most for p in model.family.typical}
        values = {field: min(factor * getattr(model, field), most[field]) for field in fields[unit.name]}
        # Stating a value can change which model is assumed, so the model is stated with it.
        governor = {"governor": model.governor} if model.response == "synchronous" else {}
        return unit.model_copy(update={"response": model.response, **governor, **values})

    pairs = zip(system.units, system.modelled_units)
    return system.replace(units=[scaled(*pair) if pair[0].name in fields else pair[0] for pair in pairs])
