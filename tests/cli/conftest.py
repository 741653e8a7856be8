from types import SimpleNamespace

import pytest

import pyfreq
from pyfreq.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder. A system among the arguments is written as a case first."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, report=False):
        words = []
        for argument in arguments:
            if isinstance(argument, pyfreq.System):
                pyfreq.write_tables(argument, "case", overwrite=True)
                argument = "case"
            words += argument.split() if isinstance(argument, str) else [str(argument)]
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            if not report:
                patch.setattr("pyfreq.api._reported", lambda result: result)
            main(words)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run
