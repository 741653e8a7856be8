"""Contingencies, the hourly N-1 test, cuts, the frequency audit and the feasibility check."""

from pyfreq.security.frequency_audit import Audit, audit
from pyfreq.security.largest_secure_loss import LargestSecureLoss
from pyfreq.security.step_test import LimitViolation, SecurityTest

__all__ = ["Audit", "LargestSecureLoss", "LimitViolation", "SecurityTest", "audit"]
