"""Tests that take `jl` run the real PowerSimulations.jl. With PYFREQ_REQUIRE_JULIA set, they cannot skip."""

import os

import pytest

from pyfreq import sienna
from pyfreq.sienna import runtime


@pytest.fixture(scope="session")
def jl():
    if (missing := runtime.missing_parts()) and not os.environ.get("PYFREQ_REQUIRE_JULIA"):
        pytest.skip(f"needs {' and '.join(missing)}")
    main = sienna.start_julia()
    main.seval("using PowerSystems, PowerSimulations, HiGHS, Dates")
    return main
