import pytest

import pyfreq
from pyfreq.cli import main


def new(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["new", *map(str, arguments)])
    return stop.value.code


def test_a_new_case_loads_and_is_never_written_over(tmp_path, capsys):
    assert new(tmp_path / "my grid") == 0
    assert f"pyfreq run '{tmp_path}/my grid'" in capsys.readouterr().out
    assert len(pyfreq.load_case(tmp_path / "my grid").buses) == 5
    (tmp_path / "my grid/units.csv").write_text("mine")
    assert new(tmp_path / "my grid") == new(tmp_path / "my grid/units.csv") == 2
    assert (tmp_path / "my grid/units.csv").read_text() == "mine"
