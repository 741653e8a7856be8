import json

import pytest

import pyfreq
from pyfreq.cli.app import main
from pyfreq.errors import InputError

pytestmark = pytest.mark.usefixtures("few_samples", "no_figures")


@pytest.fixture(scope="module")
def case(windy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("case") / "windy"
    pyfreq.write_tables(windy, folder)
    return folder


def exit_code(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["plan-storage", *map(str, arguments)])
    return stopped.value.code


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture(scope="module")
def planned(case, tmp_path_factory):
    out = tmp_path_factory.mktemp("plan")
    assert exit_code(case, "--out", out) == 0
    return out


def test_the_folder_holds_the_plan_its_figures_and_the_case(planned):
    summary = json.loads((planned / "summary.json").read_text())
    assert (summary["insecure_hours_before"], summary["insecure_hours"]) == (48, 0)
    batteries = [unit for unit in pyfreq.load_case(planned / "case").units if unit.kind == "storage"]
    assert sum(unit.max_mw for unit in batteries) == pytest.approx(summary["storage_mw"])
    assert all((planned / name).read_bytes().startswith(b"\x89PNG") for name in ("map.png", "traces.png"))
    lowest_hz = pyfreq.StoragePlan(planned).table("traces").min()
    assert lowest_hz["lowest_hz_before"] == pytest.approx(summary["worst_nadir_hz_before"], abs=1e-3)
    assert lowest_hz["lowest_hz_after"] >= 49.5


def test_nothing_is_overwritten_unasked(case, planned, tmp_path, capsys):
    before = contents(planned)
    assert exit_code(case, "--out", planned) == 2
    assert exit_code(case, "--out", planned, "--resume", "--duration", 4) == 2
    assert "duration was 2" in capsys.readouterr().err
    assert exit_code(case, "--out", planned, "--overwrite", "--commitment", planned) == 2
    assert exit_code(case, "--out", planned, "--resume") == 0
    assert contents(planned) == before
    (tmp_path / "mine.txt").write_text("mine")
    assert exit_code(case, "--out", tmp_path, "--overwrite") == 2
    assert list(tmp_path.iterdir()) == [tmp_path / "mine.txt"]


@pytest.mark.slow
def test_a_plan_that_cannot_be_secured_exits_3_and_overwrite_replaces_it(case, tmp_path, capsys):
    assert exit_code(case, "--out", tmp_path, "--days", 1, "--max-bus-mw", 10) == 3
    assert "Insecure at 2020-01-01" in capsys.readouterr().out
    assert pyfreq.StoragePlan(tmp_path).summary["insecure_hours"] == 24
    (tmp_path / "mine.txt").write_text("mine")
    assert exit_code(case, "--out", tmp_path, "--start", "2020-01-02", "--overwrite") == 0
    assert [file.name for file in (tmp_path / "committed").iterdir()] == ["0000024.npz"]
    assert (tmp_path / "mine.txt").read_text() == "mine"


@pytest.mark.slow
def test_an_interrupted_commitment_resumes_to_the_same_plan(case, planned, tmp_path):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pyfreq.plan_storage(case, tmp_path, progress=interrupt)
    with pytest.raises(InputError, match="has not finished"):
        pyfreq.StoragePlan(tmp_path)
    seen = []
    resumed = pyfreq.plan_storage(case, tmp_path, resume=True, progress=lambda done, _: seen.append(done))
    assert seen == [24, 48]
    assert resumed.sites.equals(pyfreq.StoragePlan(planned).sites)


@pytest.mark.slow
def test_another_plan_reuses_the_commitment_but_not_for_another_case(case, pair, planned, monkeypatch):
    monkeypatch.setattr("pyfreq.planning.storage.commitment.solve_in_segments", None)
    assert pyfreq.plan_storage(case, commitment=planned, duration=4, days=1).summary["secure"]
    with pytest.raises(InputError, match="another case"):
        pyfreq.plan_storage(pair, commitment=planned)


def test_a_damaged_window_is_named(case, planned, tmp_path):
    (tmp_path / "committed").mkdir()
    (tmp_path / "request.json").write_bytes((planned / "request.json").read_bytes())
    (tmp_path / "committed" / "0000000.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(InputError, match="0000000.npz: damaged"):
        pyfreq.plan_storage(case, commitment=tmp_path)


@pytest.mark.slow
def test_two_processes_give_the_same_plan(case, planned, monkeypatch):
    for module in ("siting", "sizing"):
        monkeypatch.setattr(f"pyfreq.planning.storage.{module}.worth_sending", lambda *_: 1)
    found = pyfreq.plan_storage(case, jobs=2, commitment=planned)
    assert found.table("hours").equals(pyfreq.StoragePlan(planned).table("hours"))


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--cuts", "best", "cuts is 'best'"),
        ("--candidates", 0, "candidates is 0"),
        ("--efficiency", 95, "efficiency is 95"),
        ("--investment", "nan", "investment is nan"),
        ("--coi-nadir", 59.5, "must be under 50 Hz"),
        ("--days", 9, "too many"),
        ("--commitment", "nowhere", "not the folder of a storage plan"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(case, tmp_path, capsys, option, value, cause):
    assert exit_code(case, "--out", tmp_path / "out", option, value) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_cases_and_options_that_cannot_be_planned_are_refused(pair):
    steady = pair.replace(units=[unit.replace(can_trip=False) for unit in pair.units])
    for system, cause in (
        (pair.replace(nadir_limit_hz=None), "no nadir limit"),
        (pair.replace(has_dynamics=False), "no network or dynamic data"),
        (steady, "can trip"),
    ):
        with pytest.raises(InputError, match=cause):
            pyfreq.plan_storage(system)
    with pytest.raises(InputError, match="Did you mean 'candidates'"):
        pyfreq.plan_storage(pair, candidate=3)
