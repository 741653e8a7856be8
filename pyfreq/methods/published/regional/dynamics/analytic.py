"""Closed forms of the regional model: the centre of inertia, two regions, and the energy balance.

Equation numbers are those of Badesa, Teng and Strbac (2021), Part I.
"""

from dataclasses import dataclass
from math import log1p, pi

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_simpson
from scipy.optimize import brentq

from pyfreq.arrays import Floats
from pyfreq.methods.published.regional.dynamics.model import Points, Ramp, RegionalModel


def tie_mw_hz_s(voltage_kv: float, reactance_ohm: float) -> float:
    """The stiffness T of a line with no angle across it, (8)."""
    return 2 * pi * voltage_kv**2 / reactance_ohm


@dataclass(frozen=True)
class CentreOfInertia:
    """All regions as one, with a single response that is still ramping."""

    inertia_mw_s_hz: float
    damping_mw_hz: float
    response_mw: float
    loss_mw: float
    ramp_s: float

    def deviation_hz(self, time_s: ArrayLike) -> Floats:
        """(24), in a form that also holds with no damping."""
        time = np.asarray(time_s, dtype=float)
        decay = self.damping_mw_hz * time / (2 * self.inertia_mw_s_hz)
        slight = decay < 1e-4
        safe = np.where(slight, 1, decay)
        of_ramp = np.where(slight, 1 / 2 - decay / 6 + decay**2 / 24, (np.expm1(-safe) + safe) / safe**2)
        energy_mw_s = self.response_mw / self.ramp_s * time**2 * of_ramp
        energy_mw_s -= self.loss_mw * time * (1 - decay * of_ramp)
        return np.asarray(energy_mw_s / (2 * self.inertia_mw_s_hz))

    @property
    def nadir_s(self) -> float:
        """The time of the nadir."""
        undamped_s = self.loss_mw * self.ramp_s / self.response_mw
        decay = self.damping_mw_hz * undamped_s / (2 * self.inertia_mw_s_hz)
        return undamped_s * (log1p(decay) / decay if decay else 1)


def least_inertia_times_response(
    loss_mw: float, damping_mw_hz: float, drop_hz: float, ramp_s: float
) -> float:
    """The k for which H R >= k keeps a single area within `drop_hz`."""
    if damping_mw_hz * drop_hz >= loss_mw:
        return 0.0

    def spare_hz(product: float) -> float:
        centre = CentreOfInertia(product / loss_mw, damping_mw_hz, loss_mw, loss_mw, ramp_s)
        return drop_hz + float(centre.deviation_hz(centre.nadir_s))

    undamped = loss_mw**2 * ramp_s / (4 * drop_hz)
    return float(brentq(spare_hz, 1e-12 * undamped, 2 * undamped))


@dataclass(frozen=True)
class TwoRegions:
    """Two damped regions with a loss in the first, while their one response is ramping."""

    inertia_mw_s_hz: tuple[float, float]
    damping_mw_hz: tuple[float, float]
    response_mw: tuple[float, float]
    loss_mw: float
    tie_mw_hz_s: float
    ramp_s: float = 10.0

    @property
    def centre(self) -> CentreOfInertia:
        totals = sum(self.inertia_mw_s_hz), sum(self.damping_mw_hz), sum(self.response_mw)
        return CentreOfInertia(*totals, self.loss_mw, self.ramp_s)

    @property
    def model(self) -> RegionalModel:
        """The N-region model of the same system, to be run at `point`."""
        return RegionalModel(self.tie_mw_hz_s * np.array([[1, -1], [-1, 1]]), [Ramp(ramp_s=self.ramp_s)])

    @property
    def point(self) -> Points:
        return Points.of([self.inertia_mw_s_hz, self.damping_mw_hz, self.response_mw])

    @property
    def pole(self) -> complex:
        """-a + j w of the oscillation."""
        return complex(max(self._transform()[1].roots(), key=np.imag))

    def deviation_hz(self, time_s: ArrayLike) -> Floats:
        """The inverse of (18) by partial fractions, time by region."""
        time = np.asarray(time_s, dtype=float)[..., None]
        numerators, cubic = self._transform()
        slope = np.array([top(0) / cubic(0) for top in numerators])
        offset = (np.array([top.deriv()(0) for top in numerators]) - slope * cubic.deriv()(0)) / cubic(0)
        modes = sum(self._residues(root) * np.exp(root * time) for root in cubic.roots().tolist())
        return np.asarray(slope * time + offset + np.real(modes))

    def oscillation_hz(self, time_s: ArrayLike) -> Floats:
        """The term A exp(-a t) sin(w t + phi) + C of (25), time by region. C makes it start from 0."""
        swing = np.expm1(self.pole * np.asarray(time_s, dtype=float)[..., None])
        return np.asarray(2 * np.real(self._residues(self.pole) * swing))

    @property
    def amplitude_hz(self) -> Floats:
        """The amplitude A of each region's oscillation."""
        return np.asarray(2 * np.abs(self._residues(self.pole)))

    def _residues(self, root: complex) -> np.ndarray:
        numerators, cubic = self._transform()
        return np.array([top(root) / (root**2 * cubic.deriv()(root)) for top in numerators])

    def _transform(self) -> tuple[list[Polynomial], Polynomial]:
        """Each region's transform is its numerator over s^2 times the cubic."""
        tie = self.tie_mw_hz_s
        own = [Polynomial([tie, d, 2 * h]) for h, d in zip(self.inertia_mw_s_hz, self.damping_mw_hz)]
        forcing = [
            Polynomial([response / self.ramp_s, -loss])
            for response, loss in zip(self.response_mw, (self.loss_mw, 0))
        ]
        cubic = Polynomial((own[0] * own[1]).coef[1:])
        return [forcing[0] * own[1] + tie * forcing[1], forcing[1] * own[0] + tie * forcing[0]], cubic


def energy_balance(model: RegionalModel, point: Points, fault: int, loss_mw: float) -> dict[str, Floats]:
    """The terms of (34) and (35) in MW s, by region, each up to that region's own nadir.

    `loss` is the sum of `inertia`, `response`, `damping` and `import`; `nadir_s` is when they are taken.
    """
    traces = model.simulate(point, fault, step_s=0.001)
    time_s, deviation = traces.time_s, traces.deviation_hz(loss_mw)[:, :, 0]
    once = cumulative_simpson(deviation, x=time_s, axis=0, initial=0)
    imported = -cumulative_simpson(once, x=time_s, axis=0, initial=0) @ model.stiffness_mw_hz_s
    region = np.arange(model.regions)
    lowest = deviation.argmin(axis=0).clip(1, len(time_s) - 2)
    before, at, after = (deviation[lowest + shift, region] for shift in (-1, 0, 1))
    nadir_s = time_s[lowest] + 0.001 * np.clip((before - after) / (2 * (before - 2 * at + after)), -1, 1)

    def at_nadir(series: Floats) -> Floats:
        return np.array([np.interp(when, time_s, column) for when, column in zip(nadir_s, series.T)])

    delivered_s = np.array([ramp.energy_s(nadir_s) for ramp in model.ramps])
    return {
        "nadir_s": nadir_s,
        "loss": loss_mw * nadir_s * (region == fault),
        "inertia": -2 * point.inertia_mw_s_hz[0] * at_nadir(deviation),
        "response": (point.response_mw[0] * delivered_s).sum(axis=0),
        "damping": -point.damping_mw_hz[0] * at_nadir(once),
        "import": at_nadir(imported),
    }
