"""What solving a window takes from a method, and what it gives back, whatever the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.commitment.formulation.window import Window
from pyfreq.milp.solver import relative_gap
from pyfreq.security.cuts import Checker, Cut
from pyfreq.system import Schedule


class Securing(Protocol):
    """The part of a method that acts on one window. `pyfreq.Method` documents it."""

    def add_rows(self, model: WindowModel) -> None: ...

    def checker(self, window: Window) -> Checker | None: ...

    def relaxation_checker(self, window: Window) -> Checker | None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Solved:
    """One window's answer. Costs and bounds cover the whole window, look-ahead and penalties included.

    Attributes:
        schedule: The kept hours.
        bound: On the model with the cuts that were added to it.
        unconstrained_bound: On the model with no security rows, so it holds whatever the cuts.
        build_seconds: The part of `seconds` spent building and updating the model.
        rejected: How many integer candidates the checker refused.
        kept_cost: The model's own cost of the kept hours, without penalties or services.
        prices: $/MWh, bus by kept hour, from the LP with commitments fixed and the security rows kept.
        services: A method's own quantities, by kept hour.
        service_cost: What the method paid for them, by kept hour.
    """

    schedule: Schedule
    objective: float
    bound: float
    seconds: float
    unconstrained_bound: float = np.nan
    build_seconds: float = np.nan
    rejected: int = 0
    timed_out: bool = False
    kept_cost: float = np.nan
    cuts: Sequence[Cut] = ()
    prices: Floats | None = None
    services: Mapping[str, Floats] = field(default_factory=dict)
    service_cost: Floats | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)
