"""Seeded damage to each kind of file: it is read, or refused with `InputError`, and nothing else."""

import json
import os
import random
import re
import shutil
from functools import partial
from importlib.resources import files
from pathlib import Path

import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case, read_schedule
from pyfreq.io.tabular.csv_files import read_own_csv
from tests.io.rts_gmlc import test_dialects as dialects

ROUNDS = int(os.environ.get("PYFREQ_FUZZ_ROUNDS", "60"))
FROZEN = Path(__file__).parent / "frozen"
TOKENS = [
    b"",
    *(bytes([byte]) for byte in b",;\t|\"'\n\r\0@[]{}%=-.: "),
    *b"0 -1 1 2 24 0.5 1e308 -1e308 1e-320 1e999 NaN inf null none default true NA time name year".split(),
    *b"\xff \xff\xfe \xc2\xb2 \xd9\xa3 sep= 31/02/2024 9999-12-31 24:00 +23:59 Z [] {} 99999".split(),
    b"9" * 400,
]
TIMES = ("2024-02-28 23:00", "2024-02-29 00:00")
THERMAL = {
    **dict.fromkeys(("must_run", "unit_on_t0", "time_up_t0", "time_up_minimum", "time_down_minimum"), 1),
    **{f"ramp_{what}_limit": 20 for what in ("up", "down", "startup", "shutdown")},
    **{"power_output_minimum": 5, "power_output_maximum": 50, "power_output_t0": 10, "time_down_t0": 0},
    "startup": [{"lag": 1, "cost": 7}],
    "piecewise_production": [{"mw": 5, "cost": 50}, {"mw": 50, "cost": 900}],
}
INSTANCE = {
    **{"time_periods": 2, "demand": [20, 30], "reserves": [1, 2], "thermal_generators": {"g": THERMAL}},
    "renewable_generators": {"w": {"power_output_minimum": [0, 1], "power_output_maximum": [3, 4]}},
}


def damaged(content, rng):
    pieces = re.findall(rb"[\w.]+|.", content, re.DOTALL)
    for _ in range(rng.choice((1, 1, 2, 4))):
        words = [at for at, piece in enumerate(pieces) if piece[:1].isalnum()]
        at = rng.randrange(len(pieces) + 1)
        match rng.randrange(8):
            case 0:
                pieces.insert(at, rng.choice(TOKENS))
            case 1:
                del pieces[at : at + rng.choice((1, 3, 20, len(pieces)))]
            case 2:
                pieces[at:at] = pieces[rng.randrange(at + 1) : at]
            case _ if words:
                pieces[rng.choice(words)] = rng.choice(TOKENS if rng.random() < 0.8 else pieces)
    return b"".join(pieces)


def fuzz(paths, read, rounds=ROUNDS):
    read()
    refused = 0
    for seed in range(rounds):
        rng = random.Random(seed)
        path = rng.choice(sorted(paths))
        clean = path.read_bytes()
        path.write_bytes(damaged(clean, rng))
        try:
            read()
        except InputError:
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}, {path.name}: {path.read_bytes()[:1500]!r}")
            raise
        path.write_bytes(clean)
    assert refused > rounds // 10


@pytest.mark.slow
def test_case_folders(tmp_path):
    folder = shutil.copytree(FROZEN / "format-1", tmp_path / "case")
    (folder / "contingencies.csv").write_text("contingency,kind,element,share\nx,unit,coal,\nx,load,1,50%\n")
    inflow = (folder / "inflow_mw.csv").read_text().replace("\n", "\nUTC+1,kW\n", 1)
    (folder / "inflow_mw.csv").write_text(inflow.replace("time", "Hour Beginning") + "Total,6\n")
    fuzz([*folder.iterdir(), *[folder / "units.csv"] * 4], lambda: load_case(folder), 2 * ROUNDS)


def test_matpower_files(tmp_path):
    path = Path(shutil.copy(FROZEN / "small.m", tmp_path))
    path.write_text(
        path.read_text() + "k = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\nif 0\nk = 1;\nend\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / sqrt(k);\n"
    )
    fuzz([path], lambda: [load_case(path, power_flow=flag) for flag in (False, True)], 3 * ROUNDS)


