"""The case as each stage sees it: the forecast with its margin, and then what really happened."""

from typing import Any

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.horizon.real_time import QUICK_H, quick_units
from pyfreq.errors import InputError
from pyfreq.io.load import load_actual
from pyfreq.io.tabular.text_files import listed
from pyfreq.settings import Settings
from pyfreq.system import System
from pyfreq.system.system import SERIES_FIELDS
from pyfreq.system.timeline import Timeline

_IMPLAUSIBLE_FACTOR = 20
_WEATHER_KINDS = ("wind", "solar", "rooftop_solar")


def weather_mw(system: System) -> Floats:
    """By step, the wind and solar power that is available."""
    follows_weather = [unit.kind in _WEATHER_KINDS for unit in system.units]
    return np.asarray(system.max_output_mw(range(system.step_count))[follows_weather].sum(axis=0))


def with_margin(system: System, share: float) -> System:
    """The system with its load raised by this share of the load plus the available wind and solar power.

    A spinning reserve would seldom do: where security limits each unit's output, a plan has headroom to spare
    that real time cannot use securely.
    """
    if not (isinstance(share, int | float) and 0 <= share <= 1):
        raise InputError(f"forecast_margin is {share!r}: it must be a share from 0 to 1, such as 0.05")
    if not share:
        return system
    load_mw = system.load_mw.clip(0)
    total_mw = load_mw.sum(axis=0)
    added_mw = share * (total_mw + weather_mw(system)) * load_mw / np.where(total_mw > 0, total_mw, 1)
    warning = (
        f"The plan's load, cost and prices include a margin against forecast error: {100 * share:g} % of "
        "load plus wind and solar."
    )
    return system.replace(load_mw=system.load_mw + added_mw, warnings=[*system.warnings, warning])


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
    held, notes = {reserve.name for reserve in system.reserves}, []
    if strays := sorted(set(happened.requirement_mw) - held):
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
        notes=list(dict.fromkeys([*system.notes, *happened.notes, *notes])),
        ignored=happened.ignored,
        single_window=False,
        **series,
    )
