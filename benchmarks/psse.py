"""The audit of PSS/E cases against ANDES, for the loss of units of all sizes.

    python -m benchmarks.psse --out DIR [--case NAME ...]

Both read the same `.raw` and `.dyr`, from ANDES's package or from under PYFREQ_DATA. Each loss is saved as
soon as it is measured, so the command resumes. An error is ours / ANDES - 1: negative is the unsafe side.
`classical` is the audit without what `pyfreq.system.swings` adds for a solved power flow.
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
from pyfreq.system import System

_WECC_240 = ("psse/wecc240/*.raw", "psse/wecc240/*.dyr")
_HYGOV_VALUES = ("R", "r", "Tr", "At", "Dt", "Tw", "GMAX", "GMIN", "VELM", "qNL")
# ANDES lacks these two. Each is read as the model whose values it starts with.
_STAND_INS = {"WSIEG1": ("IEEEG1", 22), "EXDC1": ("EXDC2", 16)}


@dataclass(frozen=True)
class Case:
    """A pair of files.

    Attributes:
        raw: A pattern under PYFREQ_DATA, if it starts with `psse/`, or else under ANDES's own cases.
        tuning: The units, each lost in turn, to which the figures of `pyfreq.system.swings` were fitted.
        held_out: Others, which played no part in that.
        horizon_s: How long ANDES follows each loss. Every nadir here comes within 4 s.
        as_shipped: Leave the two governors in which ANDES departs from PSS/E as they are: HYGOV and IEEEG1.
    """

    raw: str
    dyr: str
    tuning: str = ""
    held_out: str = ""
    horizon_s: float = 8.0
    as_shipped: bool = False

    @property
    def units(self) -> list[str]:
        return [*self.tuning.split(), *self.held_out.split()]

    def paths(self) -> list[Path | None]:
        public = self.raw.startswith("psse/")
        folder = Path(os.environ.get("PYFREQ_DATA", ".")) if public else Path(andes.__file__).parent / "cases"
        return [next(folder.glob(pattern), None) for pattern in (self.raw, self.dyr)]

    def system(self) -> System:
        raw, dyr = self.paths()
        assert raw
        return read_raw(raw, dynamics=dyr).under("realistic")


CASES = {
    "kundur": Case("psse/kundur/*.raw", "psse/kundur/*TGOV.dyr", held_out="1_1 2_1 3_1 4_1"),
    "ieee14": Case("ieee14/ieee14.raw", "ieee14/ieee14.dyr", tuning="1_1 2_1 3_1 6_1 8_1"),
    "ieee39": Case(
        "psse/ieee39/*.raw", "psse/ieee39/*.dyr", tuning="30_1 31_1 32_1 33_1 34_1 35_1 36_1 37_1 38_1 39_1"
    ),
    "npcc": Case(
        "npcc/npcc.raw",
        "npcc/npcc_full.dyr",
        tuning="26_1 42_1 50_1 53_1 54_1 61_1 72_1 79_1 82_1 86_1 91_1 101_1 115_1 120_1 133_1 135_1",
        held_out="21_1 24_1 25_1 36_1 47_1 55_1 56_1 80_1 97_1 123_1 130_1 134_1",
    ),
    "wecc179": Case(
        "wecc/wecc.raw",
        "wecc/wecc_full.dyr",
        tuning="3_1 5_1 8_1 12_1 17_1 35_1 39_1 42_1 44_1 69_1 102_1 111_1 115_1 137_1 143_1 147_1 148_1 "
        "158_1 161_1",
        held_out="10_1 46_1",
    ),
    "wecc240": Case(
        *_WECC_240,
        tuning="1032_C 1232_C 1331_G 1431_N 2030_G 2233_EG 2630_G 3433_NG 3731_NH 3831_NN 3933_NH 4031_G "
        "4039_H 4231_C 5032_G 6132_G 6335_H 6533_G 7031_G 7032_C 8033_H",
        held_out="1034_G 1131_G 2438_WG 2634_C 3531_CE 4132_N 4231_H 6132_H 6235_H 6335_C 6433_G 8034_H",
    ),
    "wecc240-settled": Case(*_WECC_240, tuning="5032_G", horizon_s=30),
    "wecc240-as-shipped": Case(*_WECC_240, tuning="5032_G", horizon_s=30, as_shipped=True),
}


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
    trace = andes_runs.simulate(system, case.horizon_s, patient=False)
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
    case = CASES[name]
    system = case.system()
    for unit in case.units[len(saved) :]:
        lost_mw = system.units[system.unit_index[unit]].initial_mw
        yield {"unit": unit, "lost_mw": lost_mw} | in_andes(case, unit, system.frequency_hz)


def in_pyfreq(system: System, units: list[str], horizon_s: float) -> pd.DataFrame:
    """The audit's drops for the same losses. `end_hz` and `ours_s` are for as long as ANDES follows them."""
    online, output_mw = system.unit_values("initial_on"), system.unit_values("initial_mw")
    hour = ScheduledStep(Incumbent(system, 0, online[:, None], output_mw[:, None]), 0)
    test, rows = SecurityTest(system, Settings().limits(system)), []
    losses, point = {loss.name: loss for loss in test.losses(hour)}, test.operating_point(hour)
    chosen = [losses[unit] for unit in units]
    for loss, extremes in zip(chosen, test.simulate(hour, chosen)):
        began = process_time()
        history = test.simulator.history(point, test.disturbance(hour, loss), horizon_s, powers=False)
        drops_hz = extremes.coi_drop_hz, extremes.drop_hz.max(), system.frequency_hz - history.centre_hz[-1]
        rows.append(dict(zip(("coi_hz", "bus_hz", "end_hz"), drops_hz)) | {"ours_s": process_time() - began})
    return pd.DataFrame(rows)


