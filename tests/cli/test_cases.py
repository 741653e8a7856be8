"""`info` and `convert`, and what each command makes of a Sienna system without its series."""

import json
import os
import subprocess
import sys

import pytest

import pyfreq
from tests.commitment.small import build, gas
from tests.io.sienna.builder import Builder


def test_info_describes_a_case_in_words_and_as_json(command):
    system = build([gas("g", 1), gas("h", 2, rating_mva=50)], [[10, 30], [5, 5]], ignored=["a [b]shunt[/b]"])
    facts = json.loads(command("info", system, "--json").out)
    promised = [facts[key] for key in ("buses", "hours", "peak_load_mw", "rating_mva", "ignored")]
    assert promised == [2, 2, 35, {"thermal": 150}, ["a [b]shunt[/b]"]]
    words = command("info case").out
    assert "2 units, 150 MVA" in words and "2 islands" in words and "  - a [b]shunt[/b]" in words


def test_a_name_that_the_output_cannot_encode_is_escaped(tmp_path):
    pyfreq.write_tables(build([gas("g", 1)], [1]).replace(name="Łódź"), tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "pyfreq", "info", tmp_path],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"") and done.stdout.startswith(rb"\u0141")


@pytest.mark.parametrize("to", ["tables", "sienna"])
def test_convert_keeps_the_case_and_replaces_nothing_unasked(to, command):
    assert command("convert wecc9 out --to", to).code == 0
    copy, original = pyfreq.load_case("out"), pyfreq.load_case("wecc9")
    assert copy.units == original.units and (copy.load_mw == original.load_mw).all()
    assert command("convert island out --to", to).code == 2
    assert pyfreq.load_case("out").checksum == copy.checksum


def test_convert_names_its_formats(command):
    done = command("convert wecc9 out --to excel")
    assert done.code == 2 and "tables or sienna" in done.err


def test_the_version(command):
    assert command("--version").out == f"pyfreq {pyfreq.__version__}\n"


@pytest.fixture
def without_its_series(tmp_path):
    case = Builder(tmp_path)
    case.add_series("load", [1, 0.5])
    case.write()
    case.storage.unlink()
    return case.path


@pytest.mark.parametrize(
    "words",
    ["run --method none", "compare", "sweep --vary nadir=58,59", "assess --dispatch d.csv", "plan-storage"],
)
def test_a_missing_series_file_stops_every_solving_command(words, without_its_series, command, tmp_path):
    done = command(words, without_its_series, "--out out")
    assert done.code == 2 and "case.h5 is missing" in done.err
    assert not (tmp_path / "out").exists()


def test_a_missing_series_file_stops_python_too_but_not_info(without_its_series, command):
    for case in (without_its_series, without_its_series.parent):
        with pytest.raises(pyfreq.InputError, match=r"case\.h5 is missing"):
            pyfreq.run(case, method="none")
    done = command("info", without_its_series)
    assert done.code == 0 and "case.h5 is MISSING" in done.out


def test_a_system_that_has_no_series_runs_as_one_hour(command, tmp_path):
    assert command("run", Builder(tmp_path).write(), "--method none --out out").code == 0
    assert pyfreq.open_run("out").dispatch["gas"].tolist() == pytest.approx([80])
