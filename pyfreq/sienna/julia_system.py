"""A system that its owner holds in Julia."""

from dataclasses import dataclass, fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pyfreq.errors import InputError
from pyfreq.io.sienna import read_sienna
from pyfreq.sienna import runtime
from pyfreq.system import System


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
        system: A `PowerSystems.System` with hourly time series.
        template: A `PowerSimulations.ProblemTemplate`. Default: pyfreq's own.

    Returns:
        A `System` for `pyfreq.run(..., engine="sienna")` or `attach`.

    Raises:
        InputError: Julia could not save the system, or pyfreq could not read it.
    """
    with TemporaryDirectory(prefix="pyfreq-") as folder:
        path = Path(folder) / "system.json"
        with runtime.julia_errors("saving the system", InputError):
            copy = runtime.call("copy_system", system)
            runtime.call("save_system", copy, str(path))
        ours = read_sienna(path, require_series=True)
    return JuliaSystem(**_attributes(ours), julia_system=copy, julia_template=template)


def _attributes(system: System) -> dict[str, Any]:
    return {field.name: getattr(system, field.name) for field in fields(System)}
