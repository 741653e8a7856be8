"""What the command line does, as Python calls."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

from pyfreq.errors import SolveError
from pyfreq.io import load_case
from pyfreq.methods import Method
from pyfreq.security.seam import Checker
from pyfreq.settings import Settings
from pyfreq.study.results import Run
from pyfreq.study.runner import Progress, run_into
from pyfreq.system import System


def run(
    case: str | Path | System,
    out: str | Path | None = None,
    *,
    method: str | Method = "cap",
    checker: Checker | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Schedule a case, check and audit the schedule, and return its tables.

    An insecure schedule is a result, not an error: `summary["secure"]` holds the audit's verdict.

    Args:
        case: A name, a path or a system.
        out: The run folder. Without one, no report is written and nothing is kept.
        method: The name of a built-in method, or a `Method` of your own.
        checker: Your own test of each candidate, applied on top of the method.
        resume: Continue the run in `out`, or start it if there is none.
        overwrite: Replace the run in `out`.
        progress: Called with the hours that are done and the hours in all.
        settings: The fields of `Settings`, such as `start`, `days` and `nadir`.
    """
    own = method if isinstance(method, Method) else None
    chosen = Settings(method=method if own is None else type(own).__qualname__, **settings)
    system = load_case(case)
    folder = Path(tempfile.mkdtemp(prefix="pyfreq-") if out is None else out)
    try:
        result = run_into(
            folder,
            system,
            chosen,
            method=own,
            checker=checker,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
    except SolveError:
        raise  # The folder holds the window to replay.
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