def test_prescient_and_sienna_folders(tmp_path):
    pointers = json.dumps([dict(zip(dialects.SIENNA_FIELDS, row)) for row in dialects.SIENNA_POINTERS])
    for name, tables in (
        ("a", dialects.PRESCIENT),
        ("b", dialects.SIENNA | {"timeseries_pointers.json": pointers}),
    ):
        (tmp_path / name).mkdir()
        folder = dialects.folder_of(tmp_path / name, tables)
        fuzz([folder / file for file in tables], partial(load_case, folder))


def test_pglib_uc_files(tmp_path):
    path = tmp_path / "instance.json"
    path.write_text(json.dumps(INSTANCE))
    fuzz([path], lambda: load_case(path), 3 * ROUNDS)


def test_rts_gmlc_folders(tmp_path):
    source = Path(str(files("dispatches_data.packages.rts_gmlc"))) / "SourceData"
    gen = pd.read_csv(source / "gen.csv", keep_default_na=False, index_col=0)
    gen.loc[["101_CT_1", "101_PV_1", "313_STORAGE_1"]].assign(**{"Bus ID": 101}).to_csv(tmp_path / "gen.csv")
    for name, rows in (("bus", 2), ("branch", 1), ("storage", 2)):
        pd.read_csv(source / f"{name}.csv", nrows=rows).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "timeseries_pointers.csv").write_text(
        "Simulation,Category,Object,Parameter,Data File\nDAY_AHEAD,Area,1,MW Load,hourly.csv\n"
        "DAY_AHEAD,Generator,101_PV_1,PMax MW,hourly.csv\nDAY_AHEAD,Reserve,Reg_Up,Requirement,daily.csv\n"
    )
    hours = range(1, 25)
    hourly = {"Year": 2020, "Month": 1, "Day": 1, "Period": hours, "1": 20.5, "101_PV_1": 3}
    pd.DataFrame(hourly).to_csv(tmp_path / "hourly.csv", index=False)
    daily = {"Year": [2020], "Month": 1, "Day": 1} | dict.fromkeys(hours, 2)
    pd.DataFrame(daily).to_csv(tmp_path / "daily.csv", index=False)
    fuzz(list(tmp_path.iterdir()), lambda: load_case(tmp_path))


@pytest.mark.parametrize(
    "text",
    [
        f"time,coal,river\n{TIMES[0]},150,10.5\n{TIMES[1]},125,10\n",
        f"DateTime,name,value,on\n{TIMES[0]}+01:00,coal,150,1\n{TIMES[1]}+01:00,coal,0,0\n",
        "date;hour;coal\n28.02.2024;23;150,5\n29.02.2024;0;125\n",
        "date,time,coal\n28 Feb 2024,11:00 PM,150\n29 Feb 2024,12:00 AM,125\n",
    ],
)
def test_schedules(tmp_path, text):
    system, path = load_case(FROZEN / "format-1"), tmp_path / "dispatch.csv"
    path.write_text(text)
    fuzz([path], lambda: read_schedule(system, path))


def test_side_tables(tmp_path):
    tables = {"dynamics": tmp_path / "dynamics.csv", "load_profile": tmp_path / "profile.csv"}
    tables["dynamics"].write_text("name,kind,response,inertia_s\ngen_1,,keep,5\n,wind,none,\n")
    tables["load_profile"].write_text(f"time,load_mw\n{TIMES[0]},100\n{TIMES[1]},120.5\n")
    fuzz(list(tables.values()), lambda: load_case(FROZEN / "small.m", **tables))


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    system, path = load_case(FROZEN / "format-1"), tmp_path / "dispatch.xlsx"
    pd.DataFrame({"coal": 150}, system.times).to_excel(path)
    fuzz([path], lambda: read_schedule(system, path), ROUNDS // 2)


def test_result_tables(tmp_path):
    path = tmp_path / "frequency.csv"
    path.write_text('time,bus,count,secure\n2020-01-01T00:00:00,"1",3,True\n2020-01-01T01:00:00,a,4,False\n')
    fuzz([path], lambda: read_own_csv(path), 3 * ROUNDS)
