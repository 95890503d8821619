"""Named columns in every output: a state keeps its type and spelling, and a label stays text."""

import csv
import io
import json
from xml.etree import ElementTree

import pytest

import hushlink
from hushlink.export.watching import Printer
from tests.hushlink.export.blocks import TEN, device, room, state

TEMP = {"name": "temp", "tolerance": 0.3}
FARM = [
    (TEMP, 1.5),
    (state("pump", "OFF", "ON"), "ON"),
    (state("door", False, True), True),
    (state("error"), -7),
    (state("gear", 1.0, 2.5), 1.0),
]
LABELS = {"pump": "ON", "door": True, "error": -7, "gear": 1.0}


def printed(kind, *blocks):
    printer = Printer(kind, out := io.StringIO(newline=""), [block.layout for block in blocks])
    for block in blocks:
        printer.print(block)
    printer.close()
    return out.getvalue()


def csv_rows(*blocks):
    return list(csv.DictReader(io.StringIO(printed("csv", *blocks), newline="")))


def test_json_has_a_state_in_its_own_type_and_without_a_deviation():
    row = json.loads(printed("jsonl", device(*FARM)))
    (point,) = json.loads(printed("geojson", device(*FARM, position=True)))["features"]
    for found in (row, point["properties"]):
        assert repr({name: found[name] for name in LABELS}) == repr(LABELS)
        assert (found["temp"], found["temp_std"]) == pytest.approx((1.5, 0.1))
        assert not any(f"{name}_std" in found for name in LABELS)


def test_csv_and_line_protocol_keep_the_spelling():
    (row,) = csv_rows(device(*FARM))
    assert [row[name] for name in LABELS] == ["ON", "true", "-7", "1.0"]
    assert ',temp=1.5,pump="ON",door=true,error=-7,gear=1.0,temp_std=0.1 ' in printed(
        "influx", device(*FARM)
    )


@pytest.mark.parametrize(
    ("label", "cell", "field"),
    [
        ("=1+1", "'=1+1", '"=1+1"'),
        ("-1.50", "-1.50", '"-1.50"'),
        ("-1+A1", "'-1+A1", '"-1+A1"'),
        ('a,"b"\\', 'a,"b"\\', r'"a,\"b\"\\"'),
        ("a\rb", "a\rb", r'"a\rb"'),
        ("é\nx", "é\nx", r'"é\nx"'),
    ],
)
def test_a_label_stays_text(label, cell, field):
    block = device((state("mode", "other", label), label))
    assert [row["mode"] for row in csv_rows(block)] == [cell]
    assert json.loads(printed("jsonl", block))["mode"] == label
    assert printed("influx", block).endswith(f",mode={field} {TEN}000000000\n")


def test_labels_of_several_types_share_one_type_of_field():
    assert 'mode="3" ' in printed("influx", device((state("mode", 3, "fault"), 3)))


@pytest.mark.parametrize("why", [{"unread": ("pump",)}, {"status": "unknown"}])
def test_a_state_that_was_not_read_is_never_shown_as_some_label(why):
    block = device(*FARM, **why)
    assert json.loads(printed("jsonl", block))["pump"] is None
    assert csv_rows(block)[0]["pump"] == ""
    assert "pump=" not in printed("influx", block)
    assert next(block.estimates()).values["pump"] is None


def test_a_frame_keeps_the_types_beside_missing_values():
    pytest.importorskip("pandas")
    read, unread = device(*FARM), device(*FARM, step=1, status="unknown")
    whole = hushlink.to_frame(read.estimates())
    assert list(whole) == [key for key in csv_rows(read)[0] if key != "unread"]
    assert [whole[name].dtype.kind for name in ("door", "error", "gear")] == ["b", "i", "f"]
    frame = hushlink.to_frame([*read.estimates(), *unread.estimates()])
    assert repr({name: frame[name].tolist()[0] for name in LABELS}) == repr(LABELS)
    assert frame[list(LABELS)].iloc[1].isna().all()


def test_gpx_has_the_altitude_and_a_new_label_does_not_break_its_line():
    altitude = {"name": "altitude", "tolerance": 5.0}
    blocks = [
        device((altitude, 412.5), (state("mode", "a"), "a"), position=True),
        device((altitude, 0), (state("mode", "a", "b"), "b"), position=True, step=1)._replace(
            unread=("altitude",)
        ),
    ]
    (segment,) = ElementTree.fromstring(printed("gpx", *blocks)).findall(".//{*}trkseg")
    assert [point.findtext("{*}ele") for point in segment] == ["412.500", None]


def test_only_a_live_row_says_when_its_track_was_heard():
    live, text = room(states=("heard",))._replace(heard=TEN + 0.25), "2025-03-14T10:00:00.250Z"
    row = json.loads(printed("jsonl", live))
    assert (row["heard"], row["heard_"]) == (21.5, text)
    assert csv_rows(live)[0]["heard_"] == text
    assert "heard" not in printed("jsonl", room()) + printed("csv", room())
    pytest.importorskip("pandas")
    assert hushlink.to_frame(live.estimates())["heard_"][0].timestamp() == TEN + 0.25


def test_names_that_differ_get_different_tags():
    names = ["a\\", "a%5C", "a%255C", "a%\\", "50%"]
    tags = [printed("influx", room(name)).split()[0].partition("=")[2] for name in names]
    assert tags == ["a%5C", "a%255C", "a%25255C", "a%%5C", "50%"]
