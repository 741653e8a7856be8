"""What the checks need of a PowerSimulations.jl (PSI) model, in whichever way its formulations state it.

Nothing is assumed. A status, a flow or a state of charge that is not found is refused by name, since a
guess could pass an insecure schedule as secure.
"""

import numpy as np

from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.links import Links
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.milp import Linear
from pyfreq.sienna.parts import PsiParts
from pyfreq.system import Schedule

# With no status from another stage, these hold a unit at or above its minimum.
_KEEP_THE_MINIMUM = ("ThermalBasicDispatch", "ThermalStandardDispatch")
# What a link draws at its from end. Under `DCPPowerModel`, `HVDCTwoTerminalDispatch` has two of them.
LINK_FLOWS = {
    "FlowActivePowerVariable": 1,
    "FlowActivePowerFromToVariable": 1,
    "HVDCActivePowerReceivedFromVariable": -1,
}
_LINK_LOSSES = ("HVDCLosses", "HVDCActivePowerReceivedToVariable")
_TOLERANCE_MW, _TOLERANCE_SHARE = 0.01, 1e-5


def status(model: PsiParts) -> Linear:
    """Unit by step: PSI's variable, or the status from an earlier stage, or one that cannot be otherwise."""
    system, positions, steps = model.system, model.positions, model.window.steps
    committed, decided = system.unit_flags("committed"), positions.has("OnVariable")
    given = positions.unit_givens("OnStatusParameter").round()
    held_on = np.isin(positions.formulations, _KEEP_THE_MINIMUM) & (system.unit_values("min_mw") > 0)
    known = (
        decided | ~np.isnan(given[:, 0]) | held_on | system.unit_flags("must_run") | positions.fixed_output
    )
    if names := _named(model, committed & ~known):
        raise InputError(
            f"the Julia model does not say when {names} are online, so their inertia and response are not "
            "known. Give them a commitment formulation or a SemiContinuousFeedforward, or set must_run."
        )
    runs = ~positions.fixed_output[:, None] | (system.max_output_mw(steps) > 0)
    able = np.where(committed[:, None], runs, system.online_by_rule(steps))
    constant = np.nan_to_num(given, nan=1) * ~decided[:, None]
    return (model.matrix.columns(positions.unit_columns("OnVariable")) + constant) * able


def energy(model: PsiParts) -> Linear:
    """Unit by step, the state of charge in MWh. A turbine's is the level of its reservoir."""
    stores = model.system.unit_flags("stores_energy")
    if names := _named(model, stores & ~model.positions.has("EnergyVariable")):
        raise InputError(
            f"the Julia model has no state of charge for {names}, so their response is not known. Give "
            "storage StorageDispatchWithReserves, and a reservoir HydroEnergyModelReservoir."
        )
    return model.mw("EnergyVariable") * stores[:, None]


def link_flow(model: PsiParts) -> Linear:
    """Link by step, the MW that it draws at its `from_bus`.

    A link that PSI leaves out carries nothing, which `require_balance` confirms.
    """
    positions = model.positions
    columns = {kind: positions.link_columns(kind) for kind in LINK_FLOWS}
    unknown = (positions.link_columns() >= 0) & (np.max(list(columns.values()), axis=0) < 0)
    if names := [repr(link.name) for link, lost in zip(model.system.links, unknown.any(axis=1)) if lost]:
        raise InputError(
            f"the Julia model states the flow of {listed(names)} in a way that the checker does not know. "
            "Use HVDCTwoTerminalLossless or HVDCTwoTerminalDispatch."
        )
    flows = [model.in_mw(columns[kind]) * sign for kind, sign in LINK_FLOWS.items()]
    return sum(flows[1:], flows[0])


