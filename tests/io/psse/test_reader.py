import contextlib
import random

import pytest

from pyfreq.errors import InputError
from pyfreq.io.psse import read_raw
from tests.io.psse.small import raw_text, sections


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.raw").write_text(text)
        return read_raw(tmp_path / "case.raw")

    return read


def by_name(parts, *fields):
    return {part.name: tuple(getattr(part, field) for field in fields) for part in parts}


def changed(section, old, new, version=33):
    lines = sections(version)[section]
    assert any(old in line for line in lines)
    return raw_text(version, changes={section: [line.replace(old, new) for line in lines]})


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("version", range(30, 37))
def test_every_version_gives_the_values_worked_out_by_hand(read, version, labelled):
    system = read(raw_text(version, labelled=labelled))
    assert system.frequency_hz == (60 if version == 30 else 50)
    # Constant power, current and admittance, and a shunt, at 0.9 pu.
    load_mw = {"2": 100 + 20 * 0.9 + (100 + 10) * 0.81, "3": 30}
    buses = ["1", "2", "3", "4", "3_1_terminal", "2_3_4_W_star"]
    assert dict(zip(system.bus_index, system.load_mw[:, 0])) == pytest.approx(
        dict.fromkeys(buses, 0) | load_mw
    )
    assert by_name(system.units, "bus", "initial_on", "initial_mw", "min_mw", "max_mw", "rating_mva") == {
        "1_G": ("1", True, 150, 20, 180, 200),
        "3_1": ("3_1_terminal", True, 30, 0, 45, 50),
        "4_1": ("4", True, 60, 0, 80, 80),
        "4_H2": ("4", False, 0, 10, 85, 90),
    }
    # On 100 MVA, the three-winding transformer has X12 = 0.1, X23 = 0.2 and X31 = 0.24.
    assert by_name(system.branches, "reactance_pu", "limit_mw", "phase_shift_deg") == {
        "3_1_step_up": (pytest.approx(0.1 * 100 / 50), None, 0),
        "2_3_A": (0.1, 120, 0),
        "1_2_T": (pytest.approx(0.1 * 100 / 200 * 1.05), 250, 5),
        "2_3_4_W_winding_1": (0.07, 250, 0),
        "2_3_4_W_winding_2": (0.03, 150, 0),
        "2_3_4_W_winding_3": (0.17, 70, 0),
    }
    assert by_name(system.links, "from_bus", "to_bus", "min_mw", "initial_mw", "max_mw") == {
        "1": ("2", "3", 0, 40, 40),
        "cable": ("2", "4", -60, -25, 60),
    }
    assert [branch.loss_coefficient_pu for branch in system.branches] == [0, 0.01, 0, 0, 0, 0]
    ignored = "\n".join(system.ignored)
    for words in ("Isolated buses: 5", "Loads out of service: 3_2", "service: 2_3_B, 2_5_1", "ZONE data"):
        assert words in ignored
    assert not any("not to be solved" in note for note in system.notes)


def test_blanks_part_fields_as_commas_do(read):
    text = raw_text().replace("O'HARE", "OHARE")
    assert read(text.replace(",", "  ")).checksum == read(text).checksum


def test_a_source_reactance_is_stated_unless_it_is_the_placeholder(read):
    units = read(raw_text()).units
    assert [unit.reactance_pu for unit in units if "reactance_pu" in unit.stated] == [0.25, 0.2, 0.3]


@pytest.mark.parametrize(("status", "left"), [(0, ""), (2, "13"), (3, "12"), (4, "23")])
def test_a_three_winding_transformers_status_names_the_winding_that_is_out(read, status, left):
    system = read(changed("TRANSFORMER", "'three',1", f"'three',{status}"))
    assert "".join(branch.name[-1] for branch in system.branches if "winding" in branch.name) == left


def test_switching_devices_join_buses_while_closed(read):
    switches = [
        f"3,4,'{name}',0.0002,90{',0' * 11},{closed},1,1,2,'x'" for name, closed in (("@1", 1), ("@2", 0))
    ]
    system = read(raw_text(35, changes={"SYSTEM SWITCHING DEVICE": switches}))
    found = by_name(system.branches, "reactance_pu", "limit_mw")
    assert found["3_4_@1"] == (0.0002, 90)
    assert "3_4_@2" not in found


def test_version_36_names_a_switching_devices_ratings(read):
    changes = {
        "SWITCHING DEVICE RATING SET": ["'BIG ','a set',90,110" + ",0" * 10],
        "SYSTEM SWITCHING DEVICE": [
            "3,4,'@1',0.0002,'BIG',1",
            "3,4,'@2',0.0002,'BIG',0",
            "3,4,'@3',0.0002,' ',1",
        ],
    }
    found = by_name(read(raw_text(36, changes=changes)).branches, "limit_mw", "emergency_limit_mw")
    assert [found.get(f"3_4_@{circuit}") for circuit in "123"] == [(90, 110), None, (None, None)]
    with pytest.raises(InputError, match="no switching device rating set 'BIG'"):
        read(raw_text(36, changes=changes | {"SWITCHING DEVICE RATING SET": []}))


