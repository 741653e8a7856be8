import json

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import Branch, Bus, InputError, Link, System, Unit
from pyfreq.cli import main

TIMES = pd.date_range("2020-01-01", periods=3, freq="h")


def town(*, links=(), branches=None, **coal):
    """100 MW of load, a line of 80 MW to a coal unit, and a gas unit beside the load."""
    line = Branch(name="line", from_bus="plant", to_bus="town", reactance_pu=0.1, limit_mw=80)
    return System(
        name="town",
        buses=[Bus(name="plant"), Bus(name="town")],
        branches=[line] if branches is None else branches,
        links=links,
        units=[
            Unit(name="coal", bus="plant", kind="thermal", max_mw=100, cost_per_mwh=20, **coal),
            Unit(name="gas", bus="town", kind="thermal", max_mw=100, cost_per_mwh=50),
        ],
        times=TIMES,
        load_mw=[[0] * 3, [100] * 3],
    )


def dispatch(*coal_mw):
    return pd.DataFrame({"coal": coal_mw, "gas": 100 - np.array(coal_mw)}, TIMES[-len(coal_mw) :])


def violations(run):
    return [(time.hour, *row) for time, *row in run.table("violations").round(6).itertuples()]


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["assess", *map(str, arguments)])
    return stop.value.code


@pytest.fixture(scope="module")
def unsecured():
    return pyfreq.run("wecc9", method="none", days=1)


def test_a_runs_own_schedule_gets_the_runs_own_findings(unsecured, tmp_path):
    pyfreq.assess("wecc9", unsecured.folder, tmp_path)
    assessed = pyfreq.open_run(tmp_path)
    for name in ("dispatch", "commitment", "frequency", "bus_nadir", "flows", "costs"):
        pd.testing.assert_frame_equal(assessed.table(name), unsecured.table(name))
    assert assessed.summary["insecure_hours"] == unsecured.summary["insecure_hours"] > 0
    assert assessed.summary.keys() >= unsecured.summary.keys() - {
        "checker",
        "real_time",
        "emergency_limits_checksum",
    }
    assert (assessed.summary["operating_violations"], assessed.summary["max_gap"]) == (0, None)
    np.testing.assert_array_equal(assessed.schedule.power_mw, unsecured.schedule.power_mw)
    assert assessed.summary["not_checked"][0].startswith("reserves")
    assert "Not checked: reserves" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_exit_codes_follow_the_audit_and_inference_is_told(unsecured, tmp_path, capsys):
    given = ("wecc9", "--dispatch", unsecured.folder / "dispatch.csv", "--out", tmp_path)
    given += ("--physics", "paper")
    assert command(*given) == 3
    shown = capsys.readouterr().out
    assert "INSECURE" in shown and "inferred from output" in shown
    assert command(*given, "--nadir", 40) == 2
    assert "already holds a run" in capsys.readouterr().err
    assert command(*given, "--nadir", 40, "--overwrite") == 0
    assert command(*given, "--nadir", 40, "--rocof", 0.1, "--overwrite") == 3


@pytest.mark.parametrize(
    ("system", "table", "expected"),
    [
        (town(), dispatch(70, 80.04, 90), [(2, "flow limit", "line", 10)]),
        (town(ramp_up_mw_h=30), dispatch(10, 40.09, 75.09), [(2, "ramp up", "coal", 5)]),
        (town(min_down_h=1.05), dispatch(50, 0, 50), [(2, "minimum down time", "coal", 0.05)]),
        (town(min_mw=40), dispatch(50, 30, 0), [(1, "output limit", "coal", 10)]),
        (town(), dispatch(90).assign(gas=0), [(2, "balance", "the island of bus plant", 10)]),
    ],
)
def test_operating_limits_are_checked_to_within_rounding(system, table, expected):
    assert violations(pyfreq.assess(system, table)) == expected


def test_the_cases_initial_state_binds_only_a_schedule_that_starts_with_the_case():
    system = town(initial_on=False, initial_hours=1, min_down_h=3, start_costs=[(1, 700)])
    whole, later = (pyfreq.assess(system, dispatch(*[60] * hours)) for hours in (3, 2))
    assert (violations(whole), violations(later)) == ([(0, "minimum down time", "coal", 2)], [])
    assert (whole.summary["cost"], later.summary["cost"]) == (3 * 3200 + 700, 2 * 3200)
    assert whole.summary["not_checked"] == []
    assert "hours before the first" in later.summary["not_checked"][0]


def test_only_an_overload_that_no_link_flow_avoids_is_reported():
    link = Link(name="dc", from_bus="plant", to_bus="town", min_mw=-15, max_mw=15)
    run = pyfreq.assess(town(links=[link]), dispatch(70, 90, 100))
    assert run.table("flows")["dc"].tolist() == pytest.approx([0, 10, 15])
    assert violations(run) == [(2, "flow limit", "line", 5)]
    islands = pyfreq.assess(town(links=[link], branches=[]), dispatch(5, 15))
    assert islands.table("flows")["dc"].tolist() == pytest.approx([5, 15])
    assert violations(islands) == []


