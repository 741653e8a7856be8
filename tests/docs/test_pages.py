"""The manual against the product: its links, its generated reference, and what it says of a run folder."""

import json
import re
import runpy
from pathlib import Path

import pytest

import pyfreq
from pyfreq.methods import METHOD_NAMES
from pyfreq.runs.folder import TABLES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_and_image_resolves(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_image_is_shown_on_a_page():
    linked = {file for page in PAGES for file, _ in links(page)}
    assert [image.name for image in ROOT.glob("docs/images/*.png") if image.resolve() not in linked] == []


def test_the_reference_is_what_the_source_generates():
    generated = runpy.run_path(str(ROOT / "docs/reference/generate.py"))["pages"]()
    stale = [path.name for path, content in generated.items() if path.read_text("utf-8") != content]
    assert not stale, "run: python docs/reference/generate.py"


def test_the_reference_has_every_released_name():
    interfaces = [json.loads(path.read_text()) for path in ROOT.glob("tests/released/*/interface.json")]
    names = {re.split(r"[:.]", name)[-1] for interface in interfaces for name in interface["python"]}
    manual = re.sub(r"^### (\w+)", r"`\1`", text("reference/python", "reference/case-tables"), flags=re.M)
    assert len(names) > 100 and not unnamed(sorted(names), manual)


def test_every_method_is_described():
    assert not unnamed(METHOD_NAMES, text("cuts", "published-methods"))


def test_every_table_column_and_key_of_a_run_is_described():
    run = pyfreq.run(pyfreq.load_case("wecc9").during(range(2)))
    tables = ("frequency", "contingencies", "windows", "costs", "reserves", "shed", "violations", "cuts")
    columns = [column for table in tables for column in run.table(table)]
    names = [*(f"{table}.csv" for table in TABLES), *columns, *run.summary]
    assert not unnamed(names, text("run-folder", "security", "commitment"))