def compared(name: str, theirs: pd.DataFrame) -> pd.DataFrame:
    """ANDES's rows for one case, with ours and the errors."""
    case, units = CASES[name], list(theirs["unit"])
    system = case.system()
    table = theirs.join(in_pyfreq(system, units, case.horizon_s)).drop(columns="peak_mb", errors="ignore")
    table["classical_hz"] = in_pyfreq(system.replace(solved_flow=False), units, case.horizon_s)["bus_hz"]
    for ours, andes_column in (("coi", "coi"), ("classical", "bus"), ("bus", "bus")):
        ratio = table[f"{ours}_hz"] / table[f"andes_{andes_column}_hz"]
        table[f"{ours}_error_%"] = 100 * (ratio - 1).where(table["finished"])
    faster = (table["andes_s"] / table["ours_s"]).where(table["finished"])
    return table.assign(case=name, held_out=table["unit"].isin(case.held_out.split()), faster=faster)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """The range of each error and the median of its size: by case, for the held-out losses, and for all."""
    table = table[[CASES[name].horizon_s == Case.horizon_s for name in table["case"]]]
    groups = {
        **dict(list(table.groupby("case", sort=False))),
        "held out": table[table["held_out"]],
        "all": table,
    }
    rows = {}
    for name, losses in groups.items():
        row = rows[name] = {"solved": losses["finished"].sum(), "of": len(losses)}
        for what in ("coi", "classical", "bus"):
            error = losses[f"{what}_error_%"]
            row |= {
                f"{what} min": error.min(),
                f"{what} max": error.max(),
                f"{what} median": error.abs().median(),
            }
    return pd.DataFrame(rows).T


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
        task = Task(f"psse-{name}", "benchmarks.psse:andes_losses", {"name": name}, len(CASES[name].units))
        bench.measure([task])
        if rows := bench.rows(task):
            tables.append(compared(name, pd.DataFrame(rows)))
    if tables:
        table = pd.concat(tables, ignore_index=True)
        by_loss = table.set_index(["case", "unit"])
        by_loss.to_csv(options.out / "psse.csv")
        print(by_loss.round(3).to_string(), summary(table).round(1).to_string(), sep="\n\n")
    if bench.crashed:
        raise SystemExit("\n".join(bench.crashed))


if __name__ == "__main__":
    main()
