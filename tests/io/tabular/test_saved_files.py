"""Tables as people save them give the same result as clean ones, or a message that says why not."""

import codecs
import csv
import io
import re
import shutil
import zipfile
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case, read_schedule
from pyfreq.io.tabular.table_files import read_table
from pyfreq.io.tabular.times import TIME_COLUMNS, Clock

FROZEN = Path(__file__).parents[1] / "frozen/format-1"
DISPATCH = "time,coal,river\n" + "".join(
    f"2024-02-{hour}:00:00,{power},10.25\n"
    for hour, power in (("28T23", 150), ("29T00", 125.5), ("29T01", 99))
)
DYNAMICS = "name,inertia_s,droop_pu\ncoal,6.5,0.045\nriver,2,0.125\n"


def cells(text):
    return list(csv.reader(io.StringIO(text)))


def joined(rows, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows(rows)
    return file.getvalue().encode()


def with_header(text, change):
    header, *rows = cells(text)
    return joined([list(map(change, header)), *rows])


def with_times(text, spelling):
    return re.sub(
        r"\d{4}-\S{8}:00:00", lambda m: datetime.fromisoformat(m[0]).strftime(spelling), text
    ).encode()


def typed(cell):
    for parse in (float, datetime.fromisoformat):
        try:
            return parse(cell)
        except ValueError:
            pass
    return cell or None


def workbook(rows):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


WAYS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: joined(cells(text), delimiter="\t").decode().encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: joined(cells(text), delimiter=";").replace(b".", b","),
    "declared separator": lambda text: codecs.BOM_UTF8 + b"sep=;\r\n" + joined(cells(text), delimiter=";"),
    "capitals in the header": lambda text: with_header(text, str.upper),
    "spaces in the header": lambda text: with_header(text, lambda name: f" {name.replace('_', ' ')} "),
    "title": lambda text: b"Winter study; draft 2\nExported 2024-03-01,by hand\n\n" + text.encode(),
    "empty rows and columns": lambda text: text.replace("\n", ",,\n\n,,,\n").encode(),
    "remarks": lambda text: joined([*row, "Remarks"] for row in cells(text)),
    "row counter": lambda text: joined([n - 1 if n else "", *row] for n, row in enumerate(cells(text))),
    "whole numbers as floats": lambda text: (
        text.replace('"1"', "1.0").replace("1.0,north", "1,north").encode()
    ),
    "day first": lambda text: with_times(text, "%d/%m/%Y %H:%M"),
    "month first": lambda text: with_times(text, "%m/%d/%y %I:%M %p"),
    "dotted dates": lambda text: with_times(text, "%d.%m.%Y %H:%M:%S"),
    "named months": lambda text: with_times(text, "%d %b %Y %H:%M"),
    "utc": lambda text: with_times(text, "%Y-%m-%dT%H:%M:%S.000Z"),
    "excel": lambda text: workbook([["Study"], [], *([typed(cell) for cell in row] for row in cells(text))]),
}


@pytest.mark.parametrize("way", WAYS)
def test_case_tables_overrides_and_schedules_read_the_same(tmp_path, way):
    def save(name, text):
        path = tmp_path / (name + (".xlsx" if way == "excel" else ".csv"))
        path.write_bytes(WAYS[way](text))
        return path

    clean = load_case(FROZEN)
    shutil.copytree(FROZEN, tmp_path / "case", ignore=shutil.ignore_patterns("*.csv"))
    for table in FROZEN.glob("*.csv"):
        text = table.read_text(encoding="utf-8")
        save(f"case/{table.stem}", text)
    assert load_case(tmp_path / "case").checksum == clean.checksum
    units = load_case(clean, dynamics=save("dynamics", DYNAMICS)).units
    assert [(unit.inertia_s, unit.droop_pu) for unit in units[::2]] == [(6.5, 0.045), (2, 0.125)]
    given = read_schedule(clean, save("dispatch", DISPATCH))
    assert (given.first_hour, given.power_mw[::2].tolist()) == (0, [[150, 125.5, 99], [10.25] * 3])


