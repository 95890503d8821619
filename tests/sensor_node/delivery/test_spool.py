"""The spool by itself. What it keeps is delivered to a desk, with no sockets."""

import resource
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from protocol.encoding.codec import encode
from protocol.encoding.messages import Event
from protocol.errors import InputError
from sensor_node.delivery.spool import Spool, file, records
from sensor_node.transmitter import Transmitter
from tests import bench

FIXTURE = Path(__file__).parents[2] / "fixtures" / "spool_v1.spool"
TERMS = bench.contract(8.0)
HELLO = bench.hello(TERMS)
READINGS = bench.target(24)[1].copy()
READINGS[9:11] = np.nan


def opened(path, name="s", track=None, backlog=1000):
    return closing(Spool(path, name, track, backlog))


def record(spool, hello=HELLO, readings=READINGS):
    """As a node that is then killed. Returns the messages, and each step's true status."""
    transmitter, sent, statuses = Transmitter(TERMS, np.random.default_rng(0)), [], []
    spool.begin(hello)
    for reading in readings:
        messages = transmitter.push(reading)
        for message in messages:
            spool.add(hello, message)
        if not messages:
            spool.checkpoint(hello, transmitter.preview_finish())
        sent += messages
        statuses += ["measured" if messages else "unknown" if np.isnan(reading[0]) else "silent"]
    return sent, statuses


def deliver(path, desk=None, **options):
    """The statuses of the steps that a center confirms, and the outboxes."""
    desk = desk or bench.Desk()
    with opened(path, **options) as spool:
        outboxes = [box for kept in spool.sessions if (box := kept.outbox())]
    for number, box in enumerate(outboxes):
        box.connected()
        while payload := box.take(0.0):
            for peer, reply in desk.send([payload], peer=b"%d" % number):
                if peer == b"%d" % number:
                    box.receive(encode(reply), 0.0)
        assert box.delivered
        desk.receiver.closed(b"%d" % number, 0.0)
    blocks = desk.blocks.get("s", [])
    return [e.status for block in blocks for e in block.estimates()], outboxes


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(file.os, "fsync", lambda descriptor: None)  # no power fails here
    return tmp_path / "van.spool"


def test_every_step_up_to_the_kill_is_delivered_as_it_was(path):
    with opened(path) as spool:
        statuses = record(spool)[1]
    assert statuses[-1] == "silent" and set(statuses) == {"measured", "silent", "unknown"}
    assert deliver(path)[0] == statuses


def test_a_file_that_is_cut_anywhere_gives_a_true_beginning(path):
    with opened(path) as spool:
        statuses = record(spool)[1]
    whole, lengths = path.read_bytes(), set()
    for at in range(0, len(whole), 23):
        for data in (whole[:at], whole[:at] + bytes(50))[: 2 if at else 1]:
            path.write_bytes(data)
            delivered = deliver(path)[0]
            assert delivered == statuses[: len(delivered)]
            lengths.add(len(delivered))
    assert len(lengths) > len(statuses) / 2


@pytest.mark.parametrize("damaged", [1, 3])
def test_damage_in_the_middle_costs_only_the_steps_of_its_records(path, caplog, damaged):
    with opened(path) as spool:
        statuses = record(spool)[1]
    whole, losses = path.read_bytes(), set()
    starts = [start for _, start, _ in records.unpack(whole)][3:-1]  # from the second step
    for first in range(len(starts) - damaged + 1):
        data = bytearray(whole)
        for start in starts[first : first + damaged]:
            data[start + first % 12] ^= 4
        path.write_bytes(data)
        caplog.clear()
        opened(path).thing.close()  # what is left also outlasts being written anew
        assert "cannot be read" in caplog.text
        pairs = list(zip(deliver(path)[0], statuses, strict=True))
        assert all(got in (true, "unknown") for got, true in pairs)
        losses.add(sum(got != true for got, true in pairs))
    assert 0 < max(losses) < len(statuses) / 2


def test_a_torn_end_is_told_and_copied_and_the_file_goes_on(path, caplog):
    with opened(path) as spool:
        statuses = record(spool)[1]
    path.write_bytes(torn := path.read_bytes()[:-3])
    with opened(path) as spool:
        record(spool, bench.hello(TERMS, session=1, start=30.0))
    assert "cannot be read" in caplog.text and Path(f"{path}-damaged").read_bytes() == torn
    assert deliver(path)[0] == statuses[:-1] + ["unknown"] * 7 + statuses


