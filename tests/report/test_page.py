import re
import shutil
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest

import pyfreq
from pyfreq.cli.app import main
from pyfreq.report import page
from pyfreq.report.wording import verdict


class Page(HTMLParser):
    """A report's tags, headings and text, and the text of each of its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.headings, self.text, self.figures, self.addresses = [], [], "", [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = b64decode(self.addresses[-1].partition(",")[2]).decode()
            self.addresses += re.findall(r'href="([^"]*)"', svg)
            self.figures.append([text.strip() for text in ElementTree.fromstring(svg).itertext()])

    def handle_data(self, text):
        self.text += text
        if self.tags[-1:] == ["h2"] and text.strip():
            self.headings.append(text)


def test_a_report_leads_with_the_verdict_and_needs_no_other_file(secured):
    with matplotlib.rc_context({"text.usetex": True}):
        found = Page(pyfreq.write_report(secured))
        assert matplotlib.rcParams["text.usetex"]
    assert found.headings == [
        "Secure in every hour",
        "Dispatch",
        "Worst bus against the system average",
        "Every bus, every hour",
        "Weak buses",
        "The worst hour",
        "Units held back",
        "Settings",
    ]
    assert len(found.figures) >= 7
    assert all(address.startswith(("data:", "#")) for address in found.addresses)
    assert f"{secured.summary['worst_nadir_hz']:.3f} Hz" in found.text


def test_problems_follow_the_verdict_with_times_as_people_write_them(secured, tmp_path):
    run = pyfreq.open_run(shutil.copytree(secured.folder, tmp_path / "run"))
    run.summary |= {"problems": ["Insecure at 2020-01-01T06:00:00: a trip."], "headroom_short_hours": 1}
    text = Page(pyfreq.write_report(run)).text
    assert text.index("Insecure at 2020-01-01 06:00: a trip.") < text.index("The audit assumes")


def test_the_weakest_bus_has_the_nadir_of_the_headline(secured):
    run = pyfreq.open_run(secured.folder)
    run.frequency["nadir_hz"], run.frequency["worst_bus"] = 58.50149999, "5"
    run.bus_nadir["5"] = 58.5015
    assert f"{page.weak_buses(run).loc['5', 'nadir_hz']:.3f}" == "58.501"


@pytest.mark.parametrize(
    ("changes", "tone", "title"),
    [
        ({"secure": False, "insecure_hours": 3}, "bad", "Insecure in 3 of 24 hours"),
        ({"unserved_mwh": 0.01}, "bad", "Load is shed"),
        ({"operating_violations": 1}, "bad", "Operating limits are broken"),
        ({"secure": None}, "neutral", "Frequency not judged"),
        ({"secure": None, "worst_nadir_hz": 0.0}, "bad", "A trip collapses an island"),
    ],
)
def test_the_verdict_follows_the_summary(secured, changes, tone, title):
    assert verdict(secured.summary | changes)[:2] == (tone, title)


def test_a_verdict_on_the_largest_trip_alone_says_so(secured):
    limits = secured.summary["limits"] | {"trips": "largest"}
    assert (
        verdict(secured.summary | {"limits": limits}).title == "Secure against the largest trip in every hour"
    )


@pytest.mark.parametrize(
    ("shape", "title", "figures"),
    [
        ({"has_dynamics": False}, "Frequency not judged", 1),
        ({"buses": ["a"], "units": [0, 0], "hours": 1}, "Frequency not judged", 5),
        ({"load_mw": 0, "nadir_limit_hz": 59}, "Secure in every hour", 1),
        (
            {"joined": False, "load_mw": 120, "rocof_limit_hz_s": 1},
            "Insecure in 2 of 2 hours; a trip collapses an island; load is shed",
            6,
        ),
    ],
    ids=["no dynamics", "one bus, one hour, no limit", "nothing trips", "islands that collapse"],
)
def test_every_kind_of_run_gets_its_report(small_system, tmp_path, shape, title, figures):
    pyfreq.run(small_system(**shape), tmp_path, method="none")
    found = Page(tmp_path / "report.html")
    assert (found.headings[0], len(found.figures)) == (title, figures)
    assert not re.search(r"\b(nan|inf)\b", found.text + str(found.figures))


def test_an_assessment_of_2000_buses_stays_small(small_system, tmp_path):
    system = small_system([f"b{k}" for k in range(2000)], range(0, 2000, 200), load_mw=0.1)
    dispatch = pd.DataFrame(20.0, system.times, list(system.unit_index))
    pyfreq.assess(system, dispatch, tmp_path, nadir=59)
    assert (tmp_path / "report.html").stat().st_size < 2e6
    assert "made by another tool" in Page(tmp_path / "report.html").text


def test_users_text_stays_text_in_the_page_and_its_figures(small_system, tmp_path):
    names = ["<script>x</script>", r"_$\bad{$ {{7*7}}", "変電所\x07&"]
    system = small_system(names, (0, 1, 2), name='"><script>', notes=["<script>"], nadir_limit_hz=58.8)
    pyfreq.run(system, tmp_path)
    found = Page(tmp_path / "report.html")
    assert "script" not in found.tags
    assert all(name in found.text for name in [*names, system.name])
    heat_map, network = found.figures[2:4]
    assert {*names[:2], "変電所 &"} <= set(heat_map) & set(network)


def test_a_finished_run_that_lacks_its_report_gets_it_when_resumed(small_system, tmp_path, monkeypatch):
    system, report = small_system(has_dynamics=False), tmp_path / "report.html"
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="complete but for report.html"):
        patch.setattr(page, "plot_dispatch", lambda run: 1 / 0)
        assert pyfreq.run(system, tmp_path, method="none").summary["hours"] == 2
    assert not report.exists()
    pyfreq.run(system, tmp_path, method="none", resume=True)
    assert Page(report).figures


def command(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_the_command_rewrites_the_reports_of_a_run_or_a_comparison(small_system, tmp_path, capsys):
    pyfreq.compare(small_system(has_dynamics=False), ["none"], tmp_path)
    report = tmp_path / "none" / "report.html"
    written = report.read_bytes()
    for folder in (tmp_path, report.parent):
        report.write_text("stale")
        assert command("report", folder) == 0
        assert (capsys.readouterr().out.strip(), report.read_bytes()) == (str(report), written)


def test_the_command_refuses_what_is_not_a_whole_run(secured, tmp_path, capsys):
    assert command("report", tmp_path) == 2
    assert "not a run folder" in capsys.readouterr().err
    shutil.copytree(secured.folder, tmp_path / "run")
    for lost, cause in (("cuts.csv", "no table 'cuts'"), ("summary.json", "has not finished")):
        (tmp_path / "run" / lost).unlink()
        (tmp_path / "run" / "request.json").touch()
        assert command("report", tmp_path / "run") == 2
        assert cause in capsys.readouterr().err
