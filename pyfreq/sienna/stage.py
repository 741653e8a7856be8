"""One attached model: each solve is secured, and then audited as PowerSimulations.jl (PSI) reads it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyfreq.commitment.constraints.base import Constraint
from pyfreq.commitment.constraints.rules import StatedRules
from pyfreq.commitment.constraints.verification import Violation, violations
from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.solved import Solved
from pyfreq.errors import InputError, SolveError
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods import Method
from pyfreq.methods.constrained import constrained
from pyfreq.security.cuts import Incumbent
from pyfreq.security.frequency_audit import Audit, audit_incumbent
from pyfreq.security.outages.audit import overloads_after_outages
from pyfreq.settings import Settings
from pyfreq.sienna import runtime
from pyfreq.sienna.arrays import StepArrays, read_step
from pyfreq.sienna.callback import CallbackSolve
from pyfreq.sienna.julia_system import read_julia_system, with_series_of
from pyfreq.sienna.model import Origin
from pyfreq.sienna.positions import Positions
from pyfreq.sienna.steps import covered_steps, solve_step
from pyfreq.sienna.stored import Stored
from pyfreq.system import State, System

_log = logging.getLogger("pyfreq")
# The place in its simulation of each model that is attached now, by its folder. A model does not know its
# simulation, but the stages of one have their folders side by side.
_attached: dict[Path, int] = {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Audited(Solved):
    """One solve of an attached model. Its `schedule` holds the values that PSI stores.

    Attributes:
        stage: The model's name.
        system: The case at the model's own steps, to which the schedule refers.
        audit: The frequency audit of the schedule. None if there is no limit to judge it by.
        violations: What the schedule breaks of the case's rules and the given constraints, and with
            `secure_flows` of the emergency limits after an outage.
    """

    stage: str
    system: System
    audit: Audit | None
    violations: Sequence[Violation]

    @property
    def secure(self) -> bool | None:
        """The audit's verdict on all the kept steps."""
        return None if self.audit is None else bool(self.audit.hours["secure"].all())


