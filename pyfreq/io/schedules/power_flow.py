"""The operating point that a power flow case holds, as a schedule of one hour."""

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.schedules.reader import ROUNDING_MW, GivenSchedule
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import System

# Generation exceeds load by the losses, which are a few per cent.
_NOTED_MISMATCH = 0.06


def operating_point(system: System) -> GivenSchedule:
    """Each unit's `initial_on` and `initial_mw`, and each link's `initial_mw`, in the case's first hour.

    Raises:
        InputError: If the case does not give the output of every unit that could be producing.
    """
    status, power_mw = system.unit_values("initial_on"), system.unit_values("initial_mw")
    most_mw = system.unit_values("max_mw")

    def names(chosen: np.ndarray) -> str:
        return listed([unit.name for unit, is_chosen in zip(system.units, chosen) if is_chosen])

    if (unknown := np.isnan(power_mw) & (status != 0) & (most_mw > 0)).any():
        raise InputError(
            f"{system.name!r} holds no operating point, since it gives no initial_mw for {names(unknown)}. "
            "Give a schedule with --dispatch, or a power flow case such as a PSS/E .raw or MATPOWER .m file."
        )
    power_mw = np.nan_to_num(power_mw)
    standing = np.array([unit.stores_energy or unit.kind == "condenser" for unit in system.units])
    on = np.where(np.isnan(status), (power_mw != 0) | standing, status == 1)
    notes = []
    if (above := power_mw > most_mw + ROUNDING_MW).any():
        notes.append(f"Output above max_mw is taken as given, and leaves no headroom: {names(above)}.")
    supply_mw, load_mw = power_mw.sum(), system.load_mw[:, 0].sum()
    if abs(supply_mw - load_mw) > _NOTED_MISMATCH * abs(load_mw):
        notes.append(
            f"Generation is {supply_mw:,.0f} MW against a load of {load_mw:,.0f} MW, which losses do not "
            "explain. The power flow may not be solved; its outputs are audited as they stand."
        )
    return GivenSchedule(
        first_hour=0,
        on=on[:, None],
        power_mw=power_mw[:, None],
        notes=tuple(notes),
        times=system.times[:1],
        end=system.timeline.edges[1],
        energy_mwh=np.full((len(on), 1), np.nan),
        link_mw=np.array([link.initial_mw for link in system.links], dtype=float).reshape(-1, 1),
    )
