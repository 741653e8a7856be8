"""`report.html`: one file that needs nothing else."""

import warnings
from base64 import b64encode
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from threading import Lock

import matplotlib.style
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyfreq.errors import InputError
from pyfreq.report import wording
from pyfreq.report.buses import plot_bus_nadirs, plot_network, weak_buses
from pyfreq.report.dispatch import plot_dispatch
from pyfreq.report.hourly import plot_nadir, plot_rocof
from pyfreq.report.restrictions import held_back, plot_held_back
from pyfreq.report.traces import plot_traces
from pyfreq.runs.folder import REPORT, RunFolder
from pyfreq.runs.results import Run

# A style is global while it applies, so threads take turns.
_DRAWING = Lock()
_STYLE = {
    # Text is left to the browser, which is faster and has every script.
    "svg.fonttype": "none",
    "svg.hashsalt": "pyfreq",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9.5,
    "axes.edgecolor": "#777777",
    "hatch.linewidth": 0.6,
}


def write_report(run: Run | str | Path) -> Path:
    """Write `report.html` into a finished run's folder, in place of any earlier one, and return its path."""
    run = run if isinstance(run, Run) else Run(run)
    if not (run.folder / "dispatch.csv").is_file() or "problems" not in run.summary:
        raise InputError(f"{run.folder} holds no schedule: give the folder of a run or an assessment")
    try:
        page = _page(run)
    except KeyError as missing:
        raise InputError(
            f"{run.folder}: its files lack {missing}; were they changed after the run?"
        ) from None
    RunFolder(run.folder).write_bytes(REPORT, page.encode("utf-8", "replace"))
    return run.folder / REPORT


def add_missing_report(run: Run) -> None:
    """For a run that has just finished, whose results must not be lost to a fault in drawing them."""
    if (run.folder / REPORT).exists():
        return
    try:
        write_report(run)
    except Exception as error:
        warnings.warn(f"{run.folder} is complete but for {REPORT}: {error!r}", stacklevel=2)


def _page(run: Run) -> str:
    summary, held = run.summary, held_back(run)
    plots: dict[str, Callable[[Run], Axes]] = {"dispatch": plot_dispatch}
    if summary["worst_trip"]:
        plots |= {"nadir": plot_nadir, "heat": plot_bus_nadirs, "map": plot_network, "traces": plot_traces}
        if run.limits.rocof_hz_s is not None:
            plots["rocof"] = plot_rocof
            hour = run.frequency.iloc[int(run.frequency["rocof_hz_s"].argmax())]
            if (hour.name.isoformat(), hour["rocof_trip"]) != (summary["worst_time"], summary["worst_trip"]):
                plots["rocof_traces"] = partial(plot_traces, time=hour.name, trip=hour["rocof_trip"])
    if len(held):
        plots["held"] = plot_held_back
    with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        images = {name: _image(plot(run)) for name, plot in plots.items()}
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["with_plain_times"] = wording.with_plain_times
    template = environment.from_string(files(__package__).joinpath("page.html.jinja").read_text("utf-8"))
    return template.render(
        summary=summary,
        system=run.system,
        images=images,
        held=held,
        weak=weak_buses(run) if summary["worst_trip"] else None,
        assessment=wording.is_assessment(summary),
        verdict=wording.verdict(summary),
        headlines=wording.headlines(summary),
        settings=wording.settings_rows(summary),
        provenance=wording.provenance_rows(summary),
        counted=wording.counted,
    )


def _image(ax: Axes) -> str:
    """A data address. In an `img`, an SVG keeps its styles and names to itself."""
    file = BytesIO()
    assert isinstance(ax.figure, Figure)
    ax.figure.savefig(
        file, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
    )
    return "data:image/svg+xml;base64," + b64encode(file.getvalue()).decode()
