"""A program written against a release keeps working.

Each `interface.json` lists a release's public names with their arguments, and its flags. An argument that
ends in `:` is keyword-only, and one that ends in `=` is optional.
"""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
from typer.main import get_command

from pyfreq.cli.app import app

RELEASES = [json.loads(file.read_text()) for file in sorted(Path(__file__).parent.glob("*/interface.json"))]


def released(section):
    return [entry for release in RELEASES for entry in release[section].items()]


@pytest.mark.parametrize(("name", "arguments"), released("python"))
def test_a_released_name_takes_its_released_arguments(name, arguments):
    module, _, path = name.partition(":")
    found = reduce(getattr, path.split("."), import_module(module))
    if arguments is None:
        return
    given = {word.rstrip(":="): word for word in arguments.split() if not word.startswith("*")}
    required = {name for name, word in given.items() if not word.endswith("=")}
    if hasattr(found, "model_fields"):
        assert set(given) <= set(found.model_fields)
        assert {name for name, field in found.model_fields.items() if field.is_required()} <= required
        return
    now = [p for p in inspect.signature(found).parameters.values() if p.name != "self"]
    positional = [name for name, word in given.items() if ":" not in word]
    assert [p.name for p in now if p.kind is not p.KEYWORD_ONLY][: len(positional)] == positional
    signature = inspect.Signature(
        [p.replace(kind=p.POSITIONAL_OR_KEYWORD) if p.kind is p.POSITIONAL_ONLY else p for p in now]
    )
    signature.bind(**dict.fromkeys(given))
    signature.bind(**dict.fromkeys(required))
    if "**" in arguments:
        assert any(p.kind is p.VAR_KEYWORD for p in now)


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_a_released_command_takes_its_released_flags(command, flags):
    options = get_command(app).commands[command].params
    assert set(flags.split()) <= {
        flag for option in options for flag in (*option.opts, *option.secondary_opts)
    }
