"""States, a position beside other columns, `--valid`, and the advice on what is not sent."""

import io
import logging
import math
from functools import reduce
from operator import xor

import numpy as np
import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream, read_log
from sensor_node.sources.described import Described
from sensor_node.sources.memory import read_source
from tests.sensor_node.sources.live import NOW, table


def as_file(text, states=(), **options):
    described = Described(dict(states), by_name=True)
    return read_log(io.BytesIO(text.encode()), SourceOptions(**options), described=described)


def as_pipe(text, states=(), **options):
    described = Described(dict(states), by_name=True)
    return open_stream(io.BytesIO(text.encode()), SourceOptions(**options), described=described)


def spelled(series, name):
    """The state on each step, as Python writes it, so that its type counts."""
    labels, codes = series.labels[name], series.readings[:, series.names.index(name)]
    return [repr(labels[int(code)] if labels else int(code)) for code in codes]


def json_lines(*values):
    return "".join(f'{{"time": {NOW + k}, "s": {value}}}\n' for k, value in enumerate(values))


STATES = {
    "words": (table(range(3), ["ON", "error", "on"], header="time,s"), ["ON", "error", "on"]),
    "codes": (table(range(3), [7, -2, 404], header="time,s"), [7, -2, 404]),
    "spellings": (
        table(range(4), ["007", "1.50", "2.5", 3], header="time,s"),
        ["007", "1.50", 2.5, 3],
    ),
    "booleans as text": (table(range(2), ["true", "FALSE"], header="time,s"), ["true", "FALSE"]),
    "no time": ("s,t\nidle,a\nrun,b\n", ["idle", "run"]),
    "one column": ("s\nidle\nrun\n", ["idle", "run"]),
    "no header": ("ON\nOFF\n", ["ON", "OFF"]),
    "JSON's types": (
        json_lines("true", 1, '"1"', '"true"', "1.125"),
        [True, 1, "1", "true", 1.125],
    ),
    "a JSON array": ('[{"s": false}, {"s": "none"}]', [False, "none"]),
    "an MQTT object": ('a/b {"s": "OPEN"}\na/b {"s": "SHUT"}\n', ["OPEN", "SHUT"]),
    "a row for each quantity": (
        table([0, 0, 1, 1], "stst", ["ON", 1, "OFF", 2], header="_time,_field,_value"),
        ["ON", "OFF"],
    ),
    "GPX": (
        "<gpx>" + "".join(f'<trkpt lat="1" lon="2"><s>{s}</s></trkpt>' for s in "ab") + "</gpx>",
        ["a", "b"],
    ),
}


@pytest.mark.parametrize("case", STATES)
def test_a_state_keeps_its_type_and_spelling_in_a_file_and_a_pipe(case):
    text, expected = STATES[case]
    (series,) = as_file(text, {"s": ()}, columns="s").series
    stream = as_pipe(text, {"s": ()}, columns="s")
    piped = [repr(stream.labels_of(row.id)[0].labels[int(row.values[0])]) for row in stream]
    assert spelled(series, "s") == piped == list(map(repr, expected))


def test_a_plain_mqtt_payload_is_a_state():
    (series,) = as_file("home/door open\nhome/door shut\n", {"value": ()}, columns="value").series
    assert (series.id, spelled(series, "value")) == ("home/door", ["'open'", "'shut'"])


@pytest.mark.parametrize("values", [[True, False], ["1", "02"], [3, 9], ["a", 1.5]])
def test_a_state_in_memory_keeps_its_type(values):
    options, described = SourceOptions(columns="s"), Described({"s": ()})
    (series,) = read_source({"s": values}, options, described=described).series
    assert spelled(series, "s") == list(map(repr, values))


def test_the_configs_labels_keep_their_places_and_new_ones_follow():
    text = table(range(4), ["run", "", "1", "new"], header="time,s")
    (series,) = as_file(text, {"s": ("idle", "run", "1")}, columns="s").series
    assert series.labels == {"s": ("idle", "run", "1", "new")}
    assert (series.steps.tolist(), series.readings[:, 0].tolist()) == ([0, 2, 3], [1, 2, 3])


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\n"


PLACE = "4700.0,N,00800.0,E"
TRACKS = {
    "CSV": table(
        range(3), [500, 501, 502], [8] * 3, [47] * 3, [18.52] * 3, header="time,alt,lon,lat,speed"
    ),
    "JSON": "".join(
        f'{{"time": {NOW + k}, "lat": 47, "lon": 8, "alt": {500 + k}, "speed": 18.52}}\n'
        for k in range(3)
    ),
    "GPX": "<gpx>"
    + "".join(
        f'<trkpt lat="47" lon="8"><ele>{500 + k}</ele><speed>18.52</speed></trkpt>'
        for k in range(3)
    )
    + "</gpx>",
    "NMEA": "".join(
        sentence(f"GPRMC,10000{k},A,{PLACE},36.0,0.0,140325,,,A")  # 36 knots are 18.52 m/s
        + sentence(f"GPGGA,10000{k},{PLACE},1,08,1.0,{500 + k},M,47.0,M,,")
        for k in range(3)
    ),
}


