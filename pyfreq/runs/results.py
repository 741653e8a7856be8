"""A finished run, read from its folder."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io import read_tables
from pyfreq.io.tabular.csv_files import read_own_csv
from pyfreq.runs.folder import CASE, REQUEST, SUMMARY, RunFolder
from pyfreq.runs.settlement import PriceParts, price_parts
from pyfreq.runs.tables import read_schedule_tables
from pyfreq.settings import Limits, Settings
from pyfreq.system import Schedule, System


class Run:
    """The results of `run`, `assess` or `open_run`. Tables are indexed by time, and read when asked for.

    Attributes:
        folder: Where they are. A run that was given no folder has a temporary one while it lives.
        summary: The content of `summary.json`.
    """

    def __init__(self, folder: str | Path) -> None:
        on_disk = RunFolder(folder)
        if not on_disk.finished:
            started = (on_disk.path / REQUEST).exists()
            cause = "this run has not finished; continue it with --resume" if started else "not a run folder"
            raise InputError(f"{on_disk.path}: {cause}")
        self.folder = on_disk.path
        self.summary: dict[str, Any] = on_disk.read_json(SUMMARY)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Run of {summary['case']!r}: {summary['hours']} hours, cost {summary['cost']:,.0f}, "
            f"{summary['insecure_hours']} insecure hours>"
        )

    def table(self, name: str) -> pd.DataFrame:
        """Any CSV file of the folder, by its name without `.csv`."""
        names = sorted(file.stem for file in self.folder.glob("*.csv"))
        if name not in names:
            raise InputError(
                f"{self.folder} has no table {name!r}.{did_you_mean(name, names)} It has {', '.join(names)}."
            )
        return read_own_csv(self.folder / f"{name}.csv")

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """MW by unit; a battery's net discharge."""
        return self.table("dispatch")

    @cached_property
    def commitment(self) -> pd.DataFrame:
        """1 or 0 by unit."""
        return self.table("commitment")

    @cached_property
    def frequency(self) -> pd.DataFrame:
        """The audit: each hour's worst trip, bus, nadir and RoCoF, and its verdict."""
        return self.table("frequency")

    @cached_property
    def bus_nadir(self) -> pd.DataFrame:
        """Hz by bus: the lowest frequency over all tested trips."""
        return self.table("bus_nadir")

    @cached_property
    def prices(self) -> pd.DataFrame:
        """$/MWh by bus, with commitments fixed and the method's rows kept."""
        return self.table("prices")

    def price_parts(self, *, reference_bus: str | None = None) -> PriceParts:
        """The `energy` and `congestion` parts of the prices. Default reference: each island's first bus."""
        return price_parts(self.system, self.prices, reference_bus)

    @cached_property
    def settlement(self) -> pd.DataFrame:
        """Each hour's mean price, load payment, generator revenue, cost and rent, and congestion revenue."""
        return self.table("settlement")

    @cached_property
    def unit_settlement(self) -> pd.DataFrame:
        """By unit: energy, revenue, cost and rent over the whole run."""
        return self.table("unit_settlement").groupby("unit", sort=False).sum()

    @cached_property
    def system(self) -> System:
        """The case, over the hours of the run."""
        return read_tables(self.folder / CASE)

    @cached_property
    def schedule(self) -> Schedule:
        """The same results as arrays, over the hours of `system`."""
        return read_schedule_tables(self.system, self.table)

    @property
    def settings(self) -> Settings:
        return Settings(**self.summary["settings"])

    @property
    def limits(self) -> Limits:
        """What the audit held the schedule to."""
        return Limits(**self.summary["limits"])


def open_run(folder: str | Path) -> Run:
    """The results in a run folder."""
    return Run(folder)
