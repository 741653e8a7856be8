"""Small cases that were once called secure and are not, and the words in which a verdict is given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyfreq
from pyfreq import InputError, Limits, Unit
from pyfreq.runs.verdict import audit_tables, verdict_lines, verdict_summary
from pyfreq.system import Outage, Schedule
from tests.commitment.small import build, gas, line

CASES = Path(__file__).parents[1] / "cases/verdict"
ONE_WINDOW = {"window_hours": 24, "keep_hours": 24}

pytestmark = pytest.mark.usefixtures("no_report")


def case(name):
    return pyfreq.load_case(CASES / name / "case")


def lines(run):
    return dict(verdict_lines(run.summary))


@pytest.mark.parametrize(
    "settings", [{"physics": "paper"}, {"physics": "paper", "headroom": True}, {"grid_forming": 1}]
)
def test_a_battery_that_is_out_is_as_good_as_none(settings):
    system = case("battery-on-outage")
    without = system.replace(units=system.units[:2], available_mw={})
    out, deleted = (pyfreq.run(one, nadir=59, **settings) for one in (system, without))
    assert out.summary["secure"] is False and not out.dispatch["out"].any()
    assert out.summary["worst_nadir_hz"] == pytest.approx(deleted.summary["worst_nadir_hz"], abs=0.01)
    if settings == {"physics": "paper"}:
        assert out.summary["worst_nadir_hz"] == pytest.approx(57.057, abs=5e-4)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_loss_of_a_link_is_a_contingency_whichever_way_it_is_drawn(reverse):
    system = case("dc-link-lost")
    if reverse:
        system = system.replace(links=[system.links[0].replace(from_bus="b", to_bus="a")])
    run = pyfreq.run(system, method="none")
    worst = run.table("contingencies").iloc[0]
    assert (worst["contingency"], worst["lost_mw"], worst["bus"], worst["secure"]) == ("dc", 300, "b", False)
    assert run.summary["secure"] is False and run.summary["worst_nadir_hz"] < 46
    assert pyfreq.run(system, method="none", physics="paper").summary["secure"]


def test_a_link_is_constrained_down_where_that_secures_it():
    system = case("dc-link-lost")
    local = [
        system.units[-1].replace(name=f"local{number}", max_mw=300, rating_mva=300) for number in range(6)
    ]
    run = pyfreq.run(system.replace(units=[*system.units, *local]).during(range(1)))
    assert run.summary["secure"] and run.table("flows")["dc"].item() < 299
    assert (run.summary["worst_trip"], run.summary["worst_nadir_hz"]) == ("dc", pytest.approx(59, abs=0.05))


def test_a_pumps_charging_is_constrained_down_to_what_the_inertia_can_lose():
    system = case("pump-lost")
    free, secured = pyfreq.run(system, method="none"), pyfreq.run(system)
    assert free.summary["secure"] is False and free.frequency["rocof_trip"].iloc[0] == "pump"
    assert "if pump trips" in free.summary["problems"][0] and free.summary["worst_zenith_hz"] > 61
    online_mva = secured.commitment.drop(columns="pump").iloc[0] @ system.unit_values("max_mw")[:-1]
    # Governors and damping add a little to what the inertia alone, 2 H S / f, rides through for 0.5 s.
    share = -secured.dispatch["pump"].iloc[0] / (2 * 4 * online_mva / 60)
    assert secured.summary["secure"] and 0.8 < share < 1.15


def test_with_no_governor_nothing_that_can_trip_may_produce():
    system = case("still-falling")
    free, secured = pyfreq.run(system, method="none"), pyfreq.run(system)
    assert free.summary["secure"] is False and lines(free)["Lowest settled"] == "frequency does not settle"
    assert secured.summary["secure"] and secured.dispatch["small"].max() < 1e-3


def test_a_50_hz_limit_on_an_assumed_60_hz_is_refused_until_the_frequency_is_given(tmp_path):
    system = case("default-60-hz").during(range(2))
    with pytest.raises(InputError, match="18 % from .* only assumed"):
        pyfreq.run(system, tmp_path / "refused", method="none")
    assert not (tmp_path / "refused").exists()
    at_50, at_60 = (pyfreq.run(system, method="none", frequency=hz) for hz in (50, 60))
    assert at_50.system.frequency_hz == 50 and at_50.summary["secure"] is False
    assert [any("18 % from" in text for text in run.summary["warnings"]) for run in (at_50, at_60)] == [
        False,
        True,
    ]


@pytest.mark.slow
def test_the_papers_verdict_says_how_many_hours_fail_once_response_saturates():
    system = case("secure-without-headroom").during(range(3))
    linear = pyfreq.run(system, physics="paper", **ONE_WINDOW)
    failing = pyfreq.assess(
        system, linear.dispatch, commitment=linear.commitment, physics="paper", headroom=True
    )
    count = failing.summary["insecure_hours"]
    assert lines(linear)["Verdict"] == (
        f"secure (paper physics, linear model; {count} of 3 hours fail once response saturates)"
    )
    assert count > 0 and "Short of headroom" in lines(linear)
    for settings, words in (
        ({}, "realistic physics"),
        ({"physics": "paper", "headroom": True}, "paper physics, with saturation"),
    ):
        run = pyfreq.run(system, **settings, **ONE_WINDOW)
        assert lines(run)["Verdict"] == f"secure ({words})" and "Short of headroom" not in lines(run)


def test_a_cases_own_contingencies_are_read_secured_and_listed(tmp_path):
    units = [gas(f"g{number}", 10 + number, max_mw=300, must_run=True) for number in range(8)]
    units += [Unit(name=name, bus="b", kind="wind", max_mw=80) for name in ("north", "south")]
    pyfreq.write_tables(
        build(units, [[500], [0]], branches=[line("ab")], nadir_limit_hz=59.5), tmp_path / "case"
    )
    assert pyfreq.run(tmp_path / "case").dispatch[["north", "south"]].sum(axis=None) == pytest.approx(160)
    (tmp_path / "case/contingencies.csv").write_text(
        "contingency,kind,element\nfarm,unit,north\nfarm,unit,south\n"
    )
    run = pyfreq.run(tmp_path / "case", every_contingency=True)
    listed = run.table("contingencies").set_index("contingency")
    assert run.summary["secure"] and set(listed.index) == {
        "farm",
        *run.dispatch.columns[run.dispatch.iloc[0] > 1e-3],
    }
    assert listed.loc["farm", "lost_mw"] < 159 and listed.loc["farm", "nadir_hz"] == pytest.approx(
        59.5, abs=0.03
    )


def summary_of(system, power_mw, **limits):
    """The verdict on a given dispatch, in which the state of charge is not known."""
    power_mw, nothing = np.array(power_mw, dtype=float), np.zeros(system.load_mw.shape)
    schedule = Schedule(
        0, np.ones(power_mw.shape, bool), power_mw, power_mw * np.nan, {}, nothing[:0], nothing, nothing
    )
    limits = Limits(physics="realistic", **limits)
    storage = pd.DataFrame(schedule.energy_mwh[system.unit_flags("stores_energy")].T)
    tables = audit_tables(system, schedule, limits) | {"storage": storage}

    def table(name):
        if name not in tables:
            raise InputError(f"no table {name}")
        return tables[name]

    return verdict_summary(table, limits, system) | {
        "limits": limits.model_dump(),
        "hours": system.timeline.lengths_h.sum(),
        "steps": system.step_count,
        "unserved_mwh": 0,
        "operating_violations": 0,
    }


@pytest.mark.parametrize(
    ("limits", "cited"),
    [
        ({"nadir_hz": 59.9, "zenith_hz": 62, "rocof_hz_s": 1}, {"falls to"}),
        ({"nadir_hz": 58, "rocof_hz_s": 0.1}, {"RoCoF"}),
        ({"nadir_hz": 58, "zenith_hz": 60.05, "rocof_hz_s": 1}, {"rises to"}),
        ({"nadir_hz": 59.9, "rocof_hz_s": 1}, {"falls to", "rises to"}),
    ],
)
def test_an_insecure_hour_cites_only_the_limits_that_it_violates(limits, cited):
    mill = Outage(contingency="mill", kind="load", element="a", share=0.1)
    system = build([gas("g", 1, max_mw=2000, can_trip=False), gas("small", 1)], [500], contingencies=[mill])
    (sentence,) = summary_of(system, [[450], [50]], **limits)["problems"]
    assert {words for words in ("falls to", "rises to", "RoCoF") if words in sentence} == cited


def test_an_hour_is_insecure_if_any_of_its_steps_is():
    battery = Unit(name="battery", bus="a", kind="storage", max_mw=200, energy_mwh=100)
    hourly = build([gas("g", 1, max_mw=2000, can_trip=False), battery], [500, 500])
    system = hourly.at_steps(pd.date_range("2020-01-01", periods=8, freq="15min"))
    battery_mw = np.array([5, 200, 5, 200, 5, 5, 5, 5])
    summary = summary_of(system, [500 - battery_mw, battery_mw], nadir_hz=59.5)
    assert dict(verdict_lines(summary))["Insecure hours"] == "1 (2 of 8 steps)"
    assert summary["problems"][0].startswith("Insecure at 2020-01-01T00:15:00: if battery trips")
    assert "state of charge is not known" in summary["warnings"][0]


def test_an_hour_that_cannot_be_secured_is_given_the_searchs_reason():
    run = pyfreq.run(case("dc-link-lost").during(range(1)))
    (sentence,) = run.summary["problems"]
    assert run.summary["secure"] is False and sentence.endswith(run.table("insecure_hours")["detail"].iloc[0])
