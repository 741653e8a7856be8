"""Too little memory, as a sentence: foreseen where a size is known, and explained where it is not."""

from contextlib import suppress
from pathlib import Path

import psutil

from pyfreq.errors import InputError

_ADVICE = "Use fewer or longer steps, a smaller network, fewer --jobs, or a machine with more memory."
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A system's series are built, copied into it, and tested.
_COPIES = 2.2
_ALWAYS_FITS = 10**6


def check_series_fit(count: int, things: str, steps: int) -> None:
    """Raise `InputError` if series over these steps cannot be held for this many buses or units.

    Call it before building them: a process that overdraws is often killed, with no message at all.
    """
    needed = _COPIES * 8 * count * steps
    if needed > _ALWAYS_FITS and needed > (most := usable_bytes()):
        raise InputError(
            f"the case is too large for the memory: {count:,} {things} over {steps:,} steps need about "
            f"{needed / 1e9:,.1f} GB, and this process can have {most / 1e9:,.1f} GB. {_ADVICE}"
        )


def usable_bytes() -> int:
    """The most that this process could be given: by the machine, by its container and by `ulimit -v`."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text(encoding="ascii")))
    if hasattr(psutil, "RLIMIT_AS") and (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        limits.append(max(most - process.memory_info().vms, 0))
    return int(min(limits))


def shortage_sentence(error: BaseException) -> str:
    """What to tell a user whose command ran out of memory."""
    # NumPy goes on to give the shape and type of the array.
    cause = str(error).partition(" for an array")[0]
    return f"the case is too large for the memory{f' ({cause})' if cause else ''}. {_ADVICE}"
