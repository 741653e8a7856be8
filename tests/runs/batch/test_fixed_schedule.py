"""A sweep that varies the data under a given schedule."""

import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError
from pyfreq.cli import main
from tests.runs.test_assess import dispatch, town
from tests.runs.test_assess_steps import NATIONAL

SCHEDULE, LIMIT = dispatch(45, 60, 50), {"physics": "paper", "nadir": 55}


def test_each_row_is_the_assessment_of_the_changed_case():
    table = pyfreq.sweep(
        town(), {"coal.droop_pu": [0.03, 0.08], "margin": [0, 0.5]}, dispatch=SCHEDULE, **LIMIT
    )
    for droop_pu, margin, row in zip(table["coal.droop_pu"], table["margin"], table.itertuples()):
        alone = pyfreq.assess(town(droop_pu=droop_pu), SCHEDULE, margin=margin, **LIMIT).summary
        assert (row.worst_nadir_hz, row.insecure_hours) == (alone["worst_nadir_hz"], alone["insecure_hours"])
    assert table["insecure_hours"].nunique() > 1 and table["cost"].nunique() == 1


def test_it_resumes_only_under_the_same_schedule(tmp_path, no_report):
    pyfreq.sweep(town(), {"load_damping_pu": [1]}, tmp_path, dispatch=SCHEDULE, **LIMIT)
    said, wider = [], {"load_damping_pu": [1, 2]}
    pyfreq.sweep(town(), wider, tmp_path, dispatch=SCHEDULE, resume=True, announce=said.append, **LIMIT)
    assert "under the given schedule. Already finished: 1. To audit" in said[0] and len(said) == 2
    for other in (dispatch(45, 61, 50), None):
        with pytest.raises(InputError, match="cannot be resumed.*schedule_checksum"):
            pyfreq.sweep(town(), wider, tmp_path, dispatch=other, resume=True, **LIMIT)
    with pytest.raises(InputError, match="where the results go"):
        pyfreq.sweep(town(), wider, tmp_path, dispatch=tmp_path / "load_damping_pu=1", overwrite=True)


@pytest.mark.parametrize(
    ("grid", "given", "message"),
    [
        ({"method": ["none"]}, {"dispatch": SCHEDULE}, "method has no effect on a given dispatch"),
        ({"nadir": [59]}, {"dispatch": SCHEDULE, "days": 1}, "days has no effect"),
        ({"coal.max_mw": [100, 40]}, {"dispatch": SCHEDULE}, "coal.max_mw=40.*far above its max_mw"),
        ({"nadir": [59]}, {"commitment": SCHEDULE > 0}, "without a dispatch"),
    ],
)
def test_what_cannot_apply_to_a_given_schedule_is_refused_before_any_work(grid, given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        pyfreq.sweep(town(), grid, tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_halving_the_load_damping_fails_most_of_a_secure_national_day(tmp_path, no_report):
    given = [f"--{part}={NATIONAL}/schedule/{part}.csv" for part in ("dispatch", "storage")]
    with pytest.raises(SystemExit) as stop:
        main(["sweep", f"{NATIONAL}/hourly", *given, "--vary=load_damping_pu=1,0.5", f"--out={tmp_path}"])
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert stop.value.code == 0 and table["verdict"].tolist() == ["secure", "insecure"]
    assert table["insecure_hours"].tolist() == [0, 16]
