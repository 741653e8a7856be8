"""A serial run beside the same run in segments: time, cost and peak memory.

    python benchmarks/parallel.py [CASE] [--days N] [--start DATE] [--method NAME] [--jobs N]

Each is a whole `pyfreq run` command, start-up included, so the machine should be otherwise idle. Memory is
the largest sum over the command and its workers. A case shorter than `--days` is repeated.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
import psutil

import pyfreq
from pyfreq.system.system import PROFILE_FIELDS

_SAMPLE_S = 0.25


def repeated(system: pyfreq.System, days: int) -> pyfreq.System:
    """The case's profiles over and over."""
    hours = np.arange(24 * days) % system.hours
    profiles = {
        field: {name: values[hours] for name, values in getattr(system, field).items()}
        for field in PROFILE_FIELDS
    }
    times = pd.date_range(system.times[0], periods=len(hours), freq="h")
    return system.replace(times=times, load_mw=system.load_mw[:, hours], **profiles)


def measure(arguments: list[str], out: Path) -> dict[str, Any]:
    """One command's wall time and memory, and what its checks found."""
    command = [sys.executable, "-m", "pyfreq", "run", *arguments, "--out", str(out)]
    began, peak_bytes = perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(_SAMPLE_S)
    seconds = perf_counter() - began
    summary = pyfreq.open_run(out).summary
    found = {name: summary[name] for name in ("cost", "insecure_hours", "operating_violations")}
    return {"seconds": round(seconds, 1), "peak_mb": round(peak_bytes / 1e6), **found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", default="rts-gmlc")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--start")
    parser.add_argument("--method", default="cap")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, case = Path(scratch), options.case
        if (system := pyfreq.load_case(case)).hours < 24 * options.days:
            case = str(folder / "case")
            pyfreq.write_tables(repeated(system, options.days), folder / "case")
        arguments = [case, "--days", str(options.days), "--method", options.method]
        arguments += ["--start", options.start] if options.start else []
        serial = measure(arguments, folder / "serial")
        segments = measure([*arguments, "--jobs", str(options.jobs)], folder / "segments")
    ratios = {
        "times_faster": round(serial["seconds"] / segments["seconds"], 2),
        "cost_difference_percent": round(100 * (segments["cost"] / serial["cost"] - 1), 4),
    }
    print(json.dumps({**vars(options), "serial": serial, "segments": segments, **ratios}, indent=2))


if __name__ == "__main__":
    main()
