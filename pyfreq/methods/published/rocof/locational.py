"""The RoCoF of every generator bus, by Tuo and Li's modal expression, stays under the limit."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.locational import LocationalModel, Probe, scan_times_s
from pyfreq.methods.published.rocof import base
from pyfreq.methods.published.rocof.fit import Curve, Lines

# Shares of the most inertia there can be. They are denser where it is low, since the cap varies faster there.
_SAMPLES = np.geomspace(1e-3, 1, 800)
_COMPARED_SCAN_S = 2.0
_BUSES_AT_ONCE = 64


class Options(base.Options):
    """The options of `locational-rocof`."""

    modes: int | Literal["all"] = Field(default=2, description="How many modes count, the uniform one too.")
    local_s: float = Field(default=0, ge=0, le=20, description="Test time of buses local to the loss.")
    nonlocal_s: float = Field(default=0.4, ge=0, le=20, description="Test time of the others.")
    scan_s: float | None = Field(
        default=None, gt=0, le=20, description="Instead, test every bus every 0.01 s up to this time."
    )
    damping_per_s: float = Field(default=0.1, ge=0, le=20, description="Damping over inertia at each bus.")
    planes: int = Field(default=4, ge=1, le=16, description="The most planes, or lines, for each unit.")
    conservative: bool = Field(default=False, description="Keep the fit wholly on the safe side.")

    @model_validator(mode="after")
    def _check_modes_and_times(self) -> Self:
        if self.modes != "all" and self.modes < 1:
            raise ValueError(f"modes is {self.modes}: it must be 1 or more, or 'all'")
        if self.scan_s is not None and (self.local_s, self.nonlocal_s) != (0, 0.4):
            raise ValueError("local_s and nonlocal_s would have no effect: scan_s tests every time")
        return self

    def probe(self, window_s: float) -> Probe:
        """How these options measure RoCoF over a window."""
        scan = None if self.scan_s is None else scan_times_s(self.scan_s)
        return Probe(
            window_s=window_s,
            modes=None if self.modes == "all" else self.modes,
            damping_per_s=self.damping_per_s,
            local_s=scan or (self.local_s,),
            nonlocal_s=scan or (self.nonlocal_s,),
        )


class LocationalRocof(base.InertiaCaps):
    """Buses local to a loss are tested at once, and the others when the slowest swing reaches them."""

    options_type = Options

    def _lines(self, units: Ints) -> dict[int, Lines]:
        self.probe = self.options.probe(self.limits.rocof_window_s)
        found: dict[int, Lines] = {}
        for island in np.unique(self.island_of_unit[units]):
            found |= self._island_lines(int(island), units[self.island_of_unit[units] == island])
        return found

    def _island_lines(self, island: int, units: Ints) -> dict[int, Lines]:
        system = self.system
        model = LocationalModel(system, island)
        buses, row_of_unit = np.unique(system.unit_bus[units], return_inverse=True)
        left_mw_s = np.append(0, _SAMPLES * self.most_left_mw_s[units].max())
        caps_mw = self._caps_mw(model, buses, left_mw_s)
        found, fitted = {}, {}
        errors: list[Floats] = [np.zeros(len(left_mw_s))]
        for unit, row in zip(units.tolist(), row_of_unit):
            ranges = (self.least_left_mw_s[unit], self.most_left_mw_s[unit], system.units[unit].max_mw)
            curve = Curve(left_mw_s, caps_mw[row], *ranges)
            if not curve.binds:
                continue
            if (key := (row, *ranges)) not in fitted:
                fit = curve.lines_under if self.options.conservative else curve.least_squares_lines
                fitted[key] = fit(self.options.planes)
                errors.append(curve.errors(fitted[key]))
            found[unit] = fitted[key]
        place = f" in island {island}" if system.network.island_count > 1 else ""
        self._note_fit(model, place, left_mw_s, np.array(errors))
        self._note_modes(model, place, units)
        return found

    def _caps_mw(self, model: LocationalModel, buses: Ints, left_mw_s: Floats) -> Floats:
        """The largest secure loss, bus by sample of the stored energy left."""
        caps_mw = np.zeros((len(buses), len(left_mw_s)))
        for first in range(0, len(buses), _BUSES_AT_ONCE):
            rows = slice(first, first + _BUSES_AT_ONCE)
            for column in range(1, len(left_mw_s)):
                per_mw = model.worst_per_mw(buses[rows], left_mw_s[column], self.probe)
                caps_mw[rows, column] = self.limit_hz_s / per_mw
        return caps_mw

    def _note_fit(self, model: LocationalModel, place: str, left_mw_s: Floats, errors: Floats) -> None:
        ample = left_mw_s >= left_mw_s[-1] / 4
        self.notes.append(
            f"Inertia is taken as spread evenly over {len(model.vectors)} generator buses{place}. The fitted "
            f"caps differ from the expression's by {errors[:, ample].min():+.1%} to "
            f"{errors[:, ample].max():+.1%} while at least {left_mw_s[-1] / 4:,.0f} MW s is left"
            + ("." if self.options.conservative else ", and may err more with less.")
        )

    def _note_modes(self, model: LocationalModel, place: str, units: Ints) -> None:
        """Say how much RoCoF the modes and times that are left out would add."""
        system, values = self.system, model.eigenvalues_mw_rad
        modes = self.probe.modes or len(values)
        if 1 < modes < len(values) and np.isclose(values[modes - 1], values[modes], rtol=1e-6):
            self.notes.append(
                f"Modes {modes} and {modes + 1}{place} have the same frequency, so which of them counts is "
                "arbitrary: count more modes."
            )
        largest = units[system.unit_values("max_mw")[units].argmax()]
        times_s = scan_times_s(_COMPARED_SCAN_S)
        everything = Probe(
            window_s=self.probe.window_s,
            modes=None,
            damping_per_s=self.probe.damping_per_s,
            local_s=times_s,
            nonlocal_s=times_s,
        )
        full, tested = (
            model.worst_per_mw(system.unit_bus[[largest]], self.most_left_mw_s[largest], probe)[0]
            for probe in (everything, self.probe)
        )
        if full > 1.01 * tested:
            self.notes.append(
                f"The tested modes and times are no bound: with every unit on, all modes over "
                f"{_COMPARED_SCAN_S:g} s give {full / tested:.2f} times the RoCoF for the loss of "
                f"{system.units[largest].name!r}."
            )
