import contextlib
import random

import numpy as np
import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case, write_tables
from pyfreq.io.psse import apply_dyr, read_raw
from pyfreq.io.psse.models import MODELS
from pyfreq.system import Bus, System, Unit
from tests.io.psse.records import record, unit_records
from tests.io.psse.small import raw_text

GENROU = "1 'GENROU' G 8 .03 .4 .05 6.5 0.5 1.8 1.7 .28 .55 .25 .2 0 0 /\n"
GOVERNORS = {
    "TGOV1": ".04 .5 .9 .1 2 8 .3",
    "GAST": ".04 .4 .1 3 .85 2 1 .1 0",
    "HYGOV": ".05 .4 6 .05 .5 .2 .95 0 1.2 1.1 0 .08",
    "IEEEG1": "0 0 20 .2 .05 .3 .1 -.2 .95 0 .25 .3 0 7 .4 0 .5 .3 0 0 0 0",
    "IEESGO": ".1 .05 .2 .3 8 .4 25 .7 .5 1 0",
    "IEEEG3": ".2 .04 .1 -.1 1 0 .05 .4 6 1.2 .5 1 1.5 1",
    "GGOV1": "-2 0 .04 1 .05 -.05 10 2 0 1 1 .15 .5 1.5 .2 .1 0 0 3 2 .67 1.1 0 "
    ".1 -.1 0 .01 10 .1 0 0 4 5 99 -99",
    "PIDGOV": "1 .05 .2 2 .4 0 .05 .2 0 0 .5 .5 .8 .8 1 1 0 1 1.1 .2 -.2",
    "DEGOV1": "0 .2 .1 .5 15 1 .1 .2 .02 1 0 .05 .05",
}
INVERTER = """
1 'REGCA1' G 1 .02 10 .9 .4 1.22 1.2 .9 .5 -1.3 .02 0 100 -100 .7 /
1 'REECB1' G 0 0 1 0 0 -99 99 .02 0 0 0 1.1 -1.1 0 .05 .44 -.44 1.05 .9 0
    .01 10 60 .02 99 -99 .95 0 1.11 .04 /
1 'REPCA1' G 0 0 0 '0 ' 0 0 {flag} .02 18 5 0 .05 0 0 0 .02 .1 -.1 -1 1 .43 -.43
    .3 1.5 .05 -.0006 .0006 99 -99 1 0 .1 20 {up} /
"""
CURVE = {"G0": 0.1, "G1": 0.4, "P1": 0.3, "G2": 0.7, "P2": 0.8, "P3": 0.9}
CURVE |= {
    f"{axis}{point}": point**power / 5**power
    for axis, power in (("GV", 2), ("PGV", 1))
    for point in range(1, 6)
}


def case(*units):
    units = [Unit(**{"kind": "thermal", "max_mw": 180, "rating_mva": 200} | unit) for unit in units]
    buses = [Bus(name=name) for name in dict.fromkeys(unit.bus for unit in units)]
    times = pd.date_range("2020-01-01", periods=1, freq="h")
    return System(name="case", buses=buses, units=units, times=times, load_mw=np.zeros((len(buses), 1)))


ONE_UNIT = case({"name": "1_G", "bus": "1", "initial_on": True, "initial_mw": 140})


@pytest.fixture
def apply(tmp_path):
    def apply(text, system=ONE_UNIT):
        (tmp_path / "case.dyr").write_text(text)
        return apply_dyr(system, tmp_path / "case.dyr")

    return apply


def governed(model, values=None):
    return f"{GENROU}1 '{model}' G {values or GOVERNORS[model]} /\n"


def stated(unit):
    return {name: getattr(unit, name) for name in unit.stated}


