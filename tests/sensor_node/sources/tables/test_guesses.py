"""The choice of the time and the id is checked against the rows."""

import io
import json
import math
import random

import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream, read_table

START = 1_741_946_400  # 2025-03-14 10:00 UTC, by `date -u -d`
LEVELS = (21, -18, 4)


def iso(seconds):
    return f"2025-03-14T{10 + seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}Z"


def level(sensor, k):
    return round(LEVELS[sensor] + math.sin(k / 8), 2)


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [*[[header]] * bool(header), *rows])


def lines(objects):
    return "".join(json.dumps(one) + "\n" for one in objects)


def turns(stagger=30, by_sensor=False):
    """A room and a freezer: (sensor, seconds, reading), 30 of each."""
    rows = [(s, 60 * k + stagger * s, level(s, k)) for k in range(30) for s in (0, 1)]
    return sorted(rows) if by_sensor else rows


def counts(log):
    return {one.id: len(one.steps) for one in log.series}


def stream(text, **options):
    return open_stream(io.BytesIO(text.encode()), SourceOptions(**options))


@pytest.mark.parametrize("name", ["entity_id", "Series", "room", "wo", "Messstelle"])
@pytest.mark.parametrize("stagger", [0, 30])
@pytest.mark.parametrize("by_sensor", [False, True])
def test_two_sensors_are_told_apart_under_any_name(read, name, stagger, by_sensor):
    rows = (("ab"[s], iso(t), v) for s, t, v in turns(stagger, by_sensor))
    log = read(table(f"{name},time,value", rows))
    assert counts(log) == {"a": 30, "b": 30} and log.warnings == []
    assert log.series[1].readings[:, 0].tolist() == [level(1, k) for k in range(30)]


def test_sensors_that_report_at_random_are_told_apart(read):
    draw = random.Random(1)
    times = sorted(draw.sample(range(7200), 80))
    rows = [(iso(t), "ab"[s := draw.randrange(2)], level(s, t / 200)) for t in times]
    assert set(counts(read(table("time,wo,v", rows), period=1))) == {"a", "b"}


def test_an_id_may_span_columns_and_its_settled_options_read_a_stream(read):
    text = lines({"time": iso(t), "id": 5, "channel": s + 1, "C": v} for s, t, v in turns())
    log = read(text)
    assert counts(log) == {"5/1": 30, "5/2": 30} and log.series[0].names == ("C",)
    assert {row.id for row in open_stream(io.BytesIO(text.encode()), log.options)} == {"5/1", "5/2"}
    assert counts(read(text, id_column=["channel", "id"])) == {"1/5": 30, "2/5": 30}


def test_two_unnamed_columns_may_each_tell_only_half(read):
    rows = ((iso(t), "ab"[s], w, v + 50 * (w == "y")) for s, t, v in turns(0) for w in "xy")
    assert counts(read(table("time,p,q,v", rows))) == dict.fromkeys(
        ["a/x", "a/y", "b/x", "b/y"], 30
    )


@pytest.mark.parametrize("path", [("end_device_ids", "device_id"), ("deviceInfo", "devEui")])
def test_an_id_may_be_nested(read, path):
    text = lines({"time": iso(t), path[0]: {path[1]: "ab"[s]}, "v": v} for s, t, v in turns())
    assert counts(read(text)) == {"a": 30, "b": 30}
    assert {row.id for row in stream(text)} == {"a", "b"}


def test_stray_spaces_make_no_second_sensor(read):
    spellings = ["cold room", " cold\u00a0room", "cold  room\u202f", "ｃold room\u200b"]
    text = table("time,sensor,v", ((iso(k), spellings[k % 4], k) for k in range(12)))
    assert counts(read(text)) == {"cold room": 12}


def test_an_id_that_a_spreadsheet_made_a_decimal_is_still_one(read):
    text = table("time,device_id,v", ((iso(t), f"{s}.0", v) for s, t, v in turns()))
    assert counts(read(text)) == {"0": 30, "1": 30}


