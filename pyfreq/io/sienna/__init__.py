"""Systems saved by Sienna's PowerSystems.jl, read and written without Julia."""

from pyfreq.io.sienna.reader import read_sienna
from pyfreq.io.sienna.unseen import unseen_by_julia
from pyfreq.io.sienna.writer import write_sienna

__all__ = ["read_sienna", "unseen_by_julia", "write_sienna"]
