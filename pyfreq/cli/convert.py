"""`pyfreq convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pyfreq.cli import display, options
from pyfreq.errors import InputError


def convert(
    case: options.Case,
    out: Annotated[Path, Argument(metavar="OUT", help="The folder to write; for Sienna, also a .json file.")],
    to: Annotated[
        str, Option(metavar="tables|sienna", help="Editable tables, or PowerSystems.jl's files.")
    ] = "tables",
    dynamics: options.Dynamics = None,
    load_profile: options.LoadProfile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a case as editable tables, or for Sienna."""
    from pyfreq.io import load_case, write_tables
    from pyfreq.io.sienna import write_sienna
    from pyfreq.system.plausibility import warnings

    if to not in ("tables", "sienna"):
        raise InputError(f"--to is {to!r}: it must be tables or sienna")
    system = load_case(case, dynamics=dynamics, load_profile=load_profile, require_series=False)
    if to == "tables":
        write_tables(system, out, overwrite=overwrite)
    else:
        out = write_sienna(system, out, overwrite=overwrite)
    print(f"Wrote {out}")
    display.show_list("Warnings", warnings(system))
    display.show_list("Not modelled, so not written", system.ignored)
