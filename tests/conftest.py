import os
from pathlib import Path

import pytest
from hypothesis import settings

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
