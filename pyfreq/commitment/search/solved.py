"""What solving a window takes from a method, and what it gives back, whatever the engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from pyfreq.arrays import Bools, Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.prices import Price
from pyfreq.milp.solver import relative_gap
from pyfreq.security.cuts import Checker, Cut
from pyfreq.system import Schedule


@dataclass(frozen=True)
class Unattainable:
    """A proof that no schedule secures a step against a contingency, unless it has a `doubt`.

    Attributes:
        step: Index into `system.times`.
        limit: The limit that cannot be met, such as `nadir` or `rocof`.
        best_value: The best that was reached in any state, in Hz or Hz/s.
        detail: A sentence that says more, if there is more to say.
        doubt: A clause that says why this is only a suspicion.
    """

    step: int
    contingency: str
    limit: str
    best_value: float
    detail: str = ""
    doubt: str = ""


@dataclass(frozen=True)
class Insecurity:
    """Why the search left a step insecure.

    Attributes:
        step: Index into `system.times`.
        reason: `unattainable` if `proof` shows it. `infeasible` if no schedule of the window, from its
            starting state, secures every step without shedding more load. `not found` if the search found no
            secure schedule, though one may exist. `time limit` if time ran out with no sign either way.
        by_cuts: Whether no schedule meets constraints or cuts that can remove a secure one.
        suspicion: The contingency that failed in every state that was tried.
    """

    step: int
    reason: Literal["unattainable", "infeasible", "not found", "time limit"]
    proof: Unattainable | None = None
    by_cuts: bool = False
    suspicion: Unattainable | None = None


@dataclass(frozen=True)
class SearchProgress:
    """A window's search so far. The last three are None until there is a schedule, or a bound for its gap.

    Attributes:
        first_hour: Of the window, as an index into `system.times`.
        cost: Of the best schedule, in $, with its look-ahead and without penalties.
    """

    first_hour: int
    seconds: float
    cost: float | None
    gap: float | None
    insecure_hours: int | None


OnProgress = Callable[[SearchProgress], None]
Build = Callable[[Window], LabelledModel]


class Securing(Protocol):
    """The part of a method that acts on one window. `pyfreq.Method` documents it."""

    @property
    def exact_cuts(self) -> bool: ...

    @property
    def takes_graded_lookahead(self) -> bool: ...

    def add_given_rows(self, model: LabelledModel) -> None: ...

    def add_rows(self, model: LabelledModel) -> None: ...

    def checker(self, window: Window) -> Checker | None: ...

    def relaxation_checker(self, window: Window) -> Checker | None: ...

    def unattainable(self, window: Window) -> Sequence[Unattainable]: ...

    def unpromising(self, window: Window) -> Sequence[Unattainable]: ...

    def keep_off(self, window: Window) -> Bools | None: ...

    def lookahead_method(self) -> "Securing | None": ...

    def standby_method(self) -> "Securing | None": ...

    def fallback_method(self) -> "Securing | None": ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved:
    """One window's answer. Costs and bounds are in $, cover the look-ahead too, and exclude penalties.

    Attributes:
        schedule: The kept steps.
        bound: No schedule that meets the method's constraints and cuts as well as this one costs less.
        bound_is_valid: Whether `bound` holds for every secure schedule, whatever the cuts.
        unconstrained_bound: The cost of the LP relaxation without security, so it holds whatever the cuts.
        target_gap: The gap at which the search would stop, if a method widened the run's.
        build_seconds: The part of `seconds` spent building and updating the model.
        pivots: The simplex iterations of its search.
        timed_out: Whether the time limit changed the search. If not, the answer is the same on any run.
        met_gap: Whether it is within the gap. If neither holds, the schedule stopped improving.
        rejected: How many integer candidates the checker refused.
        kept_cost: The model's own cost of the kept steps, without services.
        insecure: The kept steps that are not secure, each with its reason.
        excess_mw: The slack that the kept steps' security constraints needed, summed.
        prices: LMPs in $/MWh, bus by kept step, from the LP with commitments fixed and the cuts kept.
        marginal_values: Every price, those included, with commitments fixed and relaxed.
        services: A method's own quantities, by kept step.
        service_cost: What the method paid for them, by kept step.
        column_values: The value of each of the model's columns.
        row_duals: The dual of each of its rows, in the LP that gave the LMPs.
    """

    schedule: Schedule
    objective: float
    bound: float
    seconds: float
    bound_is_valid: bool = False
    unconstrained_bound: float = np.nan
    target_gap: float = np.nan
    build_seconds: float = np.nan
    rejected: int = 0
    pivots: int = 0
    timed_out: bool = False
    met_gap: bool = True
    kept_cost: float = np.nan
    cuts: Sequence[Cut] = ()
    insecure: Sequence[Insecurity] = ()
    excess_mw: float = 0.0
    prices: Floats | None = None
    marginal_values: Mapping[Price, Floats] = field(default_factory=dict)
    services: Mapping[str, Floats] = field(default_factory=dict)
    service_cost: Floats | None = None
    column_values: Floats | None = None
    row_duals: Floats | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def stopped_by(self) -> str:
        """Why the search ended."""
        return "time limit" if self.timed_out else "gap" if self.met_gap else "no improvement"

    @property
    def insecure_steps(self) -> set[int]:
        return {found.step for found in self.insecure}

    @property
    def shed_mwh(self) -> float:
        """Load shed and output dumped in the kept steps, rounded so that round-off does not count."""
        shed_mw = (self.schedule.unserved_mw + self.schedule.surplus_mw).sum(axis=0)
        return round(float(shed_mw @ self.schedule.lengths_h), 3)
