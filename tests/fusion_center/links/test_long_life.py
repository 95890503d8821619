"""What a center meets only after hours or months, in virtual time."""

import numpy as np
import pytest

from fusion_center.links.journal import Journal
from fusion_center.storage.rebuild import rebuild
from protocol.encoding.codec import encode
from protocol.encoding.messages import Refusal, Resume
from tests import bench
from tests.bench import Desk
from tests.faults import unsynced_recording

STILL = np.zeros((5, 2))
WHOLE_RUN = bench.transmit(bench.contract(), STILL)


def visit(desk, name, messages=WHOLE_RUN, session=0, **fields):
    hello = bench.hello(name=name, session=session, **fields)
    return desk.send([hello, *messages], peer=f"{name} {session}".encode())[0][1]


@pytest.mark.parametrize("period", [1.0, 300.0, 3600.0])
def test_a_clock_that_is_100_ppm_slow_is_never_overdue_but_a_dead_sensor_soon_is(period):
    terms, desk = bench.contract(period=period), Desk()
    desk.send([bench.hello(terms)])
    session = desk.receiver.roster.current("s")
    heartbeats = bench.transmit(terms, np.zeros((400, 2)), finish=False)
    assert [message.step for message in heartbeats] == [0, 101, 202, 303]
    for message in heartbeats:
        now = message.step * period * 1.0001
        assert session.state(now) == "live"
        desk.send([message], now)
    assert session.state(now + 101 * period * 1.002 + 2) == "lost"


def test_ended_sensors_make_room_the_oldest_first():
    desk = Desk(max_sensors=3)
    visit(desk, "running", WHOLE_RUN[:-1])
    for i in range(20):
        assert visit(desk, f"s{i}") == Resume(next_seq=0)
    roster = desk.receiver.roster
    assert list(roster.sensors) == list(roster.tracks) == ["running", "s18", "s19"]


def test_sensors_that_have_not_ended_keep_their_places_even_against_one_that_returns():
    desk = Desk(max_sensors=2)
    visit(desk, "ended")
    for name in ("a", "b"):
        visit(desk, name, WHOLE_RUN[:-1])
    desk.receiver.closed(b"a 0", 1.0)
    assert isinstance(visit(desk, "c", []), Refusal)
    assert isinstance(visit(desk, "ended", [], session=1), Refusal)


def test_an_ended_sensor_is_estimated_to_its_end_before_it_is_forgotten():
    desk = Desk(max_sensors=1)
    for message in [bench.hello(name="first"), *WHOLE_RUN]:
        desk.receiver.receive(b"first", encode(message), 0.0)
    assert visit(desk, "second", WHOLE_RUN[:-1]) == Resume(next_seq=0)
    desk.tick(1.0)
    assert [e.step for block in desk.blocks["first"] for e in block.estimates()] == [*range(5)]
    assert list(desk.receiver.roster.tracks) == ["second"]


def test_ended_sensors_of_a_shared_track_make_room_and_the_track_goes_on():
    desk = Desk(max_sensors=2)
    for i in range(10):
        assert visit(desk, f"s{i}", track="shared", start=10.0 * i) == Resume(next_seq=0)
    assert list(desk.receiver.roster.sensors) == ["s8", "s9"]
    assert desk.receiver.roster.tracks["shared"].confirmed.step == 94


def test_a_recording_keeps_the_forgotten_and_they_leave_room_after_a_restart(tmp_path):
    desk, recording = Desk(max_sensors=1, journal=Journal()), unsynced_recording(tmp_path / "r.db")
    for session, name in enumerate("abca"):
        visit(desk, name, session=session, start=100.0 * session)
    recording.save(desk.receiver.journal)
    rows = [e for block in rebuild(recording, recording.tracks()["a"]) for e in block.estimates()]
    assert [e.time for e in rows] == [*range(5), *range(300, 305)]

    restarted = Desk(max_sensors=1)
    recording.restore(restarted.receiver, 0.0)
    recording.close()
    assert visit(restarted, "d") == Resume(next_seq=0)
    restarted.tick(1.0)
    assert list(restarted.receiver.roster.sensors) == ["d"]


def test_the_connection_that_a_sensor_left_is_written_to_so_that_tcp_frees_it():
    desk = Desk()
    desk.send([bench.hello()], peer=b"forgotten")
    assert [peer for peer, _ in desk.send([bench.hello()], peer=b"new")] == [b"new", b"forgotten"]
    assert [peer for peer, _ in desk.send([bench.hello()], peer=b"new")] == [b"new"]