@pytest.mark.parametrize(
    ("model", "lowest_pu", "highest_pu", "opening_pu_s"),
    [
        ("TGOV1", 0.1, 0.9, None),
        ("GAST", 0.1, 0.85, None),
        ("HYGOV", -1.1 * 0.08, 1.1 * (0.95 - 0.08), 1.1 * 0.2),
        ("IEEEG1", 0, 0.95, 0.1),
        ("GGOV1", 1.5 * (0.15 - 0.2), 1.1, 1.5 * 0.1),
    ],
)
def test_limits_are_of_power_on_the_machine_base(apply, model, lowest_pu, highest_pu, opening_pu_s):
    [unit] = apply(governed(model)).under("realistic").modelled_units
    found = unit.valve_min_mw, unit.valve_max_mw, unit.opening_pu_s, unit.dead_band_hz
    assert found == pytest.approx((200 * lowest_pu, 200 * highest_pu, opening_pu_s, 0))


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        (GENROU, {"inertia_s": 6.5, "damping_pu": 0.5, "reactance_pu": 0.28}),
        (
            "1 'GENSAL' G 7 .03 .035 3 1 1.2 .8 .22 .2 .16 0 0 /",
            {"inertia_s": 3, "damping_pu": 1, "reactance_pu": 0.22},
        ),
        (
            "1,'gencls ','g ',\n 0.5D+1, 2 / the rest is 'a comment",
            {"inertia_s": 5, "damping_pu": 2, "swing_damping_pu": 0},
        ),
    ],
)
def test_a_machine_with_no_governor_gives_inertia_alone(apply, record, expected):
    [unit] = apply(record).units
    assert stated(unit) == expected | {"response": "synchronous", "governor": "none", "governor_gain": 0}


def test_a_dead_band_and_a_turbine_rating_come_with_the_user_written_variant(apply):
    [unit] = apply(
        f"{GENROU}1 'USRMDL' G 'TGOV1DU' 5 0 0 10 2 2 {GOVERNORS['TGOV1']} .0006 -.0005 150 /"
    ).units
    found = unit.dead_band_hz, unit.governor_gain, unit.valve_max_mw, unit.damping_pu
    assert found == pytest.approx((0.036, 0.75, 135, 0.5 + 0.3 * 0.75))


def test_a_cross_compound_set_shares_its_governor_on_the_first_machines_base(apply):
    system = case({"name": "1_G", "bus": "1"}, {"name": "1_L", "bus": "1", "rating_mva": 100})
    text = governed("IEEEG1", "1 'L' 20 0 0 .1 1 -1 1 0 .2 .3 0 7 .3 .4 0 0 0 0 0 0") + GENROU.replace(
        " G ", " L "
    )
    high, low = apply(text, system).units
    assert [unit.rating_mva * unit.governor_gain / unit.droop_pu for unit in (high, low)] == pytest.approx(
        [2400, 1600]
    )
    assert (high.valve_max_mw, low.valve_max_mw) == pytest.approx((120, 80))
    assert (high.reheat_fraction, low.reheat_fraction) == (0.5, 0)


@pytest.mark.parametrize(("flag", "up"), [(0, 20), (1, 0)])
def test_an_inverter_plant_responds_only_if_its_controller_says_so(apply, flag, up):
    assert stated(apply(INVERTER.format(flag=flag, up=up)).units[0]) == {"response": "none"}


def test_an_inverter_plant_keeps_its_dead_band_and_its_lowest_limit(apply):
    [unit] = apply(INVERTER.format(flag=1, up=20)).units
    assert (unit.response, unit.dead_band_hz, unit.valve_max_mw) == ("fast_droop", pytest.approx(0.036), 190)


def test_a_grid_forming_inverter(apply):
    [unit] = apply("1 'REGFMA1' G 1 1 .02 .03 .04 1.5 1.2 0 1 0 1 -1 .01 .05 .01 .1 3 20 0 6 /").units
    assert stated(unit) == {
        "response": "grid_forming",
        "droop_pu": 0.01,
        "filter_s": 0.02,
        "current_limit_pu": 1.5,
    }


def test_what_is_not_known_gives_no_response_and_is_named_with_its_size(apply):
    system = case(*({"name": f"{bus}_G", "bus": bus} for bus in "123"))
    text = GENROU + "1 'H6E' G 1 2 /\n1 'SEXS' G 1 /\n1 'PSS2A' G 1 /\n2 'GENQEC' G 1 /\n2 'TGOV1' G "
    text += GOVERNORS["TGOV1"] + " /\n9 'GENCLS' 1 3 0 /\n1 'LDSHBL' G 1 /\n'DC 1' 'CDC4T' 1 2 3 /"
    found = apply(text, system)
    assert [unit.family.name for unit in found.under("realistic").modelled_units] == ["none"] + [
        "unresponsive"
    ] * 2
    for words in ("H6E is not known, and gives no response, for 180 MW: 1_G", "no response, for 180 MW: 3_G"):
        assert any(words in line for line in found.warnings)
    for words in ("1 SEXS", "1 PSS2A", "1 LDSHBL", "1 CDC4T", "not in the case: 9_1", "GENROU: T'do"):
        assert any(words in line for line in found.ignored)


