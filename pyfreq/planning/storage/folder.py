"""The folder of a storage plan. Its commitment is saved window by window, and stays for later plans."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyfreq.errors import InputError
from pyfreq.planning.folder import PlanFolder
from pyfreq.runs.folder import REQUEST, TABLES
from pyfreq.settings import Settings
from pyfreq.system import Schedule, System

STUDY = "plan-storage"
MAP, TRACES = "map.png", "traces.png"
_COMMITTED = "committed"
_TABLES = ("sites", "hours", "droop", "secondary", "modes", "traces")
_ARRAYS = ("on", "power_mw", "energy_mwh", "link_mw", "unserved_mw", "surplus_mw")
_NEWER_ARRAYS = ("energy_before_mwh", "award_mw")
"""Windows that earlier releases saved lack these."""


class SavedWindow(NamedTuple):
    """A window of the commitment, and what it took to solve."""

    schedule: Schedule
    wall_s: float
    cpu_s: float
    gap: float


class StorageFolder(PlanFolder):
    """The folder of a storage plan."""

    studies = (STUDY,)
    tables = (*PlanFolder.tables, *TABLES, *_TABLES)
    extras = (*PlanFolder.extras, _COMMITTED, MAP, TRACES)

    def resumed_settings(self, settings: Settings) -> Settings:
        """Also with the gap that it was begun with, unless one is given, since its default has differed."""
        settings = super().resumed_settings(settings)
        if "gap" in settings.model_fields_set or not (self.path / REQUEST).is_file():
            return settings
        return settings.replace(gap=self.read_json(REQUEST).get("settings", {}).get("gap", settings.gap))

    def save_window(self, window: SavedWindow, system: System) -> None:
        schedule = window.schedule
        arrays = {name: getattr(schedule, name) for name in (*_ARRAYS, *_NEWER_ARRAYS)}
        arrays = {name: array for name, array in arrays.items() if array is not None}
        held_mw = np.array([schedule.reserve_mw[reserve.name] for reserve in system.reserves])
        with self._replacing(self.path / _COMMITTED / f"{schedule.first_hour:07d}.npz") as draft:
            draft.parent.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                np.savez_compressed(file, reserve_mw=held_mw, effort=np.array(window[1:]), **arrays)

    def saved_windows(self, system: System, first_hour: int) -> Iterator[SavedWindow]:
        """The consecutive windows from an hour on."""
        while (path := self.path / _COMMITTED / f"{first_hour:07d}.npz").exists():
            try:
                with path.open("rb") as file, np.load(file) as saved:
                    held_mw = dict(zip((reserve.name for reserve in system.reserves), saved["reserve_mw"]))
                    arrays = {name: saved[name] for name in _ARRAYS}
                    arrays |= {name: saved[name] for name in _NEWER_ARRAYS if name in saved}
                    window = SavedWindow(Schedule(first_hour, reserve_mw=held_mw, **arrays), *saved["effort"])
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                raise InputError(
                    f"{path}: damaged; delete it, and the windows from there are solved again"
                ) from None
            yield window
            first_hour = window.schedule.steps.stop

    def windows(self) -> list[Path]:
        return sorted((self.path / _COMMITTED).glob("*.npz")) + super().windows()
