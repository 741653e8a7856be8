"""A run's schedule as the results of a PyPSA network."""

from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.io.pypsa.network import PypsaNetwork, is_pypsa
from pyfreq.io.pypsa.results import write_results
from pyfreq.runs.results import Run


def write_pypsa(run: Run | str | Path, network: PypsaNetwork) -> None:
    """Replace a PyPSA network's results with a run's output, status, state of charge, flows and LMPs.

    A snapshot of several steps gets their mean. Snapshots outside the run keep their results.

    Args:
        run: A run of that network, or its folder.
        network: The `pypsa.Network`, which is changed in place.

    Raises:
        InputError: If the run is of another network, or covers none of its snapshots.
    """
    if isinstance(network, str | Path) or not is_pypsa(network):
        raise InputError(f"a schedule is written into a pypsa.Network, not into {network!r}")
    run = run if isinstance(run, Run) else Run(run)
    names = ("dispatch", "commitment", "storage", "flows", "prices")
    write_results(network, {name: run.table(name) for name in names if (run.folder / f"{name}.csv").exists()})
