import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, SolveError
from pyfreq.cli import main
from pyfreq.security.feasibility.check import check_feasibility
from tests.commitment.small import build, fragile, gas, line

# Written by the first release, and never to be written again: later ones must still read them.
FROZEN = Path(__file__).with_name("frozen")
SETTINGS = {"window_hours": 3, "keep_hours": 2}

pytestmark = pytest.mark.usefixtures("no_report")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_the_folder_holds_what_format_1_promises_in_plain_csv_and_json(tmp_path):
    system = fragile(hours=4)
    run = pyfreq.run(system, tmp_path, **SETTINGS)
    summary = json.loads((tmp_path / "summary.json").read_text())
    dispatch, commitment, frequency = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("dispatch", "commitment", "frequency")
    )
    assert list(dispatch) == list(commitment) == ["time", "g0", "g1", "g2", "g3", "wind"]
    assert (
        " ".join(frequency.columns[:7]) == "time worst_trip worst_bus nadir_hz coi_nadir_hz rocof_hz_s secure"
    )
    for table in (dispatch, commitment, frequency):
        assert table["time"].tolist() == [f"2020-01-01T0{hour}:00:00" for hour in range(4)]
    assert dispatch.iloc[:, 1:].sum(axis=1).tolist() == pytest.approx(system.load_mw.sum(axis=0))
    assert set(commitment.iloc[:, 1:].to_numpy().ravel()) == {0, 1}
    expected = {
        "format_version": 1,
        "hours": 4,
        "cost": check_feasibility(system, run.schedule).cost,
        "insecure_hours": 0,
        "worst_nadir_hz": frequency["nadir_hz"].min(),
        "worst_rocof_hz_s": frequency["rocof_hz_s"].max(),
        "unserved_mwh": 0,
        "max_gap": run.table("windows")["gap"].max(),
        "solve_seconds": run.table("windows")["seconds"].sum(),
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected)
    assert summary["case_checksum"] == system.checksum == run.system.checksum
    assert summary["versions"]["pyfreq"] == pyfreq.__version__ and "highspy" in summary["versions"]
    assert {file.suffix for file in contents(tmp_path)} == {".csv", ".json", ".toml"}
    repeated = pyfreq.run(tmp_path / "case", **summary["settings"])
    pd.testing.assert_frame_equal(repeated.dispatch, run.dispatch)


def test_a_run_with_no_folder_leaves_nothing_behind():
    run = pyfreq.run(fragile(), method="none")
    folder = run.folder
    assert folder.is_dir()
    del run
    assert not folder.exists()


@pytest.mark.parametrize(
    "names", [("=1+1", "<script>"), ("007", "time"), ('a,"b"\nc', " Ωß "), ("nan", "True")]
)
def test_awkward_names_read_back_unchanged_and_are_no_formulas(names, tmp_path):
    units = [gas(name, 10 + k, bus=name, min_mw=10, must_run=True) for k, name in enumerate(names)]
    system = build([gas("g", 1)], [[30] * 4, [10] * 4]).replace(
        buses=[pyfreq.Bus(name=name) for name in names],
        units=units,
        branches=[line("ab").replace(name=names[0], from_bus=names[0], to_bus=names[1])],
        reserves=[pyfreq.Reserve(name=names[0], units=names[1:])],
        requirement_mw={names[0]: [5] * 4},
    )
    pyfreq.run(system, tmp_path, method="none", nadir=59.9, **SETTINGS)
    run = pyfreq.open_run(tmp_path)
    for table in (run.dispatch, run.commitment, run.prices, run.bus_nadir, run.unit_settlement.T):
        assert tuple(table.columns) == names
    assert run.summary["worst_trip"] == names[0] and set(run.frequency["worst_trip"]) == {names[0]}
    assert run.system.checksum == system.checksum
    assert check_feasibility(run.system, run.schedule).violations.empty
    for file in tmp_path.rglob("*.csv"):
        assert not pd.read_csv(file, header=None, dtype=str).stack().str.startswith("=").any(), file