def read(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table, timeline = Clock().steps(read_table(path, TIME_COLUMNS))
    times = timeline.starts
    return times, table.numbers([len(table.header) - 1])[0].tolist(), table


@pytest.mark.parametrize(
    "text",
    [
        "time,a\n01/02/2024 23:00,1\n02/02/2024 00:00,2",
        "time,a\n02/01/2024 23:00,1\n02/02/2024 00:00,2",
        "time,a\n2024-02-01 23:00,1\n2024-02-01 24:00,2",
        "time,a\n2024-02-02 00:00,2\n2024-02-01 23:00,1",
        "time,a\n45323.958333,1\n45324,2",
        "date,hour,a\n2024-02-01,23,1\n2024-02-02,0,2",
        "time,date,a\n23:00,2024-02-01,1\n0:00,2024-02-02,2",
        "Year,Month,Day,Period,a\n2024,2,1,24,1\n2024,2,2,1,2",
        "time,a\n2024-02-01T23:00+01:00,1\n2024-02-02T01:00+02:00,2",
        "Hour Ending,a\n2024-02-02 00:00,1\n2024-02-02 01:00,2",
        "Date,HE,a\n2024-02-01,24,1\n2024-02-02,1,2",
        "Date,HE,a\n2024-02-01,HE24,1\n2024-02-02,HE01,2",
        "DeliveryDate,HourEnding,a\n02/01/2024,24:00,1\n02/02/2024,01:00,2",
        "End,Start,a\n2024-02-02 00:00,2024-02-01 23:00,1\n2024-02-02 01:00,2024-02-02 00:00,2",
        "time,a\n,-\n2024-02-01 23:00,1\n2024-02-02 00:00,2",
        "time,a\n,MW\n2024-02-01 23:00,1\n2024-02-02 00:00,2\nTotal,3\nAverage,1.5",
        "time,a\nyyyy-mm-dd hh:mm,[kW]\n2024-02-01 23:00,1000\n2024-02-02 00:00,2000\n,3000",
    ],
)
def test_spellings_of_the_same_two_hours(tmp_path, text):
    times, values, _ = read(tmp_path, text)
    assert (list(times), values) == (list(pd.date_range("2024-02-01 23:00", periods=2, freq="h")), [1, 2])


@pytest.mark.parametrize(
    ("one", "other", "values"),
    [
        ("1.234", "0,5", [1234, 0.5]),
        ("1.234", "0.5", [1.234, 0.5]),
        ("1.234,5", "1 000", [1234.5, 1000]),
        ("1,234.5", "\u22121E2", [1234.5, -100]),
        ("９６．５", "0,125", [96.5, 0.125]),
    ],
)
def test_other_cells_settle_what_a_mark_means(tmp_path, one, other, values):
    assert read(tmp_path, f"time;a\n2024-01-01 00:00;{one}\n2024-01-01 01:00;{other}")[1] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n01/02/2024 00:00,1\n01/02/2024 01:00,2", "row 2, column 'time': .*day or month first"),
        ("time,a\n2024-10-27 02:00,1\n2024-10-27 02:00,2", "row 3: the hour .* is repeated. If the clocks"),
        ("time,a\n2024-03-31 01:00,1\n\n2024-03-31 03:00,2", "row 4: the hour .* 02:00:00 is missing"),
        ("time,a\n2024-01-01 00:30,1\n2024-01-01 01:30,2", "row 2: .* not on the hour"),
        ("date,hour,a\n2024-01-01,1,1\n2024-01-01,2,1", "row 2, column 'hour': .* from 0 or from 1"),
        ("Title\ntime,a\n2024-01-01 00:00,", "row 3, column 'a': the cell is empty"),
        ("time;a\n2024-01-01 00:00;1.234", "row 2, column 'a': '1.234' could be 1.234 or 1234"),
        ("time,a\n2024-01-01 00:00,1e999", "row 2, column 'a': '1e999' is not a number"),
        ("time,a\n2024-01-01 00:00,1\nTomorrow,1", "row 3, column 'time': 'Tomorrow' is not a date"),
        ("time,a\n,MW/min\n2024-01-01 00:00,1", "row 2, column 'a': values in MW/min cannot be read"),
        ("time,a\n2024-01-01 00:00,1\n2024-01-01 01:00,1\n,7", "row 4, column 'time': the cell is empty"),
        (b"time,a\n\x81", "line 2: not text in a known encoding"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_row_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table.csv, {message}"):
        read(tmp_path, text)


def test_a_file_that_mixes_two_encodings_keeps_both_and_says_so(tmp_path):
    table = read(tmp_path, "time,Süd ".encode() + "é\n2024-01-01,1".encode("cp1252"))[2]
    assert table.header == ("time", "Süd é")
    assert "Windows-1252" in table.notes[0]


def test_names_in_a_workbook_stay_text_and_formulas_give_their_saved_result(tmp_path):
    content = workbook([["time", "<script>", "=1+1"], [datetime(2024, 1, 1), 1, "=B2*7"]])
    with pytest.raises(InputError, match=re.escape("row 2, column '=1+1': '=B2*7' is not a number")):
        read(tmp_path, content)
    computed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(computed, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"(?<=B2\*7</f>)<v ?(/|></v)>", b"<v>7</v>", old.read(name)))
    _, values, table = read(tmp_path, computed.getvalue())
    assert (table.header, values) == (("time", "<script>", "=1+1"), [7])


def table_of(folder, text):
    (folder / "table.csv").write_text(text)
    return read_table(folder / "table.csv", ("name", *TIME_COLUMNS))


@pytest.mark.parametrize(
    "text",
    [
        "time,a\n2024-06-01T17:00Z,1",
        "time,a\n2024-06-01 22:30+05:30,1",
        "time,a\n1 June 2024 19:00 UTC+2,1",
        "Time (UTC),a\n2024-06-01 17:00,1",
        "Time (UTC-03:30),a\n2024-06-01 13:30,1",
        "datetime_ending_utc,a\n2024-06-01 18:00,1",
        "time,a\nUTC+1,MW\n2024-06-01 18:00,1",
        "time,a\n2024-06-01 11:00,1",
    ],
)
def test_one_instant_in_any_zone_is_one_time_on_the_clock(tmp_path, text):
    clock = Clock(utc_offset_h=-6)
    assert list(clock.steps(table_of(tmp_path, text))[1].starts) == [datetime(2024, 6, 1, 11)]
    assert "UTC-06:00" in clock.notes[-1]


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("time,a\n2024-01-01 00:00,1\n2024-01-01 00:05,1", [0, 5]),
        ("Interval Ending,a\n2024-01-01 00:15,1\n2024-01-01 00:30,1", [0, 15]),
        ("Date,Time,a\n2024-01-01,00:00,1\n2024-01-01,00:30,1", [0, 30]),
        ("Settlement Date,Settlement Period,a\n2024-01-01,2,1\n2024-01-01,48,1", [30, 1410]),
    ],
)
def test_steps_shorter_than_an_hour(tmp_path, text, minutes):
    starts = Clock().starts(table_of(tmp_path, text))
    assert list((starts - datetime(2024, 1, 1)).total_seconds() / 60) == minutes


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,bus,max_mw\na,x,10\nb,x,20\nTotal,,30", ["a", "b"]),
        ("name,bus,max_mw\na,x,10\nb,x,20\nTotal,x,30", ["a", "b", "Total"]),
        ("name,bus,max_mw\na,1,10\nb,2,20\nTotal,2,30", ["a", "b", "Total"]),
        ("name,area\nA,S\nB,1\nMax,2", ["A", "B", "Max"]),
    ],
)
def test_a_component_is_not_mistaken_for_totals_or_units(tmp_path, text, names):
    assert table_of(tmp_path, text).texts(0) == names


def test_all_cells_that_are_not_numbers_are_listed_at_once(tmp_path):
    with pytest.raises(InputError, match=r"(?s)2 faults.*row 2, .*'x'.*also in row 4.*row 3, column 'b'"):
        table_of(tmp_path, "a,b\nx,1\n1,\nx,1").numbers([0, 1])
