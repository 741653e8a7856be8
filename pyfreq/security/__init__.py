"""Contingencies, the hourly N-1 test, cuts, the frequency audit and the feasibility check."""

from pyfreq.security.frequency_audit import Audit, audit
from pyfreq.security.hourly import LimitViolation, SecurityTest
from pyfreq.security.largest_secure_loss import LargestSecureLoss

__all__ = ["Audit", "LargestSecureLoss", "LimitViolation", "SecurityTest", "audit"]
