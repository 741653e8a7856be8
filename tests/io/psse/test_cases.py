"""Files that were once misread. Each frequency is from a separate integration or an equivalent file."""

from pathlib import Path

import pytest

import pyfreq
from pyfreq.errors import InputError

CASES = Path(__file__).parents[2] / "cases" / "psse"


def read(name, flow="case.raw", dynamics="case.dyr"):
    return pyfreq.load_case(CASES / name / flow, dynamics=CASES / name / dynamics, power_flow=True)


def verdict(system, limit_hz):
    return pyfreq.assess(system, nadir=limit_hz).summary


@pytest.mark.parametrize(
    ("name", "limit_hz", "nadir_hz"),
    [
        ("baslod", 59.2, 58.859),
        ("ggov1-flag", 58.7, 58.625),
        ("ieeeg1-lp-shares", 59.2, 59.123),
        ("reec-dpmax", 59.3, 58.843),
        ("regfma1-pmax", 59.2, 58.843),
        ("type1-bus", 59.2, 58.831),
        ("unknown-reec", 59.2, 58.831),
        ("wsieg1-db1", 59.78, 59.763),
    ],
)
def test_a_limit_on_response_makes_the_case_insecure(name, limit_hz, nadir_hz):
    summary = verdict(read(name), limit_hz)
    assert not summary["secure"]
    assert summary["worst_nadir_hz"] == pytest.approx(nadir_hz, abs=0.01)


@pytest.mark.parametrize(
    ("name", "limit_hz", "last_hz"), [("ggov1-mw-controller", 59, 57.12), ("pidgov-curve", 57.5, 46.2)]
)
def test_frequency_keeps_falling_where_response_is_withdrawn_or_runs_out(name, limit_hz, last_hz):
    summary = verdict(read(name), limit_hz)
    assert not summary["secure"]
    assert summary["worst_nadir_hz"] == pytest.approx(last_hz, abs=0.03)


@pytest.mark.parametrize(
    ("name", "flow"),
    [
        ("matpower-unit-off", "grid.m"),
        *((name, "grid.raw") for name in ("repeated-record", "unknown-extra-model", "version-36")),
    ],
)
def test_another_way_to_write_a_case_gives_its_verdict(name, flow):
    summary = verdict(read(name, flow, "grid.dyr"), 59)
    assert summary["secure"]
    assert summary["worst_nadir_hz"] == pytest.approx(59.303, abs=0.005)


@pytest.mark.parametrize(
    ("name", "stem", "words"),
    [
        (
            "governor-finds-no-unit",
            "grid",
            ["line 6 gives TGOV1 to 3_G1, which is not in the case", "380 MW: 3_1"],
        ),
        ("import-as-negative-load", "grid", ["not a contingency", "larger than any unit", "200 MW"]),
        ("unknown-extra-model", "grid", ["MYAVR is not known", "no response is lost"]),
        ("unknown-reec", "case", ["REECD1 is not known, and gives no response, for 200 MW"]),
        ("type1-bus", "case", ["type 1 are taken as off", "500 MW: 3_1"]),
    ],
)
def test_a_warning_stands_beside_the_verdict(name, stem, words):
    warnings = verdict(read(name, f"{stem}.raw", f"{stem}.dyr"), 59)["warnings"]
    assert any(all(word in warning for word in words) for warning in warnings)


@pytest.mark.parametrize(
    ("name", "stem", "words"),
    [
        ("baslod", "case", "baseload flag"),
        ("ieeeg1-lp-shares", "case", "drive a second machine, and none is named"),
        ("repeated-record", "grid", "repeat an earlier one"),
    ],
)
def test_what_is_modelled_needs_only_a_note(name, stem, words):
    system = read(name, f"{stem}.raw", f"{stem}.dyr")
    assert any(words in note for note in system.notes)
    assert not system.warnings


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("one-title-line", "line 3: this is a bus, but it stands in the place of a title"),
        ("version-23", "version before 30"),
    ],
)
def test_a_refusal_names_the_cause(name, message):
    with pytest.raises(InputError, match=message):
        pyfreq.load_case(CASES / name / "grid.raw")
