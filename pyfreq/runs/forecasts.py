"""The case as each stage sees it: the forecast with its margin, and then what really happened."""

from math import isfinite
from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.horizon.real_time import QUICK_H, quick_units
from pyfreq.errors import InputError
from pyfreq.io.load import load_actual
from pyfreq.io.tabular.text_files import listed
from pyfreq.settings import Settings
from pyfreq.system import Reserve, System
from pyfreq.system.system import SERIES_FIELDS
from pyfreq.system.timeline import Timeline

MARGIN = "forecast margin"
"""The name of the reserve that is held a day ahead, and released in real time."""
_IMPLAUSIBLE_FACTOR = 20
_WEATHER_KINDS = ("wind", "solar", "rooftop_solar")


def weather_mw(system: System) -> Floats:
    """By step, the wind and solar power that is available."""
    follows_weather = [unit.kind in _WEATHER_KINDS for unit in system.units]
    return np.asarray(system.max_output_mw(range(system.step_count))[follows_weather].sum(axis=0))


def with_margin(system: System, share: float) -> System:
    """The system with a spinning reserve of this share of its load plus its available wind and solar power.

    Wind and solar plants may provide it too, since what they curtail is not missed if the weather fails.
    Storage may not, since a forecast stays wrong for longer than it could deliver.
    """
    if not (isinstance(share, int | float) and isfinite(share) and 0 <= share <= 1):
        raise InputError(f"forecast_margin is {share!r}: it must be a share from 0 to 1, such as 0.05")
    if not share:
        return system
    providers = [unit.name for unit in system.units if not unit.stores_energy]
    required_mw = share * (system.load_mw.sum(axis=0).clip(0) + weather_mw(system))
    return system.replace(
        reserves=[*system.reserves, Reserve(name=MARGIN, units=tuple(providers))],
        requirement_mw={**system.requirement_mw, MARGIN: required_mw},
    )


def own_actual(case: Any, system: System, settings: Settings) -> System:
    """The case's own record of what happened, for at least the time that the settings select."""
    system = settings.applied_to(system)
    return load_actual(case, system.timeline.during(settings.steps(system)))


def as_it_happened(system: System, planned: Timeline, happened: System) -> System:
    """The system over the planned time, at the steps of what happened and with its series.

    Raises:
        InputError: If what happened has other buses or units, or does not cover that time.
    """
    for what, ours, theirs in (
        ("buses", system.bus_index, happened.bus_index),
        ("units", system.unit_index, happened.unit_index),
    ):
        if differ := sorted(set(ours) ^ set(theirs)):
            raise InputError(
                f"the case and its actual series must have the same {what}; only one has {listed(differ)}"
            )
    happened.timeline.require_cover(planned, "the actual series run")
    steps = planned.split_at(happened.timeline)
    forecast, happened = system.over(steps), happened.over(steps)
    forecast_mw, real_mw = (abs(one.load_mw).sum(axis=0).mean() for one in (forecast, happened))
    if max(forecast_mw, real_mw) > _IMPLAUSIBLE_FACTOR * min(forecast_mw, real_mw) > 0:
        raise InputError(
            f"the actual load averages {real_mw:,.1f} MW against a forecast of {forecast_mw:,.1f} MW: are "
            "both in the same unit?"
        )
    series = {name: {**getattr(forecast, name), **getattr(happened, name)} for name in SERIES_FIELDS}
    reserves, notes = [reserve for reserve in system.reserves if reserve.name != MARGIN], []
    held = {reserve.name for reserve in reserves}
    if strays := sorted(set(happened.requirement_mw) - held - {MARGIN}):
        notes.append(f"Only the actual series have the reserves {listed(strays)}, which are not held.")
    series["requirement_mw"] = {name: mw for name, mw in series["requirement_mw"].items() if name in held}
    available_mw, minimum_mw = series["available_mw"], series["minimum_mw"]
    max_mw = dict(zip(system.unit_index, system.unit_values("max_mw")))
    if above := [name for name, mw in available_mw.items() if mw.max() > max_mw[name]]:
        notes.append(f"The actual series of {listed(above)} pass their max_mw, and were cut to it.")
        available_mw |= {name: available_mw[name].clip(max=max_mw[name]) for name in above}
    for name, least_mw in minimum_mw.items():
        # A reader turns a minimum that equals the availability into a unit that cannot be curtailed.
        must_take = not happened.units[happened.unit_index[name]].curtailable
        most_mw = available_mw.get(name, np.full(len(least_mw), max_mw[name]))
        minimum_mw[name] = most_mw if must_take else np.minimum(least_mw, most_mw)
    quick = [unit.name for unit, is_quick in zip(system.units, quick_units(system)) if is_quick]
    notes.append(
        f"With minimum times of at most {QUICK_H:g} hours, {listed(quick) or 'no unit'} may start unplanned."
    )
    return forecast.replace(
        load_mw=np.array([happened.load_mw[happened.bus_index[bus]] for bus in system.bus_index]),
        reserves=reserves,
        notes=list(dict.fromkeys([*system.notes, *happened.notes, *notes])),
        ignored=happened.ignored,
        single_window=False,
        **series,
    )
