"""Published studies, run again."""

from importlib import import_module
from pathlib import Path

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.csv_files import write_csv
from pyfreq.replicate.study import Replication
from pyfreq.runs.folder import REQUEST

STUDIES = ("nodal", "locational-rocof", "regression-nadir", "regional", "storage-planning", "gb-events")
_NOTES = "replication.txt"


def replicate_study(name: str, out: str | Path, *, quick: bool = False, jobs: int = 1) -> Replication:
    """Run a paper's study again, under the published linear model. Call it again to resume.

    Args:
        name: `nodal`, `locational-rocof`, `regression-nadir`, `regional` or `storage-planning`. `gb-events`
            instead replays two recorded events in Great Britain, with saturation.
        out: The folder for the study's runs, tables, figures and notes.
        quick: Run a short form that takes minutes.
        jobs: How many processes to use.

    Returns:
        Our figures beside the paper's, as `tables` by name, with `notes` on why they differ.

    Raises:
        InputError: If the study is not known, or the folder holds something else.
    """
    if name not in STUDIES:
        raise InputError(
            f"study {name!r} is not known.{did_you_mean(name, STUDIES)} They are {', '.join(STUDIES)}."
        )
    if jobs < 1:
        raise InputError(f"jobs is {jobs}: it must be 1 or more")
    folder = Path(out).expanduser()
    title = f"Replication of {name}, {'quick' if quick else 'full'} form"
    _claim(folder, title)
    result: Replication = import_module(f"{__name__}.{name.replace('-', '_')}").replicate(
        folder, quick=quick, jobs=jobs
    )
    for key, table in result.tables.items():
        write_csv(table, folder / f"{key}.csv")
    (folder / _NOTES).write_text("\n\n".join([title, *result.notes]) + "\n", encoding="utf-8")
    return result


def _claim(folder: Path, title: str) -> None:
    """Mark the folder as this replication's, unless it holds files that are not runs."""
    notes = folder / _NOTES
    try:
        if notes.is_file() and notes.read_text(encoding="utf-8").startswith(f"{title}\n"):
            return
        # Long runs may be made beforehand. Each is resumed only if its settings are the study's own.
        if folder.is_dir() and not all((entry / REQUEST).is_file() for entry in folder.iterdir()):
            raise InputError(f"{folder} holds something other than this replication; choose a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        notes.write_text(f"{title}\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
