"""PowerSimulations.jl's variables, in per unit and in its order, as our expressions in MW and in ours."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.commitment.formulation import penalties
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.milp import Linear, Problem
from pyfreq.system import Schedule, System

_OUTPUT_KINDS = ("ActivePowerVariable", "PowerAboveMinimumVariable", "ActivePowerOutVariable")
_UNIT_KINDS = (*_OUTPUT_KINDS, "ActivePowerInVariable", "OnVariable")
_SLACK_PRICES = {
    "SystemBalanceSlackUp": penalties.UNSERVED_LOAD,
    "SystemBalanceSlackDown": penalties.UNSERVED_LOAD,
    "ReserveRequirementSlack": penalties.RESERVE_SHORTFALL,
}
KINDS = (
    *_UNIT_KINDS,
    *_SLACK_PRICES,
    "EnergyVariable",
    "ActivePowerReserveVariable",
    "FlowActivePowerVariable",
)


class Label(NamedTuple):
    """What one run of columns, a column for each hour, stands for. `meta` is a reserve's name."""

    kind: str
    component: str
    meta: str
    name: str


class Mirror(WindowModel):
    """A window model whose columns are Julia's, so that cuts become rows exactly as in the native engine.

    It builds no constraint family: `problem` holds only the rows that are to be sent.

    Attributes:
        held: By reserve name, unit by hour, MW.
        unserved: Bus by hour, MW.
    """

    def __init__(
        self, window: Window, base_mva: float, labels: Sequence[Label], fixed: Sequence[tuple[str, str]]
    ) -> None:
        """`fixed` has the type and name of each device that produces all it can, and has no variable."""
        self.window, self.system, self.problem = window, window.system, Problem()
        system, shape = self.system, (len(labels), len(window.hours))
        self._labels, self._base_mva = labels, base_mva
        columns = self.problem.add_variables("julia", shape, lower=-np.inf)
        self._columns = Linear.concatenate([columns, Linear.of(np.zeros((1, shape[1])))])
        self._rows = _rows_by_kind(system, labels)

        count = len(system.units)
        is_fixed = np.isin(np.arange(count), [_position(system.unit_index, *device) for device in fixed])
        has_output = np.any([self._has(kind) for kind in _OUTPUT_KINDS], axis=0)
        _refuse_unmodelled(system, ~has_output & ~is_fixed)
        # A must-run unit has no variable for its status, and neither has one that is only dispatched.
        committed = system.unit_flags("committed")[:, None]
        always = (committed | system.online_by_rule(window.hours)) & ~self._has("OnVariable")[:, None]
        self.on = self._block("OnVariable", count) + always
        self.power = (
            sum((self._mw(kind, count) for kind in _OUTPUT_KINDS), -self._mw("ActivePowerInVariable", count))
            + self.on * (system.unit_values("min_mw") * self._has("PowerAboveMinimumVariable"))[:, None]
            + system.max_output_mw(window.hours) * is_fixed[:, None]
        )
        self.energy = self._mw("EnergyVariable", count) * system.unit_flags("stores_energy")[:, None]
        self.held = {reserve.name: self._mw(f"reserve {reserve.name}", count) for reserve in system.reserves}
        self.unserved = self._mw("SystemBalanceSlackUp", len(system.buses))
        self.security_excess = self._block("SecurityExcess", 1)[0]

    def slack_costs(self) -> tuple[Ints, Floats]:
        """Columns and their prices. PSI's own are per unit of the base, so low that shedding would pay."""
        prices = {kind: price * self._base_mva for kind, price in _SLACK_PRICES.items()}
        prices["SecurityExcess"] = penalties.SECURITY_EXCESS
        costs = np.repeat([prices.get(label.kind, 0.0) for label in self._labels], len(self.window.hours))
        return np.flatnonzero(costs), costs[costs > 0]

    def schedule(self, solution: Floats) -> Schedule:
        """The kept hours of an integer solution."""
        kept = self.window.keep_hours

        def tidy(expression: Linear) -> Floats:
            return np.round(expression[:, :kept].value(solution), 7) + 0.0

        on = tidy(self.on) > 0.5
        return Schedule(
            first_hour=self.window.hours.start,
            on=on,
            power_mw=tidy(self.power) * on,
            energy_mwh=tidy(self.energy),
            reserve_mw={name: tidy(held) * on for name, held in self.held.items()},
            link_mw=tidy(self._mw("FlowActivePowerVariable", len(self.system.links))),
            unserved_mw=tidy(self.unserved),
            surplus_mw=tidy(self._mw("SystemBalanceSlackDown", len(self.system.buses))),
        )

    def _has(self, kind: str) -> Bools:
        return np.isin(np.arange(len(self.system.units)), list(self._rows[kind]))

    def _block(self, kind: str, count: int) -> Linear:
        rows = [self._rows[kind].get(position, len(self._labels)) for position in range(count)]
        return self._columns[np.array(rows, dtype=np.intp)]

    def _mw(self, kind: str, count: int) -> Linear:
        return self._block(kind, count) * self._base_mva


def _rows_by_kind(system: System, labels: Sequence[Label]) -> dict[str, dict[int, int]]:
    """For each kind, the label's row by the position of our component."""
    links = {link.name: position for position, link in enumerate(system.links)}
    areas = {bus.area: position for position, bus in enumerate(system.buses)}
    rows: dict[str, dict[int, int]] = defaultdict(dict)
    for row, (kind, component, meta, name) in enumerate(labels):
        if kind == "SecurityExcess":
            position = 0
        elif kind == "FlowActivePowerVariable":
            position = _position(links, component, name)
        elif kind.startswith("SystemBalanceSlack"):
            if meta == "Q":  # An AC network has slacks for reactive power too.
                continue
            position = _position(areas if component == "Area" else system.bus_index, "ACBus", name)
        else:
            position = _position(system.unit_index, component, name)
        if kind == "ActivePowerReserveVariable":
            kind = f"reserve {meta}"
        if position >= 0:
            rows[kind][position] = row
        elif kind in _UNIT_KINDS:
            raise InputError(
                f"the Julia model dispatches the {component} {name!r}, which is not a unit of "
                f"{system.name!r}: the checker would not see its power"
            )
    return rows


def _position(index: Mapping[str, int], component: str, name: str) -> int:
    """The reader adds the type to a name that two types share. -1 if there is no such component."""
    return index.get(name, index.get(f"{name} ({component})", -1))


def _refuse_unmodelled(system: System, unmodelled: Bools) -> None:
    names = [repr(unit.name) for unit, left_out in zip(system.units, unmodelled) if left_out and unit.max_mw]
    if names:
        raise InputError(
            f"the Julia template has no model for {listed(names)}, so the checker would count on units that "
            "are not scheduled. Give their type a device model, or make them unavailable."
        )
