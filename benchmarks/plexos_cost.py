"""Where the cost of pyfreq's RTS-GMLC schedule differs from that of PLEXOS's, for the same hours.

    python benchmarks/plexos_cost.py ASSESSED_FOLDER RUN_FOLDER PLEXOS_DA_solution_cost.csv

The two folders come from the public files of GridMod/RTS-GMLC:

    pyfreq assess rts-gmlc --dispatch PLEXOS_DA_solution_generation.csv \\
        --commitment PLEXOS_DA_solution_commitment.csv --out ASSESSED_FOLDER
    pyfreq run rts-gmlc --start 2020-07-05 --days 14 --method none --out RUN_FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import pyfreq
from pyfreq.security.feasibility.cost import operating_costs
from pyfreq.system import State


def figures(run: pyfreq.Run) -> dict[str, float]:
    """Costs by the case's own curves, energy, starts and headroom for reserve."""
    system, schedule = run.system, run.schedule
    costs = operating_costs(system, schedule, State.initial(system))
    technology = np.array([unit.technology for unit in system.units])
    committed, on, power_mw = system.unit_flags("committed"), schedule.on, schedule.power_mw
    starts = (on[:, 1:] & ~on[:, :-1]).sum(axis=1) * committed
    unused_mw = (system.max_output_mw(schedule.hours) - power_mw) * on
    weather = np.isin([unit.kind for unit in system.units], ("wind", "solar"))
    found = {
        "cost, $": run.summary["cost"],
        "  output, $": costs["energy"].sum(),
        "  starts, $": costs["start_stop"].sum(),
    }
    for name in np.unique(technology):
        found[f"{name}, MWh"] = power_mw[technology == name].sum()
    for name in np.unique(technology[committed]):
        chosen = technology == name
        found[f"{name}, output $"] = costs["energy"][chosen].sum()
        found[f"{name}, starts"] = starts[chosen].sum()
        found[f"{name}, unit-hours on"] = on[chosen].sum()
    return found | {
        "wind and solar curtailed, MWh": unused_mw[weather].sum(),
        "mean headroom on committed units, MW": unused_mw[committed].sum(axis=0).mean(),
        "hours with less headroom than all upward reserves": _hours_short(run, unused_mw),
        "insecure hours": run.summary["insecure_hours"],
        "worst nadir, Hz": run.summary["worst_nadir_hz"],
    }


def _hours_short(run: pyfreq.Run, unused_mw: np.ndarray) -> int:
    system = run.system
    upward = [reserve for reserve in system.reserves if reserve.direction == "up"]
    providers = sorted({system.unit_index[name] for reserve in upward for name in reserve.units})
    required_mw = sum(system.requirement_mw[reserve.name] for reserve in upward)
    return int((unused_mw[providers].sum(axis=0) < required_mw - 0.1).sum())


def reported_beyond_ours(assessed: pyfreq.Run, reported: pd.DataFrame) -> dict[str, float]:
    """What PLEXOS reports for its schedule on top of our cost for it, by the hours in which that falls."""
    system, schedule = assessed.system, assessed.schedule
    ours = sum(operating_costs(system, schedule, State.initial(system)).values())
    beyond = reported.reindex(columns=list(system.unit_index), fill_value=0).to_numpy().T - ours
    change = np.diff(schedule.on.astype(int), prepend=schedule.on[:, :1])
    change *= system.unit_flags("committed")[:, None]
    nuclear = np.array([unit.kind == "nuclear" for unit in system.units])[:, None]
    return {
        "reported by PLEXOS, $": reported.to_numpy().sum(),
        "beyond ours in hours of a stop, $": beyond[change < 0].sum(),
        "beyond ours in hours of a start, $": beyond[change > 0].sum(),
        "beyond ours for the nuclear unit, $": beyond[(change == 0) & nuclear].sum(),
        "beyond ours otherwise, $": beyond[(change == 0) & ~nuclear].sum(),
    }


def value_of_stores(run: pyfreq.Run) -> dict[str, float]:
    """The net output of each unit that PLEXOS's files lack, at the price of its bus."""
    prices = run.table("prices")
    return {
        f"{unit.name} at our prices, $": (run.dispatch[unit.name] * prices[unit.bus]).sum()
        for unit in run.system.units
        if unit.stores_energy
    }


def network_use(assessed: pyfreq.Run) -> dict[str, float]:
    """How PLEXOS's dispatch loads our network."""
    flows_mw = assessed.table("flows").abs().to_numpy()[:, : len(assessed.system.branches)]
    over_mw = (flows_mw - assessed.system.network.limit_mw).max(axis=1)
    return {"hours with a branch at its limit": (over_mw > -0.1).sum(), "largest overload, MW": over_mw.max()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("assessed", "run", "plexos_cost"):
        parser.add_argument(name, type=Path)
    paths = parser.parse_args()
    assessed, run = pyfreq.open_run(paths.assessed), pyfreq.open_run(paths.run)
    if not assessed.system.times.equals(run.system.times):
        parser.error("the two folders cover different hours")
    table = pd.DataFrame({"PLEXOS": figures(assessed), "pyfreq": figures(run)})
    table["difference"] = table["pyfreq"] - table["PLEXOS"]
    reported = pd.Series(reported_beyond_ours(assessed, pd.read_csv(paths.plexos_cost, index_col=0)))
    for shown in (reported, table, pd.Series(value_of_stores(run) | network_use(assessed))):
        print(shown.to_string(float_format="{:,.2f}".format), end="\n\n")


if __name__ == "__main__":
    main()
