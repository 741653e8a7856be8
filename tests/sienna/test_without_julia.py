"""What is refused, and what is reported, before Julia is needed."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from pyfreq import sienna
from pyfreq.bundled import bundled_folder
from pyfreq.cli.app import main
from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.methods import named_method
from pyfreq.settings import Settings
from pyfreq.sienna import runtime


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """A machine with neither Julia nor juliacall."""
    monkeypatch.setenv("PATH", str(tmp_path))
    for variable in runtime._EXECUTABLE_VARIABLES:
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.delitem(sys.modules, "juliacall", raising=False)
    monkeypatch.setattr(runtime, "find_spec", lambda name: None)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    return ended.value.code, *capsys.readouterr()


@pytest.mark.slow
def test_importing_starts_no_julia():
    code = "import sys, pyfreq, pyfreq.sienna; sys.exit(bool({'juliacall', 'juliapkg'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_run_says_what_to_install_and_makes_no_folder(bare, capsys, tmp_path):
    code, _, error = command(capsys, "run", "wecc9", "--engine", "sienna", "--out", str(tmp_path / "run"))
    assert code == 2 and "Julia 1.10.3" in error and "pip install juliacall" in error
    assert not (tmp_path / "run").exists()


def test_juliacall_alone_is_not_imported_since_it_would_download_julia(bare, monkeypatch):
    monkeypatch.setattr(runtime, "find_spec", lambda name: name == "juliacall" or None)
    monkeypatch.setattr(runtime, "import_module", lambda name: pytest.fail(f"imported {name}"))
    with pytest.raises(InputError, match='needs Julia 1.10.3[^"]*$'):
        runtime._package.__wrapped__()


def test_a_wrong_path_to_julia_is_named(bare, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHON_JULIAPKG_EXE", str(tmp_path / "nowhere"))
    with pytest.raises(InputError, match="nowhere, where PYTHON_JULIAPKG_EXE points"):
        runtime.require_julia()


@pytest.fixture
def start_with(monkeypatch):
    """Starts the package, with this function in place of importing juliacall."""
    monkeypatch.setattr(runtime, "missing_parts", list)
    monkeypatch.setattr(runtime, "julia_executable", lambda: None)
    monkeypatch.setattr(runtime, "load_private_openssl", lambda julia: False)

    def start(import_module):
        monkeypatch.setattr(runtime, "import_module", import_module)
        return runtime._package.__wrapped__()

    return start


def juliacall_with(**versions):
    asked = json.loads((bundled_folder("julia") / "juliapkg.json").read_text())["packages"]
    loaded = {name: each.get("version", "").lstrip("=") for name, each in asked.items()} | versions
    package = SimpleNamespace(versions=loaded.items)
    return SimpleNamespace(Main=SimpleNamespace(seval=lambda code: code.startswith("import") and package))


def test_juliapkg_sees_the_bundled_file_only_while_juliacall_is_imported(start_with, caplog):
    folder, seen = bundled_folder("julia"), []
    assert start_with(lambda name: seen.append(str(folder) in sys.path) or juliacall_with()).versions
    assert seen == [True] and str(folder) not in sys.path and "not been run" not in caplog.text


def test_a_version_that_was_never_run_is_noted(start_with, caplog):
    start_with(lambda name: juliacall_with(PowerSimulations="0.38.0"))
    assert "not been run with PowerSimulations 0.38.0 (tested: 0.34.2)." in caplog.text


def test_a_julia_that_juliacall_turns_down_gets_a_remedy(start_with):
    def import_module(name):
        raise RuntimeError("could not find Julia 1.10.3 - 1.11")

    with pytest.raises(InputError, match="OpenSSL 3.5.*juliaup add 1.11"):
        start_with(import_module)


def test_awards_that_count_against_ramps_are_refused(bare):
    system = load_case("wecc9")
    product = system.reserves[0].replace(full_hz=0.5, within_ramp=True)
    with pytest.raises(InputError, match="awards of 'spinning' against its ramps"):
        sienna.require_engine(system.replace(reserves=[product]), Settings(), named_method("cap"))


def test_several_jobs_are_refused(bare):
    with pytest.raises(InputError, match="set jobs to 1"):
        sienna.require_engine(load_case("wecc9"), Settings(jobs=2), named_method("cap"))


def test_steps_of_mixed_length_are_refused_unless_the_run_avoids_them(bare):
    hourly, method = load_case("wecc9"), named_method("cap")
    mixed = hourly.over(hourly.timeline.merged(180, range(48, 72)))
    with pytest.raises(InputError, match="one length.*steps of 60 to 180 minutes"):
        sienna.require_engine(mixed, Settings(), method)
    with pytest.raises(InputError, match="needs Julia"):
        sienna.require_engine(mixed, Settings(days=1), method)
    with pytest.raises(InputError, match="cannot take lookahead_minutes"):
        sienna.require_engine(hourly, Settings(lookahead_minutes=180), method)


@pytest.mark.parametrize("name", ["spin/fast", "spin__up", "_spin"])
def test_a_reserve_name_that_psi_cannot_store_is_refused(bare, name):
    system = load_case("wecc9")
    [reserve], [required_mw] = system.reserves, system.requirement_mw.values()
    system = system.replace(reserves=[reserve.replace(name=name)], requirement_mw={name: required_mw})
    with pytest.raises(InputError, match="cannot take a reserve named"):
        sienna.require_engine(system, Settings(), named_method("cap"))


def test_doctor_lists_what_is_found_and_what_is_missing(bare, capsys):
    code, output, _ = command(capsys, "doctor")
    rows = {" ".join(line.split()[:2]): line.split()[2] for line in output.splitlines()}
    assert code == 0 and rows["solver highs"] == rows["engine native"] == "found"
    assert rows["engine sienna"] == "missing"
    code, _, error = command(capsys, "doctor", "--sienna")
    assert code == 2 and "needs Julia" in error
