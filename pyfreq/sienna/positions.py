"""Find pyfreq's units, links and buses among the labels of a PowerSimulations.jl (PSI) model."""

from collections.abc import Mapping

import numpy as np

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.sienna.arrays import Label, Labels, StepArrays
from pyfreq.system import System

OUTPUT_KINDS = ("ActivePowerVariable", "PowerAboveMinimumVariable", "ActivePowerOutVariable")
_DISPATCH_KINDS = (*OUTPUT_KINDS, "ActivePowerInVariable", "ActivePowerPumpVariable", "OnVariable")
_RESERVOIR = "HydroReservoir"


class Positions:
    """Tables, component by step, of PSI's columns and rows; -1 where it has none.

    Attributes:
        formulations: By unit, the name of its formulation; empty if PSI does not model it.
        fixed_output: By unit, whether it produces all it can, and so has no variable.
    """

    def __init__(self, system: System, arrays: StepArrays) -> None:
        """Raises `InputError` unless PSI dispatches exactly the units that pyfreq has read."""
        self._system, self._arrays = system, arrays
        self._links = {link.name: position for position, link in enumerate(system.links)}
        # A reservoir's variables count as those of its turbine.
        turbines = {d.name: d.component for d in arrays.devices if d.component.endswith("Turbine")}
        self._turbine_of = {
            d.name: _position(system.unit_index, turbines.get(d.connection, ""), d.connection)
            for d in arrays.devices
            if d.component == _RESERVOIR
        }
        formulations = {
            self._unit(d.component, d.name): d.formulation
            for d in arrays.devices
            if d.component != _RESERVOIR
        }
        self.formulations = np.array([formulations.get(unit, "") for unit in range(len(system.units))])
        self.fixed_output: Bools = self.formulations == "FixedOutput"
        self._require_same_units()

    def unit_columns(self, kind: str, meta: str | None = None) -> Ints:
        """Unit by step. For a reserve's variables, `meta` is its name."""
        return self._of_units(self._arrays.columns, kind, meta)

    def unit_rows(self, kind: str, meta: str | None = None) -> Ints:
        """Unit by step."""
        return self._of_units(self._arrays.rows, kind, meta)

    def has(self, kind: str, meta: str | None = None) -> Bools:
        """By unit, whether it has a variable of this kind."""
        return np.asarray((self.unit_columns(kind, meta) >= 0).any(axis=1))

    def unit_givens(self, kind: str) -> Floats:
        """Unit by step, one kind of the values that PSI takes as given; NaN where it has none."""
        return self.by_unit(self._arrays.givens, kind, self._arrays.periods)

    def by_unit(self, series: Mapping[Label, Floats], kind: str, steps: int) -> Floats:
        """Unit by step, the series of one kind; NaN for a unit that has none."""
        found = np.full((len(self._system.units) + 1, steps), np.nan)
        for label, values in series.items():
            if label.kind == kind:
                found[self._unit(label.component, label.name)] = values
        return found[:-1]

    def by_link(self, series: Mapping[Label, Floats], kind: str, steps: int) -> Floats:
        """Link by step, likewise."""
        found = np.full((len(self._links) + 1, steps), np.nan)
        for label, values in series.items():
            found[self._link(label, kind)] = values
        return found[:-1]

    def link_columns(self, kind: str | None = None) -> Ints:
        """Link by step. Without a kind, a column of any kind."""
        shape = len(self._links), self._arrays.periods
        return self._arrays.columns.table(lambda label: self._link(label, kind), shape)

    def dispatched_loads(self) -> tuple[Ints, Ints, Floats]:
        """For the loads that PSI may curtail: their buses, their columns by step, and their full power."""
        arrays = self._arrays
        labels = [label for label in arrays.columns.names if _is_load(label.component)]
        loads = {label: i for i, label in enumerate(x for x in labels if x.kind == "ActivePowerVariable")}
        series = [label._replace(kind="ActivePowerTimeSeriesParameter") for label in loads]
        if names := [repr(label.name) for label in series if label not in arrays.givens]:
            raise InputError(f"the Julia model dispatches {listed(names)}, but has no series of their load")
        bus_of = {(d.component, d.name): d.connection for d in arrays.devices}
        buses = [_position(self._system.bus_index, "ACBus", bus_of[x.component, x.name]) for x in loads]
        return (
            np.array(buses, dtype=np.intp),
            arrays.columns.table(lambda label: loads.get(label, -1), (len(loads), arrays.periods)),
            np.abs([arrays.givens[label] for label in series]).reshape(-1, arrays.periods),
        )

    def bus_columns(self, kind: str) -> Ints:
        """Bus by step. An area's or an island's variable is put at one of its buses."""
        return self._of_buses(self._arrays.columns, kind)

    def bus_rows(self, kind: str) -> Ints:
        """Bus by step, likewise."""
        return self._of_buses(self._arrays.rows, kind)

    def _unit(self, component: str, name: str) -> int:
        if component == _RESERVOIR:
            return self._turbine_of.get(name, -1)
        return -1 if _is_load(component) else _position(self._system.unit_index, component, name)

    def _link(self, label: Label, kind: str | None) -> int:
        is_link = kind in (None, label.kind) and label.component.startswith("TwoTerminal")
        return _position(self._links, label.component, label.name) if is_link else -1

    def _of_units(self, labels: Labels, kind: str, meta: str | None) -> Ints:
        def position_of(label: Label) -> int:
            if label.kind != kind or meta not in (None, label.meta):
                return -1
            return self._unit(label.component, label.name)

        return labels.table(position_of, (len(self._system.units), self._arrays.periods))

    def _of_buses(self, labels: Labels, kind: str) -> Ints:
        areas = {bus.area: position for position, bus in enumerate(self._system.buses)}

        def position_of(label: Label) -> int:
            if label.kind != kind or label.meta == "Q":  # Q marks reactive power.
                return -1
            index = areas if label.component == "Area" else self._system.bus_index
            return _position(index, "ACBus", label.name)

        return labels.table(position_of, (len(self._system.buses), self._arrays.periods))

    def _require_same_units(self) -> None:
        system = self._system
        for label in self._arrays.columns.names:
            unknown = _position(system.unit_index, label.component, label.name) < 0
            if unknown and label.kind in _DISPATCH_KINDS and not _is_load(label.component):
                raise InputError(
                    f"the Julia model dispatches the {label.component} {label.name!r}, which is not a unit "
                    f"of {system.name!r}: the checker would not see its power"
                )
        modelled = np.any([self.fixed_output, *map(self.has, OUTPUT_KINDS)], axis=0)
        if names := [
            repr(unit.name) for unit, seen in zip(system.units, modelled) if unit.max_mw and not seen
        ]:
            raise InputError(
                f"the Julia template has no model for {listed(names)}, so the checker would count on units "
                "that are not scheduled. Give their type a device model, or make them unavailable."
            )


def _is_load(component: str) -> bool:
    return component.endswith("Load")


def _position(index: Mapping[str, int], component: str, name: str) -> int:
    """-1 if there is no such component. The reader adds the type to a name that two types share."""
    return index.get(f"{name} ({component})", index.get(name, -1))
