"""One trip's equations when primary response saturates, and their exact solution over a time step.

A unit's droop *demands* `gain * drop` MW. What exceeds its headroom is the *excess*. The saturating model is
the linear one with that excess withdrawn, by the path that the demand itself takes:

    governor, fast droop:  lag_s q' = min(demand, headroom) - q, and the reheat share at once
    grid-forming:          response = demand - z, with filter_s z' = excess - z

A grid-forming inverter is a voltage source, so it can shed an overload only as fast as it measures it.
Clipping its droop at once would also remove all damping from its swing against the network.
"""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.devices.fleet import Devices
from pyfreq.dynamics.nodal.assembly import Assembler, Assembly
from pyfreq.dynamics.nodal.response import average_weights


def gain_mw_hz(devices: Devices) -> Floats:
    """The primary response that each unit's droop demands per Hz of drop."""
    return devices.prompt_mw_hz + devices.lagged_mw_hz


def demand_weights(assembler: Assembler, assembly: Assembly) -> Floats:
    """Unit by rotor: the MW that each unit's droop demands per Hz of drop."""
    gain = assembly.online * gain_mw_hz(assembler.devices)
    units, weights = np.flatnonzero(gain), np.zeros((len(gain), assembly.rotors))
    weights[units] = gain[units, None] * _ports(assembly, assembler.system.unit_bus, units)
    return weights


def _ports(assembly: Assembly, unit_bus: Ints, units: Ints) -> Floats:
    """Listed unit by rotor: the frequency that each measures, and so also where it acts."""
    ports, rotor = assembly.divider[assembly.rows(unit_bus[units])], assembly.rotor_of_unit[units]
    ports[rotor >= 0] = np.eye(assembly.rotors)[rotor[rotor >= 0]]
    return ports


@dataclass(frozen=True, eq=False)
class Equations:
    """x' = rates @ (x, u). The state x starts with the rotors' frequencies and ends with a constant 1.

    Units at one place with the same dynamics share a *channel*; u is each channel's excess in MW.

    Attributes:
        measured: Channel by rotor: each channel's drop, from the rotors' frequencies.
        observed: Likewise for each bus of the system, then the centre of inertia and the plain mean.
        channel: Of each responding unit; `gain_mw_hz` and `headroom_mw` follow the same order.
        fastest_per_s: A bound on the model's fastest rate.
        shortest_filter_s: Of the grid-forming units; infinite if there are none.
    """

    rates: Floats
    measured: Floats
    observed: Floats
    channel: Ints
    gain_mw_hz: Floats
    headroom_mw: Floats
    fastest_per_s: float
    shortest_filter_s: float

    @staticmethod
    def of(
        assembler: Assembler, after: Assembly, bus: int, lost_mw: float, headroom_mw: Floats
    ) -> "Equations":
        """The equations of an island, as it is after it loses `lost_mw` at `bus`."""
        devices, system, rotors = assembler.devices, assembler.system, after.rotors
        gain = gain_mw_hz(devices)
        units = np.flatnonzero(after.online * gain)
        forming = np.array([unit.response == "grid_forming" for unit in system.units])[units]
        prompt, lag_s = devices.prompt_mw_hz[units] / gain[units], devices.lag_s[units]
        traits = [after.rotor_of_unit[units], system.unit_bus[units], forming, prompt.round(12), lag_s]
        label: dict[tuple[float, ...], int] = {}
        channel = np.array([label.setdefault(key, len(label)) for key in zip(*traits)], dtype=np.intp)
        first = np.unique(channel, return_index=True)[1]
        ports, lag = _ports(after, system.unit_bus, units[first]), after.lag_of_unit[units[first]]
        forming, prompt, lag_s = forming[first], prompt[first], lag_s[first]

        linear, inertia = after.state_matrix(), after.inertia_mw_s_hz
        filters = len(linear) + np.arange(forming.sum())
        size = len(linear) + len(filters) + 1
        inputs, withdrawal = size + np.arange(len(first)), -ports.T / inertia[:, None]
        rates = np.zeros((size, size + len(first)))
        rates[: len(linear), : len(linear)] = linear
        rates[:rotors, size - 1] = -lost_mw * after.divider[after.rows(bus)] / inertia
        rates[:rotors, inputs] = withdrawal * prompt * ~forming
        rates[2 * rotors - 1 + lag[lag >= 0], inputs[lag >= 0]] = ((prompt - 1) / lag_s)[lag >= 0]
        rates[:rotors, filters] = withdrawal[:, forming]
        rates[filters, filters], rates[filters, inputs[forming]] = -1 / lag_s[forming], 1 / lag_s[forming]

        observed = np.zeros((len(system.buses) + 2, rotors))
        observed[after.buses], observed[-2:] = -after.divider, -average_weights(after, inertia)
        lag_stiffness = (after.lagged_mw_hz / after.lag_s) @ np.abs(after.lag_ports)
        swing = (2 * np.pi * np.abs(after.stiffness_mw_rad).sum(axis=1) + lag_stiffness) / inertia
        return Equations(
            rates=rates,
            measured=-ports,
            observed=observed,
            channel=channel,
            gain_mw_hz=(after.online * gain)[units],
            headroom_mw=headroom_mw[units],
            fastest_per_s=float(max(np.sqrt(swing.max()), np.abs(rates.diagonal()).max())),
            shortest_filter_s=float(lag_s[forming].min(initial=np.inf)),
        )


@dataclass(frozen=True, eq=False)
class Step:
    """One time step of several trips, with the excess held. Both matrices act on (x, u), trip by trip.

    Attributes:
        advance: Gives x at the end of the step.
        mean_drop: Gives each channel's mean drop over the step.
    """

    seconds: float
    advance: Floats
    mean_drop: Floats

    @staticmethod
    def short(rates: Floats, measured: Floats, seconds: float) -> "Step":
        """By Taylor series, for a step in which the fastest mode turns by a fraction of a radian."""
        scaled = rates * seconds
        identity = np.eye(*rates.shape[1:])
        mean = identity + scaled / 6
        for order in (5, 4, 3, 2):
            mean = identity + _after(scaled / order, mean)
        return Step(seconds, identity + _after(scaled, mean), measured @ mean[:, : measured.shape[2]])

    def doubled(self) -> "Step":
        """The step that is twice as long."""
        mean_drop = (self.mean_drop + _after(self.mean_drop, self.advance)) / 2
        return Step(2 * self.seconds, _after(self.advance, self.advance), mean_drop)


def _after(outer: Floats, inner: Floats) -> Floats:
    """`outer` applied to (x, u) once `inner` has replaced x."""
    size = inner.shape[1]
    product = outer[:, :, :size] @ inner
    product[:, :, size:] += outer[:, :, size:]
    return product
