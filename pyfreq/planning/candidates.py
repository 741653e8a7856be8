"""What could be built: the table of candidates, and the case with some of them in it."""

from collections.abc import Sequence
from math import floor, log10
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, JsonValue, model_validator

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.faults import Faults
from pyfreq.io.tabular.fields import dynamic_columns, field_columns, read_cell
from pyfreq.io.tabular.table import Names, Table
from pyfreq.io.tabular.table_files import read_table
from pyfreq.io.tabular.text_files import located
from pyfreq.record import Record
from pyfreq.system import Offer, System, Unit
from pyfreq.system.components import Name

Sizes = tuple[float, ...]
"""MW by candidate."""

_FEWEST_STEPS = 200
_BATTERY = (("bus", "max_mw", "duration_h"), ("efficiency", "step_mw", "reserves"))
# By kind, the fields that it needs and those that it may have, of the ones that only some kinds take.
_FIELDS = {
    "grid_following": _BATTERY,
    "grid_forming": _BATTERY,
    "condenser": (("bus", "max_mw"), ("step_mw",)),
    "response": (("units",), ("reserves", "max_mw", "step_mw")),
}
_LISTS = ("units", "reserves")


class Candidate(Record):
    """A row of the table of candidates. It may also have the dynamic columns of units.csv."""

    name: Name = Field(description="Unique among candidates and units.")
    kind: Literal["grid_following", "grid_forming", "condenser", "response"] = Field(
        description="A `grid_following` or `grid_forming` battery, a `condenser`, or `response` fitted to "
        "existing units."
    )
    bus: Name | None = Field(default=None, description="Where a battery or condenser connects.")
    units: tuple[Name, ...] = Field(default=(), description="The units that response is fitted to.")
    max_mw: float | None = Field(
        default=None,
        gt=0,
        le=1e6,
        description="The largest size; MVA for a condenser. Response has its units' own, and is fitted whole "
        "unless it offers `reserves`.",
    )
    step_mw: float | None = Field(
        default=None, gt=0, description="Sizes are multiples of this. Default: at most 0.5 % of `max_mw`."
    )
    cost_per_mw_year: float = Field(default=0, ge=0, le=1e12, description="$ a year for each MW built.")
    cost_per_year: float = Field(default=0, ge=0, le=1e15, description="$ a year if any of it is built.")
    duration_h: float | None = Field(default=None, gt=0, le=1000, description="A battery's MWh for each MW.")
    efficiency: float = Field(default=0.95, gt=0, le=1, description="Of charging, and of discharging.")
    reserves: tuple[Name, ...] = Field(
        default=(), description="The case's reserves and products that it offers, each up to its size."
    )
    dynamics: dict[str, JsonValue] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, allowed = _FIELDS[self.kind]
        given = {name for name in self.model_fields_set if getattr(self, name) not in (None, ())}
        missing = [name for name in needed if name not in given]
        if self.kind == "condenser" and "inertia_s" not in self.dynamics:
            missing.append("inertia_s")
        if not given & {"cost_per_mw_year", "cost_per_year"}:
            missing.append("cost_per_mw_year or cost_per_year")
        if missing:
            raise ValueError(f"it needs {' and '.join(missing)}")
        idle = given & {name for both in _FIELDS.values() for names in both for name in names}
        idle -= {*needed, *allowed}
        if self.kind != "response":
            idle |= self.dynamics.keys() & {"response", "rating_mva"}
        if idle:
            raise ValueError(f"{' and '.join(sorted(idle))} would have no effect on the kind {self.kind}")
        if self.step_mw and self.max_mw and self.step_mw > self.max_mw:
            raise ValueError(f"step_mw {self.step_mw:g} is above max_mw {self.max_mw:g}")
        return self

    @property
    def unit_of_size(self) -> str:
        return "MVA" if self.kind == "condenser" else "MW"

    def yearly_cost(self, size_mw: float) -> float:
        return self.cost_per_year + self.cost_per_mw_year * size_mw if size_mw else 0.0

    def size_within(self, size_mw: float) -> float:
        """The largest size that can be built, up to this one."""
        assert self.max_mw is not None
        step_mw = self.smallest_mw
        return float(round(step_mw * floor(max(min(size_mw, self.max_mw), 0) / step_mw + 1e-9), 9))

    @property
    def smallest_mw(self) -> float:
        assert self.max_mw is not None
        return self.step_mw or 10.0 ** floor(log10(self.max_mw / _FEWEST_STEPS))

    @property
    def largest_mw(self) -> float:
        return self.size_within(float("inf"))

    def new_unit(self, size_mw: float) -> Unit:
        """The battery or condenser."""
        shared = {"name": self.name, "bus": self.bus, **self.dynamics}
        if self.kind == "condenser":
            return Unit(kind="condenser", max_mw=0, rating_mva=size_mw, **shared)
        energy_mwh = size_mw * (self.duration_h or 0)
        return Unit(
            kind="storage",
            technology="Planned storage",
            response="grid_forming" if self.kind == "grid_forming" else "fast_droop",
            max_mw=size_mw,
            charge_mw=size_mw,
            energy_mwh=energy_mwh,
            # It starts half full, and selling that energy must not pass for a saving.
            midnight_energy_mwh=energy_mwh / 2,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
            **shared,
        )


