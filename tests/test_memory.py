import errno

import pytest

from pyfreq import InputError, memory
from pyfreq.cli import main


def test_series_that_cannot_fit_are_refused_before_they_are_built(monkeypatch):
    assert memory.usable_bytes() > 1e8
    monkeypatch.setattr(memory, "usable_bytes", lambda: 2e9)
    memory.check_series_fit(2_000, "buses", 20_000)
    with pytest.raises(InputError, match="too large for the memory: 20,000 buses over 20,000 steps.*2.0 GB"):
        memory.check_series_fit(20_000, "buses", 20_000)


@pytest.mark.parametrize(
    ("error", "sentence"),
    [
        (MemoryError(), "the case is too large for the memory. Use"),
        (
            MemoryError("Unable to allocate 3 GiB for an array with shape (1, 2)"),
            "(Unable to allocate 3 GiB).",
        ),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "too large for the memory"),
        (OSError(errno.EROFS, "Read-only file system", "cache"), "cache: Read-only file system"),
    ],
)
def test_what_the_machine_refuses_is_one_line_and_exit_code_2(error, sentence, monkeypatch, capsys):
    def refuse(*arguments, **options):
        raise error

    monkeypatch.setattr("pyfreq.api.assess", refuse)
    with pytest.raises(SystemExit) as stop:
        main(["assess", "wecc9"])
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and sentence in line
