"""Times the audit of every contingency of WECC 240, and of copies of it joined into one large case.

    python -m benchmarks.psse_speed --out DIR [--copies 1 9]

It needs the public WECC 240 files under PYFREQ_DATA. Each time covers reading the files and the audit.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

import pyfreq
from benchmarks.harness import Bench, Row, Task, stopwatch
from pyfreq.io.psse.dyr_file import read_dyr
from pyfreq.io.psse.raw_file import RawFile

_BUS_OFFSET = 10_000
# How many of an entry's first fields are bus numbers.
_BUS_FIELDS = {"BUS": 1, "LOAD": 1, "FIXED SHUNT": 1, "GENERATOR": 1, "BRANCH": 2, "TRANSFORMER": 2}
_TIE_BUSES = (1001, 2400, 3802, 4001)


def write_copies(copies: int, folder: Path) -> tuple[Path, Path]:
    """Writes a `.raw` and a `.dyr` in which four lines join each copy of WECC 240 to the next."""
    source = Path(os.environ["PYFREQ_DATA"]) / "psse" / "wecc240"
    raw, records = RawFile(next(source.glob("*.raw"))), read_dyr(next(source.glob("*.dyr")))
    offsets = range(0, copies * _BUS_OFFSET, _BUS_OFFSET)
    lines = [f"0, {raw.base_mva}, {raw.version}, 0, 1, {raw.frequency_hz}", f"{copies} of WECC 240", ""]
    for section, count in _BUS_FIELDS.items():
        for offset in offsets:
            for first, *rest in raw.entries(section):
                buses = [str(abs(int(bus)) + offset) for bus in first.fields[:count]]
                lines += [",".join([*buses, *first.fields[count:]]), *(",".join(x.fields) for x in rest)]
        if section == "BRANCH":
            ends = [bus + offset for offset in offsets[1:] for bus in _TIE_BUSES]
            lines += [f"{bus - _BUS_OFFSET},{bus},'1',0.0005,0.01" for bus in ends]
        lines.append("0")
    paths = folder / f"wecc240x{copies}.raw", folder / f"wecc240x{copies}.dyr"
    paths[0].write_text("\n".join([*lines, "Q"]))
    paths[1].write_text(
        "".join(
            f"{int(record.bus) + offset} '{record.model}' {record.machine_id} {' '.join(record.values)} /\n"
            for offset in offsets
            for record in records
        )
    )
    return paths


def audit(saved: list[Row], copies: int, folder: str) -> Iterator[Row]:
    """One audit, with the figures of every contingency."""
    raw, dyr = write_copies(copies, Path(folder))
    elapsed = stopwatch()
    run = pyfreq.assess(pyfreq.load_case(raw, dynamics=dyr), nadir=59.5, every_contingency=True)
    yield elapsed() | {"buses": len(run.system.buses), "contingencies": len(run.table("contingencies"))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 9])
    options = parser.parse_args()
    bench = Bench(options.out)
    for copies in options.copies:
        arguments = {"copies": copies, "folder": str(options.out.resolve())}
        task = Task(f"psse-speed-{copies}", "benchmarks.psse_speed:audit", arguments)
        bench.measure([task])
        for row in bench.rows(task):
            print(", ".join(f"{name} {value:,.0f}" for name, value in row.items()))
    if bench.crashed:
        raise SystemExit("\n".join(bench.crashed))


if __name__ == "__main__":
    main()