def tied_links(model: PsiParts) -> Links | None:
    """If a link has losses or a ramp limit, pyfreq's statement of the links, held equal to PSI's."""
    links, positions = model.system.links, model.positions
    if not any(link.loss_share or link.ramp_mw_h is not None for link in links):
        return None
    has_losses = np.max([positions.link_columns(kind)[:, 0] for kind in _LINK_LOSSES], axis=0) >= 0
    if names := [repr(link.name) for link, has in zip(links, has_losses) if link.loss_share and not has]:
        raise InputError(
            f"the Julia model leaves out the losses of {listed(names)}. Use HVDCTwoTerminalDispatch."
        )
    ours = Links(model.problem, model.window)
    difference = ours.flow + ours.losses[: len(links)] - model.link_flow
    model.problem.add_rows("link flow", difference, lower=0, upper=0)
    return ours


def exports(model: PsiParts, *, can_add: bool) -> Linear:
    """Unit by step, new variables for the MW that infeeds export, where PSI has none."""
    system = model.system
    missing = (system.unit_values("min_mw") < 0) & ~model.positions.has("ActivePowerInVariable")
    if (names := _named(model, missing)) and not can_add:
        raise InputError(
            f"{names} can export, but not in the Julia model. Use a Source, with ImportExportSourceModel."
        )
    most_mw = -(system.unit_values("min_mw") * missing)[:, None] * system.in_service(model.window.steps)
    return model.problem.add_variables("export", most_mw.shape, upper=most_mw)


def curtailed_load(model: PsiParts) -> Linear:
    """Bus by step, what PSI's flexible loads go without, MW."""
    buses, columns, full = model.positions.dispatched_loads()
    curtailed = Linear.of(np.zeros((len(model.system.buses), len(model.window.steps))))
    for load, bus in enumerate(buses):
        short = full[load : load + 1] * model.matrix.arrays.base_mva - model.in_mw(columns[load : load + 1])
        curtailed += short.placed(np.array([bus]), len(model.system.buses))
    return curtailed


def require_same_availability(model: PsiParts) -> None:
    """Raise `InputError` if PSI has less of a unit in the kept steps than the checks would count on."""
    positions, kept = model.positions, model.window.kept_steps
    counted_mw = model.system.max_output_mw(model.window.kept)
    theirs_mw = (
        positions.unit_givens("ActivePowerTimeSeriesParameter")[:, :kept] * model.matrix.arrays.base_mva
    )
    theirs_mw[positions.unit_givens("AvailableStatusParameter")[:, :kept] < 1] = 0
    lacking = theirs_mw < counted_mw * (1 - _TOLERANCE_SHARE) - _TOLERANCE_MW
    if names := _named(model, np.asarray(lacking.any(axis=1))):
        raise InputError(
            f"in {model.window.label}, the Julia model has less of {names} available than the system's "
            "series say, so the checker would count on headroom that is not there"
        )


def require_balance(model: PsiParts, schedule: Schedule) -> None:
    """Raise `InputError` unless the power that was found meets the load of each island."""
    system, islands = model.system, model.system.network.island_of_bus
    injection_mw, load_mw = schedule.injection_mw(system), system.load_mw[:, schedule.steps]
    for island in range(islands.max() + 1):
        left_mw = injection_mw[islands == island].sum(axis=0)
        tolerance_mw = _TOLERANCE_MW + _TOLERANCE_SHARE * np.abs(load_mw[islands == island]).sum(axis=0)
        if len(columns := np.flatnonzero(np.abs(left_mw) > tolerance_mw)):
            bus, time = (
                system.buses[int(np.argmax(islands == island))],
                system.times[schedule.steps[columns[0]]],
            )
            raise InputError(
                f"at {time.isoformat()}, the Julia model's output in the island of bus {bus.name!r} is "
                f"{left_mw[columns[0]]:+.2f} MW from the load of {system.name!r}, so the checker does not "
                "see all its power. Every load needs a device model, and the network must have no losses."
            )


def _named(model: PsiParts, units: Bools) -> str:
    names = [repr(unit.name) for unit, chosen in zip(model.system.units, units) if chosen]
    return listed(names) if names else ""
