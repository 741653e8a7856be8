"""Arguments and options that several commands share. None stands for the default in `Settings`."""

import inspect
import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pyfreq.errors import InputError

Case = Annotated[str, Argument(metavar="CASE", help="A name, such as rts-gmlc or wecc9, or a path.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Resume = Annotated[bool, Option("--resume", help="Continue what is in the folder.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what pyfreq wrote there before.")]
Dynamics = Annotated[Path | None, Option(metavar="FILE", help="A table that sets dynamic parameters.")]
LoadProfile = Annotated[Path | None, Option(metavar="FILE", help="A load profile for the case.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler.")]

# Setting: type, placeholder and help.
_SETTINGS: dict[str, tuple[type, str, str]] = {
    "start": (str, "DATE", "First step, as 2020-01-27. Default: the case's first."),
    "days": (int, "N", "How many days. Default: to the case's end."),
    "step_minutes": (int, "N", "Average the case to steps of this length. Default: its own steps."),
    "physics": (
        str,
        "realistic|paper",
        "realistic: response saturates, and links and charging can be lost too. paper: the published "
        "linear model. Default: the case's, and otherwise realistic.",
    ),
    "nadir": (float, "HZ", "Lowest frequency allowed at any bus. Default: the case's."),
    "zenith": (float, "HZ", "Highest frequency allowed at any bus. Default: the nadir limit, mirrored."),
    "settled": (float, "HZ", "Lowest frequency at which a loss may settle. Default: the nadir limit."),
    "rocof": (float, "HZ_PER_S", "Highest RoCoF allowed at any bus. Default: the case's, if any."),
    "rocof_window": (float, "S", "The window that RoCoF spans. Default: the case's, usually 0.5."),
    "frequency": (float, "HZ", "Nominal frequency. Default: the case's, and otherwise 60."),
    "grid_forming": (
        str,
        "batteries|SHARE",
        "What if these were grid-forming: batteries, wind, solar, all, or a share of the inverters (0.3).",
    ),
    "trips": (str, "all|largest", "Test every contingency (default), or only the largest loss."),
    "margin": (float, "FRACTION", "Count every deviation as this much larger. Default: 0."),
    "headroom": (bool, "", "Let response saturate under paper physics, as it always does under realistic."),
    "every_contingency": (
        bool,
        "",
        "List every contingency in contingencies.csv, not each step's worst few.",
    ),
    "secure_flows": (bool, "", "Hold every line within its emergency limit after any one outage."),
    "method": (
        str,
        "NAME",
        "cap (default), none, exact, thermal, critical, min-inertia, system-rocof, locational-rocof, "
        "regression-nadir or regional.",
    ),
    "method_options": (list[str], "NAME=VALUE", "An option of the method. May be repeated."),
    "solver": (str, "highs|scip|gurobi", "Default: highs."),
    "engine": (str, "native|sienna", "What builds the model. Default: native."),
    "gap": (float, "FRACTION", "Optimality gap, as a share of the kept hours' cost. Default: 0.01."),
    "time_limit": (float, "S", "For each window, over all its rounds. Default: 600."),
    "lookahead": (str, "relaxed|binary", "Commitments after the kept steps. Default: relaxed."),
    "lookahead_minutes": (int, "N", "Average the look-ahead to steps of this length."),
    "prices": (
        str,
        "both|fixed|none",
        "With commitments both fixed and relaxed (default), only fixed, or none.",
    ),
    "window_hours": (int, "N", "Hours that each window optimises. Default: 48."),
    "keep_hours": (int, "N", "Hours of each window that are kept. Default: 24."),
    "jobs": (int, "N", "Processes to use. Default: 1."),
}
# The same as `settings.AUDIT_SETTINGS`, which is not imported so that --help need not wait for pandas.
LIMIT_SETTINGS = tuple(_SETTINGS)[tuple(_SETTINGS).index("physics") : tuple(_SETTINGS).index("method")]
ALL_SETTINGS = tuple(_SETTINGS)

Command = Callable[..., None]


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command these settings as options. Those that the user gives arrive in its `settings` dict."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            settings = {name: value for name in names if (value := given.pop(name)) is not None}
            if "method_options" in settings:
                settings["method_options"] = named_values(settings["method_options"])
            command(**given, settings=settings)

        own = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "settings"
        ]
        required = [parameter for parameter in own if parameter.default is parameter.empty]
        parameters = [*required, *map(_parameter, names), *(p for p in own if p not in required)]
        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def named_values(pairs: list[str]) -> dict[str, Any]:
    """`name=value` pairs. A value is read as JSON if it can be, and is otherwise text."""
    values = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or not name or name in values:
            raise InputError(f"{pair!r}: give each option once, as name=value")
        try:
            values[name] = json.loads(text)
        except ValueError:
            values[name] = text
    return values


def _parameter(name: str) -> inspect.Parameter:
    kind, placeholder, help_text = _SETTINGS[name]
    flag = "--option" if name == "method_options" else f"--{name.replace('_', '-')}"
    annotation = Annotated[kind | None, Option(flag, metavar=placeholder or None, help=help_text)]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
