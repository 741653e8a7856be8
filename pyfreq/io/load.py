"""From the name or path of a case to its system. A new format is one line in `_FORMATS`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pyfreq.bundled import bundled_folder
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.table_files import TABLE_SUFFIXES
from pyfreq.io.tabular.text_files import read_json
from pyfreq.system import System
from pyfreq.system.timeline import Timeline

# Readers are named as "module.function", so that each imports its libraries only when it is needed.
_BUILT_CASES = {
    "rts-gmlc": "rts_gmlc.read_rts_gmlc",
    "rts-paper": "cases.ldes.rts_paper",
    "ldes-pv": "cases.ldes.ldes_pv",
    "ldes-wind": "cases.ldes.ldes_wind",
    "ieee24-lrc": "cases.ieee24.ieee24_lrc",
    "rts79-hvdc": "cases.rts79.rts79_hvdc",
    "nem": "cases.nem.nem",
}


def case_names() -> list[str]:
    """The names that `load_case` knows."""
    return sorted(
        {*_BUILT_CASES, *(file.parent.name for file in bundled_folder("cases").glob("*/case.toml"))}
    )


def load_case(
    case: str | Path | System | Any,
    *,
    dynamics: str | Path | None = None,
    load_profile: str | Path | None = None,
    require_series: bool = True,
    power_flow: bool = False,
) -> System:
    """The system for a case's name, or for a path in any known format.

    A string that is a case's name means that case; `./name` means a folder of the same name.

    Args:
        case: A name from `case_names`, a path, a system or a `pypsa.Network`.
        dynamics: A PSS/E `.dyr` file, or a table that sets dynamic parameters by unit name, technology or
            kind.
        load_profile: A table of hourly factors or system MW, for a case whose source has one load per bus.
        require_series: False reads a Sienna system whose HDF5 file is missing as one hour, with a warning.
        power_flow: True reads a MATPOWER or Sienna file as its own operating point, not as a case to
            schedule: one hour at its loads, with each unit's output as `initial_mw`.

    Raises:
        InputError: If the case cannot be found or read. The message names the file, the place and the cause.
    """
    request = _Request(_optional_path(dynamics), _optional_path(load_profile), require_series, power_flow)
    if isinstance(case, System):
        system = case
    elif not isinstance(case, str | Path) and type(case).__module__.startswith("pypsa"):
        system = _call("pypsa.read_pypsa", case)
    elif isinstance(case, str) and case in _BUILT_CASES:
        system = _call(_BUILT_CASES[case])
    elif isinstance(case, str) and case in case_names():
        system = _call("native.read_tables", bundled_folder("cases") / case)
    else:
        system = _read_path(_existing(case), request)
    if request.load_profile is not None:
        system = _call("native.overrides.apply_load_profile", system, request.load_profile)
    if request.dynamics is not None:
        apply = "psse.apply_dyr" if request.has_dyr else "native.overrides.apply_dynamics"
        system = _call(apply, system, request.dynamics)
    return system


def load_actual(case: str | Path | System | Any, during: Timeline | None = None) -> System:
    """A case with the series that really happened, for at least the time `during`; by default, for all.

    They are in its `actual` folder, in the files of its `REAL_TIME` pointers, or at a Sienna system's
    shortest resolution.

    Raises:
        InputError: If it has none, or they cannot be read.
    """
    if isinstance(case, str) and case == "rts-gmlc":
        return _call("rts_gmlc.read_rts_gmlc", real_time=True, during=during)
    if isinstance(case, str | Path) and not (isinstance(case, str) and case in case_names()):
        path = _existing(case)
        if (folder := _native_folder(path)) and (folder / "actual").is_dir():
            return _call("native.read_tables", folder, confirm_mw=True, actual=True)
        if folder is None and (found := _rts_folder(path)):
            return _read_rts(found, _Request(None, None, True, False), real_time=True, during=during)
        if folder is None and (found := _json_file(path)) and _is_sienna(read_json(found)):
            return _call("sienna.reader.read_real_time", found)
    raise InputError(
        "real-time dispatch needs the series that really happened, and this case has none. Put them in its "
        "folder `actual`, or give a case that holds them with --actual."
    )


@dataclass
class _Request:
    """The options of `load_case`. A reader that applies a side file itself sets it to None."""

    dynamics: Path | None
    load_profile: Path | None
    require_series: bool
    power_flow: bool

    @property
    def has_dyr(self) -> bool:
        return self.dynamics is not None and self.dynamics.suffix.lower() == ".dyr"


def _read_native(folder: Path, request: _Request) -> System:
    return _call("native.read_tables", folder, confirm_mw=True)


def _read_matpower(path: Path, request: _Request) -> System:
    # A .dyr gives its values on each machine's MBASE.
    options = {"power_flow": request.power_flow, "machine_bases": request.has_dyr}
    profile, request.load_profile = request.load_profile, None
    system = _call("matpower.read_matpower", path, load_profile=profile, **options)
    if not request.has_dyr:
        return system
    dyr, request.dynamics = request.dynamics, None
    rows = import_module("pyfreq.io.matpower").generator_rows(path)
    return _call("psse.apply_dyr", system, dyr, rows=rows)


def _read_raw(path: Path, request: _Request) -> System:
    if not request.has_dyr:
        return _call("psse.read_raw", path)
    dyr, request.dynamics = request.dynamics, None
    return _call("psse.read_raw", path, dynamics=dyr)


def _read_json(path: Path, request: _Request) -> System:
    document = read_json(path)
    if isinstance(document, dict) and "thermal_generators" in document:
        return _call("pglib_uc.read_pglib_uc", path)
    if _is_sienna(document):
        return _call(
            "sienna.read_sienna", path, require_series=request.require_series, power_flow=request.power_flow
        )
    raise _not_a_case(path)


def _is_sienna(document: Any) -> bool:
    return isinstance(document, dict) and ("data" in document or "data_format_version" in document)


def _native_folder(path: Path) -> Path | None:
    if path.name.lower() == "case.toml":
        return path.parent
    return path if any(path.glob("[Cc][Aa][Ss][Ee].[Tt][Oo][Mm][Ll]")) else None


def _read_rts(path: Path, request: _Request, **options: object) -> System:
    where = (path,) if path.is_dir() else (_with_gen_table(path.resolve().parents), path)
    return _call("rts_gmlc.read_rts_gmlc", *where, **options)


def _rts_folder(path: Path) -> Path | None:
    """The folder with gen.csv; or a file of pointers to series, which may lie in a folder below it."""
    if path.name.startswith("timeseries_pointers") and _with_gen_table(path.resolve().parents):
        return path
    return _with_gen_table((path, path / "SourceData", path / "RTS_Data" / "SourceData"))


def _with_gen_table(folders: Iterable[Path]) -> Path | None:
    return next((f for f in folders if any((f / f"gen{suffix}").exists() for suffix in TABLE_SUFFIXES)), None)


def _pypsa_export(path: Path) -> Path | None:
    is_folder = (path / "network.csv").exists() or (path / "generators.csv").exists()
    return path if is_folder or path.suffix.lower() == ".nc" else None


def _json_file(path: Path) -> Path | None:
    if not path.is_dir():
        return _with_suffix(".json")(path)
    files = [file for file in path.glob("*.json") if not file.stem.endswith(("_metadata", "descriptors"))]
    return files[0] if len(files) == 1 else None


def _with_suffix(suffix: str) -> Callable[[Path], Path | None]:
    return lambda path: path if path.suffix.lower() == suffix and not path.is_dir() else None


class _Format(NamedTuple):
    """`find` gives the file or folder to `read`, if the user's path is in this format."""

    description: str
    find: Callable[[Path], Path | None]
    read: Callable[[Path, _Request], System]


