import csv
import io
import json
from contextlib import closing

import pytest
import zmq

import hushlink
from fusion_center.network import topics
from hushlink.export import following
from hushlink.export.following import CenterFollower
from hushlink.export.watching import Printer, watch
from hushlink.reader_settings import WatchSettings
from tests.commands import free_address, run, until
from tests.hushlink.export.blocks import car, room


def printed(kind, *blocks, layouts=()):
    out = io.StringIO()
    printer = Printer(kind, out, layouts)
    for block in blocks:
        printer.print(block)
    return out.getvalue()


def test_json_lines_have_the_keys_of_the_export():
    assert json.loads(printed("jsonl", room())) == {
        "version": 1,
        "track": "room",
        "step": 3,
        "time": "2025-03-14T10:00:01.500Z",
        "status": "assumed",
        "celsius": 21.5,
        "celsius_std": 2.0,
    }


def test_line_protocol_escapes_names():
    assert printed("influx", room("a b,c=d\\", ("x y",))) == (
        r'hushlink,track=a\ b\,c\=d%5C status="assumed",step=3i,x\ y=21.5,x\ y_std=2.0 '
        "1741946401500000000\n"
    )


def test_csv_has_the_columns_of_all_tracks_and_never_drops_one():
    text = printed("csv", room("=1+1"), car(), layouts=[room().layout, car().layout])
    first, second = csv.DictReader(io.StringIO(text))
    assert (first["track"], first["celsius"], first["latitude"]) == ("'=1+1", "21.5", "")
    assert float(second["latitude"]) == pytest.approx(47)
    with pytest.raises(hushlink.InputError, match="'car' has come with the column 'east'"):
        printed("csv", room(), car())


@pytest.fixture
def stream():
    """A follower, and a function that publishes a block to it and returns what it makes of it."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, address = 0, free_address()
        socket.bind(address)
        with closing(CenterFollower(WatchSettings(connect=address))) as follower:
            follower.follow(topics.LIVE)
            follower.follow(topics.CONFIRMED)
            for _ in range(3):
                socket.recv()

            def publish(kind, block, **more):
                body = topics.unpack(next(topics.pack_block(block))) | more
                socket.send_multipart([topics.topic(kind, "room"), topics.pack(body)])
                return until(lambda: follower.read(0.1))

            yield follower, publish


@pytest.mark.parametrize(
    ("kind", "step", "serial", "missed"),
    [
        ("live", 9, 2, False),
        ("live", 9, 3, True),
        ("confirmed", 4, 2, False),
        ("confirmed", 5, None, True),
    ],
)
def test_missed_estimates_are_warned_of(stream, caplog, kind, step, serial, missed):
    follower, publish = stream
    publish(kind, room(step=3), serial=1)
    publish(kind, room(step=step), serial=serial)
    follower.close()
    assert ("missed estimates of room" in caplog.text) == missed


def test_a_center_that_falls_silent_vouches_for_nothing(stream, caplog, monkeypatch):
    follower, publish = stream
    publish("live", room())
    assert follower.fresh("room")
    monkeypatch.setattr(following, "AWAY", 0.01)
    until(lambda: follower.read(0.01) or "no center answers" in caplog.text)
    assert not follower.fresh("room")


def test_once_fails_where_no_center_answers(monkeypatch):
    monkeypatch.setattr(following, "FIRST_ANSWER_TIMEOUT", 0.05)
    with pytest.raises(hushlink.LinkError, match="no center answers"):
        watch(WatchSettings(connect=free_address(), once=True), io.StringIO(), bool)


@pytest.mark.slow
def test_the_command_prints_the_present_and_ends_quietly_on_a_closed_pipe(start):
    with (
        hushlink.Center(bind="127.0.0.1:0") as center,
        hushlink.Sensor(connect=center.address, name="room", tolerance=1, period=0.1) as sensor,
    ):
        sensor.push(21.5)
        flags = f"watch --connect {center.publishes_on}"
        endless = start(flags)
        assert json.loads(endless.stdout.readline())["track"] == "room"
        done = run(flags, "--once --format csv")
        (row,) = csv.DictReader(io.StringIO(done.stdout))
        assert (done.returncode, float(row["value"])) == (0, pytest.approx(21.5, abs=1))
        done = run(flags, "--once --track room --track attic")
        assert (done.returncode, len(done.stdout.splitlines())) == (1, 1) and "attic" in done.stderr
        endless.stdout.close()
        assert (endless.wait(60), endless.log) == (0, "")
