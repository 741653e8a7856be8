"""A way to draw a device's response to frequency as a block diagram.

Signals are changes from the schedule, in per unit. They are added and scaled as arrays, with one row for each
unit. A setting is a number, or a column with one row for each unit; NaN means that there is no such limit.
Any feedback must pass through a state.
"""

from collections.abc import Sequence

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.devices import drawing
from pyfreq.devices.drawing import DROP, LIMITED, STATES, Blocks, Drawing, reciprocal

__all__ = ["DROP", "LIMITED", "STATES", "Blocks", "Diagram", "Signal", "interpolate", "reciprocal"]

Signal = Floats
"""A linear combination of a diagram's inputs, states and elements: one row of coefficients for each unit."""
Setting = Floats | float

_MOST_SIGNALS = 64


class Diagram:
    """Draws the block diagram of all units of one family at once.

    Attributes:
        drop: The drop in frequency beyond the dead band, in per unit.
        whole_drop: The same with no dead band.
        rating_mva: Each unit's base for per-unit power.
        frequency_hz: The nominal frequency.
        read_loading: Whether the drawing depends on `loading`.
    """

    def __init__(self, loading: Floats, rating_mva: Floats | float = 1.0, frequency_hz: float = 60.0) -> None:
        self._loading, self.read_loading = loading[:, None], False
        self.rating_mva, self.frequency_hz = np.reshape(rating_mva, (-1, 1)), frequency_hz
        self._kinds: list[int] = []
        self._inputs: list[Signal] = []
        self._settings: list[Floats] = []
        self._holding: list[int] = []
        self.drop, self.whole_drop = self._add(drawing.INPUT), self._add(drawing.INPUT)

    @property
    def loading(self) -> Floats:
        """Each unit's output before the disturbance, in per unit."""
        self.read_loading = True
        return self._loading

    def state(self) -> Signal:
        """A new state, whose derivative `integrate` must set."""
        return self._add(drawing.STATE)

    def integrate(self, state: Signal, rate: Signal) -> None:
        """Sets the derivative of a state."""
        at = int(np.argmax(state[0]))
        if self._kinds[at] != drawing.STATE or (state != (np.arange(_MOST_SIGNALS) == at)).any():
            raise ValueError("integrate takes a signal that Diagram.state returned")
        self._inputs[at] = rate

    def lag(self, signal: Signal, time_s: Setting, state: Signal | None = None) -> Signal:
        """The signal after 1 / (1 + T s), in a new state or the given one. A time of 0 bypasses the lag."""
        state, time_s = self.state() if state is None else state, self._column(time_s, 0)
        self.integrate(state, (signal - state) * reciprocal(time_s))
        return np.where(time_s > 0, state, signal)

    def lead_lag(self, signal: Signal, lead_s: Setting, lag_s: Setting) -> Signal:
        """The signal after (1 + lead s) / (1 + lag s). A lag of 0 bypasses both."""
        share = self._column(lead_s, 0) * reciprocal(self._column(lag_s, 0))
        return share * signal + (1 - share) * self.lag(signal, lag_s)

    def limit(
        self,
        signal: Signal,
        *,
        lower: Setting = np.nan,
        upper: Setting = np.nan,
        falling: Setting = np.nan,
        rising: Setting = np.nan,
        hold: bool = True,
    ) -> Signal:
        """A valve position or power order within the unit's headroom, footroom, valve limits and rates.

        The signal must be in per unit of the steady power that it gives. The options tighten the limits, as
        in `clip`.
        """
        return self._limiter(drawing.LIMIT, signal, self._limits(lower, upper, falling, rising), hold)

    def clip(
        self,
        signal: Signal,
        *,
        lower: Setting = np.nan,
        upper: Setting = np.nan,
        falling: Setting = np.nan,
        rising: Setting = np.nan,
        hold: bool = False,
    ) -> Signal:
        """The signal within limits of its own.

        Args:
            signal: What is limited.
            lower: Its lowest change. A signal that starts beyond a limit can go no further.
            upper: Its highest change.
            falling: Its fastest fall in each second, as a positive number.
            rising: Its fastest rise.
            hold: Whether the newest state in the signal is held at the limit (non-windup).
        """
        limits = self._limits(lower, upper, falling, rising)
        acts = np.isfinite(limits).any(axis=1, keepdims=True)
        return (
            np.where(acts, self._limiter(drawing.CLIP, signal, limits, hold), signal)
            if acts.any()
            else signal
        )

    def curve(
        self, signal: Signal, inputs: Sequence[Setting], outputs: Sequence[Setting], at: Setting = 0.0
    ) -> Signal:
        """The change in a piecewise-linear function of the signal, which is flat beyond its last points.

        Args:
            signal: The change in the function's input.
            inputs: Of the points, in rising order. A unit with a NaN among them bypasses the curve.
            outputs: Of the points.
            at: The input before the disturbance.
        """
        if len(inputs) != len(outputs) or len(inputs) < 2:
            raise ValueError("a curve needs two or more points, each with an input and an output")
        xs = np.hstack([self._column(x - at, np.nan) for x in inputs])
        ys = np.hstack([self._column(y - interpolate(at, inputs, outputs), np.nan) for y in outputs])
        if (np.diff(xs) < 0).any():
            raise ValueError("the inputs of a curve's points must be in rising order")
        acts = np.isfinite((xs + ys).sum(axis=1, keepdims=True))
        return self._element(drawing.CURVE, signal, np.nan_to_num(np.hstack([xs, ys])), acts)

    def delay(self, signal: Signal, time_s: Setting) -> Signal:
        """The signal as it was this long ago."""
        time_s = self._column(time_s, 0)
        return self._element(drawing.DELAY, signal, time_s, time_s > 0)

    def latch(
        self, signal: Signal, threshold: Setting, *, delay_s: Setting = 0.0, ramp_s: Setting = 0.0
    ) -> Signal:
        """0 until `delay_s` after the signal rises past the threshold; then up to 1 in `ramp_s`, for good."""
        settings = [self._column(threshold, np.inf), self._column(delay_s, 0), self._column(ramp_s, 0)]
        if (settings[0] < 0).any():
            raise ValueError("a latch's threshold must not be negative: turn its signal round")
        return self._add(drawing.LATCH, signal, np.hstack(settings)) * np.isfinite(settings[0])

    def multiply(self, first: Signal, second: Signal) -> Signal:
        """The product of two changes."""
        acts = first.any(axis=1, keepdims=True) & second.any(axis=1, keepdims=True)
        self._add(drawing.CLIP, second, self._limits(np.nan, np.nan, np.nan, np.nan))
        return self._add(drawing.PRODUCT, first) * acts

    def finish(self, power: Signal) -> Drawing:
        """The drawing, with this signal as its output. With no `limit` in it, the output is limited."""
        if drawing.LIMIT not in self._kinds:
            power = self.limit(power, hold=False) * power.any(axis=1, keepdims=True)
        count, kinds = len(self._kinds), np.array(self._kinds)
        inputs = np.stack(self._inputs, axis=1)[:, :, :count]
        if not (np.isfinite(inputs).all() and np.isfinite(power).all()):
            raise ValueError("a signal is scaled by a parameter that is None, or is divided by 0")
        points = max(2, *((own.shape[1] + 1) // 2 for own in self._settings))
        settings = np.zeros((len(inputs), count, 2 * points))
        for at, own in enumerate(self._settings):
            if kinds[at] == drawing.CURVE:
                halves = own.reshape(len(own), 2, -1)
                own = np.pad(halves, ((0, 0), (0, 0), (0, points - halves.shape[2])), "edge").reshape(
                    len(own), -1
                )
            settings[:, at, : own.shape[1]] = own
        held = np.full((len(inputs), count), -1)
        for at in self._holding:
            held[:, at] = np.where((inputs[:, at] != 0) & (kinds == drawing.STATE), np.arange(count), -1).max(
                1
            )
        return Drawing(kinds, inputs, power[:, :count], settings, held)

    def blocks(self, power: Signal) -> Blocks:
        """The finished drawing, linearised."""
        return self.finish(power).linearised()

    def _add(self, kind: int, signal: Signal | None = None, settings: Floats | None = None) -> Signal:
        if len(self._kinds) == _MOST_SIGNALS:
            raise ValueError(f"a block may have at most {_MOST_SIGNALS - 2} states and elements")
        new = np.zeros((len(self._loading), _MOST_SIGNALS))
        self._inputs.append(new.copy() if signal is None else signal)
        self._settings.append(new[:, :0] if settings is None else settings)
        new[:, len(self._kinds)] = 1
        self._kinds.append(kind)
        return new

    def _element(self, kind: int, signal: Signal, settings: Floats, acts: Bools) -> Signal:
        """An element that the units for which it does nothing bypass, so that it costs them nothing."""
        return np.where(acts, self._add(kind, signal, settings), signal) if acts.any() else signal

    def _limiter(self, kind: int, signal: Signal, limits: Floats, hold: bool) -> Signal:
        if hold:
            self._holding.append(len(self._kinds))
        return self._add(kind, signal, limits)

    def _limits(self, lower: Setting, upper: Setting, falling: Setting, rising: Setting) -> Floats:
        highest = [np.maximum(self._column(value, np.inf), 0) for value in (upper, falling, rising)]
        return np.hstack([np.minimum(self._column(lower, -np.inf), 0), *highest])

    def _column(self, value: Setting, absent: float) -> Floats:
        return np.asarray(np.where(np.isnan(value), absent, value) + np.zeros(self._loading.shape))


def interpolate(value: Setting, inputs: Sequence[Setting], outputs: Sequence[Setting]) -> Floats:
    """A piecewise-linear function of a setting, such as the gate that gives a unit its `loading`."""
    total = np.asarray(outputs[0] + 0.0 * value)
    for x0, x1, y0, y1 in zip(inputs, inputs[1:], outputs, outputs[1:]):
        share = np.where(x1 > x0, (value - x0) * reciprocal(np.asarray(x1 - x0)), value > x0)
        total = total + (y1 - y0) * share.clip(0, 1)
    return total
