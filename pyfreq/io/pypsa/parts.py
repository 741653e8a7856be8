"""One component of a network. It records which of its inputs were read, so that the rest can be named."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.io.pypsa.findings import Finding, Findings

Pick = Literal["mean", "lowest", "highest"]
Curve = tuple[Floats, Floats]

CONVERTERS = ("Link", "Process")
_NOMINAL = dict.fromkeys(("Generator", "StorageUnit", *CONVERTERS), "p_nom") | {
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
_PICKS: dict[Pick, Callable[[Floats], Any]] = {"mean": np.mean, "lowest": np.min, "highest": np.max}


def varies(values: Floats) -> bool:
    """Whether a series differs between snapshots by more than rounding."""
    return not (values == values[0]).all() and bool(np.ptp(values) > 1e-9)


class Table:
    """All components of one type, with PyPSA's own table of their attributes.

    Attributes:
        optimised: Whether the network's capacities and dispatch are the result of `optimize`.
        inputs: The default of each attribute that is an input.
        extra_columns: Columns that PyPSA knows nothing of.
    """

    def __init__(self, component: Any, snapshots: pd.Index, findings: Findings, *, optimised: bool) -> None:
        self.kind: str = component.name
        self.snapshots, self.findings, self.optimised = snapshots, findings, optimised
        attributes = component.defaults
        self.defaults: dict[str, Any] = attributes["default"].to_dict()
        self.inputs = {
            name: self.defaults[name]
            for name in attributes.index[attributes["status"].str.startswith("Input")]
        }
        self.extra_columns = [name for name in component.static if name not in self.defaults]
        self.series: dict[str, dict[str, Floats]] = {
            attribute: dict(zip(frame, frame.reindex(snapshots).to_numpy(dtype=float).T))
            for attribute, frame in component.dynamic.items()
            if not frame.empty and not attribute.startswith("mu_")
        }
        self.curves: dict[str, dict[str, Curve]] = {
            attribute: dict(_curves(frame, attribute))
            for attribute, frame in getattr(component, "piecewise", {}).items()
            if not frame.empty
        }
        self.parts = [Part(self, name, row) for name, row in component.static.to_dict("index").items()]


def _curves(frame: pd.DataFrame, attribute: str) -> Iterator[tuple[str, Curve]]:
    for name in frame.columns.unique("name"):
        if len(points := pd.DataFrame(frame[name]).dropna()):
            y = points.pop(attribute).to_numpy(dtype=float)
            yield name, (points.iloc[:, 0].to_numpy(dtype=float), y)


class Part:
    """A bus, generator, link or any other component. Its series are by snapshot.

    Attributes:
        row: Its static values. Looking here does not count as reading them.
        size: The MW, or the MWh of a store, that a finding about it affects.
    """

    def __init__(self, table: Table, name: str, row: dict[str, Any]) -> None:
        self.table, self.kind, self.name, self.row = table, table.kind, name, row
        self._read: set[tuple[str, str]] = set()
        self.size, self.size_unit = 0.0, ""
        if self.kind in _NOMINAL:
            self.size, self.size_unit = self.capacity, "MWh" if self.kind == "Store" else "MW"
        elif self.kind == "Load":
            self.size, self.size_unit = float(abs(self.peek("p_set")).max()), "MW"

    def __getitem__(self, attribute: str) -> Any:
        """A static input; NaN if this version of PyPSA lacks it."""
        self._read.add((attribute, "value"))
        return self.row.get(attribute, np.nan)

    @property
    def active(self) -> bool:
        """False if it is switched off."""
        return bool(self["active"])

    @property
    def extendable(self) -> bool:
        """Whether PyPSA chooses its capacity."""
        return self.kind in _NOMINAL and bool(self[f"{_NOMINAL[self.kind]}_extendable"])

    @cached_property
    def capacity(self) -> float:
        """Nominal MW, or MWh for a store. An extendable one has its optimised value, if there is one."""
        field = _NOMINAL[self.kind]
        value = self[field]
        if self.extendable:
            fixed = self[f"{field}_set"]
            value = self.row[f"{field}_opt"] if self.table.optimised else value if pd.isna(fixed) else fixed
        return max(float(value), 0.0)

    @cached_property
    def ports(self) -> list["Port"]:
        """Where it connects."""
        columns = [name for name in self.table.inputs if name.rstrip("0123456789") == "bus"]
        return [Port(self, name[3:], self[name]) for name in sorted(columns) if _is_given(self.row[name])]

    def peek(self, attribute: str) -> Floats:
        """A result, or an input without counting it as read.

        PyPSA leaves out of its files each series that equals the attribute's default.
        """
        constant = float(self.row.get(attribute, self.table.defaults.get(attribute, np.nan)))
        if not self.has_series(attribute):
            return np.full(len(self.table.snapshots), constant)
        values = self.table.series[attribute][self.name]
        return np.where(np.isnan(values), constant, values)

    def has_series(self, attribute: str) -> bool:
        """Whether the attribute is given by snapshot."""
        return self.name in self.table.series.get(attribute, ())

    def series(self, attribute: str) -> Floats:
        """An input that may vary in time."""
        self._read |= {(attribute, "value"), (attribute, "series")}
        return self.peek(attribute)

    def constant(self, attribute: str, pick: Pick = "mean") -> float:
        """An input that pyfreq holds constant."""
        return self.held(self.series(attribute), f"{self.kind}.{attribute}", pick)

    def held(self, values: Floats, what: str, pick: Pick = "mean") -> float:
        """One value in place of a series, with a warning if it varies."""
        if not varies(values):
            return float(values[0])
        self.differs(f"The variation in time of {what}, whose {pick} is used")
        return float(_PICKS[pick](values))

    def curve(self, attribute: str, *, read: bool = True) -> Curve | None:
        """The breakpoints of a piecewise input, per unit of capacity, and its values there."""
        if read:
            self._read.add((attribute, "curve"))
        return self.table.curves.get(attribute, {}).get(self.name)

    def stated(self, fields: Iterable[str]) -> dict[str, Any]:
        """The values in those extra columns that are named after some of pyfreq's fields."""
        columns = [name for name in fields if name in self.table.extra_columns]
        return {name: self[name] for name in columns if _is_given(self.row[name])}

    def accept(self, *attributes: str) -> None:
        """Count inputs as read, since their effect is had in another way."""
        self._read |= {(attribute, form) for attribute in attributes for form in ("value", "series")}

    def unread(self) -> Iterator[str]:
        """The inputs and extra columns that are not at their default, and that nothing has read."""
        for name, default in (self.table.inputs | dict.fromkeys(self.table.extra_columns)).items():
            value = self.row.get(name)
            if self.curve(name, read=False) is not None:
                form, is_set = "curve", True
            elif self.has_series(name):
                values = self.peek(name)
                form, is_set = "series", bool((~np.isnan(values) & (values != default)).any())
            else:
                form, is_set = "value", _is_given(value) and not (np.isscalar(value) and value == default)
            if is_set and (name, form) not in self._read:
                yield name

    def note(self, text: str, finding: Finding = Finding.ASSUMED) -> None:
        """Record a finding about it."""
        self.table.findings.add(finding, text, self)

    def differs(self, text: str) -> None:
        """Warn of something in it that is not modelled as PyPSA does."""
        self.note(text, Finding.DIFFERS)


