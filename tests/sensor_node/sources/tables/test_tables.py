import io
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream, read_log

NOON = 1_710_417_600  # 2024-03-14 12:00 UTC, by `date -u -d`
PLAIN = (
    "time,temp °C\n2024-03-14 12:00:00,1.5\n2024-03-14 12:01:00,2.5\n2024-03-14 12:03:00,1234.5\n"
)
nan = np.nan

SAVED = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "title": "Roof, north side\n\n" + PLAIN,
    "units row": PLAIN.replace("C\n", "C\nUTC,deg\n"),
    "empty rows and columns": PLAIN.replace("\n", ",,\n,,,\n"),
    "row numbers of R": PLAIN.replace("\n2", "\n7,2"),
    "two files in one": PLAIN.replace("2.5\n", "2.5\ntime,temp °C\n"),
    "newest first": "\n".join([PLAIN.splitlines()[0], *PLAIN.splitlines()[:0:-1]]),
    "json": "".join(
        f'{{"time": {NOON + 60 * k}, "temp °C": {value}}}\n'
        for k, value in ((0, 1.5), (1, 2.5), (3, 1234.5))
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_way_a_table_was_saved_changes_nothing(read, way):
    log = read(SAVED[way])
    (series,) = log.series
    assert (series.names, series.start, series.period) == (("temp °C",), NOON, 60)
    assert (series.steps.tolist(), series.length) == ([0, 1, 3], 4)
    assert series.readings.tolist() == [[1.5], [2.5], [1234.5]]
    live = open_stream(
        io.BytesIO(SAVED[way].encode() if isinstance(SAVED[way], str) else SAVED[way])
    )
    assert sorted((row.time - NOON, *row.values) for row in live) == [
        (0, 1.5),
        (60, 2.5),
        (180, 1234.5),
    ]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("when", "2024-03-14T14:0{}:00+02:00"),
        ("when", "14/03/2024 12:0{}"),
        ("when", "3/14/24 12:0{}:00 PM"),
        ("when", "2024-03-14 12:0{}:00 UTC"),
        ("when", "14 Mar 2024 12:0{}:00"),
        ("when", "Thu Mar 14 12:0{}:00 2024"),
        ("Date Time GMT-04:00", "03/14/24 08:0{}:00 AM"),
        ("Date;Time", "14.03.2024;12.0{}.00"),
        ("TIME;DATE", "12:0{}:00;2024/03/14"),
        ("date;time", "20240314;12:0{}:00"),
        ("date;time", "45365;12:0{}:00"),
        ("timestamp", "20240314120{}00"),
    ],
)
def test_spellings_of_a_time_agree(read, header, spelling):
    (series,) = read(f"{header};v\n{spelling.format(0)};5\n{spelling.format(1)};6\n").series
    assert (series.start, series.period, series.names) == (NOON, 60, ("v",))


@pytest.mark.parametrize(
    "stamps",
    [(NOON * k, (NOON + 60) * k) for k in (1, 10**3, 10**9)] + [(45365.5, 45365.500694444)],
)
def test_counted_times_are_read_in_their_unit(read, stamps):
    (series,) = read("time,v\n{},5\n{},6\n".format(*stamps)).series
    assert (series.start, series.period) == (pytest.approx(NOON, abs=1e-3), 60)


def test_a_clock_without_a_date_runs_on_past_midnight(read):
    (series,) = read("time,v\n23:59:58,1\n23:59:59,2\n00:00:00,3\n").series
    assert (series.start, series.steps.tolist()) == (86_398, [0, 1, 2])


def test_the_flag_settles_a_doubtful_date(read):
    text = "date,v\n01/02/2024,1\n01/03/2024,2\n"
    assert read(text, dates="month-first").series[0].period == 86_400
    assert read(text, dates="day-first").series[0].period == 29 * 86_400


def test_settled_options_read_a_stream_that_alone_would_be_doubtful(read):
    options = read("id;date;v\n7;13/01/2024;1,5\n7;14/01/2024;2\n").options
    (row,) = open_stream(io.BytesIO(b"id;date;v\n7;01/02/2024;1.234\n"), options)
    assert row == ("7", 1_706_745_600, (1234,))


def test_without_a_time_one_row_is_one_step_and_a_missing_part_keeps_the_rest(read):
    (series,) = read("a,b\nERROR,NaN\n1,\n-200.0,4\ninf,1e16\n", missing=[-200]).series
    assert (series.start, series.steps.tolist(), series.length) == (0, [1, 2], 4)
    np.testing.assert_array_equal(series.readings, [[1, nan], [nan, 4]])


@pytest.mark.parametrize("text", ["1.5\n2.5\n", "v\n1,5\n2,5\n", "ready\nv\n1.5\n2.5\n"])
def test_one_column_needs_no_separator(read, text):
    assert read(text).series[0].readings.tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize(
    "cell", ["-1.5", "\u22121,5", "(1.5)", "1.5-", "-１．５", "-1.5 °C", "-15E-1"]
)
def test_spellings_of_a_number_agree(read, cell):
    assert read(f"a;b\n{cell};2\n").series[0].readings.tolist() == [[-1.5, 2]]


