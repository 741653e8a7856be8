"""Studies of many runs, as Python calls."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.methods import METHOD_NAMES, Method
from pyfreq.parallel import Executor
from pyfreq.settings import Settings
from pyfreq.study.batch import Announce, Batch
from pyfreq.study.compare import plan_comparison
from pyfreq.study.runner import Progress
from pyfreq.study.sweep import plan_sweep
from pyfreq.system import System


def compare(
    case: str | Path | System,
    methods: str | Sequence[str | Method] = METHOD_NAMES,
    out: str | Path | None = None,
    *,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    announce: Announce | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run several methods on one case, and return one row for each, indexed by method.

    A method that fails the audit has the `verdict` "insecure". One that raises has "failed" and an `error`.

    Args:
        case: A name, a path or a system.
        methods: Names, or a `Method` of your own. `none` is added, since `premium` is measured from it.
        out: For the table, the figure and a run folder for each method. Without one, nothing is kept.
        scheduler: The address of a Dask scheduler, to use in place of `jobs` local processes.
        resume: Keep what is finished in `out`, and do the rest.
        overwrite: Replace the comparison in `out`.
        progress: Called with the hours that are done and the hours in all.
        announce: Called with a sentence on what is about to be done, and then one for each run.
        settings: The fields of `Settings`. `method_options` takes `"METHOD.NAME"` for one method's option.
    """
    if "method" in settings:
        raise InputError("a comparison takes `methods`, not `method`")
    chosen, system = Settings(**settings), load_case(case)
    batch, executor = plan_comparison(system, methods, chosen), Executor(chosen.jobs, scheduler)
    table = _table(
        batch, out, executor, resume=resume, overwrite=overwrite, progress=progress, announce=announce
    )
    table = table.set_index("method")
    if out is not None and table["cost"].notna().any():
        # Imported here, since matplotlib is slow to load.
        from pyfreq.report.comparison import comparison_figure

        figure = comparison_figure(table, chosen.limits(system), system.name)
        figure.savefig(Path(out).expanduser() / "comparison.png", dpi=150)
    return table


def sweep(
    case: str | Path | System,
    grid: Mapping[str, Iterable[Any]],
    out: str | Path | None = None,
    *,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    announce: Announce | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Run every combination of some values, and return one row for each.

    `grid` gives the values by name: a setting such as `nadir` or `method`; `option.NAME`; `renewable_share`;
    `load_damping_pu`; or `UNITS.FIELD`, such as `thermal.inertia_s`. Other arguments are as for `compare`.
    """
    if isinstance(settings.get("method"), Method):
        raise InputError("a sweep takes the built-in methods, by name; `compare` and `run` take your own")
    chosen = Settings(**settings)
    batch, executor = plan_sweep(load_case(case), grid, chosen), Executor(chosen.jobs, scheduler)
    return _table(
        batch, out, executor, resume=resume, overwrite=overwrite, progress=progress, announce=announce
    )


def _table(batch: Batch, out: str | Path | None, executor: Executor, **options: Any) -> pd.DataFrame:
    if out is not None:
        from pyfreq.report.page import add_missing_report

        points = [replace(point, then=add_missing_report) for point in batch.points]
        return replace(batch, points=points).run_into(Path(out), executor, **options)
    with tempfile.TemporaryDirectory(prefix="pyfreq-") as folder:
        return batch.run_into(Path(folder), executor, **options).drop(columns="folder")
