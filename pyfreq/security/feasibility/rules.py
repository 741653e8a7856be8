"""The feasibility check's test of the case's stated rules, and which of them bind."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.security.feasibility.units import Excess
from pyfreq.system import Schedule, System
from pyfreq.system.rules import SHARE, Measure

_AT_BOUND = {SHARE: 1e-5, "output_mw": 1e-2, "flow_mw": 1e-2}


def rule_excesses(system: System, schedule: Schedule, branch_mw: Floats) -> Iterator[Excess]:
    """How far each rule's quantity is outside its bounds; for a share, in percentage points."""
    for measure in system.measures:
        value, quantity = _value(measure, schedule, branch_mw), measure.rule.quantity
        beyond = np.maximum(value - measure.upper[schedule.steps], measure.lower[schedule.steps] - value)
        yield f"rule on {quantity}", [measure.rule.name], beyond[None] * (100 if quantity == SHARE else 1)


def rule_table(system: System, schedule: Schedule, branch_mw: Floats) -> pd.DataFrame:
    """By time and `rule`: its `value`, its `lower` and `upper` bounds, and whether it `binds`.

    A floor on inertia or on units binds if none of the committed units that it counts could be off, and a cap
    if none more could be on. Any other rule binds at its bound.
    """
    steps, parts = schedule.steps, []
    switchable = (system.unit_flags("committed") & ~system.unit_flags("must_run"))[:, None]
    for measure in system.measures:
        value, lower, upper = _value(measure, schedule, branch_mw), measure.lower[steps], measure.upper[steps]
        weight, quantity = measure.unit_weight[:, None], measure.rule.quantity
        if quantity in _AT_BOUND:
            fall = rise = np.full(len(steps), _AT_BOUND[quantity])
        else:
            counted = np.where(switchable & (weight > 0), weight, np.inf)
            fall, rise = (
                np.where(status, counted, np.inf).min(axis=0) for status in (schedule.on, ~schedule.on)
            )
            fall, rise = (np.nan_to_num(change, posinf=0) - 1e-6 for change in (fall, rise))
        columns = {"rule": measure.rule.name, "value": value.round(6), "lower": lower, "upper": upper}
        columns["binds"] = (value - fall < lower) | (value + rise > upper)
        parts.append(pd.DataFrame(columns, system.times[steps]).replace([-np.inf, np.inf], np.nan))
    return pd.concat(parts).sort_index(kind="stable")


def _value(measure: Measure, schedule: Schedule, branch_mw: Floats) -> Floats:
    quantity, flows_mw = measure.rule.quantity, np.vstack([branch_mw, schedule.link_mw])
    if quantity != SHARE:
        counted = schedule.power_mw if quantity == "output_mw" else schedule.on
        return np.asarray(measure.unit_weight @ counted + measure.flow_weight @ flows_mw)
    output_mw, imports_mw = (
        schedule.power_mw.clip(0),
        (measure.flow_weight[:, None] * flows_mw).clip(0).sum(0),
    )
    part_mw, whole_mw = measure.unit_weight @ output_mw + imports_mw, measure.among @ output_mw + imports_mw
    return np.asarray(np.divide(part_mw, whole_mw, out=np.zeros(len(whole_mw)), where=whole_mw > 1e-6))
