"""From the name or path of a case to its system."""

from importlib import import_module
from pathlib import Path

from pyfreq.bundled import bundled_folder
from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.text_files import read_json
from pyfreq.system import System

# (module, function): a reader and its libraries are imported only when its case is asked for.
_BUILT_CASES = {
    "rts-gmlc": ("rts_gmlc", "read_rts_gmlc"),
    "rts-paper": ("cases.ldes", "rts_paper"),
    "ldes-pv": ("cases.ldes", "ldes_pv"),
    "ldes-wind": ("cases.ldes", "ldes_wind"),
    "ieee24-lrc": ("cases.ieee24", "ieee24_lrc"),
    "rts79-hvdc": ("cases.rts79", "rts79_hvdc"),
}
_FORMATS = (
    "a folder with case.toml, a folder in the RTS-GMLC layout, a Sienna or pglib-uc .json file, "
    "or a MATPOWER .m file"
)


def case_names() -> list[str]:
    """The names that `load_case` knows."""
    return sorted(
        {*_BUILT_CASES, *(file.parent.name for file in bundled_folder("cases").glob("*/case.toml"))}
    )


def load_case(
    case: str | Path | System,
    *,
    dynamics: str | Path | None = None,
    load_profile: str | Path | None = None,
    require_series: bool = True,
) -> System:
    """The system for a case's name, or for a path in any known format.

    A string that is a case's name means that case; `./name` means a folder of the same name.

    Args:
        case: A name from `case_names`, a path, or a system.
        dynamics: A table that sets dynamic parameters by unit name, technology or kind.
        load_profile: A table of hourly factors or system MW, for a case whose source has one load per bus.
        require_series: False reads a Sienna system whose HDF5 file is missing as one hour, with a warning.
    """
    profile = None if load_profile is None else Path(load_profile).expanduser()
    if isinstance(case, System):
        system = case
    elif isinstance(case, str) and case in _BUILT_CASES:
        system = _call(*_BUILT_CASES[case])
    elif isinstance(case, str) and case in case_names():
        system = _call("native", "read_tables", bundled_folder("cases") / case)
    elif Path(case).suffix.lower() == ".m":
        # Its reader would otherwise spread the loads over a default profile.
        system, profile = _call("matpower", "read_matpower", _existing(case), load_profile=profile), None
    else:
        system = _read_path(_existing(case), require_series)
    if profile is not None:
        system = _call("native.overrides", "apply_load_profile", system, profile)
    if dynamics is not None:
        system = _call("native.overrides", "apply_dynamics", system, Path(dynamics).expanduser())
    return system


def _call(module: str, function: str, *arguments: object, **options: object) -> System:
    system: System = getattr(import_module(f"pyfreq.io.{module}"), function)(*arguments, **options)
    return system


def _existing(case: str | Path) -> Path:
    try:
        path = Path(case).expanduser()
        if str(case) and path.exists():
            return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"{case}: cannot be opened: {error}") from None
    raise InputError(
        f"{str(case)!r} is neither a named case nor an existing path.{did_you_mean(str(case), case_names())} "
        f"The named cases are {', '.join(case_names())}."
    )


def _read_path(path: Path, require_series: bool) -> System:
    if path.name.lower() == "case.toml":
        path = path.parent
    if path.is_dir():
        if any(path.glob("[Cc][Aa][Ss][Ee].[Tt][Oo][Mm][Ll]")):
            return _call("native", "read_tables", path)
        for source in (path, path / "SourceData", path / "RTS_Data" / "SourceData"):
            if any((source / f"gen{suffix}").exists() for suffix in (".csv", ".xlsx")):
                return _call("rts_gmlc", "read_rts_gmlc", source)
        systems = [
            file for file in path.glob("*.json") if not file.stem.endswith(("_metadata", "descriptors"))
        ]
        if len(systems) == 1:
            return _read_path(systems[0], require_series)
    elif path.suffix.lower() == ".json":
        document = read_json(path)
        if isinstance(document, dict) and "thermal_generators" in document:
            return _call("pglib_uc", "read_pglib_uc", path)
        if isinstance(document, dict) and ("data" in document or "data_format_version" in document):
            return _call("sienna", "read_sienna", path, require_series=require_series)
    raise InputError(f"{path}: not a case. A case is {_FORMATS}.")
