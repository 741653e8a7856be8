"""What the mappings of all models share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyfreq.arrays import Complexes
from pyfreq.io.psse.reduction import Transfer, nearest_member
from pyfreq.io.psse.responses.parameters import Parameters

Fields = dict[str, Any]

NO_GOVERNOR = {"governor": "none", "governor_gain": 0.0}
WIDEST_DROP_PU = 0.05
"""A limit is idle if it takes more than this deviation, or this much in a second, to reach it: 3 Hz of 60."""
_UNLIMITED = dict.fromkeys(("valve_max_mw", "valve_min_mw"))
_CLOSE_FIT = 0.05


@dataclass(frozen=True)
class Machine:
    """What a controller's mapping needs to know about its unit.

    Attributes:
        loading: Output in the power flow, in per unit; None if the case has no power flow.
    """

    rating_mva: float
    frequency_hz: float
    inertia_s: float = 0.0
    loading: float | None = None


@dataclass(frozen=True)
class Mapped:
    """A controller in the terms of a family.

    Attributes:
        damping_pu: The turbine's own damping, which adds to the machine's.
        fit_error: RMS error of the step response, as a share of the model's; None if nothing was fitted.
        remarks: How it differs from the model in other ways, none of which adds response.
        warnings: How it may give more response than the model.
    """

    fields: Fields
    damping_pu: float = 0.0
    fit_error: float | None = None
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @property
    def fits_closely(self) -> bool:
        """Whether the error of its fit, if it has one, is too small to warn of."""
        return (self.fit_error or 0) <= _CLOSE_FIT

    @property
    def responds(self) -> bool:
        """Whether it gives any primary response."""
        return "none" not in (self.fields.get("response"), self.fields.get("governor"))

    def all_warnings(self, output_mw: float) -> list[str]:
        """Its `warnings`, with those for a poor fit and for a unit that starts beyond its limit."""
        found, highest_mw = list(self.warnings), self.fields.get("valve_max_mw")
        if not self.fits_closely:
            found.append(f"the fitted step response is more than {_CLOSE_FIT:.0%} RMS from the model's")
        if highest_mw is not None and output_mw > highest_mw + 0.01:
            found.append("the output is above its limit, and is held there, where the model would lower it")
        return found


Mapper = Callable[[Parameters, Machine], Mapped]


def lags(s: Complexes, *times_s: float) -> Any:
    """Lags in series, each 1 / (1 + T s)."""
    return 1 / np.prod([1 + time_s * s for time_s in times_s], axis=0)


def turbine_base(p: Parameters, machine: Machine) -> float:
    """The turbine's rating over the machine's. A TRATE of 0, or none, means that they are the same."""
    return p.get("TRATE") / machine.rating_mva if p.get("TRATE") > 0 else 1.0


def governor_fields(
    family: str,
    p: Parameters,
    machine: Machine,
    droop_pu: float,
    *,
    gain: float = 1.0,
    limits_pu: tuple[float, float] | None = None,
    rates_pu_s: tuple[float, float] = (0, 0),
) -> Fields:
    """The fields that all governors have. Limits and (opening, closing) rates are of power."""
    base = turbine_base(p, machine)
    fields: Fields = {"governor": family, "droop_pu": droop_pu, "governor_gain": gain * base, **_UNLIMITED}
    fields["dead_band_hz"] = max(abs(p.get("DBL")), abs(p.get("DBH"))) * machine.frequency_hz
    fields["opening_pu_s"], fields["closing_pu_s"] = (abs(rate) * base or None for rate in rates_pu_s)
    if limits_pu is not None:
        lowest_mw, highest_mw = (limit * base * machine.rating_mva for limit in limits_pu)
        fields["valve_max_mw"] = max(highest_mw, 0.0)
        fields["valve_min_mw"] = min(lowest_mw, fields["valve_max_mw"])
    return fields


def fitted(
    fields: Fields, free: Sequence[str], target: Transfer, loading: float = 1.0, **others: Any
) -> Mapped:
    family = fields.get("governor") or fields["response"]
    values, error = nearest_member(family, fields, free, target, loading)
    return Mapped(fields | values, fit_error=error, **others)


def with_droop(forward: Any, feedback: Any, s: Complexes, inertia_s: float = 0.0) -> Any:
    """Closes a droop loop around `forward`. Electrical power, if fed back, is the turbine's less 2 H s w."""
    return forward * (1 - 2 * inertia_s * s * feedback) / (1 + forward * feedback)


def with_machine(inertia_s: float, damping_pu: float, governor: Mapped | None) -> Mapped:
    """A synchronous machine with its governor, if it has one."""
    governor = governor or Mapped(NO_GOVERNOR)
    damping_pu += governor.damping_pu
    fields = {"response": "synchronous", "inertia_s": inertia_s, "damping_pu": max(damping_pu, 0.0)}
    negative = ["the damping of the machine and its turbine is below 0, and is raised to 0"] * (
        damping_pu < 0
    )
    return Mapped(fields | governor.fields, warnings=negative)


def reduction_note(model: str, error: float) -> str:
    """A sentence on the error of a fitted model, or an empty string if it is as good as exact."""
    if error < 0.005:
        return ""
    return f"{model} is reduced to a simpler model, whose step response differs by up to {error:.0%} RMS"
