"""Systems saved by Sienna's PowerSystems.jl, read and written without Julia."""

from pyfreq.io.sienna.reader import read_sienna

__all__ = ["read_sienna"]
