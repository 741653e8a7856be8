"""Products and reserves with offers, which pyfreq states beside those of PowerSimulations.jl (PSI)."""

import numpy as np

from pyfreq.commitment.constraints.reserves import Reserves
from pyfreq.errors import InputError
from pyfreq.io.sienna.assembly import is_offered
from pyfreq.io.tabular.text_files import listed
from pyfreq.milp import Linear
from pyfreq.sienna.parts import PsiParts
from pyfreq.system import System


def require_statable(system: System) -> None:
    """Raise `InputError` for a reserve that would have to count against PSI's ramps."""
    if names := [repr(r.name) for r in system.reserves if r.within_ramp and is_offered(system, r)]:
        raise InputError(
            f"PowerSimulations.jl cannot count the awards of {listed(names)} against its ramps. "
            "Clear within_ramp, or use the engine 'native'."
        )


def add_own_reserves(model: PsiParts) -> Reserves:
    """Add the reserves that are not left to PSI, within the room that PSI's own leave."""
    system, nothing = model.system, Linear.of(np.zeros(model.on.shape))
    require_statable(system)
    chosen = [reserve for reserve in system.reserves if reserve not in model.psi_reserves]
    own = Reserves(chosen)
    up, down = (
        sum(
            (model.held[r.name] for r in model.psi_reserves if r.direction == way and r.stacks and chosen),
            nothing,
        )
        for way in ("up", "down")
    )
    model.headroom, model.footroom = model.headroom - up, model.footroom - down
    own.add_rows(model)
    # A reserve that has no shape leaves its room to the unit's own response.
    model.headroom, model.footroom = model.headroom + up, model.footroom + down
    for reserve in chosen:
        # A user's own model may have a reserve to which the case gives a shape or offers.
        offers, kind = system.offer_table.of_reserve(reserve.name), "ActivePowerReserveVariable"
        both = model.positions.has(kind, reserve.name) & ~np.isin(list(system.unit_index), reserve.units)
        if both.any():
            difference = model.mw(kind, reserve.name) - model.awards_by_unit(offers)
            model.problem.add_rows("award", difference, lower=0, upper=0, where=both[:, None])
    return own
