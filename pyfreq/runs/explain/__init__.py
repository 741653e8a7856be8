"""Why an hour is insecure or at its limit, and what would help."""

from pyfreq.runs.explain.explanation import Explanation, explain
from pyfreq.runs.explain.remedies import Remedy

__all__ = ["Explanation", "Remedy", "explain"]
