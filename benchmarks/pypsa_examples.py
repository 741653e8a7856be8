"""The cost of pyfreq's `none` schedule against PyPSA's own, on PyPSA's networks.

    python -m benchmarks pypsa-examples FILE.nc ...

What pyfreq lists as not modelled is taken out of the network (global constraints, storage targets and link
losses). Investment is then solved and fixed, so that both tools solve one dispatch problem.
"""

import argparse
import logging
from pathlib import Path

import pypsa

import pyfreq
from benchmarks.harness import Row
from benchmarks.markdown import table


def compare(path: Path) -> Row:
    """Both costs for one network."""
    network, quiet = pypsa.Network(path), {"solver_options": {"output_flag": False}}
    network.remove("GlobalConstraint", network.global_constraints.index)
    network.storage_units["cyclic_state_of_charge"] = False
    network.storage_units["state_of_charge_set"] = float("nan")
    network.storage_units_t["state_of_charge_set"] = network.storage_units_t["state_of_charge_set"].iloc[
        :, :0
    ]
    network.links["efficiency"] = 1.0
    if any(
        component.static.filter(like="_nom_extendable").any(axis=None) for component in network.components
    ):
        network.optimize(**quiet)
        network.optimize.fix_optimal_capacities()
    if (status := network.optimize(**quiet))[0] != "ok":
        raise RuntimeError(f"PyPSA did not solve {path}: {status}")
    system = pyfreq.load_case(network)
    run = pyfreq.run(
        system.replace(has_dynamics=False),
        method="none",
        gap=0,
        window_hours=system.hours,
        keep_hours=system.hours,
    )
    return {
        "network": path.stem,
        "buses": len(system.buses),
        "units": len(system.units),
        "PyPSA's cost": float(network.objective),
        "pyfreq's cost": run.summary["cost"],
        "difference, %": f"{100 * (run.summary['cost'] / network.objective - 1):.4f}",
        "not modelled": "; ".join(line.partition(":")[0] for line in system.ignored),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    logging.disable(logging.WARNING)
    pypsa.options.general.allow_network_requests = False
    print(table("PyPSA's examples", [compare(path) for path in parser.parse_args().files]))
