"""Fitted conditions, kept in a run's folder."""

from collections.abc import Sequence
from pathlib import Path

from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import read_json
from pyfreq.methods.published.regional.conditions import Conditions, Scope
from pyfreq.methods.published.regional.fitting import fit_conditions
from pyfreq.methods.published.regional.trial import Trial, try_conditions
from pyfreq.record import Record

FILE_NAME = "regional_fit.json"
_FORMAT_VERSION = 1


class Fitted(Record):
    """The conditions for a loss in one region, and how they fared on fresh points."""

    region: str
    conditions: Conditions
    choose: bool
    trial: Trial


class _File(Record):
    format_version: int
    fits: tuple[Fitted, ...]


def fitted(wanted: Sequence[tuple[str, Scope]], folder: Path | None, *, choose: bool) -> list[Fitted]:
    """A fit for each named scope: the one saved in the folder if it has the same scope, else a new one."""
    path = None if folder is None else folder / FILE_NAME
    saved = _read(path) if path is not None and path.exists() else ()
    fits = []
    for region, scope in wanted:
        same = [fit for fit in saved if fit.conditions.scope == scope]
        conditions = same[0].conditions if same else fit_conditions(scope)
        tried = [fit.trial for fit in same if fit.choose == choose]
        trial = tried[0] if tried else try_conditions(conditions, scope.samples // 2, choose=choose)
        fits.append(Fitted(region=region, conditions=conditions, choose=choose, trial=trial))
    if path is not None and tuple(fits) != saved:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".json.part")
        draft.write_text(_File(format_version=_FORMAT_VERSION, fits=tuple(fits)).model_dump_json(), "utf-8")
        draft.replace(path)
    return fits


def _read(path: Path) -> tuple[Fitted, ...]:
    content = read_json(path)
    try:
        if not isinstance(content, dict) or content.get("format_version") != _FORMAT_VERSION:
            raise InputError(f"format_version is not {_FORMAT_VERSION}")
        return _File(**content).fits
    except InputError as error:
        raise InputError(
            f"{path}: not a regional fit ({str(error)[:200]}). Delete it to fit again."
        ) from None
