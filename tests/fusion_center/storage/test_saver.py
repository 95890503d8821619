"""Saving without waiting, on a disk that the test holds up or fails."""

import sqlite3
import threading
from contextlib import closing

import pytest

from fusion_center.links.journal import Journal
from fusion_center.storage.recording import Recording
from fusion_center.storage.saver import MOST_ROWS
from protocol.errors import LinkError
from tests import bench

MESSAGES = bench.transmit(bench.contract(), bench.target(200)[1], finish=False)


class Disk:
    """A connection whose commits wait for `free`, and then fail if it is `full`."""

    def __init__(self, db):
        self._db = db
        self.free, self.full = threading.Event(), False

    def execute(self, statement, values):
        if statement == "COMMIT":
            assert self.free.wait(30)
            if self.full:
                self._db.execute("ROLLBACK")
                raise sqlite3.OperationalError("database or disk is full")
        return self._db.execute(statement, values)


@pytest.fixture
def saving(tmp_path):
    """A recording that has been left to commit five messages."""
    desk = bench.Desk(journal=Journal())
    desk.send([bench.hello(), *MESSAGES[:5]])
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        disk = recording._saver._db = Disk(recording._db)
        recording.save(desk.receiver.journal, wait=False)
        yield desk, recording, disk
        disk.free.set()


def stored(recording):
    with closing(sqlite3.connect(recording.path)) as db:
        return db.execute("SELECT count(*) FROM messages").fetchone()[0]


def test_while_the_disk_is_busy_the_journal_keeps_what_comes(saving):
    desk, recording, disk = saving
    desk.send(MESSAGES[5:])
    recording.save(desk.receiver.journal, wait=False)
    assert stored(recording) == 0
    disk.free.set()
    recording.save(desk.receiver.journal)
    assert stored(recording) == len(MESSAGES)


@pytest.mark.parametrize("ending", [lambda r: r.save(Journal()), Recording.close])
def test_a_save_before_a_reply_and_closing_wait_for_the_commit_under_way(saving, ending):
    _, recording, disk = saving
    threading.Timer(0.05, disk.free.set).start()
    ending(recording)
    assert stored(recording) == 5


def test_after_a_commit_has_failed_unseen_no_save_succeeds(saving):
    desk, recording, disk = saving
    disk.full = True
    disk.free.set()
    for wait in (True, False, True):
        with pytest.raises(LinkError, match="disk is full"):
            recording.save(desk.receiver.journal, wait=wait)
        disk.full = False
        desk.send(MESSAGES[5:])
    assert stored(recording) == 0


@pytest.mark.parametrize("wait", [True, False])
def test_more_rows_than_one_statement_takes_are_all_stored(tmp_path, wait):
    desk = bench.Desk(journal=Journal())
    desk.send([bench.hello()])
    journal = desk.receiver.journal
    (session,) = journal.sessions
    payloads = [b"%d" % seq for seq in range(2 * MOST_ROWS + 7)]
    journal.messages += [(session.number, *row) for row in enumerate(payloads)]
    with closing(Recording(tmp_path / "r.db", write=True)) as recording:
        recording.save(journal, wait=wait)
    with closing(Recording(tmp_path / "r.db", write=False)) as recording:
        assert list(recording.payloads(session.number)) == payloads
