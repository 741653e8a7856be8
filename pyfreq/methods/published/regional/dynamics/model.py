"""The N-region frequency model of Badesa, Teng and Strbac (2021), for many operating points at once.

With f_i the deviation of region i in Hz, and a loss of P MW in one region:

    2 H_i f_i' + D_i f_i = response_i(t) - P_i - export_i        export' = stiffness f

Response is scheduled, not a feedback: each service ramps to its full size, whatever the frequency does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.linalg import expm

from pyfreq.arrays import Bools, Complexes, Floats, Ints
from pyfreq.record import Record

_AFTER_RAMPS_S = 5.0


class Ramp(Record):
    """How a response is delivered: nothing until the delay is over, then at a steady rate."""

    ramp_s: float = Field(gt=0, le=60, description="From the end of the delay to full delivery.")
    delay_s: float = Field(default=0, ge=0, le=60, description="From the loss to the start of the ramp.")

    @property
    def complete_s(self) -> float:
        return self.delay_s + self.ramp_s

    def share(self, time_s: ArrayLike) -> Floats:
        """The share that is being delivered."""
        return np.clip((np.asarray(time_s) - self.delay_s) / self.ramp_s, 0, 1)

    def energy_s(self, time_s: ArrayLike) -> Floats:
        """MW s delivered so far, for each MW."""
        return self.share(time_s) ** 2 * self.ramp_s / 2 + np.maximum(np.asarray(time_s) - self.complete_s, 0)


@dataclass(frozen=True, eq=False)
class Points:
    """Operating points, just after the loss.

    Attributes:
        inertia_mw_s_hz: Point by region: H, the stored energy over the nominal frequency.
        damping_mw_hz: Point by region.
        response_mw: Point by service by region.
    """

    inertia_mw_s_hz: Floats
    damping_mw_hz: Floats
    response_mw: Floats

    @staticmethod
    def of(quantities: ArrayLike) -> "Points":
        """From (point by) quantity by region. The quantities are inertia, damping, then each service."""
        stacked = np.array(quantities, dtype=float, ndmin=3)
        return Points(stacked[:, 0], stacked[:, 1], stacked[:, 2:])

    def __len__(self) -> int:
        return len(self.inertia_mw_s_hz)

    def __getitem__(self, chosen: slice | Ints | Bools) -> "Points":
        return Points(self.inertia_mw_s_hz[chosen], self.damping_mw_hz[chosen], self.response_mw[chosen])


@dataclass(frozen=True, eq=False)
class Traces:
    """The two parts of each deviation, time by region by point. The model is linear in the loss."""

    time_s: Floats
    drop_hz_mw: Floats
    lift_hz: Floats

    def deviation_hz(self, loss_mw: ArrayLike) -> Floats:
        """The frequency deviation after one loss, or after one for each point."""
        return self.lift_hz - self.drop_hz_mw * np.asarray(loss_mw)


@dataclass(frozen=True, eq=False)
class Oscillations:
    """Inter-area oscillations about the centre of inertia, until a ramp ends or a delayed one starts.

    Attributes:
        poles: Point by mode: -decay + j frequency, in 1/s and rad/s, slowest first.
        phasor_hz: Point by region by mode: the mode adds `Re(phasor exp(pole t))`. 0 if it is overdamped.
    """

    poles: Complexes
    phasor_hz: Complexes

    def rocof_hz_s(self, window_s: float = 0) -> Floats:
        """The most that they add to each region's RoCoF, ignoring their decay.

        At an instant, that is the sum of amplitude times angular frequency.
        """
        rate = self.poles.imag
        if window_s:
            rate = 2 / window_s * np.sin(np.minimum(rate * window_s, np.pi) / 2)
        return np.asarray((np.abs(self.phasor_hz) * rate[:, None]).sum(axis=2))


class RegionalModel:
    """Regions joined by `stiffness_mw_hz_s`, the Laplacian of the paper's T, with a ramp per service."""

    def __init__(self, stiffness_mw_hz_s: ArrayLike, ramps: Sequence[Ramp]) -> None:
        self.stiffness_mw_hz_s, self.ramps = np.array(stiffness_mw_hz_s, dtype=float), tuple(ramps)
        self.regions = len(self.stiffness_mw_hz_s)
        self.complete_s = max(ramp.complete_s for ramp in self.ramps)

    def shares(self, time_s: ArrayLike) -> Floats:
        """The share of each service that is being delivered, time by service."""
        return np.stack([ramp.share(time_s) for ramp in self.ramps], axis=-1)

    def simulate(self, points: Points, fault: int, *, step_s: float = 0.02) -> Traces:
        """A loss in region `fault`, until 5 s after the last ramp. Exact if ramps start and end on a step."""
        time_s = np.arange(ceil((self.complete_s + _AFTER_RAMPS_S) / step_s) + 1) * step_s
        advance, by_level, by_rise = self._discretised(points, step_s)
        shares, count = self.shares(time_s), len(points)
        drives = [np.einsum("pxr,psr->sxp", gain, points.response_mw) for gain in (by_level, by_rise)]
        states = np.zeros((len(time_s), advance.shape[1], 2, count))
        states[1:, :, 0] = by_level[:, :, fault].T
        inputs = np.hstack([shares[:-1], np.diff(shares, axis=0)])
        states[1:, :, 1] = np.tensordot(inputs, np.concatenate(drives), axes=1)
        advance = np.ascontiguousarray(advance.transpose(1, 2, 0))
        for before, after in zip(states, states[1:]):
            after += np.einsum("xyp,ycp->xcp", advance, before)
        return Traces(time_s, states[:, : self.regions, 0], states[:, : self.regions, 1])

    def oscillations(self, points: Points, fault: int, loss_mw: ArrayLike) -> Oscillations:
        """The N - 1 modes between the regions."""
        count = self.regions
        poles, vectors = np.linalg.eig(self._state_matrix(points))
        rates = np.array([0 if ramp.delay_s else 1 / ramp.ramp_s for ramp in self.ramps])
        forcing = np.zeros((*poles.shape, 2))
        forcing[:, fault, 0] = -np.asarray(loss_mw)
        forcing[:, :count, 1] = rates @ points.response_mw
        forcing[:, :count] /= 2 * points.inertia_mw_s_hz[:, :, None]
        step, ramp = np.moveaxis(np.linalg.solve(vectors, forcing), -1, 0)
        swings = poles.imag > 1e-9
        divisor = np.where(swings, poles, 1)
        phasors = vectors[:, :count] * (2 * swings * (step / divisor + ramp / divisor**2))[:, None]
        order = np.argsort(poles.imag, axis=1)[:, count:]
        return Oscillations(
            np.take_along_axis(poles, order, 1) + 0j, np.take_along_axis(phasors, order[:, None], 2) + 0j
        )

    def rocof_bound_hz_s(
        self, points: Points, fault: int, loss_mw: ArrayLike, *, window_s: float = 0
    ) -> Floats:
        """The paper's (33), point by region: the centre of inertia's RoCoF plus that of every oscillation."""
        centre = np.asarray(loss_mw) / (2 * points.inertia_mw_s_hz.sum(axis=1))
        return centre[:, None] + self.oscillations(points, fault, loss_mw).rocof_hz_s(window_s)

    def _state_matrix(self, points: Points) -> Floats:
        """The state matrix of each point. The states are every deviation, and every export but the last."""
        count = self.regions
        matrix = np.zeros((len(points), 2 * count - 1, 2 * count - 1))
        matrix[:, np.arange(count), np.arange(count)] = -points.damping_mw_hz
        matrix[:, :count, count:] = np.vstack([-np.eye(count - 1), np.ones((1, count - 1))])
        matrix[:, :count] /= 2 * points.inertia_mw_s_hz[:, :, None]
        matrix[:, count:, :count] = self.stiffness_mw_hz_s[:-1]
        return matrix

    def _discretised(self, points: Points, step_s: float) -> tuple[Floats, Floats, Floats]:
        """First-order-hold discretisation: the gains of the state, each injection, and its rise in a step."""
        count, size = self.regions, 2 * self.regions - 1
        region = np.arange(count)
        matrix = np.zeros((len(points), size + 2 * count, size + 2 * count))
        matrix[:, :size, :size] = self._state_matrix(points) * step_s
        matrix[:, region, size + region] = step_s / (2 * points.inertia_mw_s_hz)
        matrix[:, size + region, size + count + region] = 1
        stepped = expm(matrix)[:, :size]
        return stepped[..., :size], stepped[..., size : size + count], stepped[..., size + count :]
