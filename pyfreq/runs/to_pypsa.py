"""A run's schedule as the results of a PyPSA network."""

import warnings
from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.io.pypsa.network import PypsaNetwork, is_pypsa
from pyfreq.io.pypsa.writer import write_results
from pyfreq.runs.results import Run


def write_pypsa(run: Run | str | Path, network: PypsaNetwork) -> None:
    """Replace a PyPSA network's results with a run's output, status, state of charge, flows and LMPs.

    A snapshot of several steps gets their mean. Snapshots outside the run keep their results. A warning names
    whatever the run rests on that PyPSA cannot hold, such as products, relays and rules.

    Args:
        run: A run of that network, or its folder.
        network: The `pypsa.Network`, which is changed in place.

    Raises:
        InputError: If the run is of another network, or covers none of its snapshots.
    """
    if isinstance(network, str | Path) or not is_pypsa(network):
        raise InputError(f"a schedule is written into a pypsa.Network, not into {network!r}")
    run = run if isinstance(run, Run) else Run(run)
    branch_mw = run.table("flows").to_numpy(dtype=float).T[: len(run.system.branches)]
    prices = run.prices.to_numpy(dtype=float).T if run.has_table("prices") else None
    if lost := write_results(network, run.system, run.schedule, branch_mw, prices):
        warnings.warn(f"The PyPSA network does not hold {'; nor '.join(lost)}.", stacklevel=2)