@pytest.mark.parametrize("kind", TRACKS)
def test_a_position_comes_first_and_other_columns_follow_it(kind):
    wanted = ("alt", "position", "speed")
    (series,) = as_file(TRACKS[kind], columns=wanted).series
    stream = as_pipe(TRACKS[kind], columns=wanted)
    rows = np.array([row.values for row in stream])
    assert series.names == stream.names == ("east", "north", "alt", "speed")
    assert series.readings == pytest.approx(np.array([[0, 0, 500 + k, 18.52] for k in range(3)]))
    assert rows == pytest.approx(np.array([[47, 8, 500 + k, 18.52] for k in range(3)]))


def test_the_other_columns_go_on_while_there_is_no_fix():
    text = table(range(3), [0, "", 47], [0, "", 8], [1, 0, 1], header="time,lat,lon,ignition")
    (series,) = as_file(text, columns=("position", "ignition")).series
    assert np.isnan(series.readings[:2, :2]).all() and series.readings[:, 2].tolist() == [1, 0, 1]
    assert series.frame.latitude == 47


def test_a_position_and_another_column_cannot_share_one_tolerance(read):
    with pytest.raises(InputError, match=r"--tolerance position=METRES.*'alt'"):
        read(TRACKS["CSV"], columns=("lat", "lon", "alt"))


MARKED = table(range(5), [1.5, 2, 3, 4, 5], ["Good", "Bad", "good", "", "Fair"], header="time,v,q")


@pytest.mark.parametrize(
    ("text", "valid", "kept"),
    [
        (MARKED, "q=Good", [0, 2]),
        (MARKED, {"q": ["Good", "Fair"]}, [0, 2, 4]),
        (table(range(3), [1.5, 2, 3], ["192.0", 0, 192], header="time,v,q"), "q=192", [0, 2]),
        ('{"v": 1}\n{"v": 2, "ok": true}\n{"v": 3, "ok": false}\n', {"ok": True}, [1]),
    ],
)
def test_only_valid_rows_have_a_reading(text, valid, kept):
    (series,) = as_file(text, valid=valid).series
    piped = [k for k, row in enumerate(as_pipe(text, valid=valid)) if not math.isnan(row.values[0])]
    assert (series.names, series.steps.tolist(), piped) == (("v",), kept, kept)


def test_each_quantity_is_judged_by_the_mark_on_its_own_row():
    marks = ["Good", "Bad", "Good", "Good"]
    text = table([0, 0, 1, 1], "abab", [1, 2, 3, 4], marks, header="_time,_field,_value,q")
    log = as_file(text, columns=("a", "b"), valid="q=Good")
    assert np.nan_to_num(log.series[0].readings).tolist() == [[1, 0], [3, 4]]
    assert log.options.valid == ("q=Good",)


@pytest.mark.parametrize(
    ("valid", "words"),
    [
        ("q=Fine", "no row is valid: 'q' has values such as 'Good'"),
        ("z=1", "no column fits --valid"),
    ],
)
def test_a_mistake_in_valid_is_named(valid, words):
    with pytest.raises(InputError, match=words):
        as_file(MARKED, valid=valid)


RNG = np.random.default_rng(0)
SMOOTH = (20 + RNG.normal(size=60)).round(2)
ADVICE = {
    "pump": (["ON"] * 30 + ["OFF"] * 30, ["not sent: 'pump'", "--state pump --column t"]),
    "door open": ([0] * 50 + [1] * 10, ["--state 'door open'"]),
    "quality": (["Good"] * 50 + ["Bad"] * 10, ["not sent: 'quality'", "--valid quality=Good"]),
    "rain": (np.cumsum(RNG.integers(0, 3, 60)) + 100, ["--counter rain"]),
    "sun": (np.maximum(0, 900 * np.sin(np.arange(60) / 5)).round(1), ["--range sun=0:"]),
    "pressure": (SMOOTH + 1000, []),
}


@pytest.mark.parametrize("name", ADVICE)
def test_a_file_and_a_pipe_name_what_is_not_sent_and_the_flag_that_suits(name, caplog):
    values, expected = ADVICE[name]
    text = table(range(60), SMOOTH, values, header=f"time,t,{name}")
    with caplog.at_level(logging.INFO):
        list(as_pipe(text))
    advice = list(as_file(text).advice)
    assert len(advice) == len(expected)
    assert all(
        words in line and line in caplog.text for words, line in zip(expected, advice, strict=True)
    )


def test_a_field_that_a_pipe_gets_only_later_is_named(caplog):
    with caplog.at_level(logging.INFO):
        list(as_pipe('{"a": 1}\n{"a": 1, "b": 2}\n{"a": 1, "b": 2}\n'))
    assert caplog.text.count("not sent: 'b'") == 1


def test_a_named_field_is_warned_of_only_if_it_does_not_come(caplog):
    list(as_pipe('{"a": 1}\n{"b": 2}\n', columns=("a", "b", "typo")))
    assert [record.message.count("'typo'") for record in caplog.records] == [1]
