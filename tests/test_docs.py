"""The manual against the product: its links, and that it names all that a user can type or read."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

import pyfreq
from pyfreq import report
from pyfreq.cli.app import app
from pyfreq.methods import METHOD_NAMES
from pyfreq.runs.folder import TABLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAM = get_command(app)


def text(*pages):
    return "\n".join((ROOT / "docs" / f"{page}.md").read_text("utf-8") for page in pages)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """The file and the anchor of each relative link and image."""
    targets = re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    parts = (target.partition("#") for target in targets)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unnamed(names, manual):
    """The names that stand in no code span."""
    spans = " ".join(re.findall(r"`([^`\n]+)`", manual))
    return [name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", spans)]


def flags(command):
    """Of an on/off pair, only the one that changes the default."""
    chosen = (p.secondary_opts if p.default is True else p.opts for p in command.params)
    return [flag for some in chosen for flag in some if flag.startswith("--")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_image_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_page_is_linked_from_another():
    linked = {file for page in PAGES for file, _ in links(page) if file != page.resolve()}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


@pytest.mark.parametrize("name", PROGRAM.commands)
def test_every_command_and_option_is_described(name):
    manual = text("command-line", "storage-planning") if name == "plan-storage" else text("command-line")
    assert not unnamed([f"pyfreq {name}", *flags(PROGRAM), *flags(PROGRAM.commands[name])], manual)


def test_every_method_and_public_name_is_described():
    assert not unnamed(METHOD_NAMES, text("commitment"))
    assert not unnamed(pyfreq.__all__, text("python"))
    assert not unnamed(report.__all__, text("report"))


def test_every_table_column_and_key_of_a_run_is_described():
    run = pyfreq.run(pyfreq.load_case("wecc9").during(range(2)))
    tables = ("frequency", "windows", "costs", "reserves", "shed", "violations", "cuts")
    columns = [column for table in tables for column in run.table(table)]
    names = [*(f"{table}.csv" for table in TABLES), *columns, *run.summary, *run.summary["limits"]]
    assert not unnamed(names, text("run-folder"))


def test_the_python_pages_examples_do_what_they_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pyfreq.report.page.write_report", lambda run: None)
    examples = re.findall(r"```python\n(.*?)```", text("python"), flags=re.DOTALL)
    first, changed, checker, method = results = [{} for _ in examples]
    for example, names in zip(examples, results):
        exec(example, names)

    def exported_mw(names):
        return names["run"].dispatch[["wind_2", "solar_2"]].sum(axis=1).max()

    assert first["run"].summary["secure"] and changed["lighter"].hours == 24
    assert exported_mw(first) > 91 and exported_mw(checker) == pytest.approx(90)
    assert method["run"].commitment.filter(regex="steam|gas|peaker").sum(axis=1).min() == 3
