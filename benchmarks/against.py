"""This checkout at its default settings, beside another checkout at `--time-limit`, on the same days."""

from argparse import Namespace
from dataclasses import replace

from benchmarks.days import settings_task
from benchmarks.harness import Bench, Task, in_common
from benchmarks.markdown import table, target, total
from pyfreq.settings import Settings

_MOST_TIME, _MOST_DEARER = 0.5, 0.003


def part(bench: Bench, options: Namespace) -> str:
    """`rts-gmlc` at 59.3 Hz. With `--jobs 2` the two checkouts share the machine's moods."""
    if options.against is None:
        return table("Against another checkout, given as --against", [])

    def tasks(week: str) -> list[Task]:
        given = {"start": week, "nadir": 59.3}
        theirs = settings_task(options, "rts-gmlc", given)
        ours = settings_task(options, "rts-gmlc", given | {"time_limit": Settings().time_limit})
        return [replace(theirs, name=f"other-{theirs.name}", checkout=options.against), ours]

    weeks = list(map(tasks, options.weeks))
    bench.measure(task for week in weeks for task in week)
    found = in_common(bench, weeks)
    rows = [
        {
            "checkout": name,
            "days": len(days),
            "solve, CPU s a day": total(days, "solve_cpu_s") / len(days),
            "time": total(days, "solve_cpu_s") / total(found[0], "solve_cpu_s"),
            "dearer, %": 100 * (total(days, "cost") / total(found[0], "cost") - 1),
            "insecure hours": total(days, "insecure_hours"),
            "timed out": total(days, "timed_out"),
        }
        for name, days in zip(("the other", "this"), found)
    ]
    for ours in rows[1:]:
        met = ours["time"] <= _MOST_TIME and ours["dearer, %"] <= 100 * _MOST_DEARER
        ours["target"] = target("half the time, 0.3 % dearer, secure", met and not ours["insecure hours"])
    return table("Against another checkout", rows)
