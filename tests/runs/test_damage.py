"""A folder with a missing, short or changed file is never passed as a result."""

import re
import shutil
from pathlib import Path

import pytest

import pyfreq
from pyfreq import InputError
from pyfreq.cli import main
from pyfreq.runs.batch.batch import Study
from tests.commitment.small import fragile

CASES = Path(__file__).parents[1] / "cases" / "runs"
RELEASED = Path(__file__).parents[1] / "released" / "0ad3197"
WINDOWS = {"window_hours": 4, "keep_hours": 2}


def lines(file):
    return file.read_bytes().splitlines(keepends=True)


DAMAGE = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "last row lost": lambda file: file.write_bytes(b"".join(lines(file)[:-1])),
    "cut in a row": lambda file: file.write_bytes(file.read_bytes()[:-2]),
    "row repeated": lambda file: file.write_bytes(file.read_bytes() + lines(file)[-1]),
    "overwritten": lambda file: file.write_bytes(b"x" + file.read_bytes()[1:]),
}


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 2
    return capsys.readouterr().err


def each_file_damaged(folder, files, damage):
    for file in files:
        content = file.read_bytes()
        DAMAGE[damage](file)
        yield re.escape(file.relative_to(folder).as_posix())
        file.write_bytes(content)


def test_a_short_or_missing_table_is_named_by_report_and_resume(tmp_path, capsys, no_report):
    case, out = CASES / "damaged-run-folder" / "case", tmp_path / "out"
    pyfreq.run(case, out, method="none")
    (out / "frequency.csv").write_bytes(b"".join(lines(out / "frequency.csv")[:10]))
    assert "frequency.csv is short, with 9 of its 24 rows" in refusal(capsys, "report", out)
    (out / "dispatch.csv").unlink()
    assert "dispatch.csv is missing" in refusal(
        capsys, "run", case, "--out", out, "--method=none", "--resume"
    )
    assert len(pyfreq.run(case, out, method="none", overwrite=True).dispatch) == 24


@pytest.fixture(scope="module")
def finished():
    return pyfreq.run(fragile(hours=4).replace(physics="paper"), **WINDOWS)


@pytest.mark.parametrize("damage", DAMAGE)
def test_any_damage_to_any_table_or_case_file_is_named(damage, finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    for name in each_file_damaged(folder, [*folder.glob("*.csv"), *folder.glob("case/*")], damage):
        with pytest.raises(InputError, match=f"damaged: {name}"):
            pyfreq.open_run(folder)
    assert pyfreq.open_run(folder).summary == finished.summary


def test_converted_line_endings_and_the_users_own_files_are_no_damage(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    for file in folder.rglob("*.csv"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    (folder / "mine.csv").write_text("cut short")
    assert pyfreq.open_run(folder).dispatch.equals(finished.dispatch)


@pytest.mark.parametrize("text", ['{"format_version": 1, "secure": true}', '{"format_version": 1, "sec', ""])
def test_a_damaged_summary_is_named(text, finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    (folder / "summary.json").write_text(text)
    with pytest.raises(InputError, match="summary.json"):
        pyfreq.open_run(folder)


@pytest.mark.parametrize("damage", ["deleted", "last row lost"])
def test_a_damaged_window_is_named_on_resuming(damage, tmp_path, no_report):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pyfreq.run(fragile(hours=4).replace(physics="paper"), tmp_path, progress=interrupt, **WINDOWS)
    window = tmp_path / "unfinished" / "0000000"
    for name in each_file_damaged(window, list(window.glob("*.csv")), damage):
        with pytest.raises(InputError, match=f"0000000 is damaged: {name}"):
            pyfreq.run(fragile(hours=4).replace(physics="paper"), tmp_path, resume=True, **WINDOWS)
    shutil.rmtree(window)
    assert (
        len(pyfreq.run(fragile(hours=4).replace(physics="paper"), tmp_path, resume=True, **WINDOWS).frequency)
        == 4
    )


@pytest.mark.parametrize(("name", "opened"), [("run", pyfreq.open_run), ("plan", pyfreq.StoragePlan)])
def test_a_released_folder_is_checked_against_its_summary(name, opened, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    hourly = [folder / f"{table}.csv" for table in ("dispatch", "commitment", "frequency", "storage")]
    for files, damage in ((list(folder.glob("*.csv")), "deleted"), (hourly, "last row lost")):
        for name in each_file_damaged(folder, files, damage):
            with pytest.raises(InputError, match=f"damaged: {name}"):
                opened(folder)


def test_a_released_window_is_checked_against_its_length(tmp_path):
    folder = shutil.copytree(RELEASED / "unfinished-run", tmp_path / "run")
    DAMAGE["last row lost"](folder / "unfinished" / "0000002" / "frequency.csv")
    with pytest.raises(InputError, match="frequency.csv is short, with 1 of its 2 rows"):
        pyfreq.run(RELEASED / "case", folder, resume=True, **WINDOWS)


@pytest.mark.parametrize(
    ("kind", "study", "run"),
    [
        (
            "comparison",
            lambda out, **how: pyfreq.compare(fragile().replace(physics="paper"), ["cap"], out, **how),
            "cap",
        ),
        (
            "sweep",
            lambda out, **how: pyfreq.sweep(
                fragile().replace(physics="paper"), {"nadir": [58, 59]}, out, **how
            ),
            "nadir=59",
        ),
    ],
    ids=["comparison", "sweep"],
)
def test_damage_inside_a_study_is_named_and_its_remedy_works(kind, study, run, tmp_path, no_report):
    whole = study(tmp_path)
    for name in each_file_damaged(tmp_path, [tmp_path / f"{kind}.csv"], "last row lost"):
        with pytest.raises(InputError, match=f"{name} is short"):
            Study.open(tmp_path)
    DAMAGE["last row lost"](tmp_path / run / "frequency.csv")
    for action in (lambda: Study.open(tmp_path), lambda: study(tmp_path, resume=True)):
        with pytest.raises(InputError, match=f"{run} is damaged: frequency.csv is short"):
            action()
    shutil.rmtree(tmp_path / run)
    assert study(tmp_path, resume=True)["cost"].equals(whole["cost"])
