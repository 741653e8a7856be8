from pathlib import Path

import pandas as pd
import pytest

CASCADE = Path(__file__).parents[1] / "cases/rules/relays-cascade"


def test_it_writes_the_traces_and_a_plot_and_replaces_nothing_unasked(command):
    assert command("assess", CASCADE / "case", "--dispatch", CASCADE / "dispatch.csv", "--out run").code == 3
    done = command("simulate run --horizon 30")
    assert done.code == 0 and "48.780 Hz at bus grid" in done.out
    assert pd.read_csv("simulation/frequency_hz.csv", index_col="time_s")["grid"].min() == pytest.approx(
        48.78, abs=1e-3
    )
    assert pd.read_csv("simulation/relay_trips.csv")["mw"].tolist() == [200, 150]
    assert Path("simulation/simulation.png").read_bytes().startswith(b"\x89PNG")

    assert "--overwrite" in command("simulate run").err
    assert "other files" in command("simulate run --out run --overwrite").err
    assert command("simulate run --contingency cable=10% --contingency grid=20MW@1 --overwrite").code == 0
    assert pd.read_csv("simulation/power_mw.csv")["cable"].iloc[[0, -1]].tolist() == [300, 270]
    assert not Path("simulation/relay_trips.csv").exists()
