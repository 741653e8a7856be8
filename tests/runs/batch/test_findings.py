import numpy as np
import pandas as pd

import pyfreq
from pyfreq.runs.batch.findings import finding_sentence, run_findings, within_gap_of
from pyfreq.runs.folder import RunFolder
from tests.runs.test_assess import dispatch, town


def test_a_cost_is_marked_only_where_its_own_gap_reaches_a_cheaper_run_of_its_length():
    table = pd.DataFrame(
        [
            ("a", 104, 5, 24),
            ("b", 100, 50, 24),
            ("c", 102, 1, 24),
            ("d", 110, 7, 24),
            ("longer", 105, 50, 48),
            ("no gap", 104, np.nan, 24),
            ("failed", np.nan, np.nan, None),
        ],
        columns=["folder", "cost", "gap_cost", "hours"],
    )
    assert within_gap_of(table) == ["b", "", "", "a", "", "", ""]


def test_each_violated_limit_is_named():
    grid = {"rocof": [100, 0.1], "coal.ramp_up_mw_h": [50, 5]}
    table = pyfreq.sweep(town(), grid, dispatch=dispatch(40, 50), physics="paper", nadir=50)
    assert table["violated"].tolist() == ["", "ramp up", "rocof", "rocof, ramp up"]
    table["folder"] = "it"
    assert finding_sentence(table.iloc[0]) == "" and table["gap_cost"].isna().all()
    assert finding_sentence(table.iloc[2]).endswith("fails the audit in 2 of 2 hours (violated: rocof).")


def test_a_time_limit_and_the_gap_in_dollars_come_from_the_windows(tmp_path):
    folder, summary = RunFolder(tmp_path), {"secure": True, "operating_violations": 0}
    windows = {"objective": [100.0, 200], "bound": [99.0, 170], "timed_out": [False, True]}
    folder.write_table("windows", pd.DataFrame(windows))
    found = run_findings(folder, summary)
    assert found == {"violated": "", "timed_out_windows": 1, "gap_cost": 31}
    row = found | summary | {"folder": "cap", "verdict": "secure", "unserved_mwh": 0}
    assert finding_sentence(row) == "cap reached its time limit in 1 window."
