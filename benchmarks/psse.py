"""The audit of PSS/E cases against ANDES, for the loss of units of all sizes.

    python -m benchmarks.psse --out DIR [--case NAME ...]

Both read the same `.raw` and `.dyr`, from ANDES's package or from under PYFREQ_DATA. Each loss is saved as
soon as it is measured, so the command resumes. An error is ours / ANDES - 1: negative is the unsafe side.
"""

import argparse
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from time import process_time

import andes
import numpy as np
import pandas as pd

from benchmarks import andes_runs
from benchmarks.harness import Bench, Row, Task
from pyfreq.io.psse import read_raw
from pyfreq.io.psse.dyr_file import read_dyr
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Settings
from pyfreq.system import System, Unit

HORIZON_S = 30.0
_HYGOV_VALUES = ("R", "r", "Tr", "At", "Dt", "Tw", "GMAX", "GMIN", "VELM", "qNL")
# ANDES lacks these two. Each is read as the model whose values it starts with.
_STAND_INS = {"WSIEG1": ("IEEEG1", 22), "EXDC1": ("EXDC2", 16)}


@dataclass(frozen=True)
class Case:
    """A pair of files.

    Attributes:
        raw: A pattern under PYFREQ_DATA, if it starts with `psse/`, or else under ANDES's own cases.
        losses: How many units are lost, in turn.
        as_shipped: Leave the two governors in which ANDES departs from PSS/E as they are: HYGOV and IEEEG1.
    """

    raw: str
    dyr: str
    losses: int
    first: str = ""
    as_shipped: bool = False

    def paths(self) -> list[Path | None]:
        public = self.raw.startswith("psse/")
        folder = Path(os.environ.get("PYFREQ_DATA", ".")) if public else Path(andes.__file__).parent / "cases"
        return [next(folder.glob(pattern), None) for pattern in (self.raw, self.dyr)]


