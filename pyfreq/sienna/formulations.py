"""The formulations that Sienna ships and the checks cannot follow."""

from collections.abc import Iterable

from pyfreq.errors import InputError

# By what each does that the checks would not see, with the remedy.
REFUSED = {
    "has AC losses. Use DCPPowerModel or PTDFPowerModel": (
        "ACPPowerModel",
        "ACRPowerModel",
        "ACTPowerModel",
        "DCPLLPowerModel",
        "LPACCPowerModel",
        "QCLSPowerModel",
        "QCRMPowerModel",
        "SOCWRConicPowerModel",
        "SOCWRPowerModel",
    ),
    "needs an AC network. Use HVDCTwoTerminalDispatch": ("HVDCTwoTerminalLCC",),
    "moves a phase shifter, which the checks hold at its angle. Use StaticBranch": ("PhaseAngleControl",),
    "belongs to a multi-terminal DC grid. State that as two-terminal links": (
        "DCLosslessLine",
        "DCLossyLine",
        "LinearLossConverter",
        "LosslessConverter",
        "LosslessLine",
        "QuadraticLossConverter",
    ),
    "limits output by water, where the checks need energy. Use HydroEnergyModelReservoir": (
        "HydroTurbineBilinearDispatch",
        "HydroTurbineWaterLinearCommitment",
        "HydroTurbineWaterLinearDispatch",
        "HydroWaterFactorModel",
        "HydroWaterModelReservoir",
    ),
    "shifts load in time. Use StaticPowerLoad or PowerLoadDispatch": ("PowerLoadShift",),
    "deploys regulation. Use a dispatch formulation": ("DeviceLimitedRegulation", "ReserveLimitedRegulation"),
}


def require_supported(formulations: Iterable[str]) -> None:
    """Raise `InputError` if any is refused. One of the user's own passes, if `quantities` can read it."""
    used = set(formulations)
    if found := [f"{name} {why}." for why, names in REFUSED.items() for name in names if name in used]:
        raise InputError(f"pyfreq cannot check this Julia template: {' '.join(found)}")
