"""Whether a power flow was solved with the machines that stand at its load buses, those of type 1."""

import cmath
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import radians

from pyfreq.system import Branch, Link

# The share of a bus's output by which its balance may miss and still decide. Taps leave some error.
_TOLERANCE = 0.25


@dataclass(frozen=True)
class SolvedFlow:
    """A network with the voltages that its file gives."""

    voltage_pu: Mapping[str, complex]
    load_mw: Mapping[str, float]
    branches: Sequence[Branch]
    links: Sequence[Link]
    base_mva: float

    def needed_buses(self, output_mw: Mapping[str, float], others_mw: float) -> set[str]:
        """Those of these buses whose machines' output the flow needs.

        A bus's own balance decides. Where it cannot, as in a file with a flat start, the output is needed if
        the system's generation is otherwise further from its load, and short of it unless the machines pump.

        Args:
            output_mw: The output that the file gives the machines at each load bus.
            others_mw: That of all other machines.
        """
        solved = len({cmath.phase(voltage) for voltage in self.voltage_pu.values()}) > 1
        taken_mw = self._taken_mw() if solved and output_mw else {}
        needed, unclear = set(), set()
        for bus, mw in output_mw.items():
            if bus in taken_mw and abs(taken_mw[bus] - mw) < _TOLERANCE * abs(mw):
                needed.add(bus)
            elif mw and not (bus in taken_mw and abs(taken_mw[bus]) < _TOLERANCE * abs(mw)):
                unclear.add(bus)
        short_mw = sum(self.load_mw.values()) - others_mw - sum(output_mw[bus] for bus in needed)
        return needed | {bus for bus in unclear if short_mw / output_mw[bus] > _TOLERANCE}

    def _taken_mw(self) -> dict[str, float]:
        """What each bus's load, branches and links take from it."""
        taken_mw = defaultdict(float, self.load_mw)
        for branch in self.branches:
            ends, impedance = (branch.from_bus, branch.to_bus), 1j * branch.reactance_pu
            if impedance and all(bus in self.voltage_pu for bus in ends):
                start = self.voltage_pu[ends[0]] * cmath.rect(1, -radians(branch.phase_shift_deg))
                end = self.voltage_pu[ends[1]]
                current = (start - end) / (branch.loss_coefficient_pu + impedance)
                taken_mw[ends[0]] += (start * current.conjugate()).real * self.base_mva
                taken_mw[ends[1]] -= (end * current.conjugate()).real * self.base_mva
        for link in self.links:
            taken_mw[link.from_bus] += link.initial_mw or 0
            taken_mw[link.to_bus] -= link.initial_mw or 0
        return taken_mw
