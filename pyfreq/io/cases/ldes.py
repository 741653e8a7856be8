"""The RTS systems of NREL's LDES sizing and siting model, and the nodal paper's case built from one."""

from importlib.resources import files

import pandas as pd

from pyfreq.io import transform
from pyfreq.io.cases.download import PublicFile, fetch
from pyfreq.io.sienna import read_sienna
from pyfreq.io.sienna.dynamics import DEFAULTS_NOTE
from pyfreq.system import System, Unit

_FOLDER_URL = (
    "https://raw.githubusercontent.com/NREL/LDES-Sizing-and-siting-model/"
    "b4e79dfc2626b07d26fe673ae62141ef04baf7bb/systems_data"
)
_CREDIT = "From NREL's LDES-Sizing-and-siting-model (BSD 3-Clause), which derives from RTS-GMLC."
_NADIR_LIMIT_HZ = 58.0


def _public_files(stem: str, json_sha256: str, series_sha256: str) -> tuple[PublicFile, ...]:
    checksums = {f"{stem}.json": json_sha256, f"{stem}_time_series_storage.h5": series_sha256}
    return tuple(PublicFile(name, f"{_FOLDER_URL}/{name}", sha256) for name, sha256 in checksums.items())


_PV_FILES = _public_files(
    "RTS_system_PV_caseA",
    "2bd882f9023bbf033a88ffc3c6f03a55ff2ccb585f6d936688aa89d7f99ea1ed",
    "2a12045c13602c48a61ddcb30a231f068f1a6ed0c70377d81d7802ef6479909a",
)
_WIND_FILES = _public_files(
    "RTS_system_Wind_caseB",
    "5d4752f77a0ccd4ee527b96998e3dadbffec6d31b7dcdea9c7aba3d3892a6a85",
    "1814d2c0981544905559b6003e1a8330192683b60ed8d2322c69c33ee1a978e6",
)


def ldes_pv() -> System:
    """The solar-driven RTS, with a short- and a long-duration battery."""
    return _read("ldes-pv", "The solar-driven RTS with two batteries, for 2020.", _PV_FILES)


def ldes_wind() -> System:
    """The wind-driven RTS, with a short- and a long-duration battery."""
    return _read("ldes-wind", "The wind-driven RTS with two batteries, for 2020.", _WIND_FILES)


def rts_paper() -> System:
    """The case of Trujillo, Cole and Hodge: `ldes-pv` with only machines or only inverters at each bus."""
    description = (
        "The case of Trujillo, Cole and Hodge, 'Nodal Frequency Stability-Constrained UC & ED for "
        "Renewable-Dominated Power Systems', rebuilt from the solar-driven RTS."
    )
    system = _read("rts-paper", description, _PV_FILES).replace(physics="paper")
    notes = [note for note in system.notes if not note.startswith(DEFAULTS_NOTE)]
    notes.append(
        "The paper does not give its dynamic parameters. All machines have H = 4 s, D = 1, R = 0.05 and "
        "T = 5 s; all inverters are grid-forming, with R = 0.05 and Tc = 0.0318 s."
    )
    inertia_s = Unit.model_fields["inertia_s"].default
    units = [u.replace(inertia_s=inertia_s) if u.response == "synchronous" else u for u in system.units]
    system = system.replace(units=units, notes=notes)
    nuclear = transform.of_kind("nuclear")
    system = transform.drop_units(system, ["rts_60_long_duration", "201_HYDRO_4"])
    system = transform.move_units(system, "rts_60_short_duration", "316")
    system = transform.merge_by_bus(
        system, transform.of_kind("thermal", "nuclear"), transform.of_kind("wind", "solar"), unscaled=nuclear
    )
    system = transform.set_unit_fields(system, nuclear, must_run=True)
    return transform.drop_reserves(system, [r.name for r in system.reserves if r.direction == "down"])


def _read(name: str, description: str, public_files: tuple[PublicFile, ...]) -> System:
    json_path, series_path = map(fetch, public_files)
    system = read_sienna(json_path, series_path=series_path)
    table = _rts_gmlc_buses()
    system = system.replace(
        name=name,
        description=f"{description} {_CREDIT}",
        nadir_limit_hz=_NADIR_LIMIT_HZ,
        buses=[
            bus.replace(longitude=table.at[bus.name, "lng"], latitude=table.at[bus.name, "lat"])
            for bus in system.buses
        ],
        units=[unit.replace(initial_on=None, initial_hours=None, initial_mw=None) for unit in system.units],
        notes=[
            *system.notes,
            "The file's initial state is a power flow at peak load, so the first hour starts free of it.",
            "Buses take their numbers as names, and their positions from RTS-GMLC.",
        ],
    )
    return transform.rename_buses(system, table["Bus ID"].astype(str).to_dict())


def _rts_gmlc_buses() -> pd.DataFrame:
    with (files("dispatches_data.packages.rts_gmlc") / "SourceData/bus.csv").open("rb") as file:
        return pd.read_csv(file, index_col="Bus Name")
