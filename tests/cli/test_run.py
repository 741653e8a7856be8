import re
from pathlib import Path

import pytest

import pyfreq
from pyfreq import Cut, Term
from pyfreq.cli import display, options
from pyfreq.commitment.search.solved import SearchProgress
from pyfreq.methods import METHOD_NAMES
from tests.commitment.small import SOLVERS, build, fragile, gas, line


def table(text):
    """The summary's rows. Every verdict here is under the default physics, and must say so."""
    rows = dict(re.findall(r"^(\S.*?)  +(.+)$", text, re.MULTILINE))
    verdict, physics = rows["Verdict"].split(" (")
    assert physics == "realistic physics)"
    return rows | {"Verdict": verdict}


@pytest.mark.slow
def test_a_run_shows_progress_and_a_short_table_and_leaves_a_report(command):
    done = command("run", fragile(), "--out out --keep-hours 2", report=True)
    summary, rows = pyfreq.open_run("out").summary, table(done.out)
    assert done.code == 0 and re.findall(r"(\d) of 3 hours", done.err) == ["0", "2", "3"]
    assert (rows["Verdict"], rows["Insecure hours"], rows["Load shed"]) == ("secure", "0", "0.0 MWh")
    assert rows["Cost"] == f"${summary['cost']:,.0f} for 3 hours"
    assert rows["Nadir at that bus"] == f"{summary['worst_nadir_hz']:.3f} Hz (limit 59.2)"
    assert rows.keys() >= {
        "Worst bus",
        "Worst contingency",
        "System-average nadir",
        "Largest gap",
        "Solve time",
    }
    assert Path("out/report.html").stat().st_size > 0


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
def test_wecc9_is_secured_by_each_solver(solver, command):
    done = command("run", pyfreq.load_case("wecc9").during(range(4)), f"--solver {solver} --out out")
    assert (done.code, table(done.out)["Verdict"]) == (0, "secure")


def test_a_binary_look_ahead_on_wecc9(command):
    done = command(
        "run", pyfreq.load_case("wecc9").during(range(4)), "--keep-hours 2 --lookahead binary --out out"
    )
    assert (done.code, table(done.out)["Verdict"]) == (0, "secure")
    assert pyfreq.open_run("out").settings.lookahead == "binary"


@pytest.mark.slow
def test_a_long_window_shows_its_time_cost_gap_and_insecure_hours(command, monkeypatch):
    monkeypatch.setattr(display, "_LOG_INTERVAL_S", 0)
    monkeypatch.setattr("pyfreq.commitment.search.solve._PROGRESS_INTERVAL_S", 0)
    done = command("run", fragile(), "--out out")
    assert re.search(r"This window: \d+ s, best cost \$[\d,]+, gap [\d.]+%, insecure hours 0", done.err)


def test_on_a_terminal_the_search_is_shown_under_the_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with display.progress_bar("Scheduling") as progress:
        progress(24, 48)
        progress.searching(SearchProgress(24, 75.2, 1234567, 0.031, 2))
        progress.live.refresh()
    shown = capsys.readouterr().err
    assert "24/48" in shown and "75 s, best cost $1,234,567, gap 3.10%, insecure hours 2" in shown


def test_implausible_data_is_named_before_the_solve_and_kept_in_the_summary(command):
    system = fragile()
    system = system.replace(units=[system.units[0].replace(droop_pu=4), *system.units[1:]])
    done = command("run", system, "--method none --out out")
    assert done.err.index("droop_pu") < done.err.index("Scheduling")
    assert any("droop_pu" in warning for warning in pyfreq.open_run("out").summary["warnings"])


@pytest.mark.parametrize(("method", "code"), [("cap", 3), ("none", 0)])
def test_an_insecure_schedule_is_kept_and_its_hour_bus_and_contingency_are_named(method, code, command):
    done = command("run", fragile(), f"--nadir 59.99 --time-limit 3 --method {method} --out out")
    run = pyfreq.open_run("out")
    assert (done.code, table(done.out)["Verdict"], len(run.dispatch)) == (code, "INSECURE", 3)
    for time, hour in run.frequency.iterrows():
        assert re.search(f"{time.isoformat()}: .*{hour.worst_trip}.*bus {hour.worst_bus}", done.out)
    assert command("run case --out out --resume --nadir 59.99 --time-limit 3 --method", method).code == code


