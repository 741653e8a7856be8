import pytest

import pyfreq
from pyfreq.replicate import regression_nadir


@pytest.mark.slow
def test_the_tables_agree_with_each_runs_own_audit(tmp_path, monkeypatch):
    monkeypatch.setattr(regression_nadir, "_QUICK_DAYS", 1)
    table = regression_nadir.replicate(tmp_path, quick=True, jobs=1).tables["comparison"]
    for name, row in table.iterrows():
        summary = pyfreq.open_run(tmp_path / name).summary
        assert row.hours_below == summary["insecure_hours"]
        assert row.worst_nadir_hz == pytest.approx(summary["worst_nadir_hz"], abs=0.01)
    assert (tmp_path / "nadirs.png").stat().st_size > 0
