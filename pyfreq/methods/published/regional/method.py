"""The method `regional`: find regions, fit their conditions, and add those to each window."""

from pathlib import Path

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.dynamics.linear.nodal.modes import blas
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods.base import Method
from pyfreq.methods.published.regional.conditions import Scope
from pyfreq.methods.published.regional.constraints import RegionalConstraints
from pyfreq.methods.published.regional.contributions import Contributions, case_services
from pyfreq.methods.published.regional.dynamics.model import Ramp
from pyfreq.methods.published.regional.options import RegionalOptions
from pyfreq.methods.published.regional.regions import LEAST_INERTIA_SHARE, SMALL_SHARE, Island, find_islands
from pyfreq.methods.published.regional.saved import Fitted, fitted
from pyfreq.security.contingencies import allowed
from pyfreq.settings import Settings
from pyfreq.system import System

# Great Britain allows a settled drop of 0.5 Hz and a nadir drop of 0.8 Hz.
_SETTLED_SHARE = 0.625
_ACCEPTED_GAP = 0.05


class Regional(Method):
    """RoCoF, nadir and quasi-steady-state conditions in every region (Badesa, Teng and Strbac, 2021).

    Attributes:
        islands: The regions of each island.
        fits: For each island, the conditions of each region in which a unit can trip.
    """

    options_type = RegionalOptions
    options: RegionalOptions
    islands: list[Island]
    fits: list[list[Fitted]]

    def prepare(self, system: System, settings: Settings, folder: Path | None) -> None:
        super().prepare(system, settings, folder)
        self._check_case()
        self._drop_hz, self._rocof_hz_s = (
            limit if np.isfinite(limit) else None for limit in allowed(system, self.limits)
        )
        self._settled_drop_hz = self._settled()
        self._accepted_gap = self._gap()
        given = "services" in self.options.model_fields_set
        products = [] if given else case_services(system, self._drop_hz or np.inf)
        self._services, self._of_case = products or list(self.options.services), bool(products)
        self._fleet = Contributions.of(
            system, self._services, self._settled_drop_hz or 0, of_case=self._of_case
        )
        with blas().limit(limits=1):
            self.islands = find_islands(system, self._fleet, self.options.regions, self.notes)
            scopes = [self._scopes(island) for island in self.islands]
            self._note_assumptions()
            fits = iter(fitted([one for some in scopes for one in some], folder, choose=self._chooses))
        self.fits = [[next(fits) for _ in some] for some in scopes]
        self.notes += [_trial_note(fit) for some in self.fits for fit in some]

    def add_rows(self, model: LabelledModel) -> None:
        for island, fits in zip(self.islands, self.fits):
            constraints = RegionalConstraints(model, self._fleet, self._services, island)
            constraints.add([fit.conditions for fit in fits], choose=self._chooses)
        model.accepted_gap = self._accepted_gap
        model.publish("conditions_missed_mw", model.security_excess)

    @property
    def _chooses(self) -> bool:
        return self.options.interval_choice == "binary"

    def _check_case(self) -> None:
        name = self.system.name
        if not self.system.has_dynamics:
            raise InputError(
                f"the method 'regional' needs a network, inertia and droop, and {name!r} has none of them"
            )
        if self.limits.nadir_hz is None and self.limits.rocof_hz_s is None:
            raise InputError(
                f"the method 'regional' needs a limit, and {name!r} has none: give nadir or rocof"
            )

    def _gap(self) -> float:
        """The gap at which a window may stop, if that is wider than the run's."""
        if self.options.accepted_gap is not None:
            return self.options.accepted_gap
        if self.settings.solver != "highs" or self.settings.gap != Settings().gap:
            return 0.0
        self.notes.append(
            f"accepted_gap defaults to {_ACCEPTED_GAP:g}: each region's inertia comes in whole units, and "
            "HiGHS is slow to prove less. max_gap is the gap that was reached."
        )
        return _ACCEPTED_GAP

    def _settled(self) -> float | None:
        """The quasi-steady-state limit on the drop, in Hz."""
        given_hz = self.options.settled_drop_hz
        if given_hz is None and self.limits.settled_hz is not None:
            stated_hz = (self.system.frequency_hz - self.limits.settled_hz) / (1 + self.limits.margin)
            return min(stated_hz, self._drop_hz or np.inf)
        if self._drop_hz is None:
            if given_hz is None:
                self.notes.append("With no nadir limit and no settled_drop_hz, no response is scheduled.")
            return given_hz
        if given_hz is None:
            settled_hz = _SETTLED_SHARE * self._drop_hz
            self.notes.append(f"settled_drop_hz defaults to {settled_hz:.4g}, 5/8 of the nadir limit's drop.")
            return settled_hz
        if given_hz > self._drop_hz + 1e-9:
            raise InputError(
                f"settled_drop_hz is {given_hz:g}, more than the nadir limit's drop of {self._drop_hz:g} Hz"
            )
        return given_hz

    def _scopes(self, island: Island) -> list[tuple[str, Scope]]:
        """For each region in which a unit can trip, its name and what its fit must cover."""
        options = self.options
        lowest, highest = island.ranges(self.system, self._fleet, len(self._services))
        if self._settled_drop_hz and not highest[1:].any():
            raise InputError(
                f"the method 'regional' needs response or damping, and {listed(island.names)} of "
                f"{self.system.name!r} has neither: give a unit a droop, or the case a load_damping_pu"
            )
        return [
            (
                island.names[fault],
                Scope(
                    stiffness_mw_hz_s=_rounded(island.stiffness_mw_hz_s),
                    ramps=[Ramp(ramp_s=one.ramp_s, delay_s=one.delay_s) for one in self._services],
                    fault=fault,
                    largest_loss_mw=loss_mw,
                    lowest=lowest.tolist(),
                    highest=highest.tolist(),
                    drop_hz=self._drop_hz,
                    settled_drop_hz=self._settled_drop_hz,
                    rocof_hz_s=self._rocof_hz_s,
                    window_s=self.limits.rocof_window_s,
                    intervals=options.intervals,
                    planes=options.planes,
                    samples=options.samples,
                    margin=options.fit_margin,
                    seed=options.seed,
                ),
            )
            for fault, loss_mw in enumerate(island.largest_losses_mw(self.system, self._fleet))
            if loss_mw > 0
        ]

    def _note_assumptions(self) -> None:
        system, options, notes = self.system, self.options, self.notes
        regions = [
            f"{name!r} ({len(buses)} of {len(system.buses)} buses)"
            for island in self.islands
            for name, buses in zip(island.names, island.buses)
        ]
        notes.append(f"Regions: {', '.join(regions) or 'none, since no unit can trip'}.")
        origin = "Service" if "services" in options.model_fields_set else "Default service"
        notes += [
            f"{origin} {service.name!r}: a {service.ramp_s:g} s ramp after {service.delay_s:g} s, at "
            f"{service.price_per_mw_h:g} $/MW/h; providers: {(self._fleet.service == index).sum()}."
            for index, service in enumerate(options.services)
            if not self._of_case
        ]
        if self._of_case:
            notes.append(
                f"The services are the case's products: {listed([one.name for one in self._services])}. As "
                "in the paper, each ramps once its delay has passed, whatever its dead band or trigger. The "
                "units' own response adds to them for nothing."
            )
        elif system.offer_table.is_product.any():
            notes.append("The case's products are not counted, since they are not the method's services.")
        notes += [
            "A unit's response is at most its headroom, which reserves may share, and what its droop gives "
            "at the settled drop.",
            f"Each region keeps {LEAST_INERTIA_SHARE:.0%} of its installed inertia, the least sampled.",
            "A region's loss takes the most output, inertia and damping of any of its units; a unit counts "
            f"in full, on or off, if it has under {SMALL_SHARE:.0%} of the largest output or of the total.",
            f"The fit has {options.intervals} nadir intervals (interval_choice {options.interval_choice!r}), "
            f"{options.samples} first samples, seed {options.seed} and a margin of {options.fit_margin:.1%}.",
        ]
        if not system.load_damping_pu:
            notes.append("The case has no load damping, so only the machines' own damping counts.")
        if self.limits.trips == "largest":
            notes.append("trips is 'largest', but the conditions cover the worst loss in every region.")


def _rounded(stiffness: Floats) -> list[list[float]]:
    """Round the stiffness, so that a saved fit is recognised on a computer with other round-off."""
    ties = np.round(stiffness - np.diag(np.diag(stiffness)), 4)
    laplacian: list[list[float]] = (ties - np.diag(ties.sum(axis=1))).tolist()
    return laplacian


def _trial_note(fit: Fitted) -> str:
    trial = fit.trial
    advice = " Raise samples or fit_margin." if trial.insecure else ""
    return (
        f"Loss in {fit.region!r}: on {trial.points} fresh points, the conditions passed {trial.insecure} "
        "that the regional model finds insecure. Where a fitted plane binds, it refuses "
        f"{trial.mean_shortfall:.0%} of the secure loss on average.{advice}"
    )
