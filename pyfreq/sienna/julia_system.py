"""A system that its owner holds in Julia."""

from dataclasses import dataclass, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from pyfreq.errors import InputError
from pyfreq.io.sienna.document import Simulated
from pyfreq.io.sienna.profiles import UNIT_PROFILES
from pyfreq.io.sienna.reader import read_as_simulated
from pyfreq.io.tabular.text_files import listed
from pyfreq.sienna import runtime
from pyfreq.sienna.formulations import require_supported
from pyfreq.system import System

# The checks rely on these, so a case and a Julia system must agree on them.
_SIZES = ("max_mw", "min_mw", "charge_mw", "energy_mwh", "min_energy_mwh")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class JuliaSystem(System):
    """pyfreq's reading of a Julia `System`, for the checks, with the objects that the engine builds from."""

    julia_system: Any
    julia_template: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Julia's objects stay in this process.
        return System(**_attributes(self)).__reduce__()


def from_julia(system: Any, template: Any = None) -> System:
    """Make a case that the Sienna engine runs from your own Julia objects. They are not changed.

    Args:
        system: A `PowerSystems.System` with time series.
        template: A `PowerSimulations.ProblemTemplate`. Default: pyfreq's own.

    Returns:
        A `System` for `pyfreq.run(..., engine="sienna")` or `attach`.

    Raises:
        InputError: Julia could not save the system, pyfreq could not read it, or a formulation is refused.
    """
    with runtime.julia_errors("copying the system", InputError):
        copy = runtime.call("copy_system", system)
    return JuliaSystem(
        **_attributes(read_julia_system(copy, template)), julia_system=copy, julia_template=template
    )


def read_julia_system(system: Any, template: Any, step_minutes: float = 60) -> System:
    """A Julia system as PowerSimulations.jl takes it, from its series at this step if it has several."""
    with TemporaryDirectory(prefix="pyfreq-") as folder:
        path = Path(folder) / "system.json"
        with runtime.julia_errors("saving the system", InputError):
            require_supported([] if template is None else runtime.call("formulations", template, system))
            runtime.call("save_system", system, str(path))
            lossy = [] if template is None else list(runtime.call("lossy_links", template))
        return read_as_simulated(path, Simulated(step_minutes, lossy))


def with_series_of(case: System, stage: System) -> System:
    """The case at the steps of one stage's own system, and with that stage's load, availability and losses.

    Raises:
        InputError: The two share no time, or differ in a unit's bus or size.
    """
    shared = [
        (unit, stage.units[stage.unit_index[unit.name]])
        for unit in case.units
        if unit.name in stage.unit_index
    ]
    if names := [
        repr(ours.name)
        for ours, theirs in shared
        if ours.bus != theirs.bus
        or not all(np.isclose(getattr(ours, name), getattr(theirs, name)) for name in _SIZES)
    ]:
        raise InputError(
            f"the Julia model and {case.name!r} differ in the bus or the limits of {listed(names)}. "
            "Call from_julia after changing the system."
        )
    edges = stage.timeline.edges
    inside = np.flatnonzero((edges[:-1] >= case.times[0]) & (edges[1:] <= case.timeline.end))
    if not len(inside):
        raise InputError(
            f"the Julia model's series run from {edges[0].isoformat()} to {edges[-1].isoformat()}, "
            f"outside the time of {case.name!r}"
        )
    stage = stage.during(range(inside[0], inside[-1] + 1))
    case = case.over(stage.timeline)
    load_mw = np.vstack([stage.load_mw, np.zeros(stage.step_count)])
    # PSI has no series for the availability of these, so the case's own stays.
    own = {unit.name for unit in case.units if unit.committed or unit.stores_energy}
    profiles: dict[str, Any] = {
        field: {name: mw for name, mw in getattr(case, field).items() if name in own}
        | {name: mw for name, mw in getattr(stage, field).items() if name in case.unit_index}
        for field in UNIT_PROFILES
    }
    shares = {link.name: link.loss_share for link in stage.links}
    links = [link.replace(loss_share=shares.get(link.name) or link.loss_share) for link in case.links]
    return case.replace(
        links=links, load_mw=load_mw[[stage.bus_index.get(name, -1) for name in case.bus_index]], **profiles
    )


def _attributes(system: System) -> dict[str, Any]:
    return {field.name: getattr(system, field.name) for field in fields(System)}
