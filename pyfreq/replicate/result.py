"""What a replication gives."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, eq=False)
class Replication:
    """Our figures beside the published ones, and why they differ. A table's key is its file's name."""

    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
