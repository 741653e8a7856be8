"""Several methods on one case, under one audit."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyfreq.errors import InputError, did_you_mean
from pyfreq.io.tabular.text_files import located
from pyfreq.methods import METHOD_NAMES, Method, named_method
from pyfreq.runs.batch.batch import Batch
from pyfreq.runs.batch.points import Point
from pyfreq.runs.security_cost import UNCONSTRAINED
from pyfreq.settings import Settings
from pyfreq.system import System


def plan_comparison(system: System, methods: str | Sequence[str | Method], settings: Settings) -> Batch:
    """One run for each method, and for `none`, which premiums are measured from."""
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if not methods:
        raise InputError(f"name at least one method: {', '.join(METHOD_NAMES)}")
    by_name: dict[str, Method] = {}
    for method in methods if UNCONSTRAINED in methods else (UNCONSTRAINED, *methods):
        name = type(method).__name__ if isinstance(method, Method) else method
        if name in by_name:
            raise InputError(f"method {name!r} is given twice; `sweep` can vary one method's options")
        by_name[name] = method if isinstance(method, Method) else named_method(method)
    settings.steps(settings.applied_to(system))
    settings.limits(system)
    options = options_by_method(by_name, settings.method_options)
    points = [
        Point(
            name,
            {"method": name},
            settings.replace(method=name, method_options=options[name], jobs=1),
            method=None if name in methods or name == UNCONSTRAINED else method,
        )
        for name, method in by_name.items()
    ]
    return Batch("comparison", system, points)


def options_by_method(methods: Mapping[str, Method], given: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each method's own options. `METHOD.NAME` is for that method, and `NAME` for all that have it."""
    options: dict[str, dict[str, Any]] = {name: {} for name in methods}
    for key in sorted(given, key=lambda key: "." in key):
        owner, _, option = key.rpartition(".")
        if owner:
            takers = [name for name in methods if _plain(name) == _plain(owner)]
            if not takers:
                raise InputError(f"option {key!r}: {owner!r} is not among {', '.join(methods)}")
        else:
            takers = [name for name, method in methods.items() if option in method.options_type.model_fields]
            if not takers:
                known = [field for method in methods.values() for field in method.options_type.model_fields]
                raise InputError(
                    f"none of {', '.join(methods)} has the option {key!r}.{did_you_mean(key, known)}"
                )
        for name in takers:
            options[name][option] = given[key]
    for name, method in methods.items():
        with located(f"method {name!r}"):
            method.options_type(**options[name])
    return options


def _plain(name: str) -> str:
    return name.replace("_", "-")
