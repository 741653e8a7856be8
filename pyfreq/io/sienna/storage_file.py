"""Write time series as InfrastructureSystems.jl 3 does: arrays in HDF5, listed in an SQLite image."""

import hashlib
import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import NAMESPACE_OID, uuid5

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.io.sienna.series import GETTERS
from pyfreq.system.timeline import Timeline

_COLUMNS = {
    "id": "INTEGER PRIMARY KEY",
    "time_series_uuid": "TEXT NOT NULL",
    "time_series_type": "TEXT NOT NULL",
    "initial_timestamp": "TEXT NOT NULL",
    "resolution": "TEXT NOT NULL",
    "horizon": "TEXT",
    "interval": "TEXT",
    "window_count": "INTEGER",
    "length": "INTEGER",
    "name": "TEXT NOT NULL",
    "owner_uuid": "TEXT NOT NULL",
    "owner_type": "TEXT NOT NULL",
    "owner_category": "TEXT NOT NULL",
    "features": "TEXT NOT NULL",
    "scaling_factor_multiplier": "JSON NULL",
    "metadata_uuid": "TEXT NOT NULL",
    "units": "TEXT NULL",
}


def stable_uuid(*parts: str) -> str:
    """A UUID that depends only on its parts, so that one system always gives the same files."""
    return str(uuid5(NAMESPACE_OID, json.dumps(["pyfreq", *parts])))


@dataclass(frozen=True, eq=False)
class OwnedSeries:
    """Values by step, and the component that they belong to."""

    owner_uuid: str
    owner_type: str
    name: str
    values: Floats

    @property
    def uuid(self) -> str:
        """Equal values share one identity, and are stored once."""
        return stable_uuid(hashlib.sha256(self.values.tobytes()).hexdigest())


def write_storage_file(path: Path, all_series: Sequence[OwnedSeries], timeline: Timeline) -> None:
    """Write each as a `SingleTimeSeries`. The steps must have one length."""
    import h5py

    with h5py.File(path, "w", locking=False) as file:
        root = file.create_group("time_series")
        _set_texts(root, data_format_version="2.0.0", compression_type="DEFLATE")
        root.attrs["compression_level"] = np.int64(3)
        for name, value in (("compression_enabled", 0), ("compression_shuffle", 1)):
            # Julia's Bool is a bit field, which the high-level interface cannot create.
            flag = h5py.h5a.create(
                root.id, name.encode(), h5py.h5t.STD_B8LE, h5py.h5s.create(h5py.h5s.SCALAR)
            )
            flag.write(np.array(value, dtype=np.uint8), mtype=h5py.h5t.STD_B8LE)
        for uuid, values in {series.uuid: series.values for series in all_series}.items():
            group = root.create_group(uuid)
            group["data"] = values
            _set_texts(group, data_type="CONSTANT", module="InfrastructureSystems", type="SingleTimeSeries")
        file["time_series_metadata"] = np.frombuffer(_database_image(all_series, timeline), dtype=np.uint8)


def _set_texts(group: Any, **texts: str) -> None:
    import h5py

    for name, text in texts.items():
        group.attrs.create(name, text.encode(), dtype=h5py.string_dtype("utf-8", len(text)))


def _database_image(all_series: Sequence[OwnedSeries], timeline: Timeline) -> bytes:
    with closing(sqlite3.connect(":memory:")) as database:
        columns = ",".join(f"{name} {kind}" for name, kind in _COLUMNS.items())
        database.execute(f"CREATE TABLE time_series_associations({columns})")
        database.execute("CREATE TABLE key_value_store(key TEXT PRIMARY KEY,value JSON NOT NULL)")
        database.execute("INSERT INTO key_value_store VALUES('version', '1.1.0')")
        database.executemany(
            f"INSERT INTO time_series_associations VALUES({','.join(f':{name}' for name in _COLUMNS)})",
            (_row(series, timeline) for series in all_series),
        )
        database.commit()
        return database.serialize()


def _row(series: OwnedSeries, timeline: Timeline) -> dict[str, Any]:
    getter = GETTERS.get(series.name)
    multiplier = {"__metadata__": {"function": getter, "module": "PowerSystems"}}
    return dict.fromkeys(_COLUMNS) | {
        "time_series_uuid": series.uuid,
        "time_series_type": "SingleTimeSeries",
        "initial_timestamp": timeline.starts[0].isoformat(timespec="seconds"),
        "resolution": f"P0DT{3600 * timeline.lengths_h[0]:.3f}S",
        "length": len(series.values),
        "name": series.name,
        "owner_uuid": series.owner_uuid,
        "owner_type": series.owner_type,
        "owner_category": "Component",
        "features": "[]",
        "scaling_factor_multiplier": json.dumps(multiplier) if getter else None,
        "metadata_uuid": stable_uuid(series.owner_uuid, series.name),
    }
