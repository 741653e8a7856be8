"""The second engine: PowerSimulations.jl, driven through juliacall. Importing this does not start Julia."""

from pyfreq.sienna.attachment import attach
from pyfreq.sienna.engine import require_engine, solve_windows
from pyfreq.sienna.julia_system import from_julia
from pyfreq.sienna.runtime import start_julia

__all__ = ["attach", "from_julia", "require_engine", "solve_windows", "start_julia"]