CASES = {
    "kundur": Case("psse/kundur/*.raw", "psse/kundur/*TGOV.dyr", 4),
    "ieee39": Case("psse/ieee39/*.raw", "psse/ieee39/*.dyr", 10),
    "ieee14": Case("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 5),
    "npcc": Case("npcc/npcc.raw", "npcc/npcc_full.dyr", 4),
    "wecc179": Case("wecc/wecc.raw", "wecc/wecc_full.dyr", 4),
    "wecc240": Case("psse/wecc240/*.raw", "psse/wecc240/*.dyr", 3, first="5032_G"),
    "wecc240-as-shipped": Case("psse/wecc240/*.raw", "psse/wecc240/*.dyr", 1, "5032_G", as_shipped=True),
}


def chosen_units(system: System, case: Case) -> list[Unit]:
    """Synchronous units at even steps down the order of output, from the largest or from `case.first`."""
    running = [unit for unit in system.units if unit.response == "synchronous" and unit.initial_mw]
    running.sort(key=lambda unit: -(unit.initial_mw or 0))
    start = [unit.name for unit in running].index(case.first) if case.first else 0
    return running[start :: (len(running) - start) // case.losses][: case.losses]


def in_andes(case: Case, name: str, frequency_hz: float) -> Row:
    """ANDES's figures for the loss of the unit `BUS_ID`."""
    raw, dyr = case.paths()
    assert raw and dyr
    with tempfile.TemporaryDirectory() as folder:
        lines = []
        for record in read_dyr(dyr):
            model, count = _STAND_INS.get(record.model, (record.model, None))
            if model != "TOGGLE":  # An event of the case's own.
                lines.append(
                    f"{record.bus} '{model}' {record.machine_id} {' '.join(record.values[:count])} /"
                )
        (copy := Path(folder) / "case.dyr").write_text("\n".join(lines))
        system = andes.load(str(raw), addfile=str(copy), setup=False, default_config=True, no_output=True)
    generators = {
        idx: f"{bus}_{str(machine_id).strip()}"
        for model in (system.PV, system.Slack)
        for idx, bus, machine_id in zip(model.idx.v, model.bus.v, model.subidx.v)
    }
    machines = {
        idx: (model, position)
        for model in system.SynGen.models.values()
        for position, idx in enumerate(model.idx.v)
    }
    for position, idx in enumerate([] if case.as_shipped else system.HYGOV.syn.v):
        values = {key: getattr(system.HYGOV, key).v[position] for key in _HYGOV_VALUES}
        rating_mva = machines[idx][0].Sn.v[machines[idx][1]]
        for key, value in andes_runs.standard_hygov(values, rating_mva, system.config.mva).items():
            getattr(system.HYGOV, key).v[position] = value
    # ANDES takes IEEEG1's valve rates on the system's base, and PSS/E on the machine's.
    for position, idx in enumerate([] if case.as_shipped else system.IEEEG1.syn.v):
        for rate in (system.IEEEG1.UO, system.IEEEG1.UC):
            rate.v[position] *= machines[idx][0].Sn.v[machines[idx][1]] / system.config.mva
    lost = next(idx for idx, (model, at) in machines.items() if generators[model.gen.v[at]] == name)
    system.add("Toggle", {"model": machines[lost][0].class_name, "dev": lost, "t": andes_runs.EVENT_S})
    trace = andes_runs.simulate(system, HORIZON_S)
    inertia = {idx: model.M.v[at] * model.u.v[at] for idx, (model, at) in machines.items() if idx != lost}
    centre_pu = np.average([trace.speed_pu[idx] for idx in inertia], axis=0, weights=list(inertia.values()))
    return {
        "finished": trace.finished,
        "andes_coi_hz": -frequency_hz * float(centre_pu.min(initial=0)),
        "andes_bus_hz": -float(trace.bus_hz.min(initial=0)),
        "andes_end_hz": -frequency_hz * float(centre_pu[-1]) if trace.finished else None,
        "andes_s": trace.cpu_s,
    }


def andes_losses(saved: list[Row], name: str) -> Iterator[Row]:
    """The losses of one case that are not yet saved."""
    raw, dyr = CASES[name].paths()
    assert raw
    system = read_raw(raw, dynamics=dyr)
    for unit in chosen_units(system, CASES[name])[len(saved) :]:
        yield {"unit": unit.name, "lost_mw": unit.initial_mw} | in_andes(
            CASES[name], unit.name, system.frequency_hz
        )


def in_pyfreq(name: str, units: list[str]) -> pd.DataFrame:
    """The audit's figures for the same losses, over the same time."""
    raw, dyr = CASES[name].paths()
    assert raw
    system = read_raw(raw, dynamics=dyr).under("realistic")
    online, output_mw = system.unit_values("initial_on"), system.unit_values("initial_mw")
    hour = ScheduledStep(Incumbent(system, 0, online[:, None], output_mw[:, None]), 0)
    test, rows = SecurityTest(system, Settings().limits(system)), []
    losses, point = {loss.name: loss for loss in test.losses(hour)}, test.operating_point(hour)
    test.simulate(hour, [losses[units[0]]])  # Compiles the simulator, which is not timed.
    for unit in units:
        began = process_time()
        times_s, bus_hz, centre_hz = test.simulator.traces(point, test.disturbance(hour, losses[unit]))
        cpu_s, seen = process_time() - began, times_s <= HORIZON_S
        lowest_hz = centre_hz[seen].min(), bus_hz[:, seen].min(), centre_hz[seen][-1]
        drops_hz = system.frequency_hz - np.array(lowest_hz)
        rows.append(dict(zip(("coi_hz", "bus_hz", "end_hz"), drops_hz)) | {"ours_s": cpu_s})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    options, tables = parser.parse_args(), []
    bench = Bench(options.out)
    for name in options.case:
        if not all(CASES[name].paths()):
            print(f"Skipping {name}: {CASES[name].raw} is not under PYFREQ_DATA.")
            continue
        task = Task(f"psse-{name}", "benchmarks.psse:andes_losses", {"name": name}, CASES[name].losses)
        bench.measure([task])
        if rows := bench.rows(task):
            theirs = pd.DataFrame(rows)
            tables.append(theirs.join(in_pyfreq(name, list(theirs["unit"]))).assign(case=name))
    if tables:
        table = pd.concat(tables).set_index(["case", "unit"]).drop(columns="peak_mb", errors="ignore")
        for what in ("coi", "bus"):
            table[f"{what}_error_%"] = 100 * (table[f"{what}_hz"] / table[f"andes_{what}_hz"] - 1).where(
                table["finished"]
            )
        table["faster"] = table["andes_s"] / table["ours_s"]
        table.to_csv(options.out / "psse.csv")
        print(table.round(3).to_string())
    if bench.crashed:
        raise SystemExit("\n".join(bench.crashed))


if __name__ == "__main__":
    main()
