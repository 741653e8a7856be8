"""The method `regression-nadir` of Liu and others (2024): fit a plane to a baseline run, then impose it.

In every step, with `largest >= output` for each unit that can trip:

    a * inertia + b * headroom + c * largest + d + excess >= nadir limit
"""

from pathlib import Path
from typing import ClassVar, Self

from pydantic import Field, model_validator

from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.horizon.rolling import solve_steps
from pyfreq.errors import InputError
from pyfreq.methods.base import Method
from pyfreq.methods.published.min_inertia import machine_inertia_mw_s, machine_relief, require_machines
from pyfreq.methods.published.regression_nadir.fit import Batteries, Fit
from pyfreq.methods.published.regression_nadir.samples import headroom_weights
from pyfreq.methods.published.regression_nadir.training import Training, training_stretches
from pyfreq.record import Record
from pyfreq.security.contingencies import allowed
from pyfreq.settings import Settings
from pyfreq.system import System

FIT_FILE = "nadir-fit.json"


class Options(Record):
    """The options of `regression-nadir`."""

    fit: str | None = Field(default=None, min_length=1, description="A saved fit to use, with no training.")
    training_days: int | None = Field(default=None, gt=0, description="Default: the run's, up to 28.")
    batteries: Batteries = Field(default="excluded", description="How battery headroom enters the fit.")
    refits: int = Field(default=0, ge=0, description="Constrained runs whose hours join the training.")
    margin_quantile: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="Raise the limit by this quantile of the held-out over-estimate.",
    )

    @model_validator(mode="after")
    def _check_training(self) -> Self:
        for name in ("training_days", "batteries", "refits"):
            if self.fit is not None and getattr(self, name) != Options.model_fields[name].default:
                raise ValueError(f"{name} would have no effect: a saved fit is used as it is")
        return self


class RegressionNadir(Method):
    """The fitted nadir, from inertia, headroom and the largest output, is at least the limit.

    Attributes:
        fit: The fitted plane.
        threshold_hz: The nadir limit, raised by any margins.
    """

    options_type: ClassVar[type[Record]] = Options
    _given: tuple[str, Fit] | None = None

    def check(self, system: System, settings: Settings) -> None:
        options = Options(**settings.method_options)
        require_machines(system, "regression-nadir")
        if settings.limits(system).nadir_hz is None:
            raise InputError(
                f"method 'regression-nadir' needs a nadir limit, and case {system.name!r} sets none"
            )
        training_stretches(system, settings.steps(system), options.training_days)
        # Read now: the file may lie in the folder that this run is about to overwrite.
        self._given = None if options.fit is None else (options.fit, _read_for(system, options))

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        if self._given is None or self._given[0] != self.options.fit:
            self.check(system, settings)
        if folder is not None and (folder / FIT_FILE).is_file():
            self._use(Fit.read(folder / FIT_FILE))
        else:
            self._use(self._train() if self._given is None else self._given[1])
            if folder is not None:
                self.fit.save(folder / FIT_FILE)
        self._describe()

    def add_rows(self, model: LabelledModel) -> None:
        system, problem, fit = self.system, model.problem, self.fit
        largest = problem.add_variables("largest output", (len(model.window.steps),))
        can_trip = system.unit_flags("can_trip")[:, None]
        problem.add_rows("largest output", model.power - largest, upper=0, where=can_trip)
        inertia = (model.on * machine_inertia_mw_s(system)[:, None]).sum()
        hz_per_headroom = (fit.coefficients[1:3] @ headroom_weights(system))[:, None]
        headroom = (model.usable_headroom * hz_per_headroom).sum()
        nadir = (
            inertia * fit.hz_per_inertia_mw_s + headroom + largest * fit.hz_per_largest_mw + fit.intercept_hz
        )
        # The constraint is scaled to MW of the largest output, the unit of the security slack.
        hz_per_mw = max(-fit.hz_per_largest_mw, 0.1 / max(system.unit_values("max_mw").max(), 1))
        excess = (self.threshold_hz - nadir) * (1 / hz_per_mw) - model.security_excess
        relief = machine_relief(system, fit.hz_per_inertia_mw_s / hz_per_mw)
        model.ledger.add_by_step(problem.add_rows("fitted nadir", excess, upper=0), relief, "")
        model.publish("inertia_mw_s", inertia)
        model.publish("fitted_nadir_short_hz", model.security_excess * hz_per_mw)

    def _use(self, fit: Fit) -> None:
        self.fit, self.threshold_hz = fit, self.system.frequency_hz - allowed(self.system, self.limits)[0]
        if self.options.margin_quantile is not None:
            self.threshold_hz += fit.margin_hz(self.options.margin_quantile)

    def _train(self) -> Fit:
        system, settings, options = self.system, self.settings, self.options
        stretches = training_stretches(system, settings.steps(system), options.training_days)
        # As in the paper, one day after another. A look-ahead would take most of the time.
        settings = settings.replace(window_hours=settings.keep_hours)
        training, method = Training(system), Method()
        for _ in range(options.refits + 1):
            training.add([solve_steps(system, steps, settings, method) for steps in stretches])
            self._use(training.fit(options.batteries))
            method = self
        return self.fit

    def _describe(self) -> None:
        fit, notes = self.fit, self.notes
        battery = fit.hz_per_battery_headroom_mw
        notes.append(
            f"The fitted nadir is {fit.intercept_hz:.4f} Hz + {fit.hz_per_inertia_mw_s:.3g} per MW s of "
            f"inertia + {fit.hz_per_headroom_mw:.3g} per MW of machines' headroom "
            + (f"+ {battery:.3g} per MW of batteries' headroom " if battery else "")
            + f"- {abs(fit.hz_per_largest_mw):.3g} per MW of the largest output. It is held at or above "
            f"{self.threshold_hz:.3f} Hz, which is no guarantee: the audit has the verdict."
        )
        if fit.held_out_rms_error_hz is not None and fit.held_out_percentiles_hz:
            notes.append(
                f"On held-out hours its RMS error is {fit.held_out_rms_error_hz:.3f} Hz, and it "
                f"over-estimates by up to {fit.margin_hz(1):.3f} Hz."
            )
        notes += fit.notes
        if fit.case_checksum != self.system.checksum:
            source = (
                "is not known to come from" if fit.case_checksum is None else "was made on other data than"
            )
            notes.append(f"The fit {source} this case, so it may not describe it.")
        if self.limits.rocof_hz_s is not None:
            notes.append("This method does not act on the RoCoF limit, which is only audited.")


def _read_for(system: System, options: Options) -> Fit:
    path = Path(str(options.fit)).expanduser()
    fit = Fit.read(path)
    if fit.frequency_hz not in (None, system.frequency_hz):
        raise InputError(
            f"{path}: fitted at {fit.frequency_hz:g} Hz, but case {system.name!r} runs at "
            f"{system.frequency_hz:g} Hz"
        )
    if options.margin_quantile is not None and not fit.held_out_percentiles_hz:
        raise InputError(f"{path}: margin_quantile needs held_out_percentiles_hz, which this fit lacks")
    return fit
