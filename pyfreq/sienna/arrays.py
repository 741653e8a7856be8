"""One step of a PowerSimulations.jl (PSI) model as sparse arrays, in per unit and in PSI's own order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pyfreq.arrays import Bools, Floats, Ints
from pyfreq.sienna import runtime


class Label(NamedTuple):
    """What PSI calls a variable or constraint. For a reserve's variables, `meta` is the reserve's name."""

    kind: str
    component: str
    meta: str
    name: str


class Device(NamedTuple):
    """A device that PSI models. `connection` names its bus, or a reservoir's only turbine."""

    component: str
    name: str
    formulation: str
    connection: str


@dataclass(frozen=True, eq=False)
class Labels:
    """For each column or row, its position in `names` and its period; -1 where PSI has no key for it."""

    names: Sequence[Label]
    label: Ints
    period: Ints

    def of_kind(self, *kinds: str, meta: str | None = None) -> Bools:
        """Which columns or rows are of one of these kinds, and have this `meta` if one is given."""
        matches = (name.kind in kinds and meta in (None, name.meta) for name in self.names)
        return np.array([*matches, False])[self.label]

    def sorted_order(self) -> Ints:
        """The columns or rows by label and period.

        PSI's own order changes from one process to the next, since it takes a battery's reserves from a
        `Set`. The search's path, and so its schedule, would change with it.
        """
        rank = np.argsort(sorted(range(len(self.names)), key=self.names.__getitem__))
        return np.lexsort((self.period, np.append(rank, -1)[self.label]))

    def table(self, position_of: Callable[[Label], int], shape: tuple[int, int]) -> Ints:
        """Component by period, the column or row; -1 where there is none.

        Args:
            position_of: The component that a label belongs to, or -1 to leave the label out.
            shape: How many components and periods there are.
        """
        position = np.array([*map(position_of, self.names), -1])[self.label]
        found, table = np.flatnonzero(position >= 0), np.full(shape, -1)
        table[position[found], self.period[found]] = found
        return table


@dataclass(frozen=True, eq=False)
class StepArrays:
    """Minimise `cost @ x + squared_cost @ x**2 + fixed_cost` with `row_lower <= matrix @ x <= row_upper`.

    Attributes:
        start: The time of the first period.
        givens: By period, the statuses, outages and series of power that the step takes as given; and
            the stored energy that it starts from.
        sos2: The columns of each special ordered set of type 2, in order.
        unsupported: Each kind of constraint or cost that the model has and the arrays leave out.
    """

    start: pd.Timestamp
    period_minutes: float
    periods: int
    base_mva: float
    devices: Sequence[Device]
    givens: Mapping[Label, Floats]
    lower: Floats
    upper: Floats
    integer: Bools
    cost: Floats
    squared_cost: Floats
    fixed_cost: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    sos2: Sequence[Ints]
    columns: Labels
    rows: Labels
    unsupported: Sequence[str]


def read_step(step: Any) -> StepArrays:
    """Copy a step of the Julia package out of Julia's memory."""
    start, minutes, periods, base_mva = runtime.call("describe", step)
    found = runtime.call("arrays", step)
    vectors = {
        name: np.array(getattr(found, name))
        for name in ("lower", "upper", "integer", "cost", "squared_cost", "row_lower", "row_upper")
    }
    matrix, sos2 = (_sparse(rows) for rows in (found.matrix, found.sos2))
    return StepArrays(
        start=pd.Timestamp(start),
        period_minutes=minutes,
        periods=periods,
        base_mva=base_mva,
        devices=[Device(*device) for device in runtime.call("devices", step)],
        givens={
            Label(kind, component, "", name): by_period
            for kind, component, names, values in runtime.call("givens", step)
            for name, by_period in zip(names, np.array(values))
        },
        fixed_cost=found.fixed_cost,
        matrix=sparse.csr_array(matrix, (len(vectors["row_lower"]), len(vectors["cost"]))),
        sos2=[sos2[1][a:b][np.argsort(sos2[0][a:b])] for a, b in zip(sos2[2], sos2[2][1:])],
        columns=_labels(found.column_labels),
        rows=_labels(found.row_labels),
        unsupported=list(found.unsupported),
        **vectors,
    )


def _sparse(rows: Any) -> tuple[Floats, Ints, Ints]:
    return np.array(rows.values), np.array(rows.columns), np.array(rows.starts)


def _labels(labels: Any) -> Labels:
    return Labels([Label(*name) for name in labels.names], np.array(labels.label), np.array(labels.period))
