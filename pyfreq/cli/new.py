"""`pyfreq new`."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pyfreq.bundled import bundled_folder
from pyfreq.errors import InputError


def new(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new or empty folder.")],
    psse: Annotated[bool, Option("--psse", help="Write a PSS/E .raw and .dyr pair instead.")] = False,
) -> None:
    """Write a five-bus case, as tables to edit in a spreadsheet."""
    folder = folder.expanduser()
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} is a file, or a folder that is not empty; name a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        for file in (bundled_folder("cases") / ("five-bus-psse" if psse else "five-bus")).iterdir():
            # Only the content is copied: an installed package may be read-only.
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} in {folder}.")
    if psse:
        raw, dyr = (shlex.quote(str(folder / f"five-bus.{suffix}")) for suffix in ("raw", "dyr"))
        print(f"Screen them with:\n  pyfreq assess {raw} --dynamics {dyr} --nadir 49.5")
    else:
        # A bare name could also be that of a named case.
        case = shlex.quote(str(folder) if folder.is_absolute() else f"./{folder}")
        print(f"Edit them, then run:\n  pyfreq info {case}\n  pyfreq run {case} --out runs/first")
