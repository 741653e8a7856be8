"""A serial run against the same run in two segments, with its targets."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks import parallel
from benchmarks.harness import Bench, Row, Task, stopwatch
from benchmarks.markdown import table, target

_SEGMENTS, _LEAST_PARALLEL_SPEEDUP, _MOST_DEARER_PERCENT = 2, 1.8, 0.3


def parallel_part(bench: Bench, options: Namespace) -> str:
    """A serial `pyfreq run` against the same in two segments. It has the machine to itself."""
    start, days, tasks = options.weeks[0], options.parallel_days, {}
    for jobs in (1, _SEGMENTS):
        arguments = [options.case, "--start", start, "--days", str(days), "--jobs", str(jobs)]
        name = f"{options.case}-{start}-command-{days}d-{jobs}jobs"
        tasks[jobs] = Task(name, f"{__name__}:command_row", {"arguments": arguments})
    bench.measure(tasks.values(), alone=True)
    found, rows = {jobs: row for jobs, task in tasks.items() for row in bench.rows(task)}, []
    for jobs, row in found.items():
        rows.append({"jobs": jobs, "days": days, "wall s": row["seconds"], "CPU s": row["cpu_s"]})
        rows[-1] |= {"peak MB": row["peak_mb"], "insecure hours": row["insecure_hours"]}
        rows[-1]["operating faults"] = row["operating_violations"]
        if jobs > 1 and 1 in found:
            times, percent = found[1]["seconds"] / row["seconds"], 100 * (row["cost"] / found[1]["cost"] - 1)
            targets = [
                target(f"{_LEAST_PARALLEL_SPEEDUP} times faster", times >= _LEAST_PARALLEL_SPEEDUP),
                target(f"cost within {_MOST_DEARER_PERCENT} %", abs(percent) <= _MOST_DEARER_PERCENT),
            ]
            rows[-1] |= {"times faster": times, "cost, % over": percent, "target": "; ".join(targets)}
    return table("A run in segments", rows, "Memory is the sum over the command and its workers.")


def command_row(saved: list[Row], arguments: list[str]) -> Iterator[Row]:
    watch = stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        found = parallel.measure(arguments, Path(folder))
    yield found | watch()
