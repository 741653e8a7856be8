"""The dispatch in the results that PowerSimulations.jl (PSI) has written, which are what its user reads."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import SolveError
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import Label
from pyfreq.sienna.positions import Positions
from pyfreq.sienna.quantities import LINK_FLOWS
from pyfreq.system import Schedule, System

_OUTPUTS = {
    "ActivePowerVariable": 1,
    "PowerOutput": 1,
    "ActivePowerOutVariable": 1,
    "ActivePowerInVariable": -1,
    "ActivePowerPumpVariable": -1,
}
_STATUS, _ENERGY = "OnVariable", "EnergyVariable"
_TOLERANCE_MW = 1e-4


class Stored:
    """One model's results, at each of the system's steps.

    Args:
        owner: The model's simulation, or the model itself.

    Raises:
        SolveError: They cannot be read.
    """

    def __init__(self, owner: Any, model: Any, system: System, positions: Positions) -> None:
        with runtime.julia_errors("reading its results", SolveError):
            tables = runtime.call("stored", owner, model, (*_OUTPUTS, *LINK_FLOWS, _STATUS, _ENERGY))
        series: dict[Label, Floats] = {}
        self._written = np.ones(system.step_count, dtype=bool)
        for kind, component, names, seconds, values in tables:
            times = pd.to_datetime(np.array(seconds), unit="s")
            table = pd.DataFrame(np.array(values), columns=times).reindex(columns=system.times).to_numpy()
            self._written &= ~np.isnan(table).any(axis=0)
            series |= {Label(kind, component, "", name): row for name, row in zip(names, table)}
        self._system, steps = system, system.step_count
        self._on, energy_mwh = (positions.by_unit(series, kind, steps) for kind in (_STATUS, _ENERGY))
        outputs = [positions.by_unit(series, kind, steps) * sign for kind, sign in _OUTPUTS.items()]
        drawn_mw = _net([positions.by_link(series, kind, steps) * sign for kind, sign in LINK_FLOWS.items()])
        # A schedule has what is sent. In reverse, the from end receives that less the losses.
        arriving = 1 - np.array([link.loss_share for link in system.links])[:, None]
        self._levels = {
            "power_mw": _net(outputs),
            "link_mw": np.where(drawn_mw < 0, drawn_mw / arriving, drawn_mw),
            "energy_mwh": np.where(system.unit_flags("stores_energy")[:, None], energy_mwh, np.nan),
        }

    def instead_of(self, solved: Schedule) -> Schedule | None:
        """The stored schedule of a solve, or None if it is the same.

        PSI stores no output that is fixed, and no status that is given. These stay as solved, but a unit
        whose stored output is under its minimum is off.
        """
        system, steps = self._system, solved.steps
        if not self._written[steps].all():
            raise SolveError(f"they lack the solve from {system.times[steps.start].isoformat()}")
        levels: dict[str, Any] = {
            name: np.where(np.isnan(stored[:, steps]), getattr(solved, name), stored[:, steps])
            for name, stored in self._levels.items()
        }
        power_mw, committed = levels["power_mw"], system.unit_flags("committed")[:, None]
        on = np.where(
            np.isnan(self._on[:, steps]) | ~solved.on & ~committed, solved.on, self._on[:, steps] > 0.5
        )
        on &= ~committed | (power_mw > system.unit_values("min_mw")[:, None] - _TOLERANCE_MW)
        on |= np.abs(power_mw) > _TOLERANCE_MW
        same = all(
            np.allclose(level, getattr(solved, name), 0, _TOLERANCE_MW) for name, level in levels.items()
        )
        return None if same and (on == solved.on).all() else replace(solved, on=on, **levels)


def _net(parts: list[Floats]) -> Floats:
    """Their sum, which is NaN only where all of them are."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
