"""Every example of the manual runs, page by page, in an empty folder.

A command must exit 0, unless it ends with a comment such as `# exits 3`. A `text` block right after a block
of commands is an excerpt of their output, and is compared with it apart from its numbers. A block that
follows the line `<!-- not run: REASON -->` is left out.
"""

import re
import shlex
from pathlib import Path

import pytest

from pyfreq.cli import main
from pyfreq.devices import set_own_families

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"^(<!-- not run: [^\n]+ -->\n+)?```(\w+)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.M | re.S
)


def examples(page):
    """The language, the code and any excerpt of output, for each block that calls pyfreq."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [
        (language, code.replace("\\\n", ""), shown)
        for skipped, language, code, shown in blocks
        if not skipped and (language == "python" or (language == "sh" and re.search("^pyfreq ", code, re.M)))
    ]


def run_commands(code):
    for line in code.splitlines():
        if line.startswith("pyfreq "):
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line, comments=True)[1:])
            expected = re.search(r"# exits (\d)", line)
            assert stop.value.code == (int(expected[1]) if expected else 0), line


@pytest.fixture(autouse=True)
def forgotten_families():
    yield
    set_own_families(())


def without_numbers(text):
    """Schedules within the gap differ in their figures."""
    return " ".join(re.sub(r"-?\d[\d,.]*", "#", text).split())


@pytest.mark.parametrize(
    "page", [page for page in sorted(ROOT.glob("docs/*.md")) if examples(page)], ids=lambda page: page.stem
)
@pytest.mark.slow
def test_a_pages_examples_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code, shown in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run_commands(code)
        printed = without_numbers(capsys.readouterr().out)
        assert [line for line in shown.splitlines() if without_numbers(line) not in printed] == []
