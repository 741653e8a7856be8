"""Writes the reference pages from the source: `python docs/reference/generate.py`.

The pages are committed, so that they can be read in the repository. A test fails if they are out of date.
"""

import inspect
import json
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
from typer.main import get_command

from pyfreq.cli.app import app
from pyfreq.io.native.layout import RECORD_TABLES, Case, columns_of
from pyfreq.planning.candidates import Candidate
from pyfreq.record import Record

HEADER = "<!-- Written by generate.py from the source. Do not edit. -->"
MODULES = ("pyfreq", "pyfreq.report", "pyfreq.sienna")
RELEASES = Path(__file__).parents[2] / "tests" / "released"
VALUES = {"__version__": "The version, as text.", "METHOD_NAMES": "The names of the built-in methods."}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, or nothing if there are no rows."""
    lines = [" | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in row) for row in rows]
    head = [" | ".join(header), " | ".join("---" for _ in header)]
    return "\n".join(f"| {line} |" for line in (*head, *lines)) if lines else ""


def command_line() -> Iterator[str]:
    """Every command, with its arguments and options."""
    program: Any = get_command(app)
    yield "# Command line"
    yield inspect.cleandoc(program.help)
    yield "`pyfreq --version` prints the version. Progress and errors go to standard error."
    for name, command in program.commands.items():
        yield f"## pyfreq {name}"
        yield inspect.cleandoc(command.help)
        yield table(("Argument or option", "Meaning"), map(_option, command.params))


def _option(option: Any) -> tuple[str, str]:
    flags = " / ".join(flag for flag in (*option.opts, *option.secondary_opts) if flag.startswith("--"))
    spelling = " ".join(filter(None, (flags, option.metavar)))
    return f"`{spelling}`", (option.help or "") + (" Required." if option.required and flags else "")


def python() -> Iterator[str]:
    """Every public name, with its docstring."""
    yield "# Python reference"
    yield "The fields of a system's components are the columns of the [case tables](case-tables.md)."
    shown: list[Any] = []
    for module, names in _public_names().items():
        members = {name: getattr(import_module(module), name) for name in names}
        if new := {name: one for name, one in members.items() if not any(one is seen for seen in shown)}:
            yield f"## {module}"
            shown += new.values()
        for name, member in new.items():
            yield f"### {name}"
            yield from _member(f"{module}.{name}", member) if callable(member) else [VALUES[name]]


def _public_names() -> dict[str, list[str]]:
    """By module: what the public modules export, and then whatever else a release has promised."""
    names = {module: list(import_module(module).__all__) for module in MODULES}
    for interface in sorted(RELEASES.glob("*/interface.json")):
        for module, _, path in (name.partition(":") for name in json.loads(interface.read_text())["python"]):
            names[module] = list(dict.fromkeys([*names.get(module, ()), path.split(".")[0]]))
    return names


def _member(name: str, member: Any) -> Iterator[str]:
    is_class = inspect.isclass(member)
    if not (is_class and issubclass(member, Record | Exception)):
        yield f"```text\n{name}{_signature(member)}\n```"
    yield from _docstring(inspect.cleandoc(member.__doc__))
    if is_class and issubclass(member, Record) and member not in RECORD_TABLES.values():
        yield _fields(member, "Field")
    if is_class:
        yield table(("Member", "Meaning"), _attributes(member))


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return re.sub(r"<function .*? at 0x\w+>", "...", str(inspect.Signature(parameters)))


def _attributes(kind: type) -> Iterator[tuple[str, str]]:
    own = [vars(base) for base in kind.__mro__ if base.__module__.startswith("pyfreq") and base is not Record]
    for name in dict.fromkeys(name for members in own for name in members):
        member = inspect.getattr_static(kind, name)
        member = member.__func__ if isinstance(member, staticmethod | classmethod) else member
        is_method = inspect.isfunction(member)
        shown = is_method or isinstance(member, property | cached_property)
        if shown and member.__doc__ and not name.startswith(("_", "model_")):
            summary = inspect.cleandoc(member.__doc__).split("\n\n")[0]
            yield f"`{name}{_signature(member) if is_method else ''}`", summary


def _docstring(text: str) -> Iterator[str]:
    # The annotations that griffe would miss are in the signatures, not the docstrings.
    logging.getLogger("griffe").setLevel(logging.ERROR)
    for section in griffe.Docstring(text).parse(
        "google", returns_multiple_items=False, returns_named_value=False
    ):
        kind = section.kind.value
        if kind == "text":
            yield section.value
        elif kind in ("parameters", "attributes"):
            heading = "Argument" if kind == "parameters" else "Attribute"
            yield table(
                (heading, "Meaning"), ((f"`{item.name}`", item.description) for item in section.value)
            )
        elif kind == "raises":
            yield from (f"**Raises** `{item.annotation}`: {item.description}" for item in section.value)
        elif kind in ("returns", "yields"):
            yield from (f"**{kind.title()}:** {item.description}" for item in section.value)
        else:
            raise ValueError(f"no rendering for the section {kind!r} in: {text}")


def _fields(record: type[Record], heading: str) -> str:
    def default(field: Any) -> str:
        if field.is_required():
            return "required"
        value = field.get_default(call_default_factory=True)
        return "" if value in (None, (), "", {}) else f"`{value}`"

    fields = {name: record.model_fields[name] for name in columns_of(record) if name != "dynamics"}
    rows = ((f"`{name}`", default(f), f.description or "") for name, f in fields.items())
    return table((heading, "Default", "Meaning"), rows)


def case_tables() -> Iterator[str]:
    """Every key of case.toml, and every column of the component tables."""
    yield "# Case tables"
    yield (
        "[The case format](../case-format.md) describes the folder and its hourly tables. The defaults of "
        "dynamic fields are those of `paper` physics; [the frequency model](../frequency-model.md) gives "
        "what `realistic` assumes."
    )
    yield "## case.toml"
    yield _fields(Case, "Key")
    for name, record in RECORD_TABLES.items():
        yield f"## {name}.csv"
        yield inspect.cleandoc(record.__doc__ or "")
        yield _fields(record, "Column")
    yield "## Candidates"
    yield "For [`plan`](../storage-planning.md). It also takes the dynamic columns of units.csv."
    yield _fields(Candidate, "Column")


def pages() -> dict[Path, str]:
    """The text of each page, by its path."""
    return {
        Path(__file__).with_name(f"{page.__name__.replace('_', '-')}.md"): "\n\n".join(
            filter(None, [HEADER, *page()])
        )
        + "\n"
        for page in (command_line, python, case_tables)
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
