import io
import json
from pathlib import Path

import numpy as np
import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream

AWKWARD = Path(__file__).parents[3] / "awkward"
HOME = """\
zigbee/bridge/state online
zigbee/bridge/info {"version": "1.2.3", "online": true}
zigbee/Living Room {"temperature": 21.5, "humidity": 40, "state": "ON"}
home/power 230
phone/me {"lat": 47, "lon": 8, "acc": 12}
zigbee/Living Room {"humidity": 41, "temperature": 21.6}
home/power unavailable
home/power 231
phone/me {"lat": 47.001, "lon": 8, "acc": 9}
"""


def piped(text, **options):
    return open_stream(io.BytesIO(text.encode()), SourceOptions(**options))


def test_each_topic_is_a_sensor(read):
    text = (AWKWARD / "topic_and_payload.txt").read_text()
    lines = [line.split() for line in text.splitlines()]
    assert list(piped(text)) == [(topic, None, (float(value),)) for topic, value in lines]
    kitchen, cellar = read(text).series
    assert (kitchen.id, cellar.id) == ("home/kitchen/temp", "home/cellar/temp")
    assert cellar.readings[:, 0].tolist() == [float(value) for _, value in lines[1::2]]


def test_topics_of_a_stream_have_their_own_fields():
    stream = piped(HOME)
    np.testing.assert_equal(
        [(row.id, *row.values) for row in stream],
        [
            ("zigbee/Living Room", 21.5, 40),
            ("home/power", 230),
            ("phone/me", 47, 8),
            ("zigbee/Living Room", 21.6, 41),
            ("home/power", np.nan),
            ("home/power", 231),
            ("phone/me", 47.001, 8),
        ],
    )
    assert stream.names_of("zigbee/Living Room") == ("temperature", "humidity")
    assert stream.is_geographic("phone/me") and not stream.is_geographic("home/power")
    assert stream.tally == {"payload without a number": 1, "none of the columns": 1}


def test_topics_of_a_file_have_their_own_fields(read):
    found = {one.id: (one.names, one.steps.tolist()) for one in read(HOME).series}
    assert found == {
        "zigbee/Living Room": (("temperature", "humidity"), [0, 1]),
        "home/power": (("value",), [0, 2]),
        "phone/me": (("east", "north"), [0, 1]),
    }


@pytest.mark.parametrize(
    ("line", "topic", "value"),
    [
        ("home/living room/temp -1.5e1", "home/living room/temp", -15),
        ("home/Room 101 21.5", "home/Room 101", 21.5),
        ("home/temp 21,5", "home/temp", 21.5),
        ("home/temp 21.5 °C", "home/temp", 21.5),
        ('home/temp "21.5"', "home/temp", 21.5),
        ("/küche/1 3", "/küche/1", 3),
        ("$SYS/broker/load 0.5", "$SYS/broker/load", 0.5),
        ("temp 21.5", "temp", 21.5),
        ('meter {"a": {"w": 7}, "note": "a {b} 3"}', "meter", 7),
        ("home/big 1234567", "home/big", 1234567),
    ],
)
def test_a_line_is_split_into_its_topic_and_its_number(read, line, topic, value):
    text = f"{line}\n" * 2
    assert list(piped(text)) == [(topic, None, (value,))] * 2
    assert [(one.id, one.readings[0, 0]) for one in read(text).series] == [(topic, value)]


@pytest.mark.parametrize(
    "payload",
    [
        "ON",
        "(null)",
        "",
        "1.5 2.5 3.5",
        "2025-03-14 10:00:00",
        "error: code 5",
        "[1, 2]",
        '{"v": 1',
    ],
)
def test_a_payload_that_is_no_number_makes_no_sensor(payload):
    assert [row.id for row in piped(f"a/b 1\na/c {payload}\na/b 2\n")] == ["a/b", "a/b"]


@pytest.mark.parametrize("topic", ["a/b", "meter"])
def test_json_may_be_spread_over_lines(read, topic):
    payload = json.dumps({"env": {"t": 5}, "w": 6}, indent=2)
    text = f"{topic} {payload}\n" * 2
    assert list(piped(text)) == [(topic, None, (5, 6))] * 2
    assert read(text).series[0].readings.tolist() == [[5, 6]] * 2


@pytest.mark.parametrize("start", ["status online\n", "a/log hello\n" * 300, "a/c {\n"])
def test_text_may_come_first(read, start):
    text = start + "a/x 1\na/y 2\n" * 2
    assert [row.id for row in piped(text)] == ["a/x", "a/y"] * 2
    assert [series.id for series in read(text).series] == ["a/x", "a/y"]


def test_a_message_is_a_row_before_the_next_is_asked_for():
    lines = iter([b"a/b 1\n", b"unread"])
    pipe = type("Pipe", (), {"read": lambda self, size: next(lines)})()
    assert next(open_stream(pipe)) == ("a/b", None, (1,)) and list(lines) == [b"unread"]


def test_a_column_chooses_the_topics_that_have_it(read, caplog):
    rows = list(piped(HOME, columns="temperature"))
    assert rows == [("zigbee/Living Room", None, (value,)) for value in (21.5, 21.6)]
    assert "left out: topic 'home/power'" in caplog.text
    for way in (read, lambda text, **options: list(piped(text, **options))):
        with pytest.raises(InputError, match="no column fits --column 'wind'"):
            way("a/b 1\na/b 2\n", columns="wind")


def test_a_payload_may_bring_its_time():
    text = 'a/b {"Time": "1970-01-02T00:00:00", "w": 5}\na/c 6\n'
    assert list(piped(text)) == [("a/b", 86_400, (5,)), ("a/c", None, (6,))]


def test_several_devices_on_one_topic_are_warned_of_and_split_by_the_flag(caplog):
    text = 'rtl/events {"device": "x", "t_C": 1}\nrtl/events {"device": "y", "t_C": 2}\n'
    assert [row.id for row in piped(text)] == ["rtl/events"] * 2
    assert "give --id-column" in caplog.text
    assert [row.id for row in piped(text, id_column="device")] == ["rtl/events/x", "rtl/events/y"]


@pytest.mark.parametrize(
    "text",
    [
        "time/s temp/C\n0 5\n1 6\n",
        "Interval 10\ntime,v\n0,5\n1,6\n",
        "Rate/Hz 1\ntime,v\n0,5\n1,6\n",
        "03/14/2025 5\n03/15/2025 6\n",
        "sensor v\nhome/a 5\nhome/a 6\n",
    ],
)
def test_tables_are_not_taken_for_messages(read, text):
    assert read(text).format == "CSV"
    assert [row.values for row in piped(text)] == [(5,), (6,)]
