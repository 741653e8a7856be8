"""What each unit of a system adds to the frequency model, in MW, s and Hz."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pyfreq.arrays import Bools, Complexes, Floats, Ints
from pyfreq.devices import PARAMETERS, machine
from pyfreq.devices.block import Diagram
from pyfreq.devices.drawing import CLIP, CURVE, DELAY, LATCH, PRODUCT, Blocks, Drawing, reciprocal
from pyfreq.devices.family import DEAD_BAND, REACTANCE, Family, Parameter, Values
from pyfreq.devices.grid_forming import CURRENT_LIMIT
from pyfreq.errors import InputError
from pyfreq.system import System, Unit


@dataclass(frozen=True, eq=False)
class ExtraDroop:
    """Fast droop beyond that of the units: each bus injects `-mw_hz * w / (1 + lag_s * s)`.

    Attributes:
        mw_hz: The droop at each bus.
        lag_s: The lag of its output.
    """

    mw_hz: Floats
    lag_s: float = 0.1


_DESCRIBED: "WeakKeyDictionary[System, Devices]" = WeakKeyDictionary()


class Devices:
    """Each unit at its full rating; every array is by unit. For a drop of u Hz, its extra output in MW is

        (inertia s + damping + block(s)) u

    The last term is its *primary response*, which needs headroom. A limit that a unit lacks is infinite.

    Attributes:
        damping_mw_hz: A synchronous machine's own damping.
        swing_damping_mw_hz: Its damping against the other machines' mean speed.
        tie_mw_rad: Susceptance between the unit and its bus; infinite if it sits on the bus, and for a unit
            with no inertia, whose output does not depend on an angle.
        responds: Whether it has any primary response.
        beyond_linear: Whether that has an element which the linear model lacks, besides its one limiter.
        blocks: The primary response at full load, linearised.
        gain_mw_hz: The steady primary response, which is `prompt_mw_hz + lagged_mw_hz`.
        prompt_mw_hz: The part that has no lag: grid-forming droop, or a first-order governor's share F.
        lagged_mw_hz: The rest.
        lag_s: The mean delay of that rest, for methods that model it as one first-order lag.
        shapes: The distinct dynamics of the lagged parts, as (A, B, C) with a steady gain of 1.
        shape_of_unit: Position in `shapes`, or -1 for a unit with no lagged response.
        twin_of_unit: A label shared by units with the same dynamics.
    """

    def __init__(self, units: Sequence[Unit], frequency_hz: float) -> None:
        families: list[Family] = [unit.family for unit in units]
        self._families: list[tuple[Family, Ints, Values]] = []
        for family in dict.fromkeys(families):
            members: Ints = np.flatnonzero([other is family for other in families])
            own = [units[member] for member in members.tolist()]
            values: Values = {
                p: np.array([[getattr(unit, p.name)] for unit in own], np.float64) for p in family.typical
            }
            self._families.append((family, members, values))
        self.rating_mva: Floats = np.array([unit.rating_mva for unit in units], dtype=float)
        self._rating_mw_hz, self._frequency_hz = self.rating_mva / frequency_hz, frequency_hz
        self._names = [unit.name for unit in units]
        self._drawn: dict[Family, tuple[Floats | None, Drawing, Blocks]] = {}

        self.inertia_mw_s_hz: Floats = np.zeros(len(units))
        for family, members, of_family in self._families:
            self.inertia_mw_s_hz[members] = family.inertia_s(of_family)[:, 0] * self._rating_mw_hz[members]
        self.damping_mw_hz = self._values(machine.DAMPING, 0) * self._rating_mw_hz
        self.swing_damping_mw_hz = self._values(machine.SWING_DAMPING, 0) * self._rating_mw_hz
        tie_mw_rad = self.rating_mva * reciprocal(self._values(REACTANCE, 0))
        self.tie_mw_rad = np.where((tie_mw_rad > 0) & (self.inertia_mw_s_hz > 0), tie_mw_rad, np.inf)
        self.dead_band_hz = self._values(DEAD_BAND, 0)
        self.opening_mw_s = self._limit_mw(machine.OPENING, np.inf)
        self.closing_mw_s = self._limit_mw(machine.CLOSING, self.opening_mw_s)
        self.current_limit_mw = self._limit_mw(CURRENT_LIMIT, np.inf)
        self.valve_max_mw = self._values(machine.VALVE_MAX, np.inf)
        self.valve_min_mw = self._values(machine.VALVE_MIN, -np.inf)

        self.responds: Bools = np.zeros(len(units), dtype=bool)
        self.beyond_linear: Bools = self.responds.copy()
        for members, drawing in self.drawings_at(np.ones(len(units))):
            self.responds[members] = drawing.responds & (self.rating_mva[members] > 0)
            self.beyond_linear[members] = drawing.has(CLIP, CURVE, DELAY, LATCH, PRODUCT)
        self.blocks = self.blocks_at(np.ones(len(units)))
        self._describe_linear_response()
        traits = [self._values(parameter, -1) for parameter in PARAMETERS.values()]
        self.twin_of_unit = labels(self.rating_mva, self.shape_of_unit, self.inertia_mw_s_hz, *traits)

    @staticmethod
    def of(system: System) -> "Devices":
        """The devices of a system, under its physics. They are described once for each system."""
        if system not in _DESCRIBED:
            _DESCRIBED[system] = Devices(system.modelled_units, system.frequency_hz)
        devices = copy(_DESCRIBED[system])
        devices._drawn = dict(devices._drawn)
        return devices

    def unlimited(self) -> "Devices":
        """The devices as the linear model takes them: with no dead bands, and no limits of their own."""
        free, none = copy(self), np.full(len(self.rating_mva), np.inf)
        free.dead_band_hz, free.valve_min_mw = np.zeros(len(none)), -none
        free.opening_mw_s = free.closing_mw_s = free.current_limit_mw = free.valve_max_mw = none
        return free

    def drawings_at(self, loading: Floats) -> list[tuple[Ints, Drawing]]:
        """The units of each family, and their block diagrams at this output in per unit.

        Raises:
            InputError: If a family's diagram cannot be drawn.
        """
        for family, members, values in self._families:
            known = self._drawn.get(family)
            if known is None or not (known[0] is None or np.array_equal(known[0], loading[members])):
                diagram = Diagram(loading[members], self.rating_mva[members], self._frequency_hz)
                try:
                    drawing = diagram.finish(family.power(diagram, values))
                except ValueError as error:
                    raise InputError(f"the block diagram of family {family.name!r}: {error}") from error
                depends_on = loading[members] if diagram.read_loading else None
                self._drawn[family] = depends_on, drawing, drawing.linearised()
        return [(members, self._drawn[family][1]) for family, members, _ in self._families]

    def blocks_at(self, loading: Floats) -> Blocks:
        """Each unit's primary response at this output in per unit, linearised, from a drop in Hz to MW."""
        self.drawings_at(loading)
        count, states = len(loading), max(own.states for _, _, own in self._drawn.values())
        rates, reset = np.zeros((count, states, states + 2)), np.zeros((count, states))
        demand, output = np.zeros((2, count, states + 2))
        for family, members, _ in self._families:
            own = self._drawn[family][2]
            own = own if own.states == states else own.with_states(states)
            rates[members], demand[members] = own.rates, own.demand
            output[members], reset[members] = own.output, own.reset
        rates[:, :, -2] *= self._rating_mw_hz[:, None]
        demand[:, -2] *= self._rating_mw_hz
        output[:, -2] *= self._rating_mw_hz
        return Blocks(rates, demand, output, reset)

    def response_range_mw(
        self, online: Floats, from_mw: tuple[Floats, Floats], headroom_mw: Floats, footroom_mw: Floats
    ) -> tuple[Floats, Floats]:
        """How far each unit's response can raise and lower its output, within valve and current limits.

        `from_mw` holds the outputs from which it rises and from which it falls.
        """
        share = np.maximum(online, 1e-12)
        highest_mw = share * np.minimum(self.valve_max_mw, self.current_limit_mw)
        lowest_mw = share * np.maximum(self.valve_min_mw, -self.current_limit_mw)
        up_mw = np.minimum(headroom_mw, highest_mw - from_mw[0])
        return up_mw.clip(0), np.minimum(footroom_mw, from_mw[1] - lowest_mw).clip(0)

    def response_mw_hz(self, s: Complexes) -> Complexes:
        """The transfer function of each unit's primary response at full load; unit by `s`."""
        by_shape = np.zeros((len(self.shapes) + 1, len(s)), complex)
        for row, (a, b, c) in zip(by_shape, self.shapes):
            if len(b) == 1:
                row[:] = c[0] * b[0] / (s - a[0, 0])
            else:
                row[:] = np.linalg.solve(s[:, None, None] * np.eye(len(b)) - a, b[:, None])[:, :, 0] @ c
        return np.asarray(
            self.prompt_mw_hz[:, None] + self.lagged_mw_hz[:, None] * by_shape[self.shape_of_unit]
        )

    def admittance_mw_hz(self, s: Complexes) -> Complexes:
        """Output per Hz of drop at the unit's bus, in the Laplace domain and without swing damping."""
        own = self.inertia_mw_s_hz[:, None] * s + self.damping_mw_hz[:, None] + self.response_mw_hz(s)
        return np.asarray(own / (1 + own * s * (1 / (2 * np.pi * self.tie_mw_rad[:, None]))))

    def _describe_linear_response(self) -> None:
        a, b, c, self.prompt_mw_hz = self.blocks.linear()
        if (endless := np.linalg.eigvals(a).real.max(axis=1) > -1e-9).any():
            raise InputError(
                f"unit {self._names[endless.argmax()]!r}: at a steady frequency its response never comes to "
                "rest. An integrator needs a droop or another feedback around it."
            )
        steady = -np.linalg.solve(a, b[:, :, None])[:, :, 0]
        # A response that is later withdrawn has no steady gain. A trace of one lets its shape be scaled by
        # it.
        lagged_mw_hz, trace_mw_hz = np.vecdot(c, steady), 1e-6 * self._rating_mw_hz * c.any(axis=1)
        self.lagged_mw_hz: Floats = np.where(np.abs(lagged_mw_hz) < trace_mw_hz, trace_mw_hz, lagged_mw_hz)
        self.gain_mw_hz: Floats = self.prompt_mw_hz + self.lagged_mw_hz
        # Without a lagged part any time will do; that of the block's own first state is the least surprising.
        own_s = reciprocal(-self.blocks.rates[:, 0, 0])
        self.lag_s: Floats = np.where(own_s > 0, own_s, 1.0)
        self.shapes: list[tuple[Floats, Floats, Floats]] = []
        self.shape_of_unit = np.full(len(a), -1)
        known: dict[bytes, int] = {}
        for unit in np.flatnonzero(self.lagged_mw_hz):
            used = np.flatnonzero(
                (b[unit] != 0) | (c[unit] != 0) | (a[unit] != -np.eye(a.shape[1])).any(axis=1)
            )
            own_a, scale = a[unit][np.ix_(used, used)], np.abs(c[unit]).max()
            own_b, own_c = b[unit, used] * scale / self.lagged_mw_hz[unit], c[unit, used] / scale
            if len(used) == 1:
                own_b, own_c = -own_a[0], np.ones(1)
            key = (np.concatenate([own_a.ravel(), own_b, own_c]).round(12) + 0.0).tobytes()
            if key not in known:
                known[key] = len(self.shapes)
                self.shapes.append((own_a, own_b, own_c))
            self.shape_of_unit[unit] = known[key]
        delays_s = np.array([c @ np.linalg.solve(a @ a, b) for a, b, c in self.shapes]).round(12)
        lagging = self.shape_of_unit >= 0
        self.lag_s[lagging] = delays_s[self.shape_of_unit[lagging]]

    def _values(self, parameter: Parameter, absent: float) -> Floats:
        """A parameter of every unit, with `absent` where it is None or the unit's family lacks it."""
        by_unit = np.full(len(self.rating_mva), np.nan)
        for _, members, values in self._families:
            if parameter in values:
                by_unit[members] = values[parameter][:, 0]
        return np.where(np.isnan(by_unit), absent, by_unit)

    def _limit_mw(self, parameter: Parameter, absent_mw: Floats | float) -> Floats:
        limit_mw = self._values(parameter, np.nan) * self.rating_mva
        return np.where(np.isnan(limit_mw), absent_mw, limit_mw)


def labels(*traits: Floats | Ints) -> Ints:
    """A label for each item, from 0 up, equal where all its traits are equal. Labels follow sorted order."""
    table = np.array(traits, dtype=float)
    order = np.lexsort(table[::-1])
    label = np.zeros(len(order), dtype=np.intp)
    label[order[1:]] = np.cumsum((table[:, order[1:]] != table[:, order[:-1]]).any(axis=0))
    return label
