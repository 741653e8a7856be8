"""A folder with a missing, short or changed file is never passed as a result."""

import json
import re
import shutil
from pathlib import Path

import pytest

import pyfreq
from pyfreq import InputError
from pyfreq.cli import display, main
from pyfreq.planning.storage import findings
from pyfreq.report import wording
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


def each_key_damaged(file):
    """Rewrites a JSON file with each key, down to the second level, missing or of another type."""
    text = file.read_text()
    for key, value in json.loads(text).items():
        for path in [
            (key,),
            *((key, inner) for inner in (list(value)[:12] if isinstance(value, dict) else ())),
        ]:
            for other in ("missing", None, "x", 7, [7], {"x": None}):
                content = json.loads(text)
                holder = content if len(path) == 1 else content[key]
                before = holder.pop(path[-1])
                if other != "missing":
                    holder[path[-1]] = other
                if type(before) is not type(other) or other == "missing":
                    file.write_text(json.dumps(content))
                    yield path
    file.write_text(text)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda summary: summary.pop("settings"), "lacks settings"),
        (lambda summary: summary.update(limits=None), "has the wrong kind of value for limits"),
        (lambda summary: summary.update(files="x"), "has the wrong kind of value for files"),
        (lambda summary: summary.update(secure=not summary["secure"]), "has been changed"),
    ],
)
def test_every_command_names_the_damage_in_a_summary(change, fault, finished, tmp_path, capsys):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    summary = dict(finished.summary)
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))
    for command in (["explain"], ["report"], ["assess", folder / "case", "--dispatch"]):
        assert f"is damaged: summary.json {fault}" in refusal(capsys, *command, folder)


def test_no_key_of_a_summary_can_be_lost_or_changed_unnoticed(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    passed = set()
    for path in each_key_damaged(folder / "summary.json"):
        try:
            pyfreq.open_run(folder)
            passed.add(path)
        except InputError as error:
            assert "is damaged" in str(error) or path == ("format_version",)
    assert passed == {("summary_crc32",)}
    (folder / "summary.json").write_text(json.dumps(finished.summary, sort_keys=True).replace(".0,", ","))
    assert pyfreq.open_run(folder).summary == finished.summary


@pytest.mark.slow
@pytest.mark.parametrize("name", ["0ad3197/run", "3f7c571/run", "0ad3197/plan", "3f7c571/plan"])
def test_damage_to_a_released_summary_is_named_or_does_no_harm(name, tmp_path):
    folder, refused = shutil.copytree(RELEASED.parent / name, tmp_path / "results"), set()
    for path in each_key_damaged(folder / "summary.json"):
        try:
            results = pyfreq.open_run(folder) if name.endswith("run") else pyfreq.StoragePlan(folder)
        except InputError:
            refused.add(path[0])
            continue
        summary = results.summary
        assert wording.verdict(summary).title and wording.version_rows(summary) and results.limits
        if name.endswith("run"):
            display.show_summary(summary)
            assert wording.headlines(summary) and wording.provenance_rows(summary) and results.settings
        else:
            assert findings.against_scheduling_alone(summary).title and findings.alternatives(summary) == []
    assert refused >= {"settings", "limits", "cost", "secure", "notes"}


@pytest.mark.parametrize("kind", ["comparison", "sweep"])
def test_a_damaged_list_of_a_studys_runs_is_named(kind, tmp_path):
    folder = shutil.copytree(RELEASED.parent / "3f7c571" / kind, tmp_path / kind)
    whole, refused = Study.open(folder).table, set()
    for path in each_key_damaged(folder / "study.json"):
        try:
            assert Study.open(folder).table.equals(whole)
        except InputError:
            refused.add(path[0])
    assert refused == {"format_version", "kind", "physics", "runs", "files"}


@pytest.mark.parametrize("damage", [{"settings": "x"}, {"case_checksum": None}])
def test_a_damaged_request_is_not_resumed(damage, finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "run")
    request = json.loads((folder / "request.json").read_text())
    (folder / "request.json").write_text(json.dumps(request | damage))
    with pytest.raises(InputError, match="is damaged: request.json"):
        pyfreq.run(fragile(hours=4).replace(physics="paper"), folder, resume=True, **WINDOWS)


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
@pytest.mark.slow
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