def test_the_file_replaces_what_the_case_states_and_leaves_other_units_alone(apply):
    own = {"governor_s": 9, "inertia_s": 2, "dead_band_hz": 0.1}
    system = case({"name": "1_G", "bus": "1", **own}, {"name": "2_G", "bus": "2", **own})
    first, second = apply(governed("GAST"), system).units
    assert (first.inertia_s, first.dead_band_hz, "governor_s" in first.stated) == (6.5, 0, False)
    assert stated(second) == own
    [first, _] = apply(f"1 'GAST' G {GOVERNORS['GAST']} /", system).units
    assert (first.inertia_s, first.governor) == (2, "gas")


def test_units_of_other_formats_are_matched_by_name_or_by_their_order_at_the_bus(apply):
    system = case(
        {"name": "generator-7-B", "bus": "NORTH"},
        *({"name": name, "bus": "Bus 8"} for name in ("gen_1", "gen_2")),
        {"name": "sun", "bus": "9", "kind": "solar"},
        {"name": "coal", "bus": "9"},
        {"name": "10_2", "bus": "10"},
    )
    machines = [(7, "B", 1), (8, 10, 3), (8, 2, 2), (9, 1, 5), (10, 1, 6)]
    units = apply("".join(f"{bus} 'GENCLS' {name} {h} 0 /\n" for bus, name, h in machines), system).units
    assert [stated(unit).get("inertia_s") for unit in units] == [1, 2, 3, None, 5, None]
    with pytest.raises(InputError, match="bus 8 has 8_1 in this file and gen_1, gen_2 in the case"):
        apply("8 'GENCLS' 1 3 0 /", system)


def test_the_dynamics_settle_a_power_flows_placeholder_limits_and_its_inverters(tmp_path):
    (tmp_path / "a.raw").write_text(raw_text())
    machine = governed("TGOV1", ".05 .5 1.2 0 2 8 0")
    at_bus_4 = machine.replace("1 '", "4 '").replace(" G ", " 1 ")
    at_bus_3 = machine.replace("1 '", "3 '").replace(" G ", " 1 ")
    (tmp_path / "a.dyr").write_text(INVERTER.format(flag=0, up=0) + at_bus_3 + at_bus_4)
    units = read_raw(tmp_path / "a.raw", dynamics=tmp_path / "a.dyr").units
    found = [(unit.kind, unit.max_mw) for unit in units]
    assert found == [("wind", 180), ("thermal", 45), ("thermal", 1.2 * 80), ("thermal", 85)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there are no records"),
        ("1 'GENCLS' G 3 0", "line 1: the record that starts here does not end with a slash"),
        ("\n1 'SEXS' G 3 0\n1 'GENCLS' G 3 0 /", "line 2: the record that starts here does not end"),
        ("1 'GENCLS' G 3 /", "GENCLS of 1_G: it has 1 values, and needs 2: H D"),
        ("1 'GENCLS' G nan 0 /", "H is 'nan'"),
        ("1 'GENCLS' G 0 0 /", "infinite bus"),
        ("1 2 3 /", "must have the form"),
        (
            GENROU + GENROU.replace("6.5", "6"),
            "line 2: GENROU of 1_G: line 1 already gives that unit's machine",
        ),
        (GENROU + INVERTER.format(flag=0, up=0), "both a machine and an inverter"),
        (governed("TGOV1", "0 .5 1 0 2 8 0"), "line 2: TGOV1 of 1_G: R is 0"),
        (governed("TGOV1", ".05 -.5 1 0 2 8 0"), "T1 is -0.5: it must not be negative"),
        (governed("PIDGOV", GOVERNORS["PIDGOV"].replace(".8 .8", ".4 .8")), "curve of power .* must rise"),
        ("5 'GENCLS' 1 3 0 /", r"none of its machines \(5_1\) is in the case"),
    ],
)
def test_a_fault_is_named_with_its_line(apply, text, message):
    with pytest.raises(InputError, match=message):
        apply(text)


