"""Blocks that are not plain: any number of states and elements, interpreted signal by signal.

The states are discretised exactly for inputs and elements that are linear over the step. The elements are
then evaluated in the order in which they were drawn, and each one's change corrects the states at once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from pyfreq.arrays import Floats, Ints
from pyfreq.devices.drawing import CLIP, CURVE, DELAY, LATCH, LIMIT, PRODUCT, STATE, UNUSED, Drawing
from pyfreq.dynamics.compiled import compiled

_compiled = compiled("contract", "nsz", "arcp")


class Tables(NamedTuple):
    """Several drawings' arrays, block by block, padded to one size. See `Drawing`.

    Attributes:
        kinds: Block by signal.
        points: By block, where the outputs of a curve's points start among its settings.
        scale_mw: By block, 1 per unit of its power.
        slots: Block by signal: a delay's row in `Memory.past`.
    """

    kinds: Ints
    inputs: Floats
    output: Floats
    settings: Floats
    held: Ints
    steady: Floats
    steady_output: Floats
    points: Ints
    scale_mw: Floats
    slots: Ints
    frequency_hz: float

    @staticmethod
    def of(
        parts: Sequence[tuple[Drawing, Ints]], scale_mw: Floats, room: Floats, frequency_hz: float
    ) -> "Tables":
        """Some rows of each drawing. `room` holds, by block, the four limits of the unit in MW and MW/s."""
        count, size = len(scale_mw), max((len(drawing.kinds) for drawing, _ in parts), default=2)
        settings = np.zeros(
            (count, size, max((drawing.settings.shape[2] for drawing, _ in parts), default=4))
        )
        kinds, held = np.full((count, size), UNUSED), np.full((count, size), -1)
        (inputs, steady), outputs = np.zeros((2, count, size, size)), np.zeros((2, count, size))
        points, first = np.zeros(count, np.intp), 0
        for drawing, rows in parts:
            at, own, width = (
                slice(first, first := first + len(rows)),
                len(drawing.kinds),
                drawing.settings.shape[2],
            )
            kinds[at, :own], held[at, :own] = (
                np.where(drawing.used[rows], drawing.kinds, UNUSED),
                drawing.held[rows],
            )
            inputs[at, :own, :own] = drawing.inputs[rows] * drawing.used[rows, :, None]
            steady[at, :own, :own] = drawing.steady[rows, :-1]
            outputs[:, at, :own] = drawing.output[rows], drawing.steady[rows, -1]
            settings[at, :own, :width], points[at] = drawing.settings[rows], width // 2
        block, signal = np.nonzero(kinds == LIMIT)
        tightest = np.minimum(np.abs(settings[block, signal, :4]), (room / scale_mw[:, None])[block])
        settings[block, signal, :4] = tightest * [-1, 1, 1, 1]
        slots = np.cumsum(kinds == DELAY).reshape(kinds.shape) - 1
        return Tables(
            kinds,
            inputs,
            outputs[0],
            settings,
            held,
            steady,
            outputs[1],
            points,
            scale_mw,
            slots,
            float(frequency_hz),
        )

    def discretised(self, step_s: float) -> Floats:
        """Block by 2 by signal by signal: the next states from all signals, and from their steady changes."""
        count, size = self.kinds.shape
        states = self.kinds == STATE
        matrix, dynamic = np.zeros((count, 2 * size, 2 * size)), states.any(axis=1)
        matrix[:, :size, :size] = self.inputs * states[:, :, None] * step_s
        matrix[:, :size, size:] = np.eye(size) * ~states[:, :, None]
        if dynamic.any():
            matrix[dynamic] = expm(matrix[dynamic])
        matrix[np.abs(matrix) < 1e-14] = 0
        return np.stack([matrix[:, :size, :size], matrix[:, :size, size:]], axis=1)


class Memory(NamedTuple):
    """What the blocks remember. The last axis of all but `step` is the lane.

    Attributes:
        signals: Block by signal.
        latched_s: Block by signal: when a latch passed its threshold, or infinite.
        latch_input: Block by signal: its input at the last step.
        past: By delay, its input at the latest steps, as a ring.
        step: What `Tables.discretised` gives for the present step.
    """

    signals: Floats
    latched_s: Floats
    latch_input: Floats
    past: Floats
    step: Floats

    @staticmethod
    def at_rest(tables: Tables, lanes: int, remembered: int) -> "Memory":
        """With room for this many steps of each delay's input."""
        count, size = tables.kinds.shape
        signals, latched_s, latch_input = np.zeros((3, count, size, lanes))
        past = np.zeros((np.count_nonzero(tables.kinds == DELAY), remembered, lanes))
        return Memory(signals, latched_s + np.inf, latch_input, past, np.zeros((count, 2, size, size)))


