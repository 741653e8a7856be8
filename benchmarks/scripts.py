"""The scripts `trips` and `parallel` as parts, with their targets."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from benchmarks import parallel, trips
from benchmarks.harness import Bench, Row, Task, stopwatch
from benchmarks.markdown import table, target

_MOST_MS, _LEAST_SPEEDUP, _MOST_MHZ = 100, 10, 1
_SEGMENTS, _LEAST_PARALLEL_SPEEDUP, _MOST_DEARER_PERCENT = 2, 1.7, 0.3


def trips_part(bench: Bench, options: Namespace) -> str:
    """Every trip of one hour, against one eigendecomposition for each trip."""
    task = Task(f"{options.case}-trips", f"{__name__}:trips_row", {"case": options.case})
    bench.measure([task])
    rows = []
    for found in bench.rows(task):
        miss_mhz = 1e3 * found["nadir_disagreement_hz"]
        targets = [
            target(f"{_MOST_MS} ms", found["audit_ms"] <= _MOST_MS),
            target(f"{_LEAST_SPEEDUP} times faster", found["speedup"] >= _LEAST_SPEEDUP),
            target(f"same to {_MOST_MHZ} mHz", miss_mhz <= _MOST_MHZ),
        ]
        rows.append(
            {
                "hours": found["hours"],
                "trips an hour": found["trips"],
                "audit, CPU ms": found["audit_ms"],
                "slowest hour": found["slowest_audit_ms"],
                "one decomposition a trip, CPU ms": found["direct_ms"],
                "times faster": found["speedup"],
                "disagreement, mHz": f"{miss_mhz:.1e}",
                "peak MB": found["peak_mb"],
                "target": "; ".join(targets),
            }
        )
    return table("Every trip of one hour, from a cold cache", rows)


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


def trips_row(saved: list[Row], case: str) -> Iterator[Row]:
    yield trips.measure(case)


def command_row(saved: list[Row], arguments: list[str]) -> Iterator[Row]:
    watch = stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        found = parallel.measure(arguments, Path(folder))
    yield found | watch()
