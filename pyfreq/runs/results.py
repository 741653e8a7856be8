"""A finished run, read from its folder."""

from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io import read_tables
from pyfreq.io.tabular.csv_files import read_own_csv
from pyfreq.runs.folder import CASE, REAL_TIME, RunFolder
from pyfreq.runs.settlement import PriceParts, price_parts
from pyfreq.runs.tables import read_schedule_tables
from pyfreq.runs.traces import Described, Simulated, simulate
from pyfreq.settings import Limits, Settings
from pyfreq.system import Schedule, State, System


class Results:
    """What a run and a storage plan share: a finished folder, whose tables are read when asked for.

    Attributes:
        folder: Where the results are. Those made with no folder have a temporary one while they live.
        summary: The content of `summary.json`.
    """

    def __init__(self, on_disk: RunFolder) -> None:
        self.folder = on_disk.path
        self.summary: dict[str, Any] = on_disk.checked_summary()

    def table(self, name: str) -> pd.DataFrame:
        """Any CSV file of the folder, by its name without `.csv`. Raises `InputError` if there is none."""
        names = sorted(file.stem for file in self.folder.glob("*.csv"))
        if name not in names:
            raise InputError(
                f"{self.folder} has no table {name!r}.{did_you_mean(name, names)} It has {', '.join(names)}."
            )
        return read_own_csv(self.folder / f"{name}.csv")

    def has_table(self, name: str) -> bool:
        """Whether the folder has this table. Some are written only by some methods or kinds of run."""
        return (self.folder / f"{name}.csv").is_file()

    @property
    def limits(self) -> Limits:
        """The limits and physics that the audit held the schedule to."""
        return Limits(**self.summary["limits"])


class Run(Results):
    """The results of `run`, `assess` or `open_run`. Tables are indexed by time.

    Args:
        folder: A finished run's folder.

    Raises:
        InputError: The run has not finished, or one of its files is missing, short or changed.
    """

    def __init__(self, folder: str | Path) -> None:
        super().__init__(RunFolder(folder))
        self._day_ahead: Run | None = None

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Run of {summary['case']!r}: {summary['hours']} hours, cost {summary['cost']:,.0f}, "
            f"{summary['insecure_hours']} insecure hours>"
        )

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """MW by unit; a battery's net discharge."""
        return self.table("dispatch")

    @cached_property
    def commitment(self) -> pd.DataFrame:
        """1 or 0 by unit."""
        return self.table("commitment")

    @cached_property
    def reserve_mw(self) -> pd.DataFrame:
        """MW held of each reserve and response product. `table("reserves")` has each provider's."""
        held_mw = pd.DataFrame(0.0, self.dispatch.index, [reserve.name for reserve in self.system.reserves])
        awards = self.table("reserves") if self.has_table("reserves") else pd.DataFrame()
        for name, own in awards.groupby("reserve") if len(awards) else ():
            held_mw[name] = own["mw"].groupby("time").sum().reindex(held_mw.index, fill_value=0.0)
        return held_mw

    @cached_property
    def frequency(self) -> pd.DataFrame:
        """The audit: each step's worst contingency, bus, nadir and RoCoF, and its verdict."""
        return self.table("frequency")

    @cached_property
    def bus_nadir(self) -> pd.DataFrame:
        """Hz by bus: the lowest frequency over all contingencies."""
        return self.table("bus_nadir")

    @cached_property
    def prices(self) -> pd.DataFrame:
        """LMPs in $/MWh by bus, with commitments fixed and the security constraints kept."""
        return self.table("prices")

    def price_parts(self, *, reference_bus: str | None = None) -> PriceParts:
        """The `energy` and `congestion` parts of the LMPs. Default reference: each island's first bus."""
        return price_parts(self.system, self.prices, reference_bus)

    @cached_property
    def settlement(self) -> pd.DataFrame:
        """Each step's mean LMP, load payment, generator revenue, cost and rent, with commitments fixed."""
        return self.table("settlement")

    @cached_property
    def unit_settlement(self) -> pd.DataFrame:
        """By unit: energy, its revenue with commitments fixed, cost and rent over the whole run."""
        return self.table("unit_settlement").groupby("unit", sort=False).sum()

    @cached_property
    def payments(self) -> pd.DataFrame:
        """$ by pricing (`fixed` or `relaxed`) and provider: revenue from each service, cost and uplift."""
        return self.table("payments").groupby(["commitments", "provider"], sort=False).sum()

    def simulate(
        self,
        time: str | datetime | None = None,
        contingency: Described | None = None,
        *,
        horizon_s: float | None = None,
    ) -> Simulated:
        """Simulate one contingency in one step, with the audit's own simulator.

        Args:
            time: A time within the step. Default: the step with the lowest nadir.
            contingency: Its name, or one loss or a list of them, such as `"coal_1=50%"` or `"bus_7=300MW@2"`.
                Default: the step's worst.
            horizon_s: How long to simulate. Default: as long as the audit does.

        Returns:
            `frequency_hz` by bus, `power_mw` by unit, and what relays trip.

        Raises:
            InputError: If the case has no dynamic data, or the time or an element is not in the run.
        """
        return simulate(self, time, contingency, horizon_s=horizon_s)

    @cached_property
    def real_time(self) -> "Run | None":
        """The real-time dispatch that followed this schedule, if there was one."""
        if not self.summary.get("real_time"):
            return None
        stage = Run(self.folder / REAL_TIME)
        # A temporary folder lasts as long as this run does.
        stage._day_ahead = self
        return stage

    @cached_property
    def system(self) -> System:
        """The case under the run's physics, over the run's steps."""
        case = self.settings.replace(step_minutes=None).applied_to(read_tables(self.folder / CASE))
        # Earlier releases saved the hourly case beside an assessment in shorter steps.
        saved_hourly = case.step_h == 1 and self.summary.get("step_minutes", 60) < 60
        return case.at_steps(self.dispatch.index) if saved_hourly else case

    @cached_property
    def schedule(self) -> Schedule:
        """The same results as arrays, over the steps of `system`."""
        before_mwh = None if "assessed" in self.summary else State.initial(self.system).energy_mwh
        return replace(read_schedule_tables(self.system, self.table), energy_before_mwh=before_mwh)

    @property
    def settings(self) -> Settings:
        """The settings that the run was made with."""
        return Settings(**self.summary["settings"] | {"physics": self.limits.physics})


def open_run(folder: str | Path) -> Run:
    """Open the results in a run folder.

    Args:
        folder: The folder of a finished run or assessment.

    Returns:
        The run, whose tables are read when asked for.

    Raises:
        InputError: The run has not finished, or one of its files is missing, short or changed.
    """
    return Run(folder)