def test_a_center_that_knows_more_than_the_spool_is_sent_no_last_word(path):
    with opened(path) as spool:
        sent, statuses = record(spool)
    whole = path.read_bytes()
    for _, _, end in records.unpack(whole):
        desk = bench.Desk()
        desk.send([HELLO, *sent])
        path.write_bytes(whole[:end])
        delivered = deliver(path, desk)[0]
        assert len(delivered) > sent[-1].step and delivered == statuses[: len(delivered)]


def test_it_stays_within_its_bound_and_is_rarely_written_anew(path, monkeypatch):
    waits = []
    monkeypatch.setattr(file.os, "fsync", waits.append)
    numbers, largest = bench.transmit(TERMS, READINGS)[0].numbers, 0
    with opened(path, backlog=100) as spool:
        spool.begin(HELLO)
        for seq in range(10_000):
            spool.add(HELLO, Event(seq, seq, numbers))
            largest = max(largest, path.stat().st_size)
    assert largest < 2 * (1000 + 100 * 50) + file.SLACK and len(waits) < 10
    statuses, (box,) = deliver(path, backlog=100)
    assert statuses == ["unknown"] * 9900 + ["measured"] * 100 and box.overflowed == 9900


def test_the_folder_is_synced_after_a_new_file_has_taken_the_name(path, monkeypatch):
    synced = []

    def fsync(descriptor):
        synced.append((file.os.fstat(descriptor).st_ino, path.exists()))

    monkeypatch.setattr(file.os, "fsync", fsync)
    with opened(path):
        assert synced == [(path.stat().st_ino, False), (path.parent.stat().st_ino, True)]


def test_the_sessions_of_a_sensor_that_keeps_dying_share_one_backlog(path):
    for run in range(5):
        with opened(path, backlog=12) as spool:
            sent, statuses = record(spool, bench.hello(TERMS, session=run, start=24.0 * run))
            assert sum(len(kept.payloads) for kept in spool.sessions) <= 12
    delivered, boxes = deliver(path, backlog=12)
    assert sum(box.overflowed for box in boxes) == 5 * len(sent) - 12 > 0
    assert all(got in (true, "unknown") for got, true in zip(delivered, statuses * 5, strict=True))
    assert delivered[-24:] == statuses


def test_a_delivered_session_leaves_the_file(path):
    with opened(path) as spool:
        record(spool)
        spool.drop(HELLO)
    assert path.stat().st_size < 50 and deliver(path, name="another") == ([], [])


def test_a_full_disk_is_told_once_and_the_file_catches_up(path, caplog):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with opened(path) as spool:
        resource.setrlimit(resource.RLIMIT_FSIZE, (700, limits[1]))
        try:
            statuses = record(spool)[1]
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert path.stat().st_size == 700
    assert caplog.text.count("only in memory") == 1 and deliver(path)[0] == statuses


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"time,level\n1,2\n", "is not a hushlink spool"),
        (b"SQLite format 3\0" + bytes(100), "is not a hushlink spool"),
        (FIXTURE.read_bytes().replace(b"\n", b"\r\n"), "is not a hushlink spool"),
        (b"hushlink spool 2\nmore", "has format 2, .*upgrade"),
    ],
    ids=["a log", "a database", "copied as text", "a later format"],
)
def test_another_file_is_refused_and_left_as_it_is(path, content, words):
    path.write_bytes(content)
    with pytest.raises(InputError, match=words):
        opened(path)
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


def test_a_folder_and_a_missing_folder_are_refused(path):
    with pytest.raises(InputError, match="is not a hushlink spool"):
        opened(path.parent)
    with pytest.raises(InputError, match="cannot use"):
        opened(path / "below")


def test_a_second_sensor_is_kept_out_until_the_first_has_closed_it(path):
    with opened(path), pytest.raises(InputError, match="another sensor is using"):
        opened(path)
    assert deliver(path) == ([], [])


@pytest.mark.parametrize("change", [{"name": "bus"}, {"track": "fleet"}])
def test_undelivered_messages_do_not_pass_to_another_name_or_track(path, change):
    with opened(path) as spool:
        statuses = record(spool)[1]
    with pytest.raises(InputError, match="undelivered messages of sensor 's', but this is"):
        opened(path, **change)
    assert deliver(path, backlog=1)[0] == statuses


def test_a_spool_of_format_1_is_delivered(path):
    """Two killed runs of `record`, 30 steps apart, after one that was delivered."""
    shutil.copy(FIXTURE, path)
    one_run = "msssmsssmuusssssmmsmsmss"
    assert "".join(status[0] for status in deliver(path)[0]) == one_run + "u" * 6 + one_run
