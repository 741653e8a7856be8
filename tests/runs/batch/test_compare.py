import pandas as pd
import pytest

import pyfreq
from pyfreq.cli import main
from pyfreq.io.tabular.csv_files import read_own_csv

DAY = {"days": 1, "nadir": 57.5, "physics": "paper"}

pytestmark = pytest.mark.usefixtures("no_report")


class Broken(pyfreq.Method):
    def add_rows(self, model):
        raise ZeroDivisionError("a bug")


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["compare", "--physics", "paper", *map(str, arguments)])
    return stop.value.code


@pytest.mark.slow
def test_the_table_repeats_each_runs_audit_and_a_broken_method_loses_no_other(tmp_path):
    table = pyfreq.compare("wecc9", [Broken(), "cap"], tmp_path, **DAY)
    assert table["verdict"].to_dict() == {"none": "insecure", "Broken": "failed", "cap": "secure"}
    assert "ZeroDivisionError: a bug (test_compare.py" in table.loc["Broken", "error"]
    none, cap = (pyfreq.open_run(tmp_path / name) for name in ("none", "cap"))
    assert table.loc["cap", "premium"] == pytest.approx(cap.summary["cost"] / none.summary["cost"] - 1)
    assert table.loc["none", "insecure_hours"] == (none.frequency["nadir_hz"] < 57.5).sum() > 0
    assert table.loc["cap", "worst_nadir_hz"] == cap.frequency["nadir_hz"].min()
    assert table.loc["cap", "worst_rocof_hz_s"] == cap.frequency["rocof_hz_s"].max()
    pd.testing.assert_series_equal(
        read_own_csv(tmp_path / "comparison.csv")["cost"], table["cost"], check_index=False
    )
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_failed_audit_is_a_finding_and_an_option_reaches_only_its_method(tmp_path, capsys):
    methods = ("--methods", "system-rocof,min-inertia", "--option", "system-rocof.virtual_inertia_price=0")
    assert exit_code("wecc9", *methods, "--days", 1, "--out", tmp_path) == 0
    shown = capsys.readouterr()
    assert shown.err.startswith("A comparison of 3 runs of 'wecc9', each of 24 hours")
    assert "none fails the audit in 24 of 24 hours" in shown.out
    assert pyfreq.open_run(tmp_path / "system-rocof").settings.method_options == {"virtual_inertia_price": 0}
    assert pyfreq.open_run(tmp_path / "min-inertia").settings.method_options == {}


def test_a_method_that_the_case_cannot_serve_gives_exit_code_4(tmp_path, capsys):
    pyfreq.write_tables(pyfreq.load_case("wecc9").replace(nadir_limit_hz=None), tmp_path / "case")
    assert exit_code(tmp_path / "case", "--methods", "cap", "--days", 1, "--out", tmp_path / "out") == 4
    assert "cap: case 'wecc9' sets no limit" in capsys.readouterr().out
    assert list(read_own_csv(tmp_path / "out/comparison.csv")["verdict"]) == ["not judged", "failed"]


@pytest.mark.slow
def test_resuming_adds_methods_and_overwriting_spares_the_users_files(tmp_path):
    pyfreq.compare("wecc9", "none", tmp_path, **DAY)
    summary = (tmp_path / "none/summary.json").read_text()
    with pytest.raises(pyfreq.InputError, match="already holds a comparison"):
        pyfreq.compare("wecc9", "none", tmp_path, **DAY)
    with pytest.raises(pyfreq.InputError, match="nadir was 57.5 and is now 58"):
        pyfreq.compare("wecc9", "min-inertia", tmp_path, resume=True, days=1, nadir=58)
    assert len(pyfreq.compare("wecc9", "min-inertia", tmp_path, resume=True, **DAY)) == 2
    assert (tmp_path / "none/summary.json").read_text() == summary

    (tmp_path / "none/mine.txt").write_text("mine")
    table = pyfreq.compare("wecc9", "none", tmp_path, overwrite=True, days=1, nadir=50, physics="paper")
    assert table.loc["none", "verdict"] == "secure"
    assert (tmp_path / "none/mine.txt").read_text() == "mine"
    assert not (tmp_path / "min-inertia").exists()


@pytest.mark.parametrize(
    ("methods", "settings", "message"),
    [
        ("cpa", {}, "Did you mean 'cap'"),
        ("cap,cap", {}, "given twice"),
        ("", {}, "at least one method"),
        ("cap", {"days": 9}, "too many"),
        ("cap", {"nadir": 61}, "under the nominal"),
        ("cap", {"method_options": {"planes": 2}}, "none of none, cap has the option 'planes'"),
        ("cap", {"method_options": {"regional.intervals": 2}}, "'regional' is not among"),
        ("locational-rocof", {"method_options": {"planes": 0}}, "'locational-rocof'.*planes is 0"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tmp_path, methods, settings, message):
    with pytest.raises(pyfreq.InputError, match=message):
        pyfreq.compare("wecc9", methods, tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "comparison.csv").write_text("mine")
    with pytest.raises(pyfreq.InputError, match="holds files but no comparison"):
        pyfreq.compare("wecc9", "none", tmp_path, overwrite=True)
    assert (tmp_path / "comparison.csv").read_text() == "mine"
