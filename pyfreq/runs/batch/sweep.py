"""A grid of settings, method options and changes to the case."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from itertools import product
from math import prod
from typing import Any

import numpy as np

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.schedules.sources import ScheduleSources
from pyfreq.io.tabular.text_files import located
from pyfreq.methods import Method, named_method
from pyfreq.runs.assess import Assessment
from pyfreq.runs.batch.batch import Batch
from pyfreq.runs.batch.compare import options_by_method
from pyfreq.runs.batch.points import Point
from pyfreq.runs.batch.variants import CASE_NAMES
from pyfreq.settings import AUDIT_SETTINGS, Settings
from pyfreq.system import System, Unit
from pyfreq.system.components import dynamic_fields

MOST_RUNS = 10_000

_OPTION = "option."
_SETTINGS = tuple(name for name in Settings.model_fields if name not in ("jobs", "method_options"))
_LONGEST_NAME = 120
_ONLY_DYNAMIC = ("can_trip", "rating_mva", "load_damping_pu", "load_inertia_s")


def plan_sweep(
    system: System,
    grid: Mapping[str, Iterable[Any]],
    settings: Settings,
    schedule: ScheduleSources | None = None,
) -> Batch:
    """One run for each combination of values. Every one is checked before any is solved.

    Given a schedule with a dispatch, each run assesses that in place of making its own.
    """
    axes = {name: _axis(name, values, settings) for name, values in grid.items()}
    if not axes:
        raise InputError("a sweep needs something to vary, such as nadir=59,59.2")
    if (count := prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"the grid has {count:,} runs, and the limit is {MOST_RUNS:,}")
    fixed = _FixedSchedule.of(schedule, axes, settings)
    methods = {str(name): named_method(str(name)) for name in axes.get("method", [settings.method])}
    points: dict[str, Point] = {}
    checked = set()
    for values in product(*axes.values()):
        point = _point(dict(zip(axes, values)), settings, methods)
        with located(point.name):
            if fixed is None:
                point.steps(system)
            point.settings.limits(system)
        if (key := repr((point.changes, point.settings.physics, point.settings.grid_forming))) not in checked:
            point.case(system)
            checked.add(key)
        points[point.name] = point if fixed is None else replace(point, fixed=fixed.read(system, point))
    return Batch("sweep", system, list(points.values()))


class _FixedSchedule:
    """A sweep's given schedule. It is read again only for a change that it might no longer fit."""

    def __init__(self, sources: ScheduleSources) -> None:
        self._sources, self._read = sources, dict[str, Assessment]()

    @staticmethod
    def of(
        sources: ScheduleSources | None, axes: Iterable[str], settings: Settings
    ) -> "_FixedSchedule | None":
        """None if there is no dispatch. Raises `InputError` for a setting that only affects scheduling."""
        if sources is None:
            return None
        sources.require_dispatch()
        if sources.dispatch is None:
            return None
        for name in (*sorted(settings.model_fields_set - {"jobs"}), *axes):
            if (name in Settings.model_fields and name not in AUDIT_SETTINGS) or name.startswith(_OPTION):
                raise InputError(
                    f"{name} has no effect on a given dispatch, which is audited as it stands. The settings "
                    f"that have one are {', '.join(AUDIT_SETTINGS)}."
                )
        return _FixedSchedule(sources)

    def read(self, system: System, point: Point) -> Assessment:
        """The schedule, checked against the point's case."""
        dynamic = (*dynamic_fields(), *_ONLY_DYNAMIC)
        changes = {k: v for k, v in point.changes.items() if k.rpartition(".")[2] not in dynamic}
        if (key := repr(changes)) not in self._read:
            with located(point.name) if changes else nullcontext():
                self._read[key] = Assessment.read(point.case(system), self._sources)
        return self._read[key]


def _axis(name: str, values: Iterable[Any], settings: Settings) -> list[Any]:
    if name not in (*_SETTINGS, *CASE_NAMES) and "." not in name:
        hint = did_you_mean(name, [*_SETTINGS, *CASE_NAMES])
        if name in Unit.known_fields():
            hint = f" Say of which units, as in units.{name} or thermal.{name}."
        raise InputError(
            f"{name!r} cannot be varied.{hint} Give a setting, option.NAME, UNITS.FIELD, "
            f"{' or '.join(CASE_NAMES)}."
        )
    if name in settings.model_fields_set or name in (_OPTION + key for key in settings.method_options):
        raise InputError(f"{name} is both set and varied: choose one")
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name}: give a list of values, not {values!r}")
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not plain or len(set(map(_text, plain))) < len(plain):
        raise InputError(f"{name}: give one or more values, each of them once")
    return plain


def _point(labels: dict[str, Any], settings: Settings, methods: Mapping[str, Method]) -> Point:
    own = {name: value for name, value in labels.items() if name in _SETTINGS}
    options = {name.removeprefix(_OPTION): labels[name] for name in labels if name.startswith(_OPTION)}
    changes = {name: labels[name] for name in labels if name not in own and not name.startswith(_OPTION)}
    settings = settings.replace(**own, jobs=1)
    given = {**settings.method_options, **{name.replace("-", "_"): value for name, value in options.items()}}
    taken = options_by_method(methods, given)[settings.method]
    # Methods that lack a varied option would only repeat one run, so they get a single row.
    labels = labels | {
        _OPTION + name: None for name in options if name.rpartition(".")[2].replace("-", "_") not in taken
    }
    named = {
        name: value for name, value in labels.items() if value is not None or not name.startswith(_OPTION)
    }
    return Point(_folder_name(named), labels, settings.replace(method_options=taken), changes)


def _folder_name(labels: Mapping[str, Any]) -> str:
    """The same for the same values, in whatever order, so that a wider grid finds the runs that are done."""
    name = ",".join(f"{key}={_text(labels[key])}" for key in sorted(labels)) or "run"
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]|\A\.|\.\Z", "_", name)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _text(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return f"{value:.12g}" if isinstance(value, float) else str(value)
