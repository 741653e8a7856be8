import json

import h5py
import pytest

from pyfreq.errors import InputError
from pyfreq.io.load import load_actual
from pyfreq.io.sienna import read_sienna
from pyfreq.io.sienna.jsonb import decode_jsonb
from tests.io.sienna.builder import Builder, said


@pytest.fixture
def case(tmp_path):
    return Builder(tmp_path)


def test_no_series_gives_one_hour_at_peak_load(case):
    system = case.read()
    assert system.load_mw.tolist() == [[0], [80]]
    assert said(system.notes, "no time series", "single hour")


@pytest.mark.parametrize("minutes", [5, 7, 40, 120, 1440])
@pytest.mark.parametrize("values", [[1], [1, 0.25, 0.625]])
def test_a_case_keeps_the_step_of_its_series(case, minutes, values):
    case.add_series("load", values, minutes=minutes, start="2024-03-01T00:30")
    system = case.read()
    assert list(system.load_mw[1]) == [80 * value for value in values]
    assert (str(system.times[0]), 60 * system.step_h) == ("2024-03-01 00:30:00", pytest.approx(minutes))
    assert not said(system.notes, "Series")


@pytest.mark.parametrize(
    ("minutes", "values", "load_mw", "words"),
    [
        (1, [9, 9, 1, 1, 1, 0.5, 0.5, 0, 0, 0, 0, 1], [64, 16], "averaged to steps of 5 minutes"),
        (2880, [1, 0.5], [80, 80, 40, 40], "held over steps of 24 hours"),
    ],
)
def test_steps_that_cannot_be_scheduled_become_the_nearest_that_can(case, minutes, values, load_mw, words):
    case.add_series("load", values, minutes=minutes, start="2024-03-01T00:03")
    system = case.read()
    assert system.load_mw[1] == pytest.approx(load_mw)
    assert said(system.notes, words, "'load'")


def test_series_of_different_steps_share_the_longest_that_divides_them(case):
    case.device("RenewableDispatch", "wind", rating=0.5, power_factor=0.8, prime_mover_type="WT")
    case.add_series("load", [1, 0.5])
    case.add_series("wind", [0.25, 0.5, 1], minutes=40)
    system = case.read()
    assert list(system.load_mw[1]) == [80, 80, 80, 40, 40, 40]
    assert list(system.available_mw["wind"]) == [20, 20, 40, 40, 80, 80]
    assert said(system.notes, "in hours are held over steps of 20 minutes", "'load'")


def test_series_are_cut_to_the_hours_that_they_share(case):
    case.device("RenewableDispatch", "wind", rating=0.5, power_factor=0.8, prime_mover_type="WT")
    case.add_series("load", [0.1, 0.5, 1])
    case.add_series("wind", [0.25, 0.5, 1], start="2024-03-01T01:00")
    case.add_series("load", [1, 1, 1], "temperature")
    system = case.read()
    assert (list(system.load_mw[1]), list(system.available_mw["wind"])) == ([40, 80], [20, 40])
    assert system.ignored == ("PowerLoad 'load': series 'temperature'",)


def test_each_forecast_window_is_used_until_the_next_starts(case):
    case.add_series("load", [[1, 0.5, 0], [0.25, 0.75, 1]], time_series_type="Deterministic", interval="PT2H")
    assert list(case.read().load_mw[1]) == [80, 40, 20, 60, 80]


def jsonb(value):
    if isinstance(value, dict):
        kind, payload = 12, b"".join(jsonb(part) for pair in value.items() for part in pair)
    else:
        kind, payload = 7 if isinstance(value, str) else 3, str(value).encode()
    return bytes([0xD0 | kind]) + len(payload).to_bytes(2) + payload


@pytest.mark.parametrize("tables", [1, 2])
@pytest.mark.parametrize("encode", [jsonb, json.dumps])
def test_both_databases_of_format_4(case, tables, encode):
    case.add_series("load", [1, 0.5], minutes=30)
    row = case.series[0][0]
    details = {
        "initial_timestamp": row["initial_timestamp"],
        "resolution": {"value": 1_800_000, "type": "Millisecond"},
    }
    metadata = {"metadata_uuid": "m", "metadata": encode(details)}
    owner = {key: row[key] for key in ("owner_uuid", "name", "time_series_type", "time_series_uuid")}
    layout = {"time_series_metadata": [owner | metadata]}
    if tables == 2:
        layout = {
            "time_series_metadata": [metadata],
            "time_series_associations": [owner | {"metadata_uuid": "m"}],
        }
    assert list(read_sienna(case.write(layout)).load_mw[1]) == [80, 40]


def test_jsonb_with_short_headers_and_cut_short():
    assert decode_jsonb(b"\x9c\x17a\x6b\x01\x00\x351.5") == {"a": [True, None, 1.5]}
    with pytest.raises(ValueError, match="cut short"):
        decode_jsonb(b"\x9c\x17a")


def test_a_missing_series_file_is_named(case, caplog):
    case.add_series("load", [1, 0.5])
    case.write()
    case.storage.unlink()
    system = read_sienna(case.path)
    assert system.hours == 1
    assert said(system.notes, "case.h5", "MISSING") and said(caplog.messages, "case.h5", "MISSING")
    with pytest.raises(InputError, match=r"case\.h5 is missing"):
        read_sienna(case.path, require_series=True)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_cut_short_series_file_is_named(case, share):
    case.add_series("load", [1, 0.5])
    case.write()
    content = case.storage.read_bytes()
    case.storage.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(InputError, match=r"case\.h5: it is cut short"):
        read_sienna(case.path)


def test_values_that_are_not_in_the_file_are_named(case):
    case.add_series("load", [1, 0.5])
    case.write()
    with h5py.File(case.storage, "r+") as file:
        del file["time_series/series-0"]
    with pytest.raises(InputError, match=r"case\.h5.*'load'.*not in the file"):
        read_sienna(case.path)


def test_the_series_file_of_another_system_is_refused(case):
    case.add_series("a stranger", [1, 0.5])
    with pytest.raises(InputError, match=r"case\.h5.*another system"):
        case.read()


@pytest.mark.parametrize(
    ("values", "row", "cause"),
    [
        ([1, float("nan")], {}, "load at bus 'b' is nan at 2024-03-01T01:00"),
        ([1, 1], {"resolution": "P1M"}, "resolution must be a fixed time"),
        ([1, 1], {"time_series_type": "Scenarios"}, "of type Scenarios"),
        ([1], {"minutes": 1}, "share no whole step"),
        ([[1], [1]], {"time_series_type": "Deterministic", "interval": "PT2H"}, "leave gaps"),
        ([1, 1], {"start": "9999-12-31T23:30", "minutes": 30}, "initial_timestamp"),
        ([1, 1], {"resolution": f"P{'9' * 400}D"}, "resolution"),
    ],
)
def test_a_series_that_cannot_be_used_is_refused(case, values, row, cause):
    case.add_series("load", values, **row)
    with pytest.raises(InputError, match=cause):
        case.read()


def test_the_shortest_of_several_resolutions_is_what_really_happened(case):
    case.add_series("load", [1, 0.5])
    with pytest.raises(InputError, match="Give the real-time system with --actual"):
        load_actual(case.write())
    case.add_series("load", [1, 0.75, 0.5, 0.25], minutes=30)
    assert case.read().load_mw[1].tolist() == [80, 40]
    assert load_actual(case.write()).load_mw[1].tolist() == [80, 60, 40, 20]
