"""Write a system in format 5.0.0 of PowerSystems.jl."""

import json
import logging
from collections import Counter
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io.sienna.assembly import Assembly
from pyfreq.io.sienna.catalog import HOUR_MS
from pyfreq.io.sienna.storage_file import write_storage_file
from pyfreq.io.sienna.unseen import unseen_by_julia
from pyfreq.system import System


def write_sienna(system: System, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the JSON file, its HDF5 series and its metadata file, and give the path of the first.

    `read_sienna` gives the same system back, except that steps of mixed length are split into equal ones.
    What `unseen_by_julia` lists is logged as a warning.

    Args:
        system: What to write.
        path: A `.json` file, or a folder in which to write `system.json`.
        overwrite: Replace those three files if they exist. Nothing else is touched.

    Raises:
        InputError: If a file exists already, or cannot be written.
    """
    path, unseen, system = Path(path).expanduser(), unseen_by_julia(system), _in_even_steps(system)
    try:
        if path.suffix.lower() != ".json" or path.is_dir():
            path /= "system.json"
        storage = path.with_name(f"{path.stem}_time_series_storage.h5")
        metadata = path.with_name(f"{path.stem}_metadata.json")
        for target in (path, storage, metadata):
            if target.is_dir():
                raise InputError(f"{target} is a folder, so a file cannot be written there")
            if not overwrite and (target.exists() or target.is_symlink()):
                raise InputError(f"{target} exists already; choose another place, or ask to overwrite it")
        assembly = Assembly(system, storage.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Files that are there stay whole until all the new ones are complete.
        with TemporaryDirectory(dir=path.parent, prefix=".pyfreq-") as folder:
            drafts = {target: Path(folder) / target.name for target in (storage, metadata, path)}
            write_storage_file(drafts[storage], assembly.series, system.timeline)
            for target, content in ((metadata, _metadata(system, assembly)), (path, assembly.document)):
                drafts[target].write_text(json.dumps(content, indent=1, allow_nan=False), encoding="ascii")
            for target, draft in drafts.items():
                draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    if unseen:
        logging.getLogger("pyfreq").warning("PowerSimulations.jl will not see:\n  %s", "\n  ".join(unseen))
    return path


def _in_even_steps(system: System) -> System:
    """A Sienna series has one resolution, so each step is split into the longest that divides them all."""
    timeline = system.timeline
    if timeline.is_even:
        return system
    step = pd.Timedelta(seconds=np.gcd.reduce(np.round(3600 * timeline.lengths_h).astype(int)))
    return system.at_steps(pd.date_range(system.times[0], timeline.end - step, freq=step), timeline.end)


def _metadata(system: System, assembly: Assembly) -> dict[str, Any]:
    def counts(types: Iterable[str]) -> list[dict[str, Any]]:
        return [{"type": kind, "count": count} for kind, count in sorted(Counter(types).items())]

    return {
        "name": system.name,
        "description": system.description,
        "frequency": float(system.frequency_hz),
        "time_series_resolutions_milliseconds": [round(HOUR_MS * system.step_h)],
        "component_counts": counts(component["__metadata__"]["type"] for component in assembly.components),
        "time_series_counts": counts("SingleTimeSeries" for _ in assembly.series),
    }
