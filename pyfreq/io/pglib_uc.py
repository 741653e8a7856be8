"""Unit commitment instances of the pglib-uc library: one bus, no dynamics, one window."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pyfreq.errors import InputError
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.text_files import listed, located, read_json
from pyfreq.io.tabular.times import DEFAULT_START
from pyfreq.system import Bus, Reserve, System, Unit
from pyfreq.system.components import Kind
from pyfreq.system.costs import fit_cost_curve
from pyfreq.system.system import check_size

_BUS = "system"
_RESERVE = "spinning"
_KIND_IN_NAME: dict[str, Kind] = {"HYDRO": "hydro", "RTPV": "rooftop_solar", "PV": "solar", "CSP": "csp"}


class _Entry(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _Start(_Entry):
    lag: float
    cost: float


class _Point(_Entry):
    mw: float
    cost: float


class _Thermal(_Entry):
    must_run: bool
    power_output_minimum: float
    power_output_maximum: float
    ramp_up_limit: float
    ramp_down_limit: float
    ramp_startup_limit: float
    ramp_shutdown_limit: float
    time_up_minimum: float
    time_down_minimum: float
    power_output_t0: float
    unit_on_t0: bool
    time_up_t0: float
    time_down_t0: float
    startup: list[_Start]
    piecewise_production: list[_Point] = Field(min_length=1)


class _Renewable(_Entry):
    power_output_minimum: list[float]
    power_output_maximum: list[float]


class _Instance(_Entry):
    time_periods: int = Field(gt=0)
    demand: list[float]
    reserves: list[float]
    thermal_generators: dict[str, _Thermal]
    renewable_generators: dict[str, _Renewable] = {}


def read_pglib_uc(path: Path) -> System:
    """The system in a pglib-uc JSON file."""
    try:
        instance = _Instance.model_validate(read_json(path))
    except ValidationError as error:
        faults = Faults()
        for fault in error.errors():
            faults.add(InputError(f"{path}, at {'/'.join(map(str, fault['loc']))}: {fault['msg'].lower()}"))
        faults.raise_all()
    with located(path):
        return _system(instance, path.stem)


def _system(instance: _Instance, name: str) -> System:
    check_size("steps", instance.time_periods)
    if len(instance.demand) != instance.time_periods:
        raise InputError(f"demand has {len(instance.demand)} values for {instance.time_periods} time_periods")
    notes = ["The format has no network and no dynamic data."]
    start = _start(name, notes)
    thermal = [_thermal_unit(key, entry, notes) for key, entry in instance.thermal_generators.items()]
    renewables = instance.renewable_generators
    if renewables:
        notes.append("The kinds of renewable units are guessed from their names, else wind; for labels only.")
    entries = [instance, *instance.thermal_generators.values(), *renewables.values()]
    unknown = sorted({key for entry in entries for key in entry.model_extra or ()} - {"name"})
    return System(
        name=name,
        description="A pglib-uc unit commitment instance.",
        buses=[Bus(name=_BUS)],
        units=[*thermal, *(_renewable_unit(key, entry) for key, entry in renewables.items())],
        times=pd.date_range(start, periods=instance.time_periods, freq="h"),
        load_mw=np.array([instance.demand]),
        reserves=[Reserve(name=_RESERVE, units=tuple(unit.name for unit in thermal), within_ramp=True)],
        requirement_mw={_RESERVE: np.array(instance.reserves)},
        available_mw={key: np.array(entry.power_output_maximum) for key, entry in renewables.items()},
        minimum_mw={
            key: np.array(entry.power_output_minimum)
            for key, entry in renewables.items()
            if any(entry.power_output_minimum)
        },
        has_dynamics=False,
        single_window=True,
        ignored=[f"Keys that are not part of the format: {listed(unknown, 50)}"] if unknown else [],
        notes=notes,
    )


def _start(name: str, notes: list[str]) -> datetime:
    if match := re.search(r"(19|20)\d\d-\d\d-\d\d", name):
        with suppress(ValueError):
            return datetime.fromisoformat(match[0])
    notes.append(f"The file's name holds no date; its hours are counted from {DEFAULT_START:%Y-%m-%d}.")
    return DEFAULT_START


def _thermal_unit(name: str, entry: _Thermal, notes: list[str]) -> Unit:
    min_mw, max_mw = entry.power_output_minimum, entry.power_output_maximum
    if min_mw < 0:
        notes.append(f"The negative minimum output of {name!r} was raised to 0.")
        min_mw = 0.0
    points = [(point.mw, point.cost) for point in entry.piecewise_production]
    curve, lowered = fit_cost_curve(points, min_mw, max_mw)
    if lowered > 0.01:
        notes.append(f"The cost curve of {name!r} is not convex; it was lowered by up to {lowered:.2f} $/h.")
    fields: dict[str, Any] = {
        "min_mw": min_mw,
        "max_mw": max_mw,
        "cost_curve": curve,
        "start_costs": [(start.lag, start.cost) for start in entry.startup],
        "ramp_up_mw_h": entry.ramp_up_limit,
        "ramp_down_mw_h": entry.ramp_down_limit,
        # The library's model ramps the output above the minimum, in the first and last hours too.
        "start_ramp_mw": min(entry.ramp_startup_limit, min_mw + entry.ramp_up_limit),
        "stop_ramp_mw": min(entry.ramp_shutdown_limit, min_mw + entry.ramp_down_limit),
        "min_up_h": entry.time_up_minimum,
        "min_down_h": entry.time_down_minimum,
        "must_run": entry.must_run,
        "initial_on": entry.unit_on_t0,
        "initial_hours": entry.time_up_t0 if entry.unit_on_t0 else entry.time_down_t0,
        "initial_mw": entry.power_output_t0 if entry.unit_on_t0 else 0,
    }
    return Unit(name=name, bus=_BUS, kind="nuclear" if "NUCLEAR" in name.upper() else "thermal", **fields)


def _renewable_unit(name: str, entry: _Renewable) -> Unit:
    kind = next((kind for word, kind in _KIND_IN_NAME.items() if word in name.upper()), "wind")
    return Unit(name=name, bus=_BUS, kind=kind, max_mw=max(entry.power_output_maximum, default=0))