@pytest.mark.parametrize("options", [{}, {"resume": True}, {"overwrite": True}])
@pytest.mark.parametrize("name", ["dispatch.csv", "request.json"])
def test_a_folder_that_holds_no_run_is_never_touched(name, options, tmp_path):
    (tmp_path / name).write_text("{}")
    (tmp_path / "costs.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="holds files but no run|not written by pyfreq|already holds"):
        pyfreq.run(fragile(), tmp_path, **options)
    assert contents(tmp_path) == before


def test_a_run_is_replaced_only_when_asked_and_only_by_a_valid_request(tmp_path):
    pyfreq.run(fragile(), tmp_path, method="none")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for options, message in (
        ({}, "already holds a run"),
        ({"resume": True, "overwrite": True}, "choose one"),
        ({"overwrite": True, "days": 9}, "too many"),
        ({"overwrite": True, "method": "cpa"}, "Did you mean 'cap'"),
        ({"overwrite": True, "method_options": {"depth": 1}}, "'depth' is not known"),
    ):
        with pytest.raises(InputError, match=message):
            pyfreq.run(fragile(), tmp_path, **options)
    assert not pyfreq.run(fragile(), tmp_path, method="none", resume=True).summary["secure"]
    assert contents(tmp_path) == before
    assert pyfreq.run(fragile(), tmp_path, overwrite=True).summary["secure"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.fixture
def unfinished(tmp_path):
    return shutil.copytree(FROZEN / "format-1-unfinished", tmp_path / "run")


def resume(folder, case=FROZEN / "format-1" / "case", **changes):
    return pyfreq.run(case, folder, resume=True, **SETTINGS | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nadir": 59}, "nadir was None and is now 59"),
        ({"method": "none", "gap": 0.02}, "method was 'cap' and is now 'none'; gap was 0.01"),
        ({"checker": lambda _: []}, "checker was None"),
        ({"case": fragile()}, "case_checksum was"),
    ],
)
def test_resuming_with_changed_settings_is_refused(changes, message, unfinished):
    before = contents(unfinished)
    with pytest.raises(InputError, match=f"cannot be resumed with other settings: {message}"):
        resume(unfinished, **changes)
    assert contents(unfinished) == before


def test_a_setting_newer_than_the_folder_must_be_at_its_default(unfinished):
    request = json.loads((unfinished / "request.json").read_text())
    del request["settings"]["margin"]
    (unfinished / "request.json").write_text(json.dumps(request))
    with pytest.raises(InputError, match="margin was 0.* and is now 0.1"):
        resume(unfinished, margin=0.1)
    assert resume(unfinished).summary["hours"] == 6


def test_a_frozen_unfinished_run_can_be_resumed_but_not_opened(unfinished):
    with pytest.raises(InputError, match="not finished.*--resume"):
        pyfreq.open_run(unfinished)
    run, frozen = resume(unfinished), pyfreq.open_run(FROZEN / "format-1")
    assert run.summary["secure"] and run.summary["problems"] == []
    pd.testing.assert_frame_equal(run.dispatch[:4], frozen.dispatch[:4])
    pd.testing.assert_frame_equal(run.table("costs")[:4], frozen.table("costs")[:4])
    assert run.summary["hours"] == frozen.summary["hours"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "0000002: the window before it is missing"),
        (lambda window: (window / "storage.csv").unlink(), "storage.csv is missing"),
        (lambda window: (window / "dispatch.csv").write_text("time,=1"), "dispatch.csv.*cut short"),
    ],
)
def test_a_damaged_window_is_named(damage, message, unfinished):
    damage(unfinished / "unfinished" / "0000000")
    with pytest.raises(pyfreq.PyfreqError, match=message):
        resume(unfinished)


def test_the_frozen_folder_opens_whole(tmp_path):
    run = pyfreq.open_run(shutil.copytree(FROZEN / "format-1", tmp_path / "run"))
    assert list(run.dispatch)[:2] == ["=1+1", "<script>"] and "6 hours" in repr(run)
    assert (run.settings.keep_hours, run.limits.nadir_hz) == (2, 59.2)
    assert run.system.checksum == run.summary["case_checksum"]
    for file in run.folder.glob("*.csv"):
        assert run.table(file.stem).shape == pd.read_csv(file, index_col="time").shape
    operation = check_feasibility(run.system, run.schedule)
    assert operation.violations.empty and operation.cost == pytest.approx(run.summary["cost"])
    assert run.unit_settlement["cost"].sum() == pytest.approx(run.settlement["generator_cost"].sum())
    np.testing.assert_allclose(sum(run.price_parts()), run.prices)
    np.testing.assert_allclose(pyfreq.assess(run.system, run.folder).bus_nadir, run.bus_nadir, atol=1e-3)
    page = Path(pyfreq.write_report(run.folder)).read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "<script>" not in page
    with pytest.raises(InputError, match="Did you mean 'dispatch'"):
        run.table("dispach")


def test_a_folder_of_a_later_format_or_of_none_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        pyfreq.open_run(tmp_path)
    (tmp_path / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="needs a newer pyfreq"):
        pyfreq.open_run(tmp_path)


def test_an_unsolved_window_is_saved_with_its_cause_and_replays(tmp_path, monkeypatch, capsys):
    cause = "'coal' cannot ramp down from 80 MW"
    monkeypatch.chdir(tmp_path)
    units = [gas("coal", 10, min_mw=20, ramp_down_mw_h=5), gas("peak", 50)]
    system, out = build(units, [80] * 4, available_mw={"coal": [100, 100, 100, 10]}), tmp_path / "my run"
    with pytest.raises(SolveError, match=f"window from 2020-01-01T02:00:00.*{cause}.*saved for replay"):
        pyfreq.run(system, out, method="none", window_hours=2, keep_hours=2)
    assert [window.name for window in (out / "unfinished").iterdir()] == ["0000000"]
    program, *arguments = shlex.split((out / "unsolved" / "cause.txt").read_text().splitlines()[-1])
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert (program, stop.value.code) == ("pyfreq", 2) and cause in capsys.readouterr().err