@_compiled
def respond(tables: Tables, memory: Memory, responders: Any, ports: Any, times_s: Floats, now: int) -> None:
    """Advances every block to `times_s[now]`, and adds its power to its port's."""
    size, lanes = memory.signals.shape[1:]
    step_s, per_hz = times_s[now] - times_s[now - 1], 1 / tables.frequency_hz
    coming, given, value = np.empty((size, lanes)), np.empty(lanes), np.empty(lanes)
    for block in range(len(responders)):
        unit, kinds, signals = responders[block], tables.kinds[block], memory.signals[block]
        port, band, carried, ramped = (
            ports[unit.port],
            unit.dead_band,
            memory.step[block, 0],
            memory.step[block, 1],
        )
        for lane in range(lanes):
            drop = port.speed[lane] + step_s * port.slope[lane]
            coming[0, lane], coming[1, lane] = (drop - min(max(drop, -band), band)) * per_hz, drop * per_hz
        for row in range(2, size):
            if kinds[row] == STATE:
                _combine(carried[row], signals, coming[row])
                for lane in range(lanes):
                    coming[row, lane] += ramped[row, 0] * (coming[0, lane] - signals[0, lane])
                    coming[row, lane] += ramped[row, 1] * (coming[1, lane] - signals[1, lane])
        for row in range(size):
            if row < 2 or kinds[row] == STATE:
                for lane in range(lanes):
                    signals[row, lane] = coming[row, lane]
        for row in range(2, size):
            kind = kinds[row]
            if kind < LIMIT:
                continue
            inputs, settings, loop = tables.inputs[block, row], tables.settings[block, row], 0.0
            _combine(inputs, signals, given)
            if kind in (LIMIT, CLIP):
                # What the limiter feeds back to its own input within the step is solved for, to stay stable.
                for state in range(2, size):
                    if kinds[state] == STATE:
                        loop += inputs[state] * ramped[state, row]
                loop = min(loop, 0.5)
                fall, rise = settings[2] * step_s, settings[3] * step_s
                for lane in range(lanes):
                    change = min(max((given[lane] - signals[row, lane]) / (1 - loop), -fall), rise)
                    value[lane] = min(max(signals[row, lane] + change, settings[0]), settings[1])
            elif kind == CURVE:
                for lane in range(lanes):
                    value[lane] = _on_curve(settings, tables.points[block], given[lane])
            elif kind == DELAY:
                _delay(memory.past[tables.slots[block, row]], given, value, times_s, now, settings[0])
            elif kind == LATCH:
                latched_s, before = memory.latched_s[block, row], memory.latch_input[block, row]
                for lane in range(lanes):
                    if given[lane] > settings[0] and np.isinf(latched_s[lane]):
                        beyond = (given[lane] - settings[0]) / (given[lane] - before[lane])
                        latched_s[lane] = times_s[now] - step_s * beyond
                    # A jump is spread over one step, so that it delivers the right energy whenever it comes.
                    since_s = times_s[now] - latched_s[lane] - settings[1] - settings[2] / 2
                    value[lane] = min(max(since_s / max(settings[2], step_s) + 0.5, 0.0), 1.0)
                    before[lane] = given[lane]
            else:
                for lane in range(lanes):
                    value[lane] = given[lane] * signals[row - 1, lane]
            for state in range(2, size):
                if kinds[state] == STATE and ramped[state, row] != 0:
                    weight = ramped[state, row]
                    for lane in range(lanes):
                        signals[state, lane] += weight * (value[lane] - signals[row, lane])
            held = tables.held[block, row]
            if held >= 0:
                for lane in range(lanes):
                    refused = given[lane] + loop * (value[lane] - signals[row, lane]) - value[lane]
                    signals[held, lane] -= refused / inputs[held]
            for lane in range(lanes):
                signals[row, lane] = value[lane]
        _combine(tables.output[block], signals, value)
        for lane in range(lanes):
            drop = signals[1, lane] * tables.frequency_hz
            power = _within_room(value[lane] * tables.scale_mw[block], drop, unit.up, unit.down)
            unit.power[lane] = power - unit.prompt * drop
            port.power[lane] += unit.share[lane] * unit.power[lane]


