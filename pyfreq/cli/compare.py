"""`pyfreq compare`."""

from functools import partial
from typing import Annotated, Any

from typer import Option

from pyfreq.cli import batch, display, options

Methods = Annotated[
    str | None,
    Option(metavar="A,B,...", help="The methods, as for run. Default: all. none is always included."),
]


@options.with_settings(*(name for name in options.ALL_SETTINGS if name != "method"))
def compare(
    case: options.Case,
    out: options.Out,
    settings: dict[str, Any],
    methods: Methods = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Run several methods on one case, and judge them by one audit.

    --option METHOD.NAME=VALUE is for one method, and --option NAME=VALUE for all that have it.

    Exit codes: 0 every method finished, whatever the audit found; 2 bad input, or none finished; 4 some
    failed, and the results of the others are written.
    """
    from pyfreq import api
    from pyfreq.io import load_case
    from pyfreq.methods import METHOD_NAMES

    system = load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    chosen = METHOD_NAMES if methods is None else methods
    study = partial(
        api.compare,
        system,
        chosen,
        out,
        scheduler=scheduler,
        resume=resume,
        overwrite=overwrite,
        **settings,
    )
    table = batch.followed("Comparing", out, study)
    batch.conclude(
        table.reset_index(), out, f"report.html, comparison.csv, comparison.png and the runs are in {out}"
    )
