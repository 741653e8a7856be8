"""Every example of the manual runs, page by page, in an empty folder.

A command must exit 0, unless it ends with a comment such as `# exits 3`. A `text` block right after a block
of commands is an excerpt of their output, and must be in it. Its dollars may differ by the
default gap, since another platform can break the search's ties otherwise, and a decimal by 2 in its last
place. A block that follows the line `<!-- not run: REASON -->` is left out.
"""

import re
import shlex
from pathlib import Path

import pytest

from pyfreq.cli import main
from pyfreq.devices import set_own_families

ROOT = Path(__file__).parents[2]
NUMBER = r"-?\$?\d+(?:,\d{3})*(?:\.\d+)?"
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


def is_printed(line, printed):
    """Whether the line's words are in the output, with its figures between them."""
    parts = re.split(f"({NUMBER})", " ".join(line.split()))
    pattern = f"({NUMBER})".join(map(re.escape, parts[::2]))
    found = re.finditer(pattern, " ".join(printed.split()))
    return any(all(map(agrees, parts[1::2], match.groups())) for match in found)


def agrees(shown, printed):
    ours, theirs = (float(re.sub("[$,]", "", number)) for number in (shown, printed))
    decimals = len(shown.partition(".")[2])
    return abs(ours - theirs) <= (0.01 * abs(ours) if "$" in shown else 2.01 * 10**-decimals * (decimals > 0))


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("Cost  $100,500 for 24 hours at 49.002 Hz", True),
        ("Cost $102,000 for 24 hours at 49.001 Hz", False),
        ("Cost $100,000 for 23 hours at 49.001 Hz", False),
        ("Cost $100,000 for 24 hours at 49.011 Hz", False),
    ],
)
def test_a_figure_that_has_moved_is_noticed(printed, expected):
    assert is_printed("Cost $100,000 for 24 hours at 49.001 Hz", printed) == expected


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
        printed = capsys.readouterr().out
        assert [line for line in shown.splitlines() if not is_printed(line, printed)] == [], printed
