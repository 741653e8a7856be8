"""The parts of a PowerSimulations.jl (PSI) model on which the functions that complete it work."""

from pyfreq.arrays import Ints
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.status import Status
from pyfreq.milp import Linear
from pyfreq.sienna.matrix import Matrix
from pyfreq.sienna.positions import Positions
from pyfreq.system import Reserve


class PsiParts(LabelledModel):
    """A labelled model, and where PSI's own variables lie in it.

    Attributes:
        matrix: PSI's columns and rows, which come first in `problem`.
        positions: Which of them belong to each unit, link and bus.
        status: Status, starts and stops of the committed units that have them.
        psi_reserves: The reserves that are left to PSI. pyfreq states the others.
        held: By the name of each of those, unit by step, MW.
    """

    matrix: Matrix
    positions: Positions
    status: Status
    psi_reserves: list[Reserve]
    held: dict[str, Linear]

    def mw(self, kind: str, meta: str | None = None) -> Linear:
        """One kind of PSI's variables in MW or MWh, unit by step; 0 for a unit that has none."""
        return self.in_mw(self.positions.unit_columns(kind, meta))

    def in_mw(self, positions: Ints) -> Linear:
        """PSI's columns at these positions, in MW or MWh; 0 where a position is -1."""
        return self.matrix.columns(positions) * self.matrix.arrays.base_mva
