"""A sparse problem with labelled blocks, and one small adapter for each solver."""

from pyfreq.milp.expression import Linear
from pyfreq.milp.problem import Problem

__all__ = ["Linear", "Problem"]
