"""What the mappings of PI governors share, whatever their turbine."""

from collections.abc import Sequence
from typing import Any

from pyfreq.io.psse.reduction import Transfer
from pyfreq.io.psse.responses.mapping import Fields, Machine, Mapped, fitted
from pyfreq.io.psse.responses.parameters import Parameters

PI_TIMES = ("temporary_droop_pu", "reset_s", "speed_filter_s", "valve_s")
# The families have no isochronous control. With this droop, a PI governor settles within 0.06 Hz of it.
_ISOCHRONOUS_DROOP_PU = 0.001


def pi_droop(p: Parameters, name: str) -> tuple[float, tuple[str, ...]]:
    """A PI governor's droop, with a remark if it is isochronous."""
    droop_pu = p.at_least_zero(name)[0] if name in p and p.get("Rselect", 1) else 0.0
    if droop_pu >= _ISOCHRONOUS_DROOP_PU:
        return droop_pu, ()
    return _ISOCHRONOUS_DROOP_PU, (f"isochronous control is read as a droop of {_ISOCHRONOUS_DROOP_PU:g}",)


def rated_flow(machine: Machine) -> float:
    """The loading at which a model with a fixed water time and the hydro family are made to agree."""
    return max(machine.loading, 0.3) if machine.loading else 1.0


def pi_governor(
    fields: Fields, guess: Sequence[float], water_s: float, machine: Machine, target: Transfer, **others: Any
) -> Mapped:
    """The hydro family, which with no water is any PI governor. `guess` follows `PI_TIMES`."""
    fields = fields | dict(zip(PI_TIMES, guess)) | {"water_s": water_s / rated_flow(machine)}
    free = (*PI_TIMES, "water_s") if water_s else PI_TIMES
    return fitted(fields, free, target, rated_flow(machine), **others)