@pytest.mark.parametrize("version", [30, 33, 36])
@pytest.mark.parametrize(
    ("others", "expected"), [("150,170", 150), ("0,170", 170), ("120,170", None), ("0,0", None)]
)
def test_the_emergency_rating_is_the_second_or_else_the_third(read, version, others, expected):
    system = read(changed("BRANCH", "120,0,0", f"120,{others}", version))
    assert by_name(system.branches, "limit_mw", "emergency_limit_mw")["2_3_A"] == (120, expected)


@pytest.mark.parametrize(
    ("flag", "limits"), [(0, (None, None)), (1, (None, 150)), (2, (150, 150)), (3, (150, 150))]
)
def test_the_baseload_flag_holds_the_valve_at_the_units_output(read, flag, limits):
    unit = read(changed("GENERATOR", "180,20,0,", f"180,20,{flag},", 35)).units[0]
    assert (unit.valve_min_mw, unit.valve_max_mw) == limits


@pytest.mark.parametrize(
    ("angle_deg", "load_mw", "runs"),
    [
        # 0.05 rad across 0.1 pu carries the machine's 50 MW, whatever the totals suggest.
        (2.865, 100, True),
        (0.001, 150, False),
        # With no solved angles, the totals decide.
        (0, 150, True),
        (0, 100, False),
    ],
)
def test_a_machine_at_a_load_bus_runs_only_if_the_flow_needs_it(read, angle_deg, load_mw, runs):
    changes = {name: [] for name in sections()} | {
        "BUS": ["1,'A',20,3,1,1,1,1.0,0.0", f"2,'B',20,1,1,1,1,1.0,{angle_deg}"],
        "LOAD": [f"1,'1',1,1,1,{load_mw}"],
        "GENERATOR": [
            f"{bus},'1',{mw},0,9,-9,1,0,120,0,0.2,0,0,1,1,100,110,0" for bus, mw in ((1, 100), (2, 50))
        ],
        "BRANCH": ["1,2,'1',0,0.1,0,0,0,0,0,0,0,0,1"],
    }
    system = read(raw_text(changes=changes))
    assert by_name(system.units, "initial_on", "initial_mw")["2_1"] == (runs, 50 * runs)
    [warning] = system.warnings
    assert ("taken as running" if runs else "taken as off") in warning
    assert "110 MW: 2_1" in warning


@pytest.mark.parametrize(("switched_on", "load_mw"), [(1, 18), (0, 30)])
def test_distributed_generation_is_netted_from_its_load(read, switched_on, load_mw):
    system = read(raw_text(34, changes={"LOAD": [f"3,'1',1,1,1,30,0,0,0,0,0,1,1,0,12,0,{switched_on}"]}))
    assert system.load_mw[system.bus_index["3"], 0] == load_mw


def test_a_pump_keeps_its_negative_output_and_left_out_fields_take_their_defaults(read):
    system = read(
        raw_text(changes={"GENERATOR": ["1,'P',-70,0,9,-9,1,0,120,0,0.2,0,0,1,1,100,100,-90", "4,,50"]})
    )
    assert by_name(system.units, "initial_mw", "max_mw", "rating_mva") == {
        "1_P": (-70, 100, 120),
        "4_1": (50, 100, 100),
    }
    assert any("not to be solved: it generates -20 MW" in note for note in system.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed("GENERATOR", ",30,", ",abc,"), r'line 17: .*"abc"'),
        (changed("BRANCH", "2,5,", "2,9,"), "line 23: .*bus 9"),
        (changed("VSC DC LINE", "4,2,1", "9,2,1"), "bus 9 is not in the bus data"),
        (changed("VSC DC LINE", "4,2,1", "4,1,1"), "neither converter"),
        (changed("GENERATOR", "'h2'", "'1'"), "two units are named '4_1'"),
        (changed("GENERATOR", "'h2'", "'h2"), "line 19: a quote is not closed"),
        (raw_text().partition("0 / END OF BRANCH")[0], "cut short: it ends in the BRANCH data"),
        (raw_text().partition("0,0.1,200.0")[0], "line 25: the entry that starts here lacks"),
        (raw_text().replace("0, 100.0, 33", "1, 100.0, 33"), "changes to another case"),
        (raw_text().replace("0, 100.0, 33", "0, 100.0, 29"), "version 29; versions 30 to 36"),
        ("", "not a PSS/E power flow file"),
    ],
    ids=lambda value: value[:24] if "\n" not in value else "",
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_with_a_message(read):
    rng, read_count = random.Random(1), 0
    junk = [
        "",
        "0",
        "-1",
        "1e400",
        "nan",
        "'",
        '"',
        "/",
        "Q",
        "\n",
        "\n0\n",
        "x",
        "9999",
        "1e-320",
        "é",
        ",,",
        "2.5",
    ]
    for _ in range(400):
        fields = raw_text(rng.randint(30, 36), labelled=rng.random() < 0.5).split(",")
        for _ in range(rng.randint(1, 3)):
            fields[rng.randrange(len(fields))] = rng.choice(junk)
        with contextlib.suppress(InputError):
            read_count += bool(read(",".join(fields)).units)
    assert 40 < read_count < 360


def test_wecc_240_has_the_size_and_the_output_that_its_source_gives(public_file):
    system = read_raw(public_file("psse/wecc240/240busWECC_2018_PSS32_fixed_shunts.raw"))
    assert (len(system.buses), len(system.units)) == (243, 146)
    assert system.units[system.unit_index["5032_G"]].initial_mw == pytest.approx(2696, abs=0.5)
