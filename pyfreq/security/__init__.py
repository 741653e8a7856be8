"""Incumbent in, verdicts and cuts out; the audit."""

from pyfreq.security.frequency_audit import Audit, audit
from pyfreq.security.largest_secure_loss import LargestSecureLoss, Violation

__all__ = ["Audit", "Violation", "LargestSecureLoss", "audit"]
