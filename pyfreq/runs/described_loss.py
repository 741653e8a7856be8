"""A contingency as a user describes it to `simulate`: by name, or as losses with their sizes and times."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from pyfreq.errors import InputError, did_you_mean
from pyfreq.record import Record
from pyfreq.security.contingencies import ScheduledStep, as_felt
from pyfreq.security.step_test import SecurityTest
from pyfreq.system import Outage, System
from pyfreq.system.contingencies import KINDS, Contingency, Deficit, listed_contingencies

OneLoss = str | Outage | Mapping[str, Any]
Described = OneLoss | Sequence[OneLoss]

_TABLES = {label: kind.table for label, kind in KINDS.items()} | {"bus": "buses"}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_AMOUNT = re.compile(rf"=\s*({_NUMBER})\s*(mw|%|)\s*$", re.IGNORECASE)
_TIME = re.compile(rf"@\s*({_NUMBER})\s*s?\s*$", re.IGNORECASE)


class _Loss(Record):
    """One element that is lost, whole or in part; or, of the kind `bus`, plain MW."""

    element: str
    kind: str | None = None
    share: float | None = Field(default=None, gt=0, le=1)
    mw: float | None = None
    time_s: float = Field(default=0, ge=0, le=3600)


def described_contingency(test: SecurityTest, step: ScheduledStep, described: Described) -> Contingency:
    """The contingency with this name, or the one that these losses make up. See `simulate` for their forms.

    Raises:
        InputError: If it names nothing in the case, or more than the step has to lose.
    """
    system, by_name = test.system, {contingency.name: contingency for contingency in test.contingencies}
    if isinstance(described, str) and described in by_name:
        contingency = by_name[described]
    else:
        given = (
            described if isinstance(described, Sequence) and not isinstance(described, str) else [described]
        )
        losses = [_with_kind(system, _read(system, one), list(by_name)) for one in given]
        if not losses:
            raise InputError("the contingency has no losses")
        name = " + ".join(dict.fromkeys(map(_name, losses)))
        outages = [_outage(name, step, loss) for loss in losses if loss.kind != "bus"]
        timed = [stage for one in listed_contingencies(outages, system).values() for stage in one.timed]
        timed += [
            (loss.time_s, Contingency(name, (Deficit(loss.element, "load", "", loss.mw or 0),)))
            for loss in losses
            if loss.kind == "bus"
        ]
        [contingency] = as_felt(system, test.limits, [Contingency.in_sequence(name, timed)])
        if not contingency.deficits:
            raise InputError(f"{name} is in an external system, whose frequency is not simulated")
    if contingency.is_one_unit and not step.on[system.unit_index[contingency.units[0]]]:
        raise InputError(f"unit {contingency.units[0]!r} is off at {system.times[step.step].isoformat()}")
    return contingency


def _read(system: System, given: OneLoss) -> _Loss:
    if isinstance(given, Outage):
        return _Loss(element=given.element, kind=given.kind, share=given.share, time_s=given.time_s)
    if isinstance(given, Mapping):
        fields = {str(key): value for key, value in given.items()}
        if len(kinds := [kind for kind in _TABLES if kind in fields]) == 1 and "element" not in fields:
            fields |= {"kind": kinds[0], "element": fields.pop(kinds[0])}
        return _Loss(**fields)
    text, fields = str(given), {}
    if not _kinds_of(system, text) and (found := _TIME.search(text)):
        text, fields["time_s"] = text[: found.start()].strip(), float(found[1])
    if not _kinds_of(system, text) and (found := _AMOUNT.search(text)):
        text, unit = text[: found.start()].strip(), found[2].lower()
        fields["mw" if unit == "mw" else "share"] = float(found[1]) / (100 if unit == "%" else 1)
    kind, _, element = text.partition(":")
    if kind in _TABLES and not _kinds_of(system, text):
        text, fields["kind"] = element.strip(), kind
    return _Loss(element=text, **fields)


def _kinds_of(system: System, name: str) -> list[str]:
    return [
        kind for kind, table in _TABLES.items() if any(each.name == name for each in getattr(system, table))
    ]


def _with_kind(system: System, loss: _Loss, contingencies: list[str]) -> _Loss:
    """The loss with its kind stated. A bus stands for plain MW if they are given, or else for its load."""
    if loss.kind not in (None, *_TABLES):
        raise InputError(f"the kind of a loss is {loss.kind!r}: it must be one of {', '.join(_TABLES)}")
    if loss.share is not None and loss.mw is not None:
        raise InputError(f"the loss of {loss.element!r} has both a share and mw: give one")
    kinds = [kind for kind in _kinds_of(system, loss.element) if loss.kind in (None, kind)]
    if not kinds:
        tables = [table for kind, table in _TABLES.items() if loss.kind in (None, kind)]
        names = [each.name for table in tables for each in getattr(system, table)]
        hint = did_you_mean(loss.element, names if loss.kind else [*contingencies, *names])
        raise InputError(f"{system.name!r} has no {loss.kind or 'contingency'} {loss.element!r}.{hint}")
    if loss.kind is None:
        kinds = [kind for kind in kinds if kind != ("bus" if loss.mw is None else "load")]
    if len(kinds) > 1 and (loss.mw, loss.share, kinds[0]) != (None, None, "unit"):
        choices = " or ".join(f"{kind}:{loss.element}" for kind in kinds)
        raise InputError(f"{loss.element!r} names several things: write {choices}")
    if kinds[0] == "bus" and loss.mw is None:
        raise InputError(f"a loss at bus {loss.element!r} needs its size, as in {loss.element}=300MW")
    return loss.replace(kind=kinds[0])


def _outage(name: str, step: ScheduledStep, loss: _Loss) -> Outage:
    share, system = loss.share or 1.0, step.incumbent.system
    if loss.mw is not None:
        kind = KINDS[str(loss.kind)]
        element = next(each for each in getattr(system, kind.table) if each.name == loss.element)
        whole_mw = step.loss(kind.loss(element, 1.0)).mw
        if not 0 < loss.mw <= whole_mw + 1e-6:
            raise InputError(
                f"{loss.kind} {loss.element!r} cannot lose {loss.mw:g} MW: it has {whole_mw:g} MW"
            )
        share = min(loss.mw / whole_mw, 1.0)
    return Outage(contingency=name, kind=loss.kind, element=loss.element, share=share, time_s=loss.time_s)


def _name(loss: _Loss) -> str:
    if loss.kind == "bus":
        return f"{loss.mw:g} MW at {loss.element}"
    return f"load at {loss.element}" if loss.kind == "load" else loss.element