def test_rows_without_a_header_may_have_an_id(read):
    text = table("", ((START + t, ("hall", "cellar")[s], v) for s, t, v in turns(0)))
    assert counts(read(text)) == {"hall": 30, "cellar": 30}
    assert next(stream(text)) == ("hall", START, (21,))
    numbered = table("", ((START + t, s + 1, v) for s, t, v in turns(0)))
    assert counts(read(numbered)) == {"1": 30, "2": 30}


@pytest.mark.parametrize("names", [("a", "b"), ("1A", "2A"), ("10.0.0.1", "10.0.0.2")])
def test_the_id_may_stand_last_and_the_levels_still(read, names):
    text = table("", ((iso(t), LEVELS[s], names[s]) for s, t, _ in turns()))
    assert counts(read(text)) == dict.fromkeys(names, 30)


def test_a_tag_that_marks_a_few_rows_is_no_sensor(read):
    rows = ((iso(k), "TC"[k in (9, 30)], level(0, k)) for k in range(50))
    assert counts(read(table("time,tag,v", rows))) == {None: 50}


def test_a_station_that_gives_its_place_is_told_how_to_read_the_rest(read):
    log = read(table("time,lat,lon,dust", ((iso(k), 47, 8, k) for k in range(9))))
    assert log.warnings == ["the position never changes; to read one of 'dust', give --column"]


