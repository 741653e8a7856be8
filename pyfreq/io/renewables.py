"""The share of the load that wind and solar could meet, and scaling them to a given share."""

from math import isfinite

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.transform import RENEWABLE_KINDS, scale_renewables
from pyfreq.system import System


def renewable_share(system: System, *, hours: range | None = None) -> float:
    """The energy available from wind and solar, before curtailment, as a share of the load's.

    Args:
        system: The case.
        hours: The consecutive steps to measure it over. Default: all of the case's.

    Raises:
        InputError: If the hours are not the case's, or have no load.
    """
    hours = range(system.step_count) if hours is None else hours
    if hours.step != 1 or not 0 <= hours.start < hours.stop <= system.step_count:
        raise InputError(
            f"hours is {hours}: it must be consecutive hours among the case's {system.step_count}"
        )
    lengths_h = system.timeline.lengths_h[hours]
    load_mwh = (system.load_mw[:, hours.start : hours.stop] * lengths_h).sum()
    if load_mwh <= 0:
        raise InputError(f"{system.name!r} has no load in those hours, so there is no renewable share")
    renewable = np.array([unit.kind in RENEWABLE_KINDS for unit in system.units])
    return float((system.max_output_mw(hours)[renewable] * lengths_h).sum() / load_mwh)


def scale_renewables_to_share(system: System, share: float, *, hours: range | None = None) -> System:
    """A copy with all wind and solar plants scaled alike, in every hour, to a given `renewable_share`.

    Args:
        system: The case.
        share: The available energy wanted, as a share of the load's; 0.5 is half.
        hours: The consecutive steps to measure it over. Default: all of the case's.

    Raises:
        InputError: If the share is negative, or there is no wind or solar energy to scale.
    """
    if not (isfinite(share) and share >= 0):
        raise InputError(f"the renewable share is {share!r}: it must be a number, 0 or more")
    present = renewable_share(system, hours=hours)
    if present == 0:
        raise InputError(f"{system.name!r} has no wind or solar energy to scale in those hours")
    return scale_renewables(system, share / present)
