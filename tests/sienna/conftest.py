"""Tests that take `jl` run the real PowerSimulations.jl."""

from itertools import count
from pathlib import Path

import pytest

import pyfreq
from pyfreq import sienna
from pyfreq.io.sienna import write_sienna


@pytest.fixture(scope="session")
def jl(needs_julia):
    main = sienna.start_julia()
    main.include(str(Path(__file__).with_name("models.jl")))
    return main


@pytest.fixture(scope="session")
def case():
    """With a given initial state, and reserve inside the ramps, which is all that PSI can state."""
    system = pyfreq.load_case("wecc9").during(range(16))
    return system.replace(
        units=[u.replace(initial_on=True, initial_mw=u.min_mw) if u.committed else u for u in system.units],
        reserves=[reserve.replace(within_ramp=True) for reserve in system.reserves],
    )


@pytest.fixture
def in_julia(jl, tmp_path):
    """Makes a Julia system of a case."""
    numbers = count()
    return lambda case: jl.System(str(write_sienna(case, tmp_path / f"case {next(numbers)}")))


@pytest.fixture
def optimizer(jl, solver):
    """GLPK takes the cuts through its lazy callback. HiGHS has none, so pyfreq's search stands in for it."""
    if jl.Base.identify_package(solver) is None:
        pytest.skip(f"needs {solver}.jl in the Julia project")
    return jl.seval(f"import {solver}; {solver}.Optimizer")