class Stage:
    """What Julia calls with each step of one model. Each result is added to `solved`.

    `owner` is what the user attached to: the model's simulation, or the model itself.
    """

    def __init__(
        self,
        owner: Any,
        model: Any,
        system: System | None,
        method: Method,
        constraints: Sequence[Constraint],
        settings: Settings,
        solved: list[Audited],
    ) -> None:
        described = runtime.call("describe_stage", model)
        self._name, data, template, minutes, folder, self._place, interval_minutes = described
        self._owner, self._model, self._folder, self._solved = owner, model, Path(folder), solved
        own = read_julia_system(runtime.call("copy_system", data), template, minutes)
        self._system = settings.applied_to(own if system is None else with_series_of(system, own))
        self._settings, self._limits = settings, settings.limits(self._system)
        self._keep_h = interval_minutes / 60 or settings.keep_hours
        if "keep_hours" in settings.model_fields_set and self._keep_h != settings.keep_hours:
            _log.warning("Stage %r is secured over its interval, and not keep_hours.", self._name)
        self._method, self._constraints = constrained(method, constraints), constraints
        self._method.check(self._system, settings)
        self._method.prepare(self._system, settings, None)
        self._uses_callback = False
        self._own: list[tuple[Window, Audited]] = []
        self._positions: Positions | None = None
        self._failure: BaseException | None = None

    @contextmanager
    def attached(self, *, by_search: bool) -> Iterator[None]:
        """Take over the model's solves. PSI only logs an exception from one, so the first is raised here."""
        self._uses_callback = not by_search and runtime.call("has_callback", self._model)
        if not self._uses_callback and not runtime.call("takes_answers", self._model):
            raise InputError(
                "pyfreq's search cannot solve a direct model: build it with direct_mode_optimizer=false"
            )
        runtime.call("attach_b", self._model, self)
        _attached[self._folder] = self._place
        try:
            yield
        finally:
            _attached.pop(self._folder, None)
            runtime.call("detach_b", self._model)
            if self._failure is None:
                self._audit_stored_results()
            self._warn_of_findings()
            if self._failure is not None:
                raise self._failure

    def __call__(self, step: Any) -> None:
        try:
            with runtime.julia_errors("solving", SolveError):
                self._solve(step)
        except BaseException as error:
            self._failure = self._failure or error
            raise

    def _solve(self, step: Any) -> None:
        arrays, settings = read_step(step), self._settings
        self._positions = Positions(self._system, arrays)
        window = self._window(arrays, self._positions)
        if not self._own:
            self._warn_of_later_stages()
        elif self._own[-1][0].steps == window.steps:  # The same window again.
            self._solved.remove(self._own.pop()[1])
        if self._uses_callback:
            solved = CallbackSolve(step, arrays, window, self._method).solve(settings.time_limit)
        else:
            solved = solve_step(step, arrays, Origin.OWN_TEMPLATE, window, self._method, settings)
        self._own.append((window, self._audited(window, solved)))
        self._solved.append(self._own[-1][1])

    def _audited(self, window: Window, solved: Solved) -> Audited:
        system, schedule = self._system, solved.schedule
        broken = violations(
            [*([StatedRules()] if system.rules else []), *self._constraints], window, schedule
        )
        if self._limits.secure_flows:
            found = overloads_after_outages(system, schedule, self._limits)
            broken += [
                Violation(
                    int(step), "emergency limit", f"{branch} after the loss of {outage}", abs(mw) - limit_mw
                )
                for step, branch, outage, mw, limit_mw in zip(
                    system.times.searchsorted(found.index),
                    *(found[c] for c in ("branch", "outage", "flow_mw", "limit_mw")),
                )
            ]
        judged = self._limits.judges and system.has_dynamics
        return Audited(
            **{field.name: getattr(solved, field.name) for field in fields(Solved)},
            stage=self._name,
            system=system,
            audit=audit_incumbent(Incumbent.of(system, schedule), self._limits) if judged else None,
            violations=broken,
        )

    def _audit_stored_results(self) -> None:
        """Read back what PSI has written, and audit that in place of any solve from which it differs."""
        if self._positions is None:
            return
        try:
            stored = Stored(self._owner, self._model, self._system, self._positions)
            schedules = [stored.instead_of(solved.schedule) for _, solved in self._own]
        except SolveError as error:
            _log.warning(
                "Stage %r is audited as solved, and not on its stored results: %s", self._name, error
            )
            return
        differing = [(index, schedule) for index, schedule in enumerate(schedules) if schedule is not None]
        for index, schedule in differing:
            window, solved = self._own[index]
            self._own[index] = window, self._audited(window, replace(solved, schedule=schedule))
            self._solved[self._solved.index(solved)] = self._own[index][1]
        if differing:
            _log.warning(
                "Stage %r has stored another dispatch than was solved, in %d of %d solves. That is audited.",
                self._name,
                len(differing),
                len(schedules),
            )

    def _window(self, arrays: StepArrays, positions: Positions) -> Window:
        """PSI's own constraints tie the window to the past, which another stage may have decided.

        So its state is free, and no proof rests on a past that was not. Stored energy is read from
        PSI. A link's ramp, which PSI does not know, starts from this stage's own last flow.
        """
        system = self._system
        steps = covered_steps(system, arrays)
        kept = min(len(system.timeline.within(steps.start, self._keep_h)), len(steps))
        stored_mwh = positions.unit_givens("InitialEnergyLevel")[:, 0] * arrays.base_mva
        free, stores = np.full(len(system.units), np.nan), system.unit_flags("stores_energy")
        before = [s.schedule.link_mw[:, -1] for w, s in self._own[-1:] if w.kept.stop == steps.start]
        energy_mwh, link_mw = np.where(stores, stored_mwh, 0), next(iter(before), None)
        state = State(free, np.full_like(free, np.inf), free, energy_mwh, link_mw=link_mw)
        return Window(system, steps, kept, state, binary_lookahead=self._settings.lookahead == "binary")

    def _warn_of_later_stages(self) -> None:
        if not self._place:
            return
        folders = sorted(path for path in self._folder.parent.iterdir() if path.is_dir())
        if set(range(self._place + 1, len(folders) + 1)) - {_attached.get(path) for path in folders}:
            _log.warning(
                "A stage after %r is not secured, and its dispatch can undo this one's security. "
                "Not attached: %s. Attach to the Simulation to secure every stage.",
                self._name,
                listed([repr(path.name) for path in folders if path not in _attached]),
            )

    def _warn_of_findings(self) -> None:
        audits = [solved.audit.hours["secure"] for _, solved in self._own if solved.audit is not None]
        if insecure := [time for secure in audits for time in secure.index[~secure.astype(bool)]]:
            counts = len(insecure), sum(map(len, audits))
            _log.warning(
                "Stage %r is INSECURE in %d of %d steps, first at %s.",
                self._name,
                *counts,
                insecure[0].isoformat(),
            )
        if broken := sorted({repr(found.where) for _, solved in self._own for found in solved.violations}):
            _log.warning("Stage %r breaks %s.", self._name, listed(broken))
