"""`plan`: from a table of candidates to a finished folder."""

from pathlib import Path

import pandas as pd

from pyfreq.errors import InputError
from pyfreq.parallel import Executor
from pyfreq.planning.candidates import read_candidates
from pyfreq.planning.folder import Plan, PlanFolder
from pyfreq.planning.ranking import finish_plan
from pyfreq.planning.study import Study, Watchers
from pyfreq.planning.trials import Options
from pyfreq.runs.runner import run_request


def plan_from_table(
    path: Path,
    options: Options,
    table: str | Path | pd.DataFrame,
    sample_days: int,
    executor: Executor,
    watchers: Watchers,
    *,
    resume: bool,
    overwrite: bool,
) -> Plan:
    """Plan into a folder. Bad input is refused before anything is written."""
    if type(sample_days) is not int or sample_days < 1:
        raise InputError(f"sample_days is {sample_days!r}: it must be a whole number, 1 or more")
    candidates, notes = read_candidates(table, options.system)
    executor.check()
    request = {
        "study": "plan",
        **run_request(options.system, options.settings, None, options.constraints),
        "sample_days": sample_days,
        "candidates": [candidate.name for candidate in candidates],
        **{f"candidate {c.name}": c.model_dump(mode="json", exclude_defaults=True) for c in candidates},
    }
    folder = PlanFolder(path)
    with folder.claimed(request, resume=resume, overwrite=overwrite):
        if not folder.finished:
            for note in notes:
                watchers.say(note)
            found = Study(folder, options, sample_days, executor, watchers).find(lambda _: candidates)
            finish_plan(folder, found, request | {"notes": notes})
        return Plan(folder.path)
