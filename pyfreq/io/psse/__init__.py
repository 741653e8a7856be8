"""PSS/E's power flow (`.raw`) and dynamics (`.dyr`) files."""

from pyfreq.io.psse.dynamics import apply_dyr
from pyfreq.io.psse.reader import read_raw

__all__ = ["apply_dyr", "read_raw"]
