import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyfreq import InputError, Reserve
from pyfreq.planning.candidates import read_candidates, with_built

HEADER = "name,kind,bus,units,max_mw,step_mw,duration_h,cost_per_mw_year,response,droop_pu,inertia_s,reserves"
ROWS = [
    "cell,grid_following,a,,300,,2,100000,,0.01,,fast",
    "former,grid_forming,b,,300,25,1,120000,,,4,",
    "rotor,condenser,b,,400,,,20000,,,8,",
    "droop,response,,wind,,,,1000,fast_droop,0.04,,",
    "offer,response,,one | wind,140,,,500,,,,fast",
]


@pytest.fixture(scope="module")
def case(windy):
    return windy.replace(physics="realistic", reserves=[Reserve(name="fast", full_hz=0.5)])


def read(case, *rows, header=HEADER):
    return read_candidates(pd.read_csv(io.StringIO("\n".join([header, *rows])), dtype=str), case)


def test_each_kind_goes_into_the_case_at_its_size(case):
    candidates, notes = read(case, *ROWS)
    assert [c.largest_mw for c in candidates] == [300, 300, 400, 400, 140]
    assert notes == [
        f"{name} states no efficiency, so 0.95 each way is assumed." for name in ("cell", "former")
    ]
    built = with_built(case, candidates, (100, 50, 200, 400, 70))
    wind, cell, former, rotor = built.modelled_units[3:]
    assert (cell.response, cell.max_mw, cell.charge_mw, cell.energy_mwh) == ("fast_droop", 100, 100, 200)
    assert (former.response, former.bus, former.inertia_s) == ("grid_forming", "b", 4)
    assert (rotor.kind, rotor.max_mw, rotor.rating_mva * rotor.inertia_s) == ("condenser", 0, 1600)
    assert (wind.response, wind.droop_pu) == ("fast_droop", 0.04)
    assert {offer.unit: offer.max_mw for offer in built.offers} == {"cell": 100, "one": 50, "wind": 20}
    assert with_built(case, candidates, (0,) * 5) is case


def test_a_spreadsheets_spelling_reads_the_same(case, tmp_path):
    (tmp_path / "c.csv").write_text(
        "For 2030\n\nName;Kind;Bus;Max (MW);Duration h;Efficiency;Cost per MW year;Droop pu;Owner\n"
        "cell;Grid-following;A;300 MW;1,5;90%;$100000;1%;us\n"
    )
    (cell,), notes = read_candidates(tmp_path / "c.csv", case)
    assert (cell.bus, cell.max_mw, cell.duration_h, cell.efficiency) == ("a", 300, 1.5, 0.9)
    assert (cell.yearly_cost(2), cell.dynamics) == (200_000, {"droop_pu": 0.01})
    assert "'Owner'" in notes[-1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,battery,a,,300,,2,1,,,,", "'battery' is not one of grid_following, grid_forming"),
        ("x,grid_forming,z,,300,,2,1,,,,", "column 'bus': the case has no 'z'"),
        ("x,grid_forming,a,,300,,,,,,,", "needs duration_h and cost_per_mw_year or cost_per_year"),
        ("x,grid_forming,a,,-3,,2,1,,,,", "max_mw is -3"),
        ("x,grid_forming,a,,30,50,2,1,,,,", "step_mw 50 is above max_mw 30"),
        ("x,grid_forming,a,,30,,2,1,fast_droop,,,", "response would have no effect"),
        ("x,grid_forming,a,,30,,2,1,,-1,,", "droop_pu is -1"),
        ("x,grid_forming,a,,30,,2,1,,,,slow", "the case has no 'slow'"),
        ("x,condenser,a,,300,,,1,,,,", "needs inertia_s"),
        ("x,condenser,a,,300,,2,1,,,5,", "duration_h would have no effect"),
        ("x,response,,wnd,,,,1,fast_droop,,,", "Did you mean 'wind'"),
        ("x,response,,wind,,,,1,,0.04,,", "changes nothing in how 'wind' responds"),
        ("x,response,,wind,100,,,1,fast_droop,,,", "fitted whole"),
        ("wind,condenser,a,,300,,,1,,,5,", "already the name"),
        (",condenser,a,,300,,,1,,,5,", "name is missing"),
    ],
)
def test_a_bad_row_is_named(case, row, cause):
    with pytest.raises(InputError, match=f"row 2.*{cause}"):
        read(case, ROWS[0], row)


def test_a_bad_table_is_named(case):
    with pytest.raises(InputError, match="2 faults"):
        read(case, ROWS[0], ROWS[0], "x,condenser")
    with pytest.raises(InputError, match="no rows"):
        read(case)
    with pytest.raises(InputError, match="Did you mean 'duration_h'"):
        read(case, ROWS[0], header=HEADER.replace("duration_h", "duration"))
    with pytest.raises(InputError, match="a file or a data frame"):
        read_candidates([{"name": "x"}], case)


@settings(max_examples=30)
@given(
    st.sampled_from(ROWS),
    st.integers(0, 11),
    st.sampled_from(["", "0", "-1", "1e-320", "1e308", "nan", "none", "|", "a", "wind", "5%"])
    | st.text(max_size=3),
)
def test_any_cell_is_read_or_refused(case, row, column, text):
    cells = row.split(",")
    cells[column] = text
    try:
        (candidate,), _ = read_candidates(pd.DataFrame([cells], columns=HEADER.split(",")), case)
    except InputError:
        return
    assert 0 < candidate.size_within(candidate.smallest_mw) <= candidate.largest_mw <= candidate.max_mw