@_compiled
def steady_mw(tables: Tables, memory: Memory, responders: Any, lane: int, drop_hz: float) -> float:
    """All the blocks' power once they are at rest at this drop, with each latch as it now is."""
    size, total_mw = tables.kinds.shape[1], 0.0
    signals = np.zeros(size)
    for block in range(len(responders)):
        unit, band = responders[block], responders[block].dead_band
        signals[0] = (drop_hz - min(max(drop_hz, -band), band)) / tables.frequency_hz
        signals[1], power = drop_hz / tables.frequency_hz, 0.0
        for row in range(size):
            kind, value = tables.kinds[block, row], 0.0
            if kind >= LIMIT:
                for column in range(row):
                    value += tables.steady[block, row, column] * signals[column]
                if kind in (LIMIT, CLIP):
                    value = min(max(value, tables.settings[block, row, 0]), tables.settings[block, row, 1])
                elif kind == CURVE:
                    value = _on_curve(tables.settings[block, row], tables.points[block], value)
                elif kind == LATCH:
                    value = 1.0 * np.isfinite(memory.latched_s[block, row, lane])
                elif kind == PRODUCT:
                    value *= signals[row - 1]
            if row >= 2:
                signals[row] = value
            power += tables.steady_output[block, row] * signals[row]
        total_mw += unit.share[lane] * _within_room(
            power * tables.scale_mw[block], drop_hz, unit.up, unit.down
        )
    return total_mw


@_compiled
def _within_room(power_mw: float, drop: float, up_mw: float, down_mw: float) -> float:
    """However a block is drawn, it cannot help by more than the unit has. What does harm is not limited."""
    return min(power_mw, up_mw) if drop > 0 else max(power_mw, -down_mw)


@_compiled
def _combine(coefficients: Floats, signals: Floats, total: Floats) -> None:
    for lane in range(len(total)):
        total[lane] = 0
    for row in range(len(coefficients)):
        coefficient = coefficients[row]
        if coefficient != 0:
            for lane in range(len(total)):
                total[lane] += coefficient * signals[row, lane]


@_compiled
def _on_curve(settings: Floats, points: int, given: float) -> float:
    if given <= settings[0]:
        return float(settings[points])
    for at in range(1, points):
        if given < settings[at]:
            share = (given - settings[at - 1]) / (settings[at] - settings[at - 1])
            return float(
                settings[points + at - 1] + share * (settings[points + at] - settings[points + at - 1])
            )
    return float(settings[2 * points - 1])


@_compiled
def _delay(past: Floats, given: Floats, value: Floats, times_s: Floats, now: int, delay_s: float) -> None:
    then_s = max(times_s[now] - delay_s, 0.0)
    after = min(max(np.searchsorted(times_s, then_s), 1), now)
    share = (then_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    newest, early, late = now % len(past), (after - 1) % len(past), after % len(past)
    for lane in range(len(given)):
        past[newest, lane] = given[lane]
        value[lane] = past[early, lane] + share * (past[late, lane] - past[early, lane])
