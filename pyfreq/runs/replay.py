"""A window that could not be solved, saved as a case of its own."""

import json
import shlex
from pathlib import Path

import numpy as np

from pyfreq.commitment.formulation.window import Window
from pyfreq.commitment.search.diagnosis import Unsolved
from pyfreq.io import write_tables
from pyfreq.settings import Settings
from pyfreq.system import System


def save_for_replay(failure: Unsolved, settings: Settings, folder: Path) -> None:
    """Write `case/`, which starts in the window's own state, and `cause.txt`."""
    write_tables(_as_case(failure.window), folder / "case", overwrite=True)
    words = ["pyfreq", "run", str(folder / "case"), "--out", "replay"]
    same_window = settings.model_dump(exclude_defaults=True, exclude={"start", "days", "jobs"})
    for name, value in same_window.items():
        if name == "method_options":
            words += [word for key in value for word in ("--option", f"{key}={json.dumps(value[key])}")]
        else:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    (folder / "cause.txt").write_text(f"{failure}\n\nTo replay it:\n{shlex.join(words)}\n", encoding="utf-8")


def _as_case(window: Window) -> System:
    state, units = window.state, []
    for index, unit in enumerate(window.system.units):
        if unit.committed and not np.isnan(state.on[index]):
            lasted_h, power_mw = state.hours_in_state[index], state.power_mw[index]
            unit = unit.replace(
                initial_on=bool(state.on[index]),
                initial_hours=None if np.isinf(lasted_h) else lasted_h,
                initial_mw=None if np.isnan(power_mw) else max(power_mw, 0),
            )
        elif unit.stores_energy:
            stored_mwh = np.clip(state.energy_mwh[index], unit.min_energy_mwh, unit.energy_mwh)
            unit = unit.replace(initial_energy_mwh=stored_mwh)
        units.append(unit)
    return window.system.during(window.steps).replace(units=units)
