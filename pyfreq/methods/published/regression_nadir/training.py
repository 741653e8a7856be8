"""Choose the training steps, and fit the plane to their schedules."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import pandas as pd

from pyfreq.errors import InputError
from pyfreq.methods.published.regression_nadir.fit import FEWEST_HOURS, Batteries, Fit, fit_samples
from pyfreq.methods.published.regression_nadir.samples import FEATURES, simulate_largest_trips
from pyfreq.system import Schedule, System

MOST_DEFAULT_DAYS = 28
# A largest output that varies by less than this share says too little about its own coefficient.
_LEAST_SPREAD = 0.03
_REDUCED_OUTPUT = 0.85


def training_stretches(system: System, steps: range, days: int | None) -> list[range]:
    """The run's own steps; more of the case if `days` is longer, or weeks spread over the run if shorter."""
    timeline = system.timeline
    run_h, case_h = timeline.duration_h(steps), timeline.edges_h[-1]
    if days is None:
        days = min(ceil(run_h / 24), MOST_DEFAULT_DAYS)
    elif 24 * (days - 1) >= case_h:
        raise InputError(f"training_days is {days}, but case {system.name!r} has {case_h:g} hours")
    start_h = timeline.edges_h[steps.start]
    if system.single_window or 24 * days >= run_h:
        first = len(timeline.within(0, min(start_h, case_h - 24 * days)))
        return [timeline.within(first, max(24 * days, run_h))]
    lengths = [len(part) for part in np.array_split(range(days), ceil(days / 7))]
    gap_days, stretches = (run_h // 24 - days) / len(lengths), []
    for number, length in enumerate(lengths):
        first = timeline.within(
            steps.start, 24 * (sum(lengths[:number]) + int(gap_days * (number + 0.5)))
        ).stop
        stretches.append(timeline.within(first, 24 * length))
    return stretches


class Training:
    """The simulated losses of every schedule seen so far."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._schedules: list[Schedule] = []
        self._samples: list[pd.DataFrame] = []

    def add(self, schedules: Sequence[Schedule]) -> pd.DataFrame:
        """Simulates the schedules' steps, and returns those samples."""
        samples = pd.concat([simulate_largest_trips(self._system, schedule) for schedule in schedules])
        self._schedules += schedules
        self._samples.append(samples)
        return samples

    def fit(self, batteries: Batteries) -> Fit:
        """Fit the plane to all the samples so far."""
        system, samples, notes = self._system, pd.concat(self._samples), []
        if collapses := int((samples["nadir_hz"] == 0).sum()):
            notes.append(f"{collapses} training hours collapse on their largest loss, and were not fitted.")
        usable = samples[samples["nadir_hz"] > 0]
        if len(usable) < FEWEST_HOURS:
            raise InputError(
                f"the fit needs {FEWEST_HOURS} hours in which a unit can trip and its island survives. The "
                f"training run of case {system.name!r} has {len(usable)}. Give more training_days, a saved "
                "fit, or a case that keeps a second unit with inertia online."
            )
        if usable["largest_mw"].std() < _LEAST_SPREAD * usable["largest_mw"].mean():
            lower = [
                simulate_largest_trips(system, each, output_share=_REDUCED_OUTPUT) for each in self._schedules
            ]
            usable = pd.concat([usable, *lower]).query("nadir_hz > 0")
            notes.append(
                f"The largest output hardly varies, so it was also fitted at {_REDUCED_OUTPUT:.0%} of that."
            )
        fit = fit_samples(usable, batteries)
        flat = [name for name, slope in zip(FEATURES, fit.coefficients) if slope == 0]
        if flat := [name for name in flat if name != "battery_headroom_mw" or batteries == "separate"]:
            notes.append(
                f"No effect of the right sign was found for {', '.join(flat)}: the coefficient is 0."
            )
        return fit.replace(
            case=system.name, case_checksum=system.checksum, frequency_hz=system.frequency_hz, notes=notes
        )
