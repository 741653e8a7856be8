"""One module per way of securing a schedule, all behind one interface."""

from importlib import import_module

from pyfreq.errors import InputError, did_you_mean
from pyfreq.methods.base import Method

# (module, class): a method is imported only when it is asked for.
_METHODS = {
    "none": ("base", "Method"),
    "cap": ("cap.method", "Cap"),
    "exact": ("exact", "Exact"),
    "thermal": ("published.paper_cuts", "Thermal"),
    "critical": ("published.paper_cuts", "Critical"),
    "min-inertia": ("published.min_inertia", "MinInertia"),
    "system-rocof": ("published.rocof", "SystemRocof"),
    "locational-rocof": ("published.rocof", "LocationalRocof"),
    "regression-nadir": ("published.regression_nadir", "RegressionNadir"),
    "regional": ("published.regional", "Regional"),
}
METHOD_NAMES = tuple(_METHODS)

__all__ = ["METHOD_NAMES", "Method", "named_method"]


def named_method(name: str) -> Method:
    """A built-in method, not yet prepared."""
    if name not in _METHODS:
        raise InputError(
            f"method {name!r} is not known.{did_you_mean(name, _METHODS)} "
            f"The methods are {', '.join(_METHODS)}."
        )
    module, class_name = _METHODS[name]
    method: Method = getattr(import_module(f"pyfreq.methods.{module}"), class_name)()
    return method