@pytest.mark.parametrize(
    "label",
    [lambda k: "ab"[k // 10 % 2], lambda k: "ab"[k in (7, 23, 31, 52)]],
    ids=["lasting", "spikes"],
)
def test_a_state_that_explains_the_levels_is_no_sensor(read, label):
    rows = ((iso(k), label(k), level(label(k) == "b", k)) for k in range(60))
    assert counts(read(table("time,what,v", rows))) == {None: 60}


@pytest.mark.parametrize("name", ["activity", "location"])
def test_a_label_that_flickers_at_random_is_no_sensor(read, name):
    draw, label, rows = random.Random(3), "a", []
    for k in range(150):
        label = draw.choice([label, label, "a", "b"])
        rows.append((iso(k), label, round(draw.gauss(20, 0.2), 2)))
    assert counts(read(table(f"time,{name},v", rows))) == {None: 150}


def test_a_rolling_count_called_id_is_no_sensor(read):
    log = read(table("time,id,v", ((iso(k), k % 32, level(0, k)) for k in range(128))))
    assert counts(log) == {None: 128} and log.series[0].names == ("v",)


def test_where_two_readings_remain_the_flag_is_named_and_settles_it(read):
    text = table("time,pump,v", ((iso(t), s, v) for s, t, v in turns()))
    with pytest.raises(InputError, match="--id-column 'pump', or else --id-column none"):
        read(text)
    assert counts(read(text, id_column="pump")) == {"0": 30, "1": 30}
    assert counts(read(text, id_column="none")) == {None: 60}


def test_a_zigzag_that_no_column_explains_is_warned_of(read):
    log = read(table("time,v", ((iso(t), v) for _, t, v in turns())))
    assert "leaps between 2 levels" in log.warnings[0]


@pytest.mark.parametrize(("name", "stagger"), [("wo", 0), ("wo", 30), ("channel", 30)])
def test_a_stream_that_proves_to_mix_sensors_stops_early_and_names_the_flag(name, stagger):
    text = table(f"time,{name},v", ((iso(t), "ab"[s], v) for s, t, v in turns(stagger)))
    with pytest.raises(InputError, match=f"line 9: .* --id-column '{name}'"):
        list(stream(text))
    assert len(list(stream(text, id_column="none"))) == 60


def test_a_second_sensor_that_joins_a_stream_late_is_warned_of(caplog):
    rows = ((iso(k), "ab"[s := k > 100 and k % 2], level(s, k)) for k in range(600))
    assert len(list(stream(table("time,room,v", rows)))) == 600
    assert "--id-column 'room'" in caplog.text


INFLUX = (
    "#group,false,true,false,false,true,true\n#datatype,long,dateTime,dateTime,double,string,string\n"
    ",table,_start,_time,_value,_field,place"
)


def influx(fields, places=("hall",)):
    tables = enumerate((place, field) for place in places for field in fields)
    return table(
        INFLUX,
        (
            ("", n, iso(0), iso(60 * k), round(fields[field] + n / 10 + k / 100, 2), field, place)
            for n, (place, field) in tables
            for k in range(20)
        ),
    )


def test_one_row_for_each_quantity_gives_a_sensor_for_each(read):
    log = read(influx({"temp": 20, "hum": 50}, ("hall", "attic")))
    assert counts(log) == dict.fromkeys(["temp/hall", "hum/hall", "temp/attic", "hum/attic"], 20)
    assert {(one.names, one.period) for one in log.series} == {(("_value",), 60)}


def test_quantities_that_are_named_become_the_columns_of_one_sensor(read):
    (series,) = read(influx({"temp": 20, "hum": 50, "co2": 9}), columns=["hum", "temp"]).series
    assert series.names == ("hum", "temp") and len(series.steps) == 20
    assert series.readings[[0, -1]].tolist() == [[50.1, 20], [50.29, 20.19]]
    text = "time,metric,value\n0,a,1\n0,c,9\n0,b,2\n1,a,3\n2,b,4\n2,a,5\n"
    assert str([row.values for row in stream(text, columns=["a", "b"])]) == str(
        [(1.0, 2.0), (3.0, math.nan), (5.0, 4.0)]
    )


def test_a_latitude_and_a_longitude_in_rows_of_their_own_are_a_track(read):
    (series,) = read(influx({"lat": 47, "lon": 8})).series
    assert (series.frame.latitude, series.frame.longitude, len(series.steps)) == (47, 8.1, 20)


def test_a_later_header_in_another_order_is_followed(read):
    (series,) = read("time,a,b\n0,1,10\n1,2,20\ntime,b,a\n2,30,3\n").series
    assert series.readings.tolist() == [[1, 10], [2, 20], [3, 30]]


@pytest.mark.parametrize(
    ("header", "other", "own"),
    [
        ("serverTime,fixTime", lambda k: iso(30 * k + 2), iso),
        ("received_at,tst", lambda k: iso(30 * k + k % 3), lambda t: START + t),
        ("time,taken", lambda k: iso(300 * (k // 10)), iso),
        ("date,xyz_ts", lambda k: "2025-03-14", lambda t: START + t),
        (
            "timestamp,time_utc_usec",
            lambda k: 1_125_000_000 + 30_000_000 * k,
            lambda t: f"{START + t}000000",
        ),
        ("note,zz", lambda k: "", lambda t: f"{START + t}000"),
    ],
)
def test_of_several_times_the_readings_own_is_taken(read, header, other, own):
    log = read(table(f"{header},v", ((other(k), own(30 * k), level(0, k)) for k in range(40))))
    (series,) = log.series
    assert (series.start, series.period, series.names) == (START, 30, ("v",))
    assert len(series.steps) == 40 and log.options.time_column == header.split(",")[1]


def test_two_times_that_both_fit_and_disagree_are_refused(read):
    text = table("a,b,v", ((iso(k), iso(60 * k), k) for k in range(20)))
    with pytest.raises(InputError, match=r"could be 'a', .* or 'b', .* --time-column"):
        read(text)
    assert read(text, time_column="b").series[0].period == 60


def test_a_meter_that_counts_as_high_as_unix_time_stays_a_reading(read):
    log = read(table("time,energy", ((iso(k), START + 7 * k) for k in range(20))))
    assert log.series[0].names == ("energy",)


def test_position_columns_that_no_row_fills_are_passed_over(read):
    rows = ((iso(k), k + 1, level(0, k), "", "") for k in range(9))
    assert read(table("created_at,entry_id,field1,lat,lon", rows)).series[0].names == ("field1",)


def test_the_notes_say_what_was_understood():
    log = read_table(
        {"id": [*"abab"], "t": [*map(iso, (0, 0, 5, 5))], "lat": ["-1.5"] * 4, "lon": ["2"] * 4}
    )
    assert log.notes[-4:] == [
        "2 sensors with 4 readings: 'a' (2), 'b' (2)",
        "from 2025-03-14 10:00:00 UTC to 2025-03-14 10:00:05 UTC",
        "a step is 5 s",
        "the first position is 1.50000 S, 2.00000 E",
    ]


def test_one_id_column_stays_a_string():
    assert SourceOptions(id_column="a").id_column == SourceOptions(id_column=["a"]).id_column == "a"
