"""The fitted plane, its errors on steps that it has not seen, and its file."""

import json
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from pyfreq.arrays import Floats, Ints
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import located, read_json
from pyfreq.methods.published.regression_nadir.samples import FEATURES
from pyfreq.record import Record
from pyfreq.security.planes.fitting import rising_plane

Batteries = Literal["excluded", "pooled", "separate"]

FEWEST_HOURS = 12
_FOLDS = 5
_FEWEST_DAYS_TO_HOLD_OUT = 3


class Fit(Record):
    """nadir = intercept + sum of coefficient times feature. With these signs, its constraint is linear."""

    format_version: Literal[1] = Field(default=1, description="The version of this file's format.")
    intercept_hz: float = Field(description="The paper's d.")
    hz_per_inertia_mw_s: float = Field(ge=0, description="The paper's a.")
    hz_per_headroom_mw: float = Field(ge=0, description="The paper's b.")
    hz_per_battery_headroom_mw: float = Field(default=0, ge=0, description="0 in the paper.")
    hz_per_largest_mw: float = Field(le=0, description="The paper's c.")
    case: str | None = Field(default=None, description="The case that it was fitted to.")
    case_checksum: str | None = Field(default=None, description="That case's checksum.")
    frequency_hz: float | None = Field(default=None, gt=0, description="That case's nominal frequency.")
    samples: int | None = Field(default=None, gt=0, description="How many simulated losses it was fitted to.")
    rms_error_hz: float | None = Field(default=None, ge=0, description="The RMS error on those.")
    held_out_rms_error_hz: float | None = Field(default=None, ge=0, description="The same, cross-validated.")
    held_out_percentiles_hz: tuple[float, ...] = Field(
        default=(), description="Of estimate less simulation, by cross-validation: evenly spaced, 0 to 100."
    )
    notes: tuple[str, ...] = Field(default=(), description="What was added to the samples, or left out.")

    @property
    def coefficients(self) -> Floats:
        """The coefficients, in the order of `FEATURES`."""
        return np.array([getattr(self, f"hz_per_{feature}") for feature in FEATURES])

    def nadir_hz(self, features: pd.DataFrame) -> Floats:
        """The estimated nadir for each row of a table of `FEATURES`."""
        return np.asarray(self.intercept_hz + features[list(FEATURES)].to_numpy() @ self.coefficients)

    def margin_hz(self, quantile: float) -> float:
        """The over-estimate that this share of the held-out steps stays under; never negative."""
        return max(float(np.quantile(self.held_out_percentiles_hz, quantile)), 0.0)

    def save(self, path: Path) -> None:
        """Write it as JSON. The file appears only once it is complete."""
        draft = path.with_name(f"{path.name}.draft")
        draft.write_text(json.dumps(self.model_dump(), indent=2) + "\n", encoding="utf-8")
        draft.replace(path)

    @staticmethod
    def read(path: Path) -> "Fit":
        """The fit in a JSON file."""
        content = read_json(path)
        with located(path):
            if not isinstance(content, dict):
                raise InputError("not a fit, which is a JSON object with intercept_hz and its coefficients")
            return Fit(**content)


def fit_samples(samples: pd.DataFrame, batteries: Batteries = "excluded") -> Fit:
    """Least squares on rows indexed by time, with each coefficient held to its physical sign.

    Errors are cross-validated on whole days, since neighbouring steps are nearly copies of each other. With
    under three days, on stretches of four steps.
    """
    battery_rows = {"excluded": [], "pooled": [], "separate": [[0, 0, 1, 0]]}[batteries]
    rows = np.array(
        [[1, 0, 0, 0], [0, 1, batteries == "pooled", 0], *battery_rows, [0, 0, 0, -1]], dtype=float
    )
    features, nadir_hz = samples[list(FEATURES)].to_numpy() @ rows.T, samples["nadir_hz"].to_numpy()
    *slopes, intercept_hz = rising_plane(features, nadir_hz)
    fold, over_hz = _folds(pd.DatetimeIndex(samples.index)), np.zeros(len(samples))
    for held in np.unique(fold) if fold.any() else ():
        *others, level_hz = rising_plane(features[fold != held], nadir_hz[fold != held])
        over_hz[fold == held] = (features @ others + level_hz - nadir_hz)[fold == held]
    held_out = {
        "held_out_rms_error_hz": _rms(over_hz),
        "held_out_percentiles_hz": tuple(np.percentile(over_hz, range(101)).round(6).tolist()),
    }
    return Fit(
        intercept_hz=intercept_hz,
        **{f"hz_per_{feature}": value + 0.0 for feature, value in zip(FEATURES, slopes @ rows)},
        samples=len(samples),
        rms_error_hz=_rms(features @ slopes + intercept_hz - nadir_hz),
        **(held_out if fold.any() else {}),
    )


def _folds(times: pd.DatetimeIndex) -> Ints:
    by_day = times.normalize().nunique() >= _FEWEST_DAYS_TO_HOLD_OUT
    return np.asarray(pd.factorize(times.floor("D" if by_day else "4h"))[0] % _FOLDS)


def _rms(errors_hz: Floats) -> float:
    return float(np.sqrt(np.mean(errors_hz**2)))