def test_shed_load_is_as_loud_as_an_insecure_hour(command):
    units = [gas(name, 10, max_mw=900, must_run=True) for name in ("g", "h")]
    system = build(units, [[0, 0], [20, 42]], branches=[line("ab", limit_mw=30)])
    done = command("run", system, "--nadir 59 --out out")
    assert (done.code, table(done.out)["Verdict"]) == (3, "LOAD IS SHED; otherwise secure")
    assert "PROBLEMS\n  - Load shed: bus b, by 12 MW at 2020-01-01T01:00:00." in done.out


def test_a_cut_that_only_shedding_load_could_meet_is_named_instead(capsys):
    def steep_limit(_):
        return [Cut([Term("power", "g", 0, 100)], 100 * 45)]

    summary = pyfreq.run(build([gas("g", 10)], [50]), method="none", checker=steep_limit).summary
    display.show_summary(summary)
    assert summary["problems"] == ["Own checker: a cut, by 500 MW at 2020-01-01T00:00:00."]
    assert table(capsys.readouterr().out)["Verdict"].startswith("OPERATING LIMITS BROKEN")


def test_with_no_limit_nothing_is_called_secure(command):
    done = command("run", fragile().replace(nadir_limit_hz=None), "--method none --out out")
    assert (done.code, table(done.out)["Verdict"]) == (0, "frequency not judged")
    assert "sets no limit" in command("run case --out other").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("wec9", "Did you mean 'wecc9'"),
        ("nowhere/case.json", "neither a named case nor an existing path"),
        (".", "not a case"),
        ("wecc9 --nadr 59", "No such option.*--nadir"),
        ("wecc9 --nadir low", "--nadir"),
        ("wecc9 --nadir 61", "under the nominal frequency"),
        ("wecc9 --nadir nan", "nadir is nan"),
        ("wecc9 --rocof -1", "rocof is -1"),
        ("wecc9 --method kap", "Did you mean 'cap'"),
        ("wecc9 --solver cplex", "'highs', 'scip' or 'gurobi'"),
        ("wecc9 --trips some", "'all' or 'largest'"),
        ("wecc9 --start 27/01/2020", "write it as 2020-01-27"),
        ("wecc9 --start 2021-02-29", "start is '2021-02-29'"),
        ("wecc9 --start 2020-01-01T00:00Z", "no time zone"),
        ("wecc9 --start 9999-01-01", "runs from 2020-01-01T00:00:00 to 2020-01-03T23:00:00"),
        ("wecc9 --days 4", "4 days .* are too many"),
        ("wecc9 --days 0", "days is 0"),
        ("wecc9 --gap 1", "gap is 1"),
        ("wecc9 --time-limit 0", "time_limit is 0"),
        ("wecc9 --keep-hours 49", "more than window_hours 48"),
        ("wecc9 --option depth", "name=value"),
        ("wecc9 --option depth=2", "'depth' is not known"),
        ("wecc9 --dynamics missing.csv", "missing.csv"),
        ("wecc9 --resume --overwrite", "choose one"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(arguments, message, command, tmp_path):
    done = command("run --out out", arguments)
    assert (done.code, done.out) == (2, "") and re.search(message, done.err, re.DOTALL), done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("out", ["file", "file/below"])
def test_a_file_in_place_of_the_folder_is_left_alone(out, command):
    Path("file").write_text("mine")
    done = command("run wecc9 --out", out)
    assert done.code == 2 and "cannot be written" in done.err and Path("file").read_text() == "mine"


def test_an_unknown_setting_in_python_gets_a_suggestion():
    with pytest.raises(pyfreq.InputError, match="'timelimit' is not known. Did you mean 'time_limit'"):
        pyfreq.run("wecc9", timelimit=5)


def test_every_setting_and_method_is_offered(command):
    assert set(options.ALL_SETTINGS) == set(pyfreq.Settings.model_fields)
    offered = re.sub(r"-\s+(?=\w)", "-", command("run --help").out)
    assert [name for name in METHOD_NAMES if name not in offered] == []
