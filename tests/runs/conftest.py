import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing a small run takes longer than solving it."""
    monkeypatch.setattr("pyfreq.report.page.write_report", lambda results: None)
