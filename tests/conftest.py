import os
from pathlib import Path

import pytest
from hypothesis import settings

from pyfreq.sienna import runtime

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_file():
    """Finds a public file or folder under PYFREQ_DATA, or skips the test."""

    def find(relative):
        folder = os.environ.get("PYFREQ_DATA")
        if not folder or not (Path(folder) / relative).exists():
            pytest.skip(f"needs the public file {relative} under PYFREQ_DATA")
        return Path(folder) / relative

    return find


@pytest.fixture(scope="session")
def needs_julia():
    """Skips the test where there is no Julia. With PYFREQ_REQUIRE_JULIA set, the test fails instead."""
    if (missing := runtime.missing_parts()) and not os.environ.get("PYFREQ_REQUIRE_JULIA"):
        pytest.skip(f"needs {' and '.join(missing)}")


@pytest.fixture(scope="module", autouse=True)
def undrawn_figures():
    """Pages are built with their figures, but these are only drawn under `report/`, which overrides this."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pyfreq.report.rendering._address", lambda ax: "data:,")
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Even so, building a small run's page takes longer than solving it."""
    monkeypatch.setattr("pyfreq.report.page.write_report", lambda results: None)
