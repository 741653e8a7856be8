import re
import shutil
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

import pyfreq
from pyfreq import report
from pyfreq.cli.app import main
from pyfreq.report import run_page
from pyfreq.report.wording import verdict
from tests.commitment.small import fragile


class Page(HTMLParser):
    """A report's tags, headings and text, and the text of each of its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.headings, self.text, self.figures, self.addresses = [], [], "", [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]
        if tag == "img":
            svg = b64decode(self.addresses[-1].partition(",")[2]).decode()
            self.addresses += re.findall(r'href="([^"]*)"', svg)
            self.figures.append([text.strip() for text in ElementTree.fromstring(svg).itertext()])

    def handle_data(self, text):
        self.text += text
        if self.tags[-1:] == ["h2"] and text.strip():
            self.headings.append(text)


@pytest.mark.slow
def test_a_report_leads_with_the_verdict_and_needs_no_other_file(secured):
    with matplotlib.rc_context({"text.usetex": True}):
        found = Page(pyfreq.write_report(secured))
        assert matplotlib.rcParams["text.usetex"]
    assert found.headings == [
        "Secure in every hour",
        "What limits the schedule",
        "How firm is the verdict?",
        "What security costs",
        "Dispatch and commitment",
        "Nadir and RoCoF",
        "Inertia and headroom against the largest loss",
        "Weak buses",
        "The worst hour",
        "Prices",
        "Units constrained down",
        "Settings",
    ]
    assert len(found.figures) >= 7
    assert all(address.startswith(("data:", "#")) for address in found.addresses)
    assert f"{secured.summary['worst_nadir_hz']:.3f} Hz" in found.text


@pytest.mark.slow
def test_an_insecure_run_names_its_hours_physics_cause_and_remedies(unsecured):
    text, explanation = Page(pyfreq.write_report(unsecured)).text, pyfreq.explain(unsecured)
    assert "paper physics" in text and "Insecure at 2020-01-01 " in text and "T00:00" not in text
    assert f"{unsecured.summary['insecure_hours_with_saturation']} of 24 hours fail" in text
    assert explanation.remedies and f"Cause: {explanation.cause}" in text
    assert all(remedy.text in text for remedy in explanation.remedies)


def test_the_weakest_bus_has_the_nadir_of_the_headline(secured):
    run = pyfreq.open_run(secured.folder)
    run.frequency["nadir_hz"], run.frequency["worst_bus"] = 58.50149999, "5"
    run.bus_nadir["5"] = 58.5015
    assert f"{report.weak_buses(run).loc['5', 'nadir_hz']:.3f}" == "58.501"


@pytest.mark.parametrize(
    ("changes", "tone", "title"),
    [
        ({"secure": False, "insecure_hours": 3}, "bad", "Insecure in 3 of 24 hours"),
        ({"unserved_mwh": 0.01}, "bad", "Load is shed"),
        ({"operating_violations": 1}, "bad", "Operating limits are broken"),
        ({"secure": None}, "neutral", "Frequency not judged"),
        ({"secure": None, "worst_nadir_hz": 0.0}, "bad", "A contingency collapses an island"),
    ],
)
def test_the_verdict_follows_the_summary(secured, changes, tone, title):
    assert verdict(secured.summary | changes)[:2] == (tone, title)


def test_a_verdict_on_the_largest_loss_alone_says_so(secured):
    limits = secured.summary["limits"] | {"trips": "largest"}
    assert (
        verdict(secured.summary | {"limits": limits}).title == "Secure against the largest loss in every hour"
    )


@pytest.mark.parametrize(
    ("shape", "title", "figures"),
    [
        ({"has_dynamics": False}, "Frequency not judged", 3),
        ({"buses": ["a"], "units": [0, 0], "hours": 1}, "Frequency not judged", 10),
        ({"load_mw": 0, "nadir_limit_hz": 59}, "Secure in every hour", 3),
        (
            {"joined": False, "load_mw": 120, "rocof_limit_hz_s": 1},
            "Insecure in 2 of 2 hours; a contingency collapses an island; load is shed",
            10,
        ),
    ],
    ids=["no dynamics", "one bus, one hour, no limit", "nothing trips", "islands that collapse"],
)
@pytest.mark.slow
def test_every_kind_of_run_gets_its_report(small_system, tmp_path, shape, title, figures):
    pyfreq.run(small_system(**shape), tmp_path, method="none")
    found = Page(tmp_path / "report.html")
    assert (found.headings[0], len(found.figures)) == (title, figures)
    assert not re.search(r"\b(nan|inf)\b", found.text + str(found.figures))


@pytest.mark.slow
def test_an_assessment_of_2000_buses_stays_small(small_system, tmp_path):
    system = small_system([f"b{k}" for k in range(2000)], range(0, 2000, 200), load_mw=0.1)
    dispatch = pd.DataFrame(20.0, system.times, list(system.unit_index))
    pyfreq.assess(system, dispatch, tmp_path, nadir=59)
    assert (tmp_path / "report.html").stat().st_size < 2e6
    assert "Assessment of a given schedule" in Page(tmp_path / "report.html").text


@pytest.mark.slow
def test_users_text_stays_text_in_the_page_and_its_figures(small_system, tmp_path):
    names = ["<script>x</script>", r"_$\bad{$ {{7*7}}", "変電所\x07&"]
    system = small_system(names, (0, 1, 2), name='"><script>', notes=["<script>"], nadir_limit_hz=58.8)
    pyfreq.run(system, tmp_path)
    found = Page(tmp_path / "report.html")
    assert "script" not in found.tags
    assert all(name in found.text for name in [*names, system.name])
    heat_map, network = (
        next(f for f in found.figures if label in f)
        for label in ("Bus, weakest first", "Lowest nadir of the run, Hz")
    )
    assert {*names[:2], "変電所 &"} <= set(heat_map) & set(network)


def test_a_finished_run_that_lacks_its_report_gets_it_when_resumed(small_system, tmp_path, monkeypatch):
    system, file = small_system(has_dynamics=False), tmp_path / "report.html"
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="complete but for report.html"):
        patch.setattr(run_page, "plot_dispatch", lambda run: 1 / 0)
        assert pyfreq.run(system, tmp_path, method="none").summary["hours"] == 2
    assert not file.exists()
    pyfreq.run(system, tmp_path, method="none", resume=True)
    assert Page(file).figures


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


@pytest.mark.slow
def test_a_half_hourly_assessment_counts_hours_and_draws_every_step(small_system, tmp_path):
    system = small_system(nadir_limit_hz=59.9)
    dispatch = pd.DataFrame(
        30.0, pd.date_range("2020-01-01", periods=4, freq="30min"), list(system.unit_index)
    )
    run = pyfreq.assess(system, dispatch, tmp_path)
    found = Page(tmp_path / "report.html")
    assert found.headings[0] == "Insecure in 2 of 2 hours" and "in steps of 30 minutes" in found.text
    assert run.schedule.on.shape == (2, 4) and report.weak_buses(run)["hours_under"].max() == 2


@pytest.mark.slow
def test_a_power_flow_shows_no_cost_and_no_charts_over_time(small_system, tmp_path):
    system = small_system(hours=1, nadir_limit_hz=59.9)
    system = system.replace(units=[unit.replace(initial_on=True, initial_mw=30) for unit in system.units])
    pyfreq.assess(system, out=tmp_path)
    found = Page(tmp_path / "report.html")
    assert (found.headings[0], len(found.figures)) == ("Insecure", 2) and "$" not in found.text


@pytest.mark.slow
def test_a_comparison_has_a_page_that_the_command_rebuilds_with_its_runs(tmp_path, capsys):
    table = pyfreq.compare(fragile(), ["cap"], tmp_path, physics="paper")
    found = Page(tmp_path / "report.html")
    assert found.headings[:4] == [
        "1 of 2 methods is secure",
        "Cost against security",
        "Runs",
        "What security costs",
    ]
    assert f"cap, at ${table['cost']['cap']:,.0f}" in found.text and "paper physics" in found.text
    assert f"${table['cost']['cap'] - table['cost']['none']:,.0f}" in found.text
    assert {"none", "cap"} <= set(found.figures[0])
    assert all((tmp_path / link).is_file() for link in found.addresses if link.startswith("./"))
    pages = {file: file.read_bytes() for file in tmp_path.rglob("report.html")}
    for file in pages:
        file.write_text("stale")
    assert command("report", tmp_path) == 0
    assert len(pages) == 3 and {file: file.read_bytes() for file in pages} == pages
    assert set(capsys.readouterr().out.splitlines()) == set(map(str, pages))


@pytest.mark.parametrize(
    ("grid", "labels"),
    [
        ({"nadir": [58, 59.9], "thermal.inertia_s": [3]}, {"Nadir limit, Hz", "58", "59.9"}),
        (
            {"g0.technology": ["<script>", "$a$"], "trips": ["all", "largest"]},
            {"<script>", "$a$", "trips all"},
        ),
    ],
)
@pytest.mark.slow
def test_a_sweep_has_its_curves_along_numbers_or_names(grid, labels, tmp_path, monkeypatch):
    monkeypatch.setattr("pyfreq.report.page.run_page", lambda run: "")
    pyfreq.sweep(fragile(), grid, tmp_path, method="none")
    found = Page(tmp_path / "report.html")
    assert len(found.figures) == 4 and labels <= set(found.figures[0]) and "script" not in found.tags


def test_a_study_whose_runs_all_failed_says_why(tmp_path):
    pyfreq.sweep(fragile().replace(nadir_limit_hz=None), {"gap": [0.1]}, tmp_path)
    assert "gap=0.1 failed: " in Page(tmp_path / "report.html").text


@pytest.mark.slow
def test_a_plan_that_costs_more_than_scheduling_alone_says_so(tmp_path, capsys, monkeypatch):
    # The comparison must end at its gap, as the run below does, however slow the machine.
    monkeypatch.setattr("pyfreq.planning.storage.scheduling_alone._LEAST_SECONDS", 600)
    case = Path(__file__).parents[1] / "cases" / "runs" / "report-of-a-plan" / "case"
    assert command("plan-storage", case, "--out", tmp_path, "--physics", "paper") == 0
    extra = (
        pyfreq.StoragePlan(tmp_path).summary["cost"]
        - pyfreq.run(case, physics="paper", gap=0.03).summary["cost"]
    )
    title = f"This plan costs ${extra:,.0f} more than scheduling alone"
    assert extra > 0 and title in capsys.readouterr().out
    (tmp_path / "report.html").unlink()
    assert command("report", tmp_path) == 0
    found = Page(tmp_path / "report.html")
    assert found.headings[:4] == [
        "With the storage: secure in every hour",
        title,
        "Sites",
        "Before and after",
    ]
    assert len(found.figures) == 3


@pytest.mark.parametrize("name", ["comparison", "sweep", "plan"])
def test_a_released_study_or_plan_gets_its_page(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "released" / "0ad3197" / name, tmp_path / name)
    found = Page(pyfreq.write_report(folder))
    assert "paper physics" in found.text and len(found.figures) >= 2


def test_the_command_refuses_what_is_not_a_whole_run(secured, tmp_path, capsys):
    assert command("report", tmp_path) == 2
    assert "not a run folder" in capsys.readouterr().err
    shutil.copytree(secured.folder, tmp_path / "run")
    for lost, cause in (("cuts.csv", "cuts.csv is missing"), ("summary.json", "has not finished")):
        (tmp_path / "run" / lost).unlink()
        (tmp_path / "run" / "request.json").touch()
        assert command("report", tmp_path / "run") == 2
        assert cause in capsys.readouterr().err
