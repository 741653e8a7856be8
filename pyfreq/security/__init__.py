"""Incumbent in, verdicts and cuts out; the audit."""

from pyfreq.security.frequency_audit import Audit, audit
from pyfreq.security.safe_output import Breach, SafeOutput

__all__ = ["Audit", "Breach", "SafeOutput", "audit"]