@pytest.mark.parametrize("headroom", [False, True])
def test_storage_levels_are_left_empty_and_named_as_unchecked(headroom):
    battery = Unit(name="=1+1", bus="town", kind="storage", max_mw=20, energy_mwh=20, charge_mw=20)
    system = town().replace(units=[*town().units, battery])
    run = pyfreq.assess(system, dispatch(70).assign(gas=40, **{"=1+1": -10}), headroom=headroom)
    assert run.dispatch["=1+1"].tolist() == [-10]
    assert run.table("storage")["=1+1"].isna().all()
    assert any(what.startswith("storage levels") for what in run.summary["not_checked"])


def test_bad_input_leaves_earlier_results_and_the_input_alone(tmp_path):
    before = pyfreq.assess(town(), dispatch(60), tmp_path).summary
    with pytest.raises(InputError, match="no unit 'coals'. Did you mean 'coal'"):
        pyfreq.assess(town(), dispatch(60).rename(columns={"coal": "coals"}), tmp_path, overwrite=True)
    with pytest.raises(InputError, match="where the results go"):
        pyfreq.assess(town(), tmp_path / "dispatch.csv", tmp_path, overwrite=True)
    with pytest.raises(InputError, match="'days' is not a setting of an assessment"):
        pyfreq.assess(town(), dispatch(60), tmp_path, overwrite=True, days=1)
    assert pyfreq.open_run(tmp_path).summary == before


@pytest.mark.slow
def test_a_day_of_the_plexos_files_loads_our_network_exactly_to_its_limits(public_file, tmp_path):
    arguments = []
    for option, name in (("--dispatch", "generation"), ("--commitment", "commitment")):
        header, *rows = (
            public_file(f"rts-gmlc-plexos/PLEXOS_DA_solution_{name}.csv").read_bytes().splitlines()
        )
        (tmp_path / name).write_bytes(b"\n".join([header, *rows[240:264]]))
        arguments += [option, tmp_path / name]
    arguments += ["--physics", "paper"]
    assert command("rts-gmlc", *arguments, "--out", tmp_path / "out", "--nadir", 58.5) == 3
    summary, run = json.loads((tmp_path / "out/summary.json").read_text()), pyfreq.open_run(tmp_path / "out")
    assert (summary["hours"], summary["operating_violations"]) == (24, 0)
    assert summary["worst_nadir_hz"] < 58.5 < summary["coi_nadir_hz"]
    assert "212_CSP_1, 313_STORAGE_1" in summary["method_notes"][0]
    loading = run.table("flows").abs().max().drop("DC1") / run.system.network.limit_mw
    assert loading.max() == pytest.approx(1, abs=0.005)


def quarter_hours(*coal_mw):
    steps = pd.date_range(TIMES[0], periods=len(coal_mw), freq="15min")
    return pd.DataFrame({"coal": coal_mw, "gas": 100 - np.array(coal_mw)}, steps)


def test_each_step_is_audited_so_that_an_hourly_mean_cannot_hide_a_peak():
    system, limit = town(), {"physics": "paper", "nadir": 55}
    assert pyfreq.assess(system, dispatch(50), **limit).summary["secure"]
    run = pyfreq.assess(system, quarter_hours(45, 75, 45, 35, 50, 50, 50, 50), **limit)
    same_outputs = pyfreq.assess(system, dispatch(45, 75, 50), **limit).frequency["nadir_hz"]
    assert run.frequency["nadir_hz"].iloc[[0, 1, 4]].tolist() == pytest.approx(same_outputs.tolist())
    assert not run.frequency["secure"].iloc[1] and run.frequency["secure"].iloc[4:].all()
    assert (run.summary["hours"], run.summary["insecure_hours"], run.summary["cost"]) == (2, 1, 2 * 3500)


def test_a_unit_that_starts_within_an_hour_pays_for_its_steps_and_breaks_no_minimum():
    system = town(min_mw=40, cost_curve=((40, 400), (100, 400)))
    run = pyfreq.assess(system, quarter_hours(0, 0, 0, 40))
    assert violations(run) == []
    assert run.summary["cost"] == pytest.approx((3 * 100 * 50 + 400 + 40 * 20 + 60 * 50) / 4)


def test_a_link_flow_that_is_given_is_used_and_audited():
    link = Link(name="dc", from_bus="plant", to_bus="town", min_mw=-15, max_mw=15)
    run = pyfreq.assess(town(links=[link]), dispatch(70).assign(dc=-15), every_contingency=True)
    assert violations(run) == [(2, "flow limit", "line", 5)]
    assert run.table("contingencies").set_index("contingency").at["dc", "lost_mw"] == 15


def test_a_case_without_a_schedule_is_audited_at_its_own_operating_point(tmp_path, capsys):
    with pytest.raises(InputError, match="no operating point.*coal"):
        pyfreq.assess(town())
    # Two per cent of losses, which must not count as an imbalance.
    units = [unit.replace(initial_on=True, initial_mw=mw) for unit, mw in zip(town().units, (60, 42))]
    run = pyfreq.assess(town().replace(units=units))
    scheduled = pyfreq.assess(town(), dispatch(60).assign(gas=42))
    assert run.frequency["nadir_hz"].tolist() == pytest.approx(scheduled.frequency["nadir_hz"].tolist())
    assert run.summary["problems"] == [] != scheduled.summary["problems"]
    pyfreq.write_tables(town().replace(units=units), tmp_path / "case")
    assert command(tmp_path / "case", "--nadir", 59.9) == 3
    assert "Worst contingencies" in capsys.readouterr().out