@pytest.mark.slow
def test_damaged_text_is_read_or_refused_with_a_message(apply):
    rng, read_count = random.Random(2), 0
    junk = [
        "",
        "0",
        "-1",
        "1e400",
        "1e15",
        "1e-320",
        "nan",
        "'",
        '"',
        "/",
        "\n",
        "'USRMDL'",
        "é",
        ",,",
        "٣",
        "G",
    ]
    for _ in range(300):
        words = rng.choice([INVERTER.format(flag=1, up=20), *map(governed, GOVERNORS)]).split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(junk)
        with contextlib.suppress(InputError):
            read_count += bool(apply(" ".join(words)).units)
    assert 10 < read_count < 290


@pytest.mark.parametrize(
    "model", ["REPCA1", *(name for name in MODELS if MODELS[name].mapper and name[-1] not in "DU")]
)
@pytest.mark.slow
def test_any_numbers_give_a_unit_or_a_message(apply, model):
    rng, read_count = random.Random(3), 0
    beside = GENROU * (MODELS[model].role == "governor") or record("REGCA1") + record("REECB1")
    for attempt in range(20):
        choices = [0.05, 0.3, 1, 2, 8] + [0, 0, 0, -1, 1e-300, 1e15] * (attempt % 2)
        # Random points seldom make a curve that rises, so most attempts have a sound one.
        sound = CURVE if attempt % 5 else {}
        values = " ".join(str(sound.get(name, rng.choice(choices))) for name in MODELS[model].layout.split())
        with contextlib.suppress(InputError):
            read_count += bool(apply(f"{beside}1 '{model}' G {values} /").units)
    assert read_count >= 8


def test_tables_written_from_psse_files_keep_every_modelled_value(public_file, tmp_path):
    folder = public_file("psse/wecc240")
    system = load_case(next(folder.glob("*.raw")), dynamics=next(folder.glob("*.dyr")))
    write_tables(system, tmp_path / "tables")
    copy = load_case(tmp_path / "tables")
    assert copy.checksum == system.checksum
    assert copy.under("realistic").modelled_units == system.under("realistic").modelled_units


def test_hydro_tables_keep_a_stated_absence_of_limits(apply, tmp_path):
    system = apply(governed("DEGOV1"))
    write_tables(system, tmp_path / "tables")
    [unit] = load_case(tmp_path / "tables").under("realistic").modelled_units
    assert (unit.governor, unit.opening_pu_s, unit.dead_band_hz) == ("hydro", None, 0)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        ("GGOV1", {"Flag": 1, "Kimw": 0.01, "Aset": 0.001}),
        ("PIDGOV", {"P3": 0.9}),
        ("plant", {"femin": -0.01}),
    ],
)
def test_tables_keep_a_model_that_is_drawn_in_full(apply, tmp_path, model, changes):
    system = apply(unit_records(model, **changes))
    write_tables(system, tmp_path / "tables")
    assert (
        load_case(tmp_path / "tables").under("realistic").modelled_units
        == system.under("realistic").modelled_units
    )


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("1 'LCFB1' G 1 1 0 .02 0 .007 .02 1 /", "LCFB1 is a load controller, which withdraws"),
        ("7 'FRQTPAT' 2 1 G 59.4 61 .1 .08 /", "FRQTPAT is a relay that trips on frequency"),
        (
            "1 'ODDITY' G 1 /",
            "ODDITY is not known, and is left out. No response is lost, though it may limit",
        ),
    ],
)
def test_another_model_that_can_take_response_away_is_named_with_its_size(apply, extra, words):
    system = apply(governed("TGOV1") + extra)
    [warning] = system.warnings
    assert words in warning
    assert "180 MW: 1_G" in warning
    assert system.units == apply(governed("TGOV1")).units


def test_a_baseload_flag_outlasts_the_file_and_holds_both_machines_of_a_set(apply):
    on = {"bus": "1", "initial_on": True}
    held = {"valve_max_mw": 90, "valve_min_mw": 90}
    system = case(
        {"name": "1_G", "initial_mw": 90} | on | held,
        {"name": "1_L", "initial_mw": 60} | on,
        {"name": "1_X"} | on | held,
    )
    text = governed("IEEEG1", "1 'L' 20 0 0 .1 1 -1 1 0 .2 .3 0 7 .3 .4 0 0 0 0 0 0") + GENROU.replace(
        " G ", " L "
    )
    first, second, unrecorded = apply(text, system).units
    assert [(unit.valve_min_mw, unit.valve_max_mw) for unit in (first, second)] == [(90, 90), (60, 60)]
    assert unrecorded.response == "none"