def test_unknown_text_among_readings_is_missing_with_a_warning(read):
    log = read("time,v\n0,1\n1,ca. 2\n2,3\n")
    assert log.series[0].steps.tolist() == [0, 2] and "'ca. 2' on line 3" in log.warnings[0]


def test_a_likely_sentinel_is_named_with_its_flag_but_not_an_ordinary_value(read):
    assert "--missing -200" in read("v\n20\n-200\n21\n22\n").warnings[0]
    assert read("v\n-190\n-200\n-205\n").warnings == []


@pytest.mark.parametrize(
    ("wanted", "name"),
    [("T", "T"), ("humidity", "Humidity"), ("tem", "Temp"), ("ratio", "HumidityRatio")],
)
def test_the_closest_column_name_wins(read, wanted, name):
    log = read("Temp,T,HumidityRatio,Humidity\n1,2,3,4\n", columns=[wanted])
    assert log.series[0].names == (name,)


def test_ids_that_repeat_are_sensors_and_ids_that_do_not_are_row_numbers(read):
    text = "id,time,v\n" + "".join(f"{'ba'[k % 2]},{k},{k}\n" for k in range(6))
    found = [
        (one.id, one.start, one.period, one.readings[:, 0].tolist()) for one in read(text).series
    ]
    assert found == [("b", 0, 2, [0, 2, 4]), ("a", 1, 2, [1, 3, 5])]
    assert [one.id for one in read(text, id_column="none").series] == [None]
    assert [(one.id, one.names) for one in read("id,v\n5,1\n6,1\n").series] == [(None, ("v",))]


def test_a_track_crosses_the_antimeridian_and_drops_impossible_coordinates(read):
    (series,) = read("Lon,Lat,speed\n179.9995,0,1\n181,91,1\n-179.9995,0,1\n").series
    assert (series.names, series.steps.tolist()) == (("east", "north"), [0, 2])
    # A degree of the equator is 111,319 m.
    np.testing.assert_allclose(series.readings, [[0, 0], [111.319, 0]], atol=0.001)


def test_json_fields_may_be_nested_absent_or_in_another_line(read):
    log = read(
        '{"ts":1,"a":{"x":1.234}}\n{"ts":1,"b":"2,5"}\n{"ts":\n{"ts":2,"B":3,"a":{"x":null}}\n'
    )
    assert log.series[0].names == ("a.x", "b")
    np.testing.assert_array_equal(log.series[0].readings, [[1.234, 2.5], [nan, 3]])
    assert log.tally == {"unreadable line": 1, "repeated timestamp": 1}


def test_a_quoted_line_break_stays_in_its_cell(read):
    log = read('v,note\n1,"two\nlines"\n2,5" pipe\n3,\n')
    assert (log.series[0].readings.tolist(), log.rows) == ([[1], [2], [3]], 3)


def test_a_dash_is_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode())))
    assert read_log("-").rows == 3


def wide(count):
    return ",".join(f"c{k}" for k in range(count)) + "\n" + ",".join(["5"] * count)


BAD = {
    "is empty": (" \n", {}),
    "is a binary file": (bytes(range(256)) * 4, {}),
    "save the sheet as CSV": (b"PK\x03\x04rest", {}),
    "line 1: there are no rows": ("time,v\n", {}),
    "line 2: no column holds numbers": ("a,b\nx,y\n", {}),
    "line 1: no column fits --column 'z'; there are 'a', 'b'": ("a,b\n1,2\n", {"columns": "z"}),
    "fits 'ab', 'ac'": ("ab,ac\n1,2\n", {"columns": "a"}),
    "line 2: column 'b' holds no numbers": ("a,b\n1,x\n", {"columns": "b"}),
    "line 2: the date '01/02/2024' .* --dates": ("date,v\n01/02/2024,1\n", {}),
    "line 2: the number '1,234' .* --decimal": ("a\tb\n1,234\t2\n", {}),
    "line 2: 'soon' .* --time-column": ("time,v\nsoon,1\n", {}),
    "line 2: has 4 cells but the header has 2": ("a,b\n1,5,2,5\n", {}),
    "no row holds a reading": ("v\n-200\n", {"missing": -200}),
    "line 1: is not JSON Lines": ('[\n"v"\n]', {}),
    "line 2: is longer than the limit": ("v\n" + "1" * 1_100_000, {}),
    "limit of 32; choose some with --column": (wide(33), {}),
    "more columns than the limit": (wide(2001), {}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused_with_its_cause(read, message):
    content, options = BAD[message]
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_file_that_is_not_there_is_the_users_mistake(tmp_path):
    with pytest.raises(InputError, match="absent: cannot be read"):
        read_log(tmp_path / "absent")


@pytest.mark.parametrize("options", [{"encoding": "hex"}, {"period": 0}, {"colums": "a"}])
def test_senseless_options_are_refused(options):
    with pytest.raises(ValidationError):
        SourceOptions(**options)
