"""A floor under the online machines' inertia: the benchmark of Liu and others (2024)."""

from pathlib import Path
from typing import ClassVar

import numpy as np
from pydantic import Field

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.formulation.ledger import INERTIA
from pyfreq.dynamics.locational import stored_energy_mw_s
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.record import Record
from pyfreq.security.cuts import Relief
from pyfreq.settings import Settings
from pyfreq.system import System

# The paper's 350 MW s, for a peak load of 200 MW.
_FLOOR_PER_PEAK_S = 1.75
# The constraint is scaled to MW of a typical machine, the unit of the security slack.
_TYPICAL_INERTIA_S = 4.0


class Options(Record):
    """The options of `min-inertia`."""

    inertia_mw_s: float | None = Field(
        default=None, gt=0, description="The floor. Default: 1.75 s times the case's peak load."
    )


def machine_inertia_mw_s(system: System) -> Floats:
    """H times the rating of each synchronous unit; inverters give none."""
    return np.asarray(
        stored_energy_mw_s(system) * [u.response == "synchronous" for u in system.modelled_units]
    )


def machine_relief(system: System, per_mw_s: float) -> Relief:
    """The relief of a constraint that counts the inertia of machines, wherever they are."""
    share = [np.ones(len(system.buses)), machine_inertia_mw_s(system) > 0, np.zeros(len(system.offers))]
    return Relief({INERTIA: per_mw_s}, np.concatenate(share))


def require_machines(system: System, method: str) -> None:
    """Raise `InputError` unless the case has the inertia that the method counts."""
    if not system.has_dynamics:
        raise InputError(
            f"method {method!r} needs each machine's inertia_s and rating_mva, and case {system.name!r} has "
            "no dynamic data"
        )
    if not machine_inertia_mw_s(system).any():
        raise InputError(
            f"method {method!r} counts the inertia of machines, and no unit of case {system.name!r} has "
            "response 'synchronous' and a rating_mva above 0"
        )


class MinInertia(Method):
    """In every step, `sum(on * H * rating) + excess >= floor`, over the synchronous units."""

    options_type: ClassVar[type[Record]] = Options

    def check(self, system: System, settings: Settings) -> None:
        _floor_mw_s(system, Options(**settings.method_options))

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        self.floor_mw_s = _floor_mw_s(system, self.options)
        note = f"The machines online hold at least {self.floor_mw_s:,.0f} MW s, whatever the limits."
        if self.options.inertia_mw_s is None:
            note += (
                f" That is {_FLOOR_PER_PEAK_S:g} s of the case's peak load; inertia_mw_s sets another floor."
            )
        self.notes.append(note)

    def add_rows(self, model: LabelledModel) -> None:
        inertia = (model.on * machine_inertia_mw_s(self.system)[:, None]).sum()
        excess = (self.floor_mw_s - inertia) * (1 / _TYPICAL_INERTIA_S) - model.security_excess
        rows = model.problem.add_rows("minimum inertia", excess, upper=0)
        model.ledger.add_by_step(rows, machine_relief(self.system, 1 / _TYPICAL_INERTIA_S), "")
        model.publish("inertia_mw_s", inertia)
        model.publish("inertia_short_mw_s", model.security_excess * _TYPICAL_INERTIA_S)


def _floor_mw_s(system: System, options: Options) -> float:
    require_machines(system, "min-inertia")
    floor_mw_s = options.inertia_mw_s or _FLOOR_PER_PEAK_S * float(system.load_mw.sum(axis=0).max())
    if floor_mw_s > (most_mw_s := machine_inertia_mw_s(system).sum()) * (1 + 1e-9):
        raise InputError(
            f"all the machines of case {system.name!r} hold {most_mw_s:,.1f} MW s, under the floor of "
            f"{floor_mw_s:,.1f} MW s: give a lower one with the method's option inertia_mw_s"
        )
    return floor_mw_s
