"""`pyfreq sweep`."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pyfreq.cli import assess, batch, display, options
from pyfreq.errors import InputError

Vary = Annotated[
    list[str],
    Option(
        metavar="NAME=A,B,...",
        help="One axis of the grid: a setting (nadir=59,59.2 or method=none,cap), option.NAME, "
        "renewable_share, load_damping_pu, load_inertia_s, or UNITS.FIELD (thermal.inertia_s=3,4). "
        "May be repeated.",
    ),
]
Dispatch = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE",
        help="Audit this schedule for every combination, as assess does, in place of making a new one.",
    ),
]


@options.with_settings(*options.ALL_SETTINGS)
def sweep(
    case: options.Case,
    vary: Vary,
    out: options.Out,
    settings: dict[str, Any],
    dispatch: Dispatch = None,
    commitment: assess.Commitment = None,
    storage: assess.Storage = None,
    reserves: assess.Reserves = None,
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a grid of limits, methods, parameters or renewable shares into one table.

    Exit codes: 0 every run finished, whatever the audit found; 2 bad input, or none finished; 4 some
    failed, and the results of the others are written.
    """
    from pyfreq import api
    from pyfreq.io import load_case

    grid = _grid(vary)
    system = load_case(case, dynamics=dynamics, load_profile=load_profile)
    display.show_warnings(system)
    study = partial(
        api.sweep,
        system,
        grid,
        out,
        scheduler=scheduler,
        resume=resume,
        overwrite=overwrite,
        **assess.given_parts(dispatch=dispatch, commitment=commitment, storage=storage, reserves=reserves),
        **settings,
    )
    batch.conclude(
        batch.followed("Sweeping", out, study), out, f"report.html, sweep.csv and the runs are in {out}"
    )


def _grid(axes: list[str]) -> dict[str, list[Any]]:
    grid = {}
    for axis in axes:
        name, equals, text = axis.partition("=")
        # A unit's name keeps its hyphens; a field's or a setting's are spelt with underscores.
        units, dot, field = name.strip().rpartition(".")
        name = units + dot + field.replace("-", "_")
        if not equals or not name or name in grid:
            raise InputError(f"--vary {axis!r}: give each axis once, as name=value,value")
        values = _json_or_text(f"[{text}]")
        grid[name] = (
            values if isinstance(values, list) else [_json_or_text(v.strip()) for v in text.split(",")]
        )
    return grid


def _json_or_text(text: str) -> Any:
    for candidate in (text, f"0{text}"):  # JSON has no .5
        try:
            return json.loads(candidate) if text else text
        except ValueError:
            continue
    return text