_FORMATS = (
    _Format("a folder with case.toml", _native_folder, _read_native),
    _Format("a folder in the RTS-GMLC layout", _rts_folder, _read_rts),
    _Format("a PyPSA .nc file or CSV folder", _pypsa_export, lambda path, _: _call("pypsa.read_pypsa", path)),
    _Format("a Sienna or pglib-uc .json file", _json_file, _read_json),
    _Format("a PSS/E .raw file", _with_suffix(".raw"), _read_raw),
    _Format("a MATPOWER .m file", _with_suffix(".m"), _read_matpower),
)


def _read_path(path: Path, request: _Request) -> System:
    for known in _FORMATS:
        if (found := known.find(path)) is not None:
            return known.read(found, request)
    raise _not_a_case(path)


def _not_a_case(path: Path) -> InputError:
    *others, last = (known.description for known in _FORMATS)
    return InputError(f"{path}: not a case. A case is {', '.join(others)}, or {last}.")


def _call(reader: str, *arguments: object, **options: object) -> System:
    module, _, function = reader.rpartition(".")
    system: System = getattr(import_module(f"pyfreq.io.{module}"), function)(*arguments, **options)
    return system


def _optional_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path).expanduser()


def _existing(case: str | Path) -> Path:
    try:
        path = Path(case).expanduser()
        if str(case) and path.exists():
            return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"{case}: cannot be opened: {error}") from None
    except TypeError:
        raise InputError(f"a case is a name, a path or a system, not a {type(case).__name__}") from None
    raise InputError(
        f"{str(case)!r} is neither a named case nor an existing path.{did_you_mean(str(case), case_names())} "
        f"The named cases are {', '.join(case_names())}."
    )
