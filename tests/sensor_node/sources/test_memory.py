"""Whatever holds the data, it reads as the same table in a file does."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions
from sensor_node.sources.memory import read_source

START = 1_741_946_400  # 2025-03-14T10:00:00Z
TIMES = pd.date_range("2025-03-14 10:00", periods=5, freq="10s")
VALUES = [21.3, 21.125, None, 22.0, 21.9]
FRAME = pd.DataFrame({"time": TIMES, "temp": VALUES})
TEXT = FRAME.to_csv(index=False)
SERIES = pd.Series(VALUES, TIMES, name="temp")

TIMED = {
    "frame": FRAME,
    "indexed": FRAME.set_index("time"),
    "filtered index": FRAME.set_axis([3, 9, 10, 40, 41]),
    "newest first": FRAME[::-1],
    "nullable": FRAME.convert_dtypes(),
    "float32": FRAME.astype({"temp": "float32"}),
    "nullable float32": FRAME.astype({"temp": "Float32"}),
    "text": FRAME.astype(str),
    "series": SERIES,
    "zoned": SERIES.tz_localize("UTC").tz_convert("Asia/Kolkata"),
    "nanoseconds": SERIES.set_axis(TIMES.as_unit("ns")),
    "periods": SERIES.to_period("s"),
    "unix index": SERIES.set_axis(START + 10 * np.arange(5)),
    "text index": SERIES.set_axis(TIMES.astype(str)),
    "structured": FRAME.to_records(index=False),
    "columns": {"time": TIMES.as_unit("ns").to_numpy(), "temp": VALUES},
    "by time": SERIES.to_dict(),
    "records": FRAME.to_dict("records"),
    "named tuples": list(FRAME.itertuples(index=False)),
    "pairs": list(zip(TIMES.to_pydatetime(), VALUES, strict=True)),
    "csv rows": list(csv.reader(TEXT.splitlines())),
    "lines": TEXT.splitlines(keepends=True),
    "text file": io.StringIO(TEXT),
    "binary file": io.BytesIO(TEXT.encode("utf-16")),
}
UNTIMED = {
    "list": VALUES,
    "with NA": [21.3, 21.125, pd.NA, 22, 21.9],
    "strings": ["21.3", "21.125", "", "22", "21.9"],
    "generator": iter(VALUES),
    "array": np.array(VALUES, dtype=float),
    "column": np.array(VALUES, dtype="float32")[:, None],
    "masked": np.ma.masked_equal([21.3, 21.125, -999, 22, 21.9], -999),
    "series": pd.Series(VALUES),
}


def read(source, **options):
    return read_source(source, SourceOptions(**options)).series


@pytest.mark.parametrize("kind", TIMED)
def test_readings_fall_on_the_steps_of_their_times(kind):
    (series,) = read(TIMED[kind])
    assert (series.start, series.period, series.steps.tolist()) == (START, 10, [0, 1, 3, 4])
    assert series.readings.tolist() == [[21.3], [21.125], [22.0], [21.9]]


@pytest.mark.parametrize("kind", UNTIMED)
def test_without_times_each_item_is_a_step(kind):
    (series,) = read(UNTIMED[kind], period=2)
    assert (series.names, series.period, series.steps.tolist()) == (("value",), 2, [0, 1, 3, 4])
    assert series.readings.tolist() == [[21.3], [21.125], [22.0], [21.9]]


def test_an_index_of_durations_counts_seconds():
    (series,) = read(SERIES.set_axis(TIMES - TIMES[0]))
    assert (series.start, series.period) == (0, 10)


def test_a_level_of_the_index_tells_sensors_apart():
    frame = pd.concat({"hall": SERIES, "freezer": SERIES - 40}, names=["device", "time"])
    assert [(one.id, one.readings[0, 0]) for one in read(frame)] == [
        ("hall", 21.3),
        ("freezer", -18.7),
    ]


def test_latitude_and_longitude_make_a_track():
    (series,) = read(pd.DataFrame({"lat": [48.0, 48.001], "lon": [11.0, 11.0]}))
    assert series.readings[1] == pytest.approx([0, 111.2], abs=0.1)


def test_a_text_file_is_not_decoded_twice():
    assert read(io.StringIO("°C\n1\n2\n"), encoding="cp1252")[0].names == ("°C",)


def test_a_number_never_picks_the_column_beside_the_one_meant():
    array = np.array([[5.0, 70.0], [7.0, 50.0]])
    assert read(pd.DataFrame(array), columns=[1])[0].readings.tolist() == [[70], [50]]
    with pytest.raises(InputError, match="named 'column1'"):
        read(array, columns=[1])


def closed():
    with io.StringIO("1\n") as file:
        return file


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ([], "is empty"),
        (FRAME[:0], "is empty"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ([[1, 2], [3]], "line 2: has 1 values"),
        ({"a": [1, 2], "b": [1]}, "different lengths"),
        ({"a": 1}, "a list for each column"),
        ({1.0, 2.0}, "give a path"),
        (closed(), "open for reading"),
    ],
)
def test_what_cannot_be_a_table_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        read(source)
