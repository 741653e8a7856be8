"""A nadir limit as one fitted constraint for each step, after Liu and others (2024)."""

from pyfreq.methods.published.regression_nadir.method import RegressionNadir

__all__ = ["RegressionNadir"]
