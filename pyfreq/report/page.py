"""Writes `report.html` for a run, an assessment, a comparison, a sweep or a plan."""

import warnings
from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.planning.folder import Plan, PlanFolder
from pyfreq.planning.storage.storage_plan import StoragePlan
from pyfreq.report.plan_page import plan_page
from pyfreq.report.plan_storage_page import plan_storage_page
from pyfreq.report.run_page import run_page
from pyfreq.report.study_page import study_page
from pyfreq.runs.batch.batch import MANIFEST, Study
from pyfreq.runs.folder import REPORT, REQUEST, Folder
from pyfreq.runs.results import Results, Run


def write_report(run: Run | Plan | StoragePlan | str | Path) -> Path:
    """Write `report.html` into a folder of results, in place of any earlier one.

    Args:
        run: A run or a plan, or the folder of a run, assessment, comparison, sweep or plan.

    Returns:
        The path of the page.

    Raises:
        InputError: The results are unfinished, damaged, or being written by another command.
    """
    folder = Folder(run.folder if isinstance(run, Results) else run)
    if not folder.path.is_dir():
        raise InputError(f"{folder.path}: not a run folder")
    with folder.locked():
        try:
            page = _page(folder)
        except KeyError as missing:
            raise InputError(
                f"{folder.path}: its files lack {missing}; were they changed after the run?"
            ) from None
        folder.write_bytes(REPORT, page.encode("utf-8", "replace"))
    return folder.path / REPORT


def add_missing_report(results: Results | Path) -> None:
    """Write the page of results that have just finished. A fault in drawing them is only a warning."""
    folder = results.folder if isinstance(results, Results) else results
    if (folder / REPORT).exists():
        return
    try:
        write_report(folder)
    except Exception as error:
        warnings.warn(f"{folder} is complete but for {REPORT}: {error!r}", stacklevel=2)


def _page(folder: Folder) -> str:
    if (folder.path / MANIFEST).exists():
        return study_page(Study.open(folder.path))
    if (folder.path / REQUEST).exists() and folder.read_json(REQUEST).get("study") in PlanFolder.studies:
        if "built" in PlanFolder(folder.path).checked_summary():
            return plan_page(Plan(folder.path))
        return plan_storage_page(StoragePlan(folder.path))
    return run_page(Run(folder.path))