@dataclass(frozen=True)
class Port:
    """Where a component meets a bus. PyPSA dispatches each by one variable, its `p`.

    Attributes:
        label: `0`, `1` and so on, or empty if the component has one bus.
    """

    part: Part
    label: str
    bus: str

    @property
    def attribute(self) -> str | None:
        """The input that holds the gain. The first port of a link has none."""
        if self.part.kind == "Link":
            return {"0": None, "1": "efficiency"}.get(self.label, f"efficiency{self.label}")
        return f"rate{self.label}" if self.part.kind == "Process" else "sign"

    def gain(self, *, read: bool = True) -> Floats:
        """MW into the bus for each MW of `p`; at full load, if it is piecewise."""
        if self.attribute is None:
            return np.full(len(self.part.table.snapshots), -1.0)
        values = self.part.series(self.attribute) if read else self.part.peek(self.attribute)
        curve = self.curve(read=False)
        return values if curve is None else np.full(len(values), curve[1][-1])

    def curve(self, *, read: bool = True) -> Curve | None:
        """If the gain is piecewise: `p` at each breakpoint, per unit of capacity, and the gain there."""
        return None if self.attribute is None else self.part.curve(self.attribute, read=read)

    def flow_mw(self, dispatch: Floats) -> Floats:
        """MW into the bus at some values of `p`: one for each snapshot, unless the gain is piecewise."""
        if (curve := self.curve(read=False)) is None:
            return dispatch * self.gain(read=False) + 0.0
        points = curve[0] * self.part.capacity
        return np.asarray(np.interp(dispatch, points, points * curve[1]) * (dispatch != 0))

    def dispatch_for(self, flow_mw: Floats) -> Floats:
        """The reverse of `flow_mw`."""
        gain = self.gain(read=False)
        if (curve := self.curve(read=False)) is None:
            return np.asarray(np.divide(flow_mw, gain, out=0 * flow_mw, where=gain != 0))
        points = curve[0] * self.part.capacity
        return np.asarray(np.interp(abs(flow_mw), abs(points * curve[1]), points) * (flow_mw != 0))

    def range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most that the ratings let into the bus."""
        per_unit = [self.part.peek(f"p_{end}_pu") for end in ("min", "max")]
        if self.curve(read=False) is None:
            ends = [share_of(share * self.gain(read=False), self.part.capacity) for share in per_unit]
        else:
            ends = [self.flow_mw(share * self.part.capacity) for share in per_unit]
        return np.minimum(*ends), np.maximum(*ends)

    def solved_mw(self) -> Floats:
        """What the network's results let into the bus."""
        gain = -1 if self.label else self.part.row["sign"]
        return np.asarray(gain * np.nan_to_num(self.part.peek(f"p{self.label}")) + 0.0)


def share_of(per_unit: Floats, capacity: float) -> Floats:
    """A share of a capacity. No share of an infinite one is zero."""
    return np.asarray(per_unit * np.where(per_unit == 0, 0, capacity))


def _is_given(value: Any) -> bool:
    return value != "" if isinstance(value, str) else not np.all(pd.isna(value))