def with_built(system: System, candidates: Sequence[Candidate], sizes: Sizes) -> System:
    """The case with candidates built to these sizes. New units follow its own."""
    units, offers = list(system.units), list(system.offers)
    for candidate, size_mw in zip(candidates, sizes):
        if not size_mw:
            continue
        positions = [system.unit_index[name] for name in candidate.units]
        for position in positions:
            units[position] = units[position].replace(**candidate.dynamics)
        if not positions:
            positions = [len(units)]
            units.append(candidate.new_unit(size_mw))
        total_mw = sum(units[position].max_mw for position in positions)
        offers += [
            Offer(reserve=reserve, unit=units[at].name, max_mw=size_mw * units[at].max_mw / total_mw)
            for reserve in candidate.reserves
            for at in positions
        ]
    return system.replace(units=units, offers=offers) if any(sizes) else system


def option_name(candidates: Sequence[Candidate], sizes: Sizes) -> str:
    """What is built, in words."""
    parts = [f"{c.name} {size:,.10g} {c.unit_of_size}" for c, size in zip(candidates, sizes) if size]
    return " + ".join(parts) or "Nothing"


def read_candidates(source: str | Path | pd.DataFrame, system: System) -> tuple[list[Candidate], list[str]]:
    """The candidates in a table, and notes on what was assumed or not used in reading it.

    Raises:
        InputError: With every row that is bad, or does not fit the case.
    """
    if not isinstance(source, str | Path | pd.DataFrame):
        raise InputError(f"the candidates must be a file or a data frame, not a {type(source).__name__}")
    known = [*(name for name in Candidate.model_fields if name != "dynamics"), *dynamic_columns()]
    given = source if isinstance(source, pd.DataFrame) else Path(source).expanduser()
    table = read_table(given, known, label="candidates")
    columns, ignored = field_columns(table, known)
    for name in ("name", "kind"):
        table.column(name)
    if not len(table):
        raise table.error("there are no rows under the header")
    candidates, faults, taken = [], Faults(), set(system.unit_index)
    for row in range(len(table)):
        with faults.caught():
            fields = _row_fields(table, row, columns, system)
            with located(table.place(row)):
                candidate = Candidate(**fields)
                if candidate.name in taken:
                    raise InputError(f"{candidate.name!r} is already the name of a unit or a candidate")
                taken.add(candidate.name)
                candidates.append(_fitted_to(system, candidate))
    faults.raise_all()
    with located(table.source):
        with_built(system, candidates, tuple(candidate.largest_mw for candidate in candidates))
    assumed = [
        f"{c.name} states no efficiency, so {c.efficiency:g} each way is assumed."
        for c in candidates
        if c.duration_h and "efficiency" not in c.model_fields_set
    ]
    return candidates, [*table.notes, *ignored, *assumed]


def _row_fields(table: Table, row: int, columns: dict[str, int], system: System) -> dict[str, Any]:
    names = {
        "bus": system.bus_index,
        "units": system.unit_index,
        "reserves": [r.name for r in system.reserves],
    }
    fields, faults = dict[str, Any](dynamics={}), Faults()
    for field, column in columns.items():
        if not (text := table.text(row, column)):
            continue
        with faults.caught():
            if field in names:
                known = Names(names[field])
                parts = [text] if known.get(text) or field not in _LISTS else text.split("|")
                found = [known.get(part.strip()) for part in parts]
                if None in found:
                    unknown = parts[found.index(None)].strip()
                    cause = f"the case has no {unknown!r}.{did_you_mean(unknown, known.known)}"
                    raise table.error(cause, row, column)
                fields[field] = tuple(dict.fromkeys(found)) if field in _LISTS else found[0]
            elif field == "efficiency":
                fields[field] = table.number(row, column, share=True)
            elif field in Candidate.model_fields:
                fields[field] = read_cell(table, row, column, Candidate, field)
            else:
                fields["dynamics"][field] = read_cell(table, row, column, Unit, field)
    faults.raise_all()
    return fields


def _fitted_to(system: System, candidate: Candidate) -> Candidate:
    """The candidate with its largest size, once it is known to change the case."""
    if candidate.kind == "response":
        own_mw = sum(system.units[system.unit_index[name]].max_mw for name in candidate.units)
        if candidate.reserves and not own_mw:
            raise InputError("its units have no output from which to offer a reserve")
        if candidate.reserves:
            candidate = candidate.replace(max_mw=candidate.max_mw or own_mw)
        elif candidate.max_mw or candidate.step_mw:
            raise InputError("response that offers no reserves is fitted whole: leave out max_mw and step_mw")
        else:
            whole_mw = own_mw or sum(system.units[system.unit_index[n]].rating_mva for n in candidate.units)
            candidate = candidate.replace(max_mw=whole_mw, step_mw=whole_mw)
    built = with_built(system, [candidate], (candidate.largest_mw,))
    for name in () if candidate.reserves else candidate.units:
        if _response(system, name) == _response(built, name):
            raise InputError(
                f"it changes nothing in how {name!r} responds. State the fields that do, such as response "
                "and droop_pu, or reserves for it to offer."
            )
    return candidate


def _response(system: System, name: str) -> tuple[Any, ...]:
    unit = system.modelled_units[system.unit_index[name]]
    return (unit.family.name, unit.can_trip, unit.rating_mva, *(getattr(unit, f) for f in unit.family.fields))
