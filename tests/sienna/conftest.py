"""Tests that take `jl` run the real PowerSimulations.jl."""

import pytest

from pyfreq import sienna


@pytest.fixture(scope="session")
def jl(needs_julia):
    main = sienna.start_julia()
    main.seval("using PowerSystems, PowerSimulations, HiGHS, Dates")
    return main
