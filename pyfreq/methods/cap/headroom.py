"""The headroom that storage has the energy to sustain, as variables."""

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.model import WindowModel
from pyfreq.milp import Linear
from pyfreq.security.headroom import SUSTAIN_H


def add_usable_headroom(model: WindowModel, upper_mw: Floats) -> Linear:
    """Variables, unit by first hours, under `upper_mw`, each unit's headroom and what its store sustains."""
    problem, storage, wanted = model.problem, model.storage, upper_mw > 0
    hours, stores = slice(upper_mw.shape[1]), storage.units
    usable = problem.add_variables("usable headroom", upper_mw.shape, upper=upper_mw)
    problem.add_rows("usable headroom", usable - model.headroom[:, hours], upper=0, where=wanted)
    floor_mwh, into, out_of = (
        model.system.unit_values(field)[stores, None]
        for field in ("min_energy_mwh", "charge_efficiency", "discharge_efficiency")
    )
    sustained = storage.charge + (storage.energy - storage.charge * into - floor_mwh) * (out_of / SUSTAIN_H)
    beyond = usable[stores] - sustained[:, hours]
    problem.add_rows("energy behind headroom", beyond, upper=0, where=wanted[stores])
    return usable
