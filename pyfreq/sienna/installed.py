"""Which solvers and engines this machine has."""

from importlib import metadata

import pandas as pd

from pyfreq.milp.solver import SOLVER_MODULES
from pyfreq.sienna import runtime
from pyfreq.version import __version__


def installed() -> pd.DataFrame:
    """Each `kind` and `name`, whether it is `found`, and a `detail`. None of them is started."""
    rows = []
    for name, package in SOLVER_MODULES.items():
        try:
            rows.append(("solver", name, True, f"{package} {metadata.version(package)}"))
        except metadata.PackageNotFoundError:
            rows.append(("solver", name, False, f"pip install {package}"))
    missing = runtime.missing_parts()
    detail = (
        f"needs {' and '.join(missing)}"
        if missing
        else f"{runtime.julia_executable() or 'Julia'}; test it with --sienna"
    )
    rows += [("engine", "native", True, f"pyfreq {__version__}"), ("engine", "sienna", not missing, detail)]
    return pd.DataFrame(rows, columns=["kind", "name", "found", "detail"])
