"""The real-time series of Prescient's and Sienna's folders, and reading only the days that a run needs."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io.load import load_actual
from pyfreq.io.tabular.table_files import read_days, read_table
from pyfreq.system.timeline import Timeline
from tests.io.rts_gmlc.test_dialects import PRESCIENT, SIENNA, SIENNA_FIELDS, SIENNA_POINTERS, folder_of

SECOND_DAY = Timeline(pd.date_range("2024-01-02 06:00", periods=3, freq="h"))


def three_days(name, per_day):
    rows = (f"2024,1,{1 + n // per_day},{1 + n % per_day},{n}\n" for n in range(3 * per_day))
    return f"Year,Month,Day,Period,{name}\n{''.join(rows)}"


def test_prescients_five_minute_files_are_read_for_the_days_of_the_run(tmp_path):
    files = {"absent.csv": three_days("A", 288), "load.csv": three_days("A", 24)}
    folder = folder_of(tmp_path, PRESCIENT | files | {"wind.csv": three_days("wind", 24)})
    actual = load_actual(folder, SECOND_DAY)
    assert actual.load_mw.sum(axis=0) == pytest.approx(2 + np.arange(288, 576))
    assert actual.available_mw["wind"].tolist() == np.arange(24, 48).repeat(12).tolist()
    assert not any("REAL_TIME" in line or "load.csv" in line for line in actual.ignored)
    assert load_actual(folder).step_count == 3 * 288
    (folder / "absent.csv").write_text(files["absent.csv"].replace(",300\n", ",x\n"))
    with pytest.raises(InputError, match=r"absent.csv, row 302, column 'A'"):
        load_actual(folder, SECOND_DAY)


@pytest.mark.parametrize("case", ["", "timeseries_pointers_da.json"])
def test_sienna_keeps_its_real_time_pointers_in_a_second_file(tmp_path, case):
    ahead = [dict(zip(SIENNA_FIELDS, row)) for row in SIENNA_POINTERS]
    real = ahead[0] | {"simulation": "REAL_TIME", "resolution": 1800, "data_file": "./series/real.csv"}
    files = {"timeseries_pointers_da.json": ahead, "timeseries_pointers_rt.json": [real]}
    files = {name: json.dumps(pointers) for name, pointers in files.items()}
    folder = folder_of(tmp_path, SIENNA | files)
    (folder / "series/real.csv").write_text(
        "DateTime,A\n" + "".join(f"2024-01-01T0{n // 2}:{n % 2 * 3}0:00.0,{200 >> n}\n" for n in range(4))
    )
    actual = load_actual(folder / case, SECOND_DAY)
    assert actual.load_mw[0] == pytest.approx([30, 15, 7.5, 3.75])
    assert actual.available_mw["sun"].tolist() == [5, 5, 20, 20]


def test_some_days_of_a_file_are_what_the_whole_file_has_for_them(tmp_path):
    rng, path, partial = np.random.default_rng(0), tmp_path / "series.csv", 0
    oddities = [
        "",
        " 2024,1,2,9,9",
        "2024,01,02,9,9",
        '2024,1,2,"9\n",9',
        "2024,1,2,9,9,9",
        "2024,1,22,1,1",
        "?",
    ]

    def second_day(read):
        try:
            table = read()
        except InputError as error:
            return str(error), False
        rows = [(number, *cells) for number, cells in zip(table.row_numbers, table.cells.tolist())]
        wanted = [row for row in rows if row[3] in ("2", "02")]
        return wanted, len(wanted) == len(rows)

    for _ in range(200):
        header, *lines = three_days("A", 4).splitlines()
        lines = list(rng.permutation(lines)) if rng.random() < 0.3 else lines
        for oddity in rng.choice(oddities, rng.integers(3)):
            lines.insert(rng.integers(len(lines) + 1), oddity)
        path.write_bytes(rng.choice(["\n", "\r\n"]).join([header, *lines, *[""] * rng.integers(3)]).encode())
        found, only = second_day(lambda: read_days(path, [date(2024, 1, 2)]))
        assert found == second_day(lambda: read_table(path, ("Year",)))[0]
        partial += only
    assert partial > 50
