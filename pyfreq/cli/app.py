"""The `pyfreq` command: its subcommands, and errors as messages and exit codes."""

import errno
import sys
from io import TextIOWrapper
from typing import Annotated, NoReturn

import typer

from pyfreq.cli import (
    assess,
    compare,
    convert,
    doctor,
    explain,
    info,
    new,
    plan,
    plan_storage,
    replicate,
    report,
    run,
    simulate,
    sweep,
)
from pyfreq.errors import PyfreqError
from pyfreq.version import __version__

BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(new.new)
app.command()(run.run)
app.command()(assess.assess)
app.command()(explain.explain)
app.command()(simulate.simulate)
app.command()(compare.compare)
app.command()(sweep.sweep)
app.command()(report.report)
app.command()(info.info)
app.command()(convert.convert)
app.command()(doctor.doctor)
app.command()(plan.plan)
app.command()(plan_storage.plan_storage)
app.command()(replicate.replicate)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pyfreq {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Schedule generation so that every bus stays inside its frequency and RoCoF limits.

    Exit codes: 0 done; 2 bad input, too little memory, or a window with no schedule; 3 done, but a step is
    insecure, load is shed or an operating limit is violated; 4 some runs of a comparison or sweep failed;
    130 interrupted.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run one command, and exit."""
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.errors == "strict":
        # A name may hold characters that a redirected output's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="pyfreq")
    except PyfreqError as error:
        _refuse(str(error))
    except (MemoryError, OSError) as error:
        _refuse(_machine_sentence(error))


def _machine_sentence(error: MemoryError | OSError) -> str:
    """What the machine refused: memory, or a file, as on a full or read-only disk."""
    from pyfreq.memory import shortage_sentence

    if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
        return shortage_sentence(error)
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def _refuse(sentence: str) -> NoReturn:
    print(f"Error: {sentence}", file=sys.stderr)
    sys.exit(BAD_INPUT)
