"""The linear model's response to one event: traces, nadirs, RoCoF and each unit's output."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.fleet import ExtraDroop
from pyfreq.dynamics.linear.nodal.assembly import Assembler, Assembly
from pyfreq.dynamics.linear.nodal.curves import HORIZON_S, Curves
from pyfreq.dynamics.linear.nodal.modes import Modes
from pyfreq.dynamics.linear.nodal.peaks import Peaks, highest, steepest
from pyfreq.dynamics.linear.nodal.sensitivity import drop_change_hz
from pyfreq.errors import InputError, PyfreqError


class Response:
    """Frequencies after an event at time 0, in closed form. Arrays follow the system's buses or units.

    Nadirs and RoCoF cover the first 20 s. Other islands stay at nominal frequency.

    Attributes:
        collapsed: The island is left with no inertia, or is unstable. Its frequency is then given as 0 Hz,
            its RoCoF as infinite and its units' outputs as 0.
    """

    def __init__(
        self,
        assembler: Assembler,
        assembly: Assembly | None,
        modes: Modes | None,
        bus: int,
        lost_mw: float,
        extra_droop: ExtraDroop | None = None,
    ) -> None:
        self._system, self._devices = assembler.system, assembler.devices
        self._nominal_hz = float(self._system.frequency_hz)
        islands = self._system.network.island_of_bus
        self._buses = np.flatnonzero(islands == islands[bus])
        self._bus, self._lost_mw = bus, lost_mw
        self._extra_lag_s = ExtraDroop.lag_s if extra_droop is None else extra_droop.lag_s
        self.collapsed = assembly is None or modes is None or not modes.stable
        if assembly is not None and modes is not None and modes.stable:
            self._assembly, self._modes = assembly, modes
            self._shares_mw = lost_mw * assembly.divider[assembly.rows(bus)]
            self._drop = modes.drop_hz(self._shares_mw)

    def frequency_hz(self, times_s: ArrayLike, buses: Sequence[int] | Ints | None = None) -> Floats:
        """Frequency traces.

        Args:
            times_s: Seconds after the event.
            buses: Positions in the system. Default: all.

        Returns:
            Hz, bus by time.
        """
        times = np.atleast_1d(np.asarray(times_s, dtype=float))
        chosen = np.arange(len(self._system.buses)) if buses is None else np.asarray(buses, dtype=np.intp)
        traces, inside = np.full((len(chosen), len(times)), self._nominal_hz), np.isin(chosen, self._buses)
        if self.collapsed:
            traces[inside] *= times <= 0
        else:
            weights = self._assembly.divider[self._assembly.rows(chosen[inside])]
            traces[inside] -= weights @ self._drop.at(times.clip(0))[0]
        return traces

    def coi_hz(self, times_s: ArrayLike) -> Floats:
        """The frequency of the island's centre of inertia, in Hz, at these seconds after the event."""
        return self._average_hz(0, times_s)

    def mean_hz(self, times_s: ArrayLike) -> Floats:
        """The unweighted mean trace over the buses with inertia, which Trujillo and others call COI."""
        return self._average_hz(1, times_s)

    @cached_property
    def nadir_hz(self) -> Floats:
        """The lowest frequency of each bus."""
        lowest = 0 if self.collapsed else self._nominal_hz - self._deepest.value.clip(0)
        return self._by_bus(lowest, self._nominal_hz)

    @cached_property
    def nadir_time_s(self) -> Floats:
        """When each bus reaches its nadir."""
        return self._by_bus(0 if self.collapsed else self._deepest.time_s, 0)

    @property
    def coi_nadir_hz(self) -> float:
        """The lowest point of `coi_hz`."""
        return float(self._average_nadirs_hz[0])

    @property
    def mean_nadir_hz(self) -> float:
        """The lowest point of `mean_hz`."""
        return float(self._average_nadirs_hz[1])

    @property
    def settling_hz(self) -> float:
        """Where the island's frequency settles; infinite, with its sign, if nothing damps or governs it."""
        if self.collapsed:
            return 0.0
        stiffness_mw_hz = float(self._assembly.damping_mw_hz.sum() + self._assembly.lagged_mw_hz.sum())
        if stiffness_mw_hz == 0 and self._lost_mw:
            return float(np.copysign(np.inf, -self._lost_mw))
        return self._nominal_hz - self._lost_mw / (stiffness_mw_hz or 1)

    def rocof_hz_s(self, window_s: float | None = None) -> Floats:
        """Each bus's RoCoF in Hz/s: the largest |f(t + window) - f(t)| / window, for t from 0.

        Args:
            window_s: Default: the system's `rocof_window_s`.

        Raises:
            InputError: If the window is not above 0 and at most 20 s.
        """
        window_s = self._system.rocof_window_s if window_s is None else window_s
        if not 0 < window_s <= HORIZON_S:
            raise InputError(
                f"the RoCoF window is {window_s} s: it must be above 0 and at most {HORIZON_S:g}"
            )
        if self.collapsed:
            return self._by_bus(np.inf, 0)
        peaks, _ = steepest(self._drop, np.arange(len(self._buses)), window_s, mix=self._assembly.divider)
        return self._by_bus(peaks.value.clip(0), 0)

    def output_mw(self, times_s: ArrayLike) -> Floats:
        """Each unit's extra electrical output, inertial and primary, in MW; unit by time."""
        times = np.atleast_1d(np.asarray(times_s, dtype=float))
        if self.collapsed:
            return np.zeros((len(self._system.units), len(times)))
        curves = self._response_mw(electrical=True)
        return np.asarray(curves.at(times.clip(0))[0] * (times >= 0))

    @cached_property
    def peak_primary_mw(self) -> Floats:
        """The most that each unit's governor or droop delivers, after its lag."""
        if self.collapsed:
            return np.zeros(len(self._system.units))
        curves = self._response_mw(electrical=False)
        return highest(curves, np.arange(len(self._system.units))).value.clip(0)

    def nadir_per_droop(self, bus: int | None = None) -> Floats:
        """How far the nadir of one bus (default: the worst) rises, in Hz, per MW/Hz of droop at each bus.

        The droop has the lag of the simulation's `extra_droop`, or 0.1 s if it had none.

        Raises:
            PyfreqError: If the island collapses.
        """
        if self.collapsed:
            raise PyfreqError("the island collapses after this event, so its nadir has no sensitivity")
        bus = int(np.argmin(self.nadir_hz)) if bus is None else bus
        if bus not in self._buses:
            return np.zeros(len(self._system.buses))
        count = len(self._buses)
        change_hz = drop_change_hz(
            self._assembly,
            self._modes,
            lost_row=int(self._assembly.rows(self._bus)),
            seen_row=int(self._assembly.rows(bus)),
            time_s=self.nadir_time_s[bus],
            rows=np.arange(count),
            admittance=lambda s: np.tile(1 / (1 + self._extra_lag_s * s), (count, 1)),
            senses_angle=np.zeros(count),
        )
        return self._by_bus(-self._lost_mw * change_hz, 0)

    def _response_mw(self, *, electrical: bool) -> Curves:
        """Every unit's primary response, and if `electrical` also the power of its damping and inertia."""
        assembly, devices, modes = self._assembly, self._devices, self._modes
        online, lag = assembly.online, assembly.lag_of_unit
        speeds = assembly.unit_ports(self._system.unit_bus) @ modes.shapes[: assembly.rotors]
        shapes = -(online * devices.prompt_mw_hz)[:, None] * speeds
        lagging = np.flatnonzero(lag >= 0)
        share = (online * devices.lagged_mw_hz)[lagging] / assembly.lagged_mw_hz[lag[lagging]]
        lag_states = modes.shapes[2 * assembly.rotors - 1 :]
        shapes[lagging] += share[:, None] * (assembly.lag_output[lag[lagging]] @ lag_states)
        if not electrical:
            return modes.states(-self._shares_mw, shapes)
        swing = online * devices.swing_damping_mw_hz
        slip = speeds - swing @ speeds / (swing.sum() or 1)
        shapes -= (online * devices.damping_mw_hz)[:, None] * speeds + swing[:, None] * slip
        power = modes.states(-self._shares_mw, shapes)
        momentum = modes.states(-self._shares_mw, -(online * devices.inertia_mw_s_hz)[:, None] * speeds)
        return Curves(power.poles, power.amplitudes + momentum.amplitudes * power.poles[:, None], power.level)

    @cached_property
    def _deepest(self) -> Peaks:
        return highest(self._drop, np.arange(len(self._buses)), mix=self._assembly.divider)

    @cached_property
    def _averages(self) -> Curves:
        return self._drop.mixed(average_weights(self._assembly, self._assembly.inertia_mw_s_hz))

    @cached_property
    def _average_nadirs_hz(self) -> Floats:
        if self.collapsed:
            return np.zeros(2)
        return self._nominal_hz - highest(self._averages, np.arange(2)).value.clip(0)

    def _average_hz(self, which: int, times_s: ArrayLike) -> Floats:
        times = np.atleast_1d(np.asarray(times_s, dtype=float))
        if self.collapsed:
            return self._nominal_hz * (times <= 0)
        return np.asarray(self._nominal_hz - self._averages.at(times.clip(0))[0, which])

    def _by_bus(self, inside: Floats | float, outside: float) -> Floats:
        values = np.full(len(self._system.buses), float(outside))
        values[self._buses] = inside
        return values


def average_weights(assembly: Assembly, inertia: Floats) -> Floats:
    """Weights over the rotors: of the centre of inertia, and of the plain mean of the buses with inertia."""
    rows = np.unique(assembly.rotor_bus[inertia > 0])
    return np.vstack([inertia / inertia.sum(), assembly.divider[rows].mean(axis=0)])
