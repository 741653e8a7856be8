"""Finding and starting Julia."""

import json
import logging
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pyfreq.bundled import bundled_folder
from pyfreq.errors import InputError, PyfreqError
from pyfreq.sienna.openssl import load_private_openssl

_EXECUTABLE_VARIABLES = ("PYTHON_JULIACALL_EXE", "PYTHON_JULIAPKG_EXE")
_NEEDS_COMPILING = (
    'let id = Base.identify_package("PyFreqSienna"); !isnothing(id) && !Base.isprecompiled(id) end'
)
_NO_SUITABLE_JULIA = (
    " juliacall accepts Julia 1.12 or later only with a Python built on OpenSSL 3.5 or later. Install Julia "
    "1.11 (`juliaup add 1.11`) and name it in PYTHON_JULIAPKG_EXE, or use a Julia project of your own, with "
    "PYTHON_JULIACALL_PROJECT and PYTHON_JULIACALL_EXE."
)


def julia_executable() -> str | None:
    """Where juliacall would find Julia. Nothing is run or downloaded."""
    for variable in _EXECUTABLE_VARIABLES:
        if os.environ.get(variable):
            return shutil.which(os.environ[variable])
    found = shutil.which("julia")
    if found is None and find_spec("juliapkg"):
        return shutil.which("julia", path=Path(import_module("juliapkg.state").STATE["install"]) / "bin")
    return found


def missing_parts() -> list[str]:
    """What has to be installed before Julia can start."""
    if "juliacall" in sys.modules:
        return []
    missing = []
    if julia_executable() is None:
        chosen = next((variable for variable in _EXECUTABLE_VARIABLES if os.environ.get(variable)), None)
        missing.append(
            f"Julia at {os.environ[chosen]}, where {chosen} points"
            if chosen
            else "Julia 1.10.3 or later, on the PATH (https://julialang.org/install)"
        )
    if find_spec("juliacall") is None:
        missing.append("the Python package juliacall (pip install juliacall==0.9.34)")
    return missing


def require_julia() -> None:
    """Importing juliacall without Julia would download it unasked, so this comes first."""
    if missing := missing_parts():
        raise InputError(
            f"the engine 'sienna' needs {' and '.join(missing)}. The engine 'native' needs no Julia."
        )


def start_julia() -> Any:
    """Start Julia with the Sienna packages. Call this instead of importing juliacall.

    The first call on a machine installs and compiles the packages, which can take half an hour.

    Returns:
        Julia's module `Main`.

    Raises:
        InputError: Julia or juliacall is missing, or the packages could not be loaded.
    """
    _package()
    return import_module("juliacall").Main


def call(function: str, *arguments: Any) -> Any:
    """The only way into the Julia package. A trailing `_b` stands for Julia's `!`."""
    return getattr(_package(), function)(*arguments)


def announce(awaited: str, level: int = logging.INFO) -> None:
    """Say what the run is waiting for. The command line shows it."""
    logging.getLogger("pyfreq").log(level, "%s...", awaited, extra={"waiting": True})


@contextmanager
def julia_errors(doing: str, kind: type[PyfreqError]) -> Iterator[None]:
    """Turn a Julia exception into pyfreq's, with its message and without its backtrace."""
    try:
        yield
    except Exception as error:
        # juliacall raises TypeError where no method takes the arguments.
        no_method = isinstance(error, TypeError) and str(error).startswith("Julia:")
        if not no_method and type(error).__name__ != "JuliaError":
            raise
        message = str(error).partition("\nStacktrace:")[0].removeprefix("Julia:").strip()
        raise kind(f"Julia failed while {doing}: {message}") from error


def _note_untried_versions(loaded: dict[str, str]) -> None:
    """The automatic install takes the versions that were tested. A user's own project may have others."""
    packages = json.loads((bundled_folder("julia") / "juliapkg.json").read_text("utf-8"))["packages"]
    tested = {
        name: each["version"][1:] for name, each in packages.items() if each.get("version", " ")[0] == "="
    }
    if others := [
        f"{name} {loaded[name]} (tested: {tested[name]})" for name in tested if loaded[name] != tested[name]
    ]:
        logging.getLogger("pyfreq").warning(
            "The Sienna engine has not been run with %s. `pyfreq doctor --sienna` checks it.",
            ", ".join(others),
        )


@cache
def _package() -> Any:
    require_julia()
    running = "juliacall" in sys.modules
    # juliapkg reads the juliapkg.json of each folder on the path while juliacall is imported. One at the
    # top of this package would impose Sienna on every other use of juliacall.
    folder = str(bundled_folder("julia"))
    sys.path.append(folder)
    try:
        announce("Starting Julia")
        if not running:
            load_private_openssl(julia_executable() or "")
        main = import_module("juliacall").Main
        if main.seval(_NEEDS_COMPILING):
            announce(
                "Compiling the Sienna engine, which can take half an hour and happens once", logging.WARNING
            )
        package = main.seval("import PyFreqSienna; PyFreqSienna")
        _note_untried_versions(dict(package.versions()))
        return package
    except Exception as error:
        advice = " Call pyfreq.sienna.start_julia() before anything imports juliacall." if running else ""
        cause = str(error).partition("\nStacktrace:")[0]
        advice += _NO_SUITABLE_JULIA if "could not find Julia" in cause else ""
        raise InputError(f"the Julia packages in {folder} could not be loaded.{advice}\n{cause}") from error
    finally:
        sys.path.remove(folder)
