"""`pyfreq simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pyfreq.cli.display import show_rows
from pyfreq.cli.options import Out, Overwrite
from pyfreq.errors import InputError

_TABLES = ("frequency_hz", "power_mw", "delivered_mw", "relay_trips")
_PLOT = "simulation.png"


def simulate(
    run: Annotated[Path, Argument(metavar="RUN", help="The folder of a run or an assessment.")],
    time: Annotated[
        str | None, Option(metavar="T", help="The step, as 2020-01-27T06:00. Default: the worst.")
    ] = None,
    contingency: Annotated[
        list[str] | None,
        Option(
            metavar="LOSS",
            help="A contingency's name, or ELEMENT[=SIZE][@SECONDS], such as coal_1=50% or bus_7=300MW@2. "
            "Repeat it for several losses. Default: the step's worst.",
        ),
    ] = None,
    horizon: Annotated[
        float | None, Option(metavar="S", help="Seconds to simulate. Default: as long as the audit does.")
    ] = None,
    out: Out = Path("simulation"),
    overwrite: Overwrite = False,
) -> None:
    """Write every bus's frequency and every unit's power after one contingency, with a plot."""
    from pyfreq.io.tabular.csv_files import write_csv
    from pyfreq.report.traces import simulation_figure
    from pyfreq.runs import traces
    from pyfreq.runs.results import Run

    out, own = out.expanduser(), {_PLOT, *(f"{name}.csv" for name in _TABLES)}
    present = (
        {entry.name for entry in out.iterdir() if not entry.name.startswith(".")} if out.exists() else set()
    )
    if present - own:
        raise InputError(f"{out} holds other files, such as {min(present - own)}: choose another --out")
    if present and not overwrite:
        raise InputError(f"{out} holds an earlier simulation: use --overwrite, or another --out")
    results = Run(run.expanduser())
    described = contingency[0] if contingency and len(contingency) == 1 else contingency or None
    found = traces.simulate(results, time, described, horizon_s=horizon)

    out.mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        table, path = getattr(found, name), out / f"{name}.csv"
        path.unlink(missing_ok=True)
        if not table.empty:
            write_csv(table.round(5), path)
    simulation_figure(found).savefig(out / _PLOT, dpi=130)
    show_rows([*found.lines(), ("Written to", str(out))])
