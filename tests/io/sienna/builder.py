"""Small Sienna files, built without the writer so that they can test the reader."""

import json
import sqlite3
from contextlib import closing

import h5py
import numpy as np

from pyfreq.io.sienna import read_sienna

SAMPLES = (
    "v1_case5",
    "v2_9bus_dynamic",
    "v2_ldes_5bus_pv",
    "v2_ldes_rts_pv",
    "v2_ldes_rts_wind",
    "v3_rts_json_only",
    "v4_rts_json_only",
    "v4dev_rts_json_only",
    "v5_two_area",
)


def sample_json(public_file, name):
    (path,) = (p for p in public_file(f"sienna/{name}").glob("*.json") if not p.stem.endswith("_metadata"))
    return path


def typed(kind, **fields):
    return {"__metadata__": {"type": kind}, **fields}


def ref(name):
    return {"value": f"id-{name}"}


def span(low, high):
    return {"min": low, "max": high}


def line(slope, constant=0.0):
    return typed("LinearFunctionData", proportional_term=slope, constant_term=constant)


def curve(data, shape="InputOutputCurve", first=None, kind="CostCurve", **fields):
    return typed(kind, value_curve=typed(shape, function_data=data, initial_input=first), **fields)


def said(sentences, *words):
    """Whether one sentence holds all the words."""
    return any(all(word in sentence for word in words) for sentence in sentences)


class Builder:
    """Two buses and a line on 100 MVA, an 80 MW load, and `gas`: 20 to 100 MW on a base of 200 MVA."""

    def __init__(self, folder):
        self.path, self.storage = folder / "case.json", folder / "case.h5"
        self.parts, self.series = {}, []
        self.add("ACBus", "a", number=1)
        self.add("ACBus", "b", number=2)
        self.add("Arc", "arc", **{"from": ref("a"), "to": ref("b")})
        self.add("Line", "line", arc=ref("arc"), x=0.1, rating=1.5)
        self.device("PowerLoad", "load", max_active_power=0.4, bus=ref("b"))
        self.gas = self.thermal("gas")

    def add(self, kind, name, **fields):
        self.parts[name] = typed(kind, name=name, internal={"uuid": ref(name)}, **fields)
        return self.parts[name]

    def device(self, kind, name, **fields):
        return self.add(kind, name, **{"bus": ref("a"), "base_power": 200.0} | fields)

    def thermal(self, name, **fields):
        usual = {"active_power": 0.25, "rating": 0.6, "active_power_limits": span(0.1, 0.5)}
        return self.device("ThermalStandard", name, **usual | fields)

    def reserve(self, name, direction="ReserveUp", kind="VariableReserve", **fields):
        self.add(kind, name, **{"requirement": 0.3} | fields)["__metadata__"]["parameters"] = [direction]
        self.gas.setdefault("services", []).append(ref(name))

    def add_series(self, owner, values, name="max_active_power", minutes=60, start="2024-03-01T00:00", **row):
        usual = {
            "owner_uuid": f"id-{owner}",
            "name": name,
            "time_series_type": "SingleTimeSeries",
            "time_series_uuid": f"series-{len(self.series)}",
            "initial_timestamp": start,
            "resolution": f"P0DT{minutes * 60}.000S",
            "interval": None,
            "scaling_factor_multiplier": json.dumps({"__metadata__": {"function": f"get_{name}"}}),
        }
        self.series.append((usual | row, values))

    def document(self):
        data = {"components": list(self.parts.values())}
        if self.series:
            data["time_series_storage_file"] = self.storage.name
        return {"data_format_version": "5.0.0", "units_settings": {"base_value": 100.0}, "data": data}

    def write(self, tables=None):
        self.path.write_text(json.dumps(self.document()))
        if self.series:
            with h5py.File(self.storage, "w") as file:
                for row, values in self.series:
                    file[f"time_series/{row['time_series_uuid']}/data"] = np.array(values, dtype=float)
                tables = tables or {"time_series_associations": [row for row, _ in self.series]}
                file["time_series_metadata"] = np.frombuffer(_image(tables), dtype=np.uint8)
        return self.path

    def read(self):
        return read_sienna(self.write())

    def unit(self, name="gas"):
        system = self.read()
        return system.units[system.unit_index[name]]


def _image(tables):
    with closing(sqlite3.connect(":memory:")) as database:
        for table, rows in tables.items():
            database.execute(f"CREATE TABLE {table}({','.join(rows[0])})")
            database.executemany(f"INSERT INTO {table} VALUES(:{',:'.join(rows[0])})", rows)
        database.commit()
        return database.serialize()
