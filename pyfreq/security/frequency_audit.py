"""The frequency audit: what every tested trip does to every bus, hour by hour."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats
from pyfreq.dynamics.nodal.assembly import Assembler
from pyfreq.dynamics.nodal.modes import blas
from pyfreq.dynamics.screening.worst import Worst
from pyfreq.errors import InputError
from pyfreq.security.contingencies import allowed, tested_trips
from pyfreq.security.headroom import HourTrips, usable_headroom_mw
from pyfreq.settings import Limits
from pyfreq.system import System

_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Audit:
    """The findings for a schedule. Frequencies are the model's own; the margin enters only the verdicts.

    Attributes:
        hours: By `time`: the trip and bus with the lowest nadir, the highest RoCoF, the verdict, the same for
            the largest unit alone, and the headroom that the linear model assumes but the schedule lacks.
            That is for the worst trip or, if it lacks none, for another that does: it is 0 only if no
            response to any tested trip saturates. Names are empty where there is nothing to name.
        bus_nadir_hz: Time by bus: the lowest frequency over all tested trips.
    """

    hours: pd.DataFrame
    bus_nadir_hz: pd.DataFrame


def audit(
    system: System,
    first_hour: int,
    on: ArrayLike,
    power_mw: ArrayLike,
    limits: Limits,
    *,
    energy_mwh: ArrayLike | None = None,
) -> Audit:
    """Tests a schedule, given unit by hour from `first_hour`.

    The model is linear, unless `limits.headroom` asks that response saturate. With `energy_mwh`, the level
    at the end of each hour, a store's headroom is also limited by what it can sustain.
    """
    on, power_mw = np.asarray(on, dtype=float), np.asarray(power_mw, dtype=float)
    hours = _checked_hours(system, first_hour, on, power_mw)
    system = system.under(limits.physics)
    on = on * system.in_service(hours)
    auditor = _Auditor(system, limits)
    headroom_mw = usable_headroom_mw(system, hours, on, power_mw, energy_mwh)
    with blas().limit(limits=1):
        found = [auditor.hour(*hour) for hour in zip(hours, on.T, power_mw.T, headroom_mw.T)]
    times = system.times[hours.start : hours.stop]
    names = pd.Index([bus.name for bus in system.buses], name="bus")
    return Audit(
        hours=pd.DataFrame([row for row, _ in found], index=times),
        bus_nadir_hz=pd.DataFrame(np.array([nadirs for _, nadirs in found]), index=times, columns=names),
    )


class _Auditor:
    def __init__(self, system: System, limits: Limits) -> None:
        self._system, self._limits, self._assembler = system, limits, Assembler(system)
        self._can_trip = system.unit_flags("can_trip")
        self._drop_hz, self._rocof_hz_s = allowed(system, limits)

    def hour(
        self, hour: int, on: Floats, power_mw: Floats, headroom_mw: Floats
    ) -> tuple[dict[str, Any], Floats]:
        system = self._system
        trips = HourTrips(
            self._assembler, on, system.load_mw[:, hour], power_mw, headroom_mw, self._limits.rocof_window_s
        )
        units = tested_trips(self._can_trip, power_mw, self._limits.trips)
        apart = tested_trips(self._can_trip, power_mw, "largest")
        every, largest, detail = trips.linear(units, apart)
        short_trip, short_mw = trips.shortfall_mw(units, every, detail)
        if self._limits.headroom and short_trip >= 0:
            every, largest, detail = trips.saturating(units, apart, likely_worst=every.unit)
        row = {
            "worst_trip": self._unit(every.unit),
            "worst_bus": self._bus(every.bus),
            "nadir_hz": float(self._frequency_hz(every.drop_hz)),
            "coi_nadir_hz": float(self._frequency_hz(detail.coi_drop_hz)),
            "rocof_hz_s": every.rocof_hz_s,
            "secure": self._secure(every),
            "rocof_trip": self._unit(every.rocof_unit),
            "rocof_bus": self._bus(every.rocof_bus),
            "lost_mw": power_mw[every.unit] if every.unit >= 0 else 0.0,
            "mean_nadir_hz": float(self._frequency_hz(detail.mean_drop_hz)),
            "largest_trip": self._unit(largest.unit),
            "largest_nadir_hz": float(self._frequency_hz(largest.drop_hz)),
            "largest_secure": self._secure(largest),
            "headroom_short_mw": float(short_mw.sum()),
            "headroom_short_units": int(np.count_nonzero(short_mw)),
            "headroom_short_trip": self._unit(short_trip),
        }
        return row, self._frequency_hz(detail.bus_drop_hz)

    def _secure(self, worst: Worst) -> bool:
        return bool(
            worst.drop_hz <= self._drop_hz * _ROUNDING and worst.rocof_hz_s <= self._rocof_hz_s * _ROUNDING
        )

    def _frequency_hz(self, drop_hz: Floats | float) -> Floats:
        return np.asarray(np.maximum(self._system.frequency_hz - drop_hz, 0))

    def _unit(self, position: int) -> str:
        return self._system.units[position].name if position >= 0 else ""

    def _bus(self, position: int) -> str:
        return self._system.buses[position].name if position >= 0 else ""


def _checked_hours(system: System, first_hour: int, on: Floats, power_mw: Floats) -> range:
    if on.ndim != 2 or on.shape != power_mw.shape or len(on) != len(system.units) or not on.size:
        raise InputError(
            f"on has shape {on.shape} and power_mw {power_mw.shape}: "
            f"both must be {len(system.units)} units by one or more hours"
        )
    hours = range(first_hour, first_hour + on.shape[1])
    if hours.start < 0 or hours.stop > system.hours:
        raise InputError(f"hours {hours.start} to {hours.stop - 1} are outside the case's {system.hours}")
    bad = ~np.isfinite(power_mw) | ~np.isfinite(on) | (on < -1e-6)
    if bad.any():
        unit, column = np.argwhere(bad)[0]
        raise InputError(
            f"unit {system.units[unit].name!r} at {system.times[hours[column]].isoformat()} has status "
            f"{on[unit, column]:g} and output {power_mw[unit, column]:g}: both must be numbers, "
            "and the status 0 or more"
        )
    return hours
